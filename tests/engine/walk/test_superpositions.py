"""Superposed inputs. test_densities.py holds them to the brute force, with and without loss."""

import numpy as np
import perceval as pcvl
import pytest
import reference
from hypothesis import given
from strategies import circuits, seeds

from loslap import LoslapError, Noise, Simulation, random_unitary

BELL = {(1, 0, 1, 0): 1, (0, 1, 0, 1): 1j}


@given(circuits(max_photons=4), seeds)
def test_amplitudes_are_the_sum_of_the_terms(circuit, seed):
    matrix, source = circuit
    random = np.random.default_rng(seed)
    states = {source, tuple(random.permutation(source).tolist()), (1, *source[1:]), (2, *[0] * (len(source) - 1))}
    terms = {state: complex(*random.normal(size=2)) for state in sorted(states)}
    simulation, norm = Simulation(matrix, terms), np.linalg.norm(list(terms.values()))
    expected = [
        sum(a * reference.amplitude(matrix, t, state) for t, a in terms.items() if sum(t) == sum(state)) / norm
        for state in simulation.states().tolist()
    ]
    assert simulation.photons == max(map(sum, terms))
    assert simulation.amplitudes() == pytest.approx(expected, abs=1e-12)
    assert simulation.amplitude(simulation.states()[0]) == pytest.approx(expected[0], abs=1e-12)


def test_the_cost_of_a_ghz_state_follows_the_remainders_of_its_terms():
    matrix, qubits = random_unitary(14, 0), {(2 * qubit, 2 * qubit + 1): 1 for qubit in range(7)}
    ghz = Simulation(matrix, {(1, 0) * 7: 1, (0, 1) * 7: 1}, postselect=qubits, method="dfs")
    one_term = Simulation(matrix, (1, 0) * 7, postselect=qubits, method="dfs")
    assert ghz.summary().flops < 3 * one_term.summary().flops


def test_one_photon_over_hundreds_of_modes():
    matrix, amplitudes = random_unitary(300, 0), random_unitary(300, 1)[0]
    terms = dict(zip(map(tuple, np.eye(300, dtype=int).tolist()), amplitudes, strict=True))
    assert Simulation(matrix, terms).amplitudes() == pytest.approx(matrix @ amplitudes, abs=1e-13)


def test_percevals_state_vector_and_loss_channels():
    first, second, losses = random_unitary(4, 0), random_unitary(4, 1), [0.1, 0.3, 0, 0.25]
    vector = pcvl.BasicState([1, 0, 1, 0]) + pcvl.BasicState([0, 1, 0, 1]) * 1j + pcvl.BasicState([0, 2, 0, 0]) * 0.5
    processor = pcvl.Processor("SLOS", 4).add(0, pcvl.Unitary(pcvl.Matrix(first)))
    for mode, loss in enumerate(losses):
        processor.add(mode, pcvl.LC(loss))
    processor.add(0, pcvl.Unitary(pcvl.Matrix(second)))
    processor.min_detected_photons_filter(0)
    for state in vector, pcvl.BasicState([1, 2, 0, 1]):
        processor.with_input(state)
        theirs = {tuple(state): p for state, p in processor.probs(precision=0)["results"].items()}
        ours = Simulation(second @ np.diag(np.sqrt(1 - np.array(losses))) @ first, state, lossy=True)
        assert ours.probabilities() == pytest.approx(
            [theirs.get(tuple(s), 0) for s in ours.states().tolist()], abs=1e-12
        )


@pytest.mark.parametrize(
    ("noise", "named"),
    [
        (Noise(g2=0.1, brightness=0.5), "g2 or brightness"),
        (Noise(transmittance=[0.9, 0.8]), "a transmittance per photon"),
    ],
)
def test_noise_of_separate_sources_is_refused_by_name(noise, named):
    with pytest.raises(LoslapError, match=f"does not go with {named}"):
        Simulation(np.eye(4), BELL, noise=noise)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "needs a term"),
        ({(1, 0): 0}, "needs a term"),
        ({(1, 0): "1"}, "finite number"),
        ({(1, 0): np.nan}, "finite number"),
        ({(1, 0, 0): 1}, "length 3"),
        ({(1, 0): 1, "1,0": 1}, "twice"),
        ({0: 1, 1: 1}, "one photon count per mode"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises(LoslapError, match=message):
        Simulation(np.eye(2), terms)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_terms_of_any_scale_are_normalised(scale):
    assert Simulation(np.eye(2), {"1,0": 3 * scale, "0,1": 4j * scale}).amplitudes() == pytest.approx([0.6, 0.8j])
