"""Running a job to its answers, where and how the user asked."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, TypeVar

from .engine.batch import Batch
from .engine.experiment import Experiment
from .engine.job import Job, Tally
from .engine.question import Question
from .engine.schedule import Standing, do_unit, on_threads, stream
from .methods import job_for
from .notices import progress_bar, warn_of_drift
from .planner.machine import usable_cores
from .planner.plan import Plan

T = TypeVar("T")


class Answers(NamedTuple):
    values: list[Any]  # One per question.
    tally: Tally
    method: str


class Runner:
    def __init__(
        self,
        experiment: Experiment,
        method: str,
        plan: Plan | None,
        threads: int | None,
        progress: bool | None,
    ) -> None:
        self.experiment, self.method, self.plan = experiment, method, plan
        self.threads, self.progress = threads, progress
        self._job: Job | None = None

    @property
    def is_plain(self) -> bool:
        """Whether a small job may skip the units altogether."""
        return self.method in ("plan", "dfs") and not self.progress

    @property
    def job(self) -> Job:
        if self._job is None:
            self._job = job_for(self.experiment, self.method, self.plan)
        return self._job

    def answer(self, questions: Sequence[Question]) -> Answers:
        job = self.job
        standing = Standing([question.empty() for question in questions])
        units = job.units(standing.position)
        results = on_threads(job, partial(do_unit, job, questions), units, self.threads or usable_cores())
        with closing(results), progress_bar(self.progress, job.space.count) as show:
            for result in results:
                standing.fold(questions, result)
                show(standing.tally.states)
        warn_of_drift(standing.tally.drift)
        values = [question.answer(total) for question, total in zip(questions, standing.partials, strict=True)]
        return Answers(values, standing.tally, job.method)

    def stream(self, convert: Callable[[Batch], T], amplitudes: bool) -> Iterator[T]:
        job = self.job  # Outside the generator, so that a refusal comes at once.

        def pieces() -> Iterator[T]:
            tally, warned = Tally(), 0.0
            converted = stream(job, convert, amplitudes, self.threads or usable_cores(), tally)
            with closing(converted), progress_bar(self.progress, job.space.count) as show:
                for piece in converted:
                    if tally.drift > 10 * warned:  # Before the piece: the caller may never reach the end.
                        warn_of_drift(warned := tally.drift)
                    show(tally.states)
                    yield piece

        return pieces()
