"""The command takes a long, narrow circuit from its matrix alone."""

import json

import numpy as np
import pytest
from circuits import brick_wall, knill_chain, shuffled
from click.testing import CliRunner

from loslap import Simulation, random_unitary
from loslap.cli import main

CHAIN = shuffled(knill_chain(20))
HERALDS = ",".join(f"{mode}={count}" for mode, count in CHAIN.heralds.items())
RUN = f"run chain.npy --input {','.join(map(str, CHAIN.input_state))} --postselect {HERALDS}"


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("chain.npy", CHAIN.matrix)


def loslap(arguments):
    return CliRunner().invoke(main, arguments.split(), catch_exceptions=False)


def test_the_heralded_state_as_json():
    report = json.loads(loslap(f"{RUN} --total --distribution --json").stdout)
    assert report["total"] == pytest.approx(CHAIN.total, rel=1e-9, abs=0)
    assert [row["probability"] / CHAIN.total for row in report["distribution"]] == pytest.approx([0.5, 0.5])
    assert "entropy" not in report and "top" not in report


def test_the_heralded_state_as_text_and_picture(tmp_path):
    printed = loslap(f"{RUN} --total --distribution --plot state.png").stdout
    assert f"Total probability: {CHAIN.total:.9g}"[:-6] in printed and printed.count("1@") == 2 * 61
    assert (tmp_path / "state.png").exists()


def test_a_summary_of_more_states_than_can_be_counted():
    report = json.loads(loslap(f"{RUN} --json").stdout)
    assert report["method"] == "sweep" and report["total"] == pytest.approx(CHAIN.total, rel=1e-9, abs=0)


def test_a_dry_run_names_the_width():
    width = json.loads(loslap(f"{RUN} --total --dry-run --json").stdout)["width"]
    assert width <= 7 and f"chosen, {width} modes wide" in loslap(f"{RUN} --total --dry-run").stdout
    np.save("mesh.npy", brick_wall(30, 26).matrix)
    wide = f"run mesh.npy --input {','.join('10' * 30)} --marginal 0 --no-summary --dry-run"
    assert "open photons" in loslap(wide).stdout
    assert json.loads(loslap("run --random 6 --photons 3 --dry-run --json").stdout)["width"] is None


def test_a_total_of_zero():
    assert "No state occurs" in loslap(f"{RUN},{CHAIN.qubits[0][0]}=2 --distribution").stdout
    assert json.loads(loslap(f"{RUN},{CHAIN.qubits[0][0]}=2 --total --json").stdout)["total"] == 0


def test_a_total_alone_is_not_drawn():
    assert "nothing to draw" in loslap(f"{RUN} --total --plot total.png").stderr


def test_samples_of_some_modes(tmp_path):
    loslap("sample --random 80 --seed 1 --photons 40 --modes 7,2-3 --shots 20 --sample-seed 4 --out some.csv")
    header, *rows = (tmp_path / "some.csv").read_text().splitlines()
    assert header == "mode_7,mode_2,mode_3"
    assert (
        np.loadtxt(rows, delimiter=",") == Simulation(random_unitary(80, 1), 40).sample(20, 4, modes=[7, 2, 3])
    ).all()
    assert "mode" in loslap("sample --random 4 --photons 2 --modes 4 --shots 1").stderr
