"""This module checks a user's feed-forward steps and turns them into the engine's."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from loslap.base.arrays import Complexes, Counts
from loslap.base.errors import LoslapError, whole_number
from loslap.engine.model import Step

from .inputs import checked_modes
from .matrices import Treatment, checked_circuit, checked_matrix


def checked_steps(value: Any, modes: int, treatment: Treatment, photons: int) -> tuple[tuple[Step, ...], bool]:
    """Returns the steps, and whether a table has a matrix that loses light and is used as it is.

    A table's matrices are checked now, and a function's as they come.
    """
    if isinstance(value, (str, os.PathLike)):
        raise LoslapError(
            f"feed_forward takes steps: read them with loslap.read_feed_forward({os.fspath(value)!r:.80})"
        )
    if isinstance(value, (np.ndarray, Mapping)):
        raise LoslapError(
            "feed_forward takes loslap.FeedForward(measure, on, unitaries) steps, not their matrices alone"
        )
    steps, drops_light = [], False
    measured: set[int] = set()
    for number, step in enumerate(value if isinstance(value, Iterable) else [] if value is None else [value], 1):
        name = f"feed-forward step {number}"
        if not all(hasattr(step, field) for field in ("measure", "on", "unitaries")):
            raise LoslapError(f"{name} must be a loslap.FeedForward(measure, on, unitaries), not {step!r:.60}")
        measure = checked_modes(step.measure, modes, f"`measure` of {name}")
        on = checked_modes(step.on, modes, f"`on` of {name}")
        if not measure or not on:
            raise LoslapError(f"{name} needs at least one mode in `measure` and one in `on`")
        measured.update(measure)
        if clash := measured.intersection(on):
            raise LoslapError(f"{name} acts on mode {min(clash)}, which has been measured: take it out of `on`")
        check = partial(_checked_choice, name, len(on), treatment, photons)
        if isinstance(step.unitaries, Mapping):
            table = {counts: check(counts, matrix) for counts, matrix in _outcomes(step.unitaries, name, len(measure))}
            drops_light |= any(drops for _, drops in table.values())
            matrices = {counts: matrix for counts, (matrix, _) in table.items() if matrix is not None}
            steps.append(Step(measure, on, matrices.get, frozenset(matrices)))
        elif callable(step.unitaries):
            steps.append(Step(measure, on, partial(_chosen_by, step.unitaries, check)))
        else:
            raise LoslapError(f"`unitaries` of {name} must map outcomes to matrices, or be a function of the outcome")
    return tuple(steps), drops_light


def _outcomes(unitaries: Mapping[Any, Any], step: str, measured: int) -> Iterable[tuple[Counts, Any]]:
    """Returns a table's entries, with each outcome as a tuple of `measured` photon counts."""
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
        table[counts] = value
    return table.items()


def _checked_choice(
    step: str, size: int, treatment: Treatment, photons: int, counts: Counts, value: Any
) -> tuple[Complexes | None, bool]:
    """Returns a step's matrix for one outcome, or None, and whether it loses light and is used as it is."""
    if value is None:
        return None, False
    name = f"the matrix of {step} for outcome {counts}"
    matrix = checked_matrix(value, name, any_shape=True)
    if matrix.shape != (size, size):
        raise LoslapError(
            f"{name} is {len(matrix)} x {matrix.shape[1]}: for the modes in `on` it must be {size} x {size}"
        )
    circuit = checked_circuit(matrix, treatment, photons, name)
    return circuit.matrix, circuit.drops_light


def _chosen_by(function: Any, check: Callable[..., tuple[Complexes | None, bool]], counts: Counts) -> Complexes | None:
    """Returns the checked matrix of a user's function. Unlike a closure, a `partial` of this can be pickled."""
    return check(counts, function(counts))[0]
