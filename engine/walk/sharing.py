"""The walk under feed-forward, where outcomes with the same matrix share one traversal."""

from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import sha256
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Indices, Integers
from loslap.engine.jobs.job import BatchWorker, Job, Position, Unit, Work
from loslap.engine.jobs.method import Cost, Method, Request
from loslap.engine.model.order import Order
from loslap.engine.model.outcomes import measured_modes
from loslap.engine.model.sharing import Effort, Selection, Subexperiment, shared_cases
from loslap.engine.questions.batch import Batch, batch_of

from .method import Walk
from .traversal import Piece, Traversal

_LEAST_SECONDS = 2e-3  # Outcomes that take less to set up are left as they are.
_SECONDS_PER_CASE = 4e-4
_SECONDS_PER_STATE = 1.5e-8  # To find its outcome in one step.


class SharedWalk(Method):
    lists_states = True

    def __init__(self, option: str) -> None:
        self.name, self.options, self.walk = f"{option}, shared outcomes", (option,), Walk(option)

    def cost(self, request: Request) -> Cost | None:
        """Which outcomes of a function share a matrix shows only when it is called, so this counts on none."""
        if not (found := self._costs(request)):
            return None
        apart, static, effort = found
        cases, shared = shared_cases(request.experiment, effort, calls_functions=False)
        has_function = any(step.listed is None for step in request.experiment.steps)
        if not (cases[0].selections or has_function):
            return None
        seconds = sum(shared) if cases[0].selections else 0.99 * apart.seconds
        memory = apart.memory + static.memory, apart.memory_per_thread + static.memory_per_thread
        return Cost(seconds, *memory, apart.units * seconds / apart.seconds, loses_digits=apart.loses_digits)

    def job(self, request: Request) -> Job:
        found = self._costs(request)
        cases = (
            shared_cases(request.experiment, found[2], True)[0] if found else [Subexperiment(request.experiment, ())]
        )
        first: dict[frozenset[int], Traversal] = {}  # Cases that measure the same modes take the same routes.
        jobs = []
        for experiment, _ in cases:
            if like := first.get(measured := measured_modes(experiment.steps)):
                jobs.append(Traversal(experiment, like.walk, like.method))
            else:
                jobs.append(first.setdefault(measured, self.walk.job(request._replace(experiment=experiment))))
        return (
            _Cases(cases, jobs, sum(job.bytes_per_thread for job in first.values())) if cases[0].selections else jobs[0]
        )

    def _costs(self, request: Request) -> tuple[Cost, Cost, Effort] | None:
        """With the outcomes apart, and without feed-forward. None if outcomes are not what takes the time."""
        experiment = request.experiment
        if not experiment.steps or request.plan or not (apart := self.walk.cost(request)):
            return None
        static = self.walk.cost(request._replace(experiment=experiment._replace(steps=())))
        assert static
        states = (
            static.seconds + _SECONDS_PER_CASE + _SECONDS_PER_STATE * len(experiment.steps) * experiment.space.count
        )
        effort = Effort(states, apart.seconds - static.seconds)
        return (apart, static, effort) if effort.outcomes > max(effort.states, _LEAST_SECONDS) else None


class _Filter(NamedTuple):
    """A selection, by the ranks of its outcomes."""

    modes: Indices
    places: NDArray[np.uint16]  # Of each mode among those. All others, and no photon at all, come last.
    order: Order
    ranks: Integers  # Ascending, then one that no outcome has.
    inverted: bool

    @classmethod
    def of(cls, selection: Selection, modes: int) -> "_Filter":
        measured, order, counts, inverted = selection
        places = np.full(modes + 1, len(measured), np.uint16)
        places[list(measured)] = np.arange(len(measured))
        listed = batch_of(np.array(counts, np.int16).reshape(-1, len(measured)), np.empty(0), None)
        ranks = np.append(np.sort(listed.ranks(order)), np.iinfo(np.int64).max)
        return cls(np.array(measured, np.intp), places, order, ranks, inverted)

    def holds(self, batch: Batch) -> NDArray[np.bool_]:
        nodes = batch_of(batch.counts.take(self.modes, axis=1).astype(np.int16), batch.probability, None)
        ranks = nodes._replace(node=batch.node, mode=self.places.take(batch.mode)).ranks(self.order)
        return np.asarray((self.ranks.take(self.ranks.searchsorted(ranks)) == ranks) != self.inverted)


@dataclass(frozen=True)
class _CasesWorker(BatchWorker):
    workers: list[BatchWorker]
    filters: list[list[_Filter]]

    def batches(self, task: tuple[int, list[Piece]], work: Work) -> Iterator[Batch]:
        case, pieces = task
        for batch in self.workers[case].batches(pieces, work):
            for each in self.filters[case]:
                if not (held := each.holds(batch)).all():
                    batch = batch.only(held)
            if len(batch.node):
                yield batch


class _Cases(Job):
    """A position is the number of a case, then the branch and the path in its traversal."""

    def __init__(self, cases: list[Subexperiment], jobs: list[Traversal], bytes_per_thread: int) -> None:
        self.cases, self.jobs, self.method, self.size = cases, jobs, jobs[0].method, jobs[0].size
        self.bytes_per_thread, self.is_prompt = bytes_per_thread, all(job.is_prompt for job in jobs)
        modes = cases[0].experiment.space.modes
        filters = [[_Filter.of(selection, modes) for selection in case.selections] for case in cases]
        self.worker = _CasesWorker([job.worker for job in jobs], filters)

    @property
    def key(self) -> str:
        selected = [[(each.modes, each.counts, each.inverted) for each in case.selections] for case in self.cases]
        return f"{[job.key for job in self.jobs]} of {sha256(repr(selected).encode()).hexdigest()}"

    @property
    def description(self) -> str:
        return f"{self.jobs[0].description}. Outcomes with the same matrix share a traversal"

    def units(self, start: Position) -> Iterator[Unit]:
        within = Position(start.path[0], start.path[1:]) if start.path else Position()
        for case in range(start.branch, len(self.jobs)):
            for pieces, (branch, path) in self.jobs[case].units(within):
                yield Unit((case, pieces), Position(case, (branch, *path)))
            within = Position()
