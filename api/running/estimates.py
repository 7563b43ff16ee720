"""This module tells what a call would take, from the same costs that choose its method.

It serves `Simulation.estimate` and `loslap run`. A way is a method that applies, with its cost (engine/choose.py). A
command may ask several questions that are best answered by different jobs, and each such group is called a pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from loslap.base.columns import aligned
from loslap.base.machine import format_bytes, usable_cores
from loslap.base.simd import LANES
from loslap.engine.choose import Way, all_ways, first_fitting, ranked_ways
from loslap.engine.costs import NARROW_VECTORS, TIMES
from loslap.engine.jobs import Width
from loslap.engine.jobs.memory import Needs
from loslap.engine.questions import Question

from .notices import duration
from .runner import Runner

PROCESS_BYTES = 120 * 10**6  # Python, NumPy and Numba, with the kernels loaded.


@dataclass(frozen=True)
class Estimate:
    """An estimate describes the way that a call would take. Printed, it lists every way that applies.

    method: This is the name of the way.
    seconds: The call takes about this long on its threads, once the code is compiled.
    memory: The whole process holds about this many bytes at its peak.
    """

    method: str
    seconds: float
    memory: int
    _others: tuple["Estimate", ...] = field(default=(), repr=False)
    _width: Width | None = field(default=None, repr=False)

    def __str__(self) -> str:
        rows = [("Way", "Time", "Memory", "")]
        for way in (self, *self._others):
            remarks = ["chosen"] * (way is self) + [str(way._width)] * bool(way._width)
            rows.append((way.method, duration(way.seconds), format_bytes(way.memory), ", ".join(remarks)))
        return aligned(rows, left=(0, 3))


def planned_way(runner: Runner, questions: Sequence[Question]) -> Way:
    """Return the way that a run would take, without its warnings."""
    return first_fitting(ranked_ways(runner.request(questions), runner.option))


def estimate(runner: Runner, questions: Sequence[Question]) -> Estimate:
    """Return the estimate for answering these questions in one job."""
    chosen, threads = planned_way(runner, questions), runner.threads or usable_cores()

    def of(way: Way, *others: Estimate) -> Estimate:
        memory = PROCESS_BYTES + Needs(questions, way.cost, way.request.experiment.space.count).peak(threads)
        return Estimate(way.title, seconds_on(way, threads), memory, others, way.cost.width)

    return of(chosen, *(of(way) for way in all_ways(runner.request(questions)) if way.name != chosen.name))


def width_of(found: Sequence[Estimate]) -> Width | None:
    """Return the width of the first sweep among the ways of these estimates, if there is one."""
    return next((way._width for each in found for way in (each, *each._others) if way._width), None)


def seconds_of(runner: Runner, passes: list[list[Question]]) -> float:
    """Estimate the time of all these passes together."""
    return sum(seconds_on(planned_way(runner, each), runner.threads or usable_cores()) for each in passes)


def seconds_on(way: Way, threads: int) -> float:
    """Return the time of a way on this processor, with that of making its answers."""
    answers = sum(question.answer_nanoseconds(TIMES) for question in way.request.questions) / 1e9
    return way.cost.seconds / way.cost.busy(threads) * (1 if LANES == 8 else NARROW_VECTORS) + answers
