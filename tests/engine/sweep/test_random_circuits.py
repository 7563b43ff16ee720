"""Both kinds of sweep are forced on random sparse circuits, and held to the brute force."""

from dataclasses import replace

import pytest
import real_light
import reference
from answers import (
    assert_occurs,
    check_chosen_clicks,
    check_chosen_states,
    check_patterns,
    check_samples,
    check_states,
    close,
)
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from real_detectors import detected
from sampled import p_value
from strategies import conditions, feed_forwards, seeds, sparse_circuits, sparse_experiments
from sweeps import sweeping

from loslap import Simulation

pytestmark = pytest.mark.filterwarnings("ignore:the matrix loses light")
both_kinds = pytest.mark.parametrize("kind", ["sweep", "density sweep"])


def known(kind):
    """Give simulations with their distributions. Any light goes to densities, and half of them have real detectors."""

    def with_distribution(experiment):
        matrix, source, options = experiment
        return Simulation(matrix, source, **options), real_light.distribution(matrix, source, **options)

    alike = kind == "sweep"
    return sparse_experiments(alike=alike).map(with_distribution) | detected(sparse_experiments(3, 5, alike))


@both_kinds
@settings(max_examples=120)
@given(data=st.data())
def test_states_patterns_and_chosen_ones(kind, data):
    simulation, expected = data.draw(known(kind))
    with sweeping(kind):
        check_states(simulation, expected)
    with sweeping(f"{kind}, summed"):
        check_patterns(simulation, expected, data.draw(st.permutations(range(simulation.modes))))
    with sweeping(f"{kind}, chosen"):
        check_chosen_states(simulation, expected)
        check_chosen_clicks(simulation, expected)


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


@both_kinds
@settings(max_examples=50)
@given(data=st.data(), seed=seeds)
def test_samples_follow_the_distribution_under_any_conditions(kind, data, seed):
    simulation, expected = data.draw(known(kind))
    with sweeping(f"{kind}, samples"):
        check_samples(simulation, expected, seed)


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
