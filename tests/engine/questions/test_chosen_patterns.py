from collections import defaultdict
from itertools import product

import numpy as np
import pytest
import real_light
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import real_experiments

from loslap import LoslapError, Noise, Simulation, random_unitary
from loslap.engine.questions.chosen import Chosen
from loslap.running import calls


@settings(max_examples=40)
@given(real_experiments(), st.data())
def test_a_walk_gives_chosen_patterns_for_any_experiment(experiment, data):
    matrix, source, options = experiment
    modes = data.draw(st.permutations(range(len(matrix))))[data.draw(st.integers(0, 1)) :]
    expected = defaultdict(float)
    for state, probability in real_light.distribution(matrix, source, **options).items():
        expected[tuple(min(state[mode], 1) for mode in modes)] += probability
    every = list(product((0, 1), repeat=len(modes)))
    patterns = every[::-1] + every[:2]
    found = Simulation(matrix, source, method="dfs", **options).clicks(modes, patterns=patterns)
    np.testing.assert_allclose(found, [expected[pattern] for pattern in patterns], rtol=0, atol=1e-12)


def test_patterns_come_in_the_forms_that_people_have():
    simulation = Simulation(random_unitary(3, 0), 2)
    expected = [simulation.clicks()[pattern] for pattern in [(0, 1, 1), (1, 0, 0)]]
    table = np.array([[0, 1, 1], [1, 0, 0]])
    for patterns in (table, table > 0, list(table > 0), table * 1.0, ["011", "100"], ["|0,1,1>", (True, False, False)]):
        assert simulation.clicks(patterns=patterns) == pytest.approx(expected, abs=1e-14)
    assert simulation.clicks(patterns=[]).shape == (0,)


@pytest.mark.parametrize(
    ("patterns", "message"),
    [
        ([[1, 0], [1, 0, 0]], "row 1 of patterns has length 3"),
        (np.array([[2, 0]]), "row 0 of patterns holds a 2"),
        ([[1, -1]], "mode 1 in row 0 of patterns"),
        ([[0.5, 0]], "mode 0 in row 0 of patterns"),
        ([1, 0], "row 0 of patterns must be"),
        ("10", "must be a list of click patterns"),
    ],
)
def test_bad_patterns_are_named(patterns, message):
    with pytest.raises(LoslapError, match=message):
        Simulation(random_unitary(3, 0), 2).clicks([0, 2], patterns=patterns)


def test_a_click_for_every_photon_is_scored_as_a_state():
    simulation = Simulation(random_unitary(5, 0), 3, noise=Noise(transmittance=0.8), postselect={4: 0}, min_photons=2)
    modes, patterns = [3, 0, 1, 4], [(1, 1, 1, 0), (0, 1, 1, 1), (1, 1, 1, 1)]
    assert isinstance(calls.clicks(simulation._runner, modes, patterns=patterns), Chosen)
    assert simulation.clicks(modes, patterns=patterns) == pytest.approx([simulation.clicks(modes)[patterns[0]], 0, 0])
