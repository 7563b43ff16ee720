"""A plan is the tree of classes that a traversal follows."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loslap.base.arrays import Integers
from loslap.base.atomic import StrPath
from loslap.base.errors import LoslapError, whole_number
from loslap.base.machine import MAX_MODES, MAX_PHOTONS

from . import planfile
from .census import MAX_BLOCKS, Cost, floor_flops, flops_of, terminal_classes
from .classes import Classes, breadth_first, by_level, replay
from .report import explain
from .shape import Shape, Tree, even_sizes, plain_shape


def checked_shape(photons: Any, modes: Any = None, blocks: Any = 1) -> Shape:
    """Check a user's numbers, and return their plain shape. The modes default to the photons."""
    photons = whole_number(photons, "photons", 0, MAX_PHOTONS)
    modes = max(photons, 1) if modes is None else whole_number(modes, "modes", 1, MAX_MODES)
    return plain_shape(photons, modes, whole_number(blocks, "blocks", 1, MAX_BLOCKS))


@dataclass(frozen=True, repr=False)
class Plan:
    """A plan says which classes of nodes a traversal visits, and from which parent. Every plan that exists is valid.

    Get one from `get_plan`, `solve_plan` or `Plan.load`. `print(plan)` explains it.
    """

    shape: Shape  # The plan was made for this shape.
    _edges: bytes  # Bytes are immutable, and remember their hash.
    solver: str | None = None
    _bound: int = 0

    def __post_init__(self) -> None:
        self.tree(self.shape)

    @classmethod
    def from_edges(cls, shape: Shape, edges: ArrayLike, solver: str | None = None, lower_bound: int = 0) -> "Plan":
        """Returns the plan whose edge number e, [parent, block, degree], makes class e + 1."""
        return cls(shape, np.asarray(edges, dtype=np.int64).tobytes(), solver, lower_bound)

    @classmethod
    def from_json(cls, text: str | bytes, source: str = "the plan") -> "Plan":
        """Returns the plan in the text of a plan file. An error calls that text `source`."""
        try:
            return cls.from_edges(*planfile.decode(text))
        except LoslapError as error:
            raise LoslapError(f"cannot use {source}: {error}. Make a new plan with `loslap plan`.") from None

    @classmethod
    def load(cls, path: StrPath) -> "Plan":
        """Read a plan file and check all of it."""
        return cls.from_json(planfile.read(path), str(path))

    def to_json(self) -> str:
        notes = {"solver": self.solver, "flops": self.cost().flops, "lower_bound": self.lower_bound}
        return planfile.encode(self.shape, self.edges, notes)

    def save(self, path: StrPath) -> None:
        """Write the plan as JSON. If that fails, an existing file stays as it was."""
        planfile.write(path, self.to_json())

    @property
    def photons(self) -> int:
        return self.shape.photons

    @property
    def modes(self) -> int:
        return self.shape.modes

    @property
    def blocks(self) -> int:
        return len(self.shape.blocks)

    @property
    def edges(self) -> Integers:
        """Row e is [parent, block, degree]: class e + 1 adds a photon to a mode of that block with `degree` photons."""
        return np.frombuffer(self._edges, np.int64).reshape(-1, 3)

    @property
    def lower_bound(self) -> int:
        """No plan for these photons, modes and blocks costs fewer FLOPs."""
        disproved = self._bound > self.cost().flops
        return max(floor_flops(self.shape), 0 if disproved else self._bound)

    @property
    def optimal(self) -> bool:
        """This is True if it is proven that no plan for these photons, modes and blocks is cheaper."""
        return self.lower_bound == self.cost().flops

    def cost(self, modes: int | None = None) -> Cost:
        """Returns the classes, nodes and FLOPs of a traversal of `modes` modes, by default the plan's own."""
        shape = self.shape_at(modes)
        tree = self.tree(shape)
        return Cost(len(tree.block), sum(tree.nodes), flops_of(tree.nodes, shape))

    def tree(self, shape: Shape) -> Tree:
        """Returns the part of the plan that a run of this shape walks. Its arrays are shared: do not change them."""
        return _tree(self, shape)

    def shape_at(self, modes: int | None) -> Shape:
        """Returns the plan's own shape with another number of modes, or unchanged for None."""
        if modes is None or whole_number(modes, "modes", 1, MAX_MODES) == self.modes:
            return self.shape
        if tuple(block.size for block in self.shape.blocks) != even_sizes(self.modes, self.blocks):
            raise LoslapError(f"this plan's blocks have fixed sizes, so it serves {self.modes} modes only")
        sized = zip(self.shape.blocks, even_sizes(int(modes), self.blocks), strict=True)
        return self.shape._replace(blocks=tuple(block._replace(size=size) for block, size in sized))

    @cached_property
    def _classes(self) -> Classes:
        return replay(self.edges, self.photons, self.blocks)

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan, (self.shape, self._edges, self.solver, self._bound)

    def __repr__(self) -> str:
        return f"<Plan photons={self.photons} modes={self.modes} blocks={self.blocks} flops={self.cost().flops}>"

    def __str__(self) -> str:
        return explain(self).summary()


@lru_cache(maxsize=128)
def _tree(plan: Plan, shape: Shape) -> Tree:
    """Cut the plan down to the shape. Raises if the plan does not reach all of the shape's terminals."""
    if shape.photons != plan.photons:
        raise LoslapError(
            f"the plan is for {plan.photons} photons, and the run has {shape.photons}. "
            f"Leave the plan out, or make one with `loslap plan {shape.photons}`."
        )
    if len(shape.blocks) != plan.blocks:
        raise LoslapError(f"the plan has {plan.blocks} blocks of modes, and the run has {len(shape.blocks)}")
    classes = plan._classes
    terminal = classes.terminal(shape)
    # The plan's classes are distinct, so counting its terminals shows whether it has them all.
    if missed := (needed := terminal_classes(shape)) - int(terminal.sum()):
        raise LoslapError(_missed_terminals(plan, shape, missed, needed))

    parent, block, degree = np.concatenate([np.zeros((1, 3), np.int32), plan.edges.astype(np.int32)]).T
    order, new_parent = breadth_first(parent, classes.level, terminal)
    kept = Classes(classes.partitions, classes.rows[order], classes.level[order])
    sizes = kept.sizes(shape)
    nodes = [int(sizes[members].sum()) for members in by_level(kept.level)]
    nodes += [0] * (shape.photons + 1 - len(nodes))
    first_child = 1 + np.searchsorted(new_parent, np.arange(len(order) + 1))
    return Tree(first_child.astype(np.int32), block[order], degree[order], tuple(nodes))


def _missed_terminals(plan: Plan, shape: Shape, missed: int, needed: int) -> str:
    """Returns the message for a plan that misses terminals, with the likely cause."""
    cause = f"the plan misses {missed:,} of the {needed:,} leaf classes"
    if shape == plan.shape:
        return cause
    if shape.min_photons < plan.shape.min_photons:
        return f"{cause} of this run, whose states may have fewer photons. Leave the plan out to get one that fits."
    if shape.modes > plan.modes:
        return (
            f"{cause} at {shape.modes} modes, as it was made for {plan.modes}. Leave the plan out, "
            f"or make one with `loslap plan {shape.photons} --modes {shape.modes}`."
        )
    return f"{cause} of this run, as it was made for other conditions. Leave the plan out to get one that fits."
