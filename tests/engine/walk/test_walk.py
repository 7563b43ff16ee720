"""The traversal: any valid plan, any input, any number of modes, cut and threaded in any way."""

import os
import signal
import subprocess
import sys
import time
import tracemalloc
from contextlib import contextmanager
from fractions import Fraction
from math import comb, factorial
from unittest import mock

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from interruptions import folds, forcing, job_of, small_units
from strategies import circuits, conditions, experiments, seeds

from loslap import FeedForward, LoslapError, LoslapWarning, Noise, Plan, Simulation, get_plan, random_unitary
from loslap.base.simd import LANES
from loslap.engine.jobs.cache import size_cache
from loslap.engine.jobs.job import Position
from loslap.engine.jobs.schedule import do_unit
from loslap.engine.walk.replay import replay_of
from loslap.engine.walk.route import TapeSize
from loslap.planner.shape import even_sizes, plain_shape

SPLITTER = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


def random_plan(photons, modes, blocks, seed):
    """Each leaf class hangs from a random parent, and so on up to the root."""
    random, sizes = np.random.default_rng(seed), even_sizes(modes, blocks)
    numbers, edges = {tuple((0,) * size for size in sizes): 0}, []

    def number(kind):
        if kind not in numbers:
            moves = sorted({(block, degree) for block, degrees in enumerate(kind) for degree in degrees if degree})
            block, degree = moves[random.integers(len(moves))]
            lowered = list(kind[block])
            lowered[lowered.index(degree)] -= 1
            edges.append([number((*kind[:block], tuple(sorted(lowered)), *kind[block + 1 :])), block, degree - 1])
            numbers[kind] = len(edges)
        return numbers[kind]

    for state in reference.states_of(photons, modes):
        number(tuple(tuple(sorted(part.tolist())) for part in np.split(np.array(state), np.cumsum(sizes)[:-1])))
    return Plan.from_edges(plain_shape(photons, modes, blocks), edges)


def live_nodes(plan, modes):
    """The nodes above some leaf, found by walking up from each leaf with the ordering rule undone."""
    block_of = np.repeat(np.arange(plan.blocks), even_sizes(modes, plan.blocks)).tolist()
    kinds, moves = [[]], {}
    for parent, block, degree in plan.edges.tolist():
        kind = [*kinds[parent], (block, degree + 1)]
        if degree:
            kind.remove((block, degree))
        kinds.append(sorted(kind))
        moves[tuple(kinds[-1])] = block, degree + 1
    nodes = set()
    for state in reference.states_of(plan.photons, modes):
        while state not in nodes and any(state):
            nodes.add(state)
            move = moves[tuple(sorted(pair for pair in zip(block_of, state, strict=True) if pair[1]))]
            mode = max(mode for mode in range(modes) if (block_of[mode], state[mode]) == move)
            state = (*state[:mode], state[mode] - 1, *state[mode + 1 :])
    return nodes | {(0,) * modes}


@contextmanager
def cut_finely():
    """Tiny units and tapes."""
    usual = TapeSize.of
    size_cache.clear()
    with small_units(200), mock.patch.object(TapeSize, "of", lambda *sizes: usual(*sizes)._replace(nodes=7)):
        yield
    size_cache.clear()


@given(circuits(max_photons=6, max_modes=6, min_modes=3), st.integers(1, 3), seeds)
def test_any_valid_plan_gives_the_permanents(circuit, blocks, seed):
    matrix, source = circuit
    simulation = Simulation(
        matrix, source, plan=random_plan(sum(source), len(matrix), blocks, seed) if any(source) else None
    )
    expected = [reference.amplitude(matrix, source, state) for state in reference.states_of(sum(source), len(matrix))]
    assert simulation.amplitudes() == pytest.approx(expected, abs=1e-12)


@settings(max_examples=40)
@given(st.integers(1, 6), st.integers(0, 2), st.integers(1, 3), seeds)
def test_the_walk_visits_each_live_node_once_and_no_dead_end(photons, spare, blocks, seed):
    modes = max(photons + spare, blocks)
    plan = random_plan(photons, modes, blocks, seed)
    summary = Simulation(random_unitary(modes, seed), photons, plan=plan).summary()
    nodes = live_nodes(plan, modes)
    assert summary.state_count == comb(photons + modes - 1, photons)
    assert summary.nodes == len(nodes) <= plan.cost(modes).nodes
    assert summary.flops == sum(2 * photons * comb(photons - 1, sum(node) - 1) for node in nodes if any(node))
    assert summary.flops <= plan.cost(modes).flops


