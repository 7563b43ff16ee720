"""This module checks a circuit's matrix, and the Gram matrix of the photons' internal states."""

from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Complexes
from loslap.base.errors import LoslapError, warn
from loslap.base.machine import MAX_MODES

from .values import is_from_perceval, refuse_gradient

_EXACT = 1e-13
_SILENT_DISTANCE = 1e-8
_ROUNDED_DISTANCE = 1e-2  # Typed and measured matrices are inexact.


class Treatment(Enum):
    """This says how to take a matrix that is not unitary: refuse it, use it as it is, or count its loss."""

    UNITARY = "its columns must be orthonormal"
    AS_IT_IS = "allow_nonunitary"
    LOSSY = "the light that it lacks is lost"


class Circuit(NamedTuple):
    """This is a checked matrix.

    matrix: Entry [i, j] is the amplitude from input mode j to output mode i.
    is_physical: It is False if the matrix is far from unitary and is used as it is.
    drops_light: It is True if such a matrix loses light, which is then not counted.
    """

    matrix: Complexes
    is_physical: bool = True
    drops_light: bool = False


def checked_matrix(value: Any, name: str = "the matrix", any_shape: bool = False) -> Complexes:
    """Returns a copy of `value` as complex numbers, with a row for each mode.

    Unless `any_shape`, it may have no more columns than rows.
    """
    if not isinstance(value, np.ndarray) and is_from_perceval(value):
        from .perceval_objects import matrix_of

        value = matrix_of(value)
    if not isinstance(value, np.ndarray):
        refuse_gradient(value, name)
    try:
        array = np.asarray(value)
        if array.ndim == 2 and max(array.shape) > MAX_MODES:
            raise LoslapError(
                f"{name} has {len(array):,} rows and {array.shape[1]:,} columns, and the limit is {MAX_MODES:,} modes"
            )
        if array.dtype.kind not in "biufcO":
            raise TypeError
        matrix = np.array(array, np.complex128, order="C")
    except LoslapError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise LoslapError(
            f"{name} must be rows of numbers, all of one length. To read a file, use loslap.read_matrix(path)."
        ) from None
    if matrix.ndim != 2 or not matrix.size:
        raise LoslapError(f"{name} must have rows and columns, at least one of each, but its shape is {matrix.shape}")
    rows, columns = matrix.shape
    if columns > rows and not any_shape:
        advice = "is it transposed? If it is some rows of a larger circuit, pass lossy=True (--lossy)."
        if columns % 2 == 0 and not matrix.imag.any():  # Either of those would take its two parts for modes.
            advice = "does it hold real and imaginary parts (layout=, --layout), or a row for each input?"
        raise LoslapError(
            f"{name} has {rows} rows and {columns} columns. It needs a row for each mode, and at most as many "
            f"columns: {advice}"
        )
    return matrix


def checked_circuit(matrix: Complexes, treatment: Treatment, photons: int, name: str = "the matrix") -> Circuit:
    """Returns the matrix if it suits the treatment, with a warning if it nearly does.

    The number of `photons` serves only to estimate the error in that warning.
    """
    _check_finite(matrix, name)
    if treatment is Treatment.LOSSY:
        return Circuit(_without_gain(matrix, name))
    columns = matrix.shape[1]
    if columns > 512 and _passes_probe(matrix):
        return Circuit(matrix)
    overlaps = matrix.T.conj().dot(matrix).ravel()
    overlaps[:: columns + 1] -= 1
    if np.vdot(overlaps, overlaps).real <= _SILENT_DISTANCE**2:
        return Circuit(matrix)
    worst = int(np.argmax(abs(overlaps)))
    distance = abs(overlaps[worst])
    first, second = sorted(divmod(worst, columns))
    place = f"the norm of column {first}" if first == second else f"the overlap of columns {first} and {second}"
    if distance > _ROUNDED_DISTANCE:
        loses_light = _stays_below(matrix, 1 + _ROUNDED_DISTANCE)
        if treatment is Treatment.AS_IT_IS:
            return Circuit(matrix, False, loses_light)
        raise LoslapError(f"{name} is not unitary: {place} is off by {distance:.2g}. {_advice(matrix, loses_light)}")
    if distance > _SILENT_DISTANCE and treatment is Treatment.UNITARY:
        error = 1 - (1 - distance) ** max(photons, 1)  # Each photon meets the defect once.
        warn(
            f"{name} is unitary only to {distance:.1g}, in {place}: expect errors of up to about {error:.2g} in the "
            "results. If it loses light, pass lossy=True (--lossy)."
        )
    return Circuit(matrix)


