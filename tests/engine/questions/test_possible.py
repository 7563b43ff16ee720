from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import meets, states_of
from strategies import conditions

from loslap import Noise, Simulation
from loslap.engine.questions.patterns import patterns_question


@settings(max_examples=300)
@given(conditions(5, 4), st.permutations(range(5)), st.sets(st.integers(1, 5), min_size=1), st.booleans())
def test_the_possible_patterns_are_those_of_the_kept_states(options, modes, cuts, clicks):
    space = Simulation(np.eye(5), 4, noise=Noise(transmittance=0.5), **options)._runner.space
    bins = [modes[first:end] for first, end in pairwise([0, *sorted(cuts)])]
    bins = [each[:1] for each in bins] if clicks else bins
    kept = [state for photons in range(5) for state in states_of(photons, 5) if meets(state, **options)]
    expected = {tuple(min(sum(state[mode] for mode in each), 1 if clicks else 4) for each in bins) for state in kept}
    assert sorted(map(tuple, patterns_question(space, bins, clicks).possible().tolist())) == sorted(expected)


def test_many_groups_take_no_exponential_time():
    space = Simulation(np.eye(120), 60, postselect={(2 * qubit, 2 * qubit + 1): 1 for qubit in range(60)})._runner.space
    assert len(patterns_question(space, [[mode] for mode in range(0, 24, 2)]).possible()) == 2**12
    assert len(patterns_question(space, [range(0, 60, 2), range(1, 120, 2)]).possible()) == 31 * 31
