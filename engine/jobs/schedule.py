"""This module does a job's units on threads, and adds their results up in the order of the units.

`on_threads` yields the `Result` of each unit, and a `Standing` folds it: it merges the partial answers into those of
all earlier units. The fixed order makes the digits independent of the threads. `stream` serves `chunks()`, which wants
the states themselves. api/running/runner.py calls all three.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import NamedTuple, TypeVar

import numpy as np

from loslap.base.arrays import Flag
from loslap.engine.questions import Batch, PartialAnswer, Question, Reduction

from .job import BatchWorker, Job, Position, Tally, Unit, Work, Worker

T = TypeVar("T")


class Result(NamedTuple):
    """A result is what one unit found.

    end: The job stands here after the unit.
    tally: These are the unit's own counts.
    partials: Each question has one partial answer.
    """

    end: Position
    tally: Tally
    partials: list[PartialAnswer]


@dataclass
class Standing:
    """A standing is what all the units before a position found for some questions. A checkpoint saves it.

    questions: These questions have come equally far.
    reductions: Each question has one, which merges its partial answers.
    partials: Each question has the merged partial answer of all those units.
    position: The job goes on from here.
    tally: These are the counts of all those units.
    is_torn: This is True in mid-fold. If Ctrl-C or an error leaves it so, the fields disagree and must not be saved.
    """

    questions: list[Question]
    reductions: list[Reduction]
    partials: list[PartialAnswer]
    position: Position = field(default_factory=Position)
    tally: Tally = field(default_factory=Tally)
    is_torn: bool = False

    def fold(self, result: Result) -> None:
        """Add the result of the next unit."""
        self.is_torn = True
        merging = zip(self.reductions, self.partials, result.partials, strict=True)
        self.partials = [reduction.merge(total, partial) for reduction, total, partial in merging]
        self.tally.add(result.tally)
        self.position = result.end
        self.is_torn = False


def do_unit(worker: Worker, questions: Sequence[Question], unit: Unit, stop: Flag, threads: int = 1) -> Result:
    """Do one unit, on a thread or a Dask worker. The unit may use so many `threads` by itself."""
    work = Work(any(question.needs_amplitudes for question in questions), stop, threads=threads)
    partials = worker.do(unit.task, questions, work)
    return Result(unit.end, work.tally, partials)


def on_threads(
    job: Job, do: Callable[[Unit, Flag], T], units: Iterable[Unit], threads: int, window: int
) -> Generator[T, None, None]:
    """Yield `do(unit, stop)` for each unit, in order, with at most `window` units under way at a time.

    Closing the generator sets the flag `stop` and ends the threads. A prompt job of one unit, or on one thread, is done
    on the caller's own thread.
    """
    stop = np.zeros(1, np.uint8)
    units = iter(units)
    first = list(islice(units, 2))
    units = chain(first, units)
    if job.is_prompt and (threads == 1 or len(first) < 2):
        yield from (do(unit, stop) for unit in units)
        return
    pool = ThreadPoolExecutor(threads, "loslap")
    running: deque[Future[T]] = deque()
    try:
        for unit in units:
            running.append(pool.submit(do, unit, stop))
            if len(running) >= window:
                yield _awaited(running.popleft())
        while running:
            yield _awaited(running.popleft())
    finally:
        stop[0] = 1
        pool.shutdown(cancel_futures=True)


def stream(
    job: Job, convert: Callable[[Batch], T], amplitudes: bool, threads: int, tally: Tally
) -> Generator[T, None, None]:
    """Yield `convert(piece)` for each piece of each batch of the job, and add its counts to `tally`.

    The threads take turns, each one piece ahead in a unit of its own. No thread waits for the caller, so a caller that
    stops early leaves nothing running.
    """
    stop = np.zeros(1, np.uint8)

    def pieces(unit: Unit) -> Iterator[tuple[Tally, T]]:
        assert isinstance(job.worker, BatchWorker)
        work = Work(amplitudes, stop, threads=threads)
        for batch in job.worker.batches(unit.task, work):
            for piece in batch.pieces():
                found, work.tally = work.tally, Tally()
                found.states = len(piece.node)
                found.note(piece.probability)
                yield found, convert(piece)

    units = map(pieces, job.units(Position()))
    with ThreadPoolExecutor(threads, "loslap") as pool:
        try:
            running = deque((unit, pool.submit(next, unit, None)) for unit in islice(units, threads))
            while running:
                unit, future = running.popleft()
                piece = _awaited(future)
                following = [unit] if piece else islice(units, 1)
                running.extend((unit, pool.submit(next, unit, None)) for unit in following)
                if piece:
                    tally.add(piece[0])
                    yield piece[1]
        finally:
            stop[0] = 1


def _awaited(future: Future[T]) -> T:
    while not wait([future], timeout=0.2).done:  # An endless wait would hold Ctrl-C back on Windows.
        pass
    return future.result()
