"""Which plan a traversal follows."""

from loslap.base.counting import fillings
from loslap.base.errors import LoslapError, warn
from loslap.engine.model.experiment import Experiment
from loslap.planner.lattice import LatticeTooLarge
from loslap.planner.plan import Plan
from loslap.planner.shape import Shape, plain_shape
from loslap.planning import planning_bar
from loslap.plans import plan_for

from .rules import Choice, Planner
from .traversal import Traversal


def best_at_hand(shape: Shape, coefficients: int, progress: bool | None = None) -> Choice | None:
    if shape.min_photons <= 1 < shape.photons and all(block.low == 0 for block in shape.blocks):
        return None  # Under loss every class is a terminal, so there is nothing to choose.
    if _is_nearly_full(shape):
        return None
    with planning_bar(progress) as report:
        found = plan_for(shape, report, coefficients=coefficients)
    return found and Choice(*found)


def _is_nearly_full(shape: Shape) -> bool:
    """Whether a cap makes nearly all of some block's fillings dead ends, which only "dfs" sees coming."""
    room = sum(block.high for block in shape.blocks)
    for size, cap, low, high in shape.blocks:
        if cap < high:
            ways = fillings(size, cap, high)
            if sum(ways) > 64 * shape.photons * sum(ways[max(low, shape.min_photons - room + high) :]):
                return True
    return False


def whole_lattice(shape: Shape, coefficients: int) -> None:
    return None


def following(plan: Plan, otherwise: Planner) -> Planner:
    """A user's plan for the walk from the vacuum. Feed-forward outcomes that took photons need other plans."""

    def planner(shape: Shape, coefficients: int) -> Choice | None:
        if shape.placed:
            return otherwise(shape, coefficients)
        if plan.photons != shape.photons:
            raise LoslapError(
                f"the plan is for {plan.photons} photons, and this run has up to {shape.photons}: "
                f"leave it out, or make one with `loslap plan {shape.photons}`"
            )
        cap = max(block.cap for block in shape.blocks)
        blocks = tuple(block._replace(cap=cap) for block in plain_shape(plan.photons, shape.modes, plan.blocks).blocks)
        even = shape._replace(blocks=blocks)
        try:
            plan.tree(even)
        except LoslapError:
            if plan.blocks != len(shape.blocks):
                raise
            return Choice(plan, shape)  # It may have been made for just these conditions.
        return Choice(plan, even)

    return planner


def traversal(experiment: Experiment, method: str, plan: Plan | None, planner: Planner = best_at_hand) -> Traversal:
    if method == "plan":
        try:
            return Traversal(experiment, following(plan, planner) if plan else planner, heralds_first=not plan)
        except LatticeTooLarge:
            warn('the lattice is too large to plan, so this run falls back on method "dfs", which walks all of it')
    job = Traversal(experiment, whole_lattice)
    job.method = "dfs"
    return job
