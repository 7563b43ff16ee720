"""This module runs questions that start from their saved work, and save more as they go.

The runner comes here if there is a checkpoint or a Parquet folder. api/files/folders/ reads and writes those.

Each question is saved by itself, under its key, so that a later call may ask any mix of old and new questions. Saved
work makes sense only with the method and the plans that it began with, the folder's `Choices`, so a question keeps
those. Questions of one method share one job, in which each may have come to another position. The one that is furthest
behind goes on alone until it meets the next, and from there they go on together.
"""

import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from loslap.base.errors import LoslapError, warn
from loslap.base.signals import unwinding
from loslap.engine.choose import Way, building_ways, choose, way_named
from loslap.engine.jobs import Job, Position, Request, Unit
from loslap.engine.jobs.memory import Crew
from loslap.engine.jobs.schedule import Standing
from loslap.engine.questions import Question
from loslap.files.folders.checkpoint import Checkpoint, progress
from loslap.files.folders.choices import Choices
from loslap.files.folders.entries import Entry
from loslap.files.folders.identity import describe

from .answers import Announce, Answers, checked_answers

if TYPE_CHECKING:
    from .runner import Runner

SAVE_SECONDS = 1.0
_SAVING_SHARE = 0.03  # A large answer is saved less often, to stay within this share of the time.
_BYTES_PER_SECOND = 5e8  # Saving is taken to be this fast until a save has been timed.


class _Resumable(NamedTuple):
    """This is a job whose work is saved.

    way, job: The job comes from this way, whose request has its questions.
    names: Saved work belongs to it if it has one of these names. The first is written, and the second is from format 2.
    choices: The folders must record these methods and plans.
    crew: These threads fit in memory. If none does, this is the refusal, which is raised only if work is left to do.
    homes: This maps each question's key to the folder that keeps its work.
    """

    way: Way
    job: Job
    names: tuple[str, str]
    choices: Choices
    crew: Crew | LoslapError
    homes: dict[str, Checkpoint]


def resumed_answers(
    runner: "Runner",
    request: Request,
    forced: Way | None,
    output: Checkpoint | None,
    announce: Announce | None,
    first_answers: dict[str, Any] | None = None,
) -> Answers:
    """Return the answers to the request, from the work that is saved and from what is left to do.

    `output` is the Parquet folder that the last question writes. Without a checkpoint, it keeps the other questions
    too. A `forced` way takes the place of the one that a question began with, for a second try. `first_answers`
    has those of the runs that the ways build on, by their keys.
    """
    keys = [_key(question) for question in request.questions]
    folders = [Checkpoint(runner.checkpoint, describe(runner.setup))] if runner.checkpoint is not None else []
    folders, choices = _agreed(request, folders + ([output] if output else []))
    homes = dict.fromkeys(keys, folders[0]) | {keys[-1]: folders[-1]}
    distinct = dict(zip(keys, request.questions, strict=True))
    request = request._replace(is_local=False)
    groups = [(forced.name, [*distinct.values()])] if forced else _by_method(runner, request, choices, distinct, homes)
    jobs = []
    for name, questions in groups:
        way = way_named(name, request._replace(questions=tuple(questions), plan=choices.plan))
        if way.first:
            known, key = first_answers or {}, _first_key(way)
            if key not in known:  # That run writes to the same folder, which must then be read again.
                return resumed_answers(
                    runner, request, forced, output, announce, known | {key: runner.first_answer(way)}
                )
            way = way._replace(request=way.request._replace(first_answer=known[key]))
        crew = runner.crew(way)
        jobs.append(_Resumable(way, *choices.job(way), choices, crew, homes))
        choices.methods |= dict.fromkeys(map(_key, questions), name)
    values: dict[str, Any] = {}
    found: list[Answers] = []
    with unwinding(), ExitStack() as stack:
        for folder in folders:
            stack.enter_context(folder.claimed(choices))
        for each in jobs:
            found += _finish(runner, each, values, announce if each is jobs[0] else None)
    worst = max(found, key=lambda each: (bool(each.doubt), bool(each.warning)))
    return found[0]._replace(
        values=[values[key] for key in keys], way=worst.way, doubt=worst.doubt, warning=worst.warning
    )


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


def _first_key(way: Way) -> str:
    """Return the key of the run that a way builds on."""
    assert way.first
    return _key(way.first.request.questions[0])


def _agreed(request: Request, folders: list[Checkpoint]) -> tuple[list[Checkpoint], Choices]:
    """Return the folders to use and the choices to follow. If two began with different plans, only the last is used."""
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
    runner: "Runner", request: Request, choices: Choices, asked: dict[str, Question], homes: dict[str, Checkpoint]
) -> list[tuple[str, list[Question]]]:
    """Group the questions by the name of their way. `asked` and `homes` map keys to questions and to their folders.

    A question keeps the method that it began with. A new one joins a traversal that is under way, or builds on
    a run that is. A method that takes
    one question at a time gets a group for each.
    """
    begun: dict[str, Way] = {}
    for key, question in asked.items():
        name = choices.methods.get(key) or _name_in_format_1(choices, request)
        if name and any(map(homes[key].has_work, filter(None, (key, question.former_key)))):
            begun[key] = way_named(name, request._replace(questions=(question,)))
    named = {way.request.option: way for way in begun.values() if way.method.options}
    for option in named:
        if runner.option not in (None, "auto", option):
            warn(f'{[*homes.values()][-1].name} was begun with method "{option}", so this run uses that')
    default = next((way for option, way in named.items() if option in ("plan", "dfs", runner.option)), None)
    if default is None and len(begun) < len(asked) and choices.methods:
        home = next(iter(homes.values()))
        default = next((way for way in building_ways(request) if way.first and home.has_work(_first_key(way))), None)
    if default is None and len(begun) < len(asked):
        wanted = "plan" if choices.plan and runner.option is None and not request.plan else runner.option
        default = choose(request._replace(plan=choices.plan), wanted)
    groups: dict[tuple[str, str], list[Question]] = {}
    for key, question in asked.items():
        way = begun.get(key, default)
        assert way
        groups.setdefault((way.name, key if way.method.answers else ""), []).append(question)
    return [(name, members) for (name, _), members in groups.items()]


