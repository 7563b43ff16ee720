"""The photons that enter the circuit."""

from itertools import islice
from typing import NamedTuple

from loslap.base.arrays import Counts, Reals

from .sources import IDEAL, Emission, emitted_range, joint_chances


class Term(NamedTuple):
    """A term is one Fock state of a superposition."""

    counts: Counts
    amplitude: complex


class Light(NamedTuple):
    """Each input photon has a source, and sources are numbered in the order of the matrix's columns that they feed.

    An empty field stands for ideal light. A superposition has no emissions, labels or overlaps.

    sources: This many sources feed each column, at least one. In a superposition it is the most photons of any term.
    emissions: Each source delivers photons with these chances.
    labels: Each source has a label, numbered from 0. Photons with different labels never interfere.
    overlaps: This is the Gram matrix of the sources' own internal states.
    terms: These are the terms of a normalised superposition.
    """

    sources: Counts
    emissions: tuple[Emission, ...] = ()
    labels: tuple[int, ...] = ()
    overlaps: tuple[tuple[complex, ...], ...] = ()
    terms: tuple[Term, ...] = ()

    @classmethod
    def uniform(cls, sources: Counts, emission: Emission) -> "Light":
        """Return the light of sources that all have this emission."""
        return cls(sources, () if emission == IDEAL else (emission,) * sum(sources))

    @property
    def is_pure(self) -> bool:
        """True if the light is one state of identical photons, and so has amplitudes."""
        return not (self.emissions or self.labels or self.overlaps)

    @property
    def is_alike(self) -> bool:
        """True if all photons interfere perfectly, however many are delivered."""
        return not (self.labels or self.overlaps) and all(len(emission[0]) == 1 for emission in self.emissions)

    @property
    def has_overlapping_terms(self) -> bool:
        return bool(self.terms and self.overlaps)

    @property
    def photons(self) -> int:
        """Count the photons of the input state, or of its largest term."""
        return max(sum(term.counts) for term in self.terms) if self.terms else sum(self.sources)

    @property
    def photon_range(self) -> tuple[int, int]:
        """Return the fewest and the most photons that can enter."""
        if self.terms:
            return min(sum(term.counts) for term in self.terms), self.photons
        if not self.emissions:
            return self.photons, self.photons
        fewest, most = map(sum, zip(*map(emitted_range, self.emissions), strict=True))
        return fewest, most

    @property
    def source_columns(self) -> list[int]:
        """List the column that each source feeds."""
        return [column for column, count in enumerate(self.sources) for _ in range(count)]

    @property
    def emissions_by_source(self) -> tuple[Emission, ...]:
        return self.emissions or (IDEAL,) * sum(self.sources)

    @property
    def emissions_by_column(self) -> list[tuple[Emission, ...]]:
        remaining = iter(self.emissions_by_source)
        return [tuple(islice(remaining, count)) for count in self.sources]

    @property
    def column_photons(self) -> list[int]:
        """List the most photons that can enter each column."""
        return [sum(emitted_range(emission)[1] for emission in column) for column in self.emissions_by_column]

    @property
    def column_chances(self) -> list[Reals]:
        """For light without lone photons, list the chances that 0, 1, ... photons enter each column."""
        return [joint_chances(emissions)[:, 0] for emissions in self.emissions_by_column]

    @property
    def sources_by_label(self) -> tuple[Counts, ...]:
        """For each label, count the sources of each column that have it."""
        remaining = iter(self.labels)
        by_column = [list(islice(remaining, count)) for count in self.sources]
        return tuple(tuple(column.count(label) for column in by_column) for label in dict.fromkeys(self.labels))
