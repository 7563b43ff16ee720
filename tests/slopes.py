"""Gradients against finite differences."""

import numpy as np


def random_complex(shape, seed):
    real, imag = np.random.default_rng(seed).normal(size=(2, *shape))
    return real + 1j * imag


def check_gradient(gradient, value, matrix, seed=0, step=1e-3):
    """Along one random direction, which a wrong entry would change."""
    direction = random_complex(matrix.shape, seed) / np.sqrt(matrix.size)
    near, far = (value(matrix + k * step * direction) - value(matrix - k * step * direction) for k in (1, 2))
    assert gradient.shape == matrix.shape
    assert np.isclose(np.vdot(gradient, direction).real, (8 * near - far) / (12 * step), rtol=1e-7, atol=1e-9)