@given(st.data(), circuits(min_modes=3), st.integers(1, 3), seeds)
def test_a_plain_plan_serves_a_run_with_conditions(data, circuit, blocks, seed):
    matrix, source = circuit
    kept = data.draw(conditions(len(matrix), sum(source)))
    plan = random_plan(sum(source), len(matrix), blocks, seed) if any(source) else None
    expected = reference.distribution(matrix, source, **kept)
    assert Simulation(matrix, source, plan=plan, **kept).probabilities() == pytest.approx(
        list(expected.values()), abs=1e-12
    )


@pytest.mark.parametrize(("photons", "modes", "nodes", "flops"), [(5, 10, 3003, 64120), (11, 11, 705432, 406441926)])
def test_dfs_counts_what_the_paper_counts(photons, modes, nodes, flops):
    summary = Simulation(random_unitary(modes, 0), photons, method="dfs").summary()
    assert (summary.method, summary.nodes, summary.flops) == ("dfs", nodes, flops)


@settings(max_examples=150)
@given(experiments(max_photons=5, max_modes=6, alike=True), st.sampled_from(["plan", "dfs"]))
def test_cuts_lose_and_repeat_nothing(experiment, method):
    matrix, source, options = experiment
    whole = Simulation(matrix, source, method=method, **options)
    with forcing(method):  # Outcomes that share a walk have other last digits.
        expected = sorted(zip(map(tuple, whole.states().tolist()), whole.probabilities(), strict=True))
    with forcing(method), cut_finely():
        cut = Simulation(matrix, source, method=method, threads=2, **options)
        found = [(tuple(s), p) for c in cut.chunks() for s, p in zip(c.states.tolist(), c.probabilities, strict=True)]
        job = job_of(cut)
    assert sorted(found) == expected
    ends = [unit.end for unit in job.units(Position())]
    for index in range(0, len(ends), 5):
        assert [unit.end for unit in job.units(ends[index])] == ends[index + 1 :]


def test_a_job_of_many_units_has_the_same_digits_on_any_number_of_threads():
    matrix = random_unitary(19, 3)
    one, three = (Simulation(matrix, 10, threads=count).summary(top=5, marginal=[4]) for count in (1, 3))
    assert len(list(job_of(Simulation(matrix, 10)).units(Position()))) > 3
    assert (one.total, one.entropy, one.nodes, one.marginal) == (
        three.total,
        three.entropy,
        three.nodes,
        three.marginal,
    )
    assert np.array_equal(one.top[0], three.top[0])
    assert one.total == pytest.approx(1, abs=1e-12)
    assert one.nodes <= get_plan(10, 19).cost(19).nodes
    assert sum(count * p for (count,), p in one.marginal.items()) == pytest.approx(
        sum(abs(matrix[4, :10]) ** 2), abs=1e-12
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"postselect": {0: 1, 5: 0}},
        {"postselect": {(1, 7): (1, 2)}},
        {"noise": Noise(transmittance=0.9)},
        {"method": "dfs"},
    ],
)
@pytest.mark.parametrize(("photons", "modes"), [(3, 8), (8, 16)])
def test_a_replay_has_the_digits_of_a_first_run(photons, modes, options):
    options = {"method": "plan", **options}
    size_cache.clear()
    with folds() as units:
        first = Simulation(random_unitary(modes, 0), photons, **options).probabilities()
    with folds() as later_units:
        Simulation(random_unitary(modes, 1), photons, **options).probabilities()
        assert np.array_equal(Simulation(random_unitary(modes, 0), photons, **options).probabilities(), first)
    assert units and not later_units
    size_cache.clear()


def test_a_large_array_is_in_order():
    simulation = Simulation(random_unitary(13, 1), "2,0,1,1,1,1,1,1,0,1,1,0,0")
    states, amplitudes = simulation.states(), simulation.amplitudes()
    assert simulation.probabilities() == pytest.approx(abs(amplitudes) ** 2, abs=1e-16)
    for index in np.random.default_rng(0).integers(len(states), size=30):
        assert simulation.amplitude(states[index]) == pytest.approx(amplitudes[index], abs=1e-14)


def test_wide_nodes():
    matrix = random_unitary(15, 2)
    simulation = Simulation(matrix, 15, postselect=dict.fromkeys(range(5, 15), 0))
    for state, amplitude in list(zip(simulation.states(), simulation.amplitudes(), strict=True))[::400]:
        assert simulation.amplitude(state) == pytest.approx(amplitude, rel=1e-10)


