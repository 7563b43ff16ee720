"""The formats that hold a whole distribution, in the order of states."""

import errno
import os
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import reference
from click.testing import CliRunner

from loslap import LoslapError, Noise, Simulation, random_unitary
from loslap.cli import main

MATRIX, SOURCE = random_unitary(5, 1), (2, 0, 1, 0, 0)


def read(path):
    """States, probabilities, and amplitudes or None."""
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return arrays["states"], arrays["probabilities"], arrays.get("amplitudes")
    table = pd.read_csv(path)
    amplitudes = (table.amplitude_real + 1j * table.amplitude_imag).to_numpy() if "amplitude_real" in table else None
    return table.filter(like="mode_").to_numpy(), table.probability.to_numpy(), amplitudes


@pytest.mark.parametrize("name", ["out.npz", "out.csv"])
@pytest.mark.parametrize("least", [0, 0.01])
@pytest.mark.parametrize("options", [{}, {"postselect": {(0, 1): 1}}, {"noise": Noise(transmittance=0.8)}])
def test_a_file_holds_the_reference_distribution(tmp_path, name, least, options):
    expected = reference.distribution(MATRIX, SOURCE, **options)
    kept = {state: probability for state, probability in expected.items() if probability >= least}
    written = Simulation(MATRIX, SOURCE, **options).write(tmp_path / name, least)
    states, probabilities, amplitudes = read(tmp_path / name)
    assert list(map(tuple, states.tolist())) == list(kept)
    assert probabilities == pytest.approx(list(kept.values()), abs=1e-14)
    if "noise" in options:
        assert amplitudes is None
    else:
        assert amplitudes == pytest.approx([reference.amplitude(MATRIX, SOURCE, state) for state in kept], abs=1e-14)
    assert (written.state_count, written.dropped_count) == (len(kept), len(expected) - len(kept))
    assert written.dropped_mass == pytest.approx(sum(expected.values()) - sum(kept.values()))


@pytest.mark.parametrize("is_kept", [False, True])
def test_the_command_writes_the_probabilities(tmp_path, is_kept):
    command = ["run", "--random", "5", "--seed", "1", "--input", "2,0,1,0,0", "--out", str(tmp_path / "out.npy")]
    result = CliRunner().invoke(main, command + ["--checkpoint", str(tmp_path / "kept")] * is_kept)
    assert "Wrote 35 states" in result.stdout
    assert np.load(tmp_path / "out.npy") == pytest.approx(list(reference.distribution(MATRIX, SOURCE).values()))


@pytest.mark.parametrize(
    ("name", "least", "message"),
    [
        ("out.txt", 0, "end its name in"),
        ("out.npy", 0.1, "a format that holds the states"),
        ("nowhere/out.csv", 0, "does not exist"),
        ("out.csv", float("nan"), "from 0 to 1"),
        ("out.csv", "0.1", "from 0 to 1"),
        ("a\0.csv", 0, "must be a path"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, name, least, message):
    with pytest.raises(LoslapError, match=message):
        Simulation(MATRIX, SOURCE).write(tmp_path / name, least)
    assert not list(tmp_path.iterdir())


def test_a_full_disk_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with mock.patch("shutil.disk_usage", return_value=mock.Mock(free=100)), pytest.raises(LoslapError, match="100 B"):
        Simulation(MATRIX, SOURCE).write(path)
    full = OSError(errno.ENOSPC, "No space left on device")
    with mock.patch.object(os, "fsync", side_effect=full), pytest.raises(LoslapError, match="No space left"):
        Simulation(MATRIX, SOURCE).write(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
