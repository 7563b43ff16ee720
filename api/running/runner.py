"""Running a job to its answers, where and how the user asked."""

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from loslap.base.atomic import StrPath
from loslap.base.errors import LoslapError
from loslap.base.machine import usable_cores
from loslap.engine.choose import chosen_method, job_for
from loslap.engine.jobs.job import Job, Tally, Unit
from loslap.engine.jobs.schedule import Result, Standing, do_unit, on_threads, stream
from loslap.engine.model.experiment import Experiment
from loslap.engine.questions.batch import Batch
from loslap.engine.questions.question import Question
from loslap.engine.walk.planning import best_at_hand
from loslap.noise import Noise
from loslap.planner.plan import Plan

from .notices import progress_bar, warn_of_drift

if TYPE_CHECKING:
    from loslap.files.folders.checkpoint import Checkpoint

T = TypeVar("T")
Announce = Callable[[Job, int], None]  # Gets the job as it starts, and how many states an earlier run did.


class Answers(NamedTuple):
    values: list[Any]  # One per question.
    tally: Tally
    method: str


class Runner:
    def __init__(
        self,
        experiment: Experiment,
        source: tuple[tuple[int, ...], Noise | None],
        method: str,
        plan: Plan | None,
        threads: int | None,
        progress: bool | None,
        checkpoint: StrPath | None,
        client: Any,
    ) -> None:
        """`source` is the input state and the noise, as the user gave them."""
        self.experiment, self.source, self.method, self.plan = experiment, source, method, plan
        self.threads, self.progress, self.checkpoint, self.client = threads, progress, checkpoint, client
        self.is_local = checkpoint is None and client is None  # Whether answers never leave this process.
        self._job: Job | None = None
        if checkpoint is not None:
            check_path(checkpoint, "checkpoint")
        if client is not None:
            from .cluster import check_client

            check_client(client)

    @property
    def is_plain(self) -> bool:
        """Whether a small job may skip the units altogether."""
        return self.method in ("plan", "dfs") and not self.progress and self.is_local

    @property
    def chosen_method(self) -> str:
        if self.method == "auto" and not self.is_local:
            return "plan"  # SLOS is one unit, which can be neither resumed nor spread.
        return chosen_method(self.experiment, self.method, self.threads)

    @property
    def job(self) -> Job:
        if self._job is None:
            planner = partial(best_at_hand, progress=None if self.progress else self.progress)
            self._job = job_for(self.experiment, self.chosen_method, self.plan, planner)
        return self._job

    def with_method(self, method: str) -> "Runner":
        return Runner(self.experiment, self.source, method, None, self.threads, self.progress, None, None)

    def describe(self) -> dict[str, Any]:
        from loslap.files.folders.identity import describe

        return describe(self.experiment, *self.source)

    def answer(
        self, questions: Sequence[Question], output: "Checkpoint | None" = None, announce: Announce | None = None
    ) -> Answers:
        """`output` is the folder that the last question writes, if it does."""
        if self.checkpoint is None and output is None:
            answers = self._answer_anew(questions, announce)
        else:
            from .resuming import resumed_answers

            answers = resumed_answers(self, questions, output, announce)
        warn_of_drift(answers.tally.drift)
        return answers

    def results(self, job: Job, questions: Sequence[Question], units: Iterator[Unit]) -> Generator[Result, None, None]:
        if self.client is None:
            job.threads = self.threads or usable_cores()
            return on_threads(job, partial(do_unit, job, questions), units, job.threads)
        from .cluster import on_cluster

        return on_cluster(self.client, job, questions, units)

    def _answer_anew(self, questions: Sequence[Question], announce: Announce | None) -> Answers:
        job = self.job
        if announce:
            announce(job, 0)
        standing = Standing([question.empty() for question in questions])
        results = self.results(job, questions, job.units(standing.position))
        with closing(results), progress_bar(self.progress, job.space.count) as show:
            for result in results:
                standing.fold(questions, result)
                show(standing.tally.states)
        values = [question.answer(total) for question, total in zip(questions, standing.partials, strict=True)]
        return Answers(values, standing.tally, job.method)

    def stream(self, convert: Callable[[Batch], T], amplitudes: bool) -> Iterator[T]:
        if not self.is_local:
            option = "checkpoint" if self.client is None else "client"
            raise LoslapError(
                f"chunks() hands every state to this process as it is computed, so it cannot use {option}=: "
                "leave that out, or use expectation(f) or write a .parquet folder, which can"
            )
        job = self.job  # Outside the generator, so that a refusal comes at once.

        def pieces() -> Iterator[T]:
            tally, warned = Tally(), 0.0
            job.threads = self.threads or usable_cores()
            converted = stream(job, convert, amplitudes, job.threads, tally)
            with closing(converted), progress_bar(self.progress, job.space.count) as show:
                for piece in converted:
                    if tally.drift > 10 * warned:  # Before the piece: the caller may never reach the end.
                        warn_of_drift(warned := tally.drift)
                    show(tally.states)
                    yield piece

        return pieces()


def check_path(path: Any, name: str) -> None:
    text = os.fspath(path) if isinstance(path, (str, os.PathLike)) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise LoslapError(f"{name} must be a path, not {path!r:.60}")
