"""Feed-forward outcomes that choose the same matrix are the outcomes of one static circuit.

Where they are many, it is less work to go through all the states of that circuit, and drop those of other outcomes,
than to set each outcome up by itself.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Counts
from loslap.base.counting import as_float

from .experiment import Experiment, Step
from .order import Order
from .outcomes import measured_modes, measured_space, possible_counts
from .simplify import static_step
from .space import Space

_MOST_CASES = 64
_MOST_CALLS = 2**20  # A function is tabulated only if it has no more outcomes...
_MOST_BYTES = 2**25  # ...and its matrices take no more room.


class Selection(NamedTuple):
    """The states whose counts in `modes` are among some, or with `inverted` are not."""

    modes: tuple[int, ...]
    order: Order  # Of all counts in those modes.
    counts: tuple[Counts, ...]
    inverted: bool


class Subexperiment(NamedTuple):
    """One case of a split experiment. Each state belongs to one: that whose steps and selections allow it."""

    experiment: Experiment
    selections: tuple[Selection, ...]


class Effort(NamedTuple):
    """In any unit of time."""

    states: float  # Going through the states.
    outcomes: float  # Setting the outcomes up.


_Variant = tuple[Step, Selection | None]  # What stands for a step in one case.


def shared_cases(experiment: Experiment, effort: Effort, calls_functions: bool) -> tuple[list[Subexperiment], Effort]:
    """The cases that an experiment is best split into, and their effort in all. `effort` is that of the whole."""
    space, steps = experiment.space, experiment.steps
    variants: list[list[_Variant]] = [[(step, None)] for step in steps]
    totals = [_outcomes(space, step.measure) for step in steps]
    apart, whole = dict(enumerate(steps)), effort  # The steps whose outcomes are each set up.
    for index in sorted(apart, key=lambda index: -totals[index]):
        step, total = steps[index], totals[index]
        if effort.outcomes <= effort.states:
            break
        if step.listed is None and not (calls_functions and total <= _MOST_CALLS):
            continue
        others = measured_modes([each for number, each in apart.items() if number != index])
        each_outcome = effort.outcomes / _outcomes(space, others.union(step.measure))
        # Other steps that measure the same modes will most likely be shared too.
        traversal = effort.states + each_outcome * _outcomes(space, others.difference(step.measure))
        found = list(_variants(space, step, total, total * traversal / effort.outcomes))
        if len(found) * prod(map(len, variants)) > _MOST_CASES:
            continue
        variants[index] = found
        if shared := sum(bool(selection) for _, selection in found):
            alone = len(found[-1][0].only or ()) / total
            outcomes = shared * each_outcome * _outcomes(space, others) + alone * effort.outcomes
            effort = Effort(effort.states * (shared + alone), outcomes)
            del apart[index]
    if sum(effort) > sum(whole):
        return [Subexperiment(experiment, ())], whole
    cases = [
        Subexperiment(
            experiment._replace(steps=tuple(step for step, _ in case)), tuple(each for _, each in case if each)
        )
        for case in product(*variants)
    ]
    return cases, effort


def _outcomes(space: Space, modes: Iterable[int]) -> float:
    return as_float(max(measured_space(space, tuple(sorted(modes))).count, 1))


def _variants(space: Space, step: Step, total: float, fewest: float) -> Iterator[_Variant]:
    """A static step for each matrix that more than `fewest` outcomes choose, then the step for the other outcomes.

    If any outcomes are shared, so are those without a matrix, since a table does not list them.
    """
    if (by_matrix := _by_matrix(space, step)) is None:
        yield step, None
        return
    shared = [key for key, found in by_matrix.items() if len(found) > fewest]
    is_shared = shared or total - sum(map(len, by_matrix.values())) > fewest
    if not is_shared and step.listed is not None:
        yield step, None
        return
    matrices = {key: np.frombuffer(key, np.complex128).reshape(len(step.on), -1) for key in by_matrix}
    table: dict[Counts, Complexes] = {counts: matrices[key] for key, found in by_matrix.items() for counts in found}
    if not is_shared:
        yield step._replace(choose=table.get), None  # The function need not be called again.
        return
    selection = partial(Selection, step.measure, measured_space(space, step.measure).order)
    if len(table) < total:
        yield static_step(step.on, None), selection(tuple(table), True)
    for key in shared:
        yield static_step(step.on, matrices[key]), selection(tuple(by_matrix.pop(key)), False)
    if others := sorted((counts for found in by_matrix.values() for counts in found), reverse=True):
        yield step._replace(choose=table.get, only=tuple(others)), None


def _by_matrix(space: Space, step: Step) -> dict[bytes, list[Counts]] | None:
    """The outcomes that choose a matrix, by its bytes. None if a function has too many matrices."""
    by_matrix: dict[bytes, list[Counts]] = {}
    for counts in possible_counts(space, step):
        if (matrix := step.choose(counts)) is not None:
            by_matrix.setdefault(np.asarray(matrix, np.complex128).tobytes(), []).append(counts)
            if step.listed is None and len(by_matrix) * matrix.nbytes > _MOST_BYTES:
                return None
    return by_matrix
