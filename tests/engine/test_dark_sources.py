"""A source that never delivers, or never a photon that interferes, still has its column of the matrix."""

import numpy as np
import pytest
import real_light
from interruptions import forcing

from loslap import Noise, Prepared, Simulation, random_unitary

MATRIX = random_unitary(4, 0)


@pytest.mark.parametrize("way", ["plan", "dfs", "permanents", "single paths"])
@pytest.mark.parametrize("name", ["transmittance", "brightness", "indistinguishability"])
@pytest.mark.parametrize("dark", range(4))
def test_any_one_source_can_be_dark(way, name, dark):
    noise = Noise(**{name: np.roll([0, 0.5, 1, 0.8], dark)})
    expected = real_light.distribution(MATRIX, (1, 1, 1, 1), noise)
    with forcing(way):
        found = Simulation(MATRIX, 4, noise=noise).probabilities(list(expected) if way not in ("plan", "dfs") else None)
    assert found == pytest.approx(list(expected.values()), abs=1e-13)


def test_a_dark_source_has_the_gradient_of_none():
    def first(states):
        return states[:, 0] ** 2

    noise, plain = Noise(brightness=[1, 0, 1]), Simulation(MATRIX, [1, 0, 1, 0])
    value, gradient = Simulation(MATRIX, 3, noise=noise).gradient(first)
    assert value == pytest.approx(plain.expectation(first))
    assert gradient == pytest.approx(plain.gradient(first)[1])
    assert Prepared(4, 3, noise=noise).gradient(MATRIX, first(plain.states())) == pytest.approx(gradient)