@pytest.mark.parametrize("method", ["plan", "dfs"])
@pytest.mark.parametrize(
    ("photons", "modes"), [(3, 31), (3, 32), (3, 64), (3, 65), (3, 200), (4, 70), (2, 700), (1, 4096)]
)
def test_many_modes(photons, modes, method):
    random = np.random.default_rng(modes)
    matrix = np.linalg.qr(random.normal(size=(modes, photons)) + 1j * random.normal(size=(modes, photons)))[0]
    simulation = Simulation(matrix, photons, method=method)
    assert simulation.expectation(lambda states: states) == pytest.approx((abs(matrix) ** 2).sum(axis=1), abs=1e-12)
    states, amplitudes = simulation.states(), simulation.amplitudes()
    for index in random.integers(len(states), size=20):
        assert amplitudes[index] == pytest.approx(
            reference.amplitude(matrix, [1] * photons, states[index].tolist()), abs=1e-12
        )


@pytest.mark.parametrize("method", ["plan", "dfs"])
def test_conditions_across_words_of_modes(method):
    matrix = random_unitary(130, 0)[:, :3]
    plain = Simulation(matrix, 3)
    kept = Simulation(matrix, 3, postselect={(3, 70, 129): (1, 2), 64: 0}, max_per_mode=1, method=method)
    states = plain.states()
    meets = np.isin(states[:, [3, 70, 129]].sum(axis=1), [1, 2]) & (states[:, 64] == 0) & (states.max(axis=1) == 1)
    assert np.array_equal(kept.states(), states[meets])
    assert kept.probabilities() == pytest.approx(plain.probabilities()[meets], abs=1e-15)


@pytest.mark.parametrize("method", ["plan", "dfs"])
def test_conditions_prune_the_walk(method):
    """The unconditioned lattice has 10^17 nodes."""
    pairs = {(2 * qubit, 2 * qubit + 1): 1 for qubit in range(10)}
    summary = Simulation(random_unitary(200, 0), 10, postselect=pairs, method=method).summary()
    assert (summary.state_count, summary.nodes < 3 * 2**10) == (2**10, True)


@pytest.mark.parametrize(
    ("modes", "photons", "postselect"),
    [(42, 40, None), (64, 32, {tuple(range(32)): 32}), (60, 30, {tuple(range(31)): 30})],
)
def test_nearly_full_modes_lead_to_no_endless_dead_ends(modes, photons, postselect):
    column = np.full((modes, 1), modes**-0.5)
    found = Simulation(column, [photons], max_per_mode=1, postselect=postselect).probabilities()
    states = comb(len(next(iter(postselect))) if postselect else modes, photons)
    assert found == pytest.approx([factorial(photons) / modes**photons] * states, rel=1e-12, abs=0)


def test_the_units_of_a_lossy_run_are_even():
    job = job_of(Simulation(random_unitary(16, 0), 10, noise=Noise(transmittance=0.5)))
    works = [do_unit(job.worker, [], unit, np.zeros(1, np.uint8)).tally.flops for unit in job.units(Position())]
    assert len(works) > 4
    assert max(works) < 1.5 * min(works)


def test_a_replay_holds_about_the_memory_that_it_claims():
    job = job_of(Simulation(np.eye(1500)[:, :2], 2))
    replay_of(job, False)  # This loads the kernels.
    tracemalloc.start()
    replay = replay_of(job, False)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 8 * job.size < held < replay.bytes


def test_a_thousand_feed_forward_steps():
    matrix, turn = random_unitary(4, 0), random_unitary(2, 1)
    found = Simulation(matrix, 2, feed_forward=[FeedForward([0], [2, 3], {(1,): turn})] * 1200).probabilities()
    at_once = [FeedForward([0], [2, 3], {(1,): np.linalg.matrix_power(turn, 1200)})]
    assert found == pytest.approx(list(reference.distribution(matrix, (1, 1, 0, 0), None, at_once).values()), abs=1e-11)
    assert abs(found - Simulation(matrix, 2).probabilities()).max() > 0.01


def test_many_lossy_photons_of_which_few_arrive():
    matrix = random_unitary(70, 0)
    summary = Simulation(matrix, 70, noise=Noise(transmittance=0.01), max_photons=2).summary()
    assert summary.total == pytest.approx(sum(comb(70, k) * 0.01**k * 0.99 ** (70 - k) for k in range(3)), abs=1e-12)


def test_a_lattice_too_large_to_plan_falls_back_on_dfs():
    matrix, pairs = random_unitary(140, 0)[:, :3], {(2 * pair, 2 * pair + 1): (0, 1) for pair in range(70)}
    summary = Simulation(matrix, 3, postselect=pairs).summary()
    plain = Simulation(matrix, 3).expectation(lambda states: (states[:, ::2] + states[:, 1::2]).max(axis=1) == 1)
    assert (summary.method, summary.total) == ("dfs", pytest.approx(plain, abs=1e-12))


