"""Any light but a superposition, in one form: wave packets, their Gram matrix, and the chance of each filling.

A wave packet is an input mode with an internal state. The sources of one column fill its packets with t photons,
and add l lone ones, independently of the other columns. With b the packets' creation operators, that case is the
normalised state b^t / sqrt(t! norm). So with A the matrix of a generating function, one row and column per input mode,

    G = the sum over the cases of prod(chance / (t! norm) * A[q, q]^l) * Per((gram * A[columns, columns])[t, t])
"""

from collections import defaultdict
from functools import lru_cache
from itertools import product
from math import comb, factorial, prod
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes

from .light import Emission, Light, as_emission

_ROUNDING = 1e-15


class Case(NamedTuple):
    """One thing that the sources of a column can deliver."""

    counts: tuple[int, ...]  # The photons in each packet of that column.
    lone: int
    chance: float
    norm: float  # Per(gram[t, t]) / t!, which is 1 unless packets of the column overlap in part.


class Wavepackets(NamedTuple):
    columns: tuple[int, ...]  # Of each packet, ascending.
    gram: Complexes  # gram[p, q] = <p|q>
    cases: tuple[tuple[Case, ...], ...]  # Per column.

    @property
    def caps(self) -> tuple[int, ...]:
        """The most photons in each packet."""
        return tuple(max(counts) for cases in self.cases for counts in zip(*(c.counts for c in cases), strict=True))

    @property
    def lone_caps(self) -> tuple[int, ...]:
        """The most lone photons from each column."""
        return tuple(max(case.lone for case in cases) for cases in self.cases)


def source_overlaps(light: Light) -> Complexes:
    """The Gram matrix of the sources' own states, with zeros between labels."""
    count = sum(light.sources)
    gram = np.array(light.overlaps, np.complex128) if light.overlaps else np.ones((count, count), np.complex128)
    if light.labels:
        gram *= np.equal.outer(light.labels, light.labels)
    return gram


@lru_cache(maxsize=64)
def wavepackets(light: Light, absorb_lone: bool = True) -> Wavepackets:
    """With `absorb_lone`, a single source's chance to be lone becomes a smaller overlap, which leaves fewer cases."""
    gram = source_overlaps(light)
    columns, first_sources, purities, cases, first = [], [], [], [], 0
    for column, emissions in enumerate(light.emissions_by_column):
        purity = 1.0
        if absorb_lone and len(emissions) == 1:
            purity, emission = _absorbed(emissions[0])
            emissions = (emission,)
        # Sources in one state fill one packet. It is known by the first of them.
        states = [gram[source].tobytes() for source in range(first, first + len(emissions))]
        packets = list(dict.fromkeys(s for s, emission in zip(states, emissions, strict=True) if len(emission) > 1))
        sources = [first + states.index(packet) for packet in packets]
        filled = [packets.index(state) if state in packets else -1 for state in states]
        cases.append(_cases(emissions, filled, gram[np.ix_(sources, sources)]))
        columns += [column] * len(packets)
        purities += [purity] * len(packets)
        first_sources += sources
        first += len(emissions)
    gram = gram[np.ix_(first_sources, first_sources)] * np.sqrt(np.outer(purities, purities))
    np.fill_diagonal(gram, 1)
    return Wavepackets(tuple(columns), gram, tuple(cases))


def _absorbed(emission: Emission) -> tuple[float, Emission]:
    """The chance that the source's photon is in its own state, and the emission of a source for which it always is."""
    if len(emission) != 2 or len(emission[0]) == 1:
        return 1.0, emission
    chances = np.pad(emission, ((0, 0), (0, 1)))
    own, as_lone = chances[1, :-1], chances[0, 1:]
    purity = float(max(own[own > 0] / (own + as_lone)[own > 0]))
    rest = as_lone - own * (1 / purity - 1)
    chances[0, 1:] = np.where(rest > _ROUNDING * (own / purity), rest, 0)
    chances[1] /= purity
    return purity, as_emission(chances)


def _cases(emissions: tuple[Emission, ...], filled: list[int], gram: Complexes) -> tuple[Case, ...]:
    """Source i fills the packet filled[i]."""
    chances = {((0,) * len(gram), 0): 1.0}
    for emission, packet in zip(emissions, filled, strict=True):
        grown: dict[tuple[tuple[int, ...], int], float] = defaultdict(float)
        for (own, more_lone), factor in np.ndenumerate(emission):
            for (counts, lone), chance in chances.items() if factor else ():
                more = tuple(count + own * (index == packet) for index, count in enumerate(counts))
                grown[more, lone + more_lone] += chance * float(factor)
        chances = grown
    return tuple(Case(counts, lone, chance, _norm(gram, counts)) for (counts, lone), chance in chances.items())


def _norm(gram: Complexes, counts: tuple[int, ...]) -> float:
    """Per(gram[t, t]) / t!, by Glynn's formula with repeated rows."""
    used = np.flatnonzero(counts)
    gram, photons = gram[np.ix_(used, used)], [counts[packet] for packet in used]
    if np.count_nonzero(gram) == len(gram):
        return 1.0
    flipped = np.array(list(product(*(range(count + 1) for count in photons))))
    weights = np.array([prod(map(comb, photons, row)) * (-1.0) ** sum(row) for row in flipped.tolist()])
    sums = (np.array(photons) - 2 * flipped) @ gram / 2
    return float((weights @ np.prod(sums**photons, axis=1)).real / prod(map(factorial, photons)))
