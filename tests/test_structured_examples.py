"""The examples of long, narrow circuits print what theory says."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def printed_by(capsys, tmp_path, monkeypatch):
    def run(name):
        monkeypatch.chdir(tmp_path)
        runpy.run_path(str(Path(__file__).parents[1] / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_the_chain_of_gates_makes_a_ghz_state(printed_by):
    printed = printed_by("ghz_chain.py")
    assert printed.count(f"{(2 / 27) ** 20:.6e}") == 2
    assert re.findall(r"\|(\d+)>  .(\S+)", printed) == [("0" * 21, "0.707107"), ("1" * 21, "0.707107")]
    assert "even with a chance of 1.000000" in printed


def test_the_time_bins_show_the_correlations_of_identical_photons(printed_by, tmp_path):
    _, sampled, exact, distinguishable = np.loadtxt(printed_by("time_bin_sampler.py").splitlines()[1:-1]).T
    assert abs(sampled - exact).max() < 0.005 < 0.015 < abs(sampled - distinguishable).max()
    assert (tmp_path / "time_bins.png").read_bytes().startswith(b"\x89PNG")