def test_feed_forward_shares_the_work_above_a_measurement():
    matrix = random_unitary(7, 0)
    steps = [FeedForward([0, 1], [2, 3, 4], lambda _: random_unitary(3, 1)), FeedForward([2], [5, 6], {1: SPLITTER})]
    adaptive, static = (Simulation(matrix, 6, feed_forward=ff, method="dfs").summary() for ff in (steps, ()))
    assert (adaptive.nodes, adaptive.flops) == (static.nodes, static.flops)


def splitter_probabilities(left, right):
    """Exact, in integers: the coefficients of (x + y)^left (x - y)^right."""
    total = left + right
    return [
        float(
            Fraction(
                sum((-1) ** j * comb(right, j) * comb(left, k - j) for j in range(k + 1)) ** 2
                * factorial(k)
                * factorial(total - k),
                factorial(left) * factorial(right) * 2**total,
            )
        )
        for k in range(total + 1)
    ]


@pytest.mark.parametrize("method", ["plan", "dfs"])
@pytest.mark.parametrize("source", [(15, 15), (200, 0), (0, 255), (250, 1)])
def test_bunched_inputs_on_a_beam_splitter(source, method):
    found = Simulation(SPLITTER, source, method=method).probabilities()
    assert found == pytest.approx(splitter_probabilities(*source), abs=1e-12)


def test_single_amplitudes_survive_heavy_bunching():
    simulation = Simulation(SPLITTER, (60, 60))
    found = [abs(simulation.amplitude((120 - k, k))) for k in range(121)]
    assert found == pytest.approx(np.sqrt(splitter_probabilities(60, 60)), abs=1e-12)


@pytest.mark.parametrize(
    "ask", [Simulation.probabilities, Simulation.summary, lambda s: s.top(1), lambda s: next(s.chunks())]
)
@pytest.mark.parametrize("options", [{}, {"max_per_mode": 61}, {"noise": Noise(transmittance=0.999)}])
def test_lost_precision_is_never_silent(ask, options):
    with pytest.warns(LoslapWarning, match=r"precision was lost.*meaningless"):
        ask(Simulation(SPLITTER, (60, 60), method="dfs", **options))


def test_an_overflow_is_never_silent():
    with pytest.warns(LoslapWarning, match="overflowed"):
        Simulation(SPLITTER * 1e100, (2, 2), allow_nonunitary=True).probabilities()


def test_a_path_too_wide_for_memory_is_refused():
    simulation = Simulation(random_unitary(70, 1), 70, max_per_mode=1)
    for ask in (simulation.summary, lambda: simulation.amplitude([1] * 70)):
        with pytest.raises(LoslapError, match="One path of 70 photons needs"):
            ask()


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_run_that_would_take_years(threads):
    code = f"""
import loslap
loslap.Simulation(loslap.random_unitary(8), 3).summary()
print(flush=True)
loslap.Simulation(loslap.random_unitary(40), 19, method="dfs", threads={threads}).summary()
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            run.stdout.readline()
            time.sleep(1.5)
            run.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in run.communicate(timeout=120)[1]
        finally:
            run.kill()


@pytest.mark.parametrize("features", ["", "+avx,+avx2,+fma"])
def test_narrower_processors_give_the_same_results(features, tmp_path):
    if features and LANES < 8:
        pytest.skip("this processor is no wider")
    code = f"""
import loslap, numpy
from loslap.engine.jobs.schedule import do_unit
from loslap.base.simd import LANES
assert LANES == 4
matrix = loslap.random_unitary(11, 0)
lossy = loslap.Simulation(matrix, 6, noise=loslap.Noise(transmittance=0.8))
numpy.savez({str(tmp_path / "narrow")!r}, loslap.Simulation(matrix, 7).amplitudes(), lossy.summary().entropy)
"""
    processor = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", code], env=os.environ | processor, capture_output=True, text=True)
    assert (run.returncode, run.stderr.count("compiling")) == (0, 1), run.stderr
    amplitudes, entropy = np.load(tmp_path / "narrow.npz").values()
    matrix = random_unitary(11, 0)
    assert amplitudes == pytest.approx(Simulation(matrix, 7).amplitudes(), abs=1e-14)
    assert entropy == pytest.approx(Simulation(matrix, 6, noise=Noise(transmittance=0.8)).summary().entropy, abs=1e-11)
