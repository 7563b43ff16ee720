"""What a call would take, from the same costs that choose its method."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from loslap.base.machine import format_bytes, usable_cores
from loslap.base.simd import LANES
from loslap.engine.choose import Way, all_ways, first_fitting, ranked_ways
from loslap.engine.jobs.memory import Needs
from loslap.engine.questions.question import Question

from .runner import Runner

PROCESS_BYTES = 120 * 10**6  # Python, NumPy and Numba, with the kernels loaded.

_NARROW_VECTORS = 1.8  # How much longer a processor without AVX-512 takes.
_TIME_UNITS = (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3))


@dataclass(frozen=True)
class Estimate:
    """The way that a call would take. Printed, it lists every way that applies."""

    method: str
    seconds: float  # On its threads, once the code is compiled.
    memory: int  # The peak of the whole process, in bytes.
    _others: tuple["Estimate", ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        rows = [("Way", "Time", "Memory", "")]
        for way in (self, *self._others):
            rows.append((way.method, duration(way.seconds), format_bytes(way.memory), "chosen" * (way is self)))
        name, time, memory, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
        return "\n".join(f"{a:<{name}}  {b:>{time}}  {c:>{memory}}  {note}".rstrip() for a, b, c, note in rows)


def planned_way(runner: Runner, questions: Sequence[Question]) -> Way:
    request = runner.request(questions)
    return first_fitting(request, ranked_ways(request, runner.option))


def estimate(runner: Runner, questions: Sequence[Question]) -> Estimate:
    request, chosen = runner.request(questions), planned_way(runner, questions)
    threads = runner.threads or usable_cores()

    def of(way: Way, *others: Estimate) -> Estimate:
        memory = PROCESS_BYTES + Needs(questions, way.cost, runner.space.count).peak(threads)
        return Estimate(way.method.name, seconds_on(way, threads), memory, others)

    return of(chosen, *(of(way) for way in all_ways(request) if way.method is not chosen.method))


def seconds_on(way: Way, threads: int) -> float:
    return way.cost.seconds / way.cost.busy(threads) * (1 if LANES == 8 else _NARROW_VECTORS)


def duration(seconds: float) -> str:
    if seconds > 1e280:
        return "endless"
    unit, length = next((pair for pair in _TIME_UNITS if seconds >= 2 * pair[1]), _TIME_UNITS[-1])
    return f"{float(f'{seconds / length:.2g}'):g} {unit}"
