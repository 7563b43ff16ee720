"""The FLOPs of a plan with one block are an exact polynomial in the number of modes."""

from collections import Counter
from math import prod
from typing import Any

from loslap.base.errors import LoslapError

from .plan import Plan
from .report import unfolded


def flops_polynomial(plan: Plan) -> Any | None:
    """Returns a SymPy polynomial in m that holds from m = photons on, or None if the plan has none."""
    if plan.blocks > 1:
        return None
    shape = plan.shape_at(max(plan.photons, 1))
    try:
        classes, _ = unfolded(plan.tree(shape), shape)
    except LoslapError:  # It was made for fewer modes than photons, and serves no more.
        return None

    import sympy

    # A class with r occupied modes has a size in proportion to C(m, r).
    by_occupied: Counter[int] = Counter()
    for place, weight in zip(classes.rows[:, 0], classes.weights(shape), strict=True):
        by_occupied[len(classes.partitions[place])] += weight
    m = sympy.Poly(sympy.Symbol("m"), domain="QQ")
    total = m * 0
    for occupied, flops in by_occupied.items():
        total += prod(m - i for i in range(occupied)) * sympy.Rational(flops, sympy.ff(shape.modes, occupied))
    return total
