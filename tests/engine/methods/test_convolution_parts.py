"""The convolution cut into parts: every state once, short units, and when it is chosen."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from interruptions import digits, folds, forcing, job_of, stop_after
from strategies import experiments

from loslap import FeedForward, Noise, Simulation, random_unitary
from loslap.engine.jobs.job import Position
from loslap.engine.methods.whole.convolution import job, method, parts
from loslap.engine.methods.whole.convolution.factors import factors_for
from loslap.engine.methods.whole.convolution.monomials import monomials_of, support_of
from loslap.engine.model.space import Group, Space

IN_PARTS = "convolution in parts, plan"


def is_small(request):
    light, space = request.experiment.light, request.experiment.space
    return not space.count or light.is_alike or parts.is_small(light, space)


@contextmanager
def small_parts(work):
    try:
        with (
            mock.patch.object(parts, "MOST_WORK", work),
            mock.patch.object(job, "_UNIT_WORK", 1),
            forcing(IN_PARTS, unless=is_small),
        ):
            parts.cut_for.cache_clear()
            method._needs_parts.cache_clear()
            yield
    finally:
        parts.cut_for.cache_clear()
        method._parts.cache_clear()
        method._needs_parts.cache_clear()


@settings(max_examples=60)
@given(experiments(max_photons=3), st.sampled_from([0, 150]))
def test_parts_equal_the_reference(experiment, work):
    matrix, source, options = experiment
    options["noise"] = Noise(**vars(options["noise"] or Noise()) | {"indistinguishability": 0.8})
    expected = list(reference.distribution(matrix, source, **options).values())
    with small_parts(work):
        simulation = Simulation(matrix, source, **options)
        assert simulation.probabilities() == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("feed_forward", [(), FeedForward([0, 1], [2, 3], {(1, 0): random_unitary(2, 0)})])
def test_an_interrupted_run_does_only_the_other_parts(tmp_path, feed_forward):
    def summary(**options):
        noise = Noise(indistinguishability=0.9, g2=0.02)
        return Simulation(random_unitary(7, 0), 3, noise=noise, feed_forward=feed_forward, **options).summary(top=3)

    with small_parts(8000):
        with folds() as every:
            unbroken = summary(threads=1)
        stop_after(5, lambda: summary(checkpoint=tmp_path))
        with folds() as rest:
            assert digits(summary(checkpoint=tmp_path, threads=3)) == digits(unbroken)
    assert len(rest) == len(every) - 5 > 0
    assert unbroken.total == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("options", [{}, {"checkpoint": "unused"}])
def test_many_labelled_photons_take_short_parts_in_bounded_memory(options):
    simulation = Simulation(random_unitary(14, 0), 12, noise=Noise(labels="aaaaaabbbbbb"), **options)
    assert simulation.estimate().method == IN_PARTS
    light = simulation._runner.experiment.light
    found = [part.space for unit in job_of(simulation).units(Position()) for part in unit.task]
    assert sum(space.count for space in found) == simulation.state_count
    assert max(factors_for(light, space).multiply_adds for space in found) < 1.2 * parts.MOST_WORK
    assert max(factors_for(light, space).size for space in found) < 1.2 * parts.MOST_BYTES


@pytest.mark.parametrize("feed_forward", [(), FeedForward([0], [2, 3], {1: random_unitary(2, 0)})])
def test_a_long_run_with_a_checkpoint_is_never_one_convolution(feed_forward):
    options = {"noise": Noise(labels="aaaaaabbbbbb", g2=0.01), "feed_forward": feed_forward, "max_photons": 13}
    assert Simulation(random_unitary(15, 0), 12, **options).estimate().method.startswith("convolution")
    assert Simulation(random_unitary(15, 0), 12, checkpoint="unused", **options).estimate().method in (IN_PARTS, "plan")


def test_monomials_follow_the_order_of_states():
    support = support_of(Space(6, 3, 4, 2, (Group((0, 3), 0, 1), Group((1, 4, 5), 1, 3))))
    monomials = monomials_of(support, np.zeros(1, np.uint8))
    states = np.zeros((len(monomials.parent), 6), int)
    for number in range(1, len(states)):
        states[number] = states[monomials.parent[number]] + (np.arange(6) == monomials.move[number])
    assert states.tolist() == [state for k in range(5) for state in support.below(k, k).order.states().tolist()]
