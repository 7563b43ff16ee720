"""This module computes the paper's four comparison figures, from the cost models and the plans at hand.

The paper is that of Goubault de Brugière and Heurtel, and planner/models.py has its formulas.
"""

from collections.abc import Callable
from functools import cache

from loslap.base.machine import MAX_MODES
from loslap.planner import models
from loslap.planner.shape import node_flops, plain_shape
from loslap.plans.choose import best_at_hand

Row = dict[str, int | None]

MEMORY = 8 * 2**30
DAY_FLOPS = 86_400 * 10**9  # One a cycle at 1 GHz.
FEED_FORWARD_PHOTONS = 15


def reach(photons: int) -> Row:
    """Returns the most modes that each method does in a day. The entry "plan" is None where there is no plan."""

    def in_a_day(flops: Callable[[int, int], int]) -> int:
        return models.most_modes(lambda modes: flops(photons, modes) <= DAY_FLOPS)

    def is_masked_feasible(modes: int) -> bool:
        sizes = photons, modes, models.smallest_mask(photons, modes, MEMORY)
        return models.mask_bytes(*sizes) <= MEMORY and models.mask_flops(*sizes) <= DAY_FLOPS

    def is_plan_feasible(modes: int) -> bool:
        plan = best_at_hand(photons, modes) if modes <= MAX_MODES else None
        return plan is not None and plan.cost(modes).flops <= DAY_FLOPS

    dfs = in_a_day(models.dfs_flops) if models.path_bytes(photons) <= MEMORY else 0
    by_time = in_a_day(models.slos_flops)
    by_memory = models.most_modes(lambda modes: models.slos_bytes(photons, modes) <= MEMORY)
    return {
        "photons": photons,
        "plan": models.most_modes(is_plan_feasible, dfs) if dfs and is_plan_feasible(dfs) else None,
        "dfs": dfs,
        "slos": min(by_time, by_memory),
        "slos_unlimited_memory": by_time,
        "slos_mask": models.most_modes(is_masked_feasible),
        "permanent": in_a_day(models.permanent_flops),
    }


def feed_forward(photons: int, modes: int, measured: int, memory: int | None) -> Row:
    """Returns each method's FLOPs with so many measured modes. SLOS masks them, and more if `memory` requires."""
    masked = max(measured, models.smallest_mask(photons, modes, memory) if memory else 0)
    return {
        "modes": modes,
        "measured_modes": measured,
        "masked_modes": masked,
        "plan_flops": _planned_flops(photons, modes, measured),
        "dfs_flops": models.dfs_flops(photons, modes),
        "slos_mask_flops": models.mask_flops(photons, modes, masked),
    }


def _planned_flops(photons: int, modes: int, measured: int) -> int:
    """Returns the FLOPs of a walk with a node for every outcome of the measured modes, and a plan below each."""
    return sum(
        models.state_count(placed, measured) * count * node_flops(photons, level)
        for placed in range(photons + 1)
        for level, count in enumerate(_nodes(photons - placed, modes - measured), placed)
    )


@cache
def _nodes(photons: int, modes: int) -> tuple[int, ...]:
    """Returns the nodes of each level under the best plan at hand, or in the whole lattice if there is none."""
    if photons and modes and (plan := best_at_hand(photons, modes)):
        return plan.tree(plain_shape(photons, modes, plan.blocks)).nodes
    return tuple(models.state_count(level, modes) for level in range(photons + 1))
