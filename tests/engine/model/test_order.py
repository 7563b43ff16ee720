"""The order of states, against sorting every state that meets the bounds."""

from itertools import product

import numpy as np
import reference
from hypothesis import given, settings
from hypothesis import strategies as st

from loslap.engine.model.order import Order, photons_at, rank_of, sorting
from loslap.engine.model.space import Group, Space
from loslap.engine.questions.batch import batch_of


def in_order(states):
    return sorted(states, key=lambda state: (sum(state), state), reverse=True)


@given(
    st.lists(st.tuples(st.integers(0, 1), st.integers(0, 3)), min_size=1, max_size=5),
    st.integers(0, 4),
    st.integers(0, 4),
)
def test_an_order_lists_and_ranks_its_states(bounds, fewest, extra):
    lows, highs = [low for low, _ in bounds], [low + span for low, span in bounds]
    every = product(*(range(low, high + 1) for low, high in zip(lows, highs, strict=True)))
    expected = in_order(state for state in every if fewest <= sum(state) <= fewest + extra)
    order = Order(lows, highs, fewest, fewest + extra)
    states = order.states()
    assert list(map(tuple, states.tolist())) == expected
    ranks = batch_of(states, np.zeros(len(states)), None).ranks(order)
    assert ranks.tolist() == sorting(states[::-1])[::-1].tolist() == list(range(len(expected)))


@given(st.integers(0, 4), st.integers(1, 5))
def test_the_closed_form_is_the_same_order(photons, modes):
    for rank, state in enumerate(Order([0] * modes, [photons] * modes, photons, photons).states()):
        assert photons_at(rank, photons, modes).tolist() == np.repeat(np.arange(modes), state).tolist()
        assert rank_of(photons_at(rank, photons, modes).tolist(), modes) == rank


@st.composite
def spaces(draw):
    """Groups may interleave, and may ask for more than fits."""
    owners = draw(st.lists(st.integers(0, 3), min_size=3, max_size=7))
    groups = []
    for group in range(3):
        if modes := tuple(mode for mode, owner in enumerate(owners) if owner == group):
            low = draw(st.sampled_from([1, 0, 0, 2]))
            groups.append(Group(modes, low, low + draw(st.integers(0, 2))))
    most = draw(st.integers(2, 5))
    return Space(len(owners), most - draw(st.integers(0, most)), most, draw(st.sampled_from([5, 2, 1])), tuple(groups))


@settings(max_examples=200)
@given(spaces(), st.integers(0, 99))
def test_a_space_with_groups_lists_and_ranks_its_states(space, seed):
    postselect = {modes: (low, high) for modes, low, high in space.groups}
    every = [state for photons in range(space.most + 1) for state in reference.states_of(photons, space.modes)]
    expected = in_order(state for state in every if reference.meets(state, postselect, space.cap, space.fewest))
    assert list(map(tuple, space.order.states().tolist())) == expected
    assert space.order.count == space.count == len(expected)
    if not expected:
        return
    # Each state as the child of each of its parents, and as a node of its own. Siblings come in any order.
    rank_of, found, random = {state: rank for rank, state in enumerate(expected)}, [], np.random.default_rng(seed)
    for node, parent in enumerate(every):
        for mode in random.permutation(space.modes + 1).tolist():
            if (state := tuple(count + (each == mode) for each, count in enumerate(parent))) in rank_of:
                found.append((node, mode, rank_of[state]))
    nodes, modes, ranks = np.array(found).T
    batch = batch_of(np.array(every), np.zeros(len(found)), None)
    batch = batch._replace(node=nodes.astype(np.uint32), mode=modes.astype(np.uint16))
    assert batch.ranks(space.order).tolist() == ranks.tolist()
    if space.order.groups:
        assert 2 * (space.order.diagram.before.nbytes + space.order.diagram.following.nbytes) <= space.order.bytes


def test_seventy_groups_that_all_interleave():
    space = Space(140, 2, 2, 2, tuple(Group((mode, mode + 70), 0, 1) for mode in range(70)))
    states = Space(140, 2, 2, 1).order.states()
    states = states[(states[:, :70] + states[:, 70:]).max(axis=1) == 1]
    assert np.array_equal(space.order.states(), states)
    assert np.array_equal(batch_of(states, np.zeros(len(states)), None).ranks(space.order), np.arange(len(states)))
