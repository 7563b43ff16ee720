"""Interrupted runs resume to the same digits, and a folder serves one experiment only."""

import errno
import json
import os
import shutil
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import real_light
import reference
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from interruptions import (
    ASKED,
    Stopped,
    contents,
    digits,
    exact_unitary,
    folds,
    saving_every_unit,
    slow_command,
    small_units,
    stop_after,
)
from strategies import experiments

from loslap import FeedForward, LoslapError, LoslapWarning, Noise, Simulation, random_unitary, solve_plan
from loslap.cli import main

MATRIX = random_unitary(10, 1)
KEPT = Path(__file__).parents[2] / "data"


@pytest.fixture(autouse=True)
def many_units():
    with small_units():
        yield


def simulation(folder=None, **options):
    return Simulation(MATRIX, 6, checkpoint=folder, **{"method": "plan", **options})


def unit_count():
    with folds() as seen:
        simulation().summary()
    assert len(seen) > 12
    return len(seen)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_a_resumed_run_does_only_the_rest_and_has_the_same_digits(tmp_path, threads):
    stop_after(7, lambda: simulation(tmp_path, threads=2).summary(**ASKED))
    with folds() as seen:
        resumed = simulation(tmp_path, threads=threads).summary(**ASKED)
    assert len(seen) == unit_count() - 7
    assert digits(resumed) == digits(simulation(threads=1).summary(**ASKED))


@settings(max_examples=60)
@given(experiments(), st.integers(0, 4))
def test_any_experiment_resumes(tmp_path_factory, experiment, units):
    matrix, source, options = experiment
    kept = Simulation(matrix, source, checkpoint=tmp_path_factory.mktemp("kept"), **options)
    plain = Simulation(matrix, source, **options)
    asked = {"top": 3, "marginal": [1], "clicks": True}

    def stop(count):
        if count == units:
            raise Stopped

    with small_units(100):
        for run in (lambda: kept.summary(**asked), kept.probabilities):
            with saving_every_unit(), folds(stop), suppress(Stopped):
                run()
        assert digits(kept.summary(**asked)) == digits(plain.summary(**asked))
    assert kept.probabilities() == pytest.approx(plain.probabilities(), abs=1e-14)


@pytest.mark.parametrize("method", ["dfs", "slos", "slos-mask", "permanent", "auto"])
def test_every_method_keeps_its_answers(tmp_path, method):
    first = simulation(tmp_path, method=method).summary(top=3)
    with folds() as seen:
        assert digits(simulation(tmp_path, method=method).summary(top=3)) == digits(first)
    assert not seen
    assert first.total == pytest.approx(1)


def test_a_killed_command_resumes_and_holds_its_folder_only_while_it_lives(tmp_path):
    plain = ["run", "--random", "12", "--seed", "1", "--photons", "6", "--marginal", "0,1", "--json"]
    kept = [*plain, "--checkpoint", str(tmp_path)]
    with slow_command(kept, tmp_path, 3):
        second = CliRunner().invoke(main, kept)
        assert second.exit_code == 2
        assert "another run is writing" in second.stderr
    with folds() as rest:
        resumed = CliRunner().invoke(main, [*kept, "--threads", "1"])
    with folds() as whole:
        expected = CliRunner().invoke(main, plain)
    assert json.loads(resumed.stdout) | {"seconds": 0} == json.loads(expected.stdout) | {"seconds": 0}
    assert 0 < len(rest) < len(whole)
    assert "Resuming" in resumed.stderr


def test_ctrl_c_saves_what_is_done(tmp_path):
    def interrupt(states):
        if len(seen) == 5:
            raise KeyboardInterrupt

    with folds() as seen, mock.patch("loslap.running.runner.progress_bar") as bar, pytest.raises(KeyboardInterrupt):
        bar.return_value.__enter__.return_value = interrupt
        simulation(tmp_path).summary()
    with folds() as seen:
        simulation(tmp_path).summary()
    assert len(seen) == unit_count() - 5


def test_questions_find_their_own_work_together_or_apart(tmp_path):
    kept, units = simulation(tmp_path), unit_count()
    stop_after(9, lambda: kept.top(5))
    stop_after(4, lambda: kept.marginal([0, 2]))
    kept.clicks()
    with folds() as seen:
        assert digits(kept.summary(**ASKED)) == digits(simulation().summary(**ASKED))
    assert [len(result.partials) for result in seen[:units]] == [2] * 4 + [3] * 5 + [4] * (units - 9)
    with folds() as seen:
        binned = kept.binned(ASKED["binned"])
    assert not seen
    assert binned == simulation().binned(ASKED["binned"])
    assert kept.marginal([2, 0]) == simulation().marginal([2, 0])


