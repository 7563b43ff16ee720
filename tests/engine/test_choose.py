"""Which method a call takes, and what `estimate` says of it."""

import json
import tracemalloc
from collections import namedtuple
from unittest import mock

import numpy as np
import pytest
from click.testing import CliRunner
from interruptions import NAMES, NotApplicable, forcing
from strategies import random_overlaps
from sweeps import without_sweeps

import loslap
from loslap import LoslapError, LoslapWarning, Noise, Simulation, random_unitary
from loslap.cli import main
from loslap.engine import choose
from loslap.engine.jobs import Cost, Method, Request
from loslap.engine.jobs.cache import size_cache
from loslap.engine.model import Experiment
from loslap.engine.questions.totals import Totals
from loslap.engine.walk.traversal import Traversal
from loslap.running import calls
from loslap.running.estimates import PROCESS_BYTES


def simulation(photons, modes, **options):
    return Simulation(random_unitary(modes, 0), photons, **options)


def test_names_are_unique():
    assert len(set(NAMES)) == len(NAMES)


def test_calls_that_go_through_every_state_follow_a_plan_and_the_others_choose():
    square = simulation(13, 13)
    calls = [("summary",), ("top", 3), ("chunks",), ("expectation", np.sum), ("write", "x.parquet")]
    assert {square.estimate(*call).method for call in calls} == {"plan"}
    assert square.estimate("probabilities").method == "slos"


def test_a_named_method_or_a_plan_forces_it():
    assert simulation(13, 13, method="dfs").estimate("probabilities").method == "dfs"
    assert simulation(6, 12, method="permanent").estimate("marginal", [0]).method == "permanent"
    assert simulation(13, 13, plan=loslap.get_plan(13)).estimate("probabilities").method == "plan"


@pytest.mark.parametrize("method", [None, "auto"])
def test_the_choice_does_not_depend_on_the_threads(method):
    for size in (4, 8), (10, 20), (14, 14):
        for call in "summary", "probabilities", "clicks":
            assert len({simulation(*size, method=method, threads=t).estimate(call).method for t in (1, 2, 512)}) == 1


def test_large_noisy_runs_stream_unless_they_return_every_state():
    noisy = simulation(10, 20, noise=Noise(indistinguishability=0.9), threads=2)
    assert noisy.estimate().method == "plan"
    assert noisy.estimate().memory < 400e6
    assert "convolution" in str(noisy.estimate())


def test_too_little_memory_changes_the_choice_with_a_warning():
    square = simulation(13, 13)
    request = square._runner.request([calls.probabilities(square._runner)])
    first, *others = choose.ranked_ways(request, None)
    greedy = first._replace(cost=first.cost._replace(memory=10**15))
    with (
        mock.patch.object(choose, "ranked_ways", lambda *_: [greedy, *others]),
        pytest.warns(LoslapWarning, match=f'too little memory .* takes "{others[0].method.name}"'),
    ):
        assert choose.choose(request, None) == others[0]


@pytest.mark.parametrize("noise", [Noise(overlaps=random_overlaps(10, 0)), Noise(indistinguishability=0.9)])
def test_the_estimate_covers_what_a_noisy_run_allocates(noise):
    heralded = simulation(10, 11, noise=noise, threads=1, max_per_mode=1)
    with forcing("plan"):
        heralded.summary()  # Loads the kernels.
        size_cache.clear()
        tracemalloc.start()
        heralded.summary()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak / 1.5 < heralded.estimate().memory - PROCESS_BYTES < 1.5 * peak


def test_conditions_and_noise_change_the_estimate():
    plain, heralded = simulation(10, 20), simulation(10, 20, postselect={0: 2, 1: 2, 2: 1})
    lossy = simulation(10, 20, noise=Noise(efficiency=np.linspace(0.5, 1, 20)))
    assert 20 * heralded.estimate().seconds < plain.estimate().seconds < lossy.estimate().seconds / 20


def test_an_estimate_refuses_nothing_for_its_size_and_names_a_bad_call():
    assert simulation(14, 28).estimate("probabilities").memory > 280e9
    for call, message in [(("states",), "choose among"), (("top",), "arguments of top"), (("marginal", [9]), "mode 9")]:
        with pytest.raises(LoslapError, match=message):
            simulation(2, 4).estimate(*call)


