"""This core's limits, and where a run's time goes."""

import time
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np
from measure import header, interleaved, row
from numba import njit

import loslap
from loslap.base.simd import LANES, lane_sum, multiply_add, splat
from loslap.engine.choose import choose
from loslap.engine.jobs.job import Work
from loslap.engine.questions.totals import Totals
from loslap.engine.walk.traversal import Traversal

SIZES = [(6, 40), (8, 16), (10, 20), (12, 12), (14, 14)]
STAGES = ["bookkeeping", "interior", "leaves", "totals"]
TURNS = 10**7


@njit
def _multiply_adds(turns: int, start: float) -> Any:
    """Twelve chains in registers: enough to fill two units whose latency is four or five cycles."""
    factor, addend = splat(0.999 * start), splat(start)
    a, b, c, d = splat(start), splat(start + 1), splat(start + 2), splat(start + 3)
    e, f, g, h = a * a, b * b, c * c, d * d
    i, j, k, m = a + e, b + f, c + g, d + h
    for _ in range(turns):
        a, b, c = multiply_add(a, factor, addend), multiply_add(b, factor, addend), multiply_add(c, factor, addend)
        d, e, f = multiply_add(d, factor, addend), multiply_add(e, factor, addend), multiply_add(f, factor, addend)
        g, h, i = multiply_add(g, factor, addend), multiply_add(h, factor, addend), multiply_add(i, factor, addend)
        j, k, m = multiply_add(j, factor, addend), multiply_add(k, factor, addend), multiply_add(m, factor, addend)
    return lane_sum(a + b + c + d + e + f + g + h + i + j + k + m)


def peak_flops() -> float:
    """Real operations a second, on one core."""
    _multiply_adds(1, 1.0)
    return 24 * LANES * TURNS / interleaved({"peak": lambda: _multiply_adds(TURNS, 1.0)}, 5)["peak"]


def profile() -> None:
    """Shares of the peak count 4 real operations for each of the paper's FLOPs. Times are ns a state."""
    source, target = np.ones(2**26), np.ones(2**26)
    copy = interleaved({"copy": lambda: np.copyto(target, source)}, 5)["copy"]
    print(f"{LANES} lanes. Memory bandwidth, read plus written: {2 * source.nbytes / copy / 1e9:.0f} GB/s.\n")
    header("n, m", "peak GFLOP/s", "summary()", "share of peak", *STAGES)
    for photons, modes in SIZES:
        simulation = loslap.Simulation(loslap.random_unitary(modes, 0), photons, threads=1)
        summary = simulation.summary()
        seconds, peak = interleaved({"run": simulation.summary}, 5)["run"], peak_flops()
        stages = [_stages(choose(simulation._runner.request([Totals()]), None).job()) for _ in range(3)]
        row(
            f"{photons}, {modes}",
            peak / 1e9,
            seconds / summary.state_count * 1e9,
            f"{4 * summary.flops / seconds / peak:.0%}",
            *(median(each[stage] for each in stages) / summary.state_count * 1e9 for stage in STAGES),
        )


def _stages(job: Traversal) -> dict[str, float]:
    """The seconds of each stage of `summary()`. A tape with its leaves erased gives those of the interior nodes."""
    branch, (route,), totals = next(job.branches()), job.walk.all_routes, Totals()
    seconds = dict.fromkeys(STAGES, 0.0)

    def timed(stage: str, call: Callable[..., Any], *arguments: Any) -> Any:
        started = time.perf_counter()
        result = call(*arguments)
        seconds[stage] += time.perf_counter() - started
        return result

    with route.scratch() as scratch:
        stretches = route.stretches(scratch, branch.state, (), ())
        while stretch := timed("bookkeeping", next, stretches, None):
            arguments = scratch, stretch, branch.rows, branch.root, Work()
            timed("totals", totals.take, totals.empty(), timed("leaves", route.evaluate, *arguments))
            scratch.tape.children[: stretch.nodes] = 0
            timed("interior", route.evaluate, *arguments)
    seconds["leaves"] -= seconds["interior"]
    return seconds
