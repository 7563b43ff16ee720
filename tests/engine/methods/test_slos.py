import tracemalloc
from math import factorial, prod
from unittest import mock

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import circuits

from loslap import Simulation, random_unitary
from loslap.engine.choose import way_named
from loslap.engine.jobs.cache import size_cache
from loslap.engine.methods.whole.slos import method, sizes, worker
from loslap.running import calls


@settings(max_examples=40)
@given(circuits(max_photons=5, max_modes=6), st.integers(0, 6), st.integers(1, 40))
def test_any_mask_and_any_length_of_run_give_the_permanents(circuit, width, run_states):
    matrix, source = circuit
    expected = [reference.amplitude(matrix, source, state) for state in reference.states_of(sum(source), len(matrix))]
    simulation = Simulation(matrix, source, method="slos-mask")
    with (
        mock.patch.object(method, "mask_width", lambda request: min(width, len(matrix))),
        mock.patch.object(sizes, "SEGMENT_STATES", run_states),
    ):
        assert abs(simulation.amplitudes() - expected).max() < 1e-12
        assert abs(simulation.probabilities() - np.abs(expected) ** 2).max() < 1e-12


@pytest.mark.parametrize(("photons", "modes"), [(2, 300), (4, 31), (8, 13), (30, 5)])
def test_threads_change_no_digit_and_the_walk_agrees(photons, modes, monkeypatch):
    monkeypatch.setattr(worker, "_THREAD_STATES", 1000)
    monkeypatch.setattr(sizes, "SEGMENT_STATES", 15_000)
    matrix, source = random_unitary(modes, 1), [photons - 1, 1] if photons > modes else photons
    matrix = matrix[:, :2] if photons > modes else matrix
    walked = Simulation(matrix, source, method="dfs").amplitudes()
    alone, shared = (Simulation(matrix, source, method="slos", threads=threads) for threads in (1, 5))
    assert abs(alone.amplitudes() - walked).max() < 1e-12
    assert abs(alone.probabilities() - abs(walked) ** 2).max() < 1e-12
    assert np.array_equal(shared.amplitudes(), alone.amplitudes())
    assert np.array_equal(shared.probabilities(), alone.probabilities())
    assert shared.summary().flops == alone.summary().flops


def test_a_thread_that_cannot_start_leaves_its_share_to_the_others():
    simulation = Simulation(random_unitary(14, 2), 8, method="slos", threads=3)
    with mock.patch.object(worker.Thread, "start", side_effect=RuntimeError) as start:
        assert simulation.probabilities().sum() == pytest.approx(1, abs=1e-12)
    assert start.called


@settings(max_examples=40)
@given(circuits(max_photons=5, max_modes=6), st.data())
def test_heralds_give_the_states_and_values_of_the_walk(circuit, data):
    matrix, source = circuit
    modes = data.draw(st.permutations(range(len(matrix))))[: data.draw(st.integers(0, len(matrix) - 1))]
    heralds = {}
    for mode in modes:
        heralds[mode] = data.draw(st.integers(0, min(2, sum(source) - sum(heralds.values()))))
    slos, walk = (Simulation(matrix, source, method=name, postselect=heralds) for name in ("slos", "dfs"))
    expected = [reference.amplitude(matrix, source, state) for state in walk.states().tolist()]
    assert abs(slos.amplitudes() - expected).max() < 1e-12
    assert abs(slos.probabilities() - np.abs(expected) ** 2).max() < 1e-12
    assert np.array_equal(np.concatenate([chunk.states for chunk in slos.chunks()]), walk.states())
    assert slos.summary().collision_free == pytest.approx(walk.summary().collision_free, abs=1e-12)
    assert slos.summary(clicks=True).clicks == pytest.approx(walk.summary(clicks=True).clicks, abs=1e-12)


@pytest.mark.parametrize("herald", [0, 1])
def test_many_photons_heralded_into_a_few_modes_need_no_memory(herald):
    matrix = random_unitary(30, 3)
    simulation = Simulation(matrix, 30, postselect={tuple(range(4, 30)): 0, 1: herald})
    found, states = simulation.amplitudes(), simulation.states()
    assert len(found) == (465 if herald else 496)
    # An amplitude is a coefficient of the product of the columns' forms, which a Fourier transform picks out.
    roots = np.exp(2j * np.pi * np.arange(31) / 31)
    x, y, z = (each[..., None] for each in np.meshgrid(roots / 3, roots, roots, indexing="ij", sparse=True))
    coefficients = np.fft.fftn((matrix[0] + x * matrix[1] + y * matrix[2] + z * matrix[3]).prod(axis=-1)) / 31**3
    for state, amplitude in zip(states.tolist(), found, strict=True):
        if min(state[0], state[2], state[3]) >= 7:  # The transform loses the digits of the others.
            expected = coefficients[tuple(state[1:4])] * 3**herald * prod(map(factorial, state)) ** 0.5
            assert amplitude == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("call", [calls.probabilities, calls.amplitudes])
@pytest.mark.parametrize(
    ("photons", "modes", "options"), [(8, 16, {}), (11, 11, {}), (2, 900, {}), (10, 16, {"postselect": {0: 1, 5: 2}})]
)
def test_the_cost_gives_the_memory(call, photons, modes, options):
    runner = Simulation(random_unitary(modes, 4)[:, :photons], photons, method="slos", threads=1, **options)._runner
    question = call(runner)
    expected = way_named("slos", runner.request([question])).cost.peak() + question.memory
    runner.value(question)
    size_cache.clear()
    tracemalloc.start()
    runner.value(question)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak == pytest.approx(expected, rel=0.1)


def test_repeated_sizes_give_the_same_digits_for_each_matrix():
    size_cache.clear()
    simulations = [Simulation(random_unitary(8, seed), 6, method="slos", postselect={2: 1}) for seed in (5, 6)]
    first = [each._runner.value(calls.probabilities(each._runner)).probabilities for each in simulations]
    simulations[0].probabilities()
    for simulation, expected in zip(simulations, first, strict=True):
        assert np.array_equal(simulation._runner.replayed(False), expected)
