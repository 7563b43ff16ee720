import pickle
from fractions import Fraction
from math import comb, prod
from unittest import mock

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from interruptions import job_of
from strategies import circuits, experiments

from loslap import FeedForward, LoslapError, LoslapWarning, Noise, Simulation, random_unitary
from loslap.engine.choose import OPTIONS as METHODS
from loslap.engine.jobs.job import Position, Work
from loslap.engine.methods.whole import glynn_per_state as permanent
from loslap.engine.methods.whole import ordered
from loslap.engine.methods.whole.slos import method as slos
from loslap.planner import models

RIVALS = ("slos", "slos-mask", "permanent")


@pytest.fixture
def limit_memory(monkeypatch):
    return lambda size: monkeypatch.setattr(slos, "_room", lambda *_: size)


@pytest.fixture
def small_units(monkeypatch, limit_memory):
    """Many units, pieces and batches in a small run."""
    limit_memory(2000)
    monkeypatch.setattr(slos, "_UNIT_FLOPS", 10**6)
    monkeypatch.setattr(permanent, "_UNIT_STATES", 97)
    monkeypatch.setattr(ordered, "_PIECE_STATES", 61)
    monkeypatch.setattr(ordered, "_BATCH_STATES", 23)
    monkeypatch.setattr(ordered, "_BATCH_BYTES", 200)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=30)
@given(circuits())
def test_amplitudes_are_permanents(method, circuit):
    matrix, source = circuit
    expected = [reference.amplitude(matrix, source, state) for state in reference.states_of(sum(source), len(matrix))]
    assert abs(Simulation(matrix, source, method=method).amplitudes() - expected).max() < 1e-12


@given(circuits(max_photons=6, max_modes=6), st.data())
def test_every_mask_gives_the_same_amplitudes_for_the_flops_of_its_formula(circuit, data):
    matrix, source = circuit
    width = data.draw(st.integers(0, len(matrix)))
    simulation, expected = Simulation(matrix, source, method="slos-mask"), Simulation(matrix, source).amplitudes()
    with mock.patch.object(slos, "mask_width", lambda request: width):
        assert abs(simulation.amplitudes() - expected).max() < 1e-12
        assert simulation.summary().flops == models.mask_flops(sum(source), len(matrix), width)


