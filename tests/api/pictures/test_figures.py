import csv

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

from loslap import FeedForward, Simulation, get_plan, random_unitary
from loslap.cli import main
from loslap.pictures import figures
from loslap.pictures.comparisons import DAY_FLOPS, MEMORY, feed_forward, reach
from loslap.planner import models


def test_each_picture_is_saved_with_its_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "_PHOTONS", range(2, 13))  # The large plans take seconds to cost.
    monkeypatch.setattr(figures, "_MODES", range(28, 31))
    monkeypatch.setattr(figures, "_MEASURED", range(15))
    folder = tmp_path / "new" / "figures"
    assert CliRunner().invoke(main, ["figures", "--out", str(folder)]).exit_code == 0
    tables = {path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in folder.glob("*.csv")}
    assert len(tables) == 4
    assert all(imread(folder / f"{name}.png").std() > 0.05 for name in tables)
    assert tables["most-modes-slos"][0]["slos"] == "32766"  # The last m with m (m + 3) / 2 <= 2^29.
    assert tables["most-modes-mask-permanent"][8]["permanent"] == str(reach(10)["permanent"])
    assert tables["feed-forward"][0]["masked_modes"] == "0"
    assert tables["feed-forward-8gb"][0]["masked_modes"] == str(models.smallest_mask(15, 28, MEMORY))


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "taken").write_text("mine")
    result = CliRunner().invoke(main, ["figures", "--out", str(tmp_path / "taken")])
    assert result.exit_code == 2 and "cannot make the folder" in result.stderr
    assert (tmp_path / "taken").read_text() == "mine"


@pytest.mark.parametrize("photons", [5, 10])
def test_one_more_mode_would_take_more_than_a_day(photons):
    costs = {
        "plan": lambda modes: get_plan(photons, modes).cost(modes).flops,
        "dfs": lambda modes: models.dfs_flops(photons, modes),
        "permanent": lambda modes: models.permanent_flops(photons, modes),
        "slos_mask": lambda modes: models.mask_flops(photons, modes, models.smallest_mask(photons, modes, MEMORY)),
    }
    row = reach(photons)
    for name, flops in costs.items():
        assert flops(row[name]) <= DAY_FLOPS < flops(row[name] + 1)


def test_the_walk_runs_out_of_memory_after_29_photons():
    assert reach(29)["dfs"] > reach(30)["dfs"] == 0


@pytest.mark.parametrize("measured", [1, 3, 6])
def test_feed_forward_flops_are_those_of_a_run_but_for_dead_ends(measured):
    step = FeedForward(range(measured), 9, lambda counts: [[np.exp(1j * np.polyval(counts, 0.7))]])  # All differ.
    row = feed_forward(8, 10, measured, None)

    def flops(method):
        return Simulation(random_unitary(10, 0), 8, feed_forward=[step], method=method).summary().flops

    assert flops("dfs") == row["dfs_flops"]
    assert 0.8 * row["plan_flops"] < flops("plan") <= row["plan_flops"] < row["dfs_flops"]
