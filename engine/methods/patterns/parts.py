"""Splits the light into parts that do not interfere with each other, one for each label of the sources.

The generating function G(y) = sum of p(s) y^s is then the product of the parts' own. method.py calls `factored_light`,
and glynn_factors.py or low_rank.py computes the factor of each part.

A wave packet is an input mode with an internal state, and a lone photon interferes with nothing. The sources of the
input column q put t photons in its packets and add l lone ones, with a chance and a norm that model/wavepackets.py
gives. With a variable z for each packet, those cases make the column's polynomial

    f_q(z) = the sum over t and l of chance(t, l) / norm(t) * A[q, q]^l * z^t,    A = lost + W† diag(y) W

W is the amplitudes from the inputs to the detectors, and `lost` the Gram matrix of what the inputs lose. A term of f_q
is one t. An ideal single photon has f_q = z.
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
    """The sources of one label. Here `column` counts only the part's own columns.

    columns: columns[column] is the column of the matrix.
    packet_columns: packet_columns[packet] is the column of the matrix that each wave packet enters.
    gram: gram[p, q] is the overlap of two packets.
    caps: caps[packet] is the most photons that it can get.
    powers: powers[column][term] is t, with a count for each packet of the column. With one packet, term k has k
        photons.
    chances: chances[column, term, l] is chance(t, l) / norm(t), padded with zeros.
    """

    columns: list[int]
    packet_columns: list[int]
    gram: Complexes
    caps: Counts
    powers: list[list[Counts]]
    chances: Reals

    @property
    def has_lone_photons(self) -> bool:
        return bool(self.chances.shape[2] > 1)

    def coefficients(self, diagonal: Complexes | None, points: int) -> Complexes:
        """Returns the coefficients of each f_q as [column, term, point], by Horner's rule over the lone photons.

        diagonal[q, point] is A[q, q]. It may be None if there are no lone photons.
        """
        values = np.empty((*self.chances.shape[:2], points), np.complex128)
        values[:] = self.chances[:, :, -1:]
        for lone in reversed(range(self.chances.shape[2] - 1)):
            assert diagonal is not None
            values *= diagonal[self.columns, None]
            values += self.chances[:, :, lone, None]
        return values


class FactoredLight(NamedTuple):
    """All the light, in parts.

    parts: These are the parts that have wave packets.
    lone: This gathers the columns of any label that have no packet. Their f_q have no z, and are simply factors of G.
    fewest, most: From `fewest` to `most` photons can enter.
    has_overlaps: This is True if the user gave a Gram matrix, so that packets may overlap in part.
    """

    parts: list[Part]
    lone: Part
    fewest: int
    most: int
    has_overlaps: bool

    @property
    def has_lone_photons(self) -> bool:
        return any(part.has_lone_photons for part in (*self.parts, self.lone))


@lru_cache(maxsize=64)
def factored_light(light: Light, is_complete: bool) -> FactoredLight:
    """Returns the light in parts.

    `is_complete` keeps only the cases in which every source delivers all that it can. The conditions may allow no
    other.
    """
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
    """Returns a part, given each of its columns with its cases, and the column of each of its packets."""
    powers = [sorted({case.counts for case in cases}) for _, cases in columns]
    powers = [[(count,) for count in range(each[-1][0] + 1)] if len(each[0]) == 1 else each for each in powers]
    most_lone = max((case.lone for _, cases in columns for case in cases), default=0)
    chances = np.zeros((len(columns), max(map(len, powers), default=1), most_lone + 1))
    for table, terms, (_, cases) in zip(chances, powers, columns, strict=True):
        places = {counts: place for place, counts in enumerate(terms)}
        for case in cases:
            table[places[case.counts], case.lone] = case.chance / case.norm
    return Part([column for column, _ in columns], packets, gram, caps, powers, chances)
