"""The examples of gradients and batches."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import reference

EXAMPLES = Path(__file__).parents[1] / "examples"


def table_of(name, capsys):
    names = runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return names, np.loadtxt(capsys.readouterr().out.splitlines(), skiprows=1)


def test_the_search_finds_the_nonlinear_sign_gate(capsys):
    names, table = table_of("gate_search.py", capsys)
    assert table[:, 1].max() == pytest.approx(0.25, abs=1e-6)
    assert table[:, 2].max() < 1e-12

    gate = names["expm"](names["generator"](names["search"](int(table[:, 1].argmax()))))
    none, one, two = (reference.amplitude(gate, (count, 1, 0), (count, 1, 0)) for count in range(3))
    assert [abs(none), one, two] == pytest.approx([0.5, none, -none], abs=1e-6)


def test_phase_noise_washes_out_the_fringe_of_two_photons(capsys):
    """The coincidences go as the squared cosine of the difference of the two phases."""
    _, spreads, apart, together = table_of("phase_noise.py", capsys)[1][:4].T
    assert apart == pytest.approx((1 + np.exp(-4 * spreads**2)) / 2, abs=0.008)
    assert apart + together == pytest.approx(1, abs=0.002)
