"""Ranks in the order of states (order.py) where groups of modes have bounds on their totals.

`Order.diagram` builds a decision diagram, with a layer of nodes for each mode. Cut a state before some mode, into a
beginning and an ending. Beginnings that leave the same photons, and the same room in every group, have the same
endings, and so share a node of that mode's layer. An edge gives the mode a count, so a state s is a path, and

    rank(s) = firsts[photons of s] + the sum over the edges e of its path of before[e]

where before[e] counts the endings through the node's edges of larger counts. Every node lies on the path of some state.
These nodes are not those of the walk.
"""

from collections.abc import Sequence
from math import comb, prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Bytes, Indices, Integers, UInts, UShorts
from loslap.base.lowering import kernel

Bound = tuple[tuple[int, ...], int, int]  # A bound has ascending modes, then their fewest and most photons in all.

_EDGE_BYTES = 32  # An edge takes this much while the diagram is built.


class Diagram(NamedTuple):
    """A diagram numbers the edges of all its layers end to end.

    A node is known by the number of its edge for the count 0. Its edge for the count c is c further on.

    roots: roots[k] is the node where the states of k photons start.
    firsts: firsts[k] is the rank of the first state of k photons.
    following: following[edge] is the node that the edge leads to. It means nothing if no state takes that edge.
    before: before[edge] is the number of endings that give the mode more photons than this edge does.
    """

    roots: Integers
    firsts: Integers
    following: Integers
    before: Integers

    def ranks(self, modes: int, counts: Bytes, node: UInts, mode: UShorts) -> Integers:
        """Returns the ranks of the states of a `Batch`.

        State i is counts[node[i]] with one more photon in mode[i], or with none if that is `modes`.
        """
        ranks = np.empty(len(node), np.int64)
        _write_ranks(self, counts, node, mode, np.empty(modes, np.int64), ranks)
        return ranks


def diagram_of(lows: list[int], highs: list[int], groups: Sequence[Bound], sizes: list[int]) -> Diagram:
    """Returns the diagram for these bounds on modes and groups, which keep sizes[k] states of k photons.

    It counts the endings of each node, from the last layer back to the first.
    """
    numbers = np.flatnonzero(sizes)
    layers = _layers(lows, highs, groups, numbers)
    starts = np.cumsum([0, *(layer.size for layer in layers)])
    following, before = np.empty((2, starts[-1]), np.int64)
    endings, width = np.ones(1, np.int64), 0
    for mode in reversed(range(len(lows))):
        children, edges = layers.pop(), slice(starts[mode], starts[mode + 1])
        by_edge = np.where(children < 0, 0, endings[children])
        endings = by_edge.sum(axis=1)
        before[edges] = (endings[:, None] - by_edge.cumsum(axis=1)).ravel()
        following[edges] = starts[mode + 1] + width * children.ravel()
        width = children.shape[1]
    roots = np.zeros(len(sizes), np.int64)
    roots[numbers] = width * np.arange(len(numbers))
    return Diagram(roots, sum(sizes) - np.cumsum(sizes), following, before)


def diagram_bytes(highs: list[int], groups: Sequence[Bound], most: int, count: int) -> int:
    """Returns an upper bound on the bytes of the diagram of `count` states, without building it.

    A layer has no more nodes than there are states. Its nodes differ only in the photons left and in the room of the
    `unfinished` groups, which have modes on both sides of the layer. That gives two more bounds: the product of the
    ranges of those numbers, and the number of divisions of the photons among those groups and the rest.
    """
    begins, ends = ({modes[end]: high + 1 for modes, _, high in groups} for end in (0, -1))
    unbound = 1 + most - sum(low for _, low, _ in groups)  # The photons that no group needs have so many values.
    edges, unfinished, rooms = 0, 0, 1
    for mode, high in enumerate(highs):
        edges += (high + 1) * min(count, unbound * rooms, comb(unfinished + most, unfinished + 1) + 1)
        unfinished += (mode in begins) - (mode in ends)
        rooms = rooms * begins.get(mode, 1) // ends.get(mode, 1)
    return _EDGE_BYTES * edges


