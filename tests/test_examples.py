"""The examples run as their comments say, and their physics is right."""

import json
import runpy
import shlex
from math import sqrt
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import reference
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from loslap import Noise, Simulation
from loslap.cli.run import command
from loslap.files.readers import read_matrix

EXAMPLES = Path(__file__).parents[1] / "examples"

chances = st.floats(0.05, 1)


def script(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / name)))


hong_ou_mandel, gate, teleportation = map(script, ["hong_ou_mandel.py", "heralded_gate.py", "teleportation.py"])


def two_photon_chance(g2):
    """The root of g2 = 2 p / (1 + p)^2."""
    return (1 - g2 - sqrt(1 - 2 * g2)) / g2 if g2 else 0


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("beam-splitter.txt", {"20": 1 / 2, "02": 1 / 2}),
        ("fourier.txt", {"111": 1 / 3, "300": 2 / 9, "030": 2 / 9, "003": 2 / 9}),
        ("cnot.txt", {"010100": 1 / 9}),
        ("teleportation.txt", dict.fromkeys(["110010", "100110", "011010", "001110"], 1 / 16)),
    ],
)
def test_the_command_in_each_matrix_file(name, expected, monkeypatch):
    monkeypatch.chdir(EXAMPLES.parent)
    (line,) = (line for line in (EXAMPLES / name).read_text().splitlines() if "loslap run" in line)
    result = CliRunner().invoke(command, [*shlex.split(line.partition("loslap run")[2]), "--json"])
    assert result.exit_code == 0, result.output
    top = json.loads(result.stdout)["top"]
    found = {"".join(map(str, row["state"])): row["probability"] for row in top if row["probability"] > 1e-20}
    assert found == pytest.approx(expected, abs=1e-14)


def test_the_cnot_file_is_a_cnot_with_its_phases():
    matrix, qubits = read_matrix(EXAMPLES / "cnot.txt"), {(0, 1): 1, (2, 3): 1}
    inputs = [[1 - control, control, 1 - target, target, 0, 0] for control in (0, 1) for target in (0, 1)]
    amplitudes = [Simulation(matrix, state, postselect=qubits).amplitudes() for state in inputs]
    assert abs(3 * np.array(amplitudes) - np.eye(4)[[0, 1, 3, 2]]).max() < 1e-14


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("hong_ou_mandel.py", "0.6 0.200000"),
        ("heralded_gate.py", "ideal 0.062500 1.000000 1.000000"),
        ("teleportation.py", "transmittance 0.8 0.128000 1.000000 0.666667"),
    ],
)
def test_each_script_prints_its_table(name, row, capsys):
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    assert row in " ".join(capsys.readouterr().out.split())


@given(st.floats(0, 1), st.sampled_from([0, 0.05, 0.3]))
def test_the_dip(visibility, g2):
    """There is no coincidence if the first two photons leave together, and any second ones follow them."""
    together = (1 + visibility) / 2 * (1 - two_photon_chance(g2) / 2) ** 2
    noise = Noise(indistinguishability=visibility, g2=g2)
    assert hong_ou_mandel.coincidences(noise) == pytest.approx(1 - together, abs=1e-12)


@pytest.mark.parametrize(("transmittance", "g2"), [(1, 0), (0.9, 0), (0.4, 0), (1, 0.01)])
def test_the_gate_is_perfect_whenever_exactly_its_four_photons_arrive(transmittance, g2):
    success, fidelity, postselected = gate.performance(Noise(transmittance=transmittance, g2=g2))
    assert success * fidelity == pytest.approx((transmittance * (1 - two_photon_chance(g2))) ** 4 / 16, abs=1e-12)
    assert postselected == pytest.approx(1, abs=1e-12)
    assert (fidelity > 1 - 1e-12) == (transmittance == 1 and g2 == 0)


def test_the_gate_under_noise_is_heralded_as_often_as_the_reference_says():
    noise = Noise(transmittance=0.9, indistinguishability=0.9)
    heralded = reference.distribution(gate.circuit(np.eye(2)), gate.INPUT, noise, postselect=gate.HERALDS)
    assert gate.performance(noise).success == pytest.approx(sum(heralded.values()), abs=1e-12)


def test_distinguishable_photons_make_no_bell_pair():
    """No separable state has a fidelity above 1/2."""
    fidelities = [gate.performance(Noise(indistinguishability=v)).postselected_fidelity for v in (0, 0.5, 0.9, 1)]
    assert fidelities == sorted(fidelities)
    assert fidelities[0] <= 0.5 + 1e-12


@settings(max_examples=20)
@given(st.floats(0, np.pi), st.floats(0, 2 * np.pi), chances, chances)
def test_teleportation(polar, azimuth, transmittance, visibility):
    """The x part of the Bloch vector always arrives. The rest needs the correction, and three photons alike."""
    qubit = np.cos(polar / 2), np.exp(1j * azimuth) * np.sin(polar / 2)
    noise = Noise(transmittance=transmittance, indistinguishability=visibility)
    exposed = 1 - (np.sin(polar) * np.cos(azimuth)) ** 2
    for corrected, coherence in ((True, visibility**1.5), (False, 0)):
        expected = transmittance**3 / 4, 1 - exposed * (1 - coherence) / 2
        choi = teleportation.teleporter(noise, corrected).choi.reshape(2, 2, 2, 2)
        rho = np.einsum("i,iajb,j->ab", qubit, choi, np.conj(qubit))
        found = rho.trace(), np.conj(qubit) @ rho @ qubit / rho.trace()
        assert found == pytest.approx(expected, abs=1e-12)


def test_the_teleportation_file_holds_the_circuit_of_the_script():
    assert abs(read_matrix(EXAMPLES / "teleportation.txt") - teleportation.circuit()).max() < 1e-15
