"""Whole Perceval programs give the same results with our back end as with SLOS."""

from copy import deepcopy
from math import pi

import perceval as pcvl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from perceval import BS, LC, PERM, PS, BasicState, Detector, NoiseModel, Processor
from perceval.algorithm import Analyzer, Sampler
from perceval.simulators import SimulatorFactory, Stepper
from strategies import seeds

import loslap
from loslap.perceval import Backend

# Perceval 1.3 deprecates Processor, which is still what most programs use.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

NOISES = {
    "ideal": None,
    "loss": NoiseModel(transmittance=0.8, brightness=0.9),
    "distinguishable": NoiseModel(indistinguishability=0.85),
    "g2": NoiseModel(g2=0.05, g2_distinguishable=False, transmittance=0.9),
    "all": NoiseModel(transmittance=0.8, indistinguishability=0.9, g2=0.03),
}


def interferometer(modes, seed=1):
    return pcvl.Unitary(pcvl.Matrix(loslap.random_unitary(modes, seed)))


def fed(processor, state, fewest=0):
    processor.min_detected_photons_filter(fewest)
    processor.with_input(BasicState(state) if isinstance(state, (list, str)) else state)
    return processor


def plain(backend, noise):
    return fed(Processor(backend, interferometer(4), noise), [1, 0, 2, 0])


def heralded_cnot(backend, noise):
    processor = Processor(backend, 4, noise)
    processor.add(0, BS.H())
    processor.add(0, pcvl.catalog["heralded cnot"].build_experiment())
    return fed(processor, [1, 0, 1, 0], 2)


def postselected_cnot(backend, noise):
    processor = Processor(backend, 4, noise)
    processor.add(0, BS.H())
    processor.add(0, pcvl.catalog["postprocessed cnot"].build_experiment())
    return fed(processor, [1, 0, 0, 1], 2)


def postselection(backend, noise):
    processor = Processor(backend, interferometer(5), noise)
    processor.set_postselection(pcvl.PostSelect("[0,1]==1 & ([2]>0 | [4]<1)"))
    return fed(processor, [1, 1, 1, 0, 0], 1)


def threshold_detectors(backend, noise):
    processor = Processor(backend, interferometer(5), noise)
    processor.add_herald(3, 1)
    processor.add_herald(4, 0)
    for mode in range(5):
        processor.add(mode, Detector.ppnr(2) if mode == 0 else Detector.threshold())
    return fed(processor, [1, 1, 0], 1)


def measured(backend, noise, detector, configurator):
    processor = Processor(backend, 4, noise)
    processor.add(0, interferometer(4))
    processor.add(0, detector)
    processor.add(1, detector)
    processor.add(0, configurator)
    processor.add(2, BS())
    return fed(processor, [1, 1, 1, 0])


def feed_forward(backend, noise):
    provider = pcvl.FFCircuitProvider(2, 0, pcvl.Circuit(2))
    provider.add_configuration([1, 0], PERM([1, 0])).add_configuration([0, 0], interferometer(2))
    return measured(backend, noise, Detector.pnr(), provider)


def feed_forward_on_clicks(backend, noise):
    configurator = pcvl.FFConfigurator(2, 0, BS(pcvl.P("angle")), {"angle": 0.3})
    configurator.add_configuration([0, 1], {"angle": 1.9})
    return measured(backend, noise, Detector.threshold(), configurator)


def feed_forward_to_a_heralded_circuit(backend, noise):
    """The circuits that Perceval then hands to the back end differ in size."""
    heralded = pcvl.Experiment(interferometer(3))
    heralded.add_herald(2, 0)
    provider = pcvl.FFCircuitProvider(2, 0, pcvl.Circuit(2)).add_configuration([0, 1], heralded)
    return measured(backend, noise, Detector.pnr(), provider)


def loss_channel(backend, noise):
    processor = Processor(backend, 3, noise)
    processor.add(0, interferometer(3)).add(1, LC(0.3)).add(0, interferometer(3, 2))
    return fed(processor, [1, 1, 0])


def time_delay(backend, noise):
    return fed(Processor(backend, 2, noise).add(0, BS()).add(0, pcvl.TD(1)).add(0, BS()), [1, 0])


