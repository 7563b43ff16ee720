"""The last two levels as one step. Only long jobs take it, so here short ones are made to."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from interruptions import small_units
from strategies import conditions, seeds

from loslap import Simulation, random_unitary
from loslap.engine.jobs.cache import size_cache
from loslap.engine.walk.amplitudes import last_two
from loslap.engine.walk.method import Walk


def watched():
    return mock.patch.object(last_two, "last_two_for", wraps=last_two.last_two_for)


@contextmanager
def joined():
    size_cache.clear()
    with mock.patch.object(last_two, "_FEWEST_STATES", 0), watched() as made:
        yield made
    size_cache.clear()


# Three or four columns, since each length of row is compiled apart.
sources = st.lists(st.integers(1, 2), min_size=3, max_size=4).filter(lambda counts: sum(counts) < 7).map(tuple)


@given(st.data(), sources, st.integers(4, 6), st.sampled_from(["plan", "dfs"]), seeds)
def test_it_gives_the_permanents_under_any_conditions_and_cuts(data, source, modes, method, seed):
    matrix, kept = random_unitary(modes, seed)[:, : len(source)], data.draw(conditions(modes, sum(source)))
    states = reference.distribution(matrix, source, **kept)
    with joined(), small_units(200), mock.patch.object(Walk, "replay", return_value=None):
        found = Simulation(matrix, source, method=method, **kept).amplitudes()
    assert found == pytest.approx([reference.amplitude(matrix, source, state) for state in states], abs=1e-12)


@pytest.mark.parametrize(
    ("modes", "columns", "source"),
    [(12, 4, (2, 1, 3, 1)), (3, 3, (1, 40, 1)), (9, 4, {(1, 2, 0, 1): 1, (0, 1, 1, 2): 1j})],
)
def test_it_counts_and_sums_as_the_levels_do_apart(modes, columns, source):
    matrix = random_unitary(modes, 0)[:, :columns]
    apart = Simulation(matrix, source, method="plan").summary()
    with joined() as made:
        found = Simulation(matrix, source, method="plan").summary()
    assert made.called
    assert (found.state_count, found.nodes, found.flops) == (apart.state_count, apart.nodes, apart.flops)
    assert (found.total, found.entropy) == pytest.approx((1, apart.entropy), abs=1e-11)


def test_a_long_job_takes_it_and_sums_to_what_slos_gives():
    matrix = random_unitary(17, 1)
    whole = Simulation(matrix, 9, method="slos")
    probabilities, is_free = whole.probabilities(), whole.states().max(axis=1) < 2
    with watched() as made:
        summary = Simulation(matrix, 9, method="plan").summary()
    assert made.called
    expected = 1, -np.sum(probabilities * np.log2(probabilities)), probabilities[is_free].sum()
    assert (summary.total, summary.entropy, summary.collision_free) == pytest.approx(expected, abs=1e-12)
