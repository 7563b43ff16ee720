"""These functions turn arrays into one checked matrix, and measure how far it is from that of a circuit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from loslap.base.arrays import Complexes
from loslap.base.errors import LoslapError
from loslap.base.machine import MAX_MODES

Matrix = Complexes
ROUNDING = 0.05  # Typing a circuit with few digits can cause this much gain.


def check_shape(shape: Sequence[int], where: str) -> None:
    """Refuse what cannot be a matrix or a single column, before it is loaded."""
    if len(shape) > 2:
        raise LoslapError(f"{where} has shape {tuple(shape)}: save one matrix, with two dimensions")
    if not shape:
        raise LoslapError(f"{where} is a single value: save a matrix, with one row per mode")
    if min(shape) <= 0:
        raise LoslapError(f"{where} holds no numbers: save a matrix, with one row per mode")
    if max(shape) > MAX_MODES:
        raise LoslapError(f"{where} has more than {MAX_MODES:,} rows or columns, the limit on modes")


def matrix_from_array(array: Any, where: str) -> Matrix:
    """Returns a NumPy array, or a sparse one of SciPy, as a finite complex matrix. A vector becomes a column."""
    check_shape(array.shape, where)
    if not isinstance(array, np.ndarray):
        if hasattr(array, "check_format"):
            array.check_format(full_check=True)  # Making it dense trusts its indices.
        array = array.toarray()
    with np.errstate(all="ignore"):
        matrix = np.array(array.reshape(len(array), -1), dtype=np.complex128, order="C")
    if not (finite := np.isfinite(matrix)).all():
        row, column = np.argwhere(~finite)[0] + 1
        raise LoslapError(f"{where}, row {row}, column {column}: the entry is not finite. Replace it with a number")
    return matrix


def combine_parts(first: Matrix, second: Matrix, where: str, phase_name: str | None = None) -> Matrix:
    """Returns the matrix with these real and imaginary parts.

    If `phase_name` is given, they are an amplitude and a phase, which is in degrees if that name says so.
    """
    if first.shape != second.shape:
        raise LoslapError(f"{where} has parts of shapes {first.shape} and {second.shape}: give them the same shape")
    if first.imag.any() or second.imag.any():
        raise LoslapError(f"{where} holds complex numbers already, where two real parts are expected")
    if phase_name is None:
        return first + 1j * second
    if "deg" in phase_name.lower():
        return first * np.exp(1j * np.radians(second.real))
    if abs(second).max() > 2.01 * np.pi and "rad" not in phase_name.lower():
        raise LoslapError(f"{where} has phases beyond 2π, maybe in degrees: name them phase_deg or phase_rad")
    return first * np.exp(1j * second)


def is_isometry(matrix: Matrix, tolerance: float = 0.01) -> bool:
    """Returns whether the columns are orthonormal, to the digits that people type. Their norms are tested first."""
    with np.errstate(all="ignore"):
        has_unit_columns = (abs(np.linalg.norm(matrix, axis=0) - 1) < tolerance).all()
    return bool(has_unit_columns and abs(matrix.T.conj() @ matrix - np.eye(matrix.shape[1])).max() <= tolerance)


def gain(matrix: Matrix) -> float:
    """Returns the largest sum of |entry|^2 in a row or column, less 1. No circuit has a positive gain."""
    with np.errstate(over="ignore"):
        squares = np.abs(matrix) ** 2
        return float(max(squares.sum(axis=0).max(), squares.sum(axis=1).max()) - 1)
