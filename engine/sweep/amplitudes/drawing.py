"""Draws samples one detector at a time, and meets the conditions without rejecting any.

Where no condition lies ahead, a node's squared norm is the chance of its counts so far. So each shot draws one branch
at every event, by those weights.

Up to the last condition that would be wrong, since a count also changes the chance of the heralds that follow. So those
events are first swept once, with all histories merged, and each merge leaves its link (sweep.py). A history of the
last level is a normalised sum of true ones, and the links say which. A shot picks one of them by its weight, and goes
back through the links, drawing the branch of each event. It then follows those branches forwards, and goes on freely.
"""

from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Integers, Reals
from loslap.engine.jobs import Work
from loslap.engine.model import Experiment
from loslap.engine.sweep.followers import Draws, drawn_rows
from loslap.engine.sweep.levels import Sweep
from loslap.engine.sweep.method import Course
from loslap.engine.sweep.records import Ledger

from .sweep import AmplitudeCourse, AmplitudeSweep, Link

_MEANINGLESS = 1e-4  # Where the total has a larger relative error, samples could show it.


class Past(NamedTuple):
    """The sweep up to the last condition.

    links: links[event] is the link of each event at which histories branch.
    weights: weights[history] is proportional to the chance of each history of its last level. It is empty if the
        conditions are never met, as far as the digits can tell.
    """

    links: dict[int, Link]
    weights: Reals

    @property
    def entries(self) -> int:
        return sum(each.size for link in self.links.values() for each in link.overlaps)

    def codes(self, shots: int, generator: np.random.Generator) -> dict[int, Integers]:
        """Return codes[event][shot], the branches that so many shots take."""
        last = np.searchsorted(cumulative := self.weights.cumsum(), (1 - generator.random(shots)) * cumulative[-1])
        overlaps, found = np.zeros((len(self.weights), shots), np.complex128), {}
        overlaps[last, range(shots)] = 1
        for event, link in reversed(self.links.items()):
            parts = np.split(overlaps, np.cumsum([len(each) for each in link.overlaps[:-1]], dtype=np.intp))
            by_branch = np.vstack([each.T @ part for each, part in zip(link.overlaps, parts, strict=True)])
            codes, kinds = np.unique(link.codes, return_inverse=True)
            weights = np.equal.outer(range(len(codes)), kinds) @ (by_branch.real**2 + by_branch.imag**2)
            picked = drawn_rows(weights, 1 - generator.random(shots))
            found[event], overlaps = codes[picked], np.zeros((link.before, shots), np.complex128)
            by_branch *= weights[picked, range(shots)] ** -0.5
            for kind in np.unique(picked).tolist():
                overlaps[link.parents[kinds == kind]] += by_branch[kinds == kind] * (picked == kind)
        return found


def conditioned_part(course: AmplitudeCourse, experiment: Experiment) -> AmplitudeCourse:
    """Return the course up to its last condition, which records only what the conditions need."""
    program, ledger = course.program, Ledger(experiment, course.program.timetable, (), False)
    if program.keeps_norm:
        end = ledger.conditions_end
        program = program._replace(events=program.events[:end], sizes=program.sizes[:end], is_whole=False)
    return AmplitudeCourse(program, ledger, merges=True, is_conditioned=True)


def past_of(part: AmplitudeCourse) -> Past:
    sweep = part.sweep()
    sweep.links = {}
    level = sweep.up_to(sweep.first())
    reading = sweep.reading(level._replace(exponent=0))
    if not reading.errors.sum() < _MEANINGLESS * reading.probabilities.sum():
        return Past({}, np.empty(0))
    weights = []
    for vectors, records in level.nodes.values():
        parts = {photons: each for photons, each in vectors.parts.items() if not (photons and part.program.is_whole)}
        weights.append(vectors._replace(parts=parts).weights().sum(axis=0) if parts else np.zeros(len(records)))
    return Past(sweep.links, np.concatenate(weights))


def drawing_sweep(
    course: Course, shots: int, generator: np.random.Generator, given: dict[int, Integers], work: Work
) -> Sweep:
    return AmplitudeSweep(course.program, course.ledger, Draws(shots, generator, given), False, False, work)
