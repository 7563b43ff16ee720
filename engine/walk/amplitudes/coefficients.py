"""The coefficients of a node: how they are numbered, and which of its parent's each one sums.

A node at level k stores c[J] = Per(U[s, J]) / J! for each sub-multiset J of k input photons. Adding a photon
in mode i gives child[J] = the sum, over the distinct columns p in J, of U[i, p] * parent[J - p].
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from math import comb, prod, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.lowering import kernel
from loslap.base.machine import require_memory
from loslap.engine.model.order import States, capped_order

Complexes = NDArray[np.complex128]

_KEPT_TERMS = 2**18  # Larger tables are made in pieces and dropped, so that one path needs no room for them.


class Terms(NamedTuple):
    """One row per coefficient. A row with fewer terms is padded with a column of zeros, after the real ones."""

    source: NDArray[np.uint32]
    column: NDArray[np.uint8]


class Coefficients:
    """The numbering for one input: `caps` photons in each occupied column, up to level `most`."""

    def __init__(self, caps: tuple[int, ...], most: int) -> None:
        self.caps = caps
        self.order = capped_order(caps, most, most)
        self.widths = self.order.sizes
        self._kept: dict[int, list[Terms]] = {}

    def require_memory(self, size: int) -> None:
        """Refuse a walk whose path would take `size` bytes, if they do not fit."""
        require_memory(
            size, f"One path of {self.order.most} photons", "use fewer photons, or keep fewer with max_photons"
        )

    def row_length(self, level: int) -> int:
        return min(level, len(self.caps))

    @cached_property
    def flops(self) -> list[int]:
        """Per level, two for each multiply-add of a node: a parent's coefficient and a column with room."""
        flops = [0] * len(self.widths)
        for cap in set(self.caps) - {0}:
            others = list(self.caps)
            others.remove(cap)
            with_room = capped_order((cap - 1, *others), 0, self.order.most).sizes
            for level in range(1, len(flops)):
                flops[level] += 2 * self.caps.count(cap) * with_room[level - 1]
        return flops

    @cached_property
    def error_growth(self) -> float:
        """How much a rounding error can grow on its way to an amplitude, in any order of modes.

        A normalised node has norm at most 1, and the rest of a path stretches it by at most the square root
        of the number of ways to pick some of each column's photons.
        """
        return sqrt(prod(comb(cap, cap // 2) for cap in self.caps))

    def terms(self, level: int) -> Iterator[Terms]:
        for subsets in self.order.pieces(level):
            shape = len(subsets), self.row_length(level)
            terms = Terms(np.zeros(shape, np.uint32), np.full(shape, len(self.caps), np.uint8))
            _list_terms(self.order.table, self.order.first_rank(level - 1), subsets, level, terms)
            yield terms

    def products(self, level: int, factors: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each J of a level, the product over columns p of factors[p, J[p]]."""
        columns = np.arange(len(self.caps))
        return np.concatenate([factors[columns, subsets].prod(axis=1) for subsets in self.order.pieces(level)])

    def child(self, parent: Complexes, row: Complexes, level: int) -> Complexes:
        """One node of `level` from its parent, where `row` is the row of the mode that gains a photon."""
        if level not in self._kept and self.widths[level] * self.row_length(level) <= _KEPT_TERMS:
            self._kept[level] = list(self.terms(level))
        child = np.empty(self.widths[level], np.complex128)
        done = 0
        for terms in self._kept.get(level) or self.terms(level):
            _sum_terms(terms.source, terms.column, parent, row, child[done:])
            done += len(terms.source)
        return child

    def descend(
        self, matrix: Complexes, path: Sequence[int], node: Complexes | None = None, level: int = 0
    ) -> Complexes:
        """The node that `path` leads to, from the root or from `node` at `level`."""
        node = np.ones(1, np.complex128) if node is None else node
        for step, mode in enumerate(path, level + 1):
            node = self.child(node, matrix[mode], step)
        return node


@lru_cache(maxsize=16)
def coefficients_of(caps: tuple[int, ...], most: int) -> Coefficients:
    return Coefficients(caps, most)


def balanced_path(counts: Sequence[int]) -> list[int]:
    """The modes of a state's photons, each mode filled in proportion: one after another would cancel badly."""
    turns = [((photon + 0.5) / count, mode) for mode, count in enumerate(counts) for photon in range(count)]
    return [mode for _, mode in sorted(turns)]


@kernel
def _list_terms(table: NDArray[np.int64], first_rank: int, subsets: States, level: int, out: Terms) -> None:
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
    source: NDArray[np.uint32], column: NDArray[np.uint8], parent: Complexes, row: Complexes, child: Complexes
) -> None:
    for index in range(len(source)):
        total = 0j
        for term in range(source.shape[1]):
            if column[index, term] < len(row):
                total += row[column[index, term]] * parent[source[index, term]]
        child[index] = total
