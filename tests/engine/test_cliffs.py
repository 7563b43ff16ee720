"""Inputs that could cost far more than their like. Each test counts the work, or checks the way, and times nothing."""

import cProfile
import json
import pstats
import tracemalloc
import warnings
from math import comb
from unittest import mock

import numpy as np
import pytest
from circuits import SPLITTER, knill_chain, matrix_of
from click.testing import CliRunner
from interruptions import folds
from strategies import random_overlaps
from sweeps import without_sweeps

from loslap import LoslapError, LoslapWarning, Noise, Simulation, random_unitary
from loslap.cli import main
from loslap.engine.choose import Way
from loslap.running import runner


def fourier(modes):
    """Its entries have larger rounding errors than those of NumPy's transform."""
    return np.exp(2j * np.pi * np.outer(np.arange(modes), np.arange(modes)) / modes) / np.sqrt(modes)


def with_ways(call):
    """Return the call's result, and the names of the ways that it took."""
    with mock.patch.object(Way, "job", autospec=True, side_effect=Way.job) as job:
        return call(), [each.args[0].name for each in job.call_args_list]


@pytest.mark.parametrize("dark", [[23], [0, 1]], ids=["no light arrives", "one photon for two detectors"])
def test_an_impossible_click_pattern_needs_no_second_try(dark):
    blocks = [(range(23), random_unitary(23, 1))] if dark == [23] else [((0, 1), SPLITTER), (range(2, 24), fourier(22))]
    source = [1] * 12 + [0] * 12 if dark == [23] else [1, 0] + [1] * 11 + [0] * 11
    patterns = np.zeros((2, 24), int)
    patterns[:, 2:10], patterns[0, dark], patterns[1, 0] = 1, 1, 1
    found, ways = with_ways(lambda: Simulation(matrix_of(24, blocks), source).clicks(patterns=patterns))
    assert found[0] < 1e-15 < found[1]
    assert ways == ["generating function, permanents"]


@without_sweeps()
def test_a_suppressed_click_pattern_needs_no_second_try():
    pattern = np.ones(12, int)  # With an even number of modes, the Fourier matrix never sends a photon to each.
    simulation = Simulation(matrix_of(13, [(range(12), fourier(12))]), 13)
    found, ways = with_ways(lambda: simulation.clicks(range(12), patterns=[pattern]))
    assert found[0] < 1e-14
    assert ways == ["generating function, permanents"]


@pytest.mark.parametrize("photons", [24, 60])
def test_a_marginal_of_a_rounded_fourier_matrix_takes_polynomial_time(photons):
    with warnings.catch_warnings(record=True, action="always") as warned:
        found, ways = with_ways(lambda: Simulation(fourier(photons), photons).marginal([0, 1]))
    assert set(ways) <= {"generating function, moments", "generating function, low rank"}
    assert bool(warned) == (photons == 60)  # So many photons bunch enough to cancel, in any Fourier matrix.
    assert sum(found.values()) == pytest.approx(1, abs=1e-9 if warned else 1e-12)
    pairs = sum(first * (first - 1) * chance for (first, _), chance in found.items())
    assert pairs == pytest.approx(2 - 2 / photons, abs=1e-6 if warned else 1e-10)


def test_a_suppressed_state_needs_no_second_try():
    found, ways = with_ways(lambda: Simulation(fourier(26), 26).probability([1] * 26))
    assert found < 1e-28
    assert ways == ["permanents"]


def test_bunched_noisy_photons_are_priced_by_the_way_that_keeps_their_digits():
    noise = Noise(indistinguishability=0.9)
    assert Simulation(SPLITTER, [30, 30], noise=noise, threads=1).estimate("probabilities").seconds > 3
    simulation = Simulation(SPLITTER, [18, 18], noise=noise)
    found, ways = with_ways(simulation.probabilities)
    assert ways == [simulation.estimate("probabilities").method]
    # Each pair of photons from the two inputs adds half its visibility to the variance of distinguishable photons.
    assert found @ (np.arange(37) - 18) ** 2 == pytest.approx(9 + 18**2 * 0.9 / 2, rel=1e-12)


@without_sweeps()
def test_a_long_second_try_is_announced():
    weak = np.eye(7) + 1e-6j * (np.eye(7, k=1) + np.eye(7, k=-1))
    with (
        mock.patch.object(runner, "_NOTICEABLE_SECONDS", 0),
        mock.patch("loslap.engine.costs.TIMES.path_effort", 100),
        pytest.warns(LoslapWarning, match='"permanents" kept too few digits, so "single paths" follows'),
    ):
        Simulation(weak, 6).probability((0, 1, 1, 1, 1, 1, 1))


@pytest.mark.parametrize("transmittance", [0.9, 1])
def test_many_overlapping_photons_in_one_mode_are_priced_without_their_cases(transmittance):
    noise = Noise(overlaps=random_overlaps(22, 0), transmittance=transmittance)
    simulation = Simulation(SPLITTER, [22, 0], noise=noise)
    tracemalloc.start()
    estimate = simulation.estimate("marginal", 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7
    assert estimate.memory > 1e12 if transmittance < 1 else estimate.memory < 2e8
    if transmittance < 1:
        with pytest.raises(LoslapError, match="One path of 22 photons"):
            simulation.marginal(0)


def test_estimates_count_the_answer_and_the_tables_of_wide_nodes():
    """The lower bounds are about a third of what these calls take on one core with AVX-512."""
    chain = knill_chain(8)
    assert Simulation(random_unitary(18, 1), 9, threads=1).estimate("top", 10**6).seconds > 0.3
    assert Simulation(random_unitary(20, 1), 8, threads=1).estimate("clicks").seconds > 0.1
    walked = Simulation(chain.matrix, chain.input_state, postselect=chain.dual_rail, method="plan", threads=1)
    assert walked.estimate("probabilities").seconds > 1.3


@pytest.mark.parametrize("call", [("probabilities",), ("marginal", 0), ("sample", 10)])
def test_choosing_for_many_noisy_photons_takes_few_steps(call):
    noise = Noise(indistinguishability=0.9, g2=0.01, transmittance=0.9)
    simulation, profile = Simulation(random_unitary(3, 1), [40, 40, 41], noise=noise), cProfile.Profile()
    profile.runcall(simulation.estimate, *call)
    assert pstats.Stats(profile).total_calls < 10**6


def test_huge_entries_give_the_command_a_warning_and_no_traceback(tmp_path):
    np.save(tmp_path / "huge.npy", 1e100 * np.triu(np.ones((3, 3))))
    (tmp_path / "events.txt").write_text("1,1,0\n0,0,1\n0,1,1\n")
    files = ["--states", tmp_path / "events.txt", "--click-patterns", tmp_path / "events.txt"]
    arguments = list(map(str, ["run", tmp_path / "huge.npy", "--photons", 2, "--allow-nonunitary", *files]))
    for more in [], ["--json"]:
        with warnings.catch_warnings(action="default"):
            result = CliRunner().invoke(main, arguments + more, catch_exceptions=False)
        assert result.exit_code == 0
        assert "overflowed" in result.stderr
    assert json.loads(result.stdout)["mean_log2_probability"] is None


@pytest.mark.parametrize("method", ["slos", "permanent", "dfs"])
def test_a_named_method_does_not_bind_chosen_states(method):
    simulation = Simulation(random_unitary(40, 0), 20, method=method)
    with folds() as units:
        assert 0 < simulation.probabilities([[1, 0] * 20])[0] < 1
    assert sum(unit.tally.states for unit in units) < 10 < comb(59, 20)
