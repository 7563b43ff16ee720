import csv
import json
from pathlib import Path

import pytest
from click.testing import CliRunner

import loslap
from loslap.cli import main
from loslap.plans.shipped import paper_plan


def numbers(text):
    rows = csv.DictReader(text.splitlines())
    return [{key: value if key == "status" else int(value) for key, value in row.items()} for row in rows]


def table(options=""):
    return CliRunner().invoke(main, ["table", *options.split()], catch_exceptions=False).stdout


DATA = Path(__file__).parents[2] / "data"
PUBLISHED = numbers((DATA / "plan-published-table.csv").read_text())
BEST_KNOWN = numbers((DATA / "plan-best-known-costs.csv").read_text())


def test_the_table_is_the_published_one_but_cheaper_at_14_photons():
    rows = json.loads(table("--format json"))
    assert rows == numbers(table("--format csv"))
    assert rows[:36] == PUBLISHED[:36]
    for ours, theirs in zip(rows[36:], PUBLISHED[36:], strict=True):
        assert ours["flops_plan"] < theirs["flops_plan"]
        assert all(ours[key] == theirs[key] for key in theirs if not key.endswith("_plan"))
    assert all(paper_plan(photons).optimal for photons in range(1, 15))


def test_solving_afresh_gives_the_same_table():
    assert json.loads(table("--solve --max-photons 8 --format json")) == PUBLISHED[:21]


def test_our_plans_beat_the_published_ones():
    for ours, theirs in zip(json.loads(table("--best --format json")), PUBLISHED, strict=True):
        photons, modes = ours["photons"], ours["modes"]
        limit = {photons: 0.75, 2 * photons: 0.6}.get(modes, 1) if photons >= 10 else 1
        assert ours["flops_best"] <= limit * theirs["flops_plan"]


@pytest.mark.parametrize("row", [row for row in BEST_KNOWN if row["photons"] <= 20], ids=str)
def test_our_plans_match_the_best_known(row):
    flops = loslap.get_plan(row["photons"], row["modes"]).cost(row["modes"]).flops
    assert flops <= row["flops"] * (1 if row["blocks"] == 1 else 1.03)


def test_the_text_fits_a_terminal():
    lines = table("--best").splitlines()
    assert max(map(len, lines)) <= 80
    assert ["13", "13", "15058389450", "2168746606", "86%"] in [line.split()[:5] for line in lines]


def test_markdown_and_latex():
    cells = ["6", "6", "30", "27", "10%", "924", "774", "16%", "43836", "29436", "33%"]
    assert f"| {' | '.join(cells)} |" in table("--format markdown").splitlines()
    assert " & ".join(cells).replace("%", r"\%") + r" \\" in table("--format latex").splitlines()
