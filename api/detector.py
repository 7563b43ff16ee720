"""`Detector` is the public description of a real detector. engine/model/detectors.py turns it into a table."""

from numpy.typing import ArrayLike

from .checks.detectors import Described, checked_response, checked_table


class Detector(Described):
    """This describes what a detector reports, given the photons that `Noise.efficiency` has left.

    wires: Each photon falls on one of so many click detectors at random, and the count is how many of them fire.
    dark_count: With this chance, one count is then added.
    max_count: Last, a larger count is reported as this one. Neither does a count pass `wires`.
    """

    def __init__(self, *, max_count: int | None = None, wires: int | None = None, dark_count: float = 0) -> None:
        super().__init__(checked_response(max_count, wires, dark_count))

    @classmethod
    def threshold(cls, dark_count: float = 0) -> "Detector":
        """Return a detector that only clicks: it reports 1 for any number of photons."""
        return cls(max_count=1, dark_count=dark_count)

    @classmethod
    def from_response(cls, table: ArrayLike) -> "Detector":
        """Return the detector with these measured chances, table[reported, arrived]. Each column sums to 1.

        The table needs a column for every number of photons that can arrive.
        """
        detector = cls()
        detector._response = checked_table(table)
        return detector

    def __repr__(self) -> str:
        given = {name: value for name, value in vars(self._response).items() if value not in (None, ())}
        if "measured" in given:
            return f"Detector.from_response({[list(row) for row in given['measured']]})"
        shown = (f"{name}={value}" for name, value in given.items() if value or name != "dark_count")
        return f"Detector({', '.join(shown)})"
