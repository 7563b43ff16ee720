"""This module puts any light but a superposition in one form: wave packets, their overlaps, and their fillings.

The methods that compute permanents or the generating function read the light in this form.

A wave packet is an input mode, or column, with an internal state. A lone photon is orthogonal to every other one
(sources.py). The sources of one column fill its packets with t photons, and add l lone ones, independently of the other
columns. With b the packets' creation operators, that case is the normalised state b^t / sqrt(t! norm).

The generating function G(y) is the sum of p(s) y^s over the output states s. Let A be its matrix, with a row and a
column for each input mode (`Experiment.lost`). Then, with a case for each column q and the product taken over those,

    G = the sum over the cases of prod(chance / (t! norm) * A[q, q]^l) * Per((gram * A[columns, columns])[t, t])

where [t, t] repeats the row and the column of each packet once for each of its photons.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from math import comb, factorial, prod
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Counts

from .light import Light
from .sources import Emission, as_emission, joint_chances, possible_cases

_ROUNDING = 1e-15
_POINTS_AT_ONCE = 2**14


class Case(NamedTuple):
    """A case is one thing that the sources of a column can deliver.

    counts: Each wave packet of the column gets this many photons.
    lone: This many lone photons come with them.
    norm: This is Per(gram[t, t]) / t! for those counts t. It is 1 unless the column's packets overlap in part.
    """

    counts: Counts
    lone: int
    chance: float
    norm: float


@dataclass(frozen=True)
class Wavepackets:
    """These are the wave packets of some light. Its cases, which can be millions, are listed only on demand.

    columns: Each packet enters this column. They ascend.
    gram: gram[p, q] is the overlap <p|q> of two packets' internal states.
    feeders: These are the emissions of the sources that fill each packet.
    loners: These are the emissions of each column's other sources, which deliver lone photons or none.
    sources: This is the first source that fills each packet.
    """

    columns: tuple[int, ...]
    gram: Complexes
    feeders: list[tuple[Emission, ...]]
    loners: list[tuple[Emission, ...]]
    sources: tuple[int, ...]

    @cached_property
    def caps(self) -> Counts:
        """Count the most photons that each packet can get."""
        return tuple(sum(len(emission) - 1 for emission in emissions) for emissions in self.feeders)

    @cached_property
    def lone_caps(self) -> Counts:
        """Count the most lone photons that can enter each column."""
        caps = [0] * len(self.loners)
        for column, emissions in (*enumerate(self.loners), *zip(self.columns, self.feeders, strict=True)):
            caps[column] += sum(len(emission[0]) - 1 for emission in emissions)
        return tuple(caps)

    @cached_property
    def cases(self) -> list[list[Case]]:
        """List the cases of each column."""
        return [self._cases_of(column) for column in range(len(self.loners))]

    @property
    def has_one_norm(self) -> bool:
        """True if all cases have the same norm, since packets that overlap within a column are always full."""
        shares_column = np.equal.outer(self.columns, self.columns) & (self.gram != 0)
        overlapping = np.flatnonzero(shares_column.sum(axis=1) > 1)
        return not any(any(row) for packet in overlapping for emission in self.feeders[packet] for row in emission[:-1])

    @cached_property
    def full_norm(self) -> float:
        """Return the norm of the input in which every packet is full."""
        return prod(self._norm(own, [self.caps[p] for p in own]) for own in map(self._packets_of, set(self.columns)))

    def _packets_of(self, column: int) -> list[int]:
        return [packet for packet, entered in enumerate(self.columns) if entered == column]

    def _cases_of(self, column: int) -> list[Case]:
        packets = self._packets_of(column)
        groups = [self.feeders[packet] for packet in packets] or [()]
        groups[0] += self.loners[column]  # These add only lone photons.
        tables = [joint_chances(emissions) for emissions in groups]
        chances: dict[tuple[Counts, int], float] = {}
        for deliveries in product(*map(possible_cases, groups)):
            owns, lones = zip(*deliveries, strict=True)
            chance = prod(table[own, lone] for table, (own, lone) in zip(tables, deliveries, strict=True))
            case = owns[: len(packets)], sum(lones)
            chances[case] = chances.get(case, 0.0) + float(chance)
        return [Case(counts, lone, chance, self._norm(packets, counts)) for (counts, lone), chance in chances.items()]

    def _norm(self, packets: list[int], counts: Counts | list[int]) -> float:
        """Return Per(gram[t, t]) / t! for these counts t of some packets, by Glynn's formula with repeated rows."""
        used = [packet for packet, count in zip(packets, counts, strict=True) if count]
        photons = [count for count in counts if count]
        if len(used) < 2 or np.count_nonzero(gram := self.gram[np.ix_(used, used)]) == len(used):
            return 1.0
        total, sizes = 0.0, [count + 1 for count in photons]
        signed = [np.array([comb(count, k) * (-1.0) ** k for k in range(count + 1)]) for count in photons]
        for first in range(0, prod(sizes), _POINTS_AT_ONCE):
            flipped = np.unravel_index(np.arange(first, min(first + _POINTS_AT_ONCE, prod(sizes))), sizes)
            sums = (photons - 2 * np.transpose(flipped)) @ gram / 2
            total += (prod(map(np.take, signed, flipped)) * np.prod(sums**photons, axis=1)).real.sum()
        return float(total / prod(map(factorial, photons)))


