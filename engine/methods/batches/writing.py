"""Writes a tape of steps (steps.py) from arrays of places, and lists the states that its polynomials need.

Here a place counts complex numbers. The writer multiplies by PAIR only as it finishes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from loslap.base.arrays import Array, Bytes, Complexes, Indices, Integers, Reals
from loslap.base.pairs import PAIR

from .steps import CLEAR, COPY, END_ROW, FIRST_ROW, KIND, PRODUCT, Steps


class Writer:
    """A writer holds a tape that is under way. `size` is the number of places that it has given out."""

    def __init__(self) -> None:
        self.size = self._rows = 0
        self._tables: list[tuple[Array, Array, Array]] = []
        self._steps: list[tuple[Integers, Complexes]] = []
        self._constants: dict[int, complex] = {}
        self._runs: dict[tuple[int, int], range] = {}

    def new(self, count: int) -> int:
        """Return the first of so many new places."""
        self.size += count
        return self.size - count

    def zeros(self, count: int) -> int:
        """Return the first of so many new places, which steps can add to."""
        self.step(CLEAR, range(count), 0, 0, place := self.new(count))
        return place

    def constants(self, values: ArrayLike) -> int:
        first = self.new(np.size(values))
        self._constants.update(enumerate(np.ravel(values).tolist(), first))
        return first

    def rows(self, lengths: ArrayLike, sources: ArrayLike, factors: ArrayLike = 0, scale: ArrayLike = 1.0) -> range:
        """Add rows with so many terms each, or all with equally many. Each term has its two places."""
        terms = np.column_stack([each.ravel() for each in np.broadcast_arrays(sources, factors)])
        counts = np.asarray(lengths) if np.ndim(lengths) else np.full(len(terms) // np.asarray(lengths), lengths)
        self._tables.append((counts, (terms * PAIR).astype(np.uint32), np.broadcast_to(scale, len(counts))))
        self._rows += len(counts)
        return range(self._rows - len(counts), self._rows)

    def run(self, count: int, stride: int = 1) -> range:
        """Return rows that take so many places of the source in turn, each with the first place of the factor."""
        if (count, stride) not in self._runs:
            self._runs[count, stride] = self.rows(1, np.arange(count) * stride)
        return self._runs[count, stride]

    def step(
        self, kind: int, rows: range, source: ArrayLike, factor: ArrayLike, target: ArrayLike, weight: ArrayLike = 1.0
    ) -> None:
        """Add a step, or one for each entry if the places or weights are arrays."""
        *columns, weights = np.broadcast_arrays(kind, source, factor, target, rows.start, rows.stop, weight)
        self._steps.append((np.stack(columns, axis=-1).reshape(-1, 6).astype(np.int64), weights.ravel() + 0j))

    def products(self, rows: range, source: int, factor: int) -> int:
        """Return the place of the sums of these rows."""
        self.step(PRODUCT, rows, source, factor, place := self.new(len(rows)))
        return place

    def copy(self, count: int, source: int, target: int, weight: complex = 1.0) -> None:
        self.step(COPY, self.run(count), source, 0, target, weight)

    def finished(self) -> tuple[Steps, Integers, Complexes]:
        """Return the steps, and the places and values of the constants."""
        self.rows(1, [0])
        lengths, terms, scale = map(np.concatenate, zip(*self._tables, strict=True))
        table, weights = map(np.concatenate, zip(*self._steps, strict=True))
        table[:, KIND + 1 : FIRST_ROW] *= PAIR
        is_idle = table[:, FIRST_ROW] == table[:, END_ROW]
        starts = np.append(0, lengths.cumsum()).astype(np.uint32)
        steps = Steps(starts, terms, scale.astype(np.float64), table[~is_idle], weights[~is_idle])
        return (
            steps,
            np.array(list(self._constants), np.int64) * PAIR,
            np.array(list(self._constants.values()), np.complex128),
        )


class Level(NamedTuple):
    """A level has distinct rows of counts with one total, and links each to those with one photon fewer.

    rows: These are rows[state, mode], sorted as bytes.
    lengths: lengths[state] is the number of its links, one for each occupied mode.
    parents, modes: A link leads to this state of the level below, and takes its photon from this mode.
    """

    rows: Bytes
    lengths: Integers
    parents: Indices
    modes: Indices

    def places(self, rows: Array) -> Indices:
        return np.searchsorted(names_of(self.rows), names_of(rows))


def names_of(rows: Array) -> Array:
    """Return each row of counts as a string of bytes."""
    padded = np.zeros((len(rows), rows.shape[1] + 1), np.uint8)
    padded[:, 1:] = rows
    return padded.view(f"V{padded.shape[1]}").ravel()


def distinct(rows: Array) -> tuple[Bytes, Indices]:
    """Return the distinct rows in order, and the place of each row among them."""
    _, firsts, places = np.unique(names_of(rows), True, True)
    return rows[firsts].astype(np.uint8), places


def levels_below(rows: Array) -> list[Level]:
    """Return the levels, from the vacuum's on, that hold these rows of counts and all that have fewer photons."""
    totals = rows.sum(axis=1, dtype=np.int64)
    levels, own = [], distinct(rows[totals == totals.max()])[0]
    for total in range(totals.max(), 0, -1):
        states, modes = np.nonzero(own)
        fewer = own[states]
        fewer[np.arange(len(states)), modes] -= 1
        below, parents = distinct(np.vstack([fewer, rows[totals == total - 1]]))
        levels.append(Level(own, np.bincount(states), parents[: len(states)], modes))
        own = below
    return [Level(own, *np.zeros((3, 0), np.intp)), *levels[::-1]]


def factorials(rows: Array) -> Reals:
    """Return the product of the factorials of each row's counts."""
    return np.asarray(np.append(1, np.cumprod(np.arange(1.0, int(rows.max(initial=0)) + 1)))[rows].prod(axis=1))
