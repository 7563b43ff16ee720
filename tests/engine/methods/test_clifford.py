"""Samples that are drawn one by one."""

from unittest import mock

import numpy as np
import pytest
import real_light
from hypothesis import given, settings
from interruptions import forcing
from sampled import p_value
from strategies import random_chip, random_overlaps, real_experiments

from loslap import LoslapError, Noise, Simulation, random_unitary
from loslap.engine.methods.samples import shots

CLIFFORD = "Clifford and Clifford"
CHIP, UNITARY = random_chip(4, 4, 0), random_unitary(4, 0)


def is_no_fock_input(request):
    light = request.experiment.light
    return not light.photon_range[1] or light.terms or (light.overlaps and max(light.sources) > 1)


def drawn(simulation, shots):
    with forcing(CLIFFORD):
        assert simulation.estimate("sample", shots).method == CLIFFORD
        return simulation.sample(shots, seed=0)


@pytest.mark.filterwarnings("ignore:.*(allow_nonunitary|unitary)")
@pytest.mark.parametrize(
    ("matrix", "source", "options"),
    [
        (random_unitary(6, 0), (1,) * 6, {}),
        (UNITARY, (3, 0, 2, 1), {}),
        (UNITARY, (0, 5, 0, 0), {}),
        (np.fft.fft(np.eye(5)) / 5**0.5, (1,) * 5, {}),
        (UNITARY, (2, 1, 1, 1), {"postselect": {0: 1, (1, 2): (2, 3)}, "max_per_mode": 2}),
        (UNITARY, (2, 1, 1, 0), {"noise": Noise(labels="abab")}),
        (UNITARY, (1, 1, 1, 0), {"noise": Noise(indistinguishability=0.7, g2=0.2, transmittance=0.7)}),
        (UNITARY, (1, 1, 1, 0), {"noise": Noise(g2=0.3, g2_distinguishable=False), "max_photons": 4}),
        (UNITARY, (1, 1, 1, 1), {"noise": Noise(transmittance=[1e-4, 2e-4, 3e-4, 4e-4]), "min_photons": 3}),
        (UNITARY, (1, 1, 1, 1), {"noise": Noise(overlaps=random_overlaps(4, 0, 2))}),
        (CHIP, (2, 1, 1, 0), {"lossy": True}),
        (CHIP / 100, (1, 1, 1, 1), {"lossy": True, "min_photons": 3}),
        (CHIP[:2], (1, 1, 1, 0), {"lossy": True, "noise": Noise(overlaps=random_overlaps(3, 1), efficiency=[1, 0.6])}),
        (2 * CHIP, (1, 1, 1, 0), {"allow_nonunitary": True, "noise": Noise(transmittance=0.5)}),
    ],
)
def test_samples_follow_the_distribution(matrix, source, options):
    simulation = Simulation(matrix, source, **options)
    expected = dict(zip(map(tuple, simulation.states().tolist()), simulation.probabilities(), strict=True))
    assert p_value(drawn(simulation, 40_000), expected) > 1e-3


@settings(max_examples=60)
@given(real_experiments(feed_forward=False))
def test_samples_of_real_light(experiment):
    matrix, source, options = experiment
    expected = real_light.distribution(matrix, source, **options)
    if sum(expected.values()) > 1e-3:
        with forcing(CLIFFORD, unless=is_no_fock_input):
            assert p_value(Simulation(matrix, source, **options).sample(2000, seed=0), expected) > 1e-4


def test_many_photons_are_drawn_without_a_traversal_and_alike_on_any_threads():
    matrix = random_unitary(24, 0)
    one, three = (Simulation(matrix, 12, threads=threads) for threads in (1, 3))
    assert one.estimate("sample", 5000).method == CLIFFORD
    samples = one.sample(5000, seed=0)
    assert samples.dtype == np.int16
    assert np.array_equal(samples, three.sample(5000, seed=0))
    assert len(np.unique(samples, axis=0)) > 4990
    # Bosons bunch: all of them avoid some modes with the chance Per(1 - the Gram matrix of those rows).
    gram = np.eye(12) - matrix[:3, :12].conj().T @ matrix[:3, :12]
    signs = 1 - 2 * np.indices((2,) * 12).reshape(12, -1).T
    chance = np.mean((signs * (signs @ gram)).prod(axis=1)).real
    assert p_value(1 * samples[:, :3].any(axis=1, keepdims=True), {(0,): chance, (1,): 1 - chance}) > 1e-3


