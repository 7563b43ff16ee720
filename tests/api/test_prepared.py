"""Batches of matrices, and their gradients."""

import pickle
from dataclasses import replace
from math import comb
from unittest import mock

import numpy as np
import pytest
import real_light
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from slopes import check_gradient, random_complex
from strategies import experiments, real_experiments, seeds

from loslap import LoslapError, LoslapWarning, Noise, Prepared, Simulation, random_unitary
from loslap.base.simd import LANES
from loslap.engine.methods.batches import kept

SUPERPOSED = {(1, 0, 2, 0): 1, (0, 1, 1, 1): 0.5j, (1, 0, 0, 0): -0.7, (0, 0, 0, 0): 0.2}


def unitaries(modes, count):
    return np.array([random_unitary(modes, seed) for seed in range(count)]).reshape(count, modes, modes)


@pytest.mark.parametrize("count", range(2 * LANES + 2))
def test_a_batch_of_any_size_equals_single_runs(count):
    source, options = [1, 2, 0, 1, 0, 0], {"postselect": {5: (0, 1)}}
    circuit, matrices = Prepared(6, source, **options), unitaries(6, count)
    weights = np.random.default_rng(0).normal(size=(count, len(circuit.states())))
    found = circuit.probabilities(matrices), circuit.amplitudes(matrices), circuit.gradient(matrices, weights)
    assert [each.shape for each in found] == [weights.shape, weights.shape, matrices.shape]
    for matrix, row, probabilities, amplitudes, gradient in zip(matrices, weights, *found, strict=True):
        single = Simulation(matrix, source, **options)
        assert abs(probabilities - single.probabilities()).max() < 1e-15
        assert abs(amplitudes - single.amplitudes()).max() < 1e-15
        assert np.array_equal(amplitudes, circuit.amplitudes(matrix))
        assert abs(gradient - circuit.gradient(matrix, row)).max() < 1e-14


@settings(max_examples=40)
@given(real_experiments(feed_forward=False), seeds)
def test_any_light_through_a_matrix_that_is_not_unitary(experiment, seed):
    matrix, source, options = experiment
    del options["lossy"], options["feed_forward"]
    if matrix.shape[1] > len(matrix):
        return
    options["noise"] = options["noise"] if seed % 2 else replace(options["noise"], efficiency=1)
    circuit = Prepared(len(matrix), source, **options)
    found = circuit.probabilities([matrix, 0 * matrix, matrix, matrix])
    with mock.patch("loslap.running.runner.warn"):  # That the matrix loses light.
        single = Simulation(matrix, source, allow_nonunitary=True, **options)
        assert np.array_equal(circuit.states(), single.states())
        assert found[[0, 2, 3]] == pytest.approx(np.tile(single.probabilities(), (3, 1)), abs=1e-13)


@settings(max_examples=30)
@given(experiments(max_photons=3, max_modes=4, alike=True), st.sampled_from([1, LANES]), seeds)
def test_values_and_gradients_against_brute_force(experiment, count, seed):
    matrix, source, options = experiment
    del options["feed_forward"]
    circuit, matrix = Prepared(len(matrix), source, **options), matrix + 0.1 * random_complex(matrix.shape, seed)
    states = list(map(tuple, circuit.states().tolist()))
    weights = np.random.default_rng(seed).normal(size=len(states))

    def expected(matrix):
        chances = reference.distribution(matrix, source, **options)
        return np.array([chances[state] for state in states])

    assert circuit.probabilities([matrix] * count)[-1] == pytest.approx(expected(matrix), abs=1e-13)
    check_gradient(circuit.gradient([matrix] * count, weights)[-1], lambda each: weights @ expected(each), matrix)


