"""Holding the answers of a simulation to a distribution that is known."""

from collections import defaultdict

import pytest
from sampled import p_value

from loslap import LoslapError


def close(expected):
    return pytest.approx(expected, abs=1e-12, rel=0)


def summed(distribution, pattern):
    sums = defaultdict(float)
    for state, probability in distribution.items():
        sums[pattern(state)] += probability
    return dict(sums)


def assert_occurs(found, expected):
    """What occurs is listed in the order of states, and what cancels is left out."""
    assert list(found) == [state for state in expected if state in found]
    assert {state: found.get(state, 0) for state in expected} == close(expected)
    assert all(abs(expected[state]) > 1e-28 for state in found)


def assert_agrees(found, expected):
    """Every pattern that can occur is listed, and any other has probability 0."""
    assert expected.keys() <= found.keys()
    assert found == close(dict.fromkeys(found, 0) | expected)


def check_states(simulation, expected):
    assert_occurs(simulation.distribution(), expected)
    summary = simulation.summary(top=3, marginal=[0])
    assert summary.total == close(sum(expected.values()))
    assert summary.top[1].tolist() == close(sorted([*expected.values(), 0, 0, 0], reverse=True)[: len(summary.top[1])])
    assert_agrees(summary.marginal, summed(expected, lambda state: state[:1]))


def check_patterns(simulation, expected, modes):
    first, second, *rest = modes
    assert simulation.total() == close(sum(expected.values()))
    assert_agrees(simulation.marginal([first, second]), summed(expected, lambda s: (s[first], s[second])))
    binned = summed(expected, lambda s: (s[second], sum(s[mode] for mode in (first, *rest[:2]))))
    assert_agrees(simulation.binned([[second], [first, *rest[:2]]]), binned)
    assert_agrees(simulation.clicks(), summed(expected, lambda s: tuple(min(count, 1) for count in s)))
    assert_occurs(simulation.distribution(first), dict(sorted(summed(expected, lambda s: (s[first],)).items())[::-1]))


def check_chosen_states(simulation, expected):
    states = [*list(expected)[:: len(expected) // 100 + 1], (9,) * simulation.modes, *list(expected)[:2]]
    assert simulation.probabilities(states).tolist() == close([expected.get(state, 0) for state in states])


def check_chosen_clicks(simulation, expected):
    clicks = summed(expected, lambda state: (min(state[1], 1), min(state[0], 1)))
    patterns = [(0, 0), (1, 1), (0, 1), (1, 0), (1, 1)]
    assert simulation.clicks([1, 0], patterns=patterns).tolist() == close([clicks.get(each, 0) for each in patterns])


def check_samples(simulation, expected, seed, shots=3000):
    if sum(expected.values()) < 1e-14:
        with pytest.raises(LoslapError, match="nothing to sample"):
            simulation.sample(10, seed)
    else:
        assert p_value(simulation.sample(shots, seed), expected) > 1e-4
