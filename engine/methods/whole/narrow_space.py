"""A narrow space, which keeps few states of many photons: each is computed alone, so no node has to be held."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, starmap
from typing import Any

import numpy as np

from loslap.base.arrays import Counts
from loslap.engine.costs import TIMES
from loslap.engine.jobs.job import BatchWorker, Job, Position, Unit, Work
from loslap.engine.jobs.method import Cost, Method, Request
from loslap.engine.jobs.precision import is_precise_total
from loslap.engine.methods.chosen.shapes import (
    BYTES_PER_THREAD,
    UNIT_EFFORT,
    Task,
    effort_per_state,
    grouped,
    sums_for,
)
from loslap.engine.model.experiment import Experiment
from loslap.engine.model.features import (
    ANY_MATRIX,
    CONDITIONS,
    FEED_FORWARD,
    LOSS,
    OVERLAPS,
    SOURCE_NOISE,
    SUPERPOSITION,
)
from loslap.engine.model.space import Space
from loslap.engine.questions.batch import Batch, batch_of
from loslap.engine.questions.question import Imprecise, PartialAnswer, Question, Reduction

_MOST_STATES = 2**16
_FEWEST_PHOTONS = 8  # With fewer, the nodes of a walk are small.
_MOST_MISSING = 32  # Photons. A space that spans more is not narrow, and its cost alone would take seconds.
_LONGEST_STATE = 3e10  # A unit takes at least one state, whose effort must not pass this.
_UNIT_STATES = 256


class ListedPermanents(Method):
    name = "permanents of the kept states"
    supports = SOURCE_NOISE | OVERLAPS | SUPERPOSITION | LOSS | FEED_FORWARD | CONDITIONS | ANY_MATRIX
    visits_every_state = True

    def cost(self, request: Request) -> Cost | None:
        space = request.experiment.space
        if not (0 < space.count <= _MOST_STATES and space.most >= _FEWEST_PHOTONS):
            return None
        if space.most - space.fewest > _MOST_MISSING or not (efforts := _efforts_by_photons(request.experiment)):
            return None
        effort = sum(space.sizes[photons] * each for photons, each in efforts.items())
        seconds = (TIMES.narrow_space_start + TIMES.permanent_effort * effort) / 1e9
        return Cost(seconds, 0, BYTES_PER_THREAD, min(space.count, effort / UNIT_EFFORT), needs_no_nodes=True)

    def job(self, request: Request) -> Job:
        return _Listing(request.experiment)


def _efforts_by_photons(experiment: Experiment) -> dict[int, float]:
    """Bound the effort of one state of each photon number. The result is empty if permanents cannot serve them all."""
    space, efforts = experiment.space, {}
    for photons in range(space.most, space.fewest - 1, -1):
        if space.sizes[photons]:
            sums = sums_for(experiment.light, experiment.loss is not None, _flattest(space, photons), False)
            if sums is None:
                return {}
            efforts[photons] = effort_per_state(sums, _UNIT_STATES if not experiment.steps else 1)
            if efforts[photons] > _LONGEST_STATE:
                return {}
    return efforts


def _flattest(space: Space, photons: int) -> Counts:
    """Return the dearest shape, in which the photons are spread evenly over the modes that can hold any."""
    modes = min(photons, len(space.ungrouped) + sum(min(len(modes), high) for modes, _, high in space.groups))
    return tuple((photons + mode) // modes for mode in range(modes))


class _Listing(Job):
    """A position is a number of units."""

    method = former_key = ListedPermanents.name
    bytes_per_thread = BYTES_PER_THREAD

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.size = experiment, experiment.space.count
        efforts = _efforts_by_photons(experiment)
        self.steps = {photons: min(int(UNIT_EFFORT / each) + 1, _UNIT_STATES) for photons, each in efforts.items()}
        self.worker = _ListingWorker(experiment._replace(steps=()))
        self.is_prompt = max(efforts.values()) < UNIT_EFFORT

    @property
    def key(self) -> str:
        return f"{self.method}, in steps of {self.steps}"

    def units(self, start: Position) -> Iterator[Unit]:
        pieces = chain.from_iterable(starmap(self.experiment.space.order.pieces, self.steps.items()))
        for done, states in islice(enumerate(pieces, 1), start.branch, None):
            groups = grouped(self.experiment, states, np.arange(len(states)), self.experiment.has_amplitudes)
            assert groups
            yield Unit([Task.of(self.experiment, states, group) for group in groups], Position(done))

    def reduction(self, question: Question) -> Reduction:
        return _Checked(super().reduction(question), self.experiment)


@dataclass(frozen=True)
class _ListingWorker(BatchWorker):
    experiment: Experiment

    def do(self, task: list[Task], questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        """Each partial answer ends with the unit's probability and its error."""
        batches, error = self._computed(task, work)
        check = np.array([sum(batch.probability.sum() for batch in batches), error])
        return [(*partial, check) for partial in _Computed().do(batches, questions, work)]

    def batches(self, task: list[Task], work: Work) -> Iterator[Batch]:
        batches, error = self._computed(task, work)
        work.tally.error += error
        yield from batches

    def _computed(self, tasks: list[Task], work: Work) -> tuple[list[Batch], float]:
        has_amplitudes, batches, error = self.experiment.has_amplitudes, [], 0.0
        for task in tasks:
            found = task.values(self.experiment, Work(has_amplitudes, work.stop, work.tally))
            with np.errstate(all="ignore"):
                probabilities, errors = found.squared() if has_amplitudes else found
            amplitudes = found.values if work.amplitudes else None
            batches.append(batch_of(task.states, np.maximum(probabilities.real, 0), amplitudes))
            work.tally.nodes, error = work.tally.nodes + len(errors), error + float(errors.sum())
            if not np.isfinite(probabilities).all():
                work.tally.error = np.inf
        return ([] if work.stop[0] else batches), error


class _Computed(BatchWorker):
    def batches(self, task: list[Batch], work: Work) -> Iterator[Batch]:
        return iter(task)


@dataclass
class _Checked(Reduction):
    """The terms of a permanent alternate in sign, so conditions could leave a total that its error swamps."""

    own: Reduction
    experiment: Experiment

    def empty(self) -> PartialAnswer:
        return *self.own.empty(), np.zeros(2)

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        return *self.own.merge(total[:-1], partial[:-1]), total[-1] + partial[-1]

    def answer(self, total: PartialAnswer) -> Any:
        answer, (probability, error) = self.own.answer(total[:-1]), total[-1]
        if not is_precise_total(self.experiment, probability, error):
            harm = f"the total of {probability:.1e} may be off by {error:.0e}"
            raise Imprecise(f"precision was lost to cancellation: {harm}", answer, error)
        return answer
