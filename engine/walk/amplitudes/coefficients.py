"""The coefficients of a node: how they are numbered, and which of its parent's each one sums.

A node at level k stores c[J] = Per(U[s, J]) / J! for each sub-multiset J of k input photons. Adding a photon
in mode i gives child[J] = the sum, over the distinct columns p in J, of U[i, p] * parent[J - p].

For an input t, c[J] belongs to the remainder t - J. A superposition has the same step over the remainders of all
its terms, and only another root.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property, lru_cache
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Complexes, Integers, Reals, States
from loslap.base.counting import sqrt_factorial
from loslap.base.lowering import kernel
from loslap.engine.model.light import Light
from loslap.engine.model.order import capped_order
from loslap.engine.model.sources import joint_chances
from loslap.engine.walk.kind import require_path_memory
from loslap.engine.walk.remainders import Remainders, most_remainders

_KEPT_TERMS = 2**18  # Larger tables are made in pieces and dropped, so that one path needs no room for them.
_CROWDED = 32  # Photons in one column.


class Terms(NamedTuple):
    """One row per coefficient. A row with fewer terms is padded with a column of zeros, after the real ones."""

    source: NDArray[np.uint32]
    column: NDArray[np.uint16]


class Coefficients(ABC):
    """A numbering."""

    columns: int
    widths: list[int]  # Per level.
    is_complete: bool  # Whether the last level holds every photon, and the one before a coefficient for each column.
    gains: Reals | None = None  # A factor for each column of the matrix, which `weights` takes out again.

    def __init__(self) -> None:
        self._kept: dict[int, list[Terms]] = {}

    @abstractmethod
    def row_length(self, level: int) -> int: ...

    @abstractmethod
    def terms(self, level: int) -> Iterator[Terms]: ...

    @abstractmethod
    def weights(self, level: int) -> Reals:
        """A state s of this level has the probability: the sum over the coefficients of |c * weight|^2 / s!."""

    @cached_property
    def flops(self) -> list[int]:
        """Per level, two for each multiply-add of a node."""
        return [2 * width * self.row_length(level) for level, width in enumerate(self.widths)]

    def child(self, parent: Complexes, row: Complexes, level: int) -> Complexes:
        """One node of `level` from its parent, where `row` is the row of the mode that gains a photon."""
        if level not in self._kept and self.widths[level] * self.row_length(level) <= _KEPT_TERMS:
            self._kept[level] = list(self.terms(level))
        child = np.empty(self.widths[level], np.complex128)
        row, done = row if self.gains is None else row * self.gains, 0
        for terms in self._kept.get(level) or self.terms(level):
            _sum_terms(terms.source, terms.column, parent, row, child[done:])
            done += len(terms.source)
        return child


class FockCoefficients(Coefficients):
    """For every J that the sources can deliver, up to level `most`."""

    def __init__(self, light: Light, most: int) -> None:
        super().__init__()
        self.emissions = light.emissions_by_column
        self.caps = tuple(sum(len(emission) - 1 for emission in column) for column in self.emissions)
        self.order = capped_order(self.caps, most, most)
        self.columns, self.widths = len(self.caps), self.order.sizes
        self.is_complete = most == sum(self.caps) and all(self.caps)  # A dark source leaves its column empty.
        if max(self.caps, default=0) > _CROWDED:
            # c[J] is an amplitude over sqrt(J!), which would underflow. Powers of two change no digit.
            powers = [factorial(cap).bit_length() // (2 * cap) if cap > _CROWDED else 0 for cap in self.caps]
            self.gains = 2.0 ** np.array(powers)

    def row_length(self, level: int) -> int:
        return min(level, self.columns)

    @cached_property
    def flops(self) -> list[int]:
        """Without the padding: a multiply-add is a parent's coefficient and a column with room."""
        flops = [0] * len(self.widths)
        for cap in set(self.caps) - {0}:
            others = list(self.caps)
            others.remove(cap)
            with_room = capped_order((cap - 1, *others), 0, self.order.most).sizes
            for level in range(1, len(flops)):
                flops[level] += 2 * self.caps.count(cap) * with_room[level - 1]
        return flops

    def terms(self, level: int) -> Iterator[Terms]:
        for subsets in self.order.pieces(level):
            terms = _padding(len(subsets), self.row_length(level), self.columns)
            _list_terms(self.order.table, self.order.first_rank(level - 1), subsets, level, terms)
            yield terms

    def weights(self, level: int) -> Reals:
        """For each J, sqrt(J! * the chance that exactly J enters)."""
        columns = np.arange(self.columns)
        return np.concatenate([self._factors[columns, subsets].prod(axis=1) for subsets in self.order.pieces(level)])

    @cached_property
    def _factors(self) -> Reals:
        factors = np.zeros((self.columns, self.order.most + 1))
        for column, emissions in enumerate(self.emissions):
            gain = 1.0 if self.gains is None else self.gains[column]
            for photons, chance in enumerate(joint_chances(emissions)[: self.order.most + 1, 0]):
                factors[column, photons] = sqrt_factorial(photons) / gain**photons * np.sqrt(chance)
        return factors


class TermCoefficients(Coefficients):
    """For the terms of a superposition that have one number of photons."""

    is_complete = True

    def __init__(self, inputs: tuple[tuple[int, ...], ...]) -> None:
        super().__init__()
        self.inputs, self.columns, self.photons = inputs, len(inputs[0]), sum(inputs[0])
        most = max(most_remainders(list(inputs), self.photons))
        require_path_memory(most * self.photons * (4 * self.columns + 64), self.photons)  # To list them.
        self.remainders = Remainders(np.array(inputs, np.int16), self.photons)
        self.widths = [len(states) for states in reversed(self.remainders.states)]
        self._lengths = [0, *(int(np.diff(links.starts).max()) for links in reversed(self.remainders.links))]

    def row_length(self, level: int) -> int:
        return self._lengths[level]

    def terms(self, level: int) -> Iterator[Terms]:
        starts, source, column = self.remainders.links[self.photons - level]
        terms = _padding(self.widths[level], self.row_length(level), self.columns)
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        places = rows, np.arange(len(rows)) - starts[rows]
        terms.source[places], terms.column[places] = source, column
        yield terms

    def weights(self, level: int) -> Reals:
        return np.ones(1)


fock_coefficients = lru_cache(maxsize=16)(FockCoefficients)
term_coefficients = lru_cache(maxsize=16)(TermCoefficients)


def _padding(rows: int, length: int, columns: int) -> Terms:
    return Terms(np.zeros((rows, length), np.uint32), np.full((rows, length), columns, np.uint16))


@kernel
def _list_terms(table: Integers, first_rank: int, subsets: States, level: int, out: Terms) -> None:
    for row in range(len(subsets)):
        rank, onward = -first_rank, level
        for column in range(subsets.shape[1]):
            rank += table[column, onward]
            onward -= subsets[row, column]
        term, onward, column = 0, level, 0
        while onward:  # Without a photon of this column, one fewer is left from here and from all before.
            rank += table[column, onward - 1] - table[column, onward]
            if subsets[row, column]:
                out.source[row, term], out.column[row, term] = rank, column
                term += 1
            onward -= subsets[row, column]
            column += 1


@kernel
def _sum_terms(
    source: NDArray[np.uint32], column: NDArray[np.uint16], parent: Complexes, row: Complexes, child: Complexes
) -> None:
    for index in range(len(source)):
        total = 0j
        for term in range(source.shape[1]):
            if column[index, term] < len(row):
                total += row[column[index, term]] * parent[source[index, term]]
        child[index] = total
