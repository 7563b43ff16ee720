"""For each output state, and each state on the way to one, the states with one photon fewer."""

from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Integers, Reals, UInts
from loslap.base.counting import joint_fillings
from loslap.base.pairs import PAIR
from loslap.engine.model import Order, Space

Photons = NDArray[np.int16]  # A row for each state: the mode of each photon, ascending.

_MOST_LISTED = 2**27  # States times modes.


class Links(NamedTuple):
    """The output states come first, in their order. Then come the inner states, level by level."""

    starts: UInts  # The first term of each state, then their number.
    terms: UInts  # Where the vectors of the parent, within its level, and of the mode start.
    scale: Reals  # sqrt(s!), for the output states.
    outputs: dict[int, range]  # By photon number.
    inner: dict[int, range]


def can_link(space: Space) -> bool:
    return space.count * space.modes <= _MOST_LISTED and comb(space.modes + space.most, space.most) < 2**63


def most_inner_states(space: Space) -> list[int]:
    """For each level below the last. Heralds leave exactly so many."""
    lows, highs, none = space.order.lows.tolist(), space.order.highs.tolist(), [0] * space.modes
    spans = [high - low for low, high in zip(lows, highs, strict=True)]
    parts = [Order(none, lows, 0, space.most).sizes, Order(none, spans, 0, space.most - sum(lows)).sizes]
    return list(map(min, joint_fillings(parts, space.most), Order(none, highs, 0, space.most).sizes))[: space.most]


def links_for(space: Space) -> Links:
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
    found = [np.empty((0, level), np.int16)]
    for states in space.order.pieces(level, 2**20 // space.modes) if level >= space.fewest else ():
        rows, modes = np.nonzero(states)
        found.append(np.repeat(modes.astype(np.int16), states[rows, modes]).reshape(len(states), level))
    return np.concatenate(found)


def _sqrt_factorials(states: Photons) -> Reals:
    factorials, in_mode = np.ones(len(states)), np.ones(len(states))
    for photon in range(1, states.shape[1]):
        in_mode = in_mode * (states[:, photon] == states[:, photon - 1]) + 1
        factorials *= in_mode
    return np.sqrt(factorials)


def _parents(states: Photons, modes: int) -> tuple[Integers, UInts, Photons]:
    """How many terms each state has, those terms, and the distinct parents in the order of states."""
    count, level = states.shape
    if not level:  # The vacuum is itself, times a column of ones.
        return np.ones(count, np.int64), np.zeros((count, 2), np.uint32), states
    # The states of k photons that follow one in the order number the sum of later[k - j, mode of photon j].
    later = np.array([[comb(max(modes - 2 - mode + k, 0), k) for mode in range(modes)] for k in range(level)], np.int64)
    ranks = np.zeros((level, count), np.int64)  # Without each photon, and counted from the end.
    for photon in range(level):
        ranks[photon + 1 :] -= later[level - 1 - photon, states[:, photon]]
        if photon:
            ranks[:photon] -= later[level - photon, states[:, photon]]
    is_first = np.diff(states, prepend=-1) > 0  # In its mode.
    distinct, parents = np.unique(ranks.T[is_first], return_inverse=True)
    terms = np.empty((len(parents), 2), np.uint32)
    terms[:, 0], terms[:, 1] = parents, states[is_first]
    examples = np.empty(len(distinct), np.int64)
    examples[parents] = np.flatnonzero(is_first)
    rows, dropped = np.divmod(examples, level)
    fewer = states[rows][np.arange(level) != dropped[:, None]].reshape(len(distinct), level - 1)
    return is_first.sum(axis=1), terms * np.uint32(PAIR), fewer
