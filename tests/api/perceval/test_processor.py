"""loslap.perceval.probs against Perceval's own probs(precision=0)."""

import re
from itertools import combinations, product
from unittest import mock

import numpy as np
import perceval as pcvl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from perceval import BS, LC, PS, BasicState, Detector, NoiseModel, PostSelect, Processor, StateVector
from strategies import seeds

import loslap
from loslap.perceval import probs

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

NOISY = NoiseModel(transmittance=0.8, indistinguishability=0.9)
DETECTORS = [
    Detector.threshold(),
    Detector.pnr(),
    Detector.ppnr(3, 2),
    Detector.ppnr(max_detections=2),
    Detector.ppnr(wire_efficiency=0.7),
    Detector.ppnr(1, wire_efficiency=0.6),
    pcvl.BSLayeredPPNR(1, 0.3),
]


def interferometer(modes, seed=1):
    return pcvl.Unitary(pcvl.Matrix(loslap.random_unitary(modes, seed)))


def fed(processor, state, fewest=0):
    processor.min_detected_photons_filter(fewest)
    processor.with_input(BasicState(state) if isinstance(state, (list, str)) else state)
    return processor


def check(processor, given=None):
    ours, theirs = probs(given or processor), processor.probs(precision=0)
    assert list(ours) == list(theirs)
    assert type(ours["results"]) is type(theirs["results"])
    for name in list(theirs)[1:]:
        assert ours[name] == pytest.approx(theirs[name], abs=1e-10), name
    for state in {*ours["results"], *theirs["results"]}:
        found, expected = ours["results"].get(state, 0), theirs["results"].get(state, 0)
        assert found == pytest.approx(expected, abs=1e-10)
        assert (found and expected) or found + expected < 1e-13  # Perceval drops terms below 1e-16 as it goes.
    return ours


@st.composite
def conditions(draw, modes, joins="&"):
    def bound():
        group = draw(st.lists(st.integers(0, modes - 1), min_size=1, max_size=3, unique=True))
        return f"{group} {draw(st.sampled_from(['>= 1', '== 1', '< 2', '<= 1', '> 0', '== 0', '< 3', '> 1']))}"

    return PostSelect(f" {draw(st.sampled_from(joins))} ".join(bound() for _ in range(draw(st.integers(1, 3)))))


