"""These public functions get a plan, which says which nodes a walk visits (docs/plans.md).

They check the arguments and draw a progress bar. plans/ keeps the plans that are at hand, and planner/ makes new ones.
"""

import math
import numbers

from loslap.base.errors import LoslapError, warn, whole_number
from loslap.planner.plan import Plan, checked_shape
from loslap.planner.solvers import SOLVERS, Solution, solve
from loslap.plans.choose import plain_plan

from .running.notices import planning_bar


def get_plan(photons: int, modes: int | None = None, *, progress: bool | None = None) -> Plan:
    """Return the cheapest plan at hand for `modes` modes: a shipped or a cached one, or else one made now and cached.

    It may have been made for another number of modes: `plan.cost(modes)` gives its cost for these.
    """
    shape = checked_shape(photons, modes)
    with planning_bar(progress) as report:
        return plain_plan(shape.photons, shape.modes, report)


def solve_plan(
    photons: int,
    modes: int | None = None,
    *,
    blocks: int = 1,
    solver: str = "scip",
    time_limit: float = 60,
    seed: int = 0,
    progress: bool | None = None,
) -> Plan:
    """Return a new plan from the solver "scip" or "heuristic", within `time_limit` seconds.

    At the time limit or on Ctrl-C it returns the best plan so far. `plan.optimal` says if that is proven best.
    """
    plan, interrupted = solve_checked(photons, modes, blocks, solver, time_limit, seed, progress)
    if interrupted:
        warn("planning was interrupted: this is the best plan so far")
    return plan


def solve_checked(
    photons: int, modes: int | None, blocks: int, solver: str, time_limit: float, seed: int, progress: bool | None
) -> Solution:
    """Check the arguments of `solve_plan`, and return the plan and whether Ctrl-C cut the search short."""
    shape = checked_shape(photons, modes, blocks)
    if solver not in SOLVERS:
        raise LoslapError(f'solver must be "scip" or "heuristic", not {solver!r:.60}')
    is_number = isinstance(time_limit, numbers.Real) and not isinstance(time_limit, bool)
    if not is_number or not 0 <= time_limit <= math.inf:
        raise LoslapError(f"the time limit must be a number of seconds, 0 or more, not {time_limit!r:.60}")
    seed = whole_number(seed, "seed", 0, 2**64 - 1)
    with planning_bar(progress) as report:
        return solve(shape, solver, float(min(time_limit, 10**9)), seed, report)
