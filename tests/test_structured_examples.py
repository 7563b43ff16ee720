"""The examples of long, narrow circuits print what theory says."""

import re

import numpy as np


def test_the_chain_of_gates_makes_a_ghz_state(printed_by):
    printed = printed_by("ghz_chain.py")
    assert printed.count(f"{(2 / 27) ** 20:.6e}") == 2
    assert re.findall(r"\|(\d+)>  .(\S+)", printed) == [("0" * 21, "0.707107"), ("1" * 21, "0.707107")]
    assert "even with a chance of 1.000000" in printed


def test_the_time_bins_show_the_correlations_of_identical_photons(printed_by, tmp_path):
    _, sampled, exact, distinguishable = np.loadtxt(printed_by("time_bin_sampler.py").splitlines()[1:-1]).T
    assert abs(sampled - exact).max() < 0.005 < 0.015 < abs(sampled - distinguishable).max()
    assert (tmp_path / "time_bins.png").read_bytes().startswith(b"\x89PNG")


def test_the_stabilisers_of_the_fusion_network(printed_by):
    _, heralds, *rows = (line.split() for line in printed_by("fusion_network.py").splitlines())
    assert heralds[-1] == "1.418413e-34"
    ideal, lossy, real = np.array([row[1:] for row in rows], float).T
    assert len(rows) == 12 and (abs(ideal) == 1).all() and (lossy == ideal).all()
    assert ((real / ideal > 0.2) & (real / ideal < 1)).all()


def test_each_error_makes_more_heralds_false(printed_by, tmp_path):
    for line in printed_by("error_budget.py").splitlines()[1:4]:
        chances = np.array(re.findall(r": (\S+)", line), float)
        assert chances[0] > 0 and (np.diff(chances) > 0).all() and chances[-1] < 1
    assert (tmp_path / "error_budget.png").read_bytes().startswith(b"\x89PNG")


def test_the_heralded_cnot_against_its_noise(printed_by, tmp_path):
    printed = " ".join(printed_by("heralded_cnot.py").split())
    assert "0.00 0.95 0.047829 0.952013" in printed
    assert f"0.00 1.00 {2 / 27 * 0.9**4:.6f} 1.000000" in printed
    assert (tmp_path / "truth_table.png").read_bytes().startswith(b"\x89PNG")
