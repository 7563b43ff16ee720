"""Conditions, loss, double emission and feed-forward, against a brute-force sum over the model."""

from collections import defaultdict

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import experiments

from loslap import Simulation

methods = st.sampled_from(["plan", "dfs"])


def grouped(expected, pattern):
    result = defaultdict(float)
    for state, probability in expected.items():
        result[pattern(state)] += probability
    return pytest.approx(dict(result), abs=1e-12)


@settings(max_examples=400)
@given(experiments(alike=True), methods)
def test_the_distribution_equals_the_reference(experiment, method):
    matrix, source, options = experiment
    expected = reference.distribution(matrix, source, **options)
    simulation = Simulation(matrix, source, method=method, **options)
    assert list(map(tuple, simulation.states().tolist())) == list(expected)
    assert simulation.probabilities() == pytest.approx(list(expected.values()), abs=1e-12)
    for state in list(expected)[::7]:
        assert simulation.probability(state) == pytest.approx(expected[state], abs=1e-12)
    if options["noise"] is None:
        static = [reference.static_matrix(matrix, options["feed_forward"], state) for state in expected]
        amplitudes = [reference.amplitude(u, source, state) for u, state in zip(static, expected, strict=True)]
        assert simulation.amplitudes() == pytest.approx(amplitudes, abs=1e-12)


@settings(max_examples=200)
@given(experiments(alike=True), methods, st.integers(0, 12))
def test_streamed_answers_equal_those_of_the_whole_distribution(experiment, method, count):
    matrix, source, options = experiment
    simulation = Simulation(matrix, source, method=method, **options)
    states, probabilities = simulation.states(), simulation.probabilities()
    expected = dict(zip(map(tuple, states.tolist()), probabilities, strict=True))
    last = len(matrix) - 1

    summary = simulation.summary(top=count, marginal=[last, 0], binned=[range(last), last], clicks=True)
    assert summary.state_count == simulation.state_count == len(states)
    assert summary.total == pytest.approx(probabilities.sum(), abs=1e-12)
    assert summary.entropy == pytest.approx(sum(-p * np.log2(p) for p in probabilities if p), abs=1e-12)
    assert summary.collision_free == pytest.approx(probabilities[(states < 2).all(axis=1)].sum(), abs=1e-12)
    likeliest = np.argsort(-probabilities, kind="stable")[:count]
    assert np.array_equal(summary.top[0], states[likeliest])
    assert np.array_equal(summary.top[1], probabilities[likeliest])
    assert summary.marginal == grouped(expected, lambda state: (state[last], state[0]))
    assert summary.binned == grouped(expected, lambda state: (sum(state[:last]), state[last]))
    assert summary.clicks == grouped(expected, lambda state: tuple(min(photons, 1) for photons in state))
    assert simulation.expectation(lambda s: s[:, 0] ** 2) == pytest.approx(probabilities @ states[:, 0] ** 2)

    chunks = list(simulation.chunks())
    assert sum(map(len, chunks)) == len(states)
    assert {tuple(s): p for c in chunks for s, p in zip(c.states.tolist(), c.probabilities, strict=True)} == expected
