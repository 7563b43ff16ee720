"""Samples from the stream of a traversal, and what any way of sampling refuses."""

import numpy as np
import pytest
import real_light
from hypothesis import given, settings
from interruptions import forcing
from sampled import p_value
from strategies import experiments, real_experiments

from loslap import FeedForward, LoslapError, Noise, Simulation, random_unitary

COS, SIN = np.cos(np.pi / 4), np.sin(np.pi / 4)  # They differ in the last digit.
SPLITTER = np.array([[COS, SIN], [-SIN, COS]]) * np.exp(0.3j)


@settings(max_examples=60)
@given(experiments(max_photons=3, max_modes=4) | real_experiments())
def test_samples_of_any_experiment_follow_its_distribution(experiment):
    matrix, source, options = experiment
    expected, simulation = real_light.distribution(matrix, source, **options), Simulation(matrix, source, **options)
    with forcing("plan"):
        if sum(expected.values()) < 1e-14:
            with pytest.raises(LoslapError, match="nothing to sample"):
                simulation.sample(10, seed=0)
        else:
            assert p_value(simulation.sample(3000, seed=0), expected) > 1e-4


@pytest.mark.parametrize("conditions", [{}, {"max_per_mode": 3}])
def test_many_units_give_the_same_samples_on_any_threads_and_in_no_order(conditions):
    one, three = (Simulation(random_unitary(18, 0), 9, method="plan", threads=t, **conditions) for t in (1, 3))
    samples = one.sample(4000, seed=5)
    assert samples.dtype == np.int16
    assert np.array_equal(samples, three.sample(4000, seed=5))
    expected = one.marginal([0, 17])
    assert p_value(samples[:, [0, 17]], expected) > 1e-3
    assert p_value(samples[:400, [0, 17]], expected) > 1e-3


def test_seeds():
    sample = Simulation(random_unitary(6, 0), 3).sample
    assert np.array_equal(sample(50, 1), sample(50.0, seed=np.int8(1)))
    assert not np.array_equal(sample(50, 1), sample(50, 2))
    assert not np.array_equal(sample(50), sample(50))
    assert sample(0).shape == (0, 6)


def test_a_checkpoint_keeps_samples_by_their_seed(tmp_path):
    saved = Simulation(random_unitary(6, 0), 3, checkpoint=tmp_path)
    assert np.array_equal(saved.sample(50, 1), saved.sample(50, 1))
    assert not np.array_equal(saved.sample(50, 1), saved.sample(50, 2))
    with pytest.raises(LoslapError, match="give one"):
        saved.sample(50)


def test_a_herald_that_almost_never_fires():
    weak = np.eye(4, dtype=complex)
    weak[np.ix_([0, 3], [0, 3])] = [[1, -1e-10], [1e-10, 1]]
    matrix = weak @ np.block([[random_unitary(3, 0), np.zeros((3, 1))], [np.zeros(3), 1]])
    expected = real_light.distribution(matrix, (2, 1, 1, 0), postselect={3: 2})
    assert sum(expected.values()) < 1e-38
    assert p_value(Simulation(matrix, (2, 1, 1, 0), postselect={3: 2}).sample(2000, seed=0), expected) > 1e-3


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (np.eye(2), {"min_photons": 3}),
        (np.eye(2), {"postselect": {0: 2}}),
        (SPLITTER, {"max_per_mode": 1}),
        (SPLITTER, {"postselect": {0: 1, 1: (1, 2)}, "noise": Noise(efficiency=[0.9, 0.7])}),
        (SPLITTER, {"max_photons": 1, "lossy": True}),
        (np.eye(3), {"max_per_mode": 1, "feed_forward": FeedForward([2], [0, 1], {(0,): SPLITTER})}),
    ],
)
def test_conditions_that_nothing_meets_are_refused(matrix, options):
    with pytest.raises(LoslapError, match="nothing to sample"):
        Simulation(matrix, 2, **options).sample(5, seed=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(((shots,), "shots must be a whole number") for shots in (-1, 2.5, "3", None, True, np.nan, np.inf)),
        ((10**15,), "fewer shots"),
        ((5, -1), "seed must be"),
        ((5, 0.5), "seed must be"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, message):
    with pytest.raises(LoslapError, match=message):
        Simulation(random_unitary(80, 0), 40).sample(*arguments)
