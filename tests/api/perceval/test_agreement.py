"""Simulation against Perceval, given Perceval's own circuits, states and noise models."""

import numpy as np
import perceval as pcvl
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from perceval import BS, PS, BasicState, NoiseModel
from strategies import seeds

import loslap

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

NOISES = {
    "ideal": NoiseModel(),
    "loss": NoiseModel(transmittance=0.7),
    "brightness": NoiseModel(brightness=0.6),
    "lone second photon": NoiseModel(g2=0.08, brightness=0.8),
    "alike second photon": NoiseModel(g2=0.08, g2_distinguishable=False, transmittance=0.9),
    "indistinguishability": NoiseModel(indistinguishability=0.8),
    "all, lone": NoiseModel(0.7, 0.9, 0.05, True, 0.8),
    "all, alike": NoiseModel(0.7, 0.9, 0.05, False, 0.8),
}


def interferometer(modes, seed=1):
    return pcvl.Unitary(pcvl.Matrix(loslap.random_unitary(modes, seed)))


def check_amplitudes(circuit, source, **options):
    slos = pcvl.BackendFactory.get_backend("SLOS")
    slos.set_circuit(circuit)
    slos.set_input_state(source)
    simulation = loslap.Simulation(circuit, source, **options)
    states = list(pcvl.allstate_iterator(source))
    expected = slos.all_prob_ampli()
    assert simulation.states().tolist() == [list(state) for state in states]
    assert abs(simulation.amplitudes() - expected).max() < 1e-12
    assert abs(simulation.amplitude(states[len(states) // 2]) - expected[len(states) // 2]) < 1e-12


@settings(max_examples=40)
@given(st.lists(st.integers(0, 2), min_size=1, max_size=5), seeds, st.sampled_from(["plan", "dfs"]))
def test_amplitudes(source, seed, method):
    check_amplitudes(interferometer(len(source), seed), BasicState(source), method=method)


@pytest.mark.parametrize("blocks", [1, 2, 3])
def test_amplitudes_by_blocks(blocks):
    plan = loslap.solve_plan(6, 12, blocks=blocks, solver="heuristic", time_limit=0.2)
    check_amplitudes(interferometer(12), BasicState([1, 0] * 6), plan=plan)


def test_amplitudes_of_a_circuit_of_components():
    phase = pcvl.P("phase")
    circuit = pcvl.Circuit(3) // BS.Rx(0.7) // (1, PS(phase)) // (1, BS.Ry(2 * phase)) // pcvl.PERM([1, 2, 0])
    phase.set_value(0.4)
    check_amplitudes(circuit, BasicState([2, 0, 1]))


def check_distribution(simulation, processor, source, heralds=(), fewest=0):
    """Perceval leaves heralded modes out of its states, and renormalises."""
    for mode in heralds:
        processor.experiment.add_port(mode, pcvl.Herald(heralds[mode]), pcvl.PortLocation.OUTPUT)
    processor.min_detected_photons_filter(fewest)
    processor.with_input(BasicState(source))
    answer = processor.probs(precision=0)
    theirs = {tuple(state): p * answer["global_perf"] for state, p in answer["results"].items()}
    states = np.delete(simulation.states(), list(heralds), axis=1)
    ours = dict(zip(map(tuple, states.tolist()), simulation.probabilities(), strict=True))
    assert len(theirs) > 1
    assert max(abs(ours.get(state, 0) - theirs.get(state, 0)) for state in ours | theirs) < 1e-12


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("heralds", [{}, {1: 1, 4: 0}], ids=["whole", "heralded"])
@pytest.mark.parametrize("source", [[1, 1, 0, 1, 0], [0, 2, 0, 1, 0], [3, 0, 0, 0, 0]], ids=str)
def test_noise(source, heralds, noise):
    circuit, noise = interferometer(5), NOISES[noise]
    simulation = loslap.Simulation(circuit, BasicState(source), noise=noise, postselect=heralds)
    check_distribution(simulation, pcvl.Processor("SLOS", circuit, noise), source, heralds)


@pytest.mark.parametrize("noise", NOISES)
def test_postselection(noise):
    circuit, noise, source = interferometer(5), NOISES[noise], [1, 1, 1, 0, 0]
    simulation = loslap.Simulation(circuit, source, noise=noise, postselect={(0, 1): 1, 3: (1, None)}, min_photons=3)
    processor = pcvl.Processor("SLOS", circuit, noise)
    processor.set_postselection(pcvl.PostSelect("[0,1]==1 & [3]>0"))
    check_distribution(simulation, processor, source, fewest=3)


def test_labels():
    circuit = interferometer(4)
    simulation = loslap.Simulation(circuit, [2, 1, 1, 0], noise=loslap.Noise(labels="abab"))
    check_distribution(simulation, pcvl.Processor("SLOS", circuit), "|{0}{1},{0},{1},0>")


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("source", [[1, 1, 0, 1], [2, 0, 1, 0]], ids=str)
def test_feed_forward_in_two_steps(source, noise):
    circuit, noise = interferometer(4), NOISES[noise]
    processor, steps = pcvl.Processor("SLOS", 4, noise).add(0, circuit), []
    for mode in (0, 1):
        on = range(mode + 1, 4)
        choices = {(count,): interferometer(len(on), 10 * mode + count) for count in (mode, 2)}
        provider = pcvl.FFCircuitProvider(1, 0, pcvl.Circuit(len(on)))
        for outcome, choice in choices.items():
            provider.add_configuration(outcome, choice)
        processor.add(mode, pcvl.Detector.pnr()).add(mode, provider)
        steps.append(loslap.FeedForward([mode], on, choices))
    check_distribution(loslap.Simulation(circuit, source, noise=noise, feed_forward=steps), processor, source)


def test_percevals_matrices_stand_for_matrices():
    for matrix in (BS.H().compute_unitary(), BS.H().U):
        assert loslap.Simulation(matrix, [1, 1]).probabilities() == pytest.approx([0.5, 0, 0.5])


@pytest.mark.parametrize(
    ("matrix", "named"),
    [
        (BS(pcvl.P("theta")), r"symbolic parameters with no value \(theta\)"),
        (pcvl.Circuit(2).add(0, BS() // PS(2 * pcvl.P("phi")), merge=False), r"no value \(phi\)"),
        (pcvl.Matrix(sympy.Matrix([[sympy.Symbol("x"), 0], [0, 1]])), r"no value \(x\)"),
        (pcvl.PBS(), "polarisation"),
        (pcvl.Circuit(2) // pcvl.HWP(0.1), "polarisation"),
        (pcvl.Circuit(2) // (1, PS(0.1, max_error=0.2)), "mode 1 has phase noise"),
        (pcvl.LC(0.1), "loss channel"),
        (pcvl.TD(1), "time delay"),
        (pcvl.FFCircuitProvider(1, 0, BS()), "loslap.FeedForward"),
        (pcvl.Experiment(BS()), "Experiment is more than a matrix"),
        (pcvl.Processor("SLOS", BS()), "Processor is more than a matrix"),
        (BasicState([1, 1]), "FockState cannot stand for a matrix"),
    ],
)
def test_refused_matrices(matrix, named):
    with pytest.raises(loslap.LoslapError, match=named):
        loslap.Simulation(matrix, [1, 1])


@pytest.mark.parametrize(
    ("state", "named"),
    [
        (BasicState("|{0},{1}>"), "annotations"),
        (BasicState("|{colour:1},0>"), "annotations"),
        (BasicState("|{P:H},0>"), "polarisation"),
        (pcvl.SVDistribution(BasicState([1, 0])), "mixture"),
        (pcvl.LogicalState([0, 1]), "LogicalState cannot stand for a state"),
        (BasicState([1, 1, 0]), "length 3"),
    ],
)
def test_refused_states(state, named):
    with pytest.raises(loslap.LoslapError, match=named):
        loslap.Simulation(BS(), state)


@pytest.mark.parametrize(
    ("noise", "named"),
    [
        (NoiseModel(phase_error=0.1), "phase_error"),
        (NoiseModel(phase_imprecision=0.1), "phase_imprecision"),
        (pcvl.Source(), "Source cannot stand for noise"),
    ],
)
def test_refused_noise(noise, named):
    with pytest.raises(loslap.LoslapError, match=named):
        loslap.Simulation(BS(), [1, 1], noise=noise)
