"""Detectors behind the other methods, on dense circuits, are held to the brute force."""

import numpy as np
import pytest
from answers import (
    assert_agrees,
    check_chosen_clicks,
    check_chosen_states,
    check_patterns,
    check_samples,
    check_states,
    close,
)
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from interruptions import NotApplicable, forcing
from real_detectors import detected
from strategies import real_experiments, seeds

from loslap import Detector, Noise, Simulation, random_unitary


def is_left_to_others(request):
    return not request.experiment.detectors or not request.experiment.space.count


@settings(max_examples=120)
@given(detected(real_experiments(feed_forward=False)), st.data())
def test_patterns_that_are_held(known, data):
    with forcing("detectors", is_left_to_others):
        check_states(*known)
        check_patterns(*known, data.draw(st.permutations(range(known[0].modes))))
        check_chosen_clicks(*known)
    with forcing("detectors of the chosen", is_left_to_others):
        check_chosen_states(*known)


@settings(max_examples=80)
@given(detected(real_experiments()), seeds)
def test_every_call_has_a_way(known, seed):
    simulation, expected = known
    states = list(map(tuple, simulation.states().tolist()))
    assert len(states) == simulation.state_count
    assert [state for state in states if state in expected] == list(expected)
    assert_agrees(dict(zip(states, simulation.probabilities().tolist(), strict=True)), expected)
    streamed = {
        tuple(state): value
        for chunk in simulation.chunks()
        for state, value in zip(chunk.states.tolist(), chunk.probabilities, strict=True)
    }
    assert sorted(streamed) == sorted(states)
    assert_agrees(streamed, expected)
    assert simulation.expectation(lambda s: s[:, 0]) == close(sum(state[0] * p for state, p in expected.items()))
    check_chosen_states(simulation, expected)
    check_chosen_clicks(simulation, expected)
    check_samples(simulation, expected, seed)


@settings(max_examples=40)
@given(detected(real_experiments(feed_forward=False)), seeds)
def test_detectors_behind_the_sampler_of_clifford_and_clifford(known, seed):
    assume(sum(known[1].values()) > 0.05)
    try:
        with forcing("Clifford and Clifford"):
            check_samples(*known, seed)
    except NotApplicable:
        assume(False)


@pytest.mark.parametrize("name", ["dark counts", "detectors of the chosen"])
@pytest.mark.parametrize("watched", [range(9), [7, 2, 0, 4]])
def test_click_patterns_with_dark_counts_equal_those_of_the_whole_distribution(name, watched):
    detectors = [Detector(dark_count=0.01 * mode, max_count=2 if mode % 2 else 1) for mode in range(9)]
    noise = Noise(transmittance=0.8, indistinguishability=0.9)
    simulation = Simulation(random_unitary(9, 1), 7, noise=noise, detectors=detectors, postselect={2: 1, 4: 0})
    with forcing("detectors", is_left_to_others):
        expected = simulation.clicks(watched)
    with forcing(name, is_left_to_others):
        found = simulation.clicks(watched, patterns=list(expected)[::3])
    assert found == pytest.approx(list(expected.values())[::3], rel=1e-6, abs=1e-15)


def test_marginals_and_clicks_keep_their_shortcuts():
    matrix, dark = random_unitary(60, 1), 1e-3
    simulation, plain = Simulation(matrix, 30, detectors=Detector.threshold(dark)), Simulation(matrix, 30)
    assert simulation.marginal([0, 1])[0, 0] == close(plain.marginal([0, 1])[0, 0] * (1 - dark) ** 2)
    assert simulation.estimate("marginal", [0, 1]).method.startswith("generating function")
    lossy = Simulation(matrix, 12, noise=Noise(transmittance=0.7), detectors=Detector.threshold(dark))
    estimate = lossy.estimate("clicks", patterns=[np.arange(60) < 8])
    assert estimate.method == "generating function, permanents, then dark counts"
