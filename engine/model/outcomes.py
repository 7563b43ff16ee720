"""The outcomes of a run's measurements. Each fixes every feed-forward choice, and so one static matrix."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from .experiment import Complexes, Experiment, Step
from .order import capped_order
from .space import Space


class Outcome(NamedTuple):
    counts: dict[int, int]  # Photons in each measured mode, in the order of measurement.
    matrix: Complexes


def outcomes(experiment: Experiment) -> Iterator[Outcome]:
    """Each outcome that the conditions allow. Those that agree on the earlier modes come together."""
    return _outcomes_from(experiment.space, experiment.steps, Outcome({}, experiment.matrix))


def measured_modes(steps: Sequence[Step]) -> frozenset[int]:
    return frozenset(mode for step in steps for mode in step.measure)


def outcome_counts(space: Space, modes: Iterable[int]) -> list[int]:
    """At most how many outcomes some modes have, by their photons in all."""
    highs = tuple(int(space.order.highs[mode]) for mode in modes)
    return capped_order(highs, 0, min(sum(highs), space.most)).sizes


def matrix_for(experiment: Experiment, state: Sequence[int]) -> Complexes:
    """The circuit that a final state went through."""
    matrix = experiment.matrix
    for step in experiment.steps:
        matrix = _adapted(matrix, step, tuple(state[mode] for mode in step.measure))
    return matrix


def _outcomes_from(space: Space, steps: Sequence[Step], known: Outcome) -> Iterator[Outcome]:
    stack = [iter([known])]
    while stack:
        if (outcome := next(stack[-1], None)) is None:
            stack.pop()
        elif len(stack) > len(steps):
            yield outcome
        else:
            stack.append(_after(space, steps[len(stack) - 1], outcome))


def _after(space: Space, step: Step, known: Outcome) -> Iterator[Outcome]:
    for counts in _extensions(space, known.counts, [mode for mode in step.measure if mode not in known.counts]):
        yield Outcome(counts, _adapted(known.matrix, step, tuple(counts[mode] for mode in step.measure)))


def _extensions(space: Space, counts: dict[int, int], modes: Sequence[int]) -> Iterator[dict[int, int]]:
    """Every way to add counts for `modes` that some state of the space has."""
    stack = [(counts, 0)]
    while stack:
        counts, done = stack.pop()
        if done == len(modes):
            yield counts
            continue
        for photons in range(min(space.cap, space.most - sum(counts.values())), -1, -1):
            if _is_possible(space, extended := {**counts, modes[done]: photons}):
                stack.append((extended, done + 1))


def _is_possible(space: Space, counts: dict[int, int]) -> bool:
    fewest = most = sum(counts.values())
    unmeasured = space.modes - len(counts)
    for modes, low, high in space.groups:
        known = [counts[mode] for mode in modes if mode in counts]
        room = min(high - sum(known), space.cap * (len(modes) - len(known)))
        missing = max(0, low - sum(known))
        if missing > room:
            return False
        fewest, most, unmeasured = fewest + missing, most + room, unmeasured - (len(modes) - len(known))
    return fewest <= space.most and most + space.cap * unmeasured >= space.fewest


def _adapted(matrix: Complexes, step: Step, counts: tuple[int, ...]) -> Complexes:
    unitary = step.choose(counts)
    if unitary is None:
        return matrix
    rows = list(step.on)
    adapted = matrix.copy()
    adapted[rows] = unitary.dot(matrix.take(rows, axis=0))
    return adapted
