"""The method for a gradient: it goes through each tape of the walk again, down from the vacuum and back up.

The question (questions/gradient.py) asks for the value V = the sum over the states s of weight(s) p(s), or for a like
sum over amplitudes, and for its gradient with respect to the matrix. For each tape, the walk gives the states and their
probabilities, and the question their weights. tree.py then makes the tape a tree, and adjoint.py differentiates its
part of V. Only one path is held, so the memory does not grow with the number of states.

The units are cut as the walk's are (walk/traversal.py): each is some pieces of branches, where a branch is the walk
under one outcome of the measurements. Under feed-forward, a branch's matrix is the user's with a turn applied for each
step. So its gradient is carried back through the adjoints of those turns, from the last to the first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from loslap.base.arrays import Complexes, Reals
from loslap.base.counting import as_float
from loslap.base.machine import require_memory
from loslap.engine.costs import TIMES
from loslap.engine.jobs import Cost, Job, Method, Position, Request, Unit, Work, Worker
from loslap.engine.model import Experiment, features
from loslap.engine.questions import PartialAnswer, Question
from loslap.engine.questions.gradient import Gradient
from loslap.engine.questions.totals import weighted_sum
from loslap.engine.walk.method import Walk
from loslap.engine.walk.traversal import Piece, Traversal, WalkWorker

from .adjoint import BYTES_PER_COEFFICIENT, Buffers, gradient_of
from .tables import DIFFERENTIABLE, Tables, column_gains, numberings, tables_for
from .tree import tree_of

Turn = tuple[list[int], Complexes]  # A turn is the modes that a feed-forward step acts on, and its matrix for them.
Task = list[tuple[Piece, list[Turn]]]

_TREE_BYTES = 5 * 10**7  # The tree of the longest tape takes this much, with the lists that it is made from.


class GradientWalk(Method):
    """A walk, with or without a plan, that also sums the gradient."""

    name = "gradient, {}"
    options = Walk.options
    supports = DIFFERENTIABLE | features.FEED_FORWARD
    answers = (Gradient,)
    visits_every_state = True

    def cost(self, request: Request) -> Cost:
        """Returns a multiple of the walk's time, plus that of the weights. No replay can serve, hence `is_local`."""
        experiment = request.experiment
        cost = Walk().cost(request._replace(questions=(), is_local=False))
        per_state = TIMES.gradient_state + request.state_nanoseconds()
        seconds = TIMES.gradient_effort * cost.seconds + as_float(experiment.space.count) * per_state / 1e9
        shared, own = _bytes(experiment)
        shared, own = shared + cost.memory, own + cost.memory_per_thread
        return cost._replace(seconds=seconds, memory=shared, memory_per_thread=own)

    def job(self, request: Request) -> Job:
        subject = f"The gradient of one path of {request.experiment.space.most} photons"
        require_memory(sum(_bytes(request.experiment)), subject, "use fewer photons, or keep fewer with max_photons")
        return _GradientJob(Walk().job(request))


def _bytes(experiment: Experiment) -> tuple[int, int]:
    """Returns the bytes needed beyond the walk's: for the shared tables while they are made, and for each thread."""
    space, parts = experiment.space, numberings(experiment) if experiment.space.count else []
    coefficients, flops = sum(sum(part.widths) for part in parts), sum(sum(part.flops) for part in parts)
    return 8 * flops + 32 * coefficients, BYTES_PER_COEFFICIENT * coefficients + min(_TREE_BYTES, 200 * space.count)


class _GradientJob(Job):
    """The walk's job, with the turns added to each piece.

    A state costs more than in a plain walk, so long units are made up to ten times shorter.
    """

    def __init__(self, traversal: Traversal) -> None:
        self.traversal, experiment = traversal, traversal.experiment
        self.method, self.size, self.is_prompt = traversal.method, traversal.size, traversal.is_prompt
        self.rounding = traversal.rounding
        traversal.unit_work = min(traversal.unit_work, max(10**8, traversal.unit_work // 10))
        if self.size:
            self.worker = _GradientWorker(traversal.worker, tables_for(experiment), column_gains(experiment))
        else:
            self.worker = traversal.worker  # It gets no unit.

    @property
    def key(self) -> str:
        return f"gradient, {self.traversal.key}"

    @property
    def description(self) -> str:
        return self.traversal.description

    def units(self, start: Position) -> Iterator[Unit]:
        for pieces, end in self.traversal.units(start):
            yield Unit([(piece, self._turns(piece.branch.state.tolist())) for piece in pieces], end)

    def _turns(self, state: list[int]) -> list[Turn]:
        """Returns what the feed-forward steps do, in order, for a branch whose root has this state."""
        steps = self.traversal.experiment.steps
        chosen = ((step.on, step.choose(tuple(state[mode] for mode in step.measure))) for step in steps)
        return [(list(modes), matrix) for modes, matrix in chosen if matrix is not None]


@dataclass(frozen=True)
class _GradientWorker(Worker):
    """Sums the value and the gradient over the pieces of a unit.

    walker: This is the walk's own worker, which yields a batch of states for each tape.
    tables: These are the terms of the step from a node to its child, for every level (tables.py).
    gains: gains[column] multiplies the matrix to keep the coefficients from underflowing, and the tables take it out
        again. By the chain rule it multiplies the gradient too.
    """

    walker: WalkWorker
    tables: Tables
    gains: Reals | float

    def do(self, task: Task, questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        (question,) = questions
        assert isinstance(question, Gradient)
        value, total = question.empty()
        buffers = Buffers.of(self.tables, total.shape[1])
        for piece, turns in task:
            matrix, gradient = piece.branch.matrix * self.gains, np.zeros_like(total)
            for batch in self.walker.batches([piece], work):
                work.tally.states += len(batch.probability)
                work.tally.note(batch.probability)
                weights, tree = question.weights(batch), tree_of(batch, total.shape[1])
                value += weighted_sum(batch.probability, weights.real)
                gradient += self.gains * gradient_of(self.tables, tree, buffers, matrix, weights, work.stop)
            for modes, step in reversed(turns):  # The branch's matrix is these steps times the user's.
                gradient[modes] = step.conj().T @ gradient[modes]
            total += gradient
        return [(value, total)]