def source_overlaps(light: Light) -> Complexes:
    """Return the Gram matrix [source, source] of the sources' own states, with zeros between different labels."""
    count = sum(light.sources)
    gram = np.array(light.overlaps, np.complex128) if light.overlaps else np.ones((count, count), np.complex128)
    if light.labels:
        gram *= np.equal.outer(light.labels, light.labels)
    return gram


@lru_cache(maxsize=64)
def wavepackets(light: Light, absorb_lone: bool = True) -> Wavepackets:
    """Return the wave packets of the light.

    With `absorb_lone`, a source that has a column to itself gets smaller overlaps in place of its chance to deliver a
    lone photon. That gives the same probabilities with fewer cases.
    """
    gram = source_overlaps(light)
    members: dict[tuple[int, bytes], list[int]] = {}  # The sources of one column that share a state fill one packet.
    emissions, purities = list(light.emissions_by_source), np.ones(len(gram))
    loners: list[tuple[Emission, ...]] = [()] * len(light.sources)
    for source, column in enumerate(light.source_columns):
        if absorb_lone and light.sources[column] == 1:
            purities[source], emissions[source] = _absorbed(emissions[source])
        if len(emissions[source]) > 1:
            members.setdefault((column, gram[source].tobytes()), []).append(source)
        else:
            loners[column] += (emissions[source],)
    firsts = [sources[0] for sources in members.values()]
    gram = gram[np.ix_(firsts, firsts)] * np.sqrt(np.outer(purities[firsts], purities[firsts]))
    np.fill_diagonal(gram, 1)
    feeders = [tuple(emissions[source] for source in sources) for sources in members.values()]
    return Wavepackets(tuple(column for column, _ in members), gram, feeders, loners, tuple(firsts))


def _absorbed(emission: Emission) -> tuple[float, Emission]:
    """Return a purity, and the emission that gives the same light once the overlaps are scaled by sqrt(purity).

    The purity is the chance that the source's photon is in its own state rather than lone. A source that cannot be
    rewritten so gets the purity 1, and keeps its emission.
    """
    if len(emission) != 2 or len(emission[0]) == 1:
        return 1.0, emission
    chances = np.pad(emission, ((0, 0), (0, 1)))
    own, as_lone = chances[1, :-1], chances[0, 1:]
    purity = float(max(own[own > 0] / (own + as_lone)[own > 0]))
    rest = as_lone - own * (1 / purity - 1)
    chances[0, 1:] = np.where(rest > _ROUNDING * (own / purity), rest, 0)
    chances[1] /= purity
    return purity, as_emission(chances)
