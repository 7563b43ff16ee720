"""Lists the nodes that a stretch of the walk visits. This is all bookkeeping: it never sees the matrix.

route.py calls `trace` to fill a tape, and the kernels of amplitudes/ or densities/ then compute its nodes.

A mode's degree is the number of photons that it has gained since the root, and a move raises it by one. A node is named
by its path, the modes of its moves, and the walk goes through paths in lexicographic order. A plan splits the modes
into blocks, and puts nodes in one class if they differ only by permuting the modes within blocks. It is a tree of
classes, each made from its parent by raising a mode of one block from one degree.

Under a plan, a mode may go from degree d to d + 1 only if it is above every mode of its block that has degree d + 1.
Undoing a move takes back the highest such mode, so each node has one parent and none is visited twice. Without a plan
("dfs"), the modes of a path never decrease.

Sets of modes are bit masks in words of 64: mode i is bit i & 63 of word i >> 6. The walk keeps one set for each block
and degree, so the children of a node take a few bit operations for each child of its class.
"""

from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Booleans, Bytes, Integers, Reals, UInts, UShorts
from loslap.base.lowering import inline, kernel
from loslap.base.simd import ROW_STEP, bit_count, bits_from_highest, copy_adding_one, lowest_bit
from loslap.engine.questions import END

MoveArray = UShorts  # The kernel takes a path as an array. In route.py it is a tuple, `Moves`.
Words = Integers

INVERSE_SQRTS = 1 / np.sqrt(np.arange(1.0, 257.0))  # Entry d is what photon d + 1 of a mode brings to 1 / sqrt(s!).


class Rules(NamedTuple):
    """The rules say which moves a walk may make, and rules.py works them out. Levels count from the walk's root.

    first_child: The children of class c are the classes from first_child[c] up to first_child[c + 1]. It is empty for
        "dfs".
    source: source[class] is the set that the move to this class takes a mode from, to put it in the next set.
    empty_set: empty_set[mode] is the set of degree 0 of the mode's block. That of degree d is d further on.
    blocks: blocks[block, word] is the modes of each block. A mode that can gain no photon is in none.
    depth: The leaves lie on this level.
    first_kept: From this level on, nodes can be output states.
    general: It is None if the modes fit one word and no condition binds, and otherwise True. Numba compiles the case of
        None apart, without the loops over words and groups.
    cap: A mode may hold at most this many photons.
    groups: groups[group, word] is the modes of each post-selected group that can still gain a photon.
    bounds: bounds[group] has the fewest and the most photons of the group. Entry 1 + k is then the highest mode from
        which on the group has room for k photons.
    group_of: group_of[mode] is the mode's group, or the number of groups for a mode in none.
    reach: reach[level] is the highest mode from which on there is room for the photons that a state still needs.
    """

    first_child: UInts
    source: UInts
    empty_set: UInts
    blocks: Words
    depth: int
    first_kept: int
    general: bool | None
    cap: int
    groups: Words
    bounds: Integers
    group_of: UShorts
    reach: Integers


class Tape(NamedTuple):
    """A tape lists the nodes of one stretch, in the order of the walk, from the root in row 0.

    Leaves are by far the most nodes, so they are usually only bits of their parents, on the last level of the tape.

    counts: counts[node, mode] is the node's state s, padded to a multiple of ROW_STEP modes.
    parent: parent[node] is the node that it is computed from, or END for the root.
    mode: mode[node] is the mode of the photon that the node adds to its parent.
    scale: scale[node] is 1 / sqrt(s!).
    kept: kept[node] says whether the node is itself an output state.
    children: children[node, word] is the modes of the node's leaves, on the last level. Above that level, `trace` keeps
        there the children that it has yet to visit.
    following: following[node] is the next node of the same level, or END. The first node of each level comes after
        those entries, at following[len(parent) + level].
    """

    counts: Bytes
    parent: UInts
    mode: UShorts
    scale: Reals
    kept: Booleans
    children: Words
    following: UInts


class Walker(NamedTuple):
    """`trace` keeps track of where the walk stands in this scratch space.

    sets: sets[set, word] is the modes of one block that have one degree, numbered as `Rules.empty_set` says.
    held: held[group] is the photons in each group. The last entry is for the modes in none.
    targets: targets[level, set] is the class that a move from this set leads to, at the path's node of that level.
    tails: tails[level] is the level's newest node, then the one before, which a dead end falls back to.
    path: Once a tape is full, the next stretch starts at this path.
    """

    sets: Words
    held: Integers
    targets: UInts
    tails: UInts
    path: MoveArray


