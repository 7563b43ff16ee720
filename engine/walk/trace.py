"""Which nodes a stretch of the walk visits. This is all bookkeeping: it never sees the matrix.

A node is named by its path, the modes that gained a photon since the root, and the walk goes through paths
in lexicographic order. Under a plan, a mode may go from degree d to d + 1 only if it is above every mode of
its block that has degree d + 1. Undoing a move takes back the highest such mode, so each node has one parent
and none is visited twice. Without a plan ("dfs"), the modes of a path never decrease.

Sets of modes are bit masks, in words of 64.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Integers, Reals
from loslap.base.lowering import inline, kernel
from loslap.base.simd import ROW_STEP, bit_count, bits_from_highest, copy_adding_one, lowest_bit
from loslap.engine.questions.batch import END

Moves = NDArray[np.uint16]
Words = Integers

INVERSE_SQRTS = 1 / np.sqrt(np.arange(1.0, 257.0))


class Rules(NamedTuple):
    """The moves that a walk may make. Levels count from its root."""

    first_child: NDArray[np.uint32]  # Per class, as in the plan's tree. Empty for "dfs".
    source: NDArray[np.uint32]  # Per class: the set that its move takes a mode from, to put it in the next.
    empty_set: NDArray[np.uint32]  # Per mode: its block's set of degree 0. That of degree d is d further on.
    blocks: Words  # The modes of each block.
    depth: int
    first_kept: int  # The first level whose nodes are output states.
    # None for one word of modes and no condition. Numba compiles that case apart, without their loops.
    general: bool | None
    cap: int
    groups: Words  # The modes of each group.
    bounds: Integers  # Per group: low, high, and the highest mode with room for 1, 2, ... more.
    group_of: NDArray[np.uint16]  # Per mode; one past the groups for a mode in none.
    reach: Integers  # Per level: the highest mode after which "dfs" has room for enough photons.


class Tape(NamedTuple):
    """The nodes of one stretch, in the order of the walk. The leaves are only bits of their parents."""

    counts: NDArray[np.uint8]  # The state of each node.
    parent: NDArray[np.uint32]
    mode: NDArray[np.uint16]  # The mode that the node added to its parent.
    scale: Reals  # 1 / sqrt(s!)
    kept: NDArray[np.bool_]  # Whether the node is itself an output state.
    children: Words  # For a node of the last level, the modes of its leaves.
    following: NDArray[np.uint32]  # The next node of the same level. After the nodes, each level's first.


class Walker(NamedTuple):
    """Where the walk stands."""

    sets: Words  # The modes of each block and degree.
    held: Integers  # Photons in each group.
    targets: NDArray[np.uint32]  # Per level and set: the class that a move from that set leads to.
    tails: NDArray[np.uint32]  # Per level: its newest node, and the one before.
    path: Moves  # Where a full tape stopped.


@kernel
def trace(
    rules: Rules, tape: Tape, walker: Walker, start: Moves, stop: Moves, last: int, nodes: int, states: int
) -> tuple[int, int, int]:
    """Record the nodes from `start` up to `stop`, down to level `last`, under the root in row 0 of the tape.

    An empty `start` is the root, and an empty `stop` the end. The ancestors of `start` come first on the
    tape, and belong to an earlier stretch. A node that leads to no output state is left out.

    Returns the nodes recorded, their output states, and the length of `walker.path`, which is the next start
    once the tape holds `nodes` nodes or `states` states, and 0 otherwise.
    """
    _stand_at_root(rules, tape, walker)
    found = _find_children(rules, tape, walker, 0, 0, 0, 0)
    tape.kept[0] = len(start) == 0 and _is_kept(rules, walker, 0)
    size, output, visited, resume = 1, tape.kept[0] + (found if last == 0 else 0), 0, 0
    node = level = replayed = shared = 0  # `replayed` and `shared` count the steps matched of start and stop.
    while True:
        if level + 1 == last < rules.first_kept and rules.general is None:
            count = bit_count(tape.children[node, 0])
            is_inside = size > len(start) == replayed and not level == shared < len(stop)
            if is_inside and size + count <= nodes and output + 64 * count < states and visited + count <= 64 * nodes:
                size, found = _record_children(rules, tape, walker, node, level, size)
                output, visited = output + found, visited + count
        mode = _take_child(rules, tape, node) if level < last else -1
        if mode < 0:
            if level == 0:
                break
            if node == size - 1 and node >= len(start) and not tape.kept[node]:  # A dead end.
                size -= 1
                walker.tails[level, 0] = walker.tails[level, 1]
            mode, node, level = tape.mode[node], tape.parent[node], level - 1
            _move(rules, walker, mode, tape.counts[node, mode], -1)
            continue
        if replayed < len(start):
            if mode < start[level]:
                continue
            replayed += 1
        if level == shared and level < len(stop) and mode == stop[level]:
            shared += 1
            if shared == len(stop):
                break

        degree = tape.counts[node, mode]
        _move(rules, walker, mode, degree, 1)
        target = walker.targets[level, rules.empty_set[mode] + degree]
        found = _find_children(rules, tape, walker, size, level + 1, target, mode)
        kept = size >= len(start) and _is_kept(rules, walker, level + 1)
        visited += 1
        if found or kept:
            if size > len(start) and (size >= nodes or output >= states or visited > 64 * nodes):
                resume = _note_path(tape, walker, node, level, mode)
                break
            _record(tape, walker, size, level + 1, node, mode, degree)
            tape.kept[size] = kept
            size, output = size + 1, output + kept
            if level + 1 < last:
                node, level = size - 1, level + 1
                continue
            output += found
        _move(rules, walker, mode, degree, -1)
    for level in range(len(walker.tails)):
        tape.following[walker.tails[level, 0]] = END
    return size, output, resume


@inline
def _record_children(rules: Rules, tape: Tape, walker: Walker, parent: int, level: int, size: int) -> tuple[int, int]:
    """Most nodes are on the last level, far from both ends of the stretch, and need none of the checks in `trace`."""
    children, leaves = tape.children[parent, 0], 0
    while children:
        mode, children = lowest_bit(children), children & (children - 1)
        degree = tape.counts[parent, mode]
        target = walker.targets[level, rules.empty_set[mode] + degree]
        _move(rules, walker, mode, degree, 1)
        found = _find_children(rules, tape, walker, size, level + 1, target, mode)
        _move(rules, walker, mode, degree, -1)
        if found:
            _record(tape, walker, size, level + 1, parent, mode, degree)
            tape.kept[size] = False
            size, leaves = size + 1, leaves + found
    tape.children[parent, 0] = 0
    return size, leaves


@inline
def _stand_at_root(rules: Rules, tape: Tape, walker: Walker) -> None:
    sets_per_block = len(walker.sets) // len(rules.blocks)
    for index in range(len(walker.sets)):
        for word in range(walker.sets.shape[1]):
            walker.sets[index, word] = 0 if index % sets_per_block else rules.blocks[index // sets_per_block, word]
    for group in range(len(walker.held)):
        walker.held[group] = 0
    scale = 1.0
    for mode in range(len(rules.group_of)):
        walker.held[rules.group_of[mode]] += tape.counts[0, mode]
        for degree in range(tape.counts[0, mode]):
            scale *= INVERSE_SQRTS[degree]
    tape.scale[0], tape.parent[0] = scale, END
    for level in range(len(walker.tails)):
        walker.tails[level, 0] = len(tape.parent) + level
    tape.following[len(tape.parent)] = walker.tails[0, 0] = 0


@inline
def _move(rules: Rules, walker: Walker, mode: int, degree: int, photons: int) -> None:
    """Take `mode` from `degree` to the next, or back."""
    sets, words, bit = walker.sets.flat, _words(rules), 1 << (mode & 63)
    place = (rules.empty_set[mode] + degree) * words + (mode >> 6)
    sets[place] ^= bit
    sets[place + words] ^= bit
    if rules.general is not None:
        walker.held[rules.group_of[mode]] += photons


@inline
def _find_children(rules: Rules, tape: Tape, walker: Walker, node: int, level: int, kind: int, mode: int) -> int:
    """Note the modes that may gain a photon at a node of class `kind` that `mode` made, and count them."""
    sets, words, found = walker.sets.flat, _words(rules), 0  # Flat, so that one word needs no multiplication.
    for word in range(words):
        children = 0
        if len(rules.first_child):
            child, end = np.intp(rules.first_child[kind]), rules.first_child[kind + 1]
            while child < end:
                index = rules.source[child]
                walker.targets[level, index] = child
                movable = sets[index * words + word] & bits_from_highest(sets[(index + 1) * words + word])
                for higher in range(word + 1, words):
                    if walker.sets[index + 1, higher]:
                        movable = 0
                        break
                children, child = children | movable, child + 1
        elif level < rules.depth:
            children = rules.blocks[0, word] & _modes_from(mode, word)
        if rules.general is not None:
            children &= _allowed(rules, walker, level, word)
        tape.children[node, word] = children
        found += bit_count(children)
    return found


@inline
def _allowed(rules: Rules, walker: Walker, level: int, word: int) -> int:
    """The modes where one more photon breaks no upper bound, and leaves enough photons for the lower ones."""
    full = wanting = missing = 0
    for index in range(rules.cap, len(walker.sets), len(walker.sets) // len(rules.blocks)):
        full |= walker.sets[index, word]
    reach = rules.reach[level]
    for group in range(len(rules.groups)):
        if walker.held[group] >= rules.bounds[group, 1]:
            full |= rules.groups[group, word]
        elif walker.held[group] < rules.bounds[group, 0]:
            wanting |= rules.groups[group, word]
            missing += rules.bounds[group, 0] - walker.held[group]
            reach = min(reach, rules.bounds[group, 1 + rules.bounds[group, 0] - walker.held[group]])
    if len(rules.first_child) == 0:  # "dfs" never comes back to a mode that it has passed.
        full |= _modes_from(reach + 1, word)
    spare = rules.depth - level - missing
    return ~full if spare > 0 else wanting & ~full if spare == 0 else 0


@inline
def _is_kept(rules: Rules, walker: Walker, level: int) -> bool:
    if level < rules.first_kept:
        return False
    met = True
    for group in range(len(rules.groups)):
        met &= walker.held[group] >= rules.bounds[group, 0]
    return met


@inline
def _words(rules: Rules) -> int:
    return 1 if rules.general is None else int(rules.blocks.shape[1])


@inline
def _modes_from(mode: int, word: int) -> int:
    shift = mode - 64 * word
    return -1 << max(shift, 0) if shift < 64 else 0


@inline
def _take_child(rules: Rules, tape: Tape, node: int) -> int:
    for word in range(_words(rules)):
        children = tape.children[node, word]
        if children:
            tape.children[node, word] = children & (children - 1)
            return 64 * word + int(lowest_bit(children))
    return -1


@inline
def _record(tape: Tape, walker: Walker, node: int, level: int, parent: int, mode: int, degree: int) -> None:
    stride = tape.counts.shape[1]
    for first in range(0, stride, ROW_STEP):
        copy_adding_one(tape.counts, parent * stride + first, node * stride + first, mode - first)
    tape.parent[node], tape.mode[node] = parent, mode
    tape.scale[node] = tape.scale[parent] * INVERSE_SQRTS[degree]
    tail = walker.tails[level, 0]
    tape.following[tail] = node
    walker.tails[level, 0], walker.tails[level, 1] = node, tail


@inline
def _note_path(tape: Tape, walker: Walker, parent: int, level: int, mode: int) -> int:
    walker.path[level] = mode
    for step in range(level - 1, -1, -1):
        walker.path[step], parent = tape.mode[parent], tape.parent[parent]
    return level + 1
