"""`loslap run`"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import reference
from click.testing import CliRunner

from loslap import FeedForward, Noise, get_plan, random_unitary
from loslap.cli import main

FEED_FORWARD = Path(__file__).parents[2] / "data" / "feed-forward-v1.json"
FOUR = "--random 4 --seed 1 --photons 3"


def run(arguments, *more):
    return CliRunner().invoke(main, ["run", *arguments.split(), *map(str, more)], catch_exceptions=False)


def listed(rows):
    return {tuple(row["state"]): row["probability"] for row in rows}


def test_the_report_gives_size_plan_states_total_and_time():
    printed = run("--random 12 --seed 0 --photons 7 --top 2 --marginal 0-1 --clicks").stdout
    assert printed.startswith("7 photons in 12 modes: 31,824 output states\nPlan: ")
    for part in ("saving", "Likeliest states", "Marginal on modes 0,1", "Clicks", "Total probability: 1\n", "Time: "):
        assert part in printed


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ("", {}),
        ("--postselect 3=0 --postselect 0+1=1..2", {"postselect": {3: 0, (0, 1): (1, 2)}}),
        ("--postselect 0=1..,1=..1 --max-per-mode 2", {"postselect": {0: (1, None), 1: (0, 1)}, "max_per_mode": 2}),
        (
            "--transmittance 0.5 --min-photons 1 --max-photons 2",
            {"noise": Noise(transmittance=0.5), "min_photons": 1, "max_photons": 2},
        ),
        (
            "--g2 0.1 --g2-indistinguishable --brightness 0.5",
            {"noise": Noise(g2=0.1, g2_distinguishable=False, brightness=0.5)},
        ),
        ("--indistinguishability 0.8 --labels a,b,a", {"noise": Noise(indistinguishability=0.8, labels="aba")}),
    ],
)
def test_json_holds_the_distribution_that_the_options_ask_for(arguments, options):
    report = json.loads(run(f"{FOUR} --json --top 999 {arguments}").stdout)
    expected = reference.distribution(random_unitary(4, 1), (1, 1, 1, 0), **options)
    assert listed(report["top"]) == pytest.approx(expected, abs=1e-12)
    assert (report["photons"], report["modes"], report["state_count"]) == (3, 4, len(expected))
    assert report.keys() >= {"total", "entropy", "collision_free", "method", "nodes", "flops", "seconds"}


def test_a_feed_forward_file_of_version_1():
    splitter = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    steps = [FeedForward([0], [1, 2], {(1,): [[0, 1], [1, 0]]}), FeedForward([0, 1], [2, 3], {(1, 0): splitter})]
    report = json.loads(run(f"{FOUR} --json --top 99 --feed-forward", FEED_FORWARD).stdout)
    expected = reference.distribution(random_unitary(4, 1), (1, 1, 1, 0), feed_forward=steps)
    assert listed(report["top"]) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "upgrade loslap"),
        ("loslap-feed-forward", "other", "not a feed-forward file"),
        ('"on": [2, 3]', '"onn": [2, 3]', "step 2"),
        ('"on": [2, 3]', '"on": [1, 3]', "step 2 acts on mode 1"),
        ('"1,0"', '"one"', "step 2"),
        ('"2": null', '"01": null', "two entries"),
        ("[[0, 1], [1, 0]]", "[[0, 1], [1]]", "step 1"),
        ("]}}]}", "", "line"),
    ],
)
def test_a_bad_feed_forward_file(tmp_path, old, new, message):
    (path := tmp_path / "steps.json").write_text(FEED_FORWARD.read_text().replace(old, new))
    result = run(f"{FOUR} --feed-forward", path)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--photons 2", "MATRIX file or as --random"),
        ("--random 4", "--input 1,1,0"),
        ("--random 4 --photons 2 --input 1,1,0,0", "either"),
        ("missing.csv --photons 2", "missing.csv"),
        ("--random 0 --photons 0", "number of modes"),
        ("--random 400 --photons 12", "2^63 - 1"),
        (f"{FOUR} --postselect 0>1", "cannot read --postselect"),
        (f"{FOUR} --postselect 0=1 --postselect 0=0", "overlap"),
        (f"{FOUR} --marginal 3-1", "cannot read --marginal"),
        (f"{FOUR} --out result.txt", ".npy"),
        (f"{FOUR} --plot nowhere/top.png", "folder does not exist"),
        (f"{FOUR} --min-probability 0.1", "--out"),
        (f"{FOUR} --g2 0.9", "impossible"),
    ],
)
def test_bad_input_prints_a_message_alone_and_exits_2(arguments, message):
    result = run(arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize("more", ["", "--marginal 0,1", "--clicks", "--postselect 0=9"])
def test_a_plot_is_drawn(tmp_path, more):
    assert run(f"{FOUR} {more} --plot", tmp_path / "bars.png").exit_code == 0
    assert (tmp_path / "bars.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("modes", "label"), [("10-59", "1@20"), ("21-59", "no photon")])
def test_a_wide_marginal_is_labelled_with_its_own_modes(tmp_path, modes, label):
    np.save(tmp_path / "wire.npy", np.eye(60)[:, [20]])
    run(f"--photons 1 --marginal {modes} --plot", tmp_path / "bars.svg", tmp_path / "wire.npy")
    drawing = (tmp_path / "bars.svg").read_text()
    assert (label in drawing, "1@9 " in drawing) == (True, False)


@pytest.mark.parametrize(("option", "suffix"), [("--out", ".csv"), ("--plot", ".png")])
@pytest.mark.parametrize("name", ["folder", "x" * 300, ""])
def test_an_unwritable_output_is_refused_before_the_run(tmp_path, option, suffix, name):
    (tmp_path / f"folder{suffix}").mkdir()
    result = run(FOUR, option, name and tmp_path / f"{name}{suffix}")
    assert (result.exit_code, result.stdout) == (2, "")


def test_a_plan_that_conditions_prune_is_not_reported_as_a_loss(tmp_path):
    get_plan(3, 6).save(tmp_path / "plan.json")
    assert "saving -" not in run("--random 6 --photons 3 --postselect 0+1=1 --plan", tmp_path / "plan.json").stdout


def test_a_run_on_a_shipped_plan_imports_nothing_heavy():
    code = (
        "import sys; from loslap.cli import main; main('run --random 12 --photons 6'.split(), standalone_mode=False);"
        "heavy = {'sympy', 'networkx', 'pyscipopt', 'matplotlib', 'pyarrow', 'dask', 'perceval'};"
        "print(sorted(heavy & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("\n[]\n")
