"""The reduced lattice lists every class that leads to a terminal, with its parents and its weight."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Integers, Reals
from loslap.base.errors import LoslapError
from loslap.base.machine import counted, format_count

from .census import MAX_BLOCKS, MAX_CLASSES, class_count, has_terminals
from .classes import Classes, Mask, Numbers, breadth_first
from .partitions import Partition, capacity, grown
from .plan import Plan
from .shape import Block, Shape, plain_shape


class LatticeTooLarge(LoslapError):
    """There are too many classes to plan."""


def require_plannable(shape: Shape) -> None:
    """Raise LatticeTooLarge if the shape has too many blocks or classes."""
    blocks = len(shape.blocks)
    what = f"the lattice of {shape.photons} photons in {shape.modes} modes with {counted(blocks, 'block')}"
    if blocks > MAX_BLOCKS:
        raise LatticeTooLarge(f"{what} is too large to plan: a plan has at most {MAX_BLOCKS} blocks")
    if (classes := class_count(shape)) <= MAX_CLASSES:
        return
    fitting = 0
    while fitting + 1 < blocks and class_count(plain_shape(shape.photons, shape.modes, fitting + 1)) <= MAX_CLASSES:
        fitting += 1
    advice = 'no number of blocks would fit, but the method "dfs" needs no plan'
    if fitting:
        advice = f"{counted(fitting, 'block')} would fit"
    count = format_count(classes)
    raise LatticeTooLarge(f"{what} has {count} classes, and the planner takes {MAX_CLASSES:,}: {advice}")


class Lattice:
    """A lattice numbers its classes level by level, and its edges by the class that they lead to.

    A solver answers with a choice: for each class, the number of the edge by which the tree would reach it.

    head, tail: Edge e leads from the parent tail[e] to the child head[e].
    block, degree: Edge e adds a photon to a mode of block[e] that holds degree[e] photons.
    first_edge: The edges into class c are first_edge[c] to first_edge[c + 1] - 1.
    first_class: The classes of level k are first_class[k] to first_class[k + 1] - 1.
    required: This marks the root and the terminals.
    weights, unit: These are the exact FLOPs of each class, and the largest of them.
    """

    def __init__(self, shape: Shape) -> None:
        require_plannable(shape)
        self.shape = shape
        self.classes, (self.head, self.tail, self.block, self.degree) = _build(shape)
        self.size = len(self.classes.level)
        self.first_edge = np.searchsorted(self.head, np.arange(self.size + 1)).astype(np.int32)
        self.first_class = np.searchsorted(self.classes.level, np.arange(self.classes.level[-1] + 2))
        self.required: Mask = self.classes.terminal(shape)
        self.required[0] = True
        self.weights = self.classes.weights(shape)
        self.unit = max(1, int(self.weights.max()))

    @cached_property
    def scaled_weights(self) -> Reals:
        """These are the weights as fractions of `unit`, since the weights themselves can overflow a float."""
        return np.asarray(self.weights / self.unit, np.float64).clip(1e-290)

    def over_parents(self, combine: np.ufunc, values: Reals) -> Reals:
        """Returns, for each class, the values of its parents combined. The root keeps its own value."""
        combined: Reals = combine.reduceat(values[self.tail], self.first_edge[1:-1])
        return np.concatenate([values[:1], combined])

    def choice_of(self, usable: Mask) -> Numbers:
        """Returns the choice of each class's first usable edge, or of its first edge if none is usable."""
        choice = self.first_edge[:-1].copy()
        edges = np.flatnonzero(usable)
        heads, first = np.unique(self.head[edges], return_index=True)
        choice[heads] = edges[first]
        return choice

    def parents(self, choice: Numbers) -> Numbers:
        """Returns the parent of each class under this choice. The root is its own."""
        return np.concatenate([np.zeros(1, np.int32), self.tail[choice[1:]]])

    def kept(self, choice: Numbers) -> Mask:
        """Returns which classes this choice keeps: the required ones and their ancestors."""
        kept = self.required.copy()
        for start, stop in zip(self.first_class[-2:0:-1], self.first_class[:1:-1], strict=True):
            kept[self.tail[choice[start:stop][kept[start:stop]]]] = True
        return kept

    def flops(self, choice: Numbers) -> int:
        return int(self.weights[self.kept(choice)].sum())

    def plan(self, choice: Numbers, solver: str, lower_bound: int = 0) -> Plan:
        order, new_parent = breadth_first(self.parents(choice), self.classes.level, self.required)
        used = choice[order[1:]]
        edges = np.column_stack([new_parent, self.block[used], self.degree[used]])
        return Plan.from_edges(self.shape, edges, solver, lower_bound)

    def graph(self) -> Any:
        """Returns a NetworkX graph with an edge from each class to each of its children."""
        import networkx

        graph = networkx.DiGraph()
        graph.add_nodes_from(range(self.size))
        graph.add_edges_from(zip(self.tail.tolist(), self.head.tolist(), strict=True))
        return graph


