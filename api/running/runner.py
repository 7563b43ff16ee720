"""A `Runner` takes questions to their answers, where and how the user asked. Every front end has one.

`answer` is the usual path. It has a way chosen, which is a method with its cost (engine/choose.py). It sees how many
threads fit in memory, does the job's units on those or on Dask, and checks the result. If too few digits were kept, it
tries another way. With a checkpoint or a Parquet folder, resuming.py steers the job. `stream` is the path of
`chunks()`, and `replayed` is a shortcut for a small job whose sizes have come before.
"""

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any, TypeVar

from loslap.base.arrays import Array
from loslap.base.errors import LoslapError, warn, whole_number
from loslap.base.machine import shortage_as_error, usable_cores, usable_memory
from loslap.checks.noise import NO_NOISE
from loslap.checks.setup import Setup
from loslap.checks.values import check_path
from loslap.engine.choose import Way, check_option, choose, second_choice, with_width
from loslap.engine.jobs import Job, Request, Tally, Unit
from loslap.engine.jobs.memory import Crew, Needs
from loslap.engine.jobs.precision import allowed_error, lost_precision
from loslap.engine.jobs.schedule import Result, Standing, do_unit, on_threads, stream
from loslap.engine.jobs.soundness import check_count
from loslap.engine.model.arrivals import arriving
from loslap.engine.questions import Batch, Question
from loslap.engine.shortcuts import replayed_values
from loslap.planner.plan import Plan
from loslap.planner.shape import Shape
from loslap.plans.choose import Choice, choice_for

from . import stopwatch  # noqa: F401  (Importing it makes every run tell when it compiles.)
from .answers import Announce, Answers, checked_answers, checked_tally
from .notices import duration, planning_bar, progress_bar

if TYPE_CHECKING:
    from loslap.files.folders.checkpoint import Checkpoint

T = TypeVar("T")

_YEAR = 3.2e7
_NOTICEABLE_SECONDS = 1.0  # A second try that takes longer is announced, since no estimate has foreseen it.


