"""The outcomes of a run's feed-forward measurements.

Each `Step` of an experiment measures some modes, and its counts choose a unitary for other modes. An outcome gives the
count of every measured mode. So it fixes every choice, and leaves one static matrix: the chosen unitaries times the
experiment's matrix. The walk and the convolution go through `outcomes`, and price them by `outcome_counts`, which lists
nothing. Without feed-forward there is one outcome, with no counts.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from loslap.base.arrays import Complexes, Counts

from .experiment import Experiment, Step
from .space import Group, Space


class Outcome(NamedTuple):
    """An outcome is the result of the measurements, or of those made so far.

    counts: counts[mode] is the photons in a measured mode. The modes come in the order of measurement.
    matrix: matrix[output mode, input column] is the circuit with the unitaries that these counts chose.
    """

    counts: dict[int, int]
    matrix: Complexes


def outcomes(experiment: Experiment) -> Iterator[Outcome]:
    """Yields each outcome that the conditions allow. Outcomes that agree on the earlier modes are consecutive.

    It goes through the steps depth first, and the stack has an iterator for each step begun.
    """
    stack: list[Iterator[Outcome]] = [iter([Outcome({}, experiment.matrix)])]
    while stack:
        if (outcome := next(stack[-1], None)) is None:
            stack.pop()
        elif len(stack) > len(experiment.steps):
            yield outcome
        else:
            stack.append(_after(experiment.space, experiment.steps[len(stack) - 1], outcome))


def measured_modes(steps: Sequence[Step]) -> frozenset[int]:
    return frozenset(mode for step in steps for mode in step.measure)


def outcome_counts(space: Space, modes: Iterable[int]) -> list[int]:
    """Returns, for 0 to `space.most` photons in these modes, an upper bound on the number of their outcomes."""
    sizes = measured_space(space, tuple(modes)).sizes
    return sizes + [0] * (space.most + 1 - len(sizes))


@lru_cache(maxsize=256)
def measured_space(space: Space, modes: tuple[int, ...]) -> Space:
    """Returns a space of all counts that these modes can show. Its mode i stands for modes[i].

    If `space` has groups, the result may hold other counts too.
    """
    place = {mode: index for index, mode in enumerate(modes)}
    groups, most = [], space.most
    for members, low, high in space.groups:
        if inside := tuple(sorted(place[mode] for mode in members if mode in place)):
            groups.append(
                Group(inside, max(0, low - space.room([mode for mode in members if mode not in place])), high)
            )
        else:
            most -= low
    fewest = max(0, space.fewest - space.room([mode for mode in range(space.modes) if mode not in place]))
    limits = tuple(space.limits[mode] for mode in modes if space.limits)
    return Space(len(modes), fewest, most, space.cap, tuple(groups), limits)


def possible_counts(space: Space, step: Step) -> Iterator[Counts]:
    """Yields the counts that a step can measure in some state. For a table, it yields only those that are listed."""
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


def states_in_order(space: Space) -> Iterator[Counts]:
    """Yields the states of a space in their order, however many there are."""
    for photons in filter(space.sizes.__getitem__, range(space.most, space.fewest - 1, -1)):
        if space.order.groups:  # Their diagram could be huge.
            found = _extensions(space.with_photons(photons), {}, range(space.modes))
            yield from (tuple(counts.values()) for counts in found)
        else:
            yield from (tuple(state) for piece in space.order.pieces(photons, 256) for state in piece.tolist())


def matrix_for(experiment: Experiment, state: Sequence[int]) -> Complexes:
    """Returns the matrix of the circuit that an output state went through, given the photons in each mode."""
    matrix = experiment.matrix
    for step in experiment.steps:
        matrix = _adapted(matrix, step, tuple(state[mode] for mode in step.measure))
    return matrix


def _after(space: Space, step: Step, known: Outcome) -> Iterator[Outcome]:
    """Yields the outcomes that one more step makes of `known`."""
    if step.only is None:
        found = _extensions(space, known.counts, [mode for mode in step.measure if mode not in known.counts])
    else:
        listed = (known.counts | dict(zip(step.measure, counts, strict=True)) for counts in step.only)
        found = (counts for counts in listed if known.counts.items() <= counts.items() and _is_possible(space, counts))
    for counts in found:
        yield Outcome(counts, _adapted(known.matrix, step, tuple(counts[mode] for mode in step.measure)))


def _extensions(space: Space, counts: dict[int, int], modes: Sequence[int]) -> Iterator[dict[int, int]]:
    """Yields `counts` with further counts for `modes`, in each combination that some state of the space has."""
    stack = [(counts, 0)]
    while stack:
        counts, done = stack.pop()
        if done == len(modes):
            yield counts
            continue
        for photons in range(min(space.order.highs[modes[done]], space.most - sum(counts.values())), -1, -1):
            if _is_possible(space, extended := {**counts, modes[done]: photons}):
                stack.append((extended, done + 1))


def _is_possible(space: Space, counts: dict[int, int]) -> bool:
    """Returns whether some state of the space has these counts, which map modes to their photons.

    Each group must have room for the photons that it still lacks, and the totals that can be reached, `fewest` to
    `most`, must meet those of the space.
    """
    fewest = most = sum(counts.values())
    unmeasured = space.modes - len(counts)
    for modes, low, high in space.groups:
        known = [counts[mode] for mode in modes if mode in counts]
        room = min(high - sum(known), space.cap * (len(modes) - len(known)))
        missing = max(0, low - sum(known))
        if missing > room:
            return False
        fewest, most = fewest + missing, most + room
        unmeasured -= len(modes) - len(known)
    return fewest <= space.most and most + space.cap * unmeasured >= space.fewest


def _adapted(matrix: Complexes, step: Step, counts: tuple[int, ...]) -> Complexes:
    """Returns `matrix` followed by the unitary that a step chooses for these counts, if it chooses one."""
    unitary = step.choose(counts)
    if unitary is None:
        return matrix
    rows = list(step.on)
    adapted = matrix.copy()
    adapted[rows] = unitary.dot(matrix.take(rows, axis=0))
    return adapted
