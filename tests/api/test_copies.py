"""Objects that were copied, or pickled by this version or an earlier one."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest

from loslap import FeedForward, Noise, Simulation, get_plan, random_unitary

KEPT = Path(__file__).parents[1] / "data" / "pickles-0.1.0"
SPLITTER = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


def swap_on_one(counts):
    return [[0, 1], [1, 0]] if counts == (1,) else None


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
@pytest.mark.parametrize("unitaries", [{(1,): [[0, 1], [1, 0]]}, swap_on_one])
@pytest.mark.parametrize("noise", [None, Noise(indistinguishability=0.9), Noise(efficiency=[1, 0.9, 0.8])])
def test_a_copy_of_a_used_simulation_gives_the_same_answers(duplicate, unitaries, noise):
    original = Simulation(random_unitary(3, 0), 2, feed_forward=FeedForward([0], [1, 2], unitaries), noise=noise)
    expected = original.probabilities()
    assert np.array_equal(duplicate(original).probabilities(), expected)
    assert duplicate(original).summary().total == pytest.approx(1, abs=1e-14)


def test_pickles_of_version_0_1_0_load():
    plan, noise, summary = (
        pickle.loads((KEPT / f"{name}.pickle").read_bytes()) for name in ("plan", "noise", "summary")
    )
    assert plan.cost(6) == get_plan(3, 6).cost(6)
    assert Simulation(random_unitary(6, 0), 3, plan=plan).summary().total == pytest.approx(1)
    assert noise == Noise(transmittance=0.5, indistinguishability=0.81, labels="aa")
    assert Simulation(SPLITTER, 2, noise=noise).probability([1, 1]) == pytest.approx(0.25 * (1 - 0.81) / 2)
    assert summary.marginal == pytest.approx({(2,): 0.5, (1,): 0, (0,): 0.5})
