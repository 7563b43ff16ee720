"""Density matrices, fidelities, Pauli expectations and gates, held to tomography by brute force and to known values."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
import real_detectors
import real_light
import tomography
from answers import assert_agrees, check_chosen_states, check_patterns, check_samples, close
from circuits import SPLITTER, fused_ghz, ghz_generator, knill_chain, knill_cnot, matrix_of, perceval_cnot, shuffled
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from interruptions import forcing
from strategies import feed_forwards, random_overlaps, seeds, sparse_experiments

from loslap import Detector, FeedForward, LoslapError, Noise, Simulation, random_unitary

PAULIS = {"I": np.eye(2), "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": np.diag([1, -1])}
REAL = Noise(transmittance=0.9, indistinguishability=0.95)
CNOT, PAIRS = np.eye(4)[[0, 1, 3, 2]], [(0, 1), (2, 3)]
BELL_PAIRS = {ab + ab + cd + cd: 1 for ab, cd in product([(1, 0), (0, 1)], repeat=2)}


def heralded(circuit, noise=None):
    return Simulation(circuit.matrix, circuit.input_state, postselect=circuit.heralds, noise=noise)


def knill_gate(noise):
    return Simulation(matrix_of(6, knill_cnot(0, 2, 4, 5)), [1, 0, 1, 0, 1, 1], postselect={4: 1, 5: 1}, noise=noise)


@st.composite
def qubit_experiments(draw):
    """A small circuit with one or two qubits or qutrits, a herald, and any light, detectors and feed-forward."""
    _, source, options = experiment = draw(sparse_experiments(3, 5, alike=False).filter(lambda each: len(each[0]) > 2))
    modes, seed = len(experiment[0]), draw(seeds)
    matrix = random_unitary(modes, seed) @ experiment[0] if draw(st.booleans()) else experiment[0]
    measured = {mode for step in options["feed_forward"] for mode in step.measure}
    free = [mode for mode in draw(st.permutations(range(modes))) if mode not in measured]
    assume(len(free) > 1 and not options["allow_nonunitary"])
    qubits = draw(st.sampled_from([[free[:2], free[2:4]] if len(free) > 3 else [free[:2]], [free[:3]], [free[:2]]]))
    others = sorted(set(range(modes)).difference(*qubits))
    herald = {others[0]: draw(st.sampled_from([0, 1, (1, None)]))} if others and draw(st.booleans()) else {}
    options = {name: options[name] for name in ("noise", "feed_forward", "lossy")} | {"postselect": herald}
    return matrix, source, qubits, draw(st.none() | real_detectors.descriptions(modes)), options


def check_qubits(simulation, qubits, expected, seed):
    rho, trace = simulation.density_matrix(qubits), expected.trace().real
    assert abs(rho - expected).max() < 1e-12
    assert (rho == rho.conj().T).all() and np.linalg.eigvalsh(rho).min() > -1e-14
    if trace < 1e-4:
        return
    target = random_unitary(len(rho), seed)[0]
    assert simulation.fidelity(qubits, 3 * target) * trace == close((target.conj() @ expected @ target).real)
    if {len(each) for each in qubits} == {2}:
        strings = ["".join(each) for each in product("ZYXI", repeat=len(qubits))]
        means = [np.trace(expected @ reduce(np.kron, map(PAULIS.get, each))).real for each in strings]
        assert (simulation.pauli(qubits, strings) * trace).tolist() == close(means)


@settings(max_examples=40)
@given(qubit_experiments(), seeds)
def test_against_tomography(experiment, seed):
    matrix, source, qubits, described, options = experiment
    detectors = described and list(map(real_detectors.detector_of, described))
    expected = tomography.density_matrix(matrix, source, qubits, described, **options)
    with forcing("density sweep, qubits"):
        check_qubits(Simulation(matrix, source, detectors=detectors, **options), qubits, expected, seed)


@pytest.mark.parametrize("qubits", [[(4, 1), (2, 5)], [(1, 4, 5)], [(2, 3), (5, 4, 1)]])
@pytest.mark.parametrize("name", ["qubits", "density sweep, qubits"])
def test_pure_light_with_feed_forward(name, qubits):
    matrix, step = random_unitary(6, 1), FeedForward([0], [1, 2, 5], lambda counts: random_unitary(3, counts[0]))
    expected = tomography.density_matrix(matrix, (1, 1, 1, 0, 0, 0), qubits, feed_forward=[step])
    with forcing(name, lambda request: request.questions[0].needs_amplitudes):
        check_qubits(Simulation(matrix, 3, feed_forward=step), qubits, expected, 0)


@pytest.mark.parametrize("noise", [None, REAL])
def test_a_target_of_few_terms_needs_only_their_entries(noise):
    simulation, qubits = Simulation(random_unitary(11, 3), 5, noise=noise), [(0, 1), (2, 3), (5, 4), (6, 7, 8)]
    rho, target = simulation.density_matrix(qubits), np.zeros(24, complex)
    target[[2, 9, 22]] = 1, 1j, 0.5 - 1j
    assert simulation.fidelity(qubits, target) == close((target.conj() @ rho @ target / rho.trace()).real / 3.25)


@pytest.mark.parametrize(
    ("circuit", "fidelity"),
    [
        (ghz_generator(), 0.909048753952),
        (fused_ghz(2), 0.816863438477),
        (shuffled(fused_ghz(3)), 0.734825205798),
        (knill_chain(2), 0.915361170036),
    ],
)
def test_known_fidelities_of_ghz_states(circuit, fidelity):
    ideal = np.linalg.eigh(heralded(circuit).density_matrix(circuit.qubits))[1][:, -1]
    assert np.count_nonzero(abs(ideal) > 1e-9) == 2
    assert heralded(circuit, REAL).fidelity(circuit.qubits, ideal) == pytest.approx(fidelity, abs=1e-11)
    assert heralded(circuit, REAL).fidelity(circuit.qubits, ideal * (abs(ideal) > 1e-9)) == pytest.approx(
        fidelity, abs=1e-11
    )


def test_stabilisers_of_more_qubits_than_a_density_matrix_could_hold():
    circuit = shuffled(knill_chain(20))
    strings = ["x" * 21, "ZZ" + "I" * 19, "Z" + "I" * 20]
    assert heralded(circuit).pauli(circuit.qubits, strings).tolist() == close([1, 1, 0])
    assert heralded(circuit, Noise(transmittance=0.5)).pauli(circuit.qubits, "X" * 21) == close(1)
    with pytest.raises(LoslapError, match=r"21 qubits.*use pauli"):
        heralded(circuit).density_matrix(circuit.qubits)


def test_the_fusion_of_two_bell_pairs_from_different_sources():
    overlaps = np.kron([[1, 0.9], [0.9, 1]], np.ones((2, 2)))
    matrix, heralds = matrix_of(8, [((2, 4), SPLITTER), ((3, 5), SPLITTER)]), {2: 1, 3: 1, 4: 0, 5: 0}
    simulation = Simulation(matrix, BELL_PAIRS, noise=Noise(overlaps=overlaps), postselect=heralds)
    assert simulation.total() == close(1 / 8)
    assert simulation.fidelity([(0, 1), (6, 7)], [0, 1, 1, 0]) == close(0.905)


@settings(max_examples=20)
@given(seeds, feed_forwards(5), st.sampled_from([1, 0.8, (0.5, 0.9)]), st.booleans())
def test_superposed_photons_that_overlap_in_part(seed, steps, visibility, lossy):
    source = {(1, 0, 1, 0, 0): 1, (0, 1, 0, 1, 0): 0.5j, (1, 0, 0, 0, 1): -0.3, (0, 1, 1, 0, 0): 0.2 + 0.4j}
    noise = Noise(overlaps=random_overlaps(2, seed), indistinguishability=visibility, transmittance=0.9 if lossy else 1)
    matrix, options = (
        random_unitary(5, seed) * (0.9 if lossy else 1),
        {"noise": noise, "feed_forward": steps, "lossy": lossy},
    )
    simulation, expected = Simulation(matrix, source, **options), real_light.distribution(matrix, source, **options)
    for _ in range(3):  # A repeated call may be replayed.
        assert simulation.probabilities().tolist() == close(list(expected.values()))
    assert_agrees(
        {tuple(s): p for c in simulation.chunks() for s, p in zip(c.states.tolist(), c.probabilities, strict=True)},
        expected,
    )
    check_patterns(simulation, expected, range(5))
    check_chosen_states(simulation, expected)
    check_samples(simulation, expected, seed)


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ({(1, 1, 0): 1, (1, 0, 0): 1}, "different numbers"),
        ({(2, 0, 0): 1, (0, 1, 1): 1}, "several photons in mode 0"),
        ({(1, 1, 0): 1, (0, 1, 1): 1}, "photon in mode 1"),
    ],
)
def test_photons_that_cannot_be_numbered_take_no_overlaps(source, fault):
    with pytest.raises(LoslapError, match=f"can be numbered.*{fault}"):
        Simulation(np.eye(3), source, noise=Noise(indistinguishability=0.9))


def test_the_noisy_cnot_of_knill():
    gate = knill_gate(REAL).gate(PAIRS)
    found = gate.success, gate.process_fidelity(CNOT), gate.average_fidelity(CNOT)
    assert found == pytest.approx((0.0478286226570, 0.952013483367, 0.961610786694), abs=1e-12)
    assert knill_gate(None).gate(PAIRS).truth_table == close(2 / 27 * CNOT)


def test_the_noisy_cnot_agrees_with_percevals_tomography_which_drops_rare_terms():
    from perceval.algorithm import ProcessTomography

    theirs = ProcessTomography(perceval_cnot({"transmittance": 0.9, "indistinguishability": 0.95})).average_fidelity(
        CNOT
    )
    assert knill_gate(REAL).gate(PAIRS).process_fidelity(CNOT) == pytest.approx((5 * theirs - 1) / 4, abs=1e-4)


def test_a_gate_with_complex_entries_mixes_up_no_conjugate_and_no_order():
    first, second, matrix = random_unitary(2, 1), random_unitary(2, 2), np.zeros((4, 4), complex)
    matrix[2:, :2], matrix[:2, 2:] = first, second
    unitary = np.kron(first, second)
    gate = Simulation(matrix, [0, 1, 1, 0]).gate(PAIRS, PAIRS[::-1])
    basis = np.eye(4)
    choi = sum(np.kron(np.outer(i, j), np.outer(unitary @ i, (unitary @ j).conj())) for i in basis for j in basis)
    assert gate.choi == close(choi)
    assert gate.truth_table == close(abs(unitary.T) ** 2)
    assert gate.process_fidelity(unitary) == close(1)
    assert max(map(gate.process_fidelity, [unitary.conj(), unitary.T, np.kron(second, first)])) < 0.9


@pytest.mark.parametrize("g2_distinguishable", [True, False])
def test_a_gate_is_what_its_four_inputs_show(g2_distinguishable):
    noise = Noise(
        g2=(0.1, 0),
        g2_distinguishable=g2_distinguishable,
        overlaps=random_overlaps(2, 1),
        efficiency=[0.9, 0.8, 0.7, 0.6],
    )
    step = FeedForward([3], [0, 2], {(1,): random_unitary(2, 5)})
    matrix, options = (
        0.9 * random_unitary(4, 2),
        {"noise": noise, "lossy": True, "feed_forward": [step], "postselect": {1: 1}},
    )
    gate = Simulation(matrix, [0, 1, 0, 1], detectors={1: Detector.threshold(0.1)}, **options).gate([(1, 0)], [(2, 0)])
    for state in np.array([[1, 0], [0, 1], [1, 1], [1, 1j]]) / np.sqrt([[1], [1], [2], [2]]):
        prepared = np.column_stack([matrix[:, [1, 0]] @ state, matrix[:, 3]])
        expected = tomography.density_matrix(
            prepared, (1, 1), [(2, 0)], [None, {"max_count": 1, "dark_count": 0.1}, None, None], **options
        )
        assert np.einsum("i,iajb,j->ab", state, gate.choi.reshape(2, 2, 2, 2), state.conj()) == close(expected)


def test_conditions_may_hold_whole_qubits():
    def rho(**conditions):
        return Simulation(random_unitary(6, 1), 3, noise=REAL, **conditions).density_matrix(PAIRS)

    assert rho(postselect={(0, 1): 1, (2, 3, 4): 2}) == close(rho(postselect={4: 1}))
    assert rho(postselect={(0, 1, 2, 3): (1, 2)}, max_photons=2) == close(rho(postselect={4: 0, 5: 0}))


@pytest.mark.parametrize("noise", [None, Noise(transmittance=0.9)])
def test_where_the_trace_is_0_a_fidelity_is_an_error(noise):
    """The two photons of the heralds always leave together."""
    matrix = matrix_of(4, [((2, 3), SPLITTER)])
    for heralds in {2: 1, 3: 1}, {2: 5}:
        simulation = Simulation(matrix, [1, 0, 1, 1], postselect=heralds, noise=noise)
        assert not simulation.density_matrix([(0, 1)]).any()
        for call in (
            lambda s: s.fidelity([(0, 1)], [1, 0]),
            lambda s: s.pauli((0, 1), "Z"),
            lambda s: s.gate([(0, 1)]).average_fidelity(np.eye(2)),
        ):
            with pytest.raises(LoslapError, match="trace is 0"):
                call(simulation)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.density_matrix([(0, 1), (1, 2)]), r"\(0, 1\) and \(1, 2\).*mode 1"),
        (lambda s: s.density_matrix([(0, 6)]), "6"),
        (lambda s: s.density_matrix([(0, 4)]), r"condition on 4 would measure the qubit \(0, 4\)"),
        (lambda s: s.density_matrix([]), "at least one pair"),
        (lambda s: s.density_matrix([(0,), (1,)]), r"\(0,\), with 1 mode"),
        (lambda s: s.density_matrix("01"), "groups of modes"),
        (lambda s: s.pauli([(0, 1, 2)], "X"), "a pair of modes"),
        (lambda s: s.pauli(PAIRS, "X"), "1 letter.*2 qubits"),
        (lambda s: s.pauli(PAIRS, ["XX", "XA"]), "'XA'"),
        (lambda s: s.pauli(PAIRS, 3), "letters"),
        (lambda s: s.fidelity(PAIRS, [1, 0]), "2 amplitudes.*vector of 4"),
        (lambda s: s.fidelity(PAIRS, np.eye(2)), r"shape \(2, 2\)"),
        (lambda s: s.fidelity(PAIRS, [0] * 4), "not all 0"),
        (lambda s: s.fidelity(PAIRS, "bell"), "vector of amplitudes"),
        (lambda s: s.gate([(0, 2)]), r"2 photons in the input qubit \(0, 2\)"),
        (lambda s: s.gate(PAIRS).process_fidelity(np.eye(6)), "6 x 6.*4 x 4"),
        (lambda s: s.gate(PAIRS).process_fidelity(np.ones((4, 4))), "not unitary"),
        (lambda s: s.gate(PAIRS, PAIRS[:1]).process_fidelity(np.eye(4)), "as many output qubits"),
        (lambda s: Simulation(np.eye(4), 2, postselect={(0, 1): 2}).pauli(PAIRS, "ZZ"), r"contradicts.*\(0, 1\)"),
        (lambda s: Simulation(np.eye(4), 2, max_photons=1).pauli(PAIRS, "ZZ"), "max_photons"),
        (
            lambda s: Simulation(np.eye(3), 2, feed_forward=FeedForward([0], [2], {})).pauli((0, 1), "Z"),
            "measures mode 0",
        ),
        (lambda s: Simulation(np.eye(8), BELL_PAIRS).gate(PAIRS), "superposition"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(LoslapError, match=message):
        call(knill_gate(None))


@pytest.mark.parametrize("noise", [None, REAL])
def test_a_checkpoint_tells_the_questions_apart(noise, tmp_path):
    plain = Simulation(random_unitary(6, 1), [1, 0, 1, 0, 1, 0], noise=noise)
    saved = Simulation(random_unitary(6, 1), [1, 0, 1, 0, 1, 0], noise=noise, checkpoint=tmp_path)
    for qubits, _ in product([PAIRS, [(1, 0), (4, 5)], [(0, 1)]], range(2)):
        assert saved.density_matrix(qubits) == close(plain.density_matrix(qubits))
        assert saved.pauli(qubits, "X" * len(qubits)) == close(plain.pauli(qubits, "X" * len(qubits)))
        assert saved.gate(qubits).choi == close(plain.gate(qubits).choi)
    assert saved.estimate("gate", PAIRS).method == "density sweep, qubits"
