"""Photons that do not all interfere, against a brute-force sum over the model and against Perceval."""

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import experiments

from loslap import Simulation


@settings(max_examples=500)
@given(experiments(), st.sampled_from(["plan", "dfs"]))
def test_every_answer_equals_the_reference(experiment, method):
    matrix, source, options = experiment
    expected = reference.distribution(matrix, source, **options)
    values = np.array(list(expected.values()))
    simulation = Simulation(matrix, source, method=method, **options)
    assert list(map(tuple, simulation.states().tolist())) == list(expected)
    assert simulation.probabilities() == pytest.approx(values, abs=1e-12)
    for state in list(expected)[:: len(expected) // 6 + 1]:
        assert simulation.probability(state) == pytest.approx(expected[state], abs=1e-12)
    summary = simulation.summary(top=3)
    assert summary.state_count == len(expected)
    assert summary.total == pytest.approx(values.sum(), abs=1e-12)
    assert summary.top[1] == pytest.approx(np.sort(values)[::-1][:3], abs=1e-12)
    assert summary.top[1] == pytest.approx([expected[tuple(state)] for state in summary.top[0].tolist()], abs=1e-12)
