"""What each method would cost for a run with no condition, noise or feed-forward, and which would be quickest."""

from functools import lru_cache
from math import inf
from operator import mul
from typing import NamedTuple

import numpy as np

from .engine.experiment import Experiment, Light
from .engine.precision import needs_second_run
from .engine.simd import LANES
from .engine.space import Space
from .planner import models
from .planner.machine import usable_memory
from .planner.shape import plain_shape
from .plans.choose import best_at_hand


class Speed(NamedTuple):
    """Nanoseconds on one thread."""

    fixed: float  # For "slos-mask", per mask.
    per_state: float
    per_flop: float


# By call and method, as scripts/benchmark_methods.py fits them. "summary" stands for all calls that stream.
SPEEDS = {
    "summary": {
        "plan": Speed(160_000, 3.5, 0.14),
        "dfs": Speed(84_000, 3.2, 0.16),
        "slos": Speed(75_000, 1, 0.6),
        "slos-mask": Speed(28_000, 21, 0.26),
        "permanent": Speed(71_000, 34, 0.24),
    },
    "probabilities": {
        "plan": Speed(16_000, 3.5, 0.14),
        "dfs": Speed(16_000, 3.2, 0.16),
        "slos": Speed(48_000, 0, 0.4),
        "slos-mask": Speed(20_000, 21, 0.26),
        "permanent": Speed(48_000, 34, 0.24),
    },
}

_SMALL_MEMORY = 2**25  # Always there, and not worth a question to the system.
_SHARED_NANOSECONDS = 10**7  # A shorter run is a single unit, whatever the threads.


class Estimate(NamedTuple):
    method: str
    states: int
    flops: int
    bytes: int
    threads: int  # How many it can keep busy.
    masked: int = 0
    masks: int = 1
    cancels: bool = False  # Whether the input is so bunched that it may lose digits, and runs twice to see.

    def seconds(self, call: str = "summary") -> float:
        if self.flops > 10**300:
            return inf
        speed = SPEEDS[call]["slos" if self.method == "slos-mask" and not self.masked else self.method]
        work = speed.fixed * self.masks + speed.per_state * self.states + speed.per_flop * self.flops
        work *= 1 + self.cancels
        return max(work / self.threads, min(work, _SHARED_NANOSECONDS)) / 1e9


def allowance() -> int:
    """The bytes that a method may plan on. The other half of the free memory is left for the answers."""
    return usable_memory() // 2


def memory_for(photons: int, modes: int) -> int:
    return _SMALL_MEMORY if models.slos_bytes(photons, modes) <= _SMALL_MEMORY else allowance()


def estimates(sources: tuple[int, ...], modes: int, memory: int, threads: int) -> list[Estimate]:
    """One for each method. With no plan at hand, "plan" gets the FLOPs of "dfs", which no plan exceeds."""
    photons = sum(sources)
    states = models.state_count(photons, modes)

    def estimate(method: str, flops: int, size: int, most_threads: int = threads) -> Estimate:
        return Estimate(method, states, flops, size, max(1, min(threads, most_threads, memory // max(size, 1))))

    light = Light(sources)
    coefficients = light.coefficients(photons)
    cancels = needs_second_run(Experiment(np.empty(0, np.complex128), light, Space(modes, photons, photons, photons)))
    # The walk keeps a node per vector lane, and a table of each coefficient's terms.
    walk_bytes = 16 * (LANES + 1) * sum(coefficients.widths) + 4 * sum(coefficients.flops)
    whole = planned = tuple(models.state_count(level, modes) for level in range(photons + 1))
    if plan := best_at_hand(photons, modes):
        planned = plan.tree(plain_shape(photons, modes, plan.blocks)).nodes
    masked = models.smallest_mask(photons, modes, memory)
    sizes = photons, modes, masked
    masks = models.mask_count(*sizes)
    with_mask = estimate("slos-mask", models.mask_flops(*sizes), models.mask_bytes(*sizes), masks)
    return [
        estimate("plan", sum(map(mul, planned, coefficients.flops)), walk_bytes)._replace(cancels=cancels),
        estimate("dfs", sum(map(mul, whole, coefficients.flops)), walk_bytes)._replace(cancels=cancels),
        estimate("slos", models.slos_flops(photons, modes), models.slos_bytes(photons, modes), 1),
        with_mask._replace(masked=masked, masks=masks),
        estimate("permanent", models.permanent_flops(photons, modes), models.permanent_bytes(photons, modes)),
    ]


@lru_cache(maxsize=64)
def quickest(sources: tuple[int, ...], modes: int, memory: int, threads: int, call: str = "summary") -> str | None:
    """The quickest method that fits, but SLOS rather than a walk that may lose digits."""
    fitting = {found.method: found for found in estimates(sources, modes, memory, threads) if found.bytes <= memory}
    if "slos" in fitting and "plan" in fitting and fitting["plan"].cancels:
        del fitting["plan"], fitting["dfs"]
    return min(fitting, key=lambda method: fitting[method].seconds(call), default=None)
