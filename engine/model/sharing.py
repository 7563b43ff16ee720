"""Splits an experiment into cases, so that feed-forward outcomes that choose the same matrix share their work.

Such outcomes are outcomes of one static circuit. Where they are many, it is less work to go through all the states of
that circuit, and drop those of other outcomes, than to set each outcome up by itself. So a step is replaced by
variants: a static step for each matrix that many outcomes choose, with a selection of those outcomes, and the step
itself for the outcomes that remain. A case takes one variant of each step. walk/sharing.py walks the cases.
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
_MOST_CALLS = 2**20  # A feed-forward function with more outcomes is not tabulated.
_MOST_BYTES = 2**25  # Nor is one whose distinct matrices take more room.


class Selection(NamedTuple):
    """A selection says which states a case keeps, by the outcome of one step.

    modes: The step measures these modes.
    order: This order ranks all counts that those modes can show.
    counts: Each selected outcome is listed as the photons in those modes.
    inverted: If True, the case keeps the states of all other outcomes instead.
    """

    modes: tuple[int, ...]
    order: Order
    counts: tuple[Counts, ...]
    inverted: bool


class Subexperiment(NamedTuple):
    """An experiment splits into such cases. Each state belongs to the one case whose steps and selections allow it."""

    experiment: Experiment
    selections: tuple[Selection, ...]


class Effort(NamedTuple):
    """An experiment's time has two parts, which may be given in any one unit.

    states: Going through the states takes this long.
    outcomes: Setting the outcomes up takes this long.
    """

    states: float
    outcomes: float


_Variant = tuple[Step, Selection | None]  # A variant stands for a step in one case.


def shared_cases(experiment: Experiment, effort: Effort, calls_functions: bool) -> tuple[list[Subexperiment], Effort]:
    """Returns the cases to split an experiment into, and their effort in all. `effort` is that of the unsplit whole.

    Steps are split greedily, from the one with the most outcomes on, while setting up takes longer than the states do.
    If that saves nothing, the whole is the only case. A step that is a function, and not a table, is split only if
    `calls_functions` allows calling it for every outcome.
    """
    space, steps = experiment.space, experiment.steps
    variants: list[list[_Variant]] = [[(step, None)] for step in steps]
    totals = [_outcomes(space, step.measure) for step in steps]
    apart, whole = dict(enumerate(steps)), effort  # Each outcome of the steps in `apart` is set up alone.
    for index in sorted(apart, key=lambda index: -totals[index]):
        step, total = steps[index], totals[index]
        if effort.outcomes <= effort.states:
            break
        if not step.measure or (step.listed is None and not (calls_functions and total <= _MOST_CALLS)):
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
    """Returns about how many outcomes these modes have, and at least 1."""
    return as_float(max(measured_space(space, tuple(sorted(modes))).count, 1))


def _variants(space: Space, step: Step, total: float, fewest: float) -> Iterator[_Variant]:
    """Yields a static step for each matrix that more than `fewest` outcomes choose, then the step for the others.

    The step has `total` outcomes. If any are shared, so are those that choose no matrix. A table does not list these,
    so they are selected as all but the listed ones.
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
    """Returns the outcomes that choose each matrix, keyed by its bytes, or None if a function has too many matrices."""
    by_matrix: dict[bytes, list[Counts]] = {}
    for counts in possible_counts(space, step):
        if (matrix := step.choose(counts)) is not None:
            by_matrix.setdefault(np.asarray(matrix, np.complex128).tobytes(), []).append(counts)
            if step.listed is None and len(by_matrix) * matrix.nbytes > _MOST_BYTES:
                return None
    return by_matrix
