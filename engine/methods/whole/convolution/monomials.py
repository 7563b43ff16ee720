"""The numbering of a polynomial's terms: every state that more photons could make into a state of a space.

The polynomials of the convolution have a term y^s, a monomial, for each such state s. Further factors only add photons,
so a state that breaks an upper bound can be dropped at once, while one below a lower bound must stay.

A state's level is its number of photons. Its number is the start of its level plus its rank there in the order of
states, with the vacuum as 0. A table gives the number of each state with one more photon, which is all that the
products of polynomials.py need. `number_nodes` brings the walk's nodes into this numbering, and `batch_from` takes
states out of it for the questions.
"""

from dataclasses import replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Bytes, Flag, Indices, Integers, Reals, States, UInts, UShorts
from loslap.base.compiled import kernel
from loslap.base.simd import is_raised
from loslap.engine.model import Group, Space
from loslap.engine.questions import Batch, batch_of

Numbers = NDArray[np.unsignedinteger[Any]]


class Support(NamedTuple):
    """A support counts the states that a polynomial has terms for, without listing them.

    modes: These modes of the experiment can hold a photon. The others are left out.
    space: The space holds the output states, with those modes renumbered from 0. Every mode is in a group, and the
        groups' upper bounds are lowered to what the lower bounds of the others leave.
    starts: starts[level] is the number of the level's first state. The last entry is the count of all.
    """

    modes: tuple[int, ...]
    space: Space
    starts: tuple[int, ...]

    def below(self, fewest: int, most: int) -> Space:
        """Returns the space of `fewest` to `most` photons under the upper bounds alone: more photons may follow."""
        groups = tuple(group._replace(low=0) for group in self.space.groups if group.high < most)
        return Space(self.space.modes, fewest, most, min(self.space.cap, most), groups)

    @property
    def number_type(self) -> type[np.unsignedinteger[Any]]:
        return np.uint32 if self.starts[-1] < 2**32 else np.uint64

    @property
    def size(self) -> int:
        """The `Monomials` of this support take so many bytes."""
        number = np.dtype(self.number_type).itemsize
        per_state = number + 3  # 3 is a move and a `missing`.
        return self.starts[-2] * len(self.modes) * number + self.starts[-1] * per_state


def support_of(space: Space) -> Support:
    """Returns the support of the polynomials that lead to the states of `space`.

    The modes in no group become one more group. `spare` photons are left once every group has its lower bound, so no
    group can hold more than that many above its own. A group that can hold none is left out, with its modes.
    """
    spare = space.most - sum(group.low for group in space.groups)
    parts = [*space.groups, Group(space.ungrouped, 0, space.most)]
    parts = [Group(modes, low, min(high, low + spare, space.cap * len(modes))) for modes, low, high in parts]
    kept = tuple(sorted(mode for part in parts if part.high for mode in part.modes))
    place = {mode: index for index, mode in enumerate(kept)}
    groups = tuple(part._replace(modes=tuple(map(place.__getitem__, part.modes))) for part in parts if part.high)
    most = min(space.most, sum(group.high for group in groups))
    support = Support(kept, replace(space, modes=len(kept), most=most, groups=groups), ())
    return support._replace(starts=tuple(accumulate(support.below(0, most).sizes, initial=0)))


class Monomials(NamedTuple):
    """The states of a support form a tree, which comes with a table of all children.

    children: children[state, mode] is the state with one more photon in that mode, for the states below the last level.
        The vacuum is nobody's child, so 0 stands for a state out of bounds.
    parent: parent[state] is the state without one photon of its highest occupied mode.
    move: move[state] is that mode.
    missing: missing[state] is how many photons the lower bounds of the groups still ask for. An output state has 0,
        and also a number of photons that the space allows.
    """

    children: Numbers
    parent: Numbers
    move: UShorts
    missing: Bytes


def monomials_of(support: Support, stop: Flag) -> Monomials:
    """Returns the tables of a support. They stay unfinished if the flag `stop` is set."""
    space, count = support.space, support.starts[-1]
    children = np.zeros((support.starts[-2], space.modes), support.number_type)
    parent = np.zeros(count, support.number_type)
    monomials = Monomials(children, parent, np.zeros(count, np.uint16), np.zeros(count, np.uint8))
    group_of = np.empty(space.modes, np.int64)
    for index, group in enumerate(space.groups):
        group_of[list(group.modes)] = index
    bounds = np.array([(low, high) for _, low, high in space.groups], np.int64).reshape(-1, 2)
    monomials.missing[0] = bounds[:, 0].sum()
    _number_states(monomials, group_of, bounds, space.cap, np.empty(len(bounds), np.int64), stop)
    return monomials


@kernel
def _number_states(
    monomials: Monomials, group_of: Integers, bounds: Integers, cap: int, held: Integers, stop: Flag
) -> None:
    """Fill in the tables breadth first. bounds[group] is its fewest and most photons, and `held` is scratch space.

    A photon in the state's highest occupied mode, or above it, makes a new state, and these come in the order of
    states. A photon in a lower mode makes a state that has its number already: it is reached from the parent by adding
    that photon first, and the highest one after it.
    """
    children, parent, move, missing = monomials
    count = 1
    for state in range(len(children)):
        for group in range(len(held)):
            held[group] = 0
        ancestor, in_highest = np.int64(state), 0
        while ancestor:
            held[group_of[move[ancestor]]] += 1
            in_highest += move[ancestor] == move[state]
            ancestor = np.int64(parent[ancestor])
        for mode in range(move[state] + (in_highest == cap), len(group_of)):  # The highest mode may be full.
            group = group_of[mode]
            if held[group] < bounds[group, 1]:
                children[state, mode], parent[count], move[count] = count, state, mode
                missing[count] = missing[state] - (held[group] < bounds[group, 0])
                count += 1
        for mode in range(move[state]):
            sibling = children[parent[state], mode]
            if sibling:
                children[state, mode] = children[sibling, move[state]]
        if is_raised(stop):
            return


@kernel
def number_nodes(children: Numbers, parent: UInts, move: UShorts, out: Numbers) -> None:
    """Write to `out` the number of each node of a tape, which must start at the vacuum and stay in bounds."""
    out[0] = 0
    for node in range(1, len(out)):
        out[node] = children[out[parent[node]], move[node]]


def batch_from(monomials: Monomials, numbers: Indices, places: Indices, modes: int, values: Reals) -> Batch:
    """Returns a batch of the states with these ascending `numbers`, at least one, and the probabilities `values`.

    Mode i of the support is mode places[i] of the experiment's `modes`. Siblings are consecutive, and their parent is
    written out once, as a node of the batch. The vacuum is its own parent, with no photon added. `modes` is
    appended to the places since there may be none, if the vacuum is the only state.
    """
    parents = monomials.parent[numbers]
    is_new = np.concatenate(([True], parents[1:] != parents[:-1]))
    states = np.zeros((np.count_nonzero(is_new), modes), np.int16)
    _write_states(monomials, parents[is_new], places, states)
    mode = np.append(places, modes).astype(np.uint16)[monomials.move[numbers]]
    if numbers[0] == 0:
        mode[0] = modes
    node = np.cumsum(is_new, dtype=np.uint32) - np.uint32(1)
    return batch_of(states, values, None)._replace(node=node, mode=mode)


@kernel
def _write_states(monomials: Monomials, numbers: Numbers, places: Indices, out: States) -> None:
    """Add the photons of each numbered state to a row of `out`, by going up through its parents."""
    for row in range(len(numbers)):
        state = numbers[row]
        while state:
            out[row, places[monomials.move[state]]] += 1
            state = monomials.parent[state]
