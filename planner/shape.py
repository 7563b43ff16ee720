"""What a plan has to reach. The planner and the engine meet here and in the plan."""

from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Block(NamedTuple):
    """Modes that a plan treats alike."""

    size: int
    cap: int  # The most photons in one of its modes.
    low: int  # A terminal has between `low` and `high` photons in the whole block.
    high: int


class Shape(NamedTuple):
    """A lattice and its terminals: the classes from level `min_photons` on that meet every block's bounds."""

    photons: int
    blocks: tuple[Block, ...]
    min_photons: int
    placed: int = 0  # Photons already in heralded or measured modes. They make every node wider.

    @property
    def modes(self) -> int:
        return sum(block.size for block in self.blocks)

    def node_flops(self, level: int) -> int:
        return node_flops(self.placed + self.photons, self.placed + level) if level else 0


class Tree(NamedTuple):
    """A plan as the engine walks it: only the classes that exist in one run and lead to a terminal.

    Class 0 is the root, and the children of class c are the classes first_child[c] to first_child[c + 1] - 1.
    """

    first_child: NDArray[np.int32]
    block: NDArray[np.int32]  # The move that makes each class: a mode of this block...
    degree: NDArray[np.int32]  # ...goes from this degree to the next.
    nodes: tuple[int, ...]  # How many nodes each level holds, dead ends included.


def node_flops(photons: int, level: int) -> int:
    """The paper's cost of one node."""
    return 2 * photons * comb(photons - 1, level - 1) if level else 0


def even_sizes(modes: int, blocks: int) -> tuple[int, ...]:
    """Runs of equal length, the earlier ones longer by one where there is a remainder."""
    size, longer = divmod(modes, blocks)
    return (size + 1,) * longer + (size,) * (blocks - longer)


def plain_shape(photons: int, modes: int, blocks: int = 1) -> Shape:
    """The lattice of a run with no condition and no loss."""
    return Shape(photons, tuple(Block(size, photons, 0, photons) for size in even_sizes(modes, blocks)), photons)