@pytest.mark.parametrize("is_kept", [True, False])
@pytest.mark.parametrize(
    ("source", "options"),
    [
        (SUPERPOSED, {}),
        (
            [1, 1, 0, 1],
            {"noise": Noise(g2=0.1, g2_distinguishable=False, brightness=0.8), "max_photons": 4},
        ),
        (SUPERPOSED, {"max_photons": 2, "postselect": {(0, 1): (0, 1)}}),
        (SUPERPOSED, {"noise": Noise(transmittance=0.7), "postselect": {3: 1}}),
        (SUPERPOSED, {"noise": Noise(transmittance=0.7, efficiency=[1, 0.9, 0.8, 0.7]), "min_photons": 3}),
        ([1, 0, 2, 0], {"noise": Noise(transmittance=[0.9, 0.5, 0.7], efficiency=0.8), "min_photons": 3}),
    ],
)
def test_superpositions_and_uneven_loss(source, options, is_kept):
    with mock.patch.object(kept, "_MOST_LINKS", 1000 * is_kept):
        circuit, matrices = Prepared(4, source, **options), unitaries(4, 3)
    assert bool(circuit._batches.kept) == is_kept
    states = list(map(tuple, circuit.states().tolist()))
    weights = np.cos(np.arange(len(states)))
    chances = real_light.distribution(matrices[2], source, **options)
    assert circuit.probabilities(matrices)[2] == pytest.approx([chances[state] for state in states], abs=1e-14)
    gradient = circuit.gradient(matrices, weights)[2]
    check_gradient(gradient, lambda matrix: weights @ circuit.probabilities(matrix), matrices[2])


def test_the_amplitudes_of_a_superposition_add_up():
    circuit, matrix = Prepared(4, SUPERPOSED), random_unitary(4, 0)
    norm = np.linalg.norm(list(SUPERPOSED.values()))
    expected = [
        sum(
            each * reference.amplitude(matrix, term, state)
            for term, each in SUPERPOSED.items()
            if sum(term) == sum(state)
        )
        for state in circuit.states()
    ]
    assert circuit.amplitudes(matrix) * norm == pytest.approx(expected, abs=1e-14)


def test_threads_change_no_digit():
    matrices = unitaries(15, 5 * LANES + 3)[:, :, :9]
    one, three = (Prepared(15, 7, threads=threads) for threads in (1, 3))
    found = three.probabilities(matrices)
    assert np.array_equal(found, one.probabilities(matrices))
    assert abs(found[-1] - Simulation(matrices[-1], 7).probabilities()).max() < 1e-16
    gradients = three.gradient(matrices, found)
    assert np.array_equal(gradients, one.gradient(matrices, found))
    assert not gradients[:, :, 7:].any()
    # Each probability is of degree 2 in each column.
    assert np.sum(gradients.conj() * matrices, axis=1)[:, :7] == pytest.approx(
        np.outer(2 * np.sum(found**2, axis=1), np.ones(7)), rel=1e-11
    )


def test_a_single_matrix_that_skips_the_tape_equals_its_batch():
    circuit, matrices = Prepared(14, 7), 1.1 * unitaries(14, 2)
    assert not circuit._batches.kept.suits_one
    assert abs(circuit.amplitudes(matrices[1]) - circuit.amplitudes(matrices)[1]).max() < 1e-15


def test_a_pickle_leaves_the_tape_behind():
    """It would not fit the vectors of another processor."""
    circuit = Prepared(10, 5)
    size = len(pickle.dumps(circuit))
    circuit.probabilities(unitaries(10, 2))
    assert len(pickle.dumps(circuit)) < size + 1000


