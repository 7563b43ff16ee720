"""A run whose questions start from their saved work, and save more as they go."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from loslap.base.errors import LoslapError, warn
from loslap.base.signals import unwinding
from loslap.checks.setup import Setup
from loslap.engine.choose import choose, method_named, method_of_format_1
from loslap.engine.jobs.job import Job, Position, Tally, Unit
from loslap.engine.jobs.memory import Crew
from loslap.engine.jobs.method import Cost, Method, Request
from loslap.engine.jobs.schedule import Standing
from loslap.engine.questions.question import Question, Reduction
from loslap.files.folders.checkpoint import Checkpoint, progress
from loslap.files.folders.choices import Choices
from loslap.files.folders.entries import Entry
from loslap.files.folders.identity import describe

from .answers import Announce, Answers, checked_answers
from .notices import progress_bar

SAVE_SECONDS = 1.0
_SAVING_SHARE = 0.03  # A large answer is saved less often, to stay within this share of the time.
_BYTES_PER_SECOND = 5e8  # The guess until a save has been timed.


class Runs(Protocol):
    """What this needs of the runner that calls it."""

    setup: Setup
    option: str | None
    progress: bool | None
    checkpoint: Any

    def crew(self, questions: Sequence[Question], cost: Cost) -> Crew | LoslapError: ...

    def results(self, job: Job, questions: Sequence[Question], units: Iterator[Unit], crew: Crew) -> Any: ...


class _Saved(NamedTuple):
    """A question, and the folder that keeps its work."""

    key: str
    question: Question
    folder: Checkpoint


class _Run(NamedTuple):
    job: Job
    name: str  # Of its order of work.
    choices: Choices
    crew: Crew | LoslapError


@dataclass
class _Party:
    """Questions that have come equally far."""

    members: list[_Saved]
    reductions: list[Reduction]
    standing: Standing


def resumed_answers(
    runner: Runs, request: Request, forced: Method | None, output: Checkpoint | None, announce: Announce | None
) -> Answers:
    """`output` is the folder that the last question writes. Without a checkpoint it keeps the others too.

    A `forced` method takes the place of the one that a question began with.
    """
    keys = [_key(question) for question in request.questions]
    folders = [Checkpoint(runner.checkpoint, describe(runner.setup))] if runner.checkpoint is not None else []
    folders, choices = _agreed(request, folders + ([output] if output else []))
    homes = [folders[0]] * (len(keys) - 1) + [folders[-1]]
    saved = list({each.key: each for each in map(_Saved, keys, request.questions, homes)}.values())
    groups = [(forced, saved)] if forced else _by_method(runner, request._replace(is_local=False), choices, saved)
    runs = []
    for method, members in groups:
        own = request._replace(questions=tuple(each.question for each in members), is_local=False)
        crew = runner.crew(own.questions, method.cost(own._replace(plan=choices.plan)) or Cost(0))
        runs.append(_Run(*choices.job(method, own), choices, crew))
        choices.methods |= {each.key: method.name for each in members}
    values: dict[str, Any] = {}
    tallies = []
    with unwinding(), ExitStack() as stack:
        for folder in folders:
            stack.enter_context(folder.claimed(choices))
        for run, (_, members) in zip(runs, groups, strict=True):
            tallies.append(_finish(runner, run, members, values, announce if run is runs[0] else None))
    tallies[0].drift = max(tally.drift for tally in tallies)
    return Answers([values[key] for key in keys], tallies[0], runs[0].job.method, groups[0][0])


def _key(question: Question) -> str:
    if question.key is None:
        raise LoslapError(
            "a checkpoint cannot recognise a function again: name it, as in expectation(f, key='parity'), "
            "and change the key when the function changes"
        )
    return question.key


def _agreed(request: Request, folders: list[Checkpoint]) -> tuple[list[Checkpoint], Choices]:
    """The choices to follow, and the folders that can."""
    begun = [(folder, choices) for folder in folders if (choices := folder.inspect())]
    if not begun:
        return folders, Choices(request.plan)
    (_, first), (folder, choices) = begun[0], begun[-1]
    if first.walks_like(choices) and first.earlier_method in (None, choices.earlier_method):
        choices.plans, choices.methods = first.plans | choices.plans, first.methods | choices.methods
    else:
        warn(f"{folder.name} was begun with other plans than {folders[0].name}, so it keeps this run's work itself")
        folders = [folder]
    if request.plan not in (None, choices.plan, *(each and each.plan for each in choices.plans.values())):
        warn(f"{folder.name} was begun with another plan, so this run follows that one")
    return folders, choices


def _by_method(
    runner: Runs, request: Request, choices: Choices, saved: list[_Saved]
) -> list[tuple[Method, list[_Saved]]]:
    """A question keeps the method that it began with. A new one joins a traversal that is under way."""
    begun: dict[str, Method] = {}
    for key, question, folder in saved:
        if not any(map(folder.has_work, filter(None, (key, question.former_key)))):
            continue
        if key in choices.methods:
            begun[key] = method_named(choices.methods[key])
        elif choices.earlier_method:
            begun[key] = method_of_format_1(choices.earlier_method, request.experiment)
    for method in set(begun.values()):
        if method.options and runner.option not in (None, "auto", *method.options):
            warn(f'{saved[-1].folder.name} was begun with method "{method.options[0]}", so this run uses that')
    walks = (method for method in begun.values() if {"plan", "dfs", runner.option}.intersection(method.options))
    default = next(walks, None)
    if default is None and len(begun) < len(saved):
        option = "plan" if choices.plan and runner.option is None and not request.plan else runner.option
        default = choose(request._replace(plan=choices.plan), option).method
    groups: dict[Method, list[_Saved]] = {}
    for each in saved:
        chosen = begun.get(each.key, default)
        assert chosen
        groups.setdefault(chosen, []).append(each)
    # Only a list of the states serves several questions at once.
    return [
        (method, some)
        for method, members in groups.items()
        for some in ([members] if method.lists_states else [[each] for each in members])
    ]


def _finish(runner: Runs, run: _Run, members: list[_Saved], values: dict[str, Any], announce: Announce | None) -> Tally:
    """Bring some questions to their end, and put their answers in `values`."""
    waiting = _parties(run, members)
    if announce:
        announce(run.job, waiting[0].standing.tally.states)
    while waiting:  # Those behind catch up, and go on together with those ahead.
        party = waiting.pop(0)
        goal = waiting[0].standing.position if waiting else None
        if party.standing.position != goal:
            _advance(runner, run, party, _up_to(goal, run.job.units(party.standing.position)))
        if party.standing.position == goal:
            waiting[0].members += party.members
            waiting[0].reductions += party.reductions
            waiting[0].standing.partials += party.standing.partials
        else:
            advice = f"the work saved in {party.members[0].folder.name} does not fit it, so delete that folder"
            questions = [each.question for each in party.members]
            answers = checked_answers(
                runner.setup.experiment, run.job, questions, party.reductions, party.standing, advice
            )
            values |= zip((each.key for each in party.members), answers, strict=True)
    return party.standing.tally


def _parties(run: _Run, members: list[_Saved]) -> list[_Party]:
    loaded = []
    for each in members:
        reduction = run.job.reduction(each.question)
        entry = (
            each.folder.load(run.name, each.key) or _former(run, each) or Entry(Position(), Tally(), reduction.empty())
        )
        loaded.append((entry, _Party([each], [reduction], Standing([entry.partial], entry.position, entry.tally))))
    return [party for _, party in sorted(loaded, key=lambda pair: progress(pair[0]))]


def _former(run: _Run, saved: _Saved) -> Entry | None:
    key = saved.question.former_key
    entry = saved.folder.load(run.name, key) if key else None
    return entry and entry._replace(partial=saved.question.converted(entry.partial))


def _up_to(goal: Position | None, units: Iterator[Unit]) -> Iterator[Unit]:
    for unit in units:
        yield unit
        if unit.end == goal:
            return


def _advance(runner: Runs, run: _Run, party: _Party, units: Iterator[Unit]) -> None:
    job, standing = run.job, party.standing
    if standing.tally.states < job.size:  # A finished question needs neither memory to work in nor a disk to write on.
        for each in party.members:
            each.folder.require_writable()
        if isinstance(run.crew, LoslapError):
            raise run.crew
    size = sum(np.asarray(array).nbytes for partial in standing.partials for array in partial)
    due, unsaved = _next_save(size / _BYTES_PER_SECOND), False
    results = runner.results(
        job, [each.question for each in party.members], units, run.crew if isinstance(run.crew, Crew) else Crew(1, 1)
    )
    try:
        with closing(results), progress_bar(runner.progress, job.size, standing.tally.states, job.counted) as show:
            for result in results:
                unsaved = False  # Ctrl-C may come in mid-fold, and what that leaves must not be saved.
                standing.fold(party.reductions, result)
                unsaved = True
                del result  # Or it would be held while the next is computed.
                show(standing.tally.states)
                if (now := time.monotonic()) >= due:
                    _save(run, party)
                    due, unsaved = _next_save(time.monotonic() - now), False
    except BaseException:
        if unsaved:
            with suppress(LoslapError, MemoryError):
                _save(run, party)
        raise
    if unsaved:
        _save(run, party)


def _next_save(cost: float) -> float:
    return time.monotonic() + max(SAVE_SECONDS, cost / _SAVING_SHARE)


def _save(run: _Run, party: _Party) -> None:
    standing = party.standing
    try:
        for (key, _, folder), partial in zip(party.members, standing.partials, strict=True):
            folder.keep(run.choices)
            folder.save(run.name, key, Entry(standing.position, standing.tally, partial))
    except LoslapError as error:
        raise LoslapError(f"{error}. The work saved so far is kept: make room, and run this again.") from error
