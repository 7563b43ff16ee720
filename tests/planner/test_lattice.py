from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plan_reference import class_of, parent_states, shapes, state_flops, terminal_states, useful_states, walked_states
from sympy import partition

import loslap
from loslap.planner import census
from loslap.planner.greedy import greedy_choice
from loslap.planner.lattice import Lattice, LatticeTooLarge
from loslap.planner.shape import plain_shape


def assert_walks_every_terminal_once(plan, shape):
    tree = plan.tree(shape)
    walked = walked_states(tree, shape)
    assert len(walked) == len(set(walked))
    assert terminal_states(shape) <= set(walked) <= useful_states(shape)
    assert list(tree.nodes) == [sum(sum(state) == k for state in walked) for k in range(shape.photons + 1)]
    return walked


@given(shapes())
def test_the_lattice_is_the_unreduced_one_with_equal_states_merged(shape):
    lattice, states = Lattice(shape), useful_states(shape)
    names = [tuple(lattice.classes.partitions[place] for place in row) for row in lattice.classes.rows]
    weights = Counter()
    for state in states:
        weights[class_of(state, shape)] += state_flops(state, shape)
    assert sorted(zip(names, lattice.weights, strict=True)) == sorted(weights.items())
    edges = {(class_of(above, shape), class_of(state, shape)) for state in states for above in parent_states(state)}
    assert sorted((names[tail], names[head]) for tail, head in lattice.graph().edges) == sorted(edges)


@given(shapes())
def test_the_census_counts_what_brute_force_finds(shape):
    states, terminals = useful_states(shape), terminal_states(shape)
    assert census.has_terminals(shape) == bool(terminals)
    assert census.class_count(shape) == len({class_of(state, shape) for state in states})
    assert census.terminal_classes(shape) == len({class_of(state, shape) for state in terminals})
    assert census.floor_flops(shape) == sum(state_flops(state, shape) for state in terminals)
    assert list(census.lattice_nodes(shape)) == [sum(sum(s) == k for s in states) for k in range(shape.photons + 1)]


def test_one_block_has_a_class_per_partition():
    assert census.class_count(plain_shape(40, 40)) == sum(map(partition, range(41))) == 215_308


@given(shapes(), st.integers(0, 1000))
def test_any_choice_of_parents_is_a_plan_that_survives_its_file(shape, seed):
    lattice = Lattice(shape)
    offsets = np.random.default_rng(seed).integers(np.maximum(np.diff(lattice.first_edge), 1))
    for choice in (lattice.first_edge[:-1] + offsets, greedy_choice(lattice)):
        plan = lattice.plan(choice, "test")
        walked = assert_walks_every_terminal_once(plan, shape)
        assert plan.cost().flops == lattice.flops(choice) == sum(state_flops(state, shape) for state in walked)
        copy = loslap.Plan.from_json(plan.to_json())
        assert (copy.shape, copy.edges.tolist()) == (shape, plan.edges.tolist())


@given(st.integers(3, 5), st.integers(1, 5), st.integers(1, 5))
def test_a_plan_is_cut_down_to_fewer_modes_and_lower_caps(photons, modes, cap):
    plan = loslap.get_plan(photons, 10)
    shape = plain_shape(photons, modes, plan.blocks)
    assert_walks_every_terminal_once(plan, shape._replace(blocks=tuple(b._replace(cap=cap) for b in shape.blocks)))


@pytest.mark.parametrize(
    ("photons", "blocks", "message"),
    [(24, 3, r"has [\d,]+ classes.* 2 blocks would fit"), (200, 1, "no number of blocks would fit")],
)
def test_too_large_a_lattice_is_refused(photons, blocks, message):
    with pytest.raises(LatticeTooLarge, match=message):
        loslap.solve_plan(photons, blocks=blocks)