def test_any_leading_shape_and_layout():
    circuit, matrices = Prepared(4, 2), unitaries(4, 6).reshape(2, 3, 4, 4)
    expected, weights = circuit.probabilities(matrices), np.arange(30).reshape(3, 10)
    assert expected.shape == (2, 3, 10)
    frozen = np.asfortranarray(matrices)
    frozen.flags.writeable = False
    for same in (frozen, matrices[..., :2], matrices.tolist(), matrices.astype(object)):
        assert np.array_equal(pickle.loads(pickle.dumps(circuit)).probabilities(same), expected)
    assert circuit.gradient(matrices, weights)[1, 2] == pytest.approx(circuit.gradient(matrices[1, 2], weights[2]))
    assert circuit.probabilities(np.eye(4, dtype=int)).tolist() == [0, 1, 0, 0, 0, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("noise", [None, Noise(indistinguishability=0.5)])
def test_nothing_to_compute(noise):
    circuit = Prepared(3, 2, noise=noise)
    assert circuit.probabilities(np.empty((2, 0, 3, 3))).shape == (2, 0, 6)
    assert circuit.probabilities([]).shape == (0, 6)
    assert Prepared(40, 14, noise=noise).probabilities(np.empty((0, 40, 40))).shape == (0, comb(53, 14))
    assert Prepared(3, 2).gradient([], []).shape == (0, 3, 2)
    impossible = Prepared(3, 2, postselect={0: 3}, noise=noise)
    assert impossible.probabilities(unitaries(3, 2)).shape == (2, 0)
    assert not Prepared(3, 2, postselect={0: 3}).gradient(unitaries(3, 2), []).any()
    assert Prepared(3, 0).probabilities(unitaries(3, 4)).tolist() == [[1]] * 4


def test_bad_input_is_named():
    circuit, matrices = Prepared(4, [1, 1, 0]), unitaries(4, 5)[:, :, :3]
    with pytest.raises(LoslapError, match=r"shape \(5, 4, 4\).*\(\.\.\., 4, 3\)"):
        circuit.probabilities(unitaries(4, 5))
    with pytest.raises(LoslapError, match=r"shape \(4, 1\).*\(\.\.\., 4, 2 or more\)"):
        Prepared(4, 2).amplitudes(np.ones((4, 1)))
    for shape in [(4, 10), (5, 9), (1, 5, 10), ()]:
        with pytest.raises(LoslapError, match=rf"shape \({str(shape)[1:-1]}\).*\(5, 4, 3\).*\(5, 10\)"):
            circuit.gradient(matrices, np.ones(shape))
    with pytest.raises(LoslapError, match="must be real"):
        circuit.gradient(matrices, 1j * np.ones(10))
    with pytest.raises(LoslapError, match=r"weights\[7\] is inf"):
        circuit.gradient(matrices, np.where(np.arange(10) == 7, np.inf, 1))
    with pytest.raises(LoslapError, match="array of numbers"):
        circuit.probabilities([[1, 2], [3]])
    with pytest.raises(LoslapError, match="fewer matrices"):
        circuit.probabilities(np.broadcast_to(matrices[0], (10**13, 4, 3)))
    with pytest.raises(LoslapError, match="The result needs"):
        Prepared(40, 14).probabilities(np.eye(40))
    with pytest.raises(LoslapError, match="takes 5 modes, and the circuit has 4"):
        Prepared(4, 5)
    with pytest.raises(LoslapError, match="no amplitudes"):
        Prepared(4, 2, noise=Noise(transmittance=0.5)).amplitudes(matrices)
    with pytest.warns(LoslapWarning, match="overflowed"):
        circuit.probabilities(1e100 * matrices)
    matrices[3, 1, 2] = np.nan
    with pytest.raises(LoslapError, match=r"matrices\[3, 1, 2\] is \(nan"):
        circuit.probabilities(matrices)


@pytest.mark.parametrize(
    "noise",
    [{"indistinguishability": 0.9}, {"g2": 0.1}, {"labels": "ab"}, {"overlaps": np.eye(2)}, {"efficiency": 0.9}],
)
def test_the_gradient_of_a_simulation_refuses_other_noise_by_name(noise):
    with pytest.raises(LoslapError, match=f"does not cover {next(iter(noise))}.*Prepared"):
        Simulation(np.eye(3), 2, noise=Noise(**noise)).gradient(lambda states: states[:, 0])
