"""Real light along the walk: overlaps, any loss, and sources that differ."""

import json
import os
import pickle
import subprocess
import sys
from itertools import product
from math import comb, factorial

import numpy as np
import pytest
import real_light
from hypothesis import given, settings
from hypothesis import strategies as st
from interruptions import digits, forcing, job_of, small_units, stop_after
from strategies import random_chip, random_overlaps, real_experiments

from loslap import FeedForward, LoslapError, LoslapWarning, Noise, Simulation, get_plan, random_unitary, solve_plan
from loslap.engine.jobs.job import Position, Work

SPLITTER = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


@pytest.fixture(autouse=True)
def walked():
    with forcing("plan"):
        yield


@settings(max_examples=300)
@given(real_experiments(), st.sampled_from(["plan", "dfs"]))
def test_any_real_experiment_agrees_with_explicit_internal_states_and_loss_modes(experiment, method):
    matrix, source, options = experiment
    expected = real_light.distribution(matrix, source, **options)
    simulation = Simulation(matrix, source, **options)
    assert list(map(tuple, simulation.states().tolist())) == list(expected)
    with forcing(method):
        found = simulation.probabilities()
    assert found == pytest.approx(list(expected.values()), abs=1e-12)
    assert found.min(initial=0) >= 0
    with forcing("single paths"):
        assert simulation.probabilities(list(expected)[::3]) == pytest.approx(found[::3], abs=1e-12)


@pytest.mark.parametrize("source", [(1, 1, 1, 1), (2, 0, 1, 1)])
def test_four_photons_with_complex_overlaps_through_a_lossy_adaptive_chip(source):
    steps = [FeedForward([0], [1, 3], {(1,): random_chip(2, 2, 5), (2,): random_unitary(2, 6)})]
    noise = Noise(overlaps=random_overlaps(4, 0, 2), efficiency=[0.9, 0.8, 1, 0.7], transmittance=[1, 0.9, 0.8, 1])
    options = {"noise": noise, "feed_forward": steps, "lossy": True}
    expected = real_light.distribution(random_chip(4, 4, 0), source, **options)
    found = Simulation(random_chip(4, 4, 0), source, **options).probabilities()
    assert found == pytest.approx(list(expected.values()), abs=1e-12)
    assert found.sum() == pytest.approx(1, abs=1e-12)


def test_three_photons_feel_the_phase_of_their_overlaps():
    """In a tritter, P(1,1,1) = (2 + 4 r^3 cos(phase) - 3 r^2) / 9, where all three overlaps have the size r."""
    tritter = np.exp(2j * np.pi * np.outer(range(3), range(3)) / 3) / np.sqrt(3)
    for phase in (0, 1, np.pi):
        overlaps = 0.5 * np.array([[2, np.exp(1j * phase), 1], [np.exp(-1j * phase), 2, 1], [1, 1, 2]])
        found = Simulation(tritter, 3, noise=Noise(overlaps=overlaps)).clicks()[1, 1, 1]
        assert found == pytest.approx((2 + 4 * 0.5**3 * np.cos(phase) - 3 * 0.5**2) / 9, abs=1e-14)


@pytest.mark.parametrize(
    "noise",
    [
        Noise(indistinguishability=0.9, transmittance=0.8),
        Noise(labels="aabbab", indistinguishability=0.7),
        Noise(indistinguishability=0.9, g2=0.05, transmittance=0.6),
    ],
)
def test_the_walk_agrees_with_the_convolution(noise):
    simulation = Simulation(random_unitary(9, 1), 6, noise=noise, max_photons=7)
    with forcing("convolution, plan"):
        expected = simulation.probabilities()
    with forcing("plan"):
        assert simulation.probabilities() == pytest.approx(expected, abs=1e-14)


def test_each_number_of_lost_photons_follows_a_plan():
    chip = {"matrix": random_chip(10, 7, 1), "input_state": 7, "lossy": True}
    planned = Simulation(**chip).summary(marginal=[3])
    with forcing("dfs"):
        whole = Simulation(**chip).summary(marginal=[3])
    assert planned.flops < whole.flops / 3
    assert planned.marginal == pytest.approx(whole.marginal, abs=1e-14)
    mean = sum(count * p for (count,), p in planned.marginal.items())
    assert (planned.total, mean) == pytest.approx((1, np.sum(abs(chip["matrix"][3]) ** 2)), abs=1e-13)


def test_a_users_plan_serves_photons_that_overlap():
    options = {"noise": Noise(overlaps=random_overlaps(5, 0), efficiency=0.9)}
    own = Simulation(random_unitary(7, 0), 5, plan=solve_plan(5), **options)
    assert own.probabilities() == pytest.approx(
        Simulation(random_unitary(7, 0), 5, **options).probabilities(), abs=1e-14
    )


