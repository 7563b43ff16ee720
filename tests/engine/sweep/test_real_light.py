"""Long circuits under real light, with their modes shuffled, are held to known values and to physical laws."""

from dataclasses import replace

import numpy as np
import pytest
from circuits import SPLITTER, brick_wall, fused_ghz, ghz_generator, knill_chain, matrix_of, shuffled, time_bin
from strategies import random_overlaps
from sweeps import sweeping

from loslap import Detector, FeedForward, LoslapError, Noise, Simulation

REAL = Noise(transmittance=0.9, indistinguishability=0.95)


def heralded(circuit, noise=REAL, **options):
    return Simulation(circuit.matrix, circuit.input_state, noise=noise, **{"postselect": circuit.heralds} | options)


def near(expected):
    return pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("circuit", "total"),
    [
        (ghz_generator(), 4.07449775391e-3),
        (fused_ghz(2), 1.28609700907e-6),
        (fused_ghz(10), 1.41841263027e-34),
        (knill_chain(2), 5.73085976473e-3),
    ],
)
def test_known_chances_of_the_heralds(circuit, total):
    with sweeping("density sweep, summed"):
        assert heralded(shuffled(circuit)).total() == near(total)


def test_a_chain_of_gates_whose_photons_all_stay_open():
    circuit = shuffled(knill_chain(20))
    assert heralded(circuit, postselect=circuit.dual_rail).total() == near(2.86701942770e-26)


def test_lone_second_photons_spoil_every_run_that_must_have_exactly_the_ideal_number():
    circuit, g2 = shuffled(fused_ghz(3)), 0.01
    one_photon = 1 - g2 / (1 - g2 + (1 - 2 * g2) ** 0.5)
    assert heralded(circuit, Noise(g2=g2), postselect=circuit.dual_rail).total() == near(circuit.total * one_photon**18)


def test_a_mesh_with_unequal_loss_and_a_gram_matrix():
    """Samples come from the transposed sweep, and the clicks of two far modes are independent."""
    circuit = brick_wall(30)
    matrix = circuit.matrix * np.outer(*np.random.default_rng(0).uniform(0.8, 1, (2, 60)))
    simulation = Simulation(matrix, circuit.input_state, lossy=True, noise=Noise(overlaps=random_overlaps(30, 1, 2)))
    samples, means = simulation.sample(2000, 1), (abs(matrix[:, ::2]) ** 2).sum(axis=1)
    assert samples.mean(axis=0) == pytest.approx(means, abs=0.08)
    both = simulation.clicks([3, 50])
    assert both[1, 1] == near(simulation.clicks([3])[1,] * simulation.clicks([50])[1,])
    pattern = np.minimum(samples[0], 1)
    conditions = {mode: (1, None) if click else 0 for mode, click in enumerate(pattern.tolist())}
    total = Simulation(
        matrix, circuit.input_state, lossy=True, noise=Noise(overlaps=random_overlaps(30, 1, 2)), postselect=conditions
    ).total()
    assert simulation.clicks(patterns=[pattern])[0] == near(total)


def test_samples_meet_rare_heralds_without_rejection():
    circuit = shuffled(fused_ghz(4))
    simulation, modes = heralded(circuit), circuit.qubits[0]
    samples, expected = simulation.sample(2000, 1), simulation.marginal(modes)
    assert (samples[:, list(circuit.heralds)] == list(circuit.heralds.values())).all()
    share = np.mean(samples[:, modes].sum(axis=1) == 1)
    assert share == pytest.approx((expected[1, 0] + expected[0, 1]) / sum(expected.values()), abs=0.04)


def test_outcomes_with_the_same_effect_merge(tmp_path):
    """Forty coins each flip a photon between two modes, or fail to by a dark count. Only their parity matters."""
    coins, flip = range(2, 82, 2), np.eye(2)[::-1]
    matrix = matrix_of(82, [((mode, mode + 1), SPLITTER) for mode in coins]) * np.r_[1, 1, [0.02**0.5] * 80]
    steps = [FeedForward([mode], [0, 1], {(1,): flip}) for mode in coins]
    options = {"noise": Noise(indistinguishability=0.9), "detectors": dict.fromkeys(coins, Detector.threshold(0.01))}
    simulation = Simulation(matrix, [1, 0] * 41, lossy=True, feed_forward=steps, checkpoint=tmp_path, **options)
    assert simulation.marginal([0])[1,] == near((1 + (1 - 2 * (1 - 0.99 * 0.99)) ** 40) / 2)


@pytest.mark.parametrize(
    ("simulation", "photons"),
    [(heralded(knill_chain(20)), 61), (heralded(time_bin(60), postselect=dict.fromkeys(range(0, 120, 3), 1)), 44)],
)
def test_a_node_that_is_too_large_is_refused_with_its_open_photons(simulation, photons):
    with pytest.raises(LoslapError, match=f"{photons} open photons.*To narrow it"):
        simulation.total()


def test_a_total_of_1e_minus_250_keeps_its_digits():
    circuit = fused_ghz(3)
    dim = heralded(circuit, replace(REAL, transmittance=1e-14), postselect=circuit.dual_rail).total()
    assert dim == near(1e-252 * heralded(circuit, replace(REAL, transmittance=1), postselect=circuit.dual_rail).total())
