"""The back end's own methods, against Perceval's."""

import subprocess
import sys
from math import comb
from unittest import mock

import numpy as np
import perceval as pcvl
import pytest
from exqalibur import FSMask
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import amplitude
from strategies import seeds

import loslap
from loslap.perceval import Backend, masks, outputs


def prepared(backend, matrix, source):
    backend.set_circuit(pcvl.Unitary(pcvl.Matrix(matrix)))
    backend.set_input_state(pcvl.BasicState(source))
    return backend


def check_answers(backend, states, amplitudes):
    probabilities = [abs(value) ** 2 for value in amplitudes]
    likely = [(state, p) for state, p in zip(states, probabilities, strict=True) if p > 0.05]
    assert backend.all_prob() == pytest.approx(probabilities, abs=1e-12)
    assert backend.all_prob_ampli() == pytest.approx(amplitudes, abs=1e-12)
    distribution = dict(backend.prob_distribution().items())
    assert distribution == pytest.approx(dict(zip(states, probabilities, strict=True)), abs=1e-12)
    vector = dict(backend.evolve().unnormalized_iterator())
    assert vector == pytest.approx(dict(zip(states, amplitudes, strict=True)), abs=1e-12)
    pairs = backend.prob_iterator(0.05)
    assert [state for state, _ in pairs] == [state for state, _ in likely]
    assert [p for _, p in pairs] == pytest.approx([p for _, p in likely], abs=1e-12)


@pytest.mark.parametrize("source", [[1, 1, 1, 0, 0], [0, 2, 0, 1], [4, 1], [3], [0, 0, 0]])
def test_every_answer_is_that_of_slos(source):
    matrix = loslap.random_unitary(len(source), 1)
    ours, slos = prepared(Backend(), matrix, source), prepared(pcvl.BackendFactory.get_backend("SLOS"), matrix, source)
    states = list(pcvl.allstate_iterator(pcvl.BasicState(source)))
    check_answers(ours, states, slos.all_prob_ampli())
    assert type(ours.all_prob()) is type(slos.all_prob())
    for state in states:
        assert ours.prob_amplitude(state) == pytest.approx(slos.prob_amplitude(state), abs=1e-12)
        assert ours.probability(state) == pytest.approx(slos.probability(state), abs=1e-12)
    assert ours.prob_amplitude(pcvl.BasicState([count + 1 for count in source])) == 0


@st.composite
def masked_runs(draw):
    modes, photons = draw(st.sampled_from([5, 4, 3, 1])), draw(st.sampled_from([3, 4, 2, 1]))
    entered = draw(st.lists(st.integers(0, modes - 1), min_size=photons, max_size=photons))
    letters = st.lists(st.sampled_from("1 *0 12"), min_size=modes, max_size=modes).map("".join)
    texts = draw(st.lists(letters, min_size=1, max_size=3))
    total = draw(st.sampled_from([photons + 1, None, photons, photons + 2, photons + 9, photons - 1]))
    at_least = draw(st.lists(st.integers(0, modes - 1), max_size=2, unique=True))
    return np.bincount(entered, minlength=modes).tolist(), texts, total, at_least


@settings(max_examples=150)
@given(masked_runs(), seeds, st.booleans())
def test_masks_keep_the_states_that_percevals_keep(run, seed, always_split):
    source, texts, total, at_least = run
    matrix = loslap.random_unitary(len(source), seed)
    mask = FSMask(len(source), total or sum(source), texts, at_least)
    states = list(pcvl.allstate_iterator(pcvl.BasicState(source), mask))
    backend = prepared(Backend(), matrix, source)
    backend.set_mask(texts, total, at_least)
    with pytest.MonkeyPatch.context() as patch:
        if always_split:
            patch.setattr(masks, "_NOT_WORTH_SPLITTING", 0)
        check_answers(backend, states, [amplitude(matrix, source, tuple(state)) for state in states])


def test_a_mask_counts_past_nine_with_letters():
    backend = prepared(Backend("<*"), np.array([[1, 1], [1, -1]]) / 2**0.5, [14, 0])
    assert dict(backend.prob_distribution().items()) == {pcvl.BasicState([12, 2]): pytest.approx(comb(14, 2) / 2**14)}


