"""The planners for a walk that does not simply follow the best plan at hand. walk/method.py picks among them.

A `Planner` takes the shape of a region (rules.py) and the number of coefficients on one path, which says how dear the
nodes are. It returns a plan with the shape to walk it in, or None to walk the whole lattice.
"""

from loslap.base.errors import LoslapError
from loslap.planner.plan import Plan
from loslap.planner.shape import Shape, plain_shape
from loslap.plans.choose import Choice, Planner


def whole_lattice(shape: Shape, coefficients: int) -> None:
    """Returns no plan, whatever the shape. This is the planner of the method "dfs"."""
    return None


def following(plan: Plan, most: int, otherwise: Planner) -> Planner:
    """Returns a planner that takes the user's plan for the walk from the vacuum to all `most` photons.

    Regions in which photons were already measured, or are lost, go to the planner `otherwise`. The user's plan is first
    tried on even blocks of the modes, with conditions left to prune the walk, and then on the region's own blocks.
    """

    def planner(shape: Shape, coefficients: int) -> Choice | None:
        if shape.placed or shape.photons < most:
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