def _layers(lows: list[int], highs: list[int], groups: Sequence[Bound], numbers: Indices) -> list[Integers]:
    """Returns, for each mode, children[node, count]: a node of the next layer, or -1 if no state takes that edge.

    The first layer has a node for each of the photon `numbers`. A node is identified by a key, whose digits in a mixed
    radix are the photons left, and the room left in each group. Keys too long for 64 bits are Python integers.

    Each turn of the loop tries every count at every node of a layer. A mode in no group acts as a group by itself. Of
    the mode's group, `room` is how many more photons it may take, `slack` is its upper bound less its lower, `lacking`
    is how many it still needs after this count, and `later` is how many its later modes can hold.
    """
    base = int(numbers[-1]) + 1
    weights = [base * prod(high + 1 for _, _, high in groups[:index]) for index in range(len(groups) + 1)]
    group_of = {mode: index for index, (modes, _, _) in enumerate(groups) for mode in modes}
    capacity = [sum(highs[mode] for mode in modes) for modes, _, _ in groups]  # It shrinks as modes are passed.
    ungrouped = [mode for mode in range(len(lows)) if mode not in group_of]

    keys = numbers.astype(np.int64 if weights[-1] < 2**62 else object)
    keys += sum(weight * high for weight, (_, _, high) in zip(weights, groups, strict=False))
    # The later modes of a node can take any number of photons from `fewest` to `most`.
    fewest = np.full(len(keys), sum(low for _, low, _ in groups) + sum(lows[mode] for mode in ungrouped))
    most = np.full(len(keys), sum(map(min, capacity, (g[2] for g in groups))) + sum(highs[mode] for mode in ungrouped))
    layers = []
    for mode, high in enumerate(highs):
        if (group := group_of.get(mode)) is None:
            room, slack = np.full(len(keys), high), high - lows[mode]
            weight = later = 0
        else:
            capacity[group] -= high
            _, low, top = groups[group]
            weight, later = weights[group], capacity[group]
            room, slack = (keys // weight % (top + 1)).astype(np.int64), top - low
        counts = np.arange(high + 1)
        left = (keys % base).astype(np.int64)[:, None] - counts
        room_left = room[:, None] - counts
        lacking = np.maximum(room_left - slack, 0)
        fewest = (fewest - np.maximum(room - slack, 0))[:, None] + lacking
        most = (most - np.minimum(room, later + high))[:, None] + np.minimum(room_left, later)
        node, count = kept = np.nonzero((room_left >= 0) & (lacking <= later) & (fewest <= left) & (left <= most))
        # A group that has ended leaves no room, and nor does any once the photons are spent.
        keys = (keys[node] - count - (count if later else room[node]).astype(keys.dtype) * weight) * (left[kept] > 0)
        children = np.full(left.shape, -1)
        keys, first, children[kept] = np.unique(keys, return_index=True, return_inverse=True)
        fewest, most = fewest[kept][first], most[kept][first]
        layers.append(children)
    return layers


@kernel
def _write_ranks(diagram: Diagram, counts: Bytes, node: UInts, mode: UShorts, path: Integers, ranks: Integers) -> None:
    """Fill `ranks` for the states of a batch. `path` is scratch space, for the previous state's edge in each mode.

    Siblings, which add a photon to the same counts, have nearly the same path: the two part at the first of their added
    modes, and join again soon after the second. So a sibling only corrects the previous rank over those modes.
    """
    modes, rank = len(path), 0
    for index in range(len(ranks)):
        row, added = node[index], np.int64(mode[index])
        earlier = np.int64(mode[index - 1]) if index and node[index - 1] == row else modes
        if max(added, earlier) == modes:
            photons = int(added < modes)
            for each in range(modes):
                photons += counts[row, each]
            at, rank = diagram.roots[photons], diagram.firsts[photons]
            for each in range(modes):
                path[each] = edge = at + counts[row, each] + (each == added)
                at, rank = diagram.following[edge], rank + diagram.before[edge]
        else:
            first = min(added, earlier)
            at = path[first] - counts[row, first] - (first == earlier)
            for each in range(first, modes):
                edge = at + counts[row, each] + (each == added)
                if edge == path[each] and each > max(added, earlier):
                    break
                rank += diagram.before[edge] - diagram.before[path[each]]
                path[each], at = edge, diagram.following[edge]
        ranks[index] = rank


@kernel
def write_states(diagram: Diagram, photons: int, first: int, out: NDArray[np.int16]) -> None:
    """Fill out[row, mode] with consecutive states of one photon number, passing over the `first` of them.

    Each state follows from its rank: in each mode it takes the least count whose `before` does not exceed the rank.
    """
    for row in range(len(out)):
        at, rank = diagram.roots[photons], first + row
        for mode in range(out.shape[1]):
            edge = at
            while diagram.before[edge] > rank:
                edge += 1
            out[row, mode] = edge - at
            at, rank = diagram.following[edge], rank - diagram.before[edge]