def test_an_expectation_needs_a_key_and_keeps_its_work_when_its_function_fails(tmp_path):
    calls = []

    def failing(states):
        calls.append(len(states))
        if len(calls) == 6:
            raise Stopped("mine")
        return states

    kept = simulation(tmp_path / "kept", threads=1)
    with pytest.raises(LoslapError, match="key="):
        kept.expectation(failing)
    assert not (tmp_path / "kept").exists()
    with pytest.raises(Stopped, match="mine"):
        kept.expectation(failing, key="means")
    assert kept.expectation(failing, key="means") == pytest.approx((abs(MATRIX[:, :6]) ** 2).sum(axis=1))
    assert sum(calls) == kept.state_count + calls[5]
    assert kept.expectation(lambda states: 1j * states.sum(axis=1), key="other") == pytest.approx(6j)


def test_whole_arrays_resume_and_chunks_are_refused(tmp_path):
    stop_after(5, simulation(tmp_path).amplitudes)
    with folds() as seen:
        amplitudes = simulation(tmp_path).amplitudes()
    assert len(seen) == unit_count() - 5
    assert amplitudes == pytest.approx(simulation().amplitudes(), abs=1e-15)
    with pytest.raises(LoslapError, match="cannot use checkpoint="):
        simulation(tmp_path).chunks()


def test_a_run_resumes_on_its_own_plan_when_another_is_preferred(tmp_path):
    stop_after(7, simulation(tmp_path / "kept").summary)
    with mock.patch("loslap.running.runner.choice_for", lambda *_: None):
        resumed, anew = (simulation(tmp_path / name).summary() for name in ("kept", "new"))
    assert digits(resumed) == digits(simulation().summary())
    assert resumed.flops < anew.flops


def test_a_run_keeps_its_method_and_plan_and_says_so(tmp_path):
    stop_after(3, simulation(tmp_path, method="dfs").summary)
    with pytest.warns(LoslapWarning, match='begun with method "dfs"'):
        assert simulation(tmp_path, method="slos").summary().method == "dfs"
    with pytest.warns(LoslapWarning, match="begun with"):
        assert simulation(tmp_path, plan=solve_plan(6)).summary().total == pytest.approx(1)


def test_a_users_plan_is_kept_with_the_work(tmp_path):
    stop_after(3, simulation(tmp_path, plan=solve_plan(6)).summary)
    assert digits(simulation(tmp_path).summary()) == digits(simulation(plan=solve_plan(6)).summary())


