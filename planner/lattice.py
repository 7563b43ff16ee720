"""The reduced lattice: every class that leads to a terminal, with its parents and its weight."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Integers, Reals
from loslap.base.errors import LoslapError
from loslap.base.machine import format_count

from .census import MAX_BLOCKS, MAX_CLASSES, class_count, has_terminals
from .classes import Classes, Mask, Numbers, breadth_first
from .partitions import Partition, capacity, grown
from .plan import Plan
from .report import counted
from .shape import Block, Shape, plain_shape


class LatticeTooLarge(LoslapError):
    """There are too many classes to plan."""


def require_plannable(shape: Shape) -> None:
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
    """Classes are numbered level by level. Class c has the edges first_edge[c] to first_edge[c + 1] - 1.

    A solver answers with a choice: for each class, the edge by which the tree would reach it.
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
        """The weights as fractions of `unit`, since a float cannot hold them all."""
        return np.asarray(self.weights / self.unit, np.float64).clip(1e-290)

    def over_parents(self, combine: np.ufunc, values: Reals) -> Reals:
        """For each class, the values of its parents combined. The root keeps its own."""
        combined: Reals = combine.reduceat(values[self.tail], self.first_edge[1:-1])
        return np.concatenate([values[:1], combined])

    def choice_of(self, usable: Mask) -> Numbers:
        """For each class, the first of its edges that is usable, else its first edge."""
        choice = self.first_edge[:-1].copy()
        edges = np.flatnonzero(usable)
        heads, first = np.unique(self.head[edges], return_index=True)
        choice[heads] = edges[first]
        return choice

    def parents(self, choice: Numbers) -> Numbers:
        return np.concatenate([np.zeros(1, np.int32), self.tail[choice[1:]]])

    def kept(self, choice: Numbers) -> Mask:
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
        """A NetworkX graph with an edge from each class to each of its children."""
        import networkx

        graph = networkx.DiGraph()
        graph.add_nodes_from(range(self.size))
        graph.add_edges_from(zip(self.tail.tolist(), self.head.tolist(), strict=True))
        return graph


class _BlockLattice(NamedTuple):
    partitions: list[Partition]  # In order of their totals.
    totals: Integers
    moves: Integers  # Rows of (head, tail, degree), in order of their heads.


def _block_lattice(block: Block, most: int) -> _BlockLattice:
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
    """For runs of these lengths laid end to end: their starts, and each item's run and place in it."""
    starts = np.cumsum(lengths) - lengths
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return starts, owner, np.arange(len(owner)) - starts[owner]


def _build(shape: Shape) -> tuple[Classes, list[Numbers]]:
    """The classes, and the heads, tails, blocks and degrees of the edges."""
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
