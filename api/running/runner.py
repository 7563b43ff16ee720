"""Running a job to its answers, where and how the user asked."""

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from numpy.typing import NDArray

from loslap.base.errors import LoslapError, warn, whole_number
from loslap.base.machine import shortage_as_error, usable_cores
from loslap.checks.noise import NO_NOISE
from loslap.checks.setup import Setup
from loslap.checks.values import check_path
from loslap.engine.choose import Way, check_option, choose, repeated_values, second_choice
from loslap.engine.jobs.job import Job, Tally, Unit
from loslap.engine.jobs.memory import Crew, Needs
from loslap.engine.jobs.method import Cost, Method, Request
from loslap.engine.jobs.schedule import Result, Standing, do_unit, on_threads, stream
from loslap.engine.questions.batch import Batch
from loslap.engine.questions.question import Imprecise, Question
from loslap.planner.plan import Plan
from loslap.planner.shape import Shape
from loslap.plans.choose import Choice, choice_for

from .answers import Announce, Answers, check_tally, checked_answers
from .notices import planning_bar, progress_bar, warn_of_drift

if TYPE_CHECKING:
    from loslap.files.folders.checkpoint import Checkpoint

T = TypeVar("T")


class Runner:
    """It keeps nothing between calls, so it can be copied and pickled."""

    def __init__(
        self,
        setup: Setup,
        method: Any = None,
        plan: Any = None,
        threads: Any = None,
        progress: bool | None = None,
        checkpoint: Any = None,
        client: Any = None,
    ) -> None:
        self.setup, self.experiment, self.space = setup, setup.experiment, setup.experiment.space
        self.plan = None if plan is None else _checked_plan(plan)
        self.option: str | None = "plan" if method is None and plan is not None else method
        self.threads = None if threads is None else whole_number(threads, "threads", 1, 4096)
        self.progress, self.checkpoint, self.client = progress, checkpoint, client
        self.is_local = checkpoint is None and client is None  # Whether answers never leave this process.
        if self.option is not None:
            check_option(self.experiment, self.option, self.plan)
        if checkpoint is not None:
            check_path(checkpoint, "checkpoint")
        if client is not None:
            from .cluster import check_client

            check_client(client)
        if plan is not None:
            self.job([])  # A plan that does not serve this run is refused now.

    def request(self, questions: Sequence[Question]) -> Request:
        return Request(self.experiment, tuple(questions), self.is_local, self.plan, self.planner)

    def planner(self, shape: Shape, coefficients: int) -> Choice | None:
        with planning_bar(None if self.progress else self.progress) as report:
            return choice_for(shape, coefficients, report)

    def job(self, questions: Sequence[Question]) -> Job:
        request = self.request(questions)
        return choose(request, self.option).method.job(request)

    @property
    def skips_units(self) -> bool:
        """Whether a short job may: nothing is to be shown, saved or warned of."""
        return self.is_local and not (self.progress or self.setup.drops_light)

    def repeated(self, amplitudes: bool) -> NDArray[Any] | None:
        """All values of a short job that skips the units, where its sizes have come before."""
        if not self.skips_units:
            return None
        return repeated_values(self.experiment, self.option, self.plan, amplitudes, self.threads)

    def value(self, question: Question) -> Any:
        return self.answer([question]).values[0]

    def answer(
        self, questions: Sequence[Question], output: "Checkpoint | None" = None, announce: Announce | None = None
    ) -> Answers:
        """`output` is the folder that the last question writes, if it does."""
        self._check(questions)
        with shortage_as_error():
            return self._answer(self.request(questions), output, announce)

    def _answer(self, request: Request, output: "Checkpoint | None", announce: Announce | None) -> Answers:
        tried: tuple[Method, ...] = ()
        method: Method | None = None
        while True:
            if self.checkpoint is None and output is None:
                way = Way(method, method.cost(request) or Cost(0)) if method else choose(request, self.option)
                answers = self._answer_anew(way, request, announce)
            else:
                from .resuming import resumed_answers

                answers = resumed_answers(self, request, method, output, announce)
            tried = (*tried, answers.way)
            doubts = [value for value in answers.values if isinstance(value, Imprecise)]
            if not doubts or not (method := second_choice(request, self.option, tried)):
                break
        for doubt in doubts:
            warn(str(doubt))
        warn_of_drift(answers.tally.drift)
        return answers._replace(
            values=[each.answer if isinstance(each, Imprecise) else each for each in answers.values]
        )

    def crew(self, questions: Sequence[Question], cost: Cost) -> Crew | LoslapError:
        """The threads that fit in memory. Ask before the job allocates, and raise a refusal after it had its say."""
        if self.client is not None:
            return Crew(1, 1)
        needs = Needs(questions, cost, self.space.count)
        return needs.largest_crew(self.threads or usable_cores()) or needs.refusal()

    def results(
        self, job: Job, questions: Sequence[Question], units: Iterator[Unit], crew: Crew
    ) -> Generator[Result, None, None]:
        if self.client is None:
            return on_threads(job, partial(do_unit, job.worker, questions, threads=crew.threads), units, *crew)
        from .cluster import on_cluster

        return on_cluster(self.client, job.worker, questions, units)

    def _answer_anew(self, way: Way, request: Request, announce: Announce | None) -> Answers:
        job, crew = self._staffed(way, request)
        if announce:
            announce(job, 0)
        reductions = [job.reduction(question) for question in request.questions]
        standing = Standing([reduction.empty() for reduction in reductions])
        results = self.results(job, request.questions, job.units(standing.position), crew)
        with closing(results), progress_bar(self.progress, job.size, counted=job.counted) as show:
            for result in results:
                standing.fold(reductions, result)
                del result  # Or it would be held while the next is computed.
                show(standing.tally.states)
        values = checked_answers(self.experiment, job, request.questions, reductions, standing)
        return Answers(values, standing.tally, job.method, way.method)

    def _staffed(self, way: Way, request: Request) -> tuple[Job, Crew]:
        crew, job = self.crew(request.questions, way.cost), way.method.job(request)
        if isinstance(crew, LoslapError):
            raise crew
        return job, crew

    def stream(self, question: Question, convert: Callable[[Batch], T]) -> Iterator[T]:
        if not self.is_local:
            option = "checkpoint" if self.client is None else "client"
            raise LoslapError(
                f"chunks() hands every state to this process as it is computed, so it cannot use {option}=: "
                "leave that out, or use expectation(f) or write a .parquet folder, which can"
            )
        self._check([question])
        request = self.request([question])
        job, crew = self._staffed(choose(request, self.option), request)  # Here, so that a refusal comes at once.

        def pieces() -> Iterator[T]:
            tally, warned = Tally(), 0.0
            converted = stream(job, convert, question.needs_amplitudes, crew.threads, tally)
            with shortage_as_error(), closing(converted), progress_bar(self.progress, job.size) as show:
                for piece in converted:
                    if tally.drift > 10 * warned:  # Before the piece: the caller may never reach the end.
                        warn_of_drift(warned := tally.drift)
                    show(tally.states)
                    yield piece
            check_tally(self.experiment, job, tally)

        return pieces()

    def _check(self, questions: Sequence[Question]) -> None:
        for question in questions:
            question.require_room()
        if self.setup.drops_light and (self.setup.noise != NO_NOISE or any(each.sums_states for each in questions)):
            warn(
                "the matrix loses light, and allow_nonunitary leaves out every event that loses a photon in it: "
                "pass lossy=True (--lossy) to count them"
            )


def _checked_plan(plan: Any) -> Plan:
    if isinstance(plan, (str, os.PathLike)):
        return Plan.load(plan)
    if not isinstance(plan, Plan):
        raise LoslapError(f"plan must be a loslap.Plan or the path of one, not {plan!r:.60}")
    return plan
