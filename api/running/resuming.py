"""A run whose questions start from their saved work, and save more as they go."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from loslap.base.errors import LoslapError, warn
from loslap.base.signals import unwinding
from loslap.engine.choose import Way, choose, way_named
from loslap.engine.jobs import Job, Position, Request, Tally, Unit
from loslap.engine.jobs.memory import Crew
from loslap.engine.jobs.schedule import Standing
from loslap.engine.questions import Question, Reduction
from loslap.files.folders.checkpoint import Checkpoint, progress
from loslap.files.folders.choices import Choices
from loslap.files.folders.entries import Entry
from loslap.files.folders.identity import describe

from .answers import Announce, Answers, checked_answers
from .notices import progress_bar

if TYPE_CHECKING:
    from .runner import Runner

SAVE_SECONDS = 1.0
_SAVING_SHARE = 0.03  # A large answer is saved less often, to stay within this share of the time.
_BYTES_PER_SECOND = 5e8  # The guess until a save has been timed.


class _Saved(NamedTuple):
    """A question, and the folder that keeps its work."""

    key: str
    question: Question
    folder: Checkpoint


class _Resumable(NamedTuple):
    """A job whose work is saved.

    names: Saved work belongs to it if it has one of these names. The first is written, and the second is from format 2.
    """

    way: Way
    job: Job
    names: tuple[str, str]
    choices: Choices
    crew: Crew | LoslapError


@dataclass
class _Party:
    """Questions that have come equally far."""

    members: list[_Saved]
    reductions: list[Reduction]
    standing: Standing


def resumed_answers(
    runner: "Runner", request: Request, forced: Way | None, output: Checkpoint | None, announce: Announce | None
) -> Answers:
    """`output` is the folder that the last question writes. Without a checkpoint it keeps the others too.

    A `forced` way takes the place of the one that a question began with.
    """
    keys = [_key(question) for question in request.questions]
    folders = [Checkpoint(runner.checkpoint, describe(runner.setup))] if runner.checkpoint is not None else []
    folders, choices = _agreed(request, folders + ([output] if output else []))
    homes = [folders[0]] * (len(keys) - 1) + [folders[-1]]
    saved = list({each.key: each for each in map(_Saved, keys, request.questions, homes)}.values())
    request = request._replace(is_local=False)
    groups = [(forced.name, saved)] if forced else _by_method(runner, request, choices, saved)
    jobs = []
    for name, members in groups:
        way = way_named(name, request._replace(questions=tuple(each.question for each in members), plan=choices.plan))
        crew = runner.crew(way.request.questions, way.cost)
        jobs.append(_Resumable(way, *choices.job(way.method, way.request), choices, crew))
        choices.methods |= {each.key: name for each in members}
    values: dict[str, Any] = {}
    with unwinding(), ExitStack() as stack:
        for folder in folders:
            stack.enter_context(folder.claimed(choices))
        found = [
            answers
            for each, (_, members) in zip(jobs, groups, strict=True)
            for answers in _finish(runner, each, members, values, announce if each is jobs[0] else None)
        ]
    doubt = next((each.doubt for each in found if each.doubt), None)
    warning = next((each.warning for each in found if each.warning), None)
    return found[0]._replace(values=[values[key] for key in keys], doubt=doubt, warning=warning)


def begun_keys(runner: "Runner") -> list[str]:
    """List the keys of the questions that have work in the run's checkpoint, in the order in which they began."""
    folder = Checkpoint(runner.checkpoint, describe(runner.setup))
    choices = folder.inspect()
    return list(filter(folder.has_work, choices.methods)) if choices else []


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
    runner: "Runner", request: Request, choices: Choices, saved: list[_Saved]
) -> list[tuple[str, list[_Saved]]]:
    """Group the questions by the name of their way.

    A question keeps the method that it began with. A new one joins a traversal that is under way.
    """
    begun: dict[str, Way] = {}
    for key, question, folder in saved:
        name = choices.methods.get(key) or _name_in_format_1(choices, request)
        if name and any(map(folder.has_work, filter(None, (key, question.former_key)))):
            begun[key] = way_named(name, request._replace(questions=(question,)))
    named = {way.request.option: way for way in begun.values() if way.method.options}
    for option in named:
        if runner.option not in (None, "auto", option):
            warn(f'{saved[-1].folder.name} was begun with method "{option}", so this run uses that')
    default = next((way for option, way in named.items() if option in ("plan", "dfs", runner.option)), None)
    if default is None and len(begun) < len(saved):
        asked = "plan" if choices.plan and runner.option is None and not request.plan else runner.option
        default = choose(request._replace(plan=choices.plan), asked)
    groups: dict[tuple[str, str], list[_Saved]] = {}
    for each in saved:
        way = begun.get(each.key, default)
        assert way
        groups.setdefault((way.name, each.key if way.method.answers else ""), []).append(each)
    return [(name, members) for (name, _), members in groups.items()]


