"""This module computes the table of FLOP savings of Goubault de Brugière and Heurtel from plans."""

from collections.abc import Callable

from loslap.planner.plan import Plan
from loslap.planner.report import full_cost
from loslap.planner.shape import plain_shape

from . import shipped
from .choose import plain_plan

Row = dict[str, int]

_OTHER_MODES = {3: (3, 6, 60), 11: (11, 22, 55), 12: (12, 24, 60), 13: (13, 26, 39), 14: (14, 20, 28)}


def table_rows(
    max_photons: int = shipped.PAPER_PHOTONS, best: bool = False, paper_plan: Callable[[int], Plan] = shipped.paper_plan
) -> list[Row]:
    """Returns the classes, nodes and FLOPs of each of the paper's sizes, with and without its plan.

    As in the paper, one plan per photon number serves all its rows. `best` adds the best plan at hand.
    """
    rows = []
    for photons in range(2, max_photons + 1):
        plan = paper_plan(photons)
        for modes in _OTHER_MODES.get(photons, (photons, 2 * photons, 10 * photons)):
            row = {"photons": photons, "modes": modes}
            full, planned = full_cost(plain_shape(photons, modes)), plan.cost(modes)
            for name, before, after in zip(full._fields, full, planned, strict=True):
                row |= {f"{name}_full": before, f"{name}_plan": after}
            if best:
                row["flops_best"] = plain_plan(photons, modes).cost(modes).flops
            rows.append(row)
    return rows