def polarisation(backend):
    processor = Processor(backend, pcvl.Circuit(2) // pcvl.HWP(0.3) // pcvl.PBS() // BS())
    processor.min_detected_photons_filter(0)
    processor.with_input(BasicState("|{P:H},{P:D}>"))
    return processor


def with_herald(backend):
    processor = Processor(backend, interferometer(4))
    processor.experiment.add_port(3, pcvl.Herald(1), pcvl.PortLocation.OUTPUT)
    return processor


def annotated(backend):
    return fed(with_herald(backend), "|{0},{1},{0},{1}>")


def superposed(backend):
    return fed(with_herald(backend), BasicState([1, 1, 0, 1]) + 0.5j * BasicState([0, 2, 1, 0]))


def check_same(ours, theirs):
    assert len(theirs["results"]) > 0
    assert ours.keys() == theirs.keys()
    for key in ours.keys() - {"results"}:
        assert ours[key] == pytest.approx(theirs[key], abs=1e-11), key
    first, second = dict(ours["results"].items()), dict(theirs["results"].items())
    assert max(abs(first.get(state, 0) - second.get(state, 0)) for state in first | second) < 1e-11


def test_a_heralded_cnot_succeeds_two_times_in_27():
    answer = heralded_cnot(Backend(), None).probs()
    assert answer["global_perf"] == pytest.approx(2 / 27)
    assert dict(answer["results"].items()) == pytest.approx(
        {BasicState([1, 0, 1, 0]): 0.5, BasicState([0, 1, 0, 1]): 0.5}
    )


@pytest.mark.parametrize("noise", ["ideal", "loss", "distinguishable", "g2"])  # All at once takes Perceval long.
def test_heralded_cnot(noise):
    check_same(*(heralded_cnot(backend, NOISES[noise]).probs(precision=0) for backend in (Backend(), "SLOS")))


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(
    "program",
    [
        plain,
        postselected_cnot,
        postselection,
        threshold_detectors,
        feed_forward,
        feed_forward_on_clicks,
        feed_forward_to_a_heralded_circuit,
        loss_channel,
        time_delay,
    ],
)
def test_programs(program, noise):
    check_same(*(program(backend, NOISES[noise]).probs(precision=0) for backend in (Backend(), "SLOS")))


@pytest.mark.parametrize("program", [polarisation, annotated, superposed])
def test_inputs_that_perceval_takes_apart(program):
    check_same(*(program(backend).probs(precision=0) for backend in (Backend(), "SLOS")))


@pytest.mark.parametrize("program", [postselected_cnot, threshold_detectors])
def test_physical_and_logical_performance(program):
    processors = [program(backend, NOISES["all"]) for backend in (Backend(), "SLOS")]
    for processor in processors:
        processor.compute_physical_logical_perf(True)
    check_same(*(processor.probs(precision=0) for processor in processors))


@settings(max_examples=25)
@given(
    seeds,
    st.dictionaries(st.integers(0, 4), st.integers(0, 1), max_size=2),
    st.sets(st.integers(0, 4)),
    st.sampled_from(list(NOISES)),
)
def test_random_heralds_and_detectors(seed, heralds, thresholds, noise):
    def run(backend):
        processor = Processor(backend, interferometer(5, seed), NOISES[noise])
        for mode, count in heralds.items():
            processor.add_herald(mode, count)
        for mode in thresholds:
            processor.add(mode, Detector.threshold())
        photons = 3 - sum(heralds.values())
        return fed(processor, [int(mode < photons) for mode in range(processor.m)]).probs(precision=0)

    check_same(run(Backend()), run("SLOS"))


def test_one_back_end_serves_one_program_after_another():
    backend = Backend()
    for program in (heralded_cnot, plain, threshold_detectors, feed_forward):
        check_same(*(program(chosen, NOISES["loss"]).probs(precision=0) for chosen in (backend, "SLOS")))


def test_a_processor_can_be_copied_after_a_run():
    processor = postselected_cnot(Backend(), None)
    answer = processor.probs()
    processor.backend.probability(BasicState([1, 0, 1, 0, 0, 0]))
    check_same(deepcopy(processor).probs(), answer)


def test_a_parameter_that_changes():
    phase = pcvl.P("phase")
    processor = fed(Processor(Backend(), BS.H() // PS(phase) // BS.H()), [1, 0])
    for value, bright in ((0, 1), (pi / 2, 0.5)):
        phase.set_value(value)
        assert processor.probs()["results"][BasicState([1, 0])] == pytest.approx(bright)


def test_a_computer():
    experiment = heralded_cnot("SLOS", None).experiment
    check_same(*(pcvl.SimulatedComputer(backend).probs(experiment, precision=0) for backend in (Backend(), "SLOS")))


def test_sampler_and_analyzer():
    counts = Sampler(fed(Processor(Backend(), BS()), [1, 1])).sample_count(200)["results"]
    assert set(counts.keys()) == {BasicState([2, 0]), BasicState([0, 2])}
    gate = pcvl.catalog["heralded cnot"].build_processor(backend=Backend())
    names = {BasicState([1 - a, a, 1 - b, b]): f"{a}{b}" for a in (0, 1) for b in (0, 1)}
    analyzer = Analyzer(gate, names)
    analyzer.compute(expected={"00": "00", "01": "01", "10": "11", "11": "10"})
    assert (analyzer.fidelity, analyzer.performance) == pytest.approx((1, 2 / 27))


def test_simulators_evolve_a_superposition():
    circuit = pcvl.Circuit(3) // BS(0.4) // (1, interferometer(2)) // BS.H()
    state = BasicState([1, 1, 0]) - 2j * BasicState([0, 1, 2])
    stepper = Stepper(Backend())
    stepper.set_circuit(circuit)
    expected = dict(iter(SimulatorFactory.build(circuit, "SLOS").evolve(state)))
    for simulator in (SimulatorFactory.build(circuit, Backend()), stepper):
        assert dict(iter(simulator.evolve(state))) == pytest.approx(expected, abs=1e-12)
