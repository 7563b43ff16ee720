"""The tables of `loslap run`, with and without the summary."""

import json
import time
from collections import defaultdict

import numba
import numpy as np
import pytest
import reference
from click.testing import CliRunner

from loslap import Noise, random_unitary
from loslap.cli import main
from loslap.running.runner import Runner
from loslap.running.stopwatch import stopwatch

NOISY = "--random 4 --seed 1 --photons 3 --transmittance 0.8 --indistinguishability 0.9"
EXACT = reference.distribution(
    random_unitary(4, 1), (1, 1, 1, 0), noise=Noise(transmittance=0.8, indistinguishability=0.9)
)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "states.txt").write_text("|1,0,1,0>\n|0,3,0,0>\n|1,0,1,0>\n")
    (tmp_path / "patterns.txt").write_text("1010\n0001\n")
    (tmp_path / "splitter.txt").write_text("1/sqrt(2) 1/sqrt(2)\n1/sqrt(2) -1/sqrt(2)")


def run(arguments):
    return CliRunner().invoke(main, ["run", *arguments.split()], catch_exceptions=False)


def listed(rows):
    return {tuple(row["state"]): row["probability"] for row in rows}


def summed(pattern_of):
    sums = defaultdict(float)
    for state, probability in EXACT.items():
        sums[tuple(pattern_of(state))] += probability
    return sums


@pytest.mark.parametrize("more", ["", "--no-summary", "--no-summary --checkpoint work --out all.npy --top 1"])
def test_every_table_is_right_whichever_way_it_comes(more):
    asked = "--marginal 2,0 --binned 0-1/3 --clicks-on 1-2 --states states.txt"
    report = json.loads(run(f"{NOISY} --json {asked} {more}").stdout)
    assert listed(report["marginal"]) == pytest.approx(summed(lambda s: (s[2], s[0])), abs=1e-12)
    assert listed(report["binned"]) == pytest.approx(summed(lambda s: (s[0] + s[1], s[3])), abs=1e-12)
    assert listed(report["clicks"]) == pytest.approx(summed(lambda s: np.sign(s[1:3])), abs=1e-12)
    events = [(1, 0, 1, 0), (0, 3, 0, 0), (1, 0, 1, 0)]
    assert [tuple(row["state"]) for row in report["states"]] == events
    assert [row["probability"] for row in report["states"]] == pytest.approx([EXACT[s] for s in events], rel=1e-9)
    assert report["mean_log2_probability"] == pytest.approx(np.mean([np.log2(EXACT[s]) for s in events]))
    assert ("entropy" in report, "top" in report) == (not more, more != "--no-summary")
    if "--out" in more:
        assert sorted(np.load("all.npy")) == pytest.approx(sorted(EXACT.values()), abs=1e-12)


@pytest.mark.parametrize("more", ["", "--no-summary"])
def test_click_patterns_are_scored(more):
    report, clicks = json.loads(run(f"{NOISY} --json --click-patterns patterns.txt {more}").stdout), summed(np.sign)
    expected = {pattern: clicks[pattern] for pattern in [(1, 0, 1, 0), (0, 0, 0, 1)]}
    assert listed(report["click_patterns"]) == pytest.approx(expected, rel=1e-9)
    assert report["mean_log2_probability"] == pytest.approx(np.mean(np.log2(list(expected.values()))))


def test_an_impossible_event_leaves_no_mean():
    arguments = "--random 4 --seed 1 --photons 3 --states states.txt --no-summary"
    assert json.loads(run(f"{arguments} --json").stdout)["mean_log2_probability"] is None
    assert "Mean log2 probability: -inf, since an event has probability 0" in run(arguments).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (f"{NOISY} --no-summary", "nothing to compute"),
        (f"{NOISY} --no-summary --out all.npy --plot bars.png", "nothing to draw"),
        (f"{NOISY} --binned 0-1/", "cannot read --binned"),
        (f"{NOISY} --binned 0-1/1-2", "mode 1"),
        (f"{NOISY} --clicks-on 4", "4"),
        (f"{NOISY} --click-patterns states.txt", "event 2 has a count above 1"),
        ("--random 5 --photons 3 --states states.txt", "line 1"),
        ("--random 400 --photons 255 --marginal 0", "through 2.7e+188 output states"),
    ],
)
def test_a_bad_question(arguments, message):
    result = run(arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_states_that_cancel_are_not_among_the_likeliest():
    printed = run("splitter.txt --input 1,1").stdout
    assert ("|2,0>" in printed, "|1,1>" in printed, "all others are below" in printed) == (True, False, True)
    assert "|1,1>" not in run("splitter.txt --input 1,1 --postselect 0=1").stdout


def test_states_that_loss_makes_rare_are_still_shown():
    assert "|2,0>  5e-41" in run("splitter.txt --input 1,1 --transmittance 1e-20 --min-photons 2").stdout


def test_a_wide_state_names_only_its_occupied_modes():
    np.save("wires.npy", np.eye(60)[:, [20, 41]])
    assert "\n  1@20 1@41  1\n" in run("wires.npy --photons 2").stdout


@pytest.mark.parametrize("asked", ["--binned 0-1/2-3", "--clicks-on 0,1", "--states states.txt"])
def test_each_table_can_be_drawn(asked, tmp_path):
    run(f"{NOISY} {asked} --no-summary --plot bars.svg")
    assert ("Clicks (1)" in (tmp_path / "bars.svg").read_text()) == ("clicks" in asked)


def test_a_dry_run_covers_every_table():
    one, both = (
        json.loads(run(f"{NOISY} --json --dry-run --no-summary --marginal 0 {more}").stdout)
        for more in ("", "--states states.txt")
    )
    assert both["seconds"] > one["seconds"] > 0


def test_compiling_does_not_count_as_time(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    elapsed = stopwatch()
    with numba.core.event.trigger_event("numba:compile", {"dispatcher": numba.njit(lambda: 0)}):
        now[0] += 5
    now[0] += 2
    assert elapsed() == pytest.approx(2)


@pytest.mark.parametrize(("more", "is_quick"), [("--marginal 0", True), ("--marginal 0 --top 1", False), ("", False)])
def test_a_long_run_tells_its_time_and_any_quick_way_as_it_starts(more, is_quick, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Runner, "answer", interrupt)
    for dry_run in "", "--dry-run":
        told = run(f"--random 36 --seed 1 --photons 16 --threads 1 {more} {dry_run}").stderr
        assert "The whole run takes about" in told
        assert ("With --no-summary" in told) == is_quick
    assert "The whole run" not in run(f"{NOISY} {more}").stderr


def test_a_dry_run_says_what_does_not_fit():
    assert "that are free here" in run("--random 40 --photons 20 --clicks --no-summary --dry-run").stderr
    assert not run(f"{NOISY} --dry-run").stderr


def test_a_matrix_with_more_inputs_than_outputs_is_pointed_out():
    np.save("wide.npy", random_unitary(5, 1)[:3])
    assert "5 inputs, as columns, and 3 outputs" in run("wide.npy --lossy --photons 3").stderr
    assert "as columns" not in run("wide.npy --transpose --lossy --photons 3").stderr
