"""The sweep for identical photons is forced on random sparse circuits, and held to the brute force."""

from collections import defaultdict
from dataclasses import replace

import pytest
import real_light
import reference
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from sampled import p_value
from strategies import conditions, feed_forwards, seeds, sparse_circuits, sparse_experiments
from sweeps import sweeping

from loslap import LoslapError, Simulation

pytestmark = pytest.mark.filterwarnings("ignore:the matrix loses light")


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


@settings(max_examples=150)
@given(sparse_experiments())
def test_every_state_that_occurs(experiment):
    matrix, source, options = experiment
    expected, simulation = real_light.distribution(matrix, source, **options), Simulation(matrix, source, **options)
    with sweeping("sweep"):
        assert_occurs(simulation.distribution(), expected)
        summary = simulation.summary(top=3, marginal=[0])
    assert summary.total == close(sum(expected.values()))
    assert summary.top[1].tolist() == close(sorted(expected.values(), reverse=True)[:3])
    assert summary.marginal == close(summed(expected, lambda state: state[:1]))


@settings(max_examples=150)
@given(sparse_experiments(), st.data())
def test_totals_marginals_bins_and_clicks(experiment, data):
    matrix, source, options = experiment
    expected, simulation = real_light.distribution(matrix, source, **options), Simulation(matrix, source, **options)
    first, second, *rest = data.draw(st.permutations(range(len(matrix))))
    with sweeping("sweep, summed"):
        assert simulation.total() == close(sum(expected.values()))
        assert simulation.marginal([first, second]) == close(summed(expected, lambda s: (s[first], s[second])))
        binned = summed(expected, lambda s: (s[second], sum(s[mode] for mode in (first, *rest[:2]))))
        assert simulation.binned([[second], [first, *rest[:2]]]) == close(binned)
        assert simulation.clicks() == close(summed(expected, lambda s: tuple(min(count, 1) for count in s)))
        assert_occurs(
            simulation.distribution(first), dict(sorted(summed(expected, lambda s: (s[first],)).items())[::-1])
        )


@settings(max_examples=100)
@given(sparse_experiments())
def test_chosen_states_and_click_patterns(experiment):
    matrix, source, options = experiment
    expected, simulation = real_light.distribution(matrix, source, **options), Simulation(matrix, source, **options)
    states = [*expected, (9,) * len(matrix), *list(expected)[:2]]
    clicks = summed(expected, lambda state: (min(state[1], 1), min(state[0], 1)))
    patterns = [(0, 0), (1, 1), (0, 1), (1, 0), (1, 1)]
    with sweeping("sweep, chosen"):
        assert simulation.probabilities(states).tolist() == close([expected.get(state, 0) for state in states])
        assert simulation.clicks([1, 0], patterns=patterns).tolist() == close(
            [clicks.get(each, 0) for each in patterns]
        )


@settings(max_examples=80)
@given(sparse_circuits(5, 7), st.data())
def test_amplitudes_are_permanents(circuit, data):
    (matrix, source), modes = circuit, len(circuit[0])
    steps, options = data.draw(feed_forwards(modes) | st.just([])), data.draw(conditions(modes, sum(source)))
    simulation = Simulation(matrix, source, feed_forward=steps, **options)
    states = list(map(tuple, simulation.states().tolist()))
    expected = {
        each: reference.amplitude(reference.static_matrix(matrix, steps, each), source, each) for each in states
    }
    with sweeping("sweep"):
        assert_occurs(simulation.state_vector(), expected)
    with sweeping("sweep, chosen"):
        assert simulation.amplitudes(simulation.states()).tolist() == close(list(expected.values()))


@settings(max_examples=60)
@given(sparse_experiments(), seeds)
def test_samples_follow_the_distribution_under_any_conditions(experiment, seed):
    matrix, source, options = experiment
    expected, simulation = real_light.distribution(matrix, source, **options), Simulation(matrix, source, **options)
    with sweeping("sweep, samples"):
        if sum(expected.values()) < 1e-14:
            with pytest.raises(LoslapError, match="nothing to sample"):
                simulation.sample(10, seed)
        else:
            assert p_value(simulation.sample(3000, seed), expected) > 1e-4


@settings(max_examples=50)
@given(sparse_experiments(alike=False), seeds)
def test_samples_of_photons_that_differ_follow_the_distribution(experiment, seed):
    matrix, source, options = experiment
    options |= {"feed_forward": [], "noise": replace(options["noise"], overlaps=None)}
    expected, simulation = real_light.distribution(matrix, source, **options), Simulation(matrix, source, **options)
    assume(sum(expected.values()) > 0.02 and not options["allow_nonunitary"])
    with sweeping("sweep, samples by rejection", lambda request: request.experiment.light.is_alike or is_dim(request)):
        assert p_value(simulation.sample(2000, seed), expected) > 1e-4


def is_dim(request):
    """True if loss was turned into a matrix that is not unitary, because the conditions need every photon."""
    return not request.experiment.loss and request.experiment.space.fewest == request.experiment.light.photon_range[1]