def _name_in_format_1(choices: Choices, request: Request) -> str | None:
    """Return the name of the way that a checkpoint of format 1 began with, or None for a later format.

    That format names a value of `method=`, which stood for the convolution wherever photons differed.
    """
    option = choices.earlier_method
    return f"convolution, {option}" if option and not request.experiment.light.is_alike else option


def _finish(
    runner: "Runner", resumable: _Resumable, values: dict[str, Any], announce: Announce | None
) -> Iterator[Answers]:
    """Bring the job's questions to their end, and put their answers in `values`, by key.

    It yields the checked answers of each set of questions that end together.
    """
    waiting = sorted((_loaded(resumable, question) for question in resumable.way.request.questions), key=progress)
    if announce:
        announce(resumable.job, waiting[0].tally.states)
    while waiting:  # The questions that are behind catch up, and go on together with those ahead.
        standing = waiting.pop(0)
        goal = waiting[0].position if waiting else None
        if standing.position != goal:
            _advance(runner, resumable, standing, _up_to(goal, resumable.job.units(standing.position)))
        if standing.position == goal:
            waiting[0].questions += standing.questions
            waiting[0].reductions += standing.reductions
            waiting[0].partials += standing.partials
        else:
            keys = list(map(_key, standing.questions))
            advice = f"the work saved in {resumable.homes[keys[0]].name} does not fit it, so delete that folder"
            answers = checked_answers(resumable.way, resumable.job, standing, advice)
            values |= zip(keys, answers.values, strict=True)
            yield answers


def _loaded(resumable: _Resumable, question: Question) -> Standing:
    """Return how far one question has come, with work of an earlier format converted. A new one is at the start."""
    folder = resumable.homes[_key(question)]
    reduction = resumable.job.reduction(question)
    entry = folder.load(resumable.names, _key(question))
    if not entry and question.former_key and (former := folder.load(resumable.names, question.former_key)):
        entry = former._replace(partial=question.converted(former.partial))
    if not entry:
        return Standing([question], [reduction], [reduction.empty()])
    if entry.job_name != resumable.names[0]:
        entry = entry._replace(partial=resumable.job.from_format_2(entry.partial, entry.tally))
    return Standing([question], [reduction], [entry.partial], entry.position, entry.tally)


def _up_to(goal: Position | None, units: Iterator[Unit]) -> Iterator[Unit]:
    """Yield the units up to the one that ends at `goal`, or all of them if none does."""
    for unit in units:
        yield unit
        if unit.end == goal:
            return


def _advance(runner: "Runner", resumable: _Resumable, standing: Standing, units: Iterator[Unit]) -> None:
    """Fold these units into `standing`. Save it now and then, at the end, and on Ctrl-C or an error."""
    job, crew = resumable.job, resumable.crew
    if standing.tally.states < job.size:  # A finished question needs neither memory to work in nor a disk to write on.
        for question in standing.questions:
            resumable.homes[_key(question)].require_writable()
        if isinstance(crew, LoslapError):
            raise crew
    size = sum(np.asarray(array).nbytes for partial in standing.partials for array in partial)
    due, unsaved = _next_save(size / _BYTES_PER_SECOND), False

    def save_if_due() -> None:
        nonlocal due, unsaved
        unsaved = True
        if (now := time.monotonic()) >= due:
            _save(resumable, standing)
            due, unsaved = _next_save(time.monotonic() - now), False

    try:
        runner.advance(job, standing, units, crew if isinstance(crew, Crew) else Crew(1, 1), save_if_due)
    except BaseException:
        if unsaved and not standing.is_torn:
            with suppress(LoslapError, MemoryError):
                _save(resumable, standing)
        raise
    if unsaved:
        _save(resumable, standing)


def _next_save(cost: float) -> float:
    """Return the time at which the next save is due, if a save takes `cost` seconds."""
    return time.monotonic() + max(SAVE_SECONDS, cost / _SAVING_SHARE)


def _save(resumable: _Resumable, standing: Standing) -> None:
    try:
        for key, partial in zip(map(_key, standing.questions), standing.partials, strict=True):
            resumable.homes[key].keep(resumable.choices)
            resumable.homes[key].save(resumable.names[0], key, Entry(standing.position, standing.tally, partial))
    except LoslapError as error:
        raise LoslapError(f"{error}. The work saved so far is kept: make room, and run this again.") from error
