"""A shape says what a plan has to reach, and a tree is the plan as the engine walks it.

A node is a Fock state, and its level is its number of photons. The lattice joins each node to its children, which have
one photon more, and its root is the vacuum. The modes are split into blocks. A class is a set of nodes that differ only
by the order of the modes within each block. The degree of a mode is its number of photons. A terminal is a class of
output states that the run keeps.
"""

from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Block(NamedTuple):
    """A block is a set of modes that a plan treats alike.

    size: The block has so many modes.
    cap: Each of its modes may hold at most so many photons.
    low, high: A terminal has from `low` to `high` photons in the whole block.
    """

    size: int
    cap: int
    low: int
    high: int


class Shape(NamedTuple):
    """A shape is a lattice with its terminals: the classes from level `min_photons` on within every block's bounds.

    photons: This is the last level.
    blocks: These are the blocks of modes, in order.
    min_photons: An output state has at least so many photons. It is below `photons` where some may be lost.
    placed: So many further photons are already in heralded or measured modes. They count in the cost of every node.
    """

    photons: int
    blocks: tuple[Block, ...]
    min_photons: int
    placed: int = 0

    @property
    def modes(self) -> int:
        return sum(block.size for block in self.blocks)

    def node_flops(self, level: int) -> int:
        """Returns the FLOPs of one node at this level, which does not count the placed photons."""
        return node_flops(self.placed + self.photons, self.placed + level) if level else 0


class Tree(NamedTuple):
    """A tree is a plan as the engine walks it: only the classes that exist in one run and lead to a terminal.

    first_child: Class 0 is the root, and the children of class c are first_child[c] to first_child[c + 1] - 1.
    block, degree: Class c comes from its parent by adding a photon to a mode of block[c] that holds degree[c] photons.
    nodes: Level k has nodes[k] nodes, dead ends included.
    """

    first_child: NDArray[np.int32]
    block: NDArray[np.int32]
    degree: NDArray[np.int32]
    nodes: tuple[int, ...]


def node_flops(photons: int, level: int) -> int:
    """Returns the cost of one node of level k among n photons, which is 2n C(n - 1, k - 1) FLOPs."""
    return 2 * photons * comb(photons - 1, level - 1) if level else 0


def even_sizes(modes: int, blocks: int) -> tuple[int, ...]:
    """Returns the sizes of nearly equal bands of modes. The earlier ones are longer by one where some are left over."""
    size, longer = divmod(modes, blocks)
    return (size + 1,) * longer + (size,) * (blocks - longer)


def plain_shape(photons: int, modes: int, blocks: int = 1) -> Shape:
    """Returns the shape of a run with no condition and no loss."""
    return Shape(photons, tuple(Block(size, photons, 0, photons) for size in even_sizes(modes, blocks)), photons)
