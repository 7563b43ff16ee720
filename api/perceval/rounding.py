"""Nudges that tell a rare event from the rounding error of one that cancels.

To nudge a matrix is to change each entry by a tiny random share of itself. A real probability, however small, then
changes by about that share. One that cancelled is lifted far above its rounding error.
"""

from typing import Any

import numpy as np
import perceval as pcvl

from loslap.base.arrays import Complexes

SUSPECT = 1e-12  # A total below this share of what could pass may be only rounding error.
_FOR_AMPLITUDES = 1e-13  # Rounding leaves 1e-16 of an amplitude.
_FOR_DENSITIES = 1e-6  # Rounding leaves 1e-16 of a probability, which a nudge lifts only by its square.


def nudged_unitary(component: Any, rng: np.random.Generator) -> Complexes:
    """Returns the nudged matrix of an elementary component.

    An entry of the size of a rounding error, such as cos(π/2), becomes 0, unless a small angle accounts for it.
    """
    unitary = np.array(component.compute_unitary(), np.complex128)
    if not (isinstance(component, pcvl.BS) and abs(float(component.param("theta"))) < 1):
        unitary[(abs(unitary) > 1e-19) & (abs(unitary) < 1e-15)] = 0
    return _nudged(unitary, _FOR_AMPLITUDES, rng)


def nudged_for_densities(matrix: Complexes, rng: np.random.Generator) -> Complexes:
    """Returns the matrix with the larger nudge that density matrices need, and scaled down so that it makes no light.

    The scaling adds loss, so the nudge stays well below the weakest real loss.
    """
    losses = 1 - np.linalg.norm(matrix, axis=0) ** 2
    size = min(_FOR_DENSITIES, losses[losses > 100 * _FOR_AMPLITUDES].min(initial=1) / 100)
    matrix = _nudged(matrix, size, rng)
    return matrix / (max(1.0, float(np.linalg.norm(matrix, 2))) + size)


def _nudged(matrix: Complexes, size: float, rng: np.random.Generator) -> Complexes:
    real, imag = rng.uniform(-size, size, (2, *matrix.shape))
    return np.asarray(matrix * (1 + real + 1j * imag))
