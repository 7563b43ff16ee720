"""Real light along the walk: overlaps, any loss, sources that differ, and superpositions."""

import pytest
import real_light
from hypothesis import given, settings
from strategies import real_experiments

from loslap import Simulation


@settings(max_examples=250)
@given(real_experiments())
def test_any_real_experiment_agrees_with_explicit_internal_states_and_loss_modes(experiment):
    matrix, source, options = experiment
    expected = real_light.distribution(matrix, source, **options)
    simulation = Simulation(matrix, source, **options)
    assert list(map(tuple, simulation.states().tolist())) == list(expected)
    assert simulation.probabilities() == pytest.approx(list(expected.values()), abs=1e-12)
    assert simulation.probabilities(list(expected)[::3]) == pytest.approx(list(expected.values())[::3], abs=1e-12)