def test_many_shots_of_a_small_experiment_come_from_the_stream():
    assert Simulation(random_unitary(12, 0), 6).estimate("sample", 10**6).method != CLIFFORD
    assert Simulation(random_unitary(24, 0), 12, method="plan").estimate("sample", 1).method == "plan"


def with_a_dark_mode(modes, coupling):
    """Light reaches the last mode only through a weak beam splitter."""
    matrix, splitter = np.eye(modes, dtype=complex), np.eye(modes)
    matrix[:-1, :-1] = random_unitary(modes - 1, 0)
    splitter[-2:, -2:] = [[np.cos(coupling), -np.sin(coupling)], [np.sin(coupling), np.cos(coupling)]]
    return splitter @ matrix


def test_a_herald_rarer_than_guessed_goes_to_a_traversal():
    simulation = Simulation(with_a_dark_mode(18, 1e-8), 9, postselect={17: 1})
    assert simulation.estimate("sample", 100).method == CLIFFORD
    samples = simulation.sample(100, seed=0)
    assert (samples[:, 17] == 1).all()
    assert (samples.sum(axis=1) == 9).all()


def test_a_herald_likelier_than_guessed_needs_no_traversal():
    block = np.eye(60, dtype=complex)
    block[:20, :20] = random_unitary(20, 0)
    simulation = Simulation(block, 16, postselect={tuple(range(20)): 16}, noise=Noise(overlaps=random_overlaps(16, 0)))
    assert simulation.estimate("sample", 20).seconds > 1000
    assert simulation.sample(20, seed=0)[:, :20].sum() == 320


def test_a_herald_that_never_fires_is_refused_where_no_traversal_could_end():
    simulation = Simulation(with_a_dark_mode(400, 0), 12, postselect={399: 1})
    with mock.patch.object(shots, "_PATIENCE_EFFORT", 0.05), pytest.raises(LoslapError, match=r"none of .* draws"):
        simulation.sample(3, seed=0)


def test_hundreds_of_photons_are_drawn_where_few_interfere():
    matrix = random_unitary(200, 0)
    assert (Simulation(matrix, [250] + [0] * 199).sample(5, seed=0).sum(axis=1) == 250).all()
    arrived = Simulation(matrix, 200, noise=Noise(transmittance=0.02)).sample(1000, seed=0).sum(axis=1)
    assert arrived.mean() == pytest.approx(4, abs=0.25)


@pytest.mark.parametrize("source", [(3, 2, 0, 0), (2, 0, 1, 2), (5, 0, 0, 0)])
@pytest.mark.parametrize("noise", [None, Noise(transmittance=0.8, indistinguishability=0.7, efficiency=[1, 0.6, 1, 1])])
def test_samples_of_a_bunched_input_follow_the_distribution(source, noise):
    simulation = Simulation(matrix := random_unitary(4, 2), source, noise=noise)
    with forcing("Clifford and Clifford, bunched"):
        assert p_value(simulation.sample(20_000, 1), real_light.distribution(matrix, source, noise)) > 1e-4


def test_a_sample_of_a_bunched_input_costs_about_a_permanent():
    matrix = random_unitary(100, 1)
    simulation = Simulation(matrix, [20, 20] + [0] * 98)
    assert simulation.estimate("sample", 1).seconds < 0.01
    means = 20 * (abs(matrix[:, :2]) ** 2).sum(axis=1)
    assert simulation.sample(2000, 1).mean(axis=0) == pytest.approx(means, abs=0.12)
