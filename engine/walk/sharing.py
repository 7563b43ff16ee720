"""The walk under feed-forward, where outcomes that choose the same matrix share one traversal.

The plain walk (method.py) sets up a branch for each outcome of the measurements. With many outcomes and few matrices,
that takes longer than the states do. model/sharing.py then splits the experiment into cases. In a case, some
feed-forward steps are replaced by a static matrix, with a selection of the outcomes that choose it. Each case is walked
as an experiment of its own, and the states of other outcomes are dropped from its batches. So every state comes from
exactly one case.

The split decides the units of work, and a checkpoint must mean the same after the times of costs.py are fitted again.
So it goes by efforts: the walk's cost under the times of _FROZEN, which never change. Their unit is about a second.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import sha256
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Booleans, Indices, Integers, UShorts
from loslap.engine.jobs import BatchWorker, Cost, Job, Method, Position, Request, Unit, Work
from loslap.engine.model import Order
from loslap.engine.model.outcomes import measured_modes
from loslap.engine.model.sharing import Effort, Selection, Subexperiment, shared_cases
from loslap.engine.questions import Batch, batch_of

from .method import Walk
from .traversal import Piece, Traversal

# Only the times that the walk's cost reads are here.
_FROZEN: Any = SimpleNamespace(
    plan_start=220_000, dfs_start=120_000, replay_start=20_000, walk_branch=70_000, walk_state=2,
    walk_table_entry=0, single_node_flop=0.8, amplitude_node=14, amplitude_flop=0.1, density_start=220_000,
    density_block=7_000, density_node=110, density_flop=0.14, density_lone_flop=0.42,
    summed_state=1.5, ranked_state=4.5, compared_state=0.7, hashed_state=5, gathered_state=20, gathered_mode=2,
    function_state=5, function_mode=1,
    chunk_state=3, chunk_mode=0.25, written_state=30, written_mode=5,
    sampled_state=3, sampled_arrival=100, sampled_mode=1,
)  # fmt: skip
_LEAST_EFFORT = 2e-3  # Outcomes that take less effort to set up are left as they are.
_EFFORT_PER_CASE = 4e-4
_EFFORT_PER_STATE = 1.5e-8  # Testing a state against the selection of one step takes this effort.


class SharedWalk(Method):
    """The walk of the cases. choose.py offers it beside the plain walk."""

    name = "{}, shared outcomes"
    options = Walk.options
    supports = Walk.supports
    visits_every_state = True

    def cost(self, request: Request) -> Cost | None:
        """Returns the plain walk's cost times the share of its effort that is left, or None if nothing can be shared.

        Which outcomes of a function share a matrix shows only when it is called, which a cost must not do. So a
        function counts as a saving of 1%, just enough for this method to be tried.
        """
        if not (found := _effort(request)):
            return None
        effort, unshared = found
        cases, shared = shared_cases(request.experiment, effort, calls_functions=False)
        has_function = any(step.listed is None for step in request.experiment.steps)
        if not (cases[0].selections or has_function):
            return None
        share = sum(shared) / unshared if cases[0].selections else 0.99
        apart, static = Walk().cost(request), Walk().cost(_without_steps(request))
        memory = apart.memory + static.memory, apart.memory_per_thread + static.memory_per_thread
        return Cost(share * apart.seconds, *memory, share * apart.units, loses_digits=apart.loses_digits)

    def job(self, request: Request) -> Job:
        """Returns the job of the cases, or a plain traversal if no outcomes turn out to be worth sharing."""
        if not (found := _effort(request)):
            return Walk().job(request)
        cases = shared_cases(request.experiment, found[0], calls_functions=True)[0]
        first: dict[frozenset[int], Traversal] = {}  # Cases that measure the same modes take the same routes.
        jobs = []
        for experiment, _ in cases:
            if like := first.get(measured := measured_modes(experiment.steps)):
                jobs.append(Traversal(experiment, like.walk, like.method))
            else:
                jobs.append(first.setdefault(measured, Walk().job(request._replace(experiment=experiment))))
        return _Cases(cases, jobs) if cases[0].selections else jobs[0]


def _without_steps(request: Request) -> Request:
    """Returns the request without its feed-forward."""
    return request._replace(experiment=request.experiment._replace(steps=()))


def _effort(request: Request) -> tuple[Effort, float] | None:
    """Returns the efforts of the states and of the outcomes, which sharing trades, and that of the plain walk.

    It returns None if setting the outcomes up is not what takes the time, or if the user has brought a plan.
    """
    experiment = request.experiment
    if not experiment.steps or request.plan:
        return None
    apart, static = (Walk().cost(each, _FROZEN).seconds for each in (request, _without_steps(request)))
    states = static + _EFFORT_PER_CASE + _EFFORT_PER_STATE * len(experiment.steps) * experiment.space.count
    return (Effort(states, apart - static), apart) if apart - static > max(states, _LEAST_EFFORT) else None


class _Filter(NamedTuple):
    """A selection, in a form that tests a whole batch of states: by the ranks of their outcomes.

    modes: The step measures these modes.
    places: places[mode] is the mode's index in `modes`. It is len(modes) for any other mode, and in one more entry,
        which a batch uses for a state that adds no photon to its node.
    order: This ranks all counts that the measured modes can show.
    ranks: These are the ranks of the selected outcomes, ascending. A last one that no outcome has ends every search.
    inverted: This is True if the states of all other outcomes are kept instead.
    """

    modes: Indices
    places: UShorts
    order: Order
    ranks: Integers
    inverted: bool

    @classmethod
    def of(cls, selection: Selection, modes: int) -> "_Filter":
        """Returns the filter of a selection, in an experiment with so many modes."""
        measured, order, counts, inverted = selection
        places = np.full(modes + 1, len(measured), np.uint16)
        places[list(measured)] = np.arange(len(measured))
        listed = batch_of(np.array(counts, np.int16).reshape(-1, len(measured)), np.empty(0), None)
        ranks = np.append(np.sort(listed.ranks(order)), np.iinfo(np.int64).max)
        return cls(np.array(measured, np.intp), places, order, ranks, inverted)

    def holds(self, batch: Batch) -> Booleans:
        """Returns which states of the batch are selected. It ranks them as a batch of the measured modes alone."""
        nodes = batch_of(batch.counts.take(self.modes, axis=1).astype(np.int16), batch.probability, None)
        ranks = nodes._replace(node=batch.node, mode=self.places.take(batch.mode)).ranks(self.order)
        return np.asarray((self.ranks.take(self.ranks.searchsorted(ranks)) == ranks) != self.inverted)


@dataclass(frozen=True)
class _CasesWorker(BatchWorker):
    """Walks the pieces of one case, and yields the states that belong to it.

    workers: workers[case] is the worker of the case's traversal.
    filters: filters[case] has a filter for each of its selections.
    """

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
    """The job, which goes through the traversals of the cases in turn.

    A position is the number of a case, and then the branch and the path within its traversal.
    """

    def __init__(self, cases: list[Subexperiment], jobs: list[Traversal]) -> None:
        self.cases, self.jobs, self.method, self.size = cases, jobs, jobs[0].method, jobs[0].size
        self.is_prompt = all(job.is_prompt for job in jobs)
        self.rounding = jobs[0].rounding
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
