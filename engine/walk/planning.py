"""Which plan a walk follows, where that is not simply the best at hand."""

from loslap.base.errors import LoslapError
from loslap.planner.plan import Plan
from loslap.planner.shape import Shape, plain_shape
from loslap.plans.choose import Choice, Planner


def whole_lattice(shape: Shape, coefficients: int) -> None:
    return None


def following(plan: Plan, most: int, otherwise: Planner) -> Planner:
    """A user's plan for the walk from the vacuum. Where photons were measured or lost, others serve."""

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
