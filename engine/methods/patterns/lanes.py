"""A point in each vector lane: how numbers get into the kernels, and how their sums come out."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Complexes, Reals
from loslap.base.lowering import inline
from loslap.base.pairs import Pair, load_pair, minus, plus, store_pair
from loslap.base.simd import LANES, Vector, aligned_zeros, store

STEP = 2 * LANES  # The doubles in a vector of complex numbers.


def in_lanes(values: NDArray[Any]) -> Reals:
    """From [..., point] to [vector of points, ..., real or imaginary, lane], flat. Zeros fill the last vector."""
    rows = values.reshape(prod(values.shape[:-1]), values.shape[-1])
    full, rest = divmod(rows.shape[1], LANES)
    flat = aligned_zeros((full + (rest > 0)) * len(rows) * STEP)
    vectors = flat.reshape(full + (rest > 0), len(rows), 2, LANES)
    for half, numbers in enumerate((rows.real, rows.imag)):
        vectors[:full, :, half] = numbers[:, : full * LANES].reshape(len(rows), full, LANES).swapaxes(0, 1)
        vectors[full:, :, half, :rest] = numbers[:, full * LANES :]
    return flat


def empty_sums(points: int) -> Reals:
    """For a kernel to fill, over its terms: the sums of the real parts, of the imaginary parts, and of the squares."""
    return np.zeros((3, points + -points % LANES))


def means(sums: Reals, points: int, terms: int, all_terms: int) -> tuple[Complexes, Reals]:
    real, imag, squares = sums[:, :points]
    return (real + 1j * imag) / all_terms, np.sqrt(squares * terms) / all_terms


@inline
def get(array: Reals, index: int) -> Pair:
    return load_pair(array, index * STEP, LANES)


@inline
def put(array: Reals, index: int, pair: Pair) -> None:
    store_pair(array, index * STEP, LANES, pair)


@inline
def added(total: Pair, excess: Pair, term: Pair) -> tuple[Pair, Pair]:
    """Kahan's sum: terms can be so alike that their rounding errors would all lean one way."""
    term = minus(term, excess)
    grown = plus(total, term)
    return grown, minus(minus(grown, total), term)


@inline
def store_sums(sums: Reals, vector: int, total: Pair, squares: Vector) -> None:
    store_pair(sums, vector * LANES, sums.shape[1], total)
    store(sums, vector * LANES + 2 * sums.shape[1], squares)
