"""This module handles many classes at once, as arrays. A class is one partition for each block."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Array, Booleans, Indices, Integers
from loslap.base.errors import LoslapError

from .partitions import Partition, arrangements, fits, grown
from .shape import Block, Shape

Numbers = NDArray[np.int32]  # Classes, edges and levels are numbered in 32 bits, to save memory.
Mask = Booleans
Exact = NDArray[np.object_]  # It holds Python integers, which do not overflow.


class Classes(NamedTuple):
    """This is a numbered list of classes.

    partitions: These are the partitions that the classes are made of.
    rows: Class c has partitions[rows[c, b]] in block b.
    level: Class c has level[c] photons.
    """

    partitions: list[Partition]
    rows: Numbers
    level: Numbers

    def terminal(self, shape: Shape) -> Mask:
        """Returns which classes are terminals of the shape."""
        full = self._per_block(shape, lambda part, block: fits(part, block) and sum(part) >= block.low, bool)
        return np.asarray(full.all(axis=0) & (self.level >= shape.min_photons))

    def sizes(self, shape: Shape) -> Exact:
        """Returns the number of nodes in each class."""
        per_block = self._per_block(shape, lambda part, block: arrangements(part, block.size), object)
        return np.asarray(per_block.prod(axis=0, initial=1))

    def weights(self, shape: Shape) -> Exact:
        """Returns the weight of each class, which is the FLOPs of all its nodes."""
        per_node = np.array([shape.node_flops(level) for level in range(shape.photons + 1)], dtype=object)
        return np.asarray(self.sizes(shape) * per_node[self.level])

    def _per_block(self, shape: Shape, value: Callable[[Partition, Block], Any], dtype: type) -> Array:
        """Returns value(partition, block) for every class, indexed by [block, class]."""
        tables: dict[Block, Array] = {
            block: np.array([value(part, block) for part in self.partitions], dtype=dtype)
            for block in set(shape.blocks)
        }
        return np.array([tables[block][column] for block, column in zip(shape.blocks, self.rows.T, strict=True)])


def by_level(level: Numbers) -> list[Indices]:
    """Returns, for each level, the numbers of its classes."""
    return np.split(np.argsort(level, kind="stable"), np.cumsum(np.bincount(level))[:-1])


def breadth_first(parent: Numbers, level: Numbers, wanted: Mask) -> tuple[Indices, Numbers]:
    """Cut a tree down to the wanted classes and their ancestors, and number them level by level, siblings together.

    Returns the old numbers in the new order, and the new number of the parent of each class but the root.
    """
    levels = by_level(level)
    kept = wanted.copy()
    for members in levels[:0:-1]:
        kept[parent[members[kept[members]]]] = True
    number = np.zeros(len(parent), np.int32)
    ordered = [levels[0]]
    count = 1
    for members in levels[1:]:
        survivors = members[kept[members]]
        ordered.append(survivors[np.argsort(number[parent[survivors]], kind="stable")])
        number[ordered[-1]] = np.arange(count, count + len(survivors))
        count += len(survivors)
    order = np.concatenate(ordered)
    return order, number[parent[order[1:]]]


def replay(edges: Integers, photons: int, blocks: int) -> Classes:
    """Returns the classes that a plan's edges make. Raises if they are not a tree of distinct classes."""
    parent, block, degree = np.concatenate([np.zeros((1, 3), np.int64), edges]).T

    def refuse(wrong: Mask, cause: str) -> None:
        if wrong[1:].any():
            edge = int(wrong[1:].argmax())
            raise LoslapError(f"edge {edge}, {edges[edge].tolist()}, {cause}")

    refuse((parent < 0) | (parent >= np.arange(len(parent))), "does not start from an earlier class")
    refuse((block < 0) | (block >= blocks), f"names a block outside 0 to {blocks - 1}")
    refuse((degree < 0) | (degree >= photons), f"names a degree that {photons} photons cannot leave")
    level = _depths(parent)
    refuse(level > photons, f"goes past {photons} photons")

    known: dict[Partition, int] = {(): 0}
    rows = np.zeros((len(parent), blocks), np.int32)
    for members in by_level(level)[1:]:
        rows[members] = rows[parent[members]]
        before = rows[members, block[members]].astype(np.int64)
        moves, which = np.unique(before * photons + degree[members], return_inverse=True)
        partitions = list(known)
        results = [grown(partitions[move // photons], move % photons) for move in moves.tolist()]
        places = [-1 if result is None else known.setdefault(result, len(known)) for result in results]
        rows[members, block[members]] = np.array(places)[which]
        if -1 in places:
            refuse(rows.min(axis=1) < 0, "moves a mode from a degree that its parent class lacks")

    order = np.lexsort(rows.T)
    repeated = np.zeros(len(rows), bool)
    repeated[order[1:]] = (rows[order[1:]] == rows[order[:-1]]).all(axis=1)
    refuse(repeated, "repeats a class that an earlier edge made")
    return Classes(list(known), rows, level)


def _depths(parent: Integers) -> Numbers:
    """Returns each class's distance from the root, found by jumps that double in length."""
    depth = np.ones(len(parent), np.int32)
    depth[0] = 0
    while parent.any():
        depth, parent = depth + depth[parent], parent[parent]
    return depth
