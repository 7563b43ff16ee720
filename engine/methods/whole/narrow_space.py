"""A narrow space, which keeps few states of many photons: each is computed alone, so no node has to be held."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from loslap.base.arrays import Counts
from loslap.engine.jobs.job import BatchWorker, Job, Position, Unit, Work
from loslap.engine.jobs.method import Cost, Method, Request
from loslap.engine.methods.chosen.shapes import (
    BYTES_PER_THREAD,
    UNIT_SECONDS,
    Task,
    grouped,
    seconds_per_state,
    sums_for,
)
from loslap.engine.model.experiment import Experiment
from loslap.engine.model.space import Space
from loslap.engine.questions.batch import Batch, batch_of
from loslap.engine.questions.question import Imprecise, PartialAnswer, Question, Reduction

_MOST_STATES = 2**16
_FEWEST_PHOTONS = 8  # With fewer, the nodes of a walk are small.
_MOST_MISSING = 32  # Photons. A space that spans more is not narrow, and its cost alone would take seconds.
_START_SECONDS = 5e-4
_LONGEST_STATE = 30.0  # Seconds. A unit takes at least one state.
_UNIT_STATES = 256
_ERROR_OF_TOTAL = 1e-9


class ListedPermanents(Method):
    name, lists_states = "permanents of the kept states", True

    def cost(self, request: Request) -> Cost | None:
        space = request.experiment.space
        if not (request.takes_batches and 0 < space.count <= _MOST_STATES and space.most >= _FEWEST_PHOTONS):
            return None
        if space.most - space.fewest > _MOST_MISSING or not (each := _seconds_by_photons(request.experiment)):
            return None
        seconds = sum(space.sizes[photons] * seconds for photons, seconds in each.items())
        return Cost(_START_SECONDS + seconds, 0, BYTES_PER_THREAD, min(space.count, seconds / UNIT_SECONDS))

    def job(self, request: Request) -> Job:
        return _Listing(request.experiment)


def _seconds_by_photons(experiment: Experiment) -> dict[int, float]:
    """At most, for one state. It is empty if permanents do not serve every state, or take too long."""
    space, seconds = experiment.space, {}
    for photons in range(space.most, space.fewest - 1, -1):
        if space.sizes[photons]:
            sums = sums_for(experiment.light, experiment.loss is not None, _flattest(space, photons), False)
            if sums is None:
                return {}
            seconds[photons] = seconds_per_state(sums, _UNIT_STATES if not experiment.steps else 1)
            if seconds[photons] > _LONGEST_STATE:
                return {}
    return seconds


def _flattest(space: Space, photons: int) -> Counts:
    """The dearest shape: the photons spread evenly over the modes that can hold any."""
    modes = min(photons, len(space.ungrouped) + sum(min(len(modes), high) for modes, _, high in space.groups))
    return tuple((photons + mode) // modes for mode in range(modes))


class _Listing(Job):
    """A position is a number of units."""

    method, bytes_per_thread = ListedPermanents.name, BYTES_PER_THREAD

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.size = experiment, experiment.space.count
        self.seconds = _seconds_by_photons(experiment)
        self.worker = _ListingWorker(experiment._replace(steps=()))
        self.is_prompt = max(self.seconds.values()) < UNIT_SECONDS

    def units(self, start: Position) -> Iterator[Unit]:
        pieces = (
            piece
            for photons, seconds in self.seconds.items()
            for piece in self.experiment.space.order.pieces(photons, min(int(UNIT_SECONDS / seconds) + 1, _UNIT_STATES))
        )
        for done, states in islice(enumerate(pieces, 1), start.branch, None):
            groups = grouped(self.experiment, states, np.arange(len(states)), self.experiment.has_amplitudes)
            assert groups
            yield Unit([Task.of(self.experiment, states, group) for group in groups], Position(done))

    def reduction(self, question: Question) -> Reduction:
        return _Checked(super().reduction(question))


@dataclass(frozen=True)
class _ListingWorker(BatchWorker):
    experiment: Experiment

    def do(self, task: list[Task], questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        """Each partial answer ends with the unit's probability and its error."""
        batches, error = self._computed(task, work)
        check = np.array([sum(batch.probability.sum() for batch in batches), error])
        return [(*partial, check) for partial in _Replay().do(batches, questions, work)]

    def batches(self, task: list[Task], work: Work) -> Iterator[Batch]:
        yield from self._computed(task, work)[0]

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
                work.tally.drift = np.inf
        return ([] if work.stop[0] else batches), error


class _Replay(BatchWorker):
    def batches(self, task: list[Batch], work: Work) -> Iterator[Batch]:
        return iter(task)


@dataclass
class _Checked(Reduction):
    """The terms of a permanent alternate in sign, so conditions could leave a total that its error swamps."""

    own: Reduction

    def empty(self) -> PartialAnswer:
        return *self.own.empty(), np.zeros(2)

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        return *self.own.merge(total[:-1], partial[:-1]), total[-1] + partial[-1]

    def answer(self, total: PartialAnswer) -> Any:
        answer, (probability, error) = self.own.answer(total[:-1]), total[-1]
        if error > _ERROR_OF_TOTAL * probability:
            raise Imprecise(
                f"precision was lost to cancellation: the total of {probability:.1e} may be off by {error:.0e}", answer
            )
        return answer
