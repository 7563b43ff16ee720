"""Groups a list of output states by shape, picks the cheapest sums of permanents for each, and computes them.

A state's shape is its counts without the zeros, in ascending order: |2,0,1> has the shape (1, 2). A `Sum` (sums.py)
depends only on the light and the shape. So the states of one shape share their sums and are computed together, each
with its own rows of the matrix. Sums are compared by their effort, which counts steps of about a nanosecond.

permanents.py and whole/narrow_space.py call `grouped`, and hand the groups to their workers as a `Task` or several.
shortcuts.py offers `quick_amplitude` for one small state, which needs no job.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Counts, Indices, States
from loslap.engine.jobs import Work
from loslap.engine.model import Experiment, Light, features
from loslap.engine.model.outcomes import matrix_for, measured_modes
from loslap.engine.model.wavepackets import wavepackets

from .glynn import permanents
from .identical import IdenticalPhotons
from .overlapping import DistinguishablePhotons, OverlappingPhotons, source_tables
from .sums import BLOCK_BYTES, Sum, Values

UNIT_EFFORT = 3e7
BYTES_PER_THREAD = 6 * BLOCK_BYTES

_EFFORT_PER_SUM = 6e4
_EFFORT_PER_STATE = 300
_QUICK = features.CONDITIONS | features.ANY_MATRIX  # A quick amplitude supports these features.
_MOST_STEPS = 2**53  # A sum with more steps could never be finished.
_GOOD_ENOUGH = 1e-9  # A quick amplitude with a larger relative error is left to the checks of a whole job.


class SameShape(NamedTuple):
    """A group of states that have one shape, and under feed-forward one outcome of the measurements.

    rows: These are the states' rows in the list that they come from.
    sums: These add up to the value of each state.
    """

    rows: Indices
    sums: tuple[Sum, ...]


def effort_per_state(sums: tuple[Sum, ...], together: float = np.inf) -> float:
    """Returns the effort of one state, if so many are computed `together` and share the setting up of each sum."""
    return _EFFORT_PER_STATE + sum(each.effort + _EFFORT_PER_SUM / together for each in sums)


def grouped(experiment: Experiment, states: States, rows: Indices, amplitudes: bool) -> list[SameShape] | None:
    """Returns these `rows` of states[row, mode] in groups, or None if some shape has no sums.

    The sums give amplitudes if `amplitudes` is set, and otherwise probabilities.
    """
    measured, shapes = sorted(measured_modes(experiment.steps)), np.sort(states[rows], axis=1)
    keys = np.concatenate([states[rows][:, measured], shapes], axis=1) if measured else shapes
    members = defaultdict(list)
    for index, key in enumerate(keys.view(f"V{2 * keys.shape[1]}").ravel().tolist()):
        members[key].append(index)
    groups = []
    for indices in members.values():
        shape = tuple(filter(None, shapes[indices[0]].tolist()))
        if (sums := sums_for(experiment.light, experiment.loss is not None, shape, amplitudes)) is None:
            return None
        groups.append(SameShape(rows[indices], sums))
    return groups


@lru_cache(maxsize=4096)
def sums_for(light: Light, loses_photons: bool, shape: Counts, amplitudes: bool) -> tuple[Sum, ...] | None:
    """Returns the cheapest sums that add up to the value of a state of this shape, or None if none is feasible."""
    feasible = (
        sums
        for sums in _candidates(light, loses_photons, shape, amplitudes)
        if all(each.cases * each.terms * each.whole.points.stop < _MOST_STEPS for each in sums)
    )
    return min(feasible, key=lambda sums: effort_per_state(sums, 1), default=None)


def _candidates(light: Light, loses_photons: bool, shape: Counts, amplitudes: bool) -> Iterator[tuple[Sum, ...]]:
    """Yields each set of sums that gives the value of a state of this shape.

    Identical photons have a sum for each number of photons that may have entered. Where those have many cases, the
    generating function (overlapping.py) can be cheaper. It gives no amplitudes and takes no superposition, and it gains
    nothing for pure light that arrives whole.
    """
    photons, (fewest, most) = sum(shape), light.photon_range
    if light.is_alike:
        entering = range(max(photons, fewest), (most if loses_photons else photons) + 1)
        sums = (IdenticalPhotons(light, shape, count, not amplitudes) for count in entering)
        yield tuple(each for each in sums if each.cases and each.terms)
    if light.terms or (light.is_pure and (photons == most or amplitudes)):
        return
    sources = source_tables(light, False)
    if sources.are_distinguishable and photons <= len(sources.columns):
        yield (DistinguishablePhotons(light, shape),)
    elif not light.overlaps or wavepackets(light).has_one_norm:
        yield (OverlappingPhotons(light, shape, loses_photons),)


def quick_amplitude(experiment: Experiment, state: Counts) -> complex | None:
    """Returns the amplitude of one state if it is a single small permanent, which takes less time than a job's set-up.

    It returns None for anything else, and for a value that may have lost digits or overflowed.
    """
    matrix, light = experiment.matrix, experiment.light
    if not features.found_in(experiment) <= _QUICK or not experiment.space.holds_one(state):
        return None
    modes = sorted((mode for mode, count in enumerate(state) if count), key=state.__getitem__)
    sums = sums_for(light, False, tuple(state[mode] for mode in modes), True)
    if not sums or sums[0].effort > UNIT_EFFORT / 4:
        return None
    matrices, factors = sums[0].matrices(matrix.take(modes, axis=0)[None], matrix[:0], range(1), range(1))
    values, errors = permanents(matrices[0, 0], sums[0].counts, sums[0].whole.points, np.zeros(1, np.uint8))
    value, error = values.item(), errors.item()
    return complex(value * factors.item()) if error <= _GOOD_ENOUGH * abs(value) < 1e100 else None


class Task(NamedTuple):
    """Some states of one group, as a worker gets them.

    rows: These are the states' rows in the list that they come from.
    states: states[index, mode] is the photons of each.
    matrix: This is the experiment's matrix, or under feed-forward that of the group's outcome.
    sums: These add up to the value of each state.
    """

    rows: Indices
    states: States
    matrix: Complexes
    sums: tuple[Sum, ...]

    @classmethod
    def of(cls, experiment: Experiment, states: States, group: SameShape) -> "Task":
        return cls(group.rows, states[group.rows], matrix_for(experiment, states[group.rows[0]].tolist()), group.sums)

    def occupied_rows(self, experiment: Experiment) -> Complexes:
        """Returns W[state, occupied mode, column], the amplitudes to each state's detectors in the shape's order."""
        modes = np.argsort(self.states, axis=1, kind="stable")
        return experiment.detected(self.matrix)[modes[:, modes.shape[1] - np.count_nonzero(self.states[0]) :]]

    def values(self, experiment: Experiment, work: Work) -> Values:
        """Returns the value of each state, with its estimated error."""
        rows, lost = self.occupied_rows(experiment), experiment.lost(self.matrix)
        values, errors = np.zeros(len(rows), np.complex128), np.zeros(len(rows))
        with np.errstate(all="ignore"):  # An overflow leaves an error that is not finite.
            for each in self.sums:
                found = each.evaluate(rows, lost, each.whole, work.stop)
                values, errors = values + found.values, errors + found.errors
        return Values(values, errors)
