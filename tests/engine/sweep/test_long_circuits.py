"""Circuits far beyond the brute force, with their modes shuffled, are held to what theory knows of them."""

import numpy as np
import pytest
from circuits import SPLITTER, brick_wall, fused_ghz, knill_chain, matrix_of, moments, shuffled, time_bin
from scipy.linalg import block_diag

from loslap import FeedForward, LoslapError, LoslapWarning, Noise, Simulation, random_unitary


def heralded(circuit, **options):
    return Simulation(circuit.matrix, circuit.input_state, postselect=circuit.heralds, **options)


def qubits_at(circuit, value):
    """The output state in which the heralds fire and every qubit has this value."""
    state = [circuit.heralds.get(mode, 0) for mode in range(len(circuit.matrix))]
    for pair in circuit.qubits:
        state[pair[value]] = 1
    return tuple(state)


def near(expected, share=1e-9):
    return pytest.approx(expected, rel=share, abs=0)


@pytest.mark.parametrize("circuit", [shuffled(knill_chain(20)), shuffled(fused_ghz(10)), shuffled(fused_ghz(40))])
def test_a_heralded_ghz_state(circuit):
    simulation = heralded(circuit)
    assert simulation.total() == near(circuit.total)
    assert [abs(value) ** 2 for value in simulation.state_vector().values()] == near([circuit.total / 2] * 2)


def test_every_question_about_a_chain_of_gates():
    circuit = shuffled(knill_chain(15))
    simulation, half, (first, _), (_, last) = heralded(circuit), (2 / 27) ** 15 / 2, *circuit.qubits[::15]
    zeros, ones = qubits_at(circuit, 0), qubits_at(circuit, 1)
    assert simulation.probability(zeros) == near(half)
    assert simulation.amplitude(zeros) == near(simulation.amplitude(ones))
    assert simulation.distribution() == near({zeros: half, ones: half})
    assert simulation.distribution([first, last]) == near({(1, 0): half, (0, 1): half})
    assert simulation.marginal([first, last])[1, 1] < 1e-20 * half
    assert simulation.binned([[pair[1] for pair in circuit.qubits]])[16,] == near(half)
    assert simulation.clicks([first, last])[1, 0] == near(half)
    summary = simulation.summary(top=3)
    assert (summary.method, summary.total, summary.collision_free) == ("sweep", near(2 * half), near(2 * half))
    assert set(map(tuple, summary.top[0][:2].tolist())) == {zeros, ones} and summary.top[1][2] == 0
    assert simulation.expectation(lambda states: states[:, first]) == near(half)
    assert set(map(tuple, simulation.sample(50, 1).tolist())) == {zeros, ones}


def test_a_heralded_state_is_the_input_of_the_next_simulation():
    """The total is 1e-116, and the state of 42 qubits shows an even number of ones in the X basis."""
    circuit = fused_ghz(40)
    state = heralded(circuit).state_vector()
    kept = [mode for pair in circuit.qubits for mode in pair]
    qubits = {tuple(counts[mode] for mode in kept): amplitude for counts, amplitude in state.items()}
    ones = Simulation(np.kron(np.eye(42), SPLITTER), qubits).distribution(range(1, 84, 42))
    assert ones == near(dict.fromkeys([(1, 1), (1, 0), (0, 1), (0, 0)], 1 / 4))
    counts = Simulation(np.kron(np.eye(42), SPLITTER), qubits).sample(200, 1)[:, 1::2].sum(axis=1)
    assert len(set(counts % 2)) == 1 < len(set(counts))


def test_independent_blocks_multiply():
    blocks = [random_unitary(4, seed) for seed in range(30)]
    each = [Simulation(block, [1, 2, 0, 1]).amplitude([0, 1, 1, 2]) for block in blocks]
    assert Simulation(block_diag(*blocks), [1, 2, 0, 1] * 30).amplitude([0, 1, 1, 2] * 30) == near(np.prod(each))


def test_a_chain_of_teleportations_with_feed_forward():
    """Each link makes a one-photon Bell pair and teleports a single-rail qubit, with a correction of its sign."""
    links, gates, steps, heralds = 25, [((0, 1), SPLITTER)], [], {}
    for link in range(links):
        sent, near_half, far_half = 1 + 2 * link, 2 + 2 * link, 3 + 2 * link
        gates += [((near_half, far_half), SPLITTER), ((sent, near_half), SPLITTER)]
        steps.append(FeedForward([near_half], [0], {(1,): [[-1]]}))
        heralds[sent, near_half] = 1
    modes = 2 + 2 * links
    steps.append(FeedForward([modes - 2], [0, modes - 1], {(0,): SPLITTER, (1,): SPLITTER}))
    matrix = matrix_of(modes, gates)
    simulation = Simulation(matrix, [1, 0] * (links + 1), postselect=heralds, feed_forward=steps)
    assert simulation.distribution([0, modes - 1]) == near({(1, 0): 0.5**links})


