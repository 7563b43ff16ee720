"""Chosen output states, each from a single path of the lattice. It needs memory, and cancels only where they do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from operator import itemgetter

import numpy as np

from loslap.base.arrays import Complexes, Counts
from loslap.base.counting import as_float
from loslap.engine.jobs.job import Job, Position, Unit, Work, Worker
from loslap.engine.jobs.method import Cost, Method, Request
from loslap.engine.jobs.precision import checked_run, needs_second_run
from loslap.engine.model.experiment import Experiment, Loss
from loslap.engine.model.light import Light
from loslap.engine.model.outcomes import matrix_for
from loslap.engine.model.space import Space
from loslap.engine.questions.chosen import Chosen
from loslap.engine.questions.question import PartialAnswer, Question
from loslap.engine.walk.kind import NodeKind, balanced_path, require_path_memory
from loslap.engine.walk.prepared import kind_for
from loslap.engine.walk.rules import Region

START_SECONDS = 1e-4  # Of any job for chosen states.

_SECONDS_PER_STATE = 1e-4
_SECONDS_PER_FLOP = 2e-9
_UNIT_SECONDS = 0.05


class SinglePath(Method):
    name = "single paths"

    def cost(self, request: Request) -> Cost | None:
        question, *others = request.questions
        if others or not isinstance(question, Chosen):
            return None
        seconds, memory = 0.0, 0
        for photons, times in enumerate(np.bincount(question.states[question.kept].sum(axis=1)).tolist()):
            if times:
                each, size = path_cost(request.experiment, photons)
                seconds, memory = seconds + times * each, max(memory, size)
        return Cost(START_SECONDS + seconds, 0, memory, min(len(question.kept), seconds / _UNIT_SECONDS))

    def job(self, request: Request) -> Job:
        cost, (question,) = self.cost(request), request.questions
        assert cost and isinstance(question, Chosen)
        require_path_memory(cost.memory_per_thread, int(question.states[question.kept].sum(axis=1).max(initial=0)))
        return _Paths(request.experiment, question, cost)


class _Paths(Job):
    """A position is the number of states done."""

    method = SinglePath.name

    def __init__(self, experiment: Experiment, question: Chosen, cost: Cost) -> None:
        self.experiment, self.question, self.size = experiment, question, len(question.kept)
        self.worker = _PathWorker(experiment._replace(steps=()))
        self.unit_states = max(1, int(self.size / max(cost.units, 1)))
        self.bytes_per_thread, self.is_prompt = cost.memory_per_thread, cost.seconds < 1

    def units(self, start: Position) -> Iterator[Unit]:
        for first in range(start.branch, self.size, self.unit_states):
            rows = self.question.kept[first : first + self.unit_states]
            states = [tuple(state) for state in self.question.states[rows].tolist()]
            task = rows, [(state, matrix_for(self.experiment, state)) for state in states]
            yield Unit(task, Position(first + len(rows)))


@dataclass(frozen=True)
class _PathWorker(Worker):
    experiment: Experiment

    def do(
        self, task: tuple[np.ndarray, list[tuple[Counts, Complexes]]], questions: Sequence[Question], work: Work
    ) -> list[PartialAnswer]:
        rows, states = task
        values = [path_value(self.experiment, matrix, state, work) for state, matrix in states]
        work.tally.states += len(rows)
        return [(rows, np.array(values))]


def path_cost(experiment: Experiment, photons: int) -> tuple[float, int]:
    """The seconds and the bytes for a state of so many photons."""
    return _sized_cost(experiment.light, experiment.space, experiment.loss, photons)


@lru_cache(maxsize=256)
def _sized_cost(light: Light, space: Space, loss: Loss | None, photons: int) -> tuple[float, int]:
    kind, region = _narrowed(Experiment(np.empty(0, np.complex128), light, space, loss=loss), photons)
    flops = sum(map(kind.flops, range(1, photons + 1))) + kind.root_flops(region)
    return _SECONDS_PER_STATE + _SECONDS_PER_FLOP * as_float(flops), kind.path_bytes // 2


def path_value(experiment: Experiment, matrix: Complexes, state: Counts, work: Work) -> complex:
    """The amplitude if the work is for amplitudes, and else the probability."""
    kind, region = _narrowed(experiment, sum(state))

    def run(phase: complex, work: Work) -> tuple[complex, float]:
        rows, node = kind.rows(experiment, matrix * phase), kind.vacuum(experiment)
        for level, mode in enumerate(balanced_path(state), 1):
            if work.stop[0]:
                return 0j, 0.0
            node = kind.child(node, rows[mode], level)
        return kind.read(kind.root(node, rows, region), state)

    twice = needs_second_run(experiment, kind.error_growth)
    return checked_run(run, itemgetter(1), twice, work, kind.has_amplitudes)[not work.amplitudes]


def _narrowed(experiment: Experiment, photons: int) -> tuple[NodeKind, Region]:
    """The kind of node for states of so many photons, and a region in which all of them are placed."""
    space = experiment.space.with_photons(photons)
    return kind_for(experiment._replace(space=space)), Region(space, placed=photons)