def test_identical_photons_of_which_none_is_lost_cost_what_ideal_ones_do():
    chip, efficiency = random_chip(12, 6, 0), np.linspace(0.5, 1, 12)
    kept = Simulation(chip, 6, lossy=True, min_photons=6, noise=Noise(efficiency=efficiency))
    assert kept.summary().flops <= get_plan(6, 12).cost(12).flops
    whole = Simulation(chip, 6, lossy=True, noise=Noise(efficiency=efficiency)).probabilities()
    assert abs(kept.amplitudes()) ** 2 == pytest.approx(whole[: kept.state_count], abs=1e-15)


def test_a_lossy_run_with_overlaps_resumes_to_the_same_digits_and_its_worker_travels(tmp_path):
    step = FeedForward([0], [1, 2], lambda counts: random_unitary(2, counts[0]))
    arguments = random_chip(7, 5, 2), 5
    options = {"lossy": True, "noise": Noise(overlaps=random_overlaps(5, 3)), "feed_forward": step}
    with small_units(20_000):
        stop_after(6, lambda: Simulation(*arguments, checkpoint=tmp_path, **options).summary(top=3))
        resumed = Simulation(*arguments, checkpoint=tmp_path, threads=3, **options).summary(top=3)
        assert digits(resumed) == digits(Simulation(*arguments, threads=1, **options).summary(top=3))
        job = job_of(Simulation(*arguments, **options))
    task = next(job.units(Position())).task
    copy, copied_task = pickle.loads(pickle.dumps((job.worker, task)))
    assert next(copy.batches(copied_task, Work())).probability.tolist() == (
        next(job.worker.batches(task, Work())).probability.tolist()
    )


@pytest.mark.parametrize("photons", [40, 180])
def test_many_photons_in_one_lossy_mode_are_binomial(photons):
    with forcing("dfs"):
        found = Simulation([[np.sqrt(0.6)]], [photons], lossy=True).probabilities()
    expected = [comb(photons, k) * 0.6**k * 0.4 ** (photons - k) for k in range(photons, -1, -1)]
    assert found == pytest.approx(expected, rel=1e-10, abs=1e-30)


def test_lost_precision_is_never_silent():
    with pytest.warns(LoslapWarning, match="precision was lost"):
        Simulation(0.999 * SPLITTER, (30, 30), lossy=True, min_photons=59).summary()


def test_a_path_too_large_for_memory_is_refused_at_once():
    with pytest.raises(LoslapError, match="One path of 24 photons needs"):
        Simulation(random_unitary(24, 0), 24, noise=Noise(overlaps=random_overlaps(24, 0))).summary()


@pytest.mark.parametrize(
    ("matrix", "transmittance", "expected"),
    [
        (np.diag([0.9, 0.8]), 1, {(1, 0): 0.2916, (1, 1): 0.5184}),
        ([[0.5, 0.5], [0.5, -0.5]], 1, {(1, 0): 0.375, (0, 0): 0.25}),
        ([[0.5, 0.5], [0.5, -0.5]], 0.8, {(0, 0): 0.36}),
    ],
)
def test_the_clicks_of_a_lossy_matrix(matrix, transmittance, expected):
    clicks = Simulation(matrix, [1, 1], lossy=True, noise=Noise(transmittance=transmittance)).clicks()
    assert {pattern: clicks[pattern] for pattern in expected} == pytest.approx(expected, abs=1e-14)


def test_a_few_rows_of_a_circuit_give_its_marginal():
    matrix = random_unitary(8, 0)
    assert Simulation(matrix[[2, 5]], 4, lossy=True).marginal([0, 1]) == pytest.approx(
        Simulation(matrix, 4).marginal([2, 5]), abs=1e-14
    )


def test_clicks_agree_with_the_walrus():
    source, chip = (2, 0, 1, 1), random_chip(4, 4, 3)
    # Without compiling, which would take far longer than these few sums.
    code = (
        "import numpy, itertools\nfrom thewalrus._permanent import fock_threshold_prob\n"
        f"chip = numpy.array({chip.tolist()})\n"
        "patterns = itertools.product((0, 1), repeat=4)\n"
        f"print([float(numpy.real(fock_threshold_prob({source}, p, chip))) for p in patterns])"
    )
    printed = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, check=True
    )
    clicks = Simulation(chip, source, lossy=True).clicks()
    found = [clicks.get(pattern, 0) for pattern in product((0, 1), repeat=4)]
    assert found == pytest.approx(json.loads(printed.stdout), abs=1e-12)


@pytest.mark.parametrize("call", ["probability", "heralds"])
def test_a_tiny_probability_of_very_many_photons_does_not_underflow(call):
    column, state = np.full((400, 1), 1 / 20), [1] * 255 + [0] * 145
    if call == "heralds":
        found = Simulation(column, [255], postselect=dict(enumerate(state))).summary().total
    else:
        found = Simulation(column, [255]).probability(state)
    assert found == pytest.approx(factorial(255) / 400**255, rel=1e-9, abs=0)