@pytest.mark.parametrize("circuit", [time_bin(100), brick_wall(60), time_bin(40, (1, 3))])
def test_samples_have_the_means_and_correlations_of_the_closed_forms(circuit):
    circuit, shots = shuffled(circuit), 1500
    samples = heralded(circuit).sample(shots, 1).astype(float)
    (means, products), pairs = moments(circuit), np.triu_indices(len(circuit.matrix), 1)
    assert (samples.sum(axis=1) == sum(circuit.input_state)).all()
    assert (abs(samples.mean(axis=0) - means) < 5 * np.sqrt((products.diagonal() - means**2) / shots) + 1e-9).all()
    exact, found = (products - np.outer(means, means))[pairs], np.cov(samples.T)[pairs]
    assert found @ exact / (exact @ exact) == pytest.approx(1, abs=0.03)


def test_noisy_samples_of_a_long_loop_have_the_right_means_and_correlations():
    circuit, noise = time_bin(40), Noise(transmittance=0.8, indistinguishability=0.64, efficiency=0.9)
    samples = heralded(circuit, noise=noise).sample(6000, 1)
    used, pairs = circuit.matrix[:, ::2] * 0.72**0.5, np.triu_indices(80, 1)
    chances = abs(used) ** 2
    exact = (0.64 * abs(used @ used.conj().T) ** 2 - 1.64 * chances @ chances.T)[pairs]
    assert samples.mean(axis=0) == pytest.approx(chances.sum(axis=1), abs=0.05)
    assert np.cov(samples.T)[pairs] @ exact / (exact @ exact) == pytest.approx(1, abs=0.04)


def test_the_marginals_of_a_lossy_mesh_have_the_right_moments():
    circuit = brick_wall(30, 3)
    circuit = circuit._replace(matrix=circuit.matrix * np.outer(*np.random.default_rng(0).uniform(0.7, 0.95, (2, 60))))
    found = heralded(circuit, lossy=True).distribution([30, 31])
    assert sum(a * b * chance for (a, b), chance in found.items()) == near(moments(circuit)[1][30, 31])


def test_a_small_entry_is_never_dropped():
    circuit = knill_chain(3)
    turn = np.linalg.qr(np.eye(14) + 1e-3 * random_unitary(14, 1))[0]
    simulation = heralded(circuit._replace(matrix=turn @ circuit.matrix))
    assert "sweep" not in str(simulation.estimate("total"))
    assert simulation.total() == near(simulation.probabilities().sum(), 1e-12)
    assert len(simulation.distribution()) == simulation.state_count


@pytest.mark.parametrize("angle", [1e-3, 1e-7, 1e-11])
def test_a_herald_may_depend_on_a_weak_coupler(angle):
    """Behind the weaker ones the sweep finds that it has too few digits, and the walk follows."""
    weak = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    simulation = Simulation(np.kron(np.eye(11), weak), [2, 0] * 11, postselect=dict.fromkeys(range(1, 22, 2), 1))
    assert simulation.total() == near((2 * (np.sin(angle) * np.cos(angle)) ** 2) ** 11)


def test_a_total_too_small_for_a_double_is_said_to_be_so():
    weak = np.array([[1, -1e-5], [1e-5, 1]]) / np.sqrt(1 + 1e-10)
    simulation = Simulation(np.kron(np.eye(40), weak), [1, 0] * 40, postselect=dict.fromkeys(range(1, 72, 2), 1))
    for call in simulation.total, simulation.distribution, simulation.state_vector:
        with pytest.raises(LoslapError, match="not 0, but it is too small for a double"):
            call()
    with pytest.warns(LoslapWarning, match="too small for a double"):
        simulation.marginal(79)
    assert (simulation.sample(5, 1)[:, :72] == [0, 1] * 36).all()


def test_heralds_that_cannot_fire_give_nothing():
    circuit = knill_chain(20)
    simulation = heralded(circuit._replace(heralds=circuit.heralds | {0: 1, 1: 1}))
    assert (simulation.total(), simulation.distribution(), simulation.state_vector()) == (0, {}, {})
    with pytest.raises(LoslapError, match="nothing to sample"):
        simulation.sample(1)


@pytest.mark.parametrize("matrix", [time_bin(40).matrix, brick_wall(40, 30).matrix, random_unitary(80, 1)])
@pytest.mark.parametrize("call", ["distribution", "state_vector"])
def test_an_answer_with_too_many_entries_is_refused(matrix, call):
    with pytest.raises(LoslapError, match=r"sample\(shots\), top\(k\), or marginal\(modes\)"):
        getattr(Simulation(matrix, [1, 0] * 40), call)()


@pytest.mark.parametrize(
    "call",
    [lambda sim: sim.probability([0, 1] * 60), lambda sim: sim.sample(1), Simulation.summary, Simulation.distribution],
)
def test_the_refusal_of_a_wide_circuit_gives_the_width(call):
    with pytest.raises(LoslapError, match=r"width is [23]\d open photons"):
        call(heralded(shuffled(brick_wall(60, 30))))
