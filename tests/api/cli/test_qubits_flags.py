"""`loslap run --qubits`, and the pictures of qubits."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from loslap import LoslapError, Noise, Simulation, plot_density_matrix, random_unitary
from loslap.cli import main

SIMULATION = Simulation(random_unitary(10, 1), 5, noise=Noise(indistinguishability=0.9))
PAIRS = [(0, 1), (3, 2)]


def run(*words):
    experiment = ["run", "--random", "10", "--seed", "1", "--photons", "5", "--indistinguishability", "0.9"]
    return CliRunner().invoke(main, [*experiment, *map(str, words)])


def test_json_has_what_the_library_gives(tmp_path):
    (tmp_path / "target.txt").write_text("1\n0\n0\n1j\n")
    found = json.loads(
        run("--qubits", "0,1/3,2", "--target", tmp_path / "target.txt", "--pauli", "xy,ZZ", "--json").stdout
    )
    rho = np.array(found["density_matrix"]["real"]) + 1j * np.array(found["density_matrix"]["imag"])
    assert rho == pytest.approx(SIMULATION.density_matrix(PAIRS), abs=1e-14)
    assert found["fidelity"] == pytest.approx(SIMULATION.fidelity(PAIRS, [1, 0, 0, 1j]), abs=1e-14)
    assert found["pauli"] == pytest.approx({each: SIMULATION.pauli(PAIRS, each) for each in ("XY", "ZZ")}, abs=1e-14)
    assert "entropy" not in found


def test_pauli_strings_of_many_qubits_come_without_the_density_matrix():
    found = json.loads(run("--qubits", "0,1/2,3/4,5/6,7/8,9", "--pauli", "XXXXX", "--json").stdout)
    assert "density_matrix" not in found and "pauli" in found


def test_the_text_the_picture_and_a_dry_run(tmp_path):
    printed = run("--qubits", "0,1/3,2", "--pauli", "ZZ", "--plot", tmp_path / "rho.png").stdout
    rho = SIMULATION.density_matrix(PAIRS)
    assert f"|01><10|  {(rho[1, 2] / rho.trace()).real: .12f}" in printed
    assert f"ZZ  {SIMULATION.pauli(PAIRS, 'ZZ'): .12f}" in printed
    assert (tmp_path / "rho.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(run("--qubits", "0,1", "--dry-run", "--json").stdout)["width"] == 5


@pytest.mark.parametrize(
    ("words", "message"),
    [("--pauli XX", "--qubits 0,1/2,3"), ("--qubits 0,1/1,2", "mode 1"), ("--qubits a", "cannot read")],
)
def test_bad_flags(words, message):
    result = run(*words.split())
    assert result.exit_code and message in result.output


def test_pictures_are_labelled_with_kets():
    real, _ = plot_density_matrix(np.eye(6), levels=[2, 3]).axes
    assert [label.get_text() for label in real.get_xticklabels()] == ["|00⟩", "|01⟩", "|02⟩", "|10⟩", "|11⟩", "|12⟩"]
    assert plot_density_matrix(np.eye(64)).axes[0].get_yticklabels()[-1].get_text() == "|111111⟩"
    (axes,) = Simulation(np.eye(2), 1).gate([(0, 1)]).plot().axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Input", "Output")
    with pytest.raises(LoslapError, match="make 4 states"):
        plot_density_matrix(np.eye(6), levels=[2, 2])