class Runner:
    """A runner holds an experiment and the options for running it, which mean what they do in a `Simulation`.

    It keeps nothing between calls, so it can be copied and pickled.

    setup: These are the checked arguments that describe the experiment.
    experiment, space: The engine computes this experiment, whose conditions keep these states.
    option: This is the user's `method=`, or "plan" if only a plan was given.
    is_local: This is True if partial answers never leave this process, for a checkpoint or from a Dask worker.
    """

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
        self.is_local = checkpoint is None and client is None
        if self.option is not None:
            check_option(self.experiment, self.option, self.plan)
        if checkpoint is not None:
            check_path(checkpoint, "checkpoint")
        if client is not None:
            from .cluster import check_client

            check_client(client)
        if plan is not None:
            request = self.request([])._replace(experiment=arriving(self.experiment))
            choose(request, self.option).job()  # A plan that does not fit the run is refused now.

    def request(self, questions: Sequence[Question]) -> Request:
        experiment = (len(questions) == 1 and questions[0].experiment) or self.experiment
        return Request(experiment, tuple(questions), self.is_local, self.plan, self.planner, users_method=self.option)

    def planner(self, shape: Shape, coefficients: int) -> Choice | None:
        """Return the plan for a walk of this shape. A bar appears only if a new plan takes long to make."""
        with planning_bar(None if self.progress else self.progress) as report:
            return choice_for(shape, coefficients, report)

    @property
    def skips_units(self) -> bool:
        """True if a short job can skip the scheduler, because it needs no progress bar, checkpoint or warning."""
        return self.is_local and not (self.progress or self.setup.drops_light)

    def replayed(self, amplitudes: bool) -> Array | None:
        """Return every probability or amplitude from a replay, or None if the call must take the usual path."""
        if not self.skips_units:
            return None
        return replayed_values(self.experiment, self.option, self.plan, amplitudes, self.threads)

    def value(self, question: Question) -> Any:
        """Return the answer to one question."""
        return self.answer([question]).values[0]

    def answer(
        self, questions: Sequence[Question], output: "Checkpoint | None" = None, announce: Announce | None = None
    ) -> Answers:
        """Return the answers to these questions, and warn if they have lost precision.

        `output` is the Parquet folder that the last question writes, if it does. `announce` is called as the job
        starts.
        """
        self._check(questions)
        with shortage_as_error():
            answers = self._best_answers(self.request(questions), output, announce, None)
        if answers.doubt or answers.warning:
            warn(str(answers.doubt or answers.warning))
        return answers

    def _best_answers(
        self, request: Request, output: "Checkpoint | None", announce: Announce | None, way: Way | None, *tried: Way
    ) -> Answers:
        """Answer by this way, or else by the best. What has too few digits is tried again by a way not yet `tried`."""
        if self.checkpoint is None and output is None:
            answers = self._answer_anew(way or choose(request, self.option), announce)
        else:
            from .resuming import resumed_answers

            answers = resumed_answers(self, request, way, output, announce)
        if not (doubt := answers.doubt):
            return answers
        if doubt.rows is not None:
            request = request._replace(questions=(request.questions[0].only(doubt.rows),))
        if not (way := second_choice(request, self.option, [*tried, answers.way])):
            return answers
        if way.cost.seconds > max(_NOTICEABLE_SECONDS, 2 * answers.way.cost.seconds):
            time = duration(way.cost.seconds)
            warn(f'"{answers.way.title}" kept too few digits, so "{way.title}" follows, which takes about {time}')
        second = self._best_answers(request, output, announce, way, *tried, answers.way)
        if second.doubt and second.doubt.error > doubt.error and output is None:
            return answers
        if doubt.rows is not None:
            answers.values[0][doubt.rows] = second.values[0]
            return second._replace(values=answers.values)
        return second

    def first_answer(self, way: Way) -> Any:
        """Return the answer of the run that a way builds on, or None if it builds on none."""
        if not way.first:
            return None
        self._refuse_if_endless(way, self.threads or usable_cores())
        if isinstance(refusal := self.crew(way), LoslapError):
            raise with_width(refusal, way.request.experiment)
        request = way.first.request._replace(to_beat=inf)
        answers = self._best_answers(request, None, None, way.first if self.checkpoint is None else None)
        if answers.doubt or answers.warning:
            warn(str(answers.doubt or answers.warning))
        return answers.values[0]

    def crew(self, way: Way) -> Crew | LoslapError:
        """Return the threads that fit in memory. It must be asked before the job allocates anything.

        It returns a refusal instead of raising it, so that the job's own, more specific refusal can come first.
        """
        if self.client is not None:
            return Crew(1, 1)
        needs = Needs(way.request.questions, way.cost, way.request.experiment.space.count)
        return needs.largest_crew(self.threads or usable_cores()) or needs.refusal()

    def advance(
        self, job: Job, standing: Standing, units: Iterator[Unit], crew: Crew, after_unit: Callable[[], None]
    ) -> None:
        """Do these units, on threads or on Dask, and fold each result into `standing`. Show the progress."""

        def done(some: Iterator[Unit]) -> Generator[Result, None, None]:
            if self.client is None:
                return on_threads(
                    job, partial(do_unit, job.worker, standing.questions, threads=crew.threads), some, *crew
                )
            from .cluster import on_cluster

            return on_cluster(self.client, job.worker, standing.questions, some)

        def relayed() -> Generator[Result, None, None]:
            for task, end in units:
                yield from done(iter([Unit((task, standing.partials), end)]))

        results = relayed() if job.is_relay else done(units)
        with closing(results), progress_bar(self.progress, job.size, standing.tally.states, job.counted) as show:
            for result in results:
                standing.fold(result)
                del result  # Otherwise it would be held while the next is computed.
                after_unit()
                show(standing.tally.states)

    def _answer_anew(self, way: Way, announce: Announce | None) -> Answers:
        """Do the whole job of this way, with nothing loaded or saved."""
        job, crew = self._staffed(way)
        self._refuse_if_endless(way, crew.threads)
        if announce:
            announce(job, 0)
        reductions = [job.reduction(question) for question in way.request.questions]
        standing = Standing(list(way.request.questions), reductions, [reduction.empty() for reduction in reductions])
        self.advance(job, standing, job.units(standing.position), crew, lambda: None)
        return checked_answers(way, job, standing)

    def _refuse_if_endless(self, way: Way, threads: int) -> None:
        seconds = way.cost.seconds / way.cost.busy(threads)
        if seconds > _YEAR and self.is_local and self.option in (None, "auto"):
            raise with_width(
                f'even the quickest way, "{way.title}", would take about {duration(seconds)}: use fewer photons, ask '
                "about fewer modes, or give a checkpoint to start it all the same",
                self.experiment,
            )

    def _staffed(self, way: Way) -> tuple[Job, Crew]:
        """Return the way's job and the threads that fit in memory, or refuse the run."""
        crew = self.crew(way)
        first_answer = self.first_answer(way)
        try:
            job = way.job(first_answer=first_answer)
            if isinstance(crew, LoslapError):
                raise crew
        except LoslapError as refusal:
            if self.option in (None, "auto") and way.cost.peak() > usable_memory():
                raise with_width(refusal, way.request.experiment) from None
            raise
        return job, crew

    def stream(self, question: Question, convert: Callable[[Batch], T]) -> Iterator[T]:
        """Return an iterator over `convert(batch)` for all states. A refusal comes now, and the checks at its end."""
        if not self.is_local:
            option = "checkpoint" if self.client is None else "client"
            raise LoslapError(
                f"chunks() hands every state to this process as it is computed, so it cannot use {option}=: "
                "leave that out, or use expectation(f) or write a .parquet folder, which can"
            )
        self._check([question])
        job, crew = self._staffed(choose(self.request([question]), self.option))  # So a refusal comes at once.

        def pieces() -> Iterator[T]:
            tally, has_warned = Tally(), False
            converted = stream(job, convert, question.needs_amplitudes, crew.threads, tally)
            with shortage_as_error(), closing(converted), progress_bar(self.progress, job.size) as show:
                for piece in converted:
                    # The caller may never reach the end. So an error that no total could excuse is told at once.
                    if not has_warned and tally.error > allowed_error(self.experiment, max(tally.total, 1)):
                        warn(str(lost_precision(self.experiment, None, tally.error, None)))
                        has_warned = True
                    show(tally.states)
                    yield piece
            check_count(job, tally)
            if warning := checked_tally(self.experiment, job, tally, None):
                warn(warning)

        return pieces()

    def _check(self, questions: Sequence[Question]) -> None:
        """Refuse an answer that does not fit in memory, and warn if light that the matrix loses is left out."""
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
