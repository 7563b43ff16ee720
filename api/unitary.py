"""This module makes random interferometers, from the QR decomposition of a matrix of complex Gaussian numbers."""

import numpy as np
from numpy.typing import NDArray

from loslap.base.errors import whole_number
from loslap.base.machine import MAX_MODES


def random_unitary(modes: int, seed: int | np.random.Generator | None = None) -> NDArray[np.complex128]:
    """Return a Haar-distributed unitary matrix on so many modes. The same seed gives the same matrix."""
    modes = whole_number(modes, "the number of modes", 1, MAX_MODES)
    if seed is not None and not isinstance(seed, np.random.Generator):
        seed = whole_number(seed, "the seed")
    real, imag = np.random.default_rng(seed).standard_normal((2, modes, modes))
    unitary, triangle = np.linalg.qr(real + 1j * imag)
    diagonal = np.diagonal(triangle)  # QR fixes these phases by convention, which would bias the result.
    return np.asarray(unitary * (diagonal / abs(diagonal)), np.complex128)
