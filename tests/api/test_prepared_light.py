"""`Prepared` under real light and real detectors: its values are a Simulation's, and its gradients their slopes."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from answers import close
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from real_detectors import descriptions, detector_of
from strategies import random_chip, random_overlaps, real_experiments, seeds

from loslap import Detector, LoslapError, Noise, Prepared, Simulation, random_unitary
from loslap.prepared import batches_of

PAIRS = {(0, 1, 1, 0): 0, (1, 0, 1, 0): 1, (1, 0, 0, 1): 0.5j, (0, 1, 0, 1): -0.3}


def random_complex(shape, seed):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def check_slopes(circuit, seed, amplitudes=False, **arguments):
    """The gradient by each argument gives the slope along a random direction."""
    call = circuit.amplitudes if amplitudes else circuit.probabilities
    weights = random_complex(call(**arguments).shape, seed)
    weights = weights if amplitudes else weights.real
    gradients = batches_of(circuit).gradients(weights=weights, amplitudes=amplitudes, **arguments)
    for name, value in arguments.items():
        direction = random_complex(np.shape(value), seed + 1)
        ahead, behind = (
            np.vdot(weights, call(**arguments | {name: value + step * direction})).real for step in (1e-5, -1e-5)
        )
        assert np.vdot(getattr(gradients, name), direction).real == pytest.approx(
            (ahead - behind) / 2e-5, rel=1e-6, abs=1e-7
        )


@st.composite
def prepared(draw):
    matrix, source, options = draw(real_experiments(feed_forward=False))
    del options["feed_forward"]
    described = draw(st.none() | descriptions(len(matrix)))
    options["detectors"] = described and list(map(detector_of, described))
    try:
        return Prepared(len(matrix), source, **options), matrix, source, options
    except LoslapError as refusal:
        assume("report" not in str(refusal))
        raise


@settings(max_examples=150)
@given(prepared(), seeds)
def test_values_and_gradients_of_any_light(experiment, seed):
    circuit, matrix, source, options = experiment
    matrices = np.array([random_unitary(len(matrix), seed + each) @ matrix for each in range(9)])
    values = circuit.probabilities(matrices)
    for each in 0, 8:
        assert values[each] == close(Simulation(matrices[each], source, **options).probabilities())
    assert values.min(initial=0) >= 0
    check_slopes(circuit, seed, matrices=matrices)


@settings(max_examples=80)
@given(prepared(), seeds, st.sampled_from(["random", "ones", "identity"]))
def test_overlaps_that_vary(experiment, seed, kind):
    circuit, matrix, source, options = experiment
    assume(not isinstance(source, dict) and (photons := sum(source)))
    special = {
        "random": random_overlaps(photons, seed),
        "ones": np.ones((photons, photons)),
        "identity": np.eye(photons),
    }
    overlaps = np.array([special[kind], random_overlaps(photons, seed, 2)])
    for values, gram in zip(circuit.probabilities(matrix, overlaps=overlaps), overlaps, strict=True):
        noise = replace(options["noise"], overlaps=gram)
        assert values == close(Simulation(matrix, source, **options | {"noise": noise}).probabilities())
    check_slopes(circuit, seed, matrices=matrix, overlaps=overlaps)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"postselect": {0: 1}, "noise": Noise(efficiency=[0.9, 0.8, 0.7, 1]), "min_photons": 2},
        {"noise": Noise(transmittance=0.8)},
        {"detectors": Detector.threshold(0.1)},
        {"lossy": True, "noise": Noise(indistinguishability=0.8)},
    ],
)
@pytest.mark.parametrize("with_overlaps", [False, True])
@pytest.mark.parametrize(("matrices", "inputs"), [((), (5,)), ((5,), (5,)), ((2, 1), (3,)), ((3,), ())])
def test_amplitudes_of_a_superposition_that_vary(options, with_overlaps, matrices, inputs):
    circuit, make = (
        Prepared(4, PAIRS, **options),
        random_chip if "lossy" in options else lambda *sizes: random_unitary(4, sizes[2]),
    )
    stack = np.reshape([make(4, 4, seed) for seed in range(int(np.prod(matrices)))], (*matrices, 4, 4))
    arguments = {"matrices": stack, "inputs": random_complex((*inputs, 4), 1)}
    if with_overlaps:
        arguments["overlaps"] = random_overlaps(2, 1)
        options = options | {"noise": replace(options.get("noise", Noise()), overlaps=arguments["overlaps"])}
    last = arguments["inputs"].reshape(-1, 4)[-1]
    simulation = Simulation(stack.reshape(-1, 4, 4)[-1], dict(zip(PAIRS, last, strict=True)), **options)
    values = circuit.probabilities(**arguments)
    assert values.shape[:-1] == np.broadcast_shapes(matrices, inputs)
    assert values.reshape(-1, values.shape[-1])[-1] == close(np.vdot(last, last).real * simulation.probabilities())
    check_slopes(circuit, 0, **arguments)
    if batches_of(circuit).has_amplitudes and not with_overlaps:
        found = circuit.amplitudes(**arguments).reshape(-1, values.shape[-1])[-1]
        assert found == close(np.linalg.norm(last) * simulation.amplitudes())
        check_slopes(circuit, 0, True, **arguments)


def test_terms_of_different_photon_numbers_and_a_single_term():
    circuit, matrix = Prepared(2, {(2, 0): 1, (0, 0): 1, (0, 1): 1}), random_unitary(2, 1)
    expected = Simulation(matrix, {(2, 0): 0.6, (0, 1): 0.8j, (0, 0): 1e-200}).amplitudes()
    assert circuit.amplitudes(matrix, inputs=[0.6, 0, 0.8j]) == close(expected)
    assert Prepared(2, {(1, 1): 1}).amplitudes(matrix, inputs=[2j]) == close(2j * Simulation(matrix, 2).amplitudes())


def test_the_slope_of_the_dip():
    rotation, turned = (np.array([[np.cos(t), np.sin(t)], [-np.sin(t), np.cos(t)]]) for t in (0.3, 0.3 + np.pi / 2))
    gradient = Prepared(2, [1, 1], noise=Noise(indistinguishability=0.9)).gradient(rotation, [0, 1, 0])
    assert np.vdot(gradient, turned).real == close(-1.9 * np.sin(1.2))


def test_a_chip_with_no_loss_has_a_slope_towards_loss():
    check_slopes(Prepared(3, 2, lossy=True), 0, matrices=random_unitary(3, 1))


def test_threads_a_copy_and_an_empty_batch():
    options, matrices = (
        {"noise": Noise(g2=0.1), "lossy": True},
        np.array([random_chip(6, 3, seed) for seed in range(300)]),
    )
    one, many = (Prepared(6, 3, threads=threads, **options) for threads in (1, 3))
    values = one.probabilities(matrices)
    assert np.array_equal(values, pickle.loads(pickle.dumps(one)).probabilities(matrices))
    assert np.array_equal(one.gradient(matrices, values), many.gradient(matrices, values))
    assert one.probabilities(matrices[:0], overlaps=np.eye(3)).shape == values[:0].shape
    assert one.gradient(matrices[:0], values[:0]).shape == (0, 6, 3)


def test_a_tape_too_large_for_memory_is_refused_as_the_circuit_is_made():
    for options in {"lossy": True}, {"detectors": Detector.threshold()}:
        with pytest.raises(LoslapError, match=r"steps of this circuit.* needs [\d.e+]+ \w?B"):
            Prepared(36, 18, **options)
    values_only = Prepared(22, 11, noise=Noise(overlaps=random_overlaps(11, 1)))
    with pytest.raises(LoslapError, match="steps of this circuit"):
        values_only.gradient(np.eye(22), np.zeros(values_only._batches.space.count))


ONES, EYE = np.ones((2, 2)), np.eye(4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"matrices": [EYE] * 3, "overlaps": [ONES] * 2}, r"\(3, 4, 4\).*\(2, 2, 2\)"),
        ({"matrices": [EYE] * 3, "inputs": np.ones((2, 4))}, r"\(3, 4, 4\).*\(2, 4\)"),
        ({"overlaps": np.eye(3)}, r"\(3, 3\).*\(\.\.\., 2, 2\)"),
        ({"overlaps": [[ONES, [[1, 0.5j], [0.5j, 1]]]]}, r"overlaps\[0, 1\] is not Hermitian"),
        ({"overlaps": [ONES, 0.9 * ONES]}, r"overlaps\[1\].*diagonal"),
        ({"overlaps": [[1, 1.2], [1.2, 1]]}, "overlaps has the eigenvalue -0.2"),
        ({"overlaps": [[1, np.nan], [0, 1]]}, r"overlaps\[0, 1\] is"),
        ({"matrices": [EYE, 1.1 * EYE, EYE]}, r"matrices\[1\] gains light.*0\.1"),
        ({"matrices": 1e200 * EYE}, "gains light"),
        ({"inputs": [1, 0]}, r"\(2,\).*\(\.\.\., 4\)"),
        ({"inputs": [1, 0, 0, np.inf]}, r"inputs\[3\]"),
        ({"inputs": "many"}, "array of numbers"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(LoslapError, match=message):
        Prepared(4, PAIRS, lossy=True).probabilities(**{"matrices": EYE} | arguments)


def test_small_excursions_pass():
    values = Prepared(4, PAIRS, lossy=True).probabilities(1.004 * EYE, overlaps=[[1.001, 1.004], [1.003, 1]])
    assert values.sum() == close(1)


def test_inputs_need_a_superposition_whose_states_are_listed():
    with pytest.raises(LoslapError, match="superposed input"):
        Prepared(2, [1, 1]).probabilities(np.eye(2), inputs=[1])
    with pytest.raises(LoslapError, match="amplitude 0"):
        Prepared(2, {(1, 1): 1, (1, 0): 0}).probabilities(np.eye(2), inputs=[1, 1])