@kernel
def trace(
    rules: Rules, tape: Tape, walker: Walker, start: MoveArray, stop: MoveArray, last: int, nodes: int, states: int
) -> tuple[int, int, int]:
    """Record the nodes from the path `start` up to the path `stop`, down to level `last`, under the tape's root.

    The caller puts the root's state in tape.counts[0]. An empty `start` is the root, and an empty `stop` the end. The
    ancestors of `start` come first on the tape, and belong to an earlier stretch. A node that leads to no output state
    is left out. The tape is full once it holds `nodes` nodes or `states` output states, or 64 times `nodes` have been
    tried, which keeps a call short among many dead ends.

    Returns the number of nodes recorded, the number of their output states, and the length of `walker.path`, which is
    the next start if the tape is full. That length is 0 if `stop` was reached.
    """
    _stand_at_root(rules, tape, walker)
    found = _find_children(rules, tape, walker, 0, 0, 0, 0)
    tape.kept[0] = len(start) == 0 and _is_kept(rules, walker, 0)
    size = 1
    output = tape.kept[0] + (found if last == 0 else 0)
    visited = resume = 0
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
            if node == size - 1 and node >= len(start) and not tape.kept[node]:  # It is a dead end.
                size -= 1
                walker.tails[level, 0] = walker.tails[level, 1]
            mode = tape.mode[node]
            node, level = tape.parent[node], level - 1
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
    """Record all children of `parent` at once, and return the tape's new size and the number of their leaves.

    Most nodes are on the last level, far from both ends of the stretch, and need none of the checks in `trace`.
    `children & (children - 1)` clears the lowest bit.
    """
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
    """Reset the walker, with every mode at degree 0, and complete row 0 of the tape from its counts.

    An empty level's tail is the entry of `tape.following` for its first node, so appending needs no special case.
    """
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
    """Take `mode` from `degree` to the next if `photons` is 1, or back if -1. Either flips its bit in two sets."""
    sets, words = walker.sets.flat, _words(rules)
    bit = 1 << (mode & 63)
    place = (rules.empty_set[mode] + degree) * words + (mode >> 6)
    sets[place] ^= bit
    sets[place + words] ^= bit
    if rules.general is not None:
        walker.held[rules.group_of[mode]] += photons


@inline
def _find_children(rules: Rules, tape: Tape, walker: Walker, node: int, level: int, class_: int, mode: int) -> int:
    """Note in tape.children[node] the modes that may gain a photon where the walker stands, and count them.

    The node is of class `class_`, and its last move was in `mode`. For each child of the class, the modes that may
    move are those of the source set that lie above the highest mode of the next set, in this word and in all higher
    ones.
    """
    sets, words = walker.sets.flat, _words(rules)  # With a flat index, one word needs no multiplication.
    found = 0
    for word in range(words):
        children = 0
        if len(rules.first_child):
            child, end = np.intp(rules.first_child[class_]), rules.first_child[class_ + 1]
            while child < end:
                index = rules.source[child]
                walker.targets[level, index] = child
                movable = sets[index * words + word] & bits_from_highest(sets[(index + 1) * words + word])
                for higher in range(word + 1, words):
                    if walker.sets[index + 1, higher]:
                        movable = 0
                        break
                children |= movable
                child += 1
        elif level < rules.depth:
            children = rules.blocks[0, word] & _modes_from(mode, word)
        if rules.general is not None:
            children &= _allowed(rules, walker, level, word)
        tape.children[node, word] = children
        found += bit_count(children)
    return found


@inline
def _allowed(rules: Rules, walker: Walker, level: int, word: int) -> int:
    """Returns one word of the modes where a photon breaks no upper bound, and leaves enough for the lower bounds.

    The `full` modes are at the cap, or in a group at its upper bound. The `wanting` modes are in groups below their
    lower bounds, which are `missing` so many photons in all. With no photon to spare, only they may gain one.
    """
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
    """Returns whether the node where the walker stands is an output state. Its moves have kept the upper bounds."""
    if level < rules.first_kept:
        return False
    met = True
    for group in range(len(rules.groups)):
        met &= walker.held[group] >= rules.bounds[group, 0]
    return met


@inline
def _words(rules: Rules) -> int:
    """Returns the number of words in a set of modes, which is a constant to the compiler unless `rules.general`."""
    return 1 if rules.general is None else int(rules.blocks.shape[1])


@inline
def _modes_from(mode: int, word: int) -> int:
    """Returns one word of the set of all modes from `mode` on."""
    shift = mode - 64 * word
    return -1 << max(shift, 0) if shift < 64 else 0


@inline
def _take_child(rules: Rules, tape: Tape, node: int) -> int:
    """Remove the lowest mode from the children that a node has yet to visit, and return it, or -1 if none is left."""
    for word in range(_words(rules)):
        children = tape.children[node, word]
        if children:
            tape.children[node, word] = children & (children - 1)
            return 64 * word + int(lowest_bit(children))
    return -1


@inline
def _record(tape: Tape, walker: Walker, node: int, level: int, parent: int, mode: int, degree: int) -> None:
    """Write `node` to the tape as the child of `parent` in `mode`, and append it to its level's list."""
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
    """Write the path of the child of `parent` in `mode` to `walker.path`, and return its length."""
    walker.path[level] = mode
    for step in range(level - 1, -1, -1):
        walker.path[step], parent = tape.mode[parent], tape.parent[parent]
    return level + 1
