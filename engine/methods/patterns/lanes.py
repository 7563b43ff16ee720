"""How numbers get into the kernels of glynn_factors.py and low_rank.py, and how their sums come out.

Those kernels compute the generating function, at each of many points, as a mean of many complex terms. All points take
the same steps, so each lane of a vector holds one point. A kernel adds up the terms, and also their squared magnitudes,
which tell how large the rounding error of the sum can be.
"""

from math import prod

import numpy as np

from loslap.base.arrays import Array, Complexes, Reals
from loslap.base.lowering import inline
from loslap.base.pairs import PAIR, Pair, load_pair, minus, plus, store_pair
from loslap.base.simd import LANES, Vector, aligned_zeros, store


def in_lanes(values: Array) -> Reals:
    """Returns values[..., point] as a flat array [vector of points, ..., real or imag, lane], padded with zeros."""
    rows = values.reshape(prod(values.shape[:-1]), values.shape[-1])
    full, rest = divmod(rows.shape[1], LANES)
    flat = aligned_zeros((full + (rest > 0)) * len(rows) * PAIR)
    vectors = flat.reshape(full + (rest > 0), len(rows), 2, LANES)
    for half, numbers in enumerate((rows.real, rows.imag)):
        vectors[:full, :, half] = numbers[:, : full * LANES].reshape(len(rows), full, LANES).swapaxes(0, 1)
        vectors[full:, :, half, :rest] = numbers[:, full * LANES :]
    return flat


def empty_sums(points: int) -> Reals:
    """Returns zeros for a kernel's sums[3, point]: of the terms' real parts, imaginary parts and squared magnitudes."""
    return np.zeros((3, points + -points % LANES))


def means(sums: Reals, points: int, terms: int, all_terms: int) -> tuple[Complexes, Reals]:
    """Returns what a sum of so many `terms` adds to the mean of `all_terms` at each point, and the size of that share.

    The size, sqrt(terms * the sum of squares) / all_terms, bounds what the share would be if no terms cancelled.
    """
    real, imag, squares = sums[:, :points]
    return (real + 1j * imag) / all_terms, np.sqrt(squares * terms) / all_terms


@inline
def get(array: Reals, index: int) -> Pair:
    """Returns the complex vector number `index` of a flat array."""
    return load_pair(array, index * PAIR, LANES)


@inline
def put(array: Reals, index: int, pair: Pair) -> None:
    """Store `pair` as the complex vector number `index` of a flat array."""
    store_pair(array, index * PAIR, LANES, pair)


@inline
def added(total: Pair, excess: Pair, term: Pair) -> tuple[Pair, Pair]:
    """Returns the total with one more term, and its new `excess`: the rounding error that the next term makes up for.

    This is Kahan's summation. Terms can be so alike that their rounding errors would all have the same sign.
    """
    term = minus(term, excess)
    grown = plus(total, term)
    return grown, minus(minus(grown, total), term)


@inline
def store_sums(sums: Reals, vector: int, total: Pair, squares: Vector) -> None:
    """Store the sums of the vector of points number `vector` in the array from `empty_sums`."""
    store_pair(sums, vector * LANES, sums.shape[1], total)
    store(sums, vector * LANES + 2 * sums.shape[1], squares)
