"""Both solvers are called through `solve`."""

import time
from typing import NamedTuple

from .plan import Plan
from .search import Clock, Progress, Search
from .shape import Shape

SOLVERS = ("scip", "heuristic")


class Solution(NamedTuple):
    """A solution is the best plan found, and whether Ctrl-C cut the search short."""

    plan: Plan
    interrupted: bool


def solve(
    shape: Shape,
    solver: str,
    seconds: float,
    seed: int = 0,
    progress: Progress | None = None,
    *,
    target: int = 0,
    clock: Clock = time.monotonic,
) -> Solution:
    """Search until the plan is proven optimal or costs at most `target` FLOPs, the time is up or Ctrl-C comes."""
    search = Search(shape, seconds, progress, target, clock)
    interrupted = False
    try:
        if not search.finished:
            if solver == "scip":
                from .scip import improve
            else:
                from .heuristic import improve
            improve(search, seconds, seed)
    except KeyboardInterrupt:
        interrupted = True
    return Solution(search.lattice.plan(search.choice, search.solver, search.bound), interrupted)
