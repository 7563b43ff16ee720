"""`total`, `distribution`, `state_vector` and samples of some modes, for dense circuits."""

from collections import Counter

import numpy as np
import pytest
import real_light
from circuits import SPLITTER
from hypothesis import given, settings
from sampled import p_value
from strategies import real_experiments

from loslap import LoslapError, Noise, Simulation, random_unitary


@settings(max_examples=60)
@given(real_experiments())
def test_any_experiment_has_a_total_and_a_distribution(experiment):
    matrix, source, options = experiment
    expected, simulation = real_light.distribution(matrix, source, **options), Simulation(matrix, source, **options)
    found, last = simulation.distribution(), Counter()
    for state, chance in expected.items():
        last[state[-1:]] += chance
    assert simulation.total() == pytest.approx(sum(expected.values()), abs=1e-12)
    assert list(found) == [state for state in expected if state in found]
    assert dict.fromkeys(expected, 0) | found == pytest.approx(expected, abs=1e-12)
    assert dict.fromkeys(last, 0) | simulation.distribution(len(matrix) - 1) == pytest.approx(last, abs=1e-12)


def test_what_cancels_is_left_out():
    assert Simulation(SPLITTER, [1, 1]).state_vector() == pytest.approx({(2, 0): 0.5**0.5, (0, 2): -(0.5**0.5)})
    coincidence = Simulation(SPLITTER, [1, 1], postselect={0: 1})
    assert (coincidence.total(), coincidence.distribution(), coincidence.state_vector()) == (0, {}, {})
    assert list(Simulation(np.fft.fft(np.eye(3)) / 3**0.5, 3).distribution([2, 0])) == [(3, 0), (0, 3), (1, 1), (0, 0)]


def test_a_state_vector_is_the_input_of_the_next_circuit():
    first, second = random_unitary(4, 1), random_unitary(4, 2)
    after = Simulation(second, Simulation(first, [2, 0, 1, 0]).state_vector())
    assert after.amplitudes() == pytest.approx(Simulation(second @ first, [2, 0, 1, 0]).amplitudes(), abs=1e-13)


def test_noise_has_no_vector():
    with pytest.raises(LoslapError, match="has no amplitudes"):
        Simulation(SPLITTER, [1, 1], noise=Noise(transmittance=0.9)).state_vector()


def test_samples_of_two_modes_need_only_their_marginal():
    simulation = Simulation(random_unitary(80, 1), 40)
    assert simulation.estimate("sample", 2000, modes=[7, 3]).method.startswith("generating function")
    samples = simulation.sample(2000, 1, modes=[7, 3])
    assert (samples.shape, samples.dtype) == ((2000, 2), np.int16)
    assert p_value(samples, simulation.marginal([7, 3])) > 1e-4


def test_samples_of_many_modes_are_columns_of_whole_states():
    simulation, modes = Simulation(random_unitary(24, 1), 12, postselect={0: 0}), list(range(23, 3, -1))
    assert (simulation.sample(30, 1, modes=modes) == simulation.sample(30, 1)[:, modes]).all()
    assert simulation.sample(0, modes=modes).shape == (0, 20)


@pytest.mark.parametrize("modes", [[0, 0], [2], [-1], "x", [0.5]])
def test_bad_modes_are_refused(modes):
    simulation = Simulation(SPLITTER, [1, 1])
    for call in lambda: simulation.sample(1, modes=modes), lambda: simulation.distribution(modes):
        with pytest.raises(LoslapError, match="mode"):
            call()
