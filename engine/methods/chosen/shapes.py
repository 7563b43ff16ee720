"""The values of a list of states: the cheapest sums for each shape, and what they cost."""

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
_MOST_STEPS = 2**53  # Far beyond any run that ends.
_GOOD_ENOUGH = 1e-9  # A quick amplitude with a larger relative error is left to the checks of a whole job.


class SameShape(NamedTuple):
    """States of one shape, and one outcome of the measurements."""

    rows: Indices
    sums: tuple[Sum, ...]


def effort_per_state(sums: tuple[Sum, ...], together: float = np.inf) -> float:
    """Where so many states are computed `together`."""
    return _EFFORT_PER_STATE + sum(each.effort + _EFFORT_PER_SUM / together for each in sums)


def grouped(experiment: Experiment, states: States, rows: Indices, amplitudes: bool) -> list[SameShape] | None:
    """Those rows of `states`. None if permanents do not serve them all."""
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
    """Those that add up to the value of a state with these counts, in ascending order."""
    feasible = (
        sums
        for sums in _candidates(light, loses_photons, shape, amplitudes)
        if all(each.cases * each.terms * each.whole.points.stop < _MOST_STEPS for each in sums)
    )
    return min(feasible, key=lambda sums: effort_per_state(sums, 1), default=None)


def _candidates(light: Light, loses_photons: bool, shape: Counts, amplitudes: bool) -> Iterator[tuple[Sum, ...]]:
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
    """For one small permanent, which would take less time than cutting it into units. None for anything else."""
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
    """Some states of a group, as a worker gets them."""

    rows: Indices
    states: States
    matrix: Complexes
    sums: tuple[Sum, ...]

    @classmethod
    def of(cls, experiment: Experiment, states: States, group: SameShape) -> "Task":
        return cls(group.rows, states[group.rows], matrix_for(experiment, states[group.rows[0]].tolist()), group.sums)

    def occupied_rows(self, experiment: Experiment) -> Complexes:
        modes = np.argsort(self.states, axis=1, kind="stable")
        return experiment.detected(self.matrix)[modes[:, modes.shape[1] - np.count_nonzero(self.states[0]) :]]

    def values(self, experiment: Experiment, work: Work) -> Values:
        rows, lost = self.occupied_rows(experiment), experiment.lost(self.matrix)
        values, errors = np.zeros(len(rows), np.complex128), np.zeros(len(rows))
        with np.errstate(all="ignore"):  # An overflow leaves an error that is not finite.
            for each in self.sums:
                found = each.evaluate(rows, lost, each.whole, work.stop)
                values, errors = values + found.values, errors + found.errors
        return Values(values, errors)
