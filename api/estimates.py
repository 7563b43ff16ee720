"""What each method would cost for a run with no condition, noise or feed-forward, and which would be quickest."""

from functools import lru_cache
from math import inf
from operator import mul
from typing import NamedTuple

import numpy as np

from .base.machine import ALWAYS_FITS, usable_memory
from .base.simd import LANES
from .engine.jobs.precision import needs_second_run
from .engine.model.experiment import Experiment, Light
from .engine.model.space import Space
from .engine.walk.replay import MOST_STATES
from .planner import models
from .planner.shape import plain_shape
from .plans.choose import best_at_hand


class Speed(NamedTuple):
    """Nanoseconds on one thread."""

    fixed: float  # For "slos-mask", per mask.
    per_state: float
    per_flop: float


# By regime and method, as `scripts/benchmark methods` fits them. "summary" stands for all calls that stream.
SPEEDS = {
    "summary": {
        "plan": Speed(150_000, 3.1, 0.089),
        "dfs": Speed(82_000, 3.2, 0.11),
        "slos": Speed(74_000, 0.0091, 0.69),
        "slos-mask": Speed(25_000, 40, 0.17),
        "permanent": Speed(71_000, 36, 0.2),
    },
    "probabilities": {
        "plan": Speed(57_000, 5.5, 0.092),
        "dfs": Speed(0, 5.8, 0.1),
        "slos": Speed(0, 0, 0.44),
        "slos-mask": Speed(18_000, 1.6, 0.31),
        "permanent": Speed(0, 35, 0.18),
    },
    "few probabilities": {
        "plan": Speed(16_000, 1.7, 0.078),
        "dfs": Speed(16_000, 1.9, 0.11),
        "slos": Speed(48_000, 1, 0.27),
        "slos-mask": Speed(16_000, 0, 0.19),
        "permanent": Speed(47_000, 32, 0.2),
    },
}

_SHORT_NANOSECONDS = 10**7  # A shorter run is a single unit, whatever the threads.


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
        speed = SPEEDS[regime(call, self.states)][
            "slos" if self.method == "slos-mask" and not self.masked else self.method
        ]
        work = speed.fixed * self.masks + speed.per_state * self.states + speed.per_flop * self.flops
        work *= 1 + self.cancels
        return max(work / self.threads, min(work, _SHORT_NANOSECONDS)) / 1e9


def regime(call: str, states: int) -> str:
    """A small array is far quicker per state: it stays in cache, and the walk that fills it is traced only once."""
    return "few probabilities" if call == "probabilities" and states <= MOST_STATES else call


def allowance() -> int:
    """The bytes that a method may plan on. The other half of the free memory is left for the answers."""
    return usable_memory() // 2


def memory_for(photons: int, modes: int) -> int:
    return ALWAYS_FITS if models.slos_bytes(photons, modes) <= ALWAYS_FITS else allowance()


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
    answer = 16 * models.state_count(sum(sources), modes) if call == "probabilities" else 0
    room = min(memory, 2 * memory - answer)
    fitting = {found.method: found for found in estimates(sources, modes, memory, threads) if found.bytes <= room}
    if walk := fitting.get("dfs"):
        if walk.cancels and "slos" in fitting:
            del fitting["plan"], fitting["dfs"]
        elif walk.seconds(call) > _SHORT_NANOSECONDS / 1e9:  # All that "dfs" saves is looking for a plan.
            del fitting["dfs"]
    return min(fitting, key=lambda method: fitting[method].seconds(call), default=None)
