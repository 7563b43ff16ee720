"""The method that computes each chosen state along a single path of the walk, from the vacuum down to that state.

It starts from the vacuum's node, and takes the walk's step (walk/kind.py) once for each photon of the state. So it
serves any light, and holds two nodes at a time: about 2^n numbers for n identical photons, and 4^n if they overlap in
part. Permanents need far less memory, but their terms can cancel where a path's do not. The path fills each mode in
proportion to its count, which keeps even a bunched input from cancelling.

choose.py offers `SinglePath`. permanents.py asks `path_size` whether a path would be cheap, and whole/narrow_space.py
computes its states with `path_values`.

An "effort" counts work in steps of about a nanosecond. Units are cut by it, so its numbers here never change.
"""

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
from loslap.engine.jobs.precision import doubtful_rows, needs_error_check, with_error_check
from loslap.engine.model import Experiment, Light, Loss, Space
from loslap.engine.model.classical import log_classical_probability
from loslap.engine.model.outcomes import matrix_for
from loslap.engine.questions import PartialAnswer, Question
from loslap.engine.questions.chosen import Chosen
from loslap.engine.walk.kind import NodeKind, balanced_path, require_path_memory
from loslap.engine.walk.method import Walk
from loslap.engine.walk.prepared import kind_for
from loslap.engine.walk.rules import Region

_EFFORT_PER_STATE = 1e5
_EFFORT_PER_FLOP = 2
_UNIT_EFFORT = 5e7

_Task = tuple[Indices, list[tuple[Counts, Complexes]]]


class PathSize(NamedTuple):
    """What the path to one state takes.

    effort: This is its effort, with that of setting it up.
    bytes: It holds about this much memory at once.
    """

    effort: float
    bytes: int


class SinglePath(Method):
    """Answers a list of states with a path for each. It uses the walk's nodes, and so supports all that they do."""

    name = "single paths"
    supports = Walk.supports
    answers = (Chosen,)

    def cost(self, request: Request) -> Cost:
        job = _Paths(request.experiment, *request.questions)
        seconds = (TIMES.chosen_start + TIMES.path_effort * job.effort) / 1e9
        return Cost(seconds, 0, job.bytes_per_thread, job.size / job.step, findings=job)

    def job(self, request: Request) -> Job:
        job: _Paths = request.findings
        require_path_memory(job.bytes_per_thread, int(job.photons.max(initial=0)))
        return job


class _Paths(RangeJob):
    """The job. Its items are the distinct chosen states that meet the conditions.

    photons: photons[item] is the number of photons of each state.
    effort: This is the effort of all paths together.
    """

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
        """Returns the items' rows in the user's list, and each state with the matrix that feed-forward gives it."""
        rows = self.question.kept[items.start : items.stop]
        states = [tuple(state) for state in self.question.states[rows].tolist()]
        return rows, [(state, matrix_for(self.experiment, state)) for state in states]


@dataclass(frozen=True)
class _PathWorker(Worker):
    """Computes the paths of a unit. Its partial answer is their rows in the user's list, and their values.

    A measured error goes into the tally, and so towards a warning, only if it leaves its value too few digits.
    """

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
    """Returns what the path to a state of so many photons takes."""
    return _path_size(experiment.light, experiment.space, experiment.loss, photons)


@lru_cache(maxsize=256)
def _path_size(light: Light, space: Space, loss: Loss | None, photons: int) -> PathSize:
    """Does the work of `path_size` without the matrix, so that the result can be cached."""
    kind, region = _narrowed(Experiment(np.empty(0, np.complex128), light, space, loss=loss), photons)
    flops = sum(map(kind.flops, range(1, photons + 1))) + kind.root_flops(region)
    return PathSize(_EFFORT_PER_STATE + _EFFORT_PER_FLOP * as_float(flops), kind.path_bytes // 2)


def path_values(experiment: Experiment, states: States, work: Work) -> tuple[Complexes, Reals, Reals]:
    """Returns the amplitude, the probability and the error of each of states[row, mode], of one photon number.

    The amplitudes are 0 for light that has none. The errors are 0 unless the input may cancel or the matrix overflow.
    Each path is then computed a second time with the matrix turned by a phase, as jobs/precision.py describes.
    """
    kind, region = _narrowed(experiment, int(states[0].sum()))

    def compute(state: list[int], phase: complex, work: Work) -> tuple[complex, float]:
        rows, node = kind.rows(experiment, experiment.matrix * phase), kind.vacuum(experiment)
        for level, mode in enumerate(balanced_path(state), 1):
            if work.stop[0]:
                return 0j, 0.0
            node = kind.child(node, rows[mode], level)
        return kind.read(kind.root(node, rows, region), state)

    found, twice = [], needs_error_check(experiment, kind.error_growth)
    for state in states.tolist():
        own = Work(stop=work.stop)
        found.append((*with_error_check(partial(compute, state), itemgetter(1), twice, own), own.tally.error))
    amplitudes, probabilities, errors = map(np.array, zip(*found, strict=True))
    return amplitudes, probabilities, errors


def _narrowed(experiment: Experiment, photons: int) -> tuple[NodeKind, Region]:
    """Returns the kind of node for states of so many photons, and a region whose root has all of them placed."""
    space = experiment.space.with_photons(photons)
    return kind_for(experiment._replace(space=space)), Region(space, placed=photons)
