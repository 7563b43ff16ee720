"""Tabulates what feed-forward does to the rows of the matrix.

A frame has the rows of the modes that a step has changed, and that are not yet counted. A history's record keeps the
number of its frame in place of the outcomes that led there. So outcomes with the same effect merge, such as all those
of one parity. The frames are listed beforehand, so that every process numbers them alike.
"""

import numpy as np

from loslap.base.arrays import Complexes, Counts, Integers, Modes
from loslap.engine.model import Space, Step
from loslap.engine.model.experiment import gram_factor, unitarity_defect
from loslap.engine.model.outcomes import measured_space, possible_counts
from loslap.engine.sweep.wiring import ROUNDING

_MOST_FRAMES = 2**15 - 1
_MOST_OUTCOMES = 2**17
_MOST_ENTRIES = 2**24


def tabulated(step: Step, space: Space) -> Step:
    """Return the step as a table. It raises OverflowError if a user's function has too many outcomes for that."""
    if step.listed is None and measured_space(space, step.measure).count > _MOST_OUTCOMES:
        raise OverflowError
    table = {counts: matrix for counts in possible_counts(space, step) if (matrix := step.choose(counts)) is not None}
    return Step(step.measure, step.on, table.get, frozenset(table))


def _table(step: Step) -> dict[Counts, Complexes]:
    return {counts: np.asarray(step.choose(counts)) for counts in sorted(step.listed or ())}


def is_unitary(step: Step) -> bool:
    return all(unitarity_defect(each) <= 10 * ROUNDING for each in _table(step).values())


def with_loss_modes(step: Step, first: int) -> Step:
    """Return a table's step with as many more modes, from `first` on, which take the light that it loses."""
    size, table = len(step.on), _table(step)
    for counts, matrix in table.items():
        lacking = np.eye(size) - matrix.conj().T @ matrix
        table[counts] = np.pad(
            np.vstack([matrix, gram_factor(lacking * (abs(lacking) > ROUNDING))]), ((0, 0), (0, size))
        )
    return Step(step.measure, (*step.on, *range(first, first + size)), table.get, step.listed)


class Frames:
    """A frame has the matrix rows that feed-forward has changed. This class lists those at one point of a sweep.

    matrix: This is the matrix before any step.
    modes: A frame has a row for each of these.
    rows: These are rows[frame, place in `modes`, column].
    """

    def __init__(self, matrix: Complexes) -> None:
        self.matrix, self.rows = matrix, np.zeros((1, 0, matrix.shape[1]), np.complex128)
        self.modes: list[int] = []

    def rows_of(self, modes: Modes) -> Complexes:
        """Return rows[frame, place, column] for these modes. One frame stands for all if no step has changed them."""
        if set(self.modes).isdisjoint(modes):
            return self.matrix[None, list(modes)]
        found = (self.rows[:, self.modes.index(mode)] if mode in self.modes else self.matrix[mode] for mode in modes)
        return np.stack(np.broadcast_arrays(*found), axis=1)

    def steer(self, step: Step) -> tuple[dict[Counts, int], Integers]:
        """Apply a table's step. Return the choice of each outcome, and the new frame after[frame, choice].

        Outcomes with equal matrices share a choice. Choice 0 changes nothing, and serves those that are not listed.
        """
        on, table = step.on, _table(step)
        matrices, choices = _distinct(np.array([np.eye(len(on), dtype=np.complex128), *table.values()]))
        if len(self.rows) * len(matrices) * (len(self.modes) + len(on)) * self.matrix.shape[1] > _MOST_ENTRIES:
            raise OverflowError
        others = [place for place, mode in enumerate(self.modes) if mode not in on]
        size = len(self.rows), len(matrices)
        parts = self.rows[:, None, others], matrices @ self.rows_of(on)[:, None]
        rows = np.concatenate([np.broadcast_to(part, (*size, *part.shape[2:])) for part in parts], axis=2)
        self.modes = [*(self.modes[place] for place in others), *on]
        self.rows, after = _distinct(np.concatenate(rows))
        return dict(zip(table, choices[1:].tolist(), strict=True)), after.reshape(size)

    def forget(self, modes: Modes) -> Integers | None:
        """Drop the rows of modes that have been counted, and return the new frame after[frame], if any can change."""
        others = [place for place, mode in enumerate(self.modes) if mode not in modes]
        if len(others) == len(self.modes):
            return None
        self.modes = [self.modes[place] for place in others]
        self.rows, after = _distinct(self.rows[:, others])
        return after


def _distinct(arrays: Complexes) -> tuple[Complexes, Integers]:
    """Return the arrays that differ by more than rounding, in the order in which they come, and the number of each."""
    scales = abs(arrays).max(axis=-1, keepdims=True, initial=1e-300)
    rounded = np.round(arrays / scales, 14) + 0.0, np.round(np.log(scales), 13) + 0.0
    firsts: dict[tuple[bytes, bytes], int] = {}
    places = [
        firsts.setdefault((one.tobytes(), size.tobytes()), at)
        for at, (one, size) in enumerate(zip(*rounded, strict=True))
    ]
    if len(firsts) > _MOST_FRAMES:
        raise OverflowError
    return arrays[list(firsts.values())], np.searchsorted(list(firsts.values()), places)
