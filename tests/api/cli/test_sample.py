"""`loslap sample`"""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from loslap import Noise, Simulation, random_unitary
from loslap.cli import main

CIRCUIT = "--random 5 --seed 1 --photons 3 --transmittance 0.8 --postselect 4=0"
SIMULATION = Simulation(random_unitary(5, 1), 3, noise=Noise(transmittance=0.8), postselect={4: 0})


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def loslap(arguments):
    return CliRunner().invoke(main, arguments.split(), catch_exceptions=False)


def test_the_rows_are_those_of_the_library():
    printed = loslap(f"sample {CIRCUIT} --shots 40 --sample-seed 7").stdout
    assert (np.loadtxt(printed.splitlines(), delimiter=",") == SIMULATION.sample(40, seed=7)).all()


@pytest.mark.parametrize("name", ["events.csv", "events.txt", "events.npy"])
@pytest.mark.parametrize(("clicks", "option"), [("", "states"), ("--clicks", "click-patterns")])
def test_run_scores_what_sample_wrote(name, clicks, option):
    assert loslap(f"sample {CIRCUIT} --shots 40 --sample-seed 7 {clicks} --out {name}").exit_code == 0
    report = json.loads(loslap(f"run {CIRCUIT} --no-summary --json --{option} {name}").stdout)
    samples = SIMULATION.sample(40, seed=7)
    assert [row["state"] for row in report[option.replace("-", "_")]] == samples.clip(0, 1 if clicks else 3).tolist()
    assert report["mean_log2_probability"] < 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--shots -1", "shots"),
        ("--shots 1.5", "shots"),
        ("--shots 1e12", "fewer shots"),
        ("--shots 1 --out events.npz", ".csv, .txt or .npy"),
        ("--shots 1 --out nowhere/events.csv", "folder does not exist"),
        ("--shots 1 --checkpoint work", "--sample-seed"),
        ("--shots 1 --postselect 0=4", "conditions"),
    ],
)
def test_bad_input_prints_a_message_alone(arguments, message, tmp_path):
    result = loslap(f"sample {CIRCUIT} {arguments}")
    assert (result.exit_code, result.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert message in result.stderr
