import json
from math import comb

import pytest
import sympy
from click.testing import CliRunner
from matplotlib.image import imread

import loslap
from loslap.cli import main
from loslap.pictures.plans import merged_graph
from loslap.plans import shipped


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("LOSLAP_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def test_a_solved_plan_is_saved_and_shown():
    assert "proven optimal" in run("plan 7 --out seven.json").stdout
    assert "141,428 of 277,550" in run("show seven.json").stdout
    shown = json.loads(run("show seven.json --modes 14 --json").stdout)
    assert (shown["flops"], shown["flops_full"], shown["nodes"]) == (3627792, 5956664, 99445)
    assert (shown["solved_modes"], shown["lower_bound"], shown["gap"]) == (7, 141428, 0)
    assert shown["floor"] == shown["levels"][-1]["flops"] == 14 * comb(20, 7)
    for key in ("classes", "nodes", "flops"):
        assert sum(level[key] for level in shown["levels"]) == shown[key]
    assert sympy.parse_expr(shown["polynomial"]).subs("m", 70) == 49597362080


def test_a_better_plan_is_kept_and_used_unasked():
    assert run("plan 3-4 --modes 2n").stdout.count("Not kept") == 2
    before = {photons: loslap.get_plan(photons, 6).cost(6).flops for photons in (21, 22)}
    assert run("plan 21-22 --modes 6 --blocks 2 --time-limit 0").stdout.count("Kept") == 2
    for photons, flops in before.items():
        assert loslap.get_plan(photons, 6).cost(6).flops < flops


@pytest.mark.parametrize("options", ["--photons 0", "--photons 6 --modes 9", "--photons 12"])
def test_pictures(options):
    assert run(f"show {options} --picture plan.png").exit_code == 0
    assert imread("plan.png").std() > 0


def test_the_drawn_lattice_marks_the_skipped_classes():
    plan = shipped.paper_plan(5)
    kept = dict(merged_graph(plan, plan.shape).nodes(data="kept"))
    assert len(kept) == 19
    assert {name: share for name, share in kept.items() if share != 1} == {(2, 1): 0, (2, 2): 0}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plan eight", "a number or a rising range"),
        ("plan 9-4", "a number or a rising range"),
        ("plan 4 --modes many", "--modes"),
        ("plan 4-5 --out plan.json", "one plan"),
        ("plan 14 --out missing/plan.json", "folder"),
        ("plan 4-30 --blocks 3", "2 blocks would fit"),
        ("plan 4 --time-limit -1", "time limit"),
        ("show", "either a plan file or --photons"),
        ("show missing.json", "cannot read"),
        ("show --photons 300", "photons"),
        ("show --photons 4 --picture plan.txt", ".png"),
        ("table --max-photons 15", "from 2 to 14"),
    ],
)
def test_bad_input(line, message):
    result = run(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_show_says_so_before_it_makes_a_plan(monkeypatch):
    assert "No plan" not in run("show --photons 8").stderr
    monkeypatch.setattr("loslap.plans.choose._LONGEST_PLANNING", 0)
    assert "No plan of this size is at hand" in run("show --photons 30").stderr
    assert "No plan" not in run("show --photons 30").stderr
