"""The examples of lossy chips, overlaps and superpositions."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
import real_light
from click.testing import CliRunner

from loslap import Noise, read_matrix
from loslap.cli import main

EXAMPLES = Path(__file__).parents[1] / "examples"


def printed_by(name, capsys):
    names = runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return names, " ".join(capsys.readouterr().out.split())


def test_the_lossy_chip_from_a_script_and_from_the_command(capsys, tmp_path):
    names, printed = printed_by("lossy_chip.py", capsys)
    overlaps = np.sqrt(read_matrix(EXAMPLES / "visibilities.csv").real)
    noise = Noise(overlaps=overlaps, g2=0.01, efficiency=names["EFFICIENCY"])
    dark = real_light.distribution(read_matrix(EXAMPLES / "chip.csv"), (1, 1, 1), noise, lossy=True, max_photons=0)
    assert f"distinguishable 0 {dark[(0,) * 6]:.6f}" in printed

    np.savetxt(tmp_path / "overlaps.txt", overlaps)
    options = ["--lossy", "--photons=3", "--g2=0.01,0.01,0.01", "--efficiency", ",".join(map(str, names["EFFICIENCY"]))]
    options += ["--overlaps", str(tmp_path / "overlaps.txt"), "--clicks", "--json"]
    result = CliRunner().invoke(main, ["run", str(EXAMPLES / "chip.csv"), *options])
    assert "mean visibility of 0.9133" in result.stderr
    found = {tuple(row["state"]): row["probability"] for row in json.loads(result.stdout)["clicks"]}
    assert found == pytest.approx(names["clicks"](overlaps**2), abs=1e-12)


def test_the_dip_against_delay(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, printed = printed_by("dip_against_delay.py", capsys)
    assert "perfect sources: 0.000000" in printed
    assert names["coincidences"](2, indistinguishability=0.9) == pytest.approx((1 - 0.9 * np.exp(-1)) / 2, abs=1e-12)
    assert (tmp_path / "dip.png").read_bytes().startswith(b"\x89PNG")


def test_fusion_succeeds_half_the_time_and_leaves_a_bell_pair(capsys):
    printed = printed_by("fusion.py", capsys)[1]
    assert "1.0 1.0 0.500000 1.000000 1.000000 1.000000" in printed
    assert f"0.9 1.0 {0.5 * 0.9**4:.6f} 1.000000 1.000000 1.000000" in printed
    assert "1.0 0.9 0.500000 0.905000 1.000000 0.810000" in printed
