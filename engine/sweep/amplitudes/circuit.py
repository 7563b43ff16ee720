"""Rewrites an experiment as what a sweep goes through: a matrix whose rows are in the order of the detectors.

The planner (planner/sweep_order.py) gets the pattern of the entries that are more than rounding error. The others stay
in the matrix, because cutting off the faint tail of a fibre loop would raise its ranks.

Loss that all light shares is moved to the detectors. Other loss in the matrix T becomes more rows R, with
R†R = 1 - T†T, which nobody reads. R is triangular in the order in which the columns enter, so each of its rows can be
taken as soon as its last column is in, and the width grows by at most one.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Booleans, Complexes, Reals
from loslap.engine.model import Experiment, Step
from loslap.engine.model.experiment import reaches_of, unitarity_defect
from loslap.engine.sweep.wiring import ROUNDING, UNREAD, independent_steps, urgency_of
from loslap.planner.sweep_order import Wiring, best_order, node_sizes

from .bases import Stage, stages_of

LOST = -1  # This stands for the mode of a row that takes lost photons.

_LEAST_LOSS = 1e-3  # Where some light loses less, the rows for the loss magnify rounding errors too much.
_UNSEEN_LOSS = 1e-8  # Samples may add this much loss to avoid that, since no number of them would show it.


class Circuit(NamedTuple):
    """The circuit of a sweep. The experiment's entries are gains[row] * matrix[row, column] * scales[column].

    matrix: Its rows are in the order of the sweep.
    modes: modes[row] is the output mode, or LOST.
    needed: These output modes matter to the question or the conditions.
    columns: columns[column] is the experiment's column. Those that cannot matter are left out.
    efficiency: efficiency[mode] is the chance that a photon which arrives is counted.
    stages: Each row has a stage (bases.py).
    steps: These are the feed-forward steps, split into their independent parts.
    is_isometry: This is True if the matrix keeps the norm of every state.
    keeps_norm: This is True if the steps do so too. A node's squared norm is then the chance of its counts so far.
    tolerance: Anything smaller was taken for rounding error.
    sizes: sizes[mode] is a rough number of entries of a node, as that mode is taken.
    """

    matrix: Complexes
    modes: list[int]
    needed: frozenset[int]
    columns: list[int]
    gains: Reals
    scales: Reals
    efficiency: Reals
    stages: list[Stage]
    steps: list[Step]
    is_isometry: bool
    keeps_norm: bool
    tolerance: float
    sizes: dict[int, int]


def circuit_for(experiment: Experiment, read: frozenset[int], for_samples: bool) -> Circuit | None:
    """Return the circuit for a question that reads these modes, or None if it is too wide or its loss does not suit."""
    space, loss, light = experiment.space, experiment.loss, experiment.light
    reaches, steps = reaches_of(experiment.matrix), independent_steps(experiment.steps)
    matrix, in_matrix = experiment.matrix, bool(loss and loss.in_matrix)
    efficiency = np.ones(space.modes) * (loss.transmittance * np.array(loss.efficiency or 1.0) if loss else 1)
    has_unitary_steps = all(_is_unitary(step, experiment.is_physical and not in_matrix) for step in steps)
    tolerance, is_isometry = ROUNDING, unitarity_defect(matrix) <= 2 * ROUNDING
    if (in_matrix or (loss and loss.transmittance < 1)) and not (has_unitary_steps and (in_matrix or is_isometry)):
        return None
    needs_rows_for_loss = False
    if in_matrix and not is_isometry:
        if not (largest := float(np.linalg.norm(matrix, 2))):
            return None
        needs_rows_for_loss, is_isometry = unitarity_defect(matrix / largest) > 2 * ROUNDING, True
        shared = min(1.0, largest * (1.1 if needs_rows_for_loss else 1))
        matrix, efficiency = matrix / shared, efficiency * shared**2
        if needs_rows_for_loss and (largest / shared) ** 2 > 1 - _LEAST_LOSS:
            if not for_samples:
                return None
            matrix, tolerance = matrix * (1 - _UNSEEN_LOSS), _UNSEEN_LOSS / 100

    keeps_norm, urgency = is_isometry and has_unitary_steps, urgency_of(experiment, read)
    waits_for = _with_feed_forward(reaches, steps)
    is_needed = urgency < UNREAD if keeps_norm else np.ones(space.modes, np.bool_)
    columns = np.flatnonzero(waits_for[is_needed].any(axis=0) | bool(light.terms or not keeps_norm))
    modes = np.flatnonzero(is_needed | waits_for[:, columns].any(axis=1))
    matrix, waits_for = matrix[np.ix_(modes, columns)], waits_for[np.ix_(modes, columns)]
    gains, scales = np.ones(len(modes)), np.ones(len(columns))
    if not is_isometry:
        gains, scales = _equilibrated(matrix, np.isin(modes, [mode for step in steps for mode in step.on]))
        matrix = matrix / gains[:, None] / scales
    waits_for[-1:] |= ~waits_for.any(axis=0)  # Light that goes nowhere must still enter, to be lost or to give 0.

    @lru_cache(maxsize=8)
    def stages(order: tuple[int, ...]) -> list[Stage] | None:
        return stages_of(matrix[list(order)], waits_for[list(order)], tolerance)

    def sizes_in(order: tuple[int, ...]) -> list[int] | None:
        found = stages(order)
        return node_sizes(wiring, order, [len(stage.passage) for stage in found]) if found else None

    wiring = Wiring(waits_for, np.array(light.sources, np.int64)[columns], urgency[modes])
    order, sizes = [], []
    if len(modes):
        if not (best := best_order(wiring, sizes_in)):
            return None
        order, sizes = list(best.detectors), best.sizes
    ordered, rows, found = matrix[order], modes[order].tolist(), stages(tuple(order)) if order else []
    sizes_by_mode, gains = dict(zip(rows, sizes, strict=True)), gains[order]
    if needs_rows_for_loss and len(columns):
        ordered, entering, rows = _with_rows_for_loss(ordered, waits_for[order], rows)
        found, gains = stages_of(ordered, entering, tolerance), np.ones(len(rows))
    if found is None:
        return None
    facts = is_isometry, keeps_norm, tolerance, sizes_by_mode
    needed = frozenset(np.flatnonzero(is_needed).tolist())
    return Circuit(ordered, rows, needed, columns.tolist(), gains, scales, efficiency, found, steps, *facts)


def _equilibrated(matrix: Complexes, is_steered: Booleans) -> tuple[Reals, Reals]:
    """Return factors for the rows and columns that leave all of about one size, so that a dim one keeps its digits."""
    scales = np.linalg.norm(matrix / (largest := abs(matrix).max(axis=0, initial=1e-300)), axis=0) * largest
    gains = abs(matrix / np.where(scales, scales, 1)).max(axis=1, initial=0)
    gains = np.where(is_steered | (gains == 0), 1, gains)
    scales = abs(matrix / gains[:, None]).max(axis=0, initial=0)
    return gains, np.where(scales, scales, 1)


def _with_rows_for_loss(
    matrix: Complexes, waits_for: Booleans, modes: list[int]
) -> tuple[Complexes, Booleans, list[int]]:
    """Return the three with a row for each column's loss, just before the row at which that column would enter."""
    firsts = waits_for.argmax(axis=0)
    backwards = np.argsort(firsts, kind="stable")[::-1]
    lost = np.eye(len(firsts)) - matrix.conj().T @ matrix
    rows = np.zeros_like(lost)
    rows[np.ix_(backwards, backwards)] = np.linalg.cholesky(lost[np.ix_(backwards, backwards)]).conj().T
    order = np.argsort(np.append(firsts - 0.5, np.arange(len(modes))), kind="stable")
    entering = np.vstack([np.eye(len(firsts), dtype=np.bool_), waits_for])
    return np.vstack([rows, matrix])[order], entering[order], np.append([LOST] * len(firsts), modes)[order].tolist()


def _with_feed_forward(reaches: Booleans, steps: list[Step]) -> Booleans:
    """Return the columns that each detector must wait for. A steered mode waits for all that its first step involves.

    It is then held through its later steps, so that their outcomes can be forgotten one by one.
    """
    waits_for, steered = reaches.copy(), set[int]()
    for step in steps:
        waits_for[list(set(step.on) - steered)] = waits_for[list(step.measure + step.on)].any(axis=0)
        steered.update(step.on)
    return waits_for


def _is_unitary(step: Step, functions_are: bool) -> bool:
    if step.listed is None:
        return functions_are
    return all(unitarity_defect(np.asarray(step.choose(counts))) <= 10 * ROUNDING for counts in step.listed)
