"""The coefficients of a node: how they are numbered, and which of its parent's each one sums.

U[i, p] is the amplitude from input column p to output mode i. J is a choice of k input photons, as a count for each
column, and J! is the product of the factorials of its counts. The node of a state s at level k stores
c[J] = Per(U[s, J]) / J! for each J, where U[s, J] repeats rows and columns by their counts. Adding a photon in mode i
gives

    child[J] = the sum, over the distinct columns p in J, of U[i, p] * parent[J - p]

Each product in that sum is a term. For an input t, c[J] belongs to the remainder t - J. A superposition has the same
step over the remainders of all its Fock states (walk/remainders.py), and only another root.

kind.py computes single nodes with `Coefficients.child`. tables.py and the gradients copy the terms into tables.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property, lru_cache
from math import factorial
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Integers, Reals, States, UInts, UShorts
from loslap.base.counting import sqrt_factorial
from loslap.base.lowering import kernel
from loslap.engine.model import Light
from loslap.engine.model.order import capped_order
from loslap.engine.model.sources import joint_chances
from loslap.engine.walk.kind import require_path_memory
from loslap.engine.walk.remainders import Remainders, most_remainders

_KEPT_TERMS = 2**18  # Larger tables are made in pieces and dropped, so that one path needs no room for them.
_CROWDED = 32  # A column with more photons gets a gain.


class Terms(NamedTuple):
    """Two arrays list the terms of some consecutive coefficients of one level.

    A coefficient with fewer terms than others is padded after its real ones. Padding has the source 0, and the column
    after the last, which stands for zeros.

    source: source[coefficient, term] is the number of the parent's coefficient J - p.
    column: column[coefficient, term] is the column p.
    """

    source: UInts
    column: UShorts


class Coefficients(ABC):
    """A subclass numbers the coefficients of every level, for one input. It holds no matrix.

    columns: The input has this many columns.
    widths: widths[level] is the number of coefficients of a node.
    is_complete: If True, the last level holds every photon, and the level before has one coefficient for each column.
        The kernels for the leaves need that.
    gains: gains[column] is a factor that the matrix must get first, and that `weights` takes out again. It is None
        unless coefficients would underflow.
    """

    columns: int
    widths: list[int]
    is_complete: bool
    gains: Reals | None = None

    def __init__(self) -> None:
        self._kept: dict[int, list[Terms]] = {}

    @abstractmethod
    def row_length(self, level: int) -> int:
        """Returns the number of terms of each coefficient of this level, padding included."""

    @abstractmethod
    def terms(self, level: int) -> Iterator[Terms]:
        """Yields the terms of this level's coefficients in order, in one or more pieces."""

    @abstractmethod
    def weights(self, level: int) -> Reals:
        """Returns a weight for each coefficient c of a level: a state s has the probability sum |c * weight|^2 / s!."""

    def vacuum(self, light: Light) -> Complexes:
        """Returns the node of level 0. Unless the light is a superposition, that is a single 1."""
        return np.ones(1, np.complex128)

    @cached_property
    def flops(self) -> list[int]:
        """flops[level] is the cost of one node, at two FLOPs for each complex multiply-add."""
        return [2 * width * self.row_length(level) for level, width in enumerate(self.widths)]

    def child(self, parent: Complexes, row: Complexes, level: int) -> Complexes:
        """Returns one node of `level` from its parent, where `row` is U[i] for the mode i that gains a photon."""
        if level not in self._kept and self.widths[level] * self.row_length(level) <= _KEPT_TERMS:
            self._kept[level] = list(self.terms(level))
        child = np.empty(self.widths[level], np.complex128)
        row = row if self.gains is None else row * self.gains
        done = 0
        for terms in self._kept.get(level) or self.terms(level):
            _sum_terms(terms.source, terms.column, parent, row, child[done:])
            done += len(terms.source)
        return child


class FockCoefficients(Coefficients):
    """Sources of identical photons have a coefficient for every J that they can deliver, up to level `most`.

    The J of a level are in the order of states, and caps[column] is the most photons that a column can get.
    """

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
        """flops[level] leaves the padding out: it counts a term for each parent's J and each column with room in J."""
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
        """Returns, for each J of a level, sqrt(J! * the chance that exactly J enters), over its photons' gains."""
        columns = np.arange(self.columns)
        return np.concatenate([self._factors[columns, subsets].prod(axis=1) for subsets in self.order.pieces(level)])

    @cached_property
    def _factors(self) -> Reals:
        """_factors[column, photons] is that column's factor in the weight of a J."""
        factors = np.zeros((self.columns, self.order.most + 1))
        for column, emissions in enumerate(self.emissions):
            gain = 1.0 if self.gains is None else self.gains[column]
            for photons, chance in enumerate(joint_chances(emissions)[: self.order.most + 1, 0]):
                factors[column, photons] = sqrt_factorial(photons) / gain**photons * np.sqrt(chance)
        return factors


class TermCoefficients(Coefficients):
    """Numbers the coefficients for the Fock states `inputs` of a superposition, which all have equally many photons.

    Level k has a coefficient for each remainder that lacks k photons. The root holds the superposition's amplitudes,
    and only the last level, with its one coefficient, has output states.
    """

    is_complete = True

    def __init__(self, inputs: tuple[tuple[int, ...], ...]) -> None:
        super().__init__()
        self.inputs, self.columns, self.photons = inputs, len(inputs[0]), sum(inputs[0])
        most = max(most_remainders(list(inputs), self.photons))
        require_path_memory(most * self.photons * (4 * self.columns + 64), self.photons)  # Listing them takes this.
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

    def vacuum(self, light: Light) -> Complexes:
        """Returns the node in which all of each term is still left, where a term t has its amplitude times sqrt(t!)."""
        node = np.zeros(self.widths[0], np.complex128)
        places, values = self.remainders.superposition(light.terms, self.photons)
        node[places] = values
        return node


fock_coefficients = lru_cache(maxsize=16)(FockCoefficients)
term_coefficients = lru_cache(maxsize=16)(TermCoefficients)


def _padding(rows: int, length: int, columns: int) -> Terms:
    """Returns terms that are all padding, for the real ones to be written over."""
    return Terms(np.zeros((rows, length), np.uint32), np.full((rows, length), columns, np.uint16))


@kernel
def _list_terms(table: Integers, first_rank: int, subsets: States, level: int, out: Terms) -> None:
    """Write the terms of each J in subsets[row, column], all of one `level`.

    `table` is an `Order.table`, so J's rank is the sum over columns of table[column, photons from that column on].
    Taking a photon from column p lowers that count for p and all columns before it. So one pass from the left corrects
    J's rank to that of each J - p in turn. `first_rank` is where the parent's level starts in the order.
    """
    for row in range(len(subsets)):
        rank, onward = -first_rank, level
        for column in range(subsets.shape[1]):
            rank += table[column, onward]
            onward -= subsets[row, column]
        term, onward, column = 0, level, 0
        while onward:
            rank += table[column, onward - 1] - table[column, onward]
            if subsets[row, column]:
                out.source[row, term], out.column[row, term] = rank, column
                term += 1
            onward -= subsets[row, column]
            column += 1


@kernel
def _sum_terms(source: UInts, column: UShorts, parent: Complexes, row: Complexes, child: Complexes) -> None:
    """Compute the coefficients of one `child` from their `Terms`, without vectors."""
    for index in range(len(source)):
        total = 0j
        for term in range(source.shape[1]):
            if column[index, term] < len(row):
                total += row[column[index, term]] * parent[source[index, term]]
        child[index] = total
