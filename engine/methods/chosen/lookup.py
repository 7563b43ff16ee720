"""Picks chosen states out of a method that visits every state. That is quickest for a list that covers much of a space.

choose.py wraps the walk and the convolution in a `Lookup`. Those methods hand over batches of states, and do not take
the question `Chosen`. So they are asked `Picked` (questions/chosen.py) instead, which finds the listed states in each
batch by their ranks. Its partial answers are those of `Chosen`, which then merges them as usual.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from loslap.engine.jobs import Cost, Job, Method, Request, Work, Worker
from loslap.engine.questions import PartialAnswer, Question
from loslap.engine.questions.chosen import Chosen, Picked

_FEWEST_STATES = 64  # A shorter list should not even wait for the cost.


class Lookup(Method):
    """Answers a list of states with `traversal`, a method that visits every state."""

    answers = (Chosen,)
    visits_every_state = True

    def __init__(self, traversal: Method) -> None:
        self.traversal, self.supports = traversal, traversal.supports
        self.reads_matrix, self.builds_on_a_run = traversal.reads_matrix, traversal.builds_on_a_run
        self.needs_detectors = traversal.needs_detectors
        self.name = f"picked from {traversal.name}"

    def cost(self, request: Request) -> Cost | None:
        picked = Picked(request.experiment.space, *request.questions)
        if len(picked.chosen.kept) < _FEWEST_STATES:
            return None
        return self.traversal.cost(request._replace(questions=(picked,)))

    def job(self, request: Request) -> Job:
        """Returns the traversal's own job, under another name and with a worker that swaps the question."""
        picked = Picked(request.experiment.space, *request.questions)
        job = self.traversal.job(request._replace(questions=(picked,)))
        job.worker = _PickingWorker(job.worker, picked)
        job.method = f"picked from {job.method}"  # The key of a job starts with this.
        return job


@dataclass(frozen=True)
class _PickingWorker(Worker):
    """Has the worker `traversal` answer `picked`, in place of the question that it is given."""

    traversal: Worker
    picked: Picked

    def do(self, task: object, questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        return self.traversal.do(task, [self.picked], work)
