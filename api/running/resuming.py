"""A run whose questions start from their saved work, and save more as they go."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from loslap.base.errors import LoslapError, warn
from loslap.engine.jobs.job import Job, Position, Tally, Unit
from loslap.engine.jobs.schedule import Standing
from loslap.engine.questions.question import Question
from loslap.files.folders.checkpoint import Checkpoint, progress
from loslap.files.folders.entries import Entry
from loslap.files.folders.itinerary import Itinerary

from .notices import progress_bar
from .runner import Announce, Answers, Runner

SAVE_SECONDS = 1.0
_SAVING_SHARE = 0.03  # A large answer is saved less often, to stay within this share of the time.
_BYTES_PER_SECOND = 5e8  # The guess until a save has been timed.


class _Kept(NamedTuple):
    key: str
    question: Question
    folder: Checkpoint


@dataclass
class _Party:
    """Questions that have come equally far."""

    members: list[_Kept]
    standing: Standing


def resumed_answers(
    runner: Runner, questions: Sequence[Question], output: Checkpoint | None, announce: Announce | None
) -> Answers:
    """`output` is the folder that the last question writes. Without a checkpoint it keeps the others too."""
    keys = [_key(question) for question in questions]
    folders = [Checkpoint(runner.checkpoint, runner.describe())] if runner.checkpoint is not None else []
    folders, itinerary = _agreed(runner, folders + ([output] if output else []))
    job, run = itinerary.job(runner.experiment)
    homes = [folders[0]] * (len(questions) - 1) + [folders[-1]]
    with ExitStack() as stack:
        for folder in folders:
            stack.enter_context(folder.claimed(itinerary, run))
        waiting = _parties({kept.key: kept for kept in map(_Kept, keys, questions, homes)}.values())
        if announce:
            announce(job, waiting[0].standing.tally.states)
        values: dict[str, Any] = {}
        while waiting:  # Those behind catch up, and go on together with those ahead.
            party = waiting.pop(0)
            goal = waiting[0].standing.position if waiting else None
            if party.standing.position != goal:
                _advance(runner, job, itinerary, party, _up_to(goal, job.units(party.standing.position)))
            if party.standing.position == goal:
                waiting[0].members += party.members
                waiting[0].standing.partials += party.standing.partials
            else:
                values |= _answered(job, party)
    return Answers([values[key] for key in keys], party.standing.tally, job.method)


def _key(question: Question) -> str:
    if question.key is None:
        raise LoslapError(
            "a checkpoint cannot recognise a function again: name it, as in expectation(f, key='parity'), "
            "and change the key when the function changes"
        )
    return question.key


def _agreed(runner: Runner, folders: list[Checkpoint]) -> tuple[list[Checkpoint], Itinerary]:
    """The itinerary to follow, and the folders that can."""
    begun = [(folder, itinerary) for folder in folders if (itinerary := folder.inspect())]
    if not begun:
        return folders, Itinerary(runner.chosen_method, runner.plan)
    folder, itinerary = begun[-1]
    if begun[0][1] != itinerary:
        warn(f"{folder.name} was begun with other plans than {folders[0].name}, so it keeps this run's work itself")
        folders = [folder]
    is_fallback = (runner.method, itinerary.method) == ("plan", "dfs")
    if runner.method not in (itinerary.method, "auto") and not is_fallback:
        warn(f'{folder.name} was begun with method "{itinerary.method}", so this run uses that')
    elif runner.plan not in (None, itinerary.plan, *(each and each.plan for each in itinerary.choices.values())):
        warn(f"{folder.name} was begun with another plan, so this run follows that one")
    return folders, itinerary


def _parties(members: Iterable[_Kept]) -> list[_Party]:
    loaded = [
        (kept, kept.folder.load(kept.key) or Entry(Position(), Tally(), kept.question.empty())) for kept in members
    ]
    loaded.sort(key=lambda pair: progress(pair[1]))
    return [_Party([kept], Standing([entry.partial], entry.position, entry.tally)) for kept, entry in loaded]


def _up_to(goal: Position | None, units: Iterator[Unit]) -> Iterator[Unit]:
    for unit in units:
        yield unit
        if unit.end == goal:
            return


def _advance(runner: Runner, job: Job, itinerary: Itinerary, party: _Party, units: Iterator[Unit]) -> None:
    standing, questions = party.standing, [kept.question for kept in party.members]
    size = sum(np.asarray(array).nbytes for partial in standing.partials for array in partial)
    due, unsaved = _next_save(size / _BYTES_PER_SECOND), False
    results = runner.results(job, questions, units)
    try:
        with closing(results), progress_bar(runner.progress, job.space.count, standing.tally.states) as show:
            for result in results:
                unsaved = False  # Ctrl-C may come in mid-fold, and what that leaves must not be saved.
                standing.fold(questions, result)
                unsaved = True
                show(standing.tally.states)
                if (now := time.monotonic()) >= due:
                    _save(itinerary, party)
                    due, unsaved = _next_save(time.monotonic() - now), False
    except BaseException:
        if unsaved:
            with suppress(LoslapError):
                _save(itinerary, party)
        raise
    if unsaved:
        _save(itinerary, party)


def _next_save(cost: float) -> float:
    return time.monotonic() + max(SAVE_SECONDS, cost / _SAVING_SHARE)


def _save(itinerary: Itinerary, party: _Party) -> None:
    standing = party.standing
    try:
        for (key, _, folder), partial in zip(party.members, standing.partials, strict=True):
            folder.keep(itinerary)
            folder.save(key, Entry(standing.position, standing.tally, partial))
    except LoslapError as error:
        raise LoslapError(f"{error}. The work saved so far is kept: make room, and run this again.") from error


def _answered(job: Job, party: _Party) -> dict[str, Any]:
    if party.standing.tally.states != job.space.count:
        raise LoslapError(
            f"the work saved in {party.members[0].folder.name} does not fit this run, which counted "
            f"{party.standing.tally.states:,} of {job.space.count:,} states: delete the folder, and run this again"
        )
    totals = zip(party.members, party.standing.partials, strict=True)
    return {kept.key: kept.question.answer(total) for kept, total in totals}
