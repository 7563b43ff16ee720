"""Feed-forward outcomes with the same matrix share a traversal."""

import pickle
from contextlib import contextmanager
from math import comb
from unittest import mock

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from interruptions import digits, folds, forcing, job_of, small_units, stop_after
from strategies import conditions, real_experiments

from loslap import FeedForward, Noise, Simulation, random_unitary
from loslap.engine.jobs.job import Position
from loslap.engine.jobs.method import Cost
from loslap.engine.model import outcomes
from loslap.engine.model.sharing import Effort
from loslap.engine.walk.sharing import SharedWalk
from loslap.engine.walk.traversal import Traversal

TURNS = [None, random_unitary(2, 1), random_unitary(2, 2)]


@contextmanager
def sharing(ratio):
    """As if setting the outcomes up took so many times as long as the states."""
    effort = mock.patch("loslap.engine.walk.sharing._effort", lambda _: (Effort(1, ratio), 1 + ratio))
    priced = mock.patch.object(SharedWalk, "cost", lambda *_: Cost(1))
    with effort, priced, forcing("plan, shared outcomes"):
        yield


@st.composite
def steps_with_few_matrices(draw, modes):
    """Later steps may measure a mode again. The outcome of no photon has a matrix of its own."""
    steps, order = [], draw(st.permutations(range(modes)))
    for end in sorted(draw(st.lists(st.integers(1, modes - 2), min_size=1, max_size=2))):
        measure, shift = order[draw(st.integers(0, end - 1)) : end], draw(st.integers(0, 2))

        def choose(counts, shift=shift):
            return TURNS[(sum(counts) + counts[0] + shift) % 3] if any(counts) else random_unitary(2, 3)

        table = {counts: choose(counts) for counts in np.ndindex((3,) * len(measure))}
        steps.append(FeedForward(measure, order[end : end + 2], table if draw(st.booleans()) else choose))
    return steps


@settings(max_examples=60)
@given(st.data(), st.sampled_from([4, 10, 1000]), st.sampled_from([None, None, Noise(transmittance=0.7)]))
def test_shared_outcomes_equal_the_reference(data, ratio, noise):
    matrix, source = random_unitary(5, 0), (1, 2, 0, 1, 0)
    options = {**data.draw(conditions(5, 4) | st.just({})), "feed_forward": data.draw(steps_with_few_matrices(5))}
    expected = reference.distribution(matrix, source, noise, **options)
    simulation = Simulation(matrix, source, noise=noise, **options)
    with sharing(ratio):
        assert simulation.probabilities() == pytest.approx(list(expected.values()), abs=1e-12)
        if not noise:
            static = (reference.static_matrix(matrix, options["feed_forward"], state) for state in expected)
            amplitudes = [
                reference.amplitude(each, source, state) for each, state in zip(static, expected, strict=True)
            ]
            assert simulation.amplitudes() == pytest.approx(amplitudes, abs=1e-12)


@settings(max_examples=40)
@given(real_experiments())
def test_real_light_is_the_same_with_outcomes_shared_or_apart(experiment):
    matrix, source, options = experiment
    simulation = Simulation(matrix, source, **options)
    with forcing("plan"):
        apart = simulation.probabilities()
    with sharing(1000):
        assert simulation.probabilities() == pytest.approx(apart, abs=1e-13)


@pytest.mark.parametrize(
    ("photons", "modes", "measured", "noise"), [(8, 16, 10, None), (6, 12, 6, Noise(indistinguishability=0.95))]
)
@pytest.mark.parametrize("kind", ["one entry", "function", "parity"])
def test_many_outcomes_with_few_matrices_take_few_traversals(photons, modes, measured, noise, kind):
    entry = {(1,) + (0,) * (measured - 1): TURNS[1]}
    choices = {"one entry": entry, "function": entry.get, "parity": lambda counts: TURNS[counts[0] % 2]}
    step = FeedForward(range(measured), [modes - 2, modes - 1], choices[kind])
    job = job_of(Simulation(random_unitary(modes, 0), photons, noise=noise, feed_forward=step))
    tasks = [unit.task for unit in job.units(Position())]
    if isinstance(tasks[0], tuple):
        tasks = [[piece for piece in pieces if not piece.start] for _, pieces in tasks]
    assert sum(map(len, tasks)) == 2 < comb(photons + measured, measured) / 400


@pytest.mark.parametrize("measured", [(range(5), range(5, 10)), (range(10), range(10)), (range(2), range(10))])
def test_several_steps_share_their_outcomes(measured):
    steps = [FeedForward(modes, [14, 15], {(1,) + (0,) * (len(modes) - 1): TURNS[1]}) for modes in measured]
    job = job_of(Simulation(random_unitary(16, 0), 8, feed_forward=steps))
    assert sum(not piece.start for unit in job.units(Position()) for piece in unit.task[1]) < 100


def test_checking_the_total_does_not_go_through_the_outcomes():
    step = FeedForward(range(6), [10, 11], {(1, 0, 0, 0, 0, 0): TURNS[1]})
    simulation = Simulation(random_unitary(12, 0), 6, feed_forward=step, noise=Noise(efficiency=0.9), min_photons=6)
    with mock.patch.object(outcomes, "_adapted", wraps=outcomes._adapted) as adapted:
        assert simulation.summary().total == pytest.approx(0.9**6)
    assert adapted.call_count < 10


def test_outcomes_with_matrices_of_their_own_stay_apart_and_their_function_is_called_once():
    choose = mock.Mock(side_effect=lambda counts: random_unitary(2, int("".join(map(str, counts)))))
    job = job_of(Simulation(random_unitary(8, 0), 4, feed_forward=FeedForward(range(5), [5, 6], lambda c: choose(c))))
    assert isinstance(job, Traversal)
    assert sum(len(unit.task) for unit in job.units(Position())) == choose.call_count == comb(9, 5)


def test_a_shared_run_resumes_from_any_unit_and_travels_without_its_function(tmp_path):
    step = FeedForward(range(5), [5, 6], lambda counts: TURNS[counts[0] % 2 + (counts == (1, 0, 0, 0, 0))])

    def simulation(**options):
        return Simulation(random_unitary(9, 0), 5, feed_forward=step, **options)

    assert simulation().estimate().method == "plan, shared outcomes"
    pickle.dumps(job_of(simulation()).worker)
    with small_units():
        with folds() as every:
            unbroken = simulation().summary(top=3)
        assert {result.end.branch for result in every} == {0, 1, 2}
        for done in range(1, len(every), 2):
            stop_after(done, lambda folder=tmp_path / str(done): simulation(checkpoint=folder).summary(top=3))
            with folds() as rest:
                assert digits(simulation(checkpoint=tmp_path / str(done)).summary(top=3)) == digits(unbroken)
            assert len(rest) == len(every) - done


def test_a_step_that_measures_nothing_is_not_shared():
    """Lossy detectors become such a step where every photon must be seen."""
    options = {"noise": Noise(efficiency=[0.5, 0.6, 0.7, 0.8]), "min_photons": 3}
    options["feed_forward"] = FeedForward([0], [1, 2], lambda counts: random_unitary(2, counts[0]))
    simulation = Simulation(random_unitary(4, 0), 3, **options)
    expected = simulation.probabilities()
    with sharing(1000), mock.patch("loslap.engine.model.sharing._MOST_CALLS", 0):
        assert simulation.probabilities() == pytest.approx(expected, abs=1e-14)