def _name_in_format_1(choices: Choices, request: Request) -> str | None:
    """Those checkpoints name a value of `method=`, which stood for the convolution wherever photons differed."""
    option = choices.earlier_method
    return f"convolution, {option}" if option and not request.experiment.light.is_alike else option


def _finish(
    runner: "Runner", resumable: _Resumable, members: list[_Saved], values: dict[str, Any], announce: Announce | None
) -> Iterator[Answers]:
    """Bring some questions to their end, and put their answers in `values`."""
    waiting = _parties(resumable, members)
    if announce:
        announce(resumable.job, waiting[0].standing.tally.states)
    while waiting:  # Those behind catch up, and go on together with those ahead.
        party = waiting.pop(0)
        goal = waiting[0].standing.position if waiting else None
        if party.standing.position != goal:
            _advance(runner, resumable, party, _up_to(goal, resumable.job.units(party.standing.position)))
        if party.standing.position == goal:
            waiting[0].members += party.members
            waiting[0].reductions += party.reductions
            waiting[0].standing.partials += party.standing.partials
        else:
            advice = f"the work saved in {party.members[0].folder.name} does not fit it, so delete that folder"
            questions = [each.question for each in party.members]
            answers = checked_answers(resumable.way, resumable.job, questions, party.reductions, party.standing, advice)
            values |= zip((each.key for each in party.members), answers.values, strict=True)
            yield answers


def _parties(resumable: _Resumable, members: list[_Saved]) -> list[_Party]:
    loaded = []
    for each in members:
        reduction = resumable.job.reduction(each.question)
        entry = (
            each.folder.load(resumable.names, each.key)
            or _former(resumable, each)
            or Entry(Position(), Tally(), reduction.empty())
        )
        if entry.run and entry.run != resumable.names[0]:
            entry = entry._replace(partial=resumable.job.from_format_2(entry.partial, entry.tally))
        loaded.append((entry, _Party([each], [reduction], Standing([entry.partial], entry.position, entry.tally))))
    return [party for _, party in sorted(loaded, key=lambda pair: progress(pair[0]))]


def _former(resumable: _Resumable, saved: _Saved) -> Entry | None:
    key = saved.question.former_key
    entry = saved.folder.load(resumable.names, key) if key else None
    return entry and entry._replace(partial=saved.question.converted(entry.partial))


def _up_to(goal: Position | None, units: Iterator[Unit]) -> Iterator[Unit]:
    for unit in units:
        yield unit
        if unit.end == goal:
            return


def _advance(runner: "Runner", resumable: _Resumable, party: _Party, units: Iterator[Unit]) -> None:
    job, standing = resumable.job, party.standing
    if standing.tally.states < job.size:  # A finished question needs neither memory to work in nor a disk to write on.
        for each in party.members:
            each.folder.require_writable()
        if isinstance(resumable.crew, LoslapError):
            raise resumable.crew
    size = sum(np.asarray(array).nbytes for partial in standing.partials for array in partial)
    due, unsaved = _next_save(size / _BYTES_PER_SECOND), False
    results = runner.results(
        job,
        [each.question for each in party.members],
        units,
        resumable.crew if isinstance(resumable.crew, Crew) else Crew(1, 1),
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
                    _save(resumable, party)
                    due, unsaved = _next_save(time.monotonic() - now), False
    except BaseException:
        if unsaved:
            with suppress(LoslapError, MemoryError):
                _save(resumable, party)
        raise
    if unsaved:
        _save(resumable, party)


def _next_save(cost: float) -> float:
    return time.monotonic() + max(SAVE_SECONDS, cost / _SAVING_SHARE)


def _save(resumable: _Resumable, party: _Party) -> None:
    standing = party.standing
    try:
        for (key, _, folder), partial in zip(party.members, standing.partials, strict=True):
            folder.keep(resumable.choices)
            folder.save(resumable.names[0], key, Entry(standing.position, standing.tally, partial))
    except LoslapError as error:
        raise LoslapError(f"{error}. The work saved so far is kept: make room, and run this again.") from error
