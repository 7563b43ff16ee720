"""The light as parts that do not interfere with each other, so that G is the product of theirs.

In a part, each column q has a polynomial f_q in its wave packets' variables z:

    f_q(z) = sum over t and l of chance(t, l) / norm(t) * A[q, q]^l * z^t,    A = lost + W† diag(y) W
"""

from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Counts, Reals
from loslap.engine.model import Light
from loslap.engine.model.sources import fullest
from loslap.engine.model.wavepackets import Case, wavepackets


class Part(NamedTuple):
    columns: list[int]  # Of the matrix.
    packet_columns: list[int]  # The same, for each wave packet.
    gram: Complexes
    caps: Counts  # The most photons in each packet.
    powers: list[list[Counts]]  # Per column, the t of each term. With one packet they count up from 0.
    chances: Reals  # [column, term, l]

    @property
    def has_lone_photons(self) -> bool:
        return bool(self.chances.shape[2] > 1)

    def coefficients(self, diagonal: Complexes | None, points: int) -> Complexes:
        """Those of each f_q, as [column, term, point]. Only lone photons need diagonal[q, point] = A[q, q]."""
        values = np.empty((*self.chances.shape[:2], points), np.complex128)
        values[:] = self.chances[:, :, -1:]
        for lone in reversed(range(self.chances.shape[2] - 1)):
            assert diagonal is not None
            values *= diagonal[self.columns, None]
            values += self.chances[:, :, lone, None]
        return values


class FactoredLight(NamedTuple):
    parts: list[Part]
    lone: Part  # The columns without a wave packet. Their f_q are factors of G.
    fewest: int
    most: int
    has_overlaps: bool

    @property
    def has_lone_photons(self) -> bool:
        return any(part.has_lone_photons for part in (*self.parts, self.lone))


@lru_cache(maxsize=64)
def factored_light(light: Light, is_complete: bool) -> FactoredLight:
    """If `is_complete`, only the cases in which every source delivers all it can."""
    emissions = tuple(map(fullest, light.emissions_by_source)) if is_complete else light.emissions_by_source
    entered = np.array(light.source_columns)
    labels = np.array(light.labels or [0] * light.photons)
    parts, lone = [], []
    for label in dict.fromkeys(labels.tolist()):
        own = labels == label
        columns, counts = (each.tolist() for each in np.unique(entered[own], return_counts=True))
        overlaps = tuple(tuple(compress(row, own)) for row in compress(light.overlaps, own))
        packets = wavepackets(Light(tuple(counts), tuple(compress(emissions, own)), (), overlaps), absorb_lone=False)
        cases = list(zip(columns, packets.cases, strict=True))
        lone += [each for each in cases if not each[1][0].counts]
        if packets.columns:
            filled = [each for each in cases if each[1][0].counts]
            parts.append(_part(filled, [columns[each] for each in packets.columns], packets.gram, packets.caps))
    fewest, most = light.photon_range
    unpacked = _part(lone, [], np.ones((0, 0), np.complex128), ())
    return FactoredLight(parts, unpacked, most if is_complete else fewest, most, bool(light.overlaps))


def _part(columns: list[tuple[int, list[Case]]], packets: list[int], gram: Complexes, caps: Counts) -> Part:
    powers = [sorted({case.counts for case in cases}) for _, cases in columns]
    powers = [[(count,) for count in range(each[-1][0] + 1)] if len(each[0]) == 1 else each for each in powers]
    most_lone = max((case.lone for _, cases in columns for case in cases), default=0)
    chances = np.zeros((len(columns), max(map(len, powers), default=1), most_lone + 1))
    for table, terms, (_, cases) in zip(chances, powers, columns, strict=True):
        places = {counts: place for place, counts in enumerate(terms)}
        for case in cases:
            table[places[case.counts], case.lone] = case.chance / case.norm
    return Part([column for column, _ in columns], packets, gram, caps, powers, chances)
