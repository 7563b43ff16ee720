"""Chosen output states, each from a single path of the lattice. It needs memory, and cancels only where they do."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Counts, Indices, Reals, States
from loslap.base.counting import as_float
from loslap.engine.costs import TIMES
from loslap.engine.jobs import Cost, Job, Method, RangeJob, Request, Work, Worker
from loslap.engine.jobs.precision import checked_run, doubtful_rows, needs_second_run
from loslap.engine.model import Experiment, Light, Loss, Space
from loslap.engine.model.classical import log_classical_probability
from loslap.engine.model.outcomes import matrix_for
from loslap.engine.questions import PartialAnswer, Question
from loslap.engine.questions.chosen import Chosen
from loslap.engine.walk.kind import NodeKind, balanced_path, require_path_memory
from loslap.engine.walk.method import Walk
from loslap.engine.walk.prepared import kind_for
from loslap.engine.walk.rules import Region

# An effort counts work in steps of about a nanosecond. Units are cut by it, so these numbers never change.
_EFFORT_PER_STATE = 1e5
_EFFORT_PER_FLOP = 2
_UNIT_EFFORT = 5e7

_Task = tuple[Indices, list[tuple[Counts, Complexes]]]


class PathSize(NamedTuple):
    effort: float
    bytes: int


class SinglePath(Method):
    name = "single paths"
    supports = Walk.supports
    answers = (Chosen,)

    def cost(self, request: Request) -> Cost:
        job = _Paths(request.experiment, *request.questions)
        seconds = (TIMES.chosen_start + TIMES.path_effort * job.effort) / 1e9
        return Cost(seconds, 0, job.bytes_per_thread, job.size / job.step)

    def job(self, request: Request) -> Job:
        job = _Paths(request.experiment, *request.questions)
        require_path_memory(job.bytes_per_thread, int(job.photons.max(initial=0)))
        return job


class _Paths(RangeJob):
    """The items are the distinct chosen states that meet the conditions."""

    method = SinglePath.name

    def __init__(self, experiment: Experiment, question: Any) -> None:
        self.experiment, self.question = experiment, question
        self.size = self.items = len(question.kept)
        self.photons = question.states[question.kept].sum(axis=1)
        repeats = enumerate(np.bincount(self.photons).tolist())
        sizes = [(times, path_size(experiment, photons)) for photons, times in repeats if times]
        self.effort = sum(times * size.effort for times, size in sizes)
        self.bytes_per_thread = max((size.bytes for _, size in sizes), default=0)
        self.step = max(1, int(self.size / max(self.effort / _UNIT_EFFORT, 1)))
        self.is_prompt = self.effort < 1e9
        self.worker = _PathWorker(experiment._replace(steps=()))

    def task(self, items: range) -> _Task:
        rows = self.question.kept[items.start : items.stop]
        states = [tuple(state) for state in self.question.states[rows].tolist()]
        return rows, [(state, matrix_for(self.experiment, state)) for state in states]


@dataclass(frozen=True)
class _PathWorker(Worker):
    experiment: Experiment

    def do(self, task: _Task, questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        rows, states = task
        values = []
        for state, matrix in states:
            experiment = self.experiment._replace(matrix=matrix)
            amplitudes, probabilities, errors = path_values(experiment, np.array([state]), work)
            if errors[0] and doubtful_rows(experiment, probabilities, errors, [state], log_classical_probability):
                work.tally.error += errors[0]
            values.append(amplitudes if work.amplitudes else probabilities)
        work.tally.states += len(rows)
        return [(rows, np.concatenate(values))]


def path_size(experiment: Experiment, photons: int) -> PathSize:
    """Return what the path to a state of so many photons takes."""
    return _path_size(experiment.light, experiment.space, experiment.loss, photons)


@lru_cache(maxsize=256)
def _path_size(light: Light, space: Space, loss: Loss | None, photons: int) -> PathSize:
    kind, region = _narrowed(Experiment(np.empty(0, np.complex128), light, space, loss=loss), photons)
    flops = sum(map(kind.flops, range(1, photons + 1))) + kind.root_flops(region)
    return PathSize(_EFFORT_PER_STATE + _EFFORT_PER_FLOP * as_float(flops), kind.path_bytes // 2)


def path_values(experiment: Experiment, states: States, work: Work) -> tuple[Complexes, Reals, Reals]:
    """Return the amplitudes, if any, the probabilities and the measured errors of states of one photon number."""
    kind, region = _narrowed(experiment, int(states[0].sum()))

    def compute(state: list[int], phase: complex, work: Work) -> tuple[complex, float]:
        rows, node = kind.rows(experiment, experiment.matrix * phase), kind.vacuum(experiment)
        for level, mode in enumerate(balanced_path(state), 1):
            if work.stop[0]:
                return 0j, 0.0
            node = kind.child(node, rows[mode], level)
        return kind.read(kind.root(node, rows, region), state)

    found, twice = [], needs_second_run(experiment, kind.error_growth)
    for state in states.tolist():
        own = Work(stop=work.stop)
        found.append((*checked_run(partial(compute, state), itemgetter(1), twice, own), own.tally.error))
    amplitudes, probabilities, errors = map(np.array, zip(*found, strict=True))
    return amplitudes, probabilities, errors


def _narrowed(experiment: Experiment, photons: int) -> tuple[NodeKind, Region]:
    """The kind of node for states of so many photons, and a region in which all of them are placed."""
    space = experiment.space.with_photons(photons)
    return kind_for(experiment._replace(space=space)), Region(space, placed=photons)
