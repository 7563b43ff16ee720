"""Finds the few modes that hold the light which has entered a circuit and is not yet counted.

That light lies in the span of the block U[detectors not yet taken, columns entered]. So the modes are the block's left
singular vectors, and their number is its rank. The block is kept as those vectors times their singular values. A bare
basis would do in exact arithmetic, but its weak directions would soon be all rounding error.
"""

from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Booleans, Complexes, Reals

WIDEST = 24  # Even a few photons in more modes than this have too many states.


class Stage(NamedTuple):
    """A stage lets some columns enter, and takes one detector.

    columns: These columns enter, each as a new mode in front of the others.
    strengths: strengths[mode] is each mode's singular value. It is 1 for the new ones.
    passage: passage[after, before] is the amplitude from those modes to the detector, in row 0, and to the modes of
        the next stage. Its columns are multiplied by the strengths.
    """

    columns: list[int]
    strengths: Reals
    passage: Complexes

    def matrix(self, is_isometry: bool) -> Complexes:
        """Return the passage as a square matrix. Any first column beyond those of the modes is that of an empty mode.

        For an isometry it is unitary. The QR decomposition keeps the strong modes exact, and mends only the weak ones.
        """
        size, modes = self.passage.shape
        if not is_isometry:
            inverses = np.divide(1, self.strengths, out=np.zeros(modes), where=self.strengths > 0)
            return np.hstack([np.zeros((size, size - modes)), self.passage * inverses])
        unitary, triangle = np.linalg.qr(self.passage, "complete")
        unitary[:, :modes] *= np.exp(1j * np.angle(triangle.diagonal()))
        return np.hstack([unitary[:, modes:], unitary[:, :modes]])


def stages_of(matrix: Complexes, reaches: Booleans, tolerance: float) -> list[Stage] | None:
    """Return a stage for each row of the matrix, in order, or None if one would have too many modes.

    A column enters at its first True in `reaches`. The columns have norms of about 1, and a singular value below
    `tolerance` is rounding error. A detector takes only one mode, so at most one is dropped at a time.
    """
    entering: list[list[int]] = [[] for _ in matrix]
    for column, row in enumerate(reaches.argmax(axis=0).tolist()):
        entering[row].append(column)
    stages, block, strengths = [], np.zeros((len(matrix), 0), np.complex128), np.zeros(0)
    for row, columns in enumerate(entering):
        if columns:
            block, strengths = np.hstack([matrix[row:, columns], block]), np.append(np.ones(len(columns)), strengths)
        if len(strengths) >= WIDEST:
            return None
        rest = block[1:]
        if len(rest) < len(strengths):
            rest = np.vstack([rest, np.zeros((len(strengths), len(strengths)))])
        left, values, right = np.linalg.svd(rest, full_matrices=False)
        rank = max(int(np.count_nonzero(values > tolerance)), len(strengths) - 1)
        values = values[:rank] * (values[:rank] > tolerance / 100)
        stages.append(Stage(columns, strengths, np.vstack([block[:1], values[:, None] * right[:rank]])))
        block, strengths = left[: len(block) - 1, :rank] * values, values
    return stages