def _advice(matrix: Complexes, loses_light: bool) -> str:
    """Returns what to try for a matrix that is not unitary."""
    if not loses_light:
        return "Check it, or pass allow_nonunitary=True (--allow-nonunitary) to use it as it is."
    if matrix.imag.any():
        return "It loses light: pass lossy=True (--lossy) to count the lost photons."
    return (
        "It is real: is its imaginary part in a second file (imag=, --imag), or within it (layout=, --layout)? "
        "If it is whole and loses light, pass lossy=True (--lossy)."
    )


def _check_finite(matrix: Complexes, name: str) -> None:
    if not np.vdot(matrix, matrix).real < 1e300:
        row, column = np.argwhere(~(abs(matrix) < 1e146))[0]
        raise LoslapError(f"{name} holds {matrix[row, column]} in row {row}, column {column}: it must be finite")


def _passes_probe(matrix: Complexes) -> bool:
    """True if U†U leaves a random vector as it is. That finds any defect, at a small part of the cost of U†U."""
    probe = np.exp(2j * np.pi * np.random.default_rng(0).random(matrix.shape[1]))
    return bool(abs((matrix @ probe).conj() @ matrix - probe.conj()).max() < 1e-11)


def _stays_below(matrix: Complexes, bound: float) -> bool:
    """True if every singular value is below `bound`. A Cholesky factor shows that far sooner than finding them."""
    tall = matrix if len(matrix) >= matrix.shape[1] else matrix.T
    try:
        np.linalg.cholesky(bound**2 * np.eye(tall.shape[1]) - tall.conj().T @ tall)
    except np.linalg.LinAlgError:
        return False
    return True


def _without_gain(matrix: Complexes, name: str) -> Complexes:
    """Returns a transfer matrix with any singular values just above 1 set to 1. Larger ones are refused."""
    if _stays_below(matrix, 1 + _EXACT):
        return matrix
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    if values[0] > 1 + _ROUNDED_DISTANCE + _EXACT:
        raise LoslapError(
            f"{name} has a singular value of {values[0]:.4g}, so it would make light: a transfer matrix has none "
            "above 1. Check it, or divide it by that value."
        )
    if values[0] > 1 + _SILENT_DISTANCE:
        warn(
            f"{name} has a singular value of 1 + {values[0] - 1:.2g}, which would make light: those above 1 are set "
            "to 1"
        )
    return np.asarray(matrix - (left * np.maximum(values - 1, 0)) @ right)


def checked_overlaps(value: Any) -> Complexes:
    """Returns a Gram matrix that is exactly Hermitian, with ones on its diagonal and no negative eigenvalue."""
    gram = checked_matrix(value, "overlaps", any_shape=True)
    if len(gram) != gram.shape[1]:
        raise LoslapError(
            f"overlaps is {len(gram)} x {gram.shape[1]}: give it a row and a column for each input photon"
        )
    _check_finite(gram, "overlaps")
    p = int(np.argmax(abs(gram.diagonal() - 1)))
    if abs(gram[p, p] - 1) > _SILENT_DISTANCE:
        raise LoslapError(f"overlaps[{p}, {p}] is {_short(gram[p, p])}: a photon's overlap with itself is 1")
    p, q = divmod(int(np.argmax(abs(gram - gram.conj().T))), len(gram))
    if abs(gram[p, q] - gram[q, p].conjugate()) > _SILENT_DISTANCE:
        raise LoslapError(
            f"overlaps[{p}, {q}] is {_short(gram[p, q])} and overlaps[{q}, {p}] is {_short(gram[q, p])}: "
            "a Gram matrix is Hermitian, so each must be the conjugate of the other"
        )
    values, vectors = np.linalg.eigh(_tidied(gram))
    if values[0] < -_ROUNDED_DISTANCE:
        raise LoslapError(
            f"overlaps has the eigenvalue {values[0]:.2g}, and no photons have a Gram matrix with a negative one. "
            "Check it: its entries are the square roots of the visibilities, with their phases."
        )
    if values[0] < -_SILENT_DISTANCE:
        warn(f"overlaps has the eigenvalue {values[0]:.2g}: negative ones are set to 0, and the diagonal rescaled to 1")
    if values[0] < -_EXACT:
        gram = (vectors * np.maximum(values, 0)) @ vectors.conj().T
        gram /= np.sqrt(np.outer(gram.diagonal().real, gram.diagonal().real))
    return _tidied(gram)


def _tidied(gram: Complexes) -> Complexes:
    """Returns the Hermitian part of a Gram matrix, with ones on its diagonal."""
    gram = (gram + gram.conj().T) / 2 + 0.0  # The sum turns -0.0 into 0.0, so that equal rows have equal bytes.
    np.fill_diagonal(gram, 1)
    return gram


def _short(entry: complex) -> str:
    return f"{entry:.9g}" if entry.imag else f"{entry.real:.9g}"
