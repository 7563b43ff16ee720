"""Turns a tape of the walk into a tree that the kernel of adjoint.py can follow with no bookkeeping.

method.py gives `tree_of` the batch of one tape. A tape starts at a root that may already have heralded and measured
photons, and names its states only as a node plus a photon. The tree starts at the vacuum, and has a node for every
state. It is built in two passes: first a linked list of children for each node, then a numbering, breadth first.

Nodes are numbered level by level, in groups of LANES, which each fill a vector. The children of one group's nodes are
consecutive, and begin a new group. What is left of a group is padding, which has no children and is no state.
"""

from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Reals, UInts
from loslap.base.lowering import inline, kernel
from loslap.base.simd import LANES
from loslap.engine.questions import END, Batch
from loslap.engine.walk.kind import balanced_path
from loslap.engine.walk.trace import INVERSE_SQRTS

FIRST_CHILD, END_CHILD, PARENT, PARENT_LANE, ROW = range(5)  # These name the rows of `Tree.links`.


class Tree(NamedTuple):
    """A tree holds the nodes from the vacuum, which is node 0, down to the states of a batch.

    links: links[:, node] has the range of the node's children, FIRST_CHILD up to END_CHILD, its PARENT, the parent's
        lane in its group (PARENT_LANE), and where the ROW of the mode that it adds starts in the flat matrix.
    scale: scale[node] is 1 / sqrt(s!) for an output state s, and 0 for any other node.
    node_of: node_of[state] is the node of each state of the batch.
    """

    links: UInts
    scale: Reals
    node_of: UInts


class _Lists(NamedTuple):
    """Before the tree is numbered, it is held as linked lists of children that end with END.

    Its items are numbered with the nodes of the tape first, then the states of the batch, then the nodes above the
    tape's root.

    first: first[item] is the item's first child.
    following: following[item] is its next sibling.
    mode: mode[item] is the mode of the photon that it adds to its parent.
    state: state[item] is its index among the batch's states, or END if it is none of them.
    by_mode: by_mode[mode] is the child on the tape of the node in hand, or else a stale entry of an earlier node.
    item_of: item_of[node] is the item of each node of the tree, or END for padding.
    scale: scale[item] is 1 / sqrt(s!), from the tape's root down.
    """

    first: UInts
    following: UInts
    mode: UInts
    state: UInts
    by_mode: UInts
    item_of: UInts
    scale: Reals


def tree_of(batch: Batch, columns: int) -> Tree:
    """Returns the tree of a batch that comes from a tape, for a matrix of so many columns."""
    path = np.array(balanced_path(batch.counts[0, : batch.modes].tolist()), np.uint32)
    inner, states = len(batch.parent) + len(path), len(batch.node)
    most = states + LANES * (inner + 2)
    first, following, mode, state = np.empty((4, inner + states), np.uint32)
    by_mode, item_of = np.zeros(batch.modes + 1, np.uint32), np.empty(most, np.uint32)
    lists = _Lists(first, following, mode, state, by_mode, item_of, np.empty(inner + states))
    tree = Tree(np.empty((5, most), np.uint32), np.empty(most), np.empty(states, np.uint32))
    size = _grow(batch, path, columns, lists, tree)
    return tree._replace(links=tree.links[:, :size].copy(), scale=tree.scale[:size].copy())


@kernel
def _grow(batch: Batch, path: UInts, columns: int, lists: _Lists, tree: Tree) -> int:
    """Fill `tree`, and return its number of nodes. `path` is the modes that lead from the vacuum to the tape's root.

    The tree is its own queue: each node in turn appends its children, and each whole group pads them to a group.
    """
    _list_nodes(batch, lists)
    _list_states(batch, lists)
    lists.item_of[0] = _list_path(batch, path, lists)
    tree.links[PARENT, 0] = tree.links[PARENT_LANE, 0] = tree.links[ROW, 0] = 0
    node, size = 0, _padded(lists, tree, 1)
    while node < size:
        item = lists.item_of[node]
        tree.links[FIRST_CHILD, node], tree.scale[node] = size, 0.0
        if item != END:
            if lists.state[item] != END:
                tree.node_of[lists.state[item]], tree.scale[node] = node, lists.scale[item]
            child = lists.first[item]
            while child != END:
                tree.links[PARENT, size], tree.links[PARENT_LANE, size] = node, node % LANES
                tree.links[ROW, size], lists.item_of[size] = lists.mode[child] * columns, child
                size, child = size + 1, lists.following[child]
        tree.links[END_CHILD, node] = size
        node += 1
        if node % LANES == 0:
            size = _padded(lists, tree, size)
    return size


@inline
def _list_nodes(batch: Batch, lists: _Lists) -> None:
    """Make an item of each node of the tape."""
    lists.first[0], lists.state[0], lists.scale[0] = END, END, 1.0
    for mode in range(batch.modes):
        for count in range(batch.counts[0, mode]):
            lists.scale[0] *= INVERSE_SQRTS[count]
    for node in range(1, len(batch.parent)):
        _add_child(batch, lists, batch.parent[node], batch.move[node], node)


@inline
def _list_states(batch: Batch, lists: _Lists) -> None:
    """Give each state of the batch an item.

    A state that has lost photons may be a node of the tape already, which `by_mode` finds. That array is never cleared,
    so an entry counts only if it has the right parent.
    """
    parent = END
    for state in range(len(batch.node)):
        if batch.node[state] != parent:
            parent = batch.node[state]
            child = lists.first[parent]
            while child != END:
                if child < len(batch.parent):
                    lists.by_mode[lists.mode[child]] = child
                child = lists.following[child]
        item = lists.by_mode[batch.mode[state]]
        if batch.mode[state] == batch.modes:
            item = parent
        elif batch.parent[item] != parent:
            item = len(batch.parent) + state
            _add_child(batch, lists, parent, batch.mode[state], item)
        lists.state[item] = state


@inline
def _list_path(batch: Batch, path: UInts, lists: _Lists) -> int:
    """Hang the tape's root from the vacuum, and return the vacuum's item."""
    child = 0
    for step in range(len(path)):
        item = len(batch.parent) + len(batch.node) + step
        lists.mode[child], lists.following[child] = path[len(path) - 1 - step], END
        lists.first[item], lists.state[item] = child, END
        child = item
    return child


@inline
def _add_child(batch: Batch, lists: _Lists, parent: int, mode: int, item: int) -> None:
    """Put `item` at the front of the children of `parent`, a node of the tape, with one more photon in `mode`."""
    lists.first[item], lists.state[item], lists.mode[item] = END, END, mode
    lists.scale[item] = lists.scale[parent] * INVERSE_SQRTS[batch.counts[parent, mode]]
    lists.following[item], lists.first[parent] = lists.first[parent], item


@inline
def _padded(lists: _Lists, tree: Tree, size: int) -> int:
    """Append padding until the tree's `size` is a whole number of groups, and return that size."""
    while size % LANES:
        lists.item_of[size] = END
        tree.links[PARENT, size] = tree.links[PARENT_LANE, size] = tree.links[ROW, size] = 0
        size += 1
    return size