@st.composite
def processors(draw):
    modes, rng = draw(st.integers(2, 5)), np.random.default_rng(draw(seeds))

    def sometimes(value, otherwise):
        return value if rng.random() < 0.5 else otherwise

    brightness, visibility, transmittance = (sometimes(rng.uniform(0.5, 1), 1) for _ in range(3))
    noise = NoiseModel(brightness, visibility, sometimes(0.1, 0), sometimes(True, False), transmittance)
    processor = Processor("SLOS", modes, noise).add(0, interferometer(modes, int(rng.integers(99))))
    for mode in rng.integers(modes - 1, size=sometimes(2, 0)).tolist():
        processor.add(mode, LC(rng.uniform(0, 0.5))).add(mode, BS(rng.uniform(0, 3)) // PS(1.0))
    state = rng.multinomial(draw(st.integers(1, 3)), [1 / modes] * modes).tolist()
    for mode in sorted(rng.permutation(modes)[: rng.integers(min(3, modes))].tolist(), reverse=True):
        processor.add_herald(mode, state.pop(mode))
    for mode in range(modes) if (kinds := draw(st.sampled_from([0, 1, 2, len(DETECTORS)]))) else ():
        processor.add(mode, DETECTORS[rng.integers(kinds)])
    if draw(st.booleans()):
        processor.set_postselection(draw(conditions(modes, "&&|^")))
    processor.compute_physical_logical_perf(draw(st.booleans()))
    return fed(processor, state, int(rng.integers(sum(state) + 1)))


@settings(max_examples=150)
@given(processors())
def test_random_processors(processor):
    check(processor)


GATES = ["klm cnot", "heralded cnot", "postprocessed cnot", "heralded cz", "postprocessed cz", "postprocessed ccz"]


@pytest.mark.parametrize("noise", [None, NOISY], ids=["ideal", "noisy"])
@pytest.mark.parametrize("gate", [*GATES, "toffoli", "h", "t"])
def test_the_catalogue(gate, noise):
    processor = Processor("SLOS", pcvl.catalog[gate].build_experiment(), noise)
    qubits = processor.m // 2
    found = check(fed(processor, [0, 1] * qubits, qubits))
    assert found["global_perf"] > 0
    if noise is None:
        assert set(found["results"]) == set(processor.probs(precision=0)["results"])


def test_a_composed_processor_with_every_noise():
    processor = Processor("SLOS", 4, NoiseModel(0.9, 0.92, 0.02, True, 0.7)).add(0, BS.H())
    processor.add([2, 3, 0, 1], pcvl.catalog["postprocessed cnot"].build_experiment())
    check(fed(processor, [1, 0, 0, 1], 2))


BELL = BasicState([1, 0, 1, 0]) + 1j * BasicState([0, 1, 0, 1])


@pytest.mark.parametrize(
    "state",
    [
        BELL,
        BasicState([1, 0, 0, 0]) + 2 * BasicState([0, 2, 1, 0]),
        BasicState("|{1}{0},0,{0},{2}>"),
        pcvl.SVDistribution({BELL: 0.3, StateVector([0, 0, 0, 0]): 0.1, StateVector("|{0},{1},0,{0}>"): 0.6}),
    ],
    ids=["superposed", "two photon numbers", "tagged", "mixed"],
)
def test_inputs_that_bypass_the_source(state):
    processor = Processor("SLOS", interferometer(4), NOISY).add(1, LC(0.2)).add(0, Detector.threshold())
    processor.compute_physical_logical_perf(True)
    check(fed(processor, state, 2))


def test_an_experiment_is_answered_and_left_as_it_was():
    phase = PS(0.4)
    experiment = pcvl.Experiment(BS() // phase // BS(), NoiseModel(transmittance=0.9, phase_imprecision=0.25))
    experiment.with_input(BasicState([1, 1]))
    check(Processor("SLOS", experiment.copy()), experiment)
    assert (float(phase.param("phi")), experiment.min_photons_filter) == (0.4, None)


def test_a_phase_error_is_drawn_anew_for_each_call():
    processor = fed(Processor("SLOS", BS() // PS(1.5, max_error=0.1) // BS()), [1, 0])
    first, second = (probs(processor)["results"][BasicState([1, 0])] for _ in range(2))
    assert first != second
    assert np.sin(0.7) ** 2 <= first <= np.sin(0.8) ** 2


def test_a_herald_that_cancels_leaves_nothing():
    found = check(fed(Processor("SLOS", BS(), NoiseModel(transmittance=0.5)).add_herald(1, 1), [1], 1))
    assert (len(found["results"]), found["global_perf"]) == (0, 0)


def test_a_rare_event_is_not_taken_for_one_that_cancels():
    processor = fed(Processor("SLOS", interferometer(4), NoiseModel(transmittance=1e-8)), [1, 1, 1, 1], 4)
    assert probs(processor)["global_perf"] == pytest.approx(1e-32, rel=1e-9, abs=0)


def built(components, state, fewest, postselect=None, noise=None):
    """A processor of three modes, from pairs of a first mode and a component."""
    processor = Processor("SLOS", 3, noise)
    for mode, component in components:
        processor.add(mode, component)
    if postselect:
        processor.set_postselection(PostSelect(postselect))
    processor.compute_physical_logical_perf(True)
    return fed(processor, state, fewest)


def mixture(**weights):
    return pcvl.SVDistribution({StateVector(list(map(int, name[1:]))): weight for name, weight in weights.items()})


DIM = NoiseModel(transmittance=1e-3)
THRESHOLDS = [(mode, Detector.threshold()) for mode in range(3)]
THERE_AND_BACK = [(0, interferometer(3)), (0, pcvl.Unitary(pcvl.Matrix(loslap.random_unitary(3, 1).conj().T)))]
CANCELLING = {
    "noise that does not apply": ([(0, BS())], StateVector([1, 1, 0]), 2, "[0]==1", DIM),
    "dim sources": ([(0, BS())], [1, 1, 0], 2, "[0]==1", DIM),
    "a heavy weight": ([(0, BS())], mixture(s110=1e12), 2, "[0]==1"),
    "terms of the input": ([(0, BS.H())], BasicState([1, 0, 0]) + BasicState([0, 1, 0]), 1, "[1]==1"),
    "two components": (THERE_AND_BACK, [1, 0, 0], 1, "[0]==0"),
    "a nested circuit": ([(1, BS() // PS(np.pi) // BS())], [0, 1, 0], 1, "[2]==1"),
    "the cosine of a right angle": ([(0, BS(np.pi))], [1, 0, 0], 1, "[0]==1"),
    "a matrix with a rounded 0": ([(0, pcvl.Unitary(BS(np.pi).compute_unitary()))], [1, 0, 0], 1, "[0]==1"),
    "loss channels": ([(0, LC(0.3)), (1, LC(0.1)), (0, BS()), (0, LC(0.2))], [1, 1, 0], 0, "[0]==1 & [1]==1"),
    "a loss channel out of the way": ([(0, interferometer(2, 3)), (2, LC(0.3))], [1, 1, 0], 0, "[0,1]<2"),
    "tags": ([(0, BS())], "|{0},{0},{1}>", 3, "[0]==1"),
    "second photons": ([(0, BS())], [1, 1, 0], 2, "[0]==1 & [1]==1", NoiseModel(g2=0.1)),
    "partly alike photons": (THERE_AND_BACK, [1, 1, 0], 0, "[2]>0", NOISY),
    "threshold detectors": ([(0, BS()), *THRESHOLDS], [1, 1, 0], 2, None, DIM),
    "threshold detectors and loss": ([(0, LC(0.3)), (0, BS()), *THRESHOLDS], [1, 1, 0], 2),
}


@pytest.mark.parametrize("case", CANCELLING)
def test_rounding_error_is_not_normalised(case):
    found = probs(built(*CANCELLING[case]))
    assert (len(found["results"]), found["global_perf"]) == (0, 0)


RARE = {
    "dim sources": (1e-100, [], [1, 1, 0], 2, None, NoiseModel(transmittance=1e-50)),
    "loss channels": (2.0**-340, [(0, LC(1 - 2.0**-17))] * 10, [2, 0, 0], 2),
    "weak loss": (1e-21, [(0, LC(1e-7))], [3, 0, 0], 0, "[0]==0"),
    "a weak coupler": (1e-100, [(0, BS(2e-50))], [1, 0, 0], 1, "[1]==1"),
    "a coupler as weak as rounding": (1e-96, [(0, BS(2e-16))], [3, 0, 0], 3, "[1]==3"),
    "a weak matrix": (1e-100, [(0, pcvl.Unitary(BS(2e-50).compute_unitary()))], [1, 0, 0], 1, "[1]==1"),
    "a weak coupler and loss": (1e-100, [(0, BS(2e-50)), (2, LC(0.5))], [1, 0, 0], 0, "[0]==0"),
    "a weak coupler and tags": (1e-100, [(0, BS(2e-25))], "|{0}{1},0,0>", 2, "[1]==2"),
    "a weak coupler and clicks": (1e-100, [(0, BS(2e-50)), *THRESHOLDS], [1, 0, 0], 1, "[1]==1"),
    "two photons and clicks": (1e-100, [(0, BS()), (1, BS(2e-50)), *THRESHOLDS], [1, 1, 0], 2, "[0]==0"),
    "a nearly dark port": (1e-16, [(0, BS() // PS(2e-8) // BS()), (1, LC(0.5))], [1, 0, 0], 1, "[0]==1"),
    "a light weight beside a cancellation": (1e-100, [(0, BS())], mixture(s110=1, s100=2e-100), 1, "[0]==1"),
    "a weak coupler beside a cancellation": (1e-100, [(0, BS()), (1, BS(2e-50))], [1, 1, 0], 2, "[1]==1 & [2]<2"),
}


@pytest.mark.parametrize("case", RARE)
def test_a_real_result_is_kept_however_rare(case):
    chance, *arguments = RARE[case]
    found = probs(built(*arguments))
    assert found["global_perf"] == pytest.approx(chance, rel=1e-5, abs=0)
    assert sum(found["results"].values()) == pytest.approx(1)


def test_a_result_that_nearly_cancels_is_kept_with_a_warning():
    with pytest.warns(loslap.LoslapWarning, match="add up to 1e-18"):
        found = probs(built([(0, BS(np.pi / 2 + 1e-9))], [1, 1, 0], 2, "[0]==1"))
    assert found["global_perf"] == pytest.approx(1e-18, rel=1e-5, abs=0)


def test_only_a_suspiciously_small_total_is_computed_twice():
    with mock.patch("loslap.perceval.processor._Translated._without_rounding", None):
        assert probs(built([(0, interferometer(3))], [2, 2, 2], 6, "[0]==1", DIM))["global_perf"] < 1e-18
        assert probs(built([(mode, LC(0.999)) for mode in range(3)], [2, 2, 2], 6))["global_perf"] < 2e-18


@pytest.mark.parametrize("postselect", [None, "[0]==5"])
@pytest.mark.parametrize("fewest", [0, 2, 3])
@pytest.mark.parametrize(
    "more", [[], [(0, LC(0.3))], [(0, LC(1)), (1, LC(1))], THRESHOLDS, [(0, LC(0.3)), *THRESHOLDS]]
)
@pytest.mark.parametrize("state", [[1, 1, 0], mixture(s110=0.3, s100=0.2), mixture(s110=2, s100=0.5)])
def test_the_performances_are_percevals_for_any_weights_and_where_nothing_passes(state, more, fewest, postselect):
    check(built([(0, BS()), *more], state, fewest, postselect))


def test_every_mode_heralded():
    check(fed(Processor("SLOS", BS(1.0)).add_herald(0, 1).add_herald(1, 1, location=pcvl.PortLocation.OUTPUT), [1]))


def with_feed_forward():
    provider = pcvl.FFCircuitProvider(1, 0, pcvl.Circuit(2)).add_configuration([1], BS())
    return fed(Processor("SLOS", interferometer(3), NOISY).add(0, Detector.pnr()).add(0, provider), [1, 1, 0])


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (with_feed_forward, "feed-forward"),
        (lambda: fed(Processor("SLOS", BS(), NOISY).add(1, pcvl.TD(1)).add(0, BS()), [1, 0]), "time delay"),
        (lambda: fed(Processor("SLOS", pcvl.PBS()), "|{P:D},{P:V}>"), "polarisation"),
        (lambda: fed(Processor("SLOS", BS()), BasicState("|{0},{1}>") + BasicState("|{1},{0}>")), "tagged"),
    ],
)
def test_the_rest_goes_through_the_back_end(make, named):
    processor = make()
    processor.compute_physical_logical_perf(True)
    with pytest.warns(loslap.LoslapWarning, match=named):
        check(processor)


def selecting(text):
    processor = fed(Processor("SLOS", BS()), [1, 1])
    processor.set_postselection(text)
    return processor


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (BS, "not a BS"),
        (lambda: Processor("SLOS", BS()), "with_input"),
        (lambda: fed(Processor("SLOS", BS(pcvl.P("theta"))), [1, 1]), r"no value \(theta\)"),
        (lambda: selecting("[0] == 1 | [2] == 1"), "mode 2"),
        (lambda: fed(Processor("SLOS", interferometer(40)), [1] * 20 + [0] * 20), "stream"),
    ],
)
def test_refusals(make, named):
    with pytest.raises(loslap.LoslapError, match=named):
        probs(make())


@settings(max_examples=60)
@given(conditions(7))
def test_postselect_keeps_the_states_that_perceval_keeps(postselect):
    every = loslap.Simulation(np.eye(7), 3).states().tolist()
    expected = [state for state in every if postselect(BasicState(state))]
    groups = {frozenset(re.findall(r"\d+", group)) for group in re.findall(r"\[.*?\]", str(postselect))}
    if any(one & other for one, other in combinations(groups, 2)):
        with pytest.raises(loslap.LoslapError, match="overlap" if expected else "overlap|holds for no count"):
            loslap.Simulation(np.eye(7), 3, postselect=postselect)
    elif any(postselect(BasicState(state)) for state in product(range(3), repeat=7)):
        assert loslap.Simulation(np.eye(7), 3, postselect=postselect).states().tolist() == expected
    else:
        with pytest.raises(loslap.LoslapError, match="holds for no count"):
            loslap.Simulation(np.eye(7), 3, postselect=postselect)


@pytest.mark.parametrize("text", ["[0] == 1 | [1] == 1", "!([0] == 1)", "[0] != 1", "[0] > 0 & ([1] > 0 ^ [2] > 0)"])
def test_postselect_refuses_other_logic(text):
    with pytest.raises(loslap.LoslapError, match=r"joined by &.*probs"):
        loslap.Simulation(np.eye(3), 2, postselect=PostSelect(text))
