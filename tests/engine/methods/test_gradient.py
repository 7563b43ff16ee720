"""The streamed gradient."""

from math import comb

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from interruptions import folds, small_units, stop_after
from slopes import check_gradient
from strategies import experiments, random_chip, seeds

from loslap import FeedForward, LoslapError, Noise, Simulation, get_plan, random_unitary


def wave(states):
    return np.cos(states @ np.arange(1, states.shape[1] + 1) ** 1.5)


@settings(max_examples=40)
@given(experiments(max_photons=3, max_modes=4, alike=True), seeds)
def test_against_brute_force(experiment, seed):
    matrix, source, options = experiment

    def value(matrix):
        chances = reference.distribution(matrix, source, **options)
        return sum(chance * wave(np.array([state]))[0] for state, chance in chances.items())

    found, gradient = Simulation(matrix, source, method=("plan", "dfs")[seed % 2], **options).gradient(wave)
    assert found == pytest.approx(value(matrix), abs=1e-13)
    check_gradient(gradient, value, matrix, seed)


@pytest.mark.filterwarnings("ignore:the matrix loses light")
@pytest.mark.parametrize(
    ("matrix", "source", "options"),
    [
        (random_unitary(12, 0), 7, {}),
        (random_unitary(70, 0)[:, :4], [1, 0, 1, 1], {"noise": Noise(transmittance=0.8)}),
        (random_unitary(9, 0), 6, {"plan": get_plan(6, 9), "postselect": {0: 1, (3, 4): (1, 2)}}),
        (random_unitary(4, 0), {(2, 0, 1, 0): 1, (0, 1, 0, 1): 1j}, {"noise": Noise(transmittance=0.6)}),
        (random_chip(5, 4, 0), 3, {"lossy": True, "min_photons": 3, "noise": Noise(efficiency=0.8)}),
        (
            random_unitary(5, 0),
            3,
            {
                "feed_forward": FeedForward(0, [1, 2], lambda counts: random_unitary(2, counts[0])),
                "noise": Noise(efficiency=[0.9, 0.8, 0.7, 0.6, 0.5]),
                "min_photons": 3,
            },
        ),
    ],
)
def test_it_is_the_slope_of_the_expectation(matrix, source, options):
    with small_units():
        value, gradient = Simulation(matrix, source, **options).gradient(wave)
    assert value == pytest.approx(Simulation(matrix, source, **options).expectation(wave), abs=1e-14)
    options = {**options, "lossy": False, "allow_nonunitary": True}
    check_gradient(gradient, lambda each: Simulation(each, source, **options).expectation(wave), matrix)


def test_many_photons_in_one_mode():
    """The chance of k photons is C(n, k) |a|^2k |b|^2(n - k)."""
    matrix, photons, count = np.array([[0.6j], [0.8]]), 200, 70
    value, gradient = Simulation(matrix, [photons]).gradient(lambda states: states[:, 0] == count)
    assert value == pytest.approx(comb(photons, count) * 0.36**count * 0.64 ** (photons - count), rel=1e-11)
    assert gradient == pytest.approx(2 * value * np.array([[count], [photons - count]]) / matrix.conj(), rel=1e-11)


def test_it_resumes_with_the_digits_of_any_number_of_threads(tmp_path):
    def run(**options):
        value, gradient = Simulation(random_unitary(10, 1), 6, **options).gradient(wave, key="wave")
        return value, gradient.tobytes()

    with small_units():
        with folds() as whole:
            expected = run(threads=1)
        assert run(threads=3) == expected
        stop_after(3, lambda: run(checkpoint=tmp_path))
        with folds() as rest:
            assert run(checkpoint=tmp_path) == expected
    assert len(rest) == len(whole) - 3


def test_an_estimate_needs_no_run():
    simulation = Simulation(random_unitary(40, 0), 14)
    estimate = simulation.estimate("gradient", wave)
    assert "plan" in estimate.method
    assert estimate.seconds > simulation.estimate("expectation", wave).seconds


def test_bad_use_is_refused(tmp_path):
    matrix = random_unitary(4, 0)
    for f in (lambda states: states, lambda states: 1j * states[:, 0], lambda states: 1):
        with pytest.raises(LoslapError, match="one real number for each state"):
            Simulation(matrix, 2).gradient(f)
    with pytest.raises(LoslapError, match="gradient takes a function"):
        Simulation(matrix, 2).gradient(np.ones(10))
    with pytest.raises(LoslapError, match="does not cover lossy"):
        Simulation(0.9 * matrix, 2, lossy=True).gradient(wave)
    with pytest.raises(LoslapError, match='"slos" has no gradient'):
        Simulation(matrix, 2, method="slos").gradient(wave)
    with pytest.raises(LoslapError, match="key="):
        Simulation(matrix, 2, checkpoint=tmp_path).gradient(wave)
    with pytest.raises(LoslapError, match="photons needs"):
        Simulation(np.eye(45), 45, max_per_mode=1).gradient(wave)