DAMAGE = {
    "emptied": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "last byte lost": lambda data: data[:-2],
    "flipped": lambda data: data[:-40] + bytes([data[-40] ^ 1]) + data[-39:],
    "moved on": lambda data: data.replace(b'"states": ', b'"states":1'),
    "noise": lambda data: np.random.default_rng(0).bytes(len(data)),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
@pytest.mark.parametrize(("pattern", "kept"), [("answer-*.0", 6), ("answer-*", 0)])
def test_a_torn_entry_is_recomputed(tmp_path, damage, pattern, kept):
    stop_after(7, lambda: simulation(tmp_path).summary(**ASKED))
    for path in tmp_path.glob(pattern):
        path.write_bytes(damage(path.read_bytes()))
    with folds() as seen:
        resumed = simulation(tmp_path).summary(**ASKED)
    assert len(seen) == unit_count() - kept
    assert digits(resumed) == digits(simulation().summary(**ASKED))


@pytest.mark.parametrize("method", ["plan", "dfs"])
def test_without_its_manifest_saved_work_counts_only_under_the_same_plan(tmp_path, method):
    stop_after(7, simulation(tmp_path).summary)
    next(tmp_path.glob("experiment-*")).write_text('{"format": "los')
    assert digits(simulation(tmp_path, method=method).summary()) == digits(simulation(method=method).summary())


def swap_on(outcome):
    return FeedForward([0], [1, 2], lambda counts: [[0, 1], [1, 0]] if counts == outcome else None)


@pytest.mark.parametrize(
    "change",
    [
        {"matrix": MATRIX * np.exp(1e-14j)},
        {"input_state": [1, 1, 0, 1] + [0] * 6},
        {"postselect": {5: 0}},
        {"max_per_mode": 2},
        {"noise": Noise(transmittance=0.9)},
        {"noise": Noise(labels="aab")},
        {"feed_forward": swap_on((2,))},
        {"feed_forward": ()},
    ],
)
def test_another_experiments_folder_is_refused_and_left_untouched(tmp_path, change):
    own = {"matrix": MATRIX, "input_state": 3, "feed_forward": swap_on((1,)), "checkpoint": tmp_path}
    Simulation(**own).summary()
    before = contents(tmp_path)
    with pytest.raises(LoslapError, match="another experiment"):
        Simulation(**own | change).summary()
    same = {"matrix": MATRIX[:, :3], "feed_forward": FeedForward(0, [1, 2], {1: [[0, 1], [1, 0]]})}
    assert Simulation(**own | same).summary().total == pytest.approx(1)
    assert contents(tmp_path) == before


def test_other_files_and_newer_formats_are_refused_and_left_untouched(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    simulation(tmp_path / "newer").summary()
    manifest = next(tmp_path.glob("newer/experiment-*"))
    manifest.write_text(manifest.read_text().replace('"version": 3', '"version": 4'))
    before = contents(tmp_path)
    for name, message in [(".", "other files"), ("thesis.tex", "is a file"), ("newer", "upgrade loslap")]:
        with pytest.raises(LoslapError, match=message):
            simulation(tmp_path / name).summary()
    with pytest.raises(LoslapError, match="cannot use the folder"):
        simulation(tmp_path / "thesis.tex" / "inside").summary()
    assert contents(tmp_path) == before


@pytest.mark.parametrize("folder", [True, "", "a\0b", b"bytes"])
def test_a_checkpoint_is_a_path(folder):
    with pytest.raises(LoslapError, match="checkpoint must be a path"):
        simulation(folder)


def test_a_full_disk_stops_the_run_and_keeps_what_was_finished(tmp_path):
    full = [None] * 5 + [OSError(errno.ENOSPC, "No space left on device")] * 2  # The manifest, then four entries.
    with (
        saving_every_unit(),
        mock.patch.object(os, "fsync", side_effect=full),
        mock.patch("loslap.base.atomic.sync_folder"),
        pytest.raises(LoslapError, match=r"No space left.*is kept"),
    ):
        simulation(tmp_path).summary()
    assert not list(tmp_path.glob(".*"))
    with folds() as seen:
        resumed = simulation(tmp_path).summary()
    assert len(seen) == unit_count() - 4
    assert digits(resumed) == digits(simulation().summary())


def test_a_random_matrix_needs_a_seed(tmp_path):
    result = CliRunner().invoke(main, ["run", "--random", "4", "--photons", "2", "--checkpoint", str(tmp_path)])
    assert result.exit_code == 2
    assert "--seed" in result.stderr
    assert not contents(tmp_path)


def kept_run(version, folder):
    """The folders tests/data/checkpoint-v1 to -v3 hold the first units of each of these questions."""
    matrix = exact_unitary(6)
    if version == 1:
        options = {"noise": Noise(transmittance=0.75), "min_photons": 4, "feed_forward": [swap_on((1,))]}
        source, expected, method = (1, 1, 1, 1, 1, 0), reference.distribution, None
    elif version == 3:
        options = {}
        source, expected, method = (2, 1, 1, 1, 1, 0), reference.distribution, "dfs"
    else:
        overlaps = np.eye(4) + 0.25j * (np.tri(4) - np.tri(4).T)
        options = {"noise": Noise(overlaps=overlaps, efficiency=[0.75] * 5 + [0.5]), "lossy": True, "min_photons": 3}
        matrix, source, expected, method = 0.875 * matrix, (1, 1, 1, 1, 0, 0), real_light.distribution, "plan"
    kept = Simulation(matrix, source, checkpoint=folder, method=method, **options)
    questions = [
        lambda: kept.summary(top=4, marginal=[1, 3], clicks=True),
        lambda: kept.expectation(lambda states: states, key="means"),
        kept.probabilities,
    ]
    return questions, expected(matrix, source, **options)


def kept_paths(folder):
    """tests/data/checkpoint-v3-paths holds the first unit of this question, whose key names the size of its units."""
    return Simulation(
        exact_unitary(6), (16, 16, 0, 0, 0, 0), postselect={3: 0, 4: 0, 5: 0}, checkpoint=folder
    ).marginal([0])


def test_a_kept_checkpoint_of_single_paths_resumes(tmp_path):
    with folds() as seen:
        found = kept_paths(shutil.copytree(KEPT / "checkpoint-v3-paths", tmp_path / "kept"))
    assert sum(result.tally.states for result in seen) == 561 - 256
    assert found == pytest.approx(kept_paths(None), rel=1e-9, abs=0)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_kept_checkpoint_resumes(tmp_path, version):
    questions, expected = kept_run(version, shutil.copytree(KEPT / f"checkpoint-v{version}", tmp_path / "kept"))
    states, probabilities = np.array(list(expected)), np.array(list(expected.values()))
    answers = []
    for question in questions:
        with folds() as seen:
            answers.append(question())
        assert 0 < sum(result.tally.states for result in seen) < len(states)
    summary, means, whole = answers
    assert whole == pytest.approx(probabilities, abs=1e-13)
    assert means == pytest.approx(probabilities @ states)
    assert summary.total == pytest.approx(probabilities.sum())
    assert summary.top[1] == pytest.approx(np.sort(probabilities)[::-1][:4])
    for answer, shown in (summary.marginal, states[:, [1, 3]]), (summary.clicks, np.minimum(states, 1)):
        assert answer == pytest.approx(
            {tuple(s): probabilities[(shown == s).all(axis=1)].sum() for s in shown.tolist()}
        )