def test_a_dry_run_estimates_and_writes_nothing(tmp_path):
    run = [
        "run",
        "--random",
        "28",
        "--seed",
        "0",
        "--photons",
        "14",
        "--dry-run",
        "--checkpoint",
        str(tmp_path / "work"),
    ]
    found = json.loads(CliRunner().invoke(main, [*run, "--json", "--out", str(tmp_path / "x.parquet")]).stdout)
    assert (found["method"], found["state_count"]) == ("plan", 35_240_152_720)
    assert "chosen" in CliRunner().invoke(main, run).stdout
    assert not list(tmp_path.iterdir())


def test_the_version():
    assert loslap.__version__ in CliRunner().invoke(main, ["--version"]).stdout


@pytest.mark.parametrize("ask", [Simulation.probabilities, Simulation.summary, lambda each: list(each.chunks())])
def test_a_run_that_yields_too_few_states_is_an_error(ask):
    with (
        mock.patch.object(Traversal, "units", lambda *_: iter([])),
        pytest.raises(LoslapError, match="counted 0 of its"),
    ):
        ask(simulation(3, 5, method="dfs", progress=False, feed_forward=loslap.FeedForward(0, 1, {})))


def test_a_function_gets_counts_that_do_not_wrap_and_keeps_its_shape_without_any_state():
    assert Simulation(np.eye(2), [14, 0]).expectation(lambda states: states[:, 0] ** 4) == pytest.approx(38416)
    empty = Simulation(np.eye(3), 1, min_photons=2)
    assert empty.expectation(lambda states: states).tolist() == [0, 0, 0]
    assert empty.expectation(lambda states: states[:, 0] / states.max()) == 0


class Quick(Method):
    """It stands for a future method that finds the states that occur, in a time that depends on the matrix."""

    name, reads_matrix = "quick", True

    def __init__(self, seconds):
        self.seconds = seconds

    def cost(self, request):
        return (
            Cost(self.seconds)
            if np.count_nonzero(request.experiment.matrix) <= 2 * request.experiment.space.most
            else None
        )

    def job(self, request):
        raise AssertionError

    replay = job


def offering(method):
    return mock.patch.object(choose, "METHODS", (method, *choose.METHODS))


@without_sweeps()
def test_a_long_planned_call_takes_a_clearly_quicker_method_unless_it_is_forced_or_has_an_order():
    long, short = Simulation(np.eye(26), 13, threads=1), Simulation(np.eye(12), 6, threads=1)
    planned = long.estimate().seconds
    with offering(Quick(planned / 10)):
        calls = [("summary",), ("top", 3), ("expectation", np.sum), ("write", "x.parquet")]
        assert {long.estimate(*call).method for call in calls} == {"quick"}
        assert long.estimate("chunks").method == Simulation(np.eye(26), 13, method="plan").estimate().method == "plan"
        assert simulation(13, 26).estimate().method == "plan"
    with offering(Quick(planned * 0.6)):
        assert long.estimate().method == "plan"
    with offering(Quick(1e-9)):
        assert short.estimate().method == "plan"
        assert Simulation(np.eye(80), 40).estimate().method == "quick"  # It has more than 2^63 states.


def test_what_is_kept_for_any_matrix_is_chosen_without_reading_one():
    sparse = Simulation(np.eye(6), 3)
    with offering(Quick(1e-9)):
        assert sparse.estimate("probabilities").method == "quick"
        size_cache.clear()
        assert sparse._runner.replayed(False) is None
        assert sparse._runner.replayed(False).max() == 1
        assert loslap.Prepared(6, 3).probabilities([np.eye(6, 3)] * 2).max() == 1
        printed = CliRunner().invoke(main, ["estimate", "--photons", "12", "--modes", "24", "--json"]).stdout
    assert json.loads(printed)["auto"] != "quick"


def test_no_method_takes_an_experiment_with_a_field_that_it_does_not_know():
    runner = simulation(3, 6)._runner
    Extended = namedtuple(
        "Extended", [*Experiment._fields, "squeezing"], defaults=[*Experiment._field_defaults.values(), ()]
    )
    assert choose.all_ways(runner.request([Totals()]))
    for method in choose.METHODS:
        assert not method.unsupported(Extended(*runner.experiment))
        assert method.unsupported(Extended(*runner.experiment, (0.5,))) == {"squeezing"}
    Extended.has_amplitudes = True
    assert not choose.all_ways(Request(Extended(*runner.experiment, (0.5,)), (Totals(),)))


def test_a_forced_method_that_does_not_apply_fails_the_test():
    with forcing("slos"), pytest.raises(NotApplicable):
        simulation(2, 4, noise=Noise(g2=0.1)).summary()
