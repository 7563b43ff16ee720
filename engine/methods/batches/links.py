"""Lists the states of an expansion, and links each to its parents: the states with one photon fewer.

Multiplying a polynomial P by the linear form of an input column p gives a state s the coefficient

    the sum over the occupied modes i of s of U[i, p] * P[s - i]

Each term of that sum is a link: a parent s - i, and its mode i. A state's level is its number of photons. The output
states are those that the conditions keep, and the inner states are their parents, the parents of those, and so on.
Under loss a state can be both, and is then listed twice.

The links depend on the space alone. kept.py makes and caches them, tape.py adds the light, and the kernels of
expansion.py read them. Here a state is written as the mode of each photon, ascending, which is short for many modes.
"""

from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Integers, Reals, UInts
from loslap.base.counting import joint_fillings
from loslap.base.pairs import PAIR
from loslap.engine.model import Order, Space

Photons = NDArray[np.int16]  # Entry [state, photon] is the photon's mode. They ascend within a state.

_MOST_LISTED = 2**27  # This limits the states times the modes.


class Links(NamedTuple):
    """The states and their links. The output states come first, in their order, and then the inner ones by level.

    starts: The links of a state are those from starts[state] up to starts[state + 1].
    terms: terms[link] has the parent's number among the inner states of its level, and then the mode. Both are
        multiplied by PAIR, the doubles of a complex vector, so that a kernel can add them to an address.
    scale: scale[state] is sqrt(s!) for each output state s.
    outputs: outputs[level] is the range of the output states with so many photons.
    inner: inner[level] is the range of the inner states with so many photons.
    """

    starts: UInts
    terms: UInts
    scale: Reals
    outputs: dict[int, range]
    inner: dict[int, range]


def can_link(space: Space) -> bool:
    """Returns whether the states are few enough to list, and their ranks among all states fit 64 bits."""
    return space.count * space.modes <= _MOST_LISTED and comb(space.modes + space.most, space.most) < 2**63


def most_inner_states(space: Space) -> list[int]:
    """Returns an upper bound on the inner states of each level below the last. It is exact for heralds.

    An inner state keeps within the most photons of each mode. It also splits into photons that go towards the modes'
    lower bounds, and further ones, of which no more fit than those bounds leave. The lesser of the two counts is taken.
    """
    lows, highs, none = space.order.lows.tolist(), space.order.highs.tolist(), [0] * space.modes
    spans = [high - low for low, high in zip(lows, highs, strict=True)]
    parts = [Order(none, lows, 0, space.most).sizes, Order(none, spans, 0, space.most - sum(lows)).sizes]
    return list(map(min, joint_fillings(parts, space.most), Order(none, highs, 0, space.most).sizes))[: space.most]


def links_for(space: Space) -> Links:
    """Returns the links of a space, which it finds from the last level down to the vacuum.

    At each level, `above` holds the parents that the level above has asked for. They are this level's inner states.
    """
    outputs: dict[int, tuple[Integers, UInts]] = {}
    inner: dict[int, tuple[Integers, UInts]] = {}
    scales = []
    above = np.empty((0, space.most), np.int16)
    for level in range(space.most, -1, -1):
        kept = _kept_states(space, level)
        scales.append(_sqrt_factorials(kept))
        lengths, terms, above = _parents(np.concatenate([kept, above]), space.modes)
        cut = int(lengths[: len(kept)].sum())
        outputs[level], inner[level] = (lengths[: len(kept)], terms[:cut]), (lengths[len(kept) :], terms[cut:])
    all_lengths, all_terms = zip(*outputs.values(), *inner.values(), strict=True)
    ends = np.cumsum([len(each) for each in all_lengths]).tolist()
    spans = list(map(range, [0, *ends], ends))
    return Links(
        np.cumsum(np.concatenate([[0], *all_lengths])).astype(np.uint32),
        np.concatenate(all_terms),
        np.concatenate(scales),
        dict(zip(outputs, spans, strict=False)),
        dict(zip(inner, spans[len(outputs) :], strict=True)),
    )


def _kept_states(space: Space, level: int) -> Photons:
    """Returns the output states of one level, in their order."""
    found = [np.empty((0, level), np.int16)]
    for states in space.order.pieces(level, 2**20 // space.modes) if level >= space.fewest else ():
        rows, modes = np.nonzero(states)
        found.append(np.repeat(modes.astype(np.int16), states[rows, modes]).reshape(len(states), level))
    return np.concatenate(found)


def _sqrt_factorials(states: Photons) -> Reals:
    """Returns sqrt(s!) of each state, as the product over its photons of each one's number within its mode."""
    factorials, in_mode = np.ones(len(states)), np.ones(len(states))
    for photon in range(1, states.shape[1]):
        in_mode = in_mode * (states[:, photon] == states[:, photon - 1]) + 1
        factorials *= in_mode
    return np.sqrt(factorials)


def _parents(states: Photons, modes: int) -> tuple[Integers, UInts, Photons]:
    """Returns how many links each state has, the links as in `Links.terms`, and the distinct parents in order.

    Equal parents are found by their ranks, so that only one example of each is ever written out. ranks[j, state] is
    minus the number of states that follow the parent without photon j. That number is a sum over the parent's photons:
    one in the mode i, with k - 1 photons after it, adds later[k, i].
    """
    count, level = states.shape
    if not level:  # The vacuum is itself, times a column of ones.
        return np.ones(count, np.int64), np.zeros((count, 2), np.uint32), states
    later = np.array([[comb(max(modes - 2 - mode + k, 0), k) for mode in range(modes)] for k in range(level)], np.int64)
    ranks = np.zeros((level, count), np.int64)
    for photon in range(level):
        ranks[photon + 1 :] -= later[level - 1 - photon, states[:, photon]]
        if photon:
            ranks[:photon] -= later[level - photon, states[:, photon]]
    is_first = np.diff(states, prepend=-1) > 0  # Only the first photon of each mode makes a link.
    distinct, parents = np.unique(ranks.T[is_first], return_inverse=True)
    terms = np.empty((len(parents), 2), np.uint32)
    terms[:, 0], terms[:, 1] = parents, states[is_first]
    examples = np.empty(len(distinct), np.int64)
    examples[parents] = np.flatnonzero(is_first)
    rows, dropped = np.divmod(examples, level)
    fewer = states[rows][np.arange(level) != dropped[:, None]].reshape(len(distinct), level - 1)
    return is_first.sum(axis=1), terms * np.uint32(PAIR), fewer
