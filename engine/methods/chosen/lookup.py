"""Chosen states, picked out of a traversal. That is the quickest way for a list that covers much of its space."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from loslap.engine.jobs.job import Job, Position, Unit, Work, Worker
from loslap.engine.jobs.method import Cost, Method, Request
from loslap.engine.questions.chosen import Chosen, Picked
from loslap.engine.questions.question import PartialAnswer, Question

_FEWEST_STATES = 64  # A shorter list should not even wait for the cost.


class Lookup(Method):
    answers = (Chosen,)
    visits_every_state = True

    def __init__(self, traversal: Method) -> None:
        self.traversal, self.supports = traversal, traversal.supports
        self.name = f"picked from {traversal.name}"

    def cost(self, request: Request) -> Cost | None:
        picked = Picked(request.experiment.space, *request.questions)
        return (
            self.traversal.cost(request._replace(questions=(picked,)))
            if len(picked.chosen.kept) >= _FEWEST_STATES
            else None
        )

    def job(self, request: Request) -> Job:
        picked = Picked(request.experiment.space, *request.questions)
        return _Picking(self.traversal.job(request._replace(questions=(picked,))), picked)


class _Picking(Job):
    def __init__(self, traversal: Job, picked: Picked) -> None:
        self.traversal, self.worker = traversal, _PickingWorker(traversal.worker, picked)
        self.method, self.size = f"picked from {traversal.method}", traversal.size
        self.bytes_per_thread, self.is_prompt = traversal.bytes_per_thread, traversal.is_prompt
        self.rounding = traversal.rounding

    @property
    def key(self) -> str:
        return f"picked from {self.traversal.key}"

    def units(self, start: Position) -> Iterator[Unit]:
        return self.traversal.units(start)


@dataclass(frozen=True)
class _PickingWorker(Worker):
    traversal: Worker
    picked: Picked

    def do(self, task: object, questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        return self.traversal.do(task, [self.picked], work)