@pytest.mark.parametrize(
    ("texts", "total", "count"),
    [
        (["1" * 8 + "0" * 49 + "***"], None, comb(4, 2)),
        (["1" * 8 + "0" * 49 + "***", "***" + "0" * 49 + "1" * 8], None, 2 * comb(4, 2)),
        (["1" * 8 + "0" * 46 + "*" * 6], 11, comb(7, 2) + 8 * comb(8, 3)),
    ],
)
def test_masks_prune(texts, total, count):
    """There are 3e11 states without the masks."""
    matrix, source = loslap.random_unitary(60, 2), [1] * 10 + [0] * 50
    backend = prepared(Backend(), matrix, source)
    backend.set_mask(texts, total)
    pairs = backend.prob_iterator(0)
    naive = prepared(pcvl.BackendFactory.get_backend("Naive"), matrix, source)
    assert len(pairs) == count
    assert [p for _, p in pairs] == pytest.approx([naive.probability(state) for state, _ in pairs], rel=1e-9, abs=0)


def test_answers_follow_the_circuit_the_input_and_the_mask():
    first, second = loslap.random_unitary(3, 1), loslap.random_unitary(3, 2)
    state = pcvl.BasicState([0, 1, 1])
    backend = prepared(Backend("0**"), first, [1, 1, 0])
    assert backend.prob_amplitude(state) == pytest.approx(amplitude(first, [1, 1, 0], [0, 1, 1]))
    prepared(backend, second, [1, 1, 0])
    assert backend.prob_amplitude(state) == pytest.approx(amplitude(second, [1, 1, 0], [0, 1, 1]))
    assert backend.all_prob(pcvl.BasicState([0, 0, 1])) == pytest.approx(abs(second[1:, 2]) ** 2)
    backend.clear_mask()
    assert backend.all_prob() == pytest.approx(abs(second[:, 2]) ** 2)


def test_circuits_of_one_size_are_prepared_once():
    def answers(seed, source):
        backend = prepared(Backend(["0******", "*1*****"]), loslap.random_unitary(7, seed), source)
        return backend.all_prob(), backend.prob_amplitude(pcvl.BasicState(source[::-1]))

    first = answers(0, [1, 2, 0, 0, 0, 0, 0])
    with mock.patch.object(outputs, "Prepared", None), mock.patch.object(outputs, "Simulation", None):
        assert answers(1, [0, 0, 1, 0, 2, 0, 0]) != first
        assert answers(0, [1, 2, 0, 0, 0, 0, 0]) == first


@pytest.mark.parametrize("each", [5, 6, 7])
def test_one_amplitude_of_many_photons_on_a_beam_splitter(each):
    backend = prepared(Backend(), np.array([[1, 1], [1, -1]]) / 2**0.5, [each, each])
    found = [backend.probability(pcvl.BasicState([count, 2 * each - count])) for count in (3, 4)]
    assert found == pytest.approx([0, comb(4, 2) * comb(2 * each - 4, each - 2) / 4**each], abs=1e-14)


def test_bad_use_is_refused():
    with pytest.raises(loslap.LoslapError, match="set_input_state"):
        Backend().all_prob()
    with pytest.raises(loslap.LoslapError, match="threads"):
        Backend(threads=0)
    with pytest.raises(loslap.LoslapError, match="annotations"):
        prepared(Backend(), np.eye(2), "|{0},{1}>")
    with pytest.raises(loslap.LoslapError, match="'x' for mode 1"):
        prepared(Backend("1x"), np.eye(2), [1, 1]).all_prob()
    with pytest.raises(loslap.LoslapError, match="has 3 modes"):
        prepared(Backend("1**"), np.eye(2), [1, 1])
    with pytest.raises(loslap.LoslapError, match="set a mask"):
        prepared(Backend(), np.eye(60), [1] * 12 + [0] * 48).all_prob()


def test_perceval_is_optional():
    program = """
import sys
sys.modules["perceval"] = None
import loslap
try:
    loslap.perceval.Backend()
except loslap.LoslapError as error:
    print(error)
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "needs perceval" in printed
    assert "[perceval]" in printed
