"""Measurements that choose the rest of the circuit."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from .base.errors import LoslapError, whole_number
from .checks.inputs import check_isometry, checked_matrix, checked_modes
from .engine.model.experiment import Step
from .engine.walk.amplitudes.coefficients import Complexes


@dataclass(frozen=True)
class FeedForward:
    """Count the photons in the modes `measure`, and apply the matrix for that outcome to the modes `on`.

    `unitaries` maps a tuple of counts to a matrix, or is a function of that tuple. No entry, or None, leaves
    the modes unchanged. `measure` may name a mode again that an earlier step measured; `on` may not.
    """

    measure: Sequence[int] | int
    on: Sequence[int] | int
    unitaries: Mapping[Any, ArrayLike | None] | Callable[[tuple[int, ...]], ArrayLike | None]


def checked_steps(value: Any, modes: int, allow_nonunitary: bool) -> tuple[Step, ...]:
    steps = []
    measured: set[int] = set()
    for number, step in enumerate(value if isinstance(value, Iterable) else [] if value is None else [value], 1):
        name = f"feed-forward step {number}"
        if not isinstance(step, FeedForward):
            raise LoslapError(f"{name} must be a loslap.FeedForward(measure, on, unitaries), not {step!r:.60}")
        measure = checked_modes(step.measure, modes, f"`measure` of {name}")
        on = checked_modes(step.on, modes, f"`on` of {name}")
        if not measure or not on:
            raise LoslapError(f"{name} needs at least one mode in `measure` and one in `on`")
        measured.update(measure)
        if clash := measured.intersection(on):
            raise LoslapError(f"{name} acts on mode {min(clash)}, which has been measured: take it out of `on`")
        steps.append(Step(measure, on, _chooser(step.unitaries, name, len(measure), len(on), allow_nonunitary)))
    return tuple(steps)


def _chooser(
    unitaries: Any, step: str, measured: int, size: int, allow_nonunitary: bool
) -> Callable[[tuple[int, ...]], Complexes | None]:
    """A table is checked now, and a function's matrices as they come."""

    def checked(counts: tuple[int, ...], value: Any) -> Complexes | None:
        if value is None:
            return None
        name = f"the matrix of {step} for outcome {counts}"
        matrix = checked_matrix(value, name)
        if matrix.shape != (size, size):
            raise LoslapError(
                f"{name} is {len(matrix)} x {matrix.shape[1]}: for the modes in `on` it must be {size} x {size}"
            )
        check_isometry(matrix, allow_nonunitary, name)
        return matrix

    if isinstance(unitaries, Mapping):
        table = {}
        for key, value in unitaries.items():
            given = key if isinstance(key, Iterable) and not isinstance(key, str) else [key]
            counts = tuple(whole_number(count, f"a count in an outcome of {step}") for count in given)
            if len(counts) != measured:
                raise LoslapError(
                    f"{step} has the outcome {counts}: give a count for each mode in `measure`, {measured} in all"
                )
            if counts in table:
                raise LoslapError(f"{step} has two entries for the outcome {counts}")
            table[counts] = checked(counts, value)
        return table.get
    if not callable(unitaries):
        raise LoslapError(f"`unitaries` of {step} must map outcomes to matrices, or be a function of the outcome")
    return lambda counts: checked(counts, unitaries(counts))
