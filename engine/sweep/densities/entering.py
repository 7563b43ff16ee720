"""How light enters a sweep of densities: a source as the mixture of what it delivers, a superposition all at once."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Counts, Integers
from loslap.engine.model import Light
from loslap.engine.model.wavepackets import wavepackets

from .moves import Shape
from .remainders import Remainders


class Delivery(NamedTuple):
    """A delivery is the density matrix of new packets, for so many photons that interfere and so many lone ones.

    shape: These are its remainders.
    terms: terms[term] is the place of an entry in each of the three lists.
    weights: weights[term, 0] is that entry.
    """

    common: int
    lone: int
    shape: Shape
    terms: Integers
    weights: Complexes


class Enter(NamedTuple):
    """New packets are appended to the open ones, with any one of these deliveries. They begin with this column."""

    column: int
    deliveries: list[Delivery]

    @property
    def most(self) -> int:
        return max(each.common + each.lone for each in self.deliveries)


class Photons:
    """This is an experiment's light, as wave packets.

    columns: columns[packet] is the column that it enters.
    gram: gram[packet, packet] is the overlap of their internal states.
    sources: sources[column] is the number of input photons there.
    common, lone, most: These are the most photons of each column that interfere, that are lone, and of both kinds.
    """

    def __init__(self, light: Light) -> None:
        self.light, self.sources, self.most = light, np.array(light.sources), np.array(light.column_photons, np.int64)
        if light.terms:
            self.columns, self.common, self.lone = np.arange(len(self.most)), self.most, 0 * self.most
            self.gram = np.array(light.overlaps or np.ones((len(self.most),) * 2), np.complex128)
        else:
            packets = wavepackets(light)
            self.columns, self.gram = np.array(packets.columns, np.intp), packets.gram
            self.common = np.bincount(self.columns, packets.caps, len(self.most)).astype(np.int64)
            self.lone = np.array(packets.lone_caps, np.int64)

    def entering(self, columns: list[int]) -> Iterator[tuple[Enter, list[int], list[int]]]:
        """Yield the events that let these columns enter, each with its packets and its columns of lone photons."""
        if self.light.terms:
            yield self._superposition(), columns, []
            return
        for column in columns:
            has_lone, cases = bool(self.lone[column]), defaultdict(list)
            for case in wavepackets(self.light).cases[column]:
                cases[sum(case.counts), case.lone].append(case)
            deliveries = []
            for (common, lone), own in cases.items():
                chances = np.diag([case.chance / case.norm + 0j for case in own])
                deliveries.append(_delivery(common, [lone] * has_lone, [case.counts for case in own], chances))
            yield Enter(column, deliveries), np.flatnonzero(self.columns == column).tolist(), [column] * has_lone

    def _superposition(self) -> Enter:
        """Terms with different numbers of photons never interfere at detectors that count, so each number is apart."""
        by_photons = defaultdict(list)
        for term in self.light.terms:
            by_photons[sum(term.counts)].append(term)
        if sum(len(terms) ** 2 for terms in by_photons.values()) > 2**24:
            raise OverflowError
        deliveries = []
        for photons, terms in by_photons.items():
            counts, amplitudes = zip(*terms, strict=True)
            deliveries.append(_delivery(photons, [], list(counts), np.outer(np.conj(amplitudes), amplitudes)))
        return Enter(0, deliveries)


def _delivery(common: int, lone: list[int], counts: list[Counts], matrix: Complexes) -> Delivery:
    remainders, places = Remainders.of(np.array(counts, np.uint8).reshape(len(counts), len(counts[0])))
    left, right = np.nonzero(matrix)
    shape = Shape(remainders, Remainders.of(np.array([lone], np.uint8))[0], remainders)
    terms = np.column_stack([places[left], 0 * left, places[right]]).astype(np.int64)
    return Delivery(common, sum(lone), shape, terms, matrix[left, right][:, None].astype(np.complex128))