@pytest.mark.parametrize("method", RIVALS)
@pytest.mark.parametrize(
    ("source", "modes"), [(1, 270), (2, 270), (3, 70), (6, 14), (10, 10), ((5, 0, 7, 2), 6), ((3, 9, 1), 3)]
)
def test_methods_agree_on_wide_deep_and_bunched_runs(method, source, modes, limit_memory):
    matrix = random_unitary(modes, 1)[:, : source if isinstance(source, int) else len(source)]
    plan = Simulation(matrix, source, method="plan")
    limit_memory(models.slos_bytes(plan.photons, modes) // 3 + 16 * (modes - 3))
    other = Simulation(matrix, source, method=method)
    assert abs(other.amplitudes() - plan.amplitudes()).max() < 1e-12
    assert other.summary().collision_free == pytest.approx(plan.summary().collision_free, abs=1e-12)
    assert other.marginal([0, modes - 1]) == pytest.approx(plan.marginal([0, modes - 1]), abs=1e-12)


@pytest.mark.parametrize("method", RIVALS)
@pytest.mark.usefixtures("small_units")
def test_every_call_works_across_units_and_batches(method, tmp_path):
    matrix = random_unitary(7, 2)
    plan, other = Simulation(matrix, 5, method="plan"), Simulation(matrix, 5, method=method, threads=3)
    expected = dict(zip(map(tuple, plan.states().tolist()), plan.amplitudes(), strict=True))
    streamed = [(tuple(s), a) for c in other.chunks() for s, a in zip(c.states.tolist(), c.amplitudes, strict=True)]
    assert len(streamed) == len(expected) and dict(streamed) == pytest.approx(expected, abs=1e-12)
    assert other.probabilities() == pytest.approx(plan.probabilities(), abs=1e-12)
    assert other.top(5)[0].tolist() == plan.top(5)[0].tolist()
    assert other.clicks() == pytest.approx(plan.clicks(), abs=1e-12)
    assert other.binned([[0, 3], [5]]) == pytest.approx(plan.binned([[0, 3], [5]]), abs=1e-12)
    assert other.expectation(lambda states: states) == pytest.approx((abs(matrix[:, :5]) ** 2).sum(axis=1))
    other.write(tmp_path / "out.npz")
    assert np.load(tmp_path / "out.npz")["amplitudes"] == pytest.approx(plan.amplitudes(), abs=1e-12)
    summary, alone = other.summary(), Simulation(matrix, 5, method=method, threads=1).summary()
    assert (summary.method, summary.state_count, summary.entropy) == (method, len(expected), alone.entropy)


@pytest.mark.parametrize("method", RIVALS)
@pytest.mark.usefixtures("small_units")
def test_values_written_in_order_equal_those_of_the_named_states(method):
    simulation = Simulation(random_unitary(7, 3), 5, method=method, threads=1)
    chunks = list(simulation.chunks())
    assert np.array_equal(np.concatenate([chunk.states for chunk in chunks]), simulation.states())
    for name in "amplitudes", "probabilities":
        filled = getattr(simulation, name)()
        assert np.array_equal(filled, np.concatenate([getattr(chunk, name) for chunk in chunks]))


@pytest.mark.parametrize("method", RIVALS)
@pytest.mark.usefixtures("small_units")
def test_a_pickled_job_resumes_after_any_unit(method, limit_memory):
    matrix = random_unitary(7, 4)
    job = job_of(Simulation(matrix, 5, method=method))
    units = list(job.units(Position()))
    assert len(units) > 2 or method == "slos"
    limit_memory(10**6)  # The memory that is free by then must not matter.
    later = job_of(Simulation(matrix, 5, method=method))
    for done, unit in enumerate(units, 1):
        assert list(later.units(unit.end)) == units[done:]
    worker, task = pickle.loads(pickle.dumps((later.worker, units[-1].task)))
    first = next(job.worker.batches(units[-1].task, Work()))
    assert np.array_equal(next(worker.batches(task, Work())).states(), first.states())


@pytest.mark.parametrize("method", RIVALS)
def test_a_raised_flag_ends_the_work(method):
    job = job_of(Simulation(random_unitary(12, 5), 9, method=method))
    work = Work(stop=np.ones(1, np.uint8))
    assert not list(job.worker.batches(next(job.units(Position())).task, work))
    assert work.tally.flops < 1000


@pytest.mark.parametrize(("photons", "modes"), [(1, 1), (2, 30), (5, 5), (6, 13), (9, 10)])
def test_counted_flops_equal_the_formulas(photons, modes):
    def flops(method):
        return Simulation(random_unitary(modes, 6), photons, method=method).summary().flops

    assert flops("dfs") == models.dfs_flops(photons, modes)
    assert flops("slos") == flops("slos-mask") == models.slos_flops(photons, modes)
    radices = [[count + 1 for count in state if count] for state in reference.states_of(photons, modes)]
    points = sum(prod(row) // min(row) for row in radices)
    assert flops("permanent") == 2 * photons * points <= models.permanent_flops(photons, modes)


def test_the_mask_is_the_smallest_that_fits(limit_memory):
    limit_memory(models.mask_bytes(6, 12, 4))
    assert Simulation(random_unitary(12, 7), 6, method="slos-mask").summary().flops == models.mask_flops(6, 12, 4)


@pytest.mark.parametrize("method", [*RIVALS, "auto"])
@pytest.mark.parametrize("each", [30, 127])
def test_heavily_bunched_inputs_keep_their_digits(method, each):
    found = Simulation(np.array([[1, 1], [1, -1]]) / np.sqrt(2), [each, each], method=method).probabilities()
    expected = np.zeros(2 * each + 1)
    expected[::2] = [Fraction(comb(2 * k, k) * comb(2 * (each - k), each - k), 4**each) for k in range(each + 1)]
    assert abs(found - expected).max() < 1e-12


@pytest.mark.parametrize("method", RIVALS)
def test_a_matrix_that_is_not_unitary_is_used_as_it_is_and_an_overflow_warns(method):
    matrix = np.array([[1, 2j, 0.5], [0, 3, 1], [2, -1, 1j]])
    expected = [reference.amplitude(matrix, (2, 1, 1), state) for state in reference.states_of(4, 3)]
    assert Simulation(matrix, [2, 1, 1], method=method, allow_nonunitary=True).amplitudes() == pytest.approx(expected)
    with pytest.warns(LoslapWarning, match="overflow"):
        Simulation(matrix * 1e60, [2, 1, 1], method=method, allow_nonunitary=True).probabilities()


@pytest.mark.parametrize("method", RIVALS)
@pytest.mark.parametrize(
    "option",
    [
        {"noise": Noise(transmittance=0.9)},
        {"noise": Noise(labels="ab")},
        {"postselect": {(0, 1): 1}},
        {"max_per_mode": 1},
        {"min_photons": 3},
        {"max_photons": 1},
        {"feed_forward": [FeedForward([0], [1, 2], {(1,): np.eye(2)[::-1]})]},
    ],
)
def test_an_unsupported_option_is_refused_by_name(method, option):
    with pytest.raises(LoslapError, match=f'"{method}" does not support .*{next(iter(option))}'):
        Simulation(random_unitary(3, 8), 2, method=method, **option)


def test_slos_is_refused_before_it_allocates():
    with pytest.raises(LoslapError, match=r'"slos" on .* needs .* "slos-mask"'):
        Simulation(random_unitary(60, 9), 14, method="slos").summary()


@settings(max_examples=40)
@given(experiments())
def test_auto_supports_every_option(experiment):
    matrix, source, options = experiment
    expected = reference.distribution(matrix, source, **options)
    simulation = Simulation(matrix, source, method="auto", **options)
    assert simulation.probabilities() == pytest.approx(list(expected.values()), abs=1e-12)
    assert simulation.summary().method in set(METHODS) - {"auto"}
