"""The photons that enter."""

from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Reals

# emission[c][l]: the chance that one source delivers c photons in its own state, and l lone ones, which
# interfere with nothing.
Emission = tuple[tuple[float, ...], ...]
IDEAL: Emission = ((0.0,), (1.0,))


class Term(NamedTuple):
    """One Fock state of a superposition."""

    counts: tuple[int, ...]
    amplitude: complex


class Light(NamedTuple):
    """Sources are numbered in the order of the columns that they feed. Empty fields stand for ideal light."""

    sources: tuple[int, ...]  # How many feed each column; at least one. In a superposition, the most in any term.
    emissions: tuple[Emission, ...] = ()  # Per source.
    labels: tuple[int, ...] = ()  # Per source, numbered from 0. Photons with different labels never interfere.
    overlaps: tuple[tuple[complex, ...], ...] = ()  # The Gram matrix of the sources' own states.
    terms: tuple[Term, ...] = ()  # Normalised. A superposition has none of the three fields above.

    @classmethod
    def uniform(cls, sources: tuple[int, ...], emission: Emission) -> "Light":
        return cls(sources, () if emission == IDEAL else (emission,) * sum(sources))

    @property
    def is_pure(self) -> bool:
        """Whether it is one state of identical photons, and so has amplitudes."""
        return not (self.emissions or self.labels or self.overlaps)

    @property
    def is_alike(self) -> bool:
        """Whether all photons interfere perfectly, however many are delivered."""
        return not (self.labels or self.overlaps) and all(len(emission[0]) == 1 for emission in self.emissions)

    @property
    def photons(self) -> int:
        """Those of the input state, or of its largest term."""
        return max(sum(term.counts) for term in self.terms) if self.terms else sum(self.sources)

    @property
    def photon_range(self) -> tuple[int, int]:
        """The fewest and the most that enter."""
        if self.terms:
            return min(sum(term.counts) for term in self.terms), self.photons
        if not self.emissions:
            return self.photons, self.photons
        fewest, most = map(sum, zip(*map(emitted_range, self.emissions), strict=True))
        return fewest, most

    @property
    def emissions_by_column(self) -> list[tuple[Emission, ...]]:
        remaining = iter(self.emissions or (IDEAL,) * sum(self.sources))
        return [tuple(islice(remaining, count)) for count in self.sources]

    @property
    def sources_by_label(self) -> tuple[tuple[int, ...], ...]:
        """With labels: `sources`, for each label alone."""
        remaining = iter(self.labels)
        by_column = [list(islice(remaining, count)) for count in self.sources]
        return tuple(tuple(column.count(label) for column in by_column) for label in dict.fromkeys(self.labels))


@lru_cache(maxsize=256)
def emitted_range(emission: Emission) -> tuple[int, int]:
    totals = [own + lone for own, row in enumerate(emission) for lone, chance in enumerate(row) if chance]
    return min(totals), max(totals)


def as_emission(chances: Reals) -> Emission:
    """The same chances, without rows and columns of zeros at the end."""
    rows, columns = np.nonzero(chances)
    return tuple(map(tuple, chances[: rows.max() + 1, : columns.max() + 1].tolist()))


@lru_cache(maxsize=256)
def joint_chances(emissions: tuple[Emission, ...]) -> Reals:
    """The chances of [common, lone] photons from several sources together."""
    chances = np.ones((1, 1))
    for emission in map(np.array, emissions):
        grown = np.zeros(np.add(chances.shape, emission.shape) - 1)
        for (common, lone), chance in np.ndenumerate(emission):
            grown[common : common + chances.shape[0], lone : lone + chances.shape[1]] += chance * chances
        chances = grown
    return chances
