"""Runs that look large and are not. Each test counts the work or the bytes that a shortcut spares."""

import tracemalloc
from math import comb
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from interruptions import job_of
from strategies import conditions, sparse_unitary

from loslap import LoslapWarning, Noise, Simulation, random_unitary
from loslap.engine.questions import top
from loslap.planner.lattice import Lattice


def test_a_post_selected_group_holds_little_more_than_its_answer():
    modes, random = 2000, np.random.default_rng(0)
    matrix = np.linalg.qr(random.normal(size=(modes, 2)) + 1j * random.normal(size=(modes, 2)))[0]
    Simulation(random_unitary(70, 0), 2, postselect={(0, 1): (0, 1)}).probabilities()  # Loads the kernels.
    tracemalloc.start()
    found = Simulation(matrix, 2, postselect={(0, 1): (0, 1)}, threads=1).probabilities()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    first, second = np.triu_indices(modes)
    amplitudes = matrix[first, 0] * matrix[second, 1] + matrix[second, 0] * matrix[first, 1]
    assert np.allclose(found, (abs(amplitudes) ** 2 / (1 + (first == second)))[second > 1], rtol=1e-9, atol=1e-20)
    assert peak < 8 * found.nbytes


@pytest.mark.parametrize(("photons", "modes", "limited"), [(2, 70, 70), (6, 16, 16), (3, 90, 80)])
def test_a_bound_on_each_of_many_modes_is_planned_like_a_cap(photons, modes, limited):
    matrix = random_unitary(modes, 0)
    bounded = Simulation(matrix, photons, postselect=dict.fromkeys(range(limited), (0, 1))).summary()
    total = Simulation(matrix, photons).expectation(lambda states: states[:, :limited].max(axis=1) < 2)
    assert (bounded.method, bounded.total) == ("plan", pytest.approx(total, abs=1e-12))
    if limited == modes:
        assert bounded.flops == Simulation(matrix, photons, max_per_mode=1).summary().flops


def test_only_a_long_run_warns_that_it_has_no_plan():
    matrix, pairs = random_unitary(140, 0), dict.fromkeys(zip(range(0, 140, 2), range(1, 140, 2), strict=True), (0, 1))
    assert job_of(Simulation(matrix, 3, postselect=pairs)).method == "dfs"
    with pytest.warns(LoslapWarning, match='falls back on method "dfs"'):
        job_of(Simulation(matrix, 7, postselect=pairs))


@pytest.mark.parametrize("bounds", [1, (0, 1)])
@pytest.mark.parametrize("rails", [lambda qubit: (2 * qubit, 2 * qubit + 1), lambda qubit: (qubit, qubit + 10)])
def test_dual_rail_searches_for_no_plan_and_visits_the_fewest_nodes(rails, bounds):
    matrix, postselect = random_unitary(20, 0), {rails(qubit): bounds for qubit in range(10)}
    with mock.patch.object(Lattice, "__init__", side_effect=AssertionError):
        planned = Simulation(matrix, 10, postselect=postselect).summary()
    assert (planned.method, planned.nodes) == ("plan", 2**11 - 1)
    assert planned.total == pytest.approx(Simulation(matrix, 10, postselect=postselect, method="dfs").summary().total)


def test_twenty_four_qubits_need_no_search_either():
    postselect = {(2 * qubit, 2 * qubit + 1): 1 for qubit in range(24)}
    with mock.patch("loslap.engine.walk.route.require_path_memory"):
        (route,) = job_of(Simulation(np.eye(48), 24, postselect=postselect, method="plan")).walk.all_routes
    assert route.nodes == [2**level for level in range(25)]


@pytest.mark.parametrize("method", ["plan", "dfs", "slos"])
def test_states_that_lose_a_tie_are_not_written_out(method):
    take, written = top._take_batch, []
    with mock.patch.object(top, "_take_batch", lambda *arguments: written.append(take(*arguments))):
        states, probabilities = Simulation(np.eye(300), 2, method=method).top(5)
    assert [np.repeat(np.arange(300), state).tolist() for state in states] == [[0, 1], [0, 0], [0, 2], [0, 3], [0, 4]]
    assert probabilities.tolist() == [1, 0, 0, 0, 0]
    assert sum(written) < 1000 < comb(301, 2)


@given(st.data(), st.integers(1, 30), st.sampled_from([None, Noise(transmittance=0.5)]))
def test_ties_go_in_the_order_of_states(data, count, noise):
    options = {**data.draw(conditions(5, 3)), "noise": noise, "method": data.draw(st.sampled_from(["plan", "dfs"]))}
    simulation = Simulation(sparse_unitary(5, data.draw(st.integers(0, 9))), 3, **options)
    best = np.argsort(-simulation.probabilities(), kind="stable")[:count]
    assert simulation.top(count)[0].tolist() == simulation.states()[best].tolist()
