"""NumPy's less usual arrays, as lists of states, patterns and modes."""

import numpy as np
import pytest

from loslap import LoslapError, Simulation

SIMULATION = Simulation([[0.6, 0.8], [-0.8, 0.6]], 2)


@pytest.mark.parametrize("kind", [np.matrix, np.ma.MaskedArray])
@pytest.mark.parametrize("dtype", [int, float])
def test_any_kind_of_array_lists_states(kind, dtype):
    states = np.array([[1, 1], [2, 0]], dtype).view(kind)
    assert SIMULATION.probabilities(states) == pytest.approx([0.0784, 0.4608])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [np.array(1), np.full((1, 2), np.inf), np.zeros((1, 2), [("count", int)])])
def test_arrays_without_counts_are_refused(value):
    for ask in (SIMULATION.probabilities, SIMULATION.binned, lambda value: SIMULATION.clicks(patterns=value)):
        with pytest.raises(LoslapError):
            ask(value)
