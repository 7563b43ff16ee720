"""How the command reads a circuit that is saved as real numbers."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from loslap import random_unitary
from loslap.cli import main

pytestmark = pytest.mark.filterwarnings("always::loslap.LoslapWarning")

UNITARY = random_unitary(3, 5)
CHIP = 0.8 * random_unitary(5, 6)[:, :3]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in {
        "chip_re": CHIP.real.T,
        "chip_im": CHIP.imag.T,
        "pairs": UNITARY.view(float),
        "lossy-pairs": 0.8 * UNITARY.view(float),
        "tall": np.vstack([UNITARY.real, UNITARY.imag]),
        "either": np.array([[1, 0, 0, 0], [0, 0, 0, 1]]),
    }.items():
        np.savetxt(name, table)
    return lambda line: CliRunner().invoke(main, ["run", *line.split(), "--marginal", "0", "--json"])


def chance_in_mode_0(result):
    assert result.exit_code == 0, result.output
    return next(row["probability"] for row in json.loads(result.stdout)["marginal"] if row["state"] == [1])


def test_a_lossy_pair_with_inputs_as_rows(run):
    result = run("chip_re --imag chip_im --transpose --lossy --input 0,1,0")
    assert chance_in_mode_0(result) == pytest.approx(abs(CHIP[0, 1]) ** 2)
    assert "warning" not in result.stderr


@pytest.mark.parametrize("line", ["pairs", "pairs --lossy", "pairs --allow-nonunitary", "tall --layout stacked"])
def test_the_one_unitary_pairing_replaces_a_refused_reading(run, line):
    result = run(f"{line} --input 0,1,0")
    assert chance_in_mode_0(result) == pytest.approx(abs(UNITARY[0, 1]) ** 2)
    assert ("Reading pairs with --layout interleaved" in result.stderr) == line.startswith("pairs")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("tall", "--layout stacked"),
        ("pairs --lossy", "--layout interleaved"),
        ("pairs --transpose", "--layout interleaved"),
        ("chip_re --lossy", "--imag"),
    ],
)
def test_a_plain_reading_that_passes_is_doubted(run, line, advice):
    result = run(f"{line} --photons 1")
    assert result.exit_code == 0
    assert advice in result.stderr
    assert advice not in run(f"{line} --photons 1 --layout plain").stderr


@pytest.mark.parametrize(
    ("line", "advice"),
    [("chip_re", "--imag"), ("lossy-pairs", "--layout"), ("either", "or layout"), ("--random 3 --imag tall", "leave")],
)
def test_a_refusal_suggests_nothing_that_gives_a_wrong_answer(run, line, advice):
    result = run(f"{line} --photons 1")
    assert result.exit_code == 2
    assert advice in result.stderr
    assert "transpos" not in result.stderr
    assert "--lossy" not in result.stderr
