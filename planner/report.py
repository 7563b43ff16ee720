"""A report explains a plan: what it costs, what it saves, and how much better a plan could be."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from loslap.base.machine import counted, format_bytes

from .census import Cost, class_count, floor_flops, flops_of, lattice_nodes
from .classes import Classes, Numbers, replay
from .models import path_bytes
from .shape import Shape, Tree, plain_shape

if TYPE_CHECKING:
    from .plan import Plan


class Level(NamedTuple):
    """These are the counts of one level under the plan and, where a name ends in `_full`, without a plan."""

    level: int
    classes: int
    nodes: int
    flops: int
    nodes_full: int
    flops_full: int


class Explanation(NamedTuple):
    """An explanation holds the figures that `loslap show` prints.

    shape: This has the modes asked about, which need not be the plan's own.
    cost, full: These are the costs of the walk with the plan and without one.
    floor: This is the FLOPs of the terminals alone.
    """

    plan: "Plan"
    shape: Shape
    cost: Cost
    full: Cost
    floor: int
    levels: list[Level]

    @property
    def saving(self) -> float:
        return saving(self.cost.flops, self.full.flops)

    @property
    def gap(self) -> float:
        """This is the largest share of the FLOPs that a better plan could save, at the plan's own modes."""
        return saving(self.plan.lower_bound, self.plan.cost().flops)

    @property
    def times_floor(self) -> float:
        return self.cost.flops / self.floor if self.floor else 1.0

    @property
    def path_bytes(self) -> int:
        """This is the size of the coefficients on one path to a leaf, if no input mode has two photons."""
        return path_bytes(self.shape.placed + self.shape.photons)

    def summary(self) -> str:
        plan, cost, full = self.plan, self.cost, self.full
        gap = f"{self.gap:.1%}" if self.gap >= 0.0005 else "under 0.1%"
        verdict = "proven optimal" if plan.optimal else f"not proven optimal, gap {gap}"
        where = "" if self.shape == plan.shape else f" at its own {plan.modes} modes"
        lines = {
            "conditions": _conditions(self.shape),
            "solver": plan.solver,
            "classes": f"{cost.classes:,} of {full.classes:,}",
            "nodes": f"{cost.nodes:,} of {full.nodes:,}",
            "FLOPs": f"{cost.flops:,} of {full.flops:,} ({self.saving:.1%} saved)",
            "floor": f"{self.floor:,} (the plan costs {self.times_floor:.3g} times that)",
            "lower bound": f"{plan.lower_bound:,}{where} ({verdict})",
            "memory": f"{format_bytes(self.path_bytes)} of coefficients on a path",
        }
        title = (
            f"Plan for {counted(plan.photons, 'photon')} in {counted(self.shape.modes, 'mode')}, "
            f"with {counted(plan.blocks, 'block')}"
        )
        return "\n".join([title, *(f"  {name:<12} {text}" for name, text in lines.items() if text)])


def explain(plan: "Plan", modes: int | None = None) -> Explanation:
    """Returns the plan's figures at `modes` modes, by default its own."""
    shape = plan.shape_at(modes)
    tree = plan.tree(shape)
    classes = np.bincount(unfolded(tree, shape)[0].level, minlength=shape.photons + 1).tolist()
    levels = [
        Level(k, classes[k], kept, kept * shape.node_flops(k), full, full * shape.node_flops(k))
        for k, (kept, full) in enumerate(zip(tree.nodes, lattice_nodes(shape), strict=True))
    ]
    return Explanation(plan, shape, plan.cost(modes), full_cost(shape), floor_flops(shape), levels)


def full_cost(shape: Shape) -> Cost:
    """Returns the cost of the whole lattice, with no plan."""
    nodes = lattice_nodes(shape)
    return Cost(class_count(shape), sum(nodes), flops_of(nodes, shape))


def unfolded(tree: Tree, shape: Shape) -> tuple[Classes, Numbers]:
    """Returns the classes of a tree, and the parents of all but the root."""
    parent = np.repeat(np.arange(len(tree.block), dtype=np.int32), np.diff(tree.first_child))
    edges = np.column_stack([parent, tree.block[1:], tree.degree[1:]]).astype(np.int64)
    return replay(edges, shape.photons, len(shape.blocks)), parent


def saving(cost: int, before: int) -> float:
    """Returns the share of `before` that is saved by paying only `cost`."""
    return (before - cost) / before if before else 0.0


def _conditions(shape: Shape) -> str:
    """Describe how the shape differs from the plain one, in lines indented for the summary."""
    plain = plain_shape(shape.photons, shape.modes, len(shape.blocks))
    notes = []
    if shape.blocks != plain.blocks:
        notes += [
            f"{counted(b.size, 'mode')} with {b.low} to {b.high} photons, at most {b.cap} each" for b in shape.blocks
        ]
    if shape.min_photons != shape.photons:
        notes.append(f"states have at least {counted(shape.min_photons, 'photon')}")
    if shape.placed:
        notes.append(f"{counted(shape.placed, 'more photon')} in heralded or measured modes")
    return "\n".ljust(16).join(notes)