class _BlockLattice(NamedTuple):
    """This is the lattice of one block alone.

    partitions: These are its classes, in order of their photons.
    totals: This is the number of photons in each.
    moves: Each row is an edge (head, tail, degree), and the rows are in order of their heads.
    """

    partitions: list[Partition]
    totals: Integers
    moves: Integers


def _block_lattice(block: Block, most: int) -> _BlockLattice:
    """Returns the lattice of the block's partitions of up to `most` photons."""
    partitions: list[Partition] = [()]
    places = {partitions[0]: 0}
    moves = []
    for tail, partition in enumerate(partitions):  # The list grows as it is read.
        if sum(partition) >= most:
            break
        for degree in sorted({*partition, 0} if len(partition) < block.size else set(partition)):
            if degree < block.cap and (child := grown(partition, degree)):
                if child not in places:
                    places[child] = len(partitions)
                    partitions.append(child)
                moves.append((places[child], tail, degree))
    table = np.array(moves, np.int64).reshape(-1, 3)
    return _BlockLattice(partitions, np.array(list(map(sum, partitions))), table[np.lexsort(table.T[::-1])])


def _concatenated_ranges(lengths: Integers) -> tuple[Integers, Integers, Integers]:
    """Lay ranges of these lengths end to end. Returns their starts, and each item's range and place in it."""
    starts = np.cumsum(lengths) - lengths
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return starts, owner, np.arange(len(owner)) - starts[owner]


def _build(shape: Shape) -> tuple[Classes, list[Numbers]]:
    """Returns the classes, and the heads, tails, blocks and degrees of the edges.

    The lattice is the product of those of the blocks. Spare photons are those that no block's lower bound claims.
    """
    alive = has_terminals(shape)
    spare = shape.photons - sum(block.low for block in shape.blocks) if alive else 0
    distinct = {
        block: _block_lattice(block, min(capacity(block), block.low + spare) if alive else 0)
        for block in dict.fromkeys(shape.blocks)
    }
    factors = [distinct[block] for block in shape.blocks]

    # Block by block, a class goes on with each partition that its spare photons allow. Those are the
    # first few of the block's list, so `starts` finds the number of any class without a search.
    rows = np.zeros((1, 0), np.int32)
    left = np.array([spare])
    starts = []
    for block, factor in zip(shape.blocks, factors, strict=True):
        taken = np.maximum(factor.totals - block.low, 0)
        start, prefix, place = _concatenated_ranges(np.searchsorted(taken, left, side="right"))
        rows = np.column_stack([rows[prefix], place.astype(np.int32)])
        left = left[prefix] - taken[place]
        starts.append(start)
    level = np.sum([factor.totals[column] for factor, column in zip(factors, rows.T, strict=True)], axis=0)
    order = np.argsort(level, kind="stable")
    rows, renumbered = rows[order], np.argsort(order)

    edges = []
    for moved, factor in enumerate(factors):
        first_move = np.searchsorted(factor.moves[:, 0], np.arange(len(factor.partitions) + 1))
        _, head, place = _concatenated_ranges(np.diff(first_move)[rows[:, moved]])
        _, before, degree = factor.moves[first_move[rows[head, moved]] + place].T
        tail = np.zeros_like(head)
        for other, start in enumerate(starts):
            tail = start[tail] + (before if other == moved else rows[head, other])
        edges.append(np.array([head, renumbered[tail], np.full_like(head, moved), degree], np.int32))
    table = np.concatenate(edges, axis=1)
    by_head = np.argsort(table[0], kind="stable")

    offsets = np.cumsum([0] + [len(factor.partitions) for factor in factors[:-1]]).astype(np.int32)
    partitions = [partition for factor in factors for partition in factor.partitions]
    return Classes(partitions, rows + offsets, level[order].astype(np.int32)), [row[by_head] for row in table]
