"""The outcomes of a run's measurements. Each fixes every feed-forward choice, and so one static matrix."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from loslap.base.arrays import Complexes, Counts

from .experiment import Experiment, Step
from .space import Group, Space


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
    sizes = measured_space(space, tuple(modes)).sizes
    return sizes + [0] * (space.most + 1 - len(sizes))


@lru_cache(maxsize=256)
def measured_space(space: Space, modes: tuple[int, ...]) -> Space:
    """Holds all counts that these modes can show, in this order. If `space` has no groups, it holds no others."""
    place, groups, most = {mode: index for index, mode in enumerate(modes)}, [], space.most
    for members, low, high in space.groups:
        if inside := tuple(sorted(place[mode] for mode in members if mode in place)):
            groups.append(Group(inside, max(0, low - space.cap * (len(members) - len(inside))), high))
        else:
            most -= low
    fewest = max(0, space.fewest - space.cap * (space.modes - len(modes)))
    return Space(len(modes), fewest, most, space.cap, tuple(groups))


def possible_counts(space: Space, step: Step) -> Iterator[Counts]:
    """The counts that a step can meet in some state. For a table, only those that it lists."""
    measured = measured_space(space, step.measure)
    numbers = range(measured.fewest, measured.most + 1)
    if step.listed is None:
        pieces = (piece for photons in numbers for piece in measured.order.pieces(photons))
        found = (tuple(counts) for piece in pieces for counts in piece.tolist())
    else:
        found = (each for each in sorted(step.listed) if sum(each) in numbers and max(each, default=0) <= space.cap)
    if not space.groups:
        return found
    return (counts for counts in found if _is_possible(space, dict(zip(step.measure, counts, strict=True))))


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
    if step.only is None:
        found = _extensions(space, known.counts, [mode for mode in step.measure if mode not in known.counts])
    else:
        listed = (known.counts | dict(zip(step.measure, counts, strict=True)) for counts in step.only)
        found = (counts for counts in listed if known.counts.items() <= counts.items() and _is_possible(space, counts))
    for counts in found:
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
