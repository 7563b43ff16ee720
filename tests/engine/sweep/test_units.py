"""A long sweep is cut into units, and gives the same digits on threads and after an interruption."""

import pickle
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np
import pytest
from circuits import brick_wall, shuffled
from interruptions import folds, stop_after
from sweeps import sweeping

from loslap import Noise, Simulation
from loslap.engine.methods.samples import swept
from loslap.engine.sweep import chosen, levels, listing, summing

MESH = shuffled(brick_wall(6, 3))
STATES = Simulation(MESH.matrix, MESH.input_state).sample(300, 1)
CALLS = {
    "sweep": lambda simulation: simulation.distribution(),
    "sweep, summed": lambda simulation: simulation.marginal([0, 5]),
    "sweep, chosen": lambda simulation: simulation.probabilities(STATES),
    "sweep, samples": lambda simulation: simulation.sample(500, 1),
    "sweep, samples by rejection": lambda simulation: simulation.sample(500, 1),
}
CALLS |= {f"density {name}": call for name, call in CALLS.items() if "rejection" not in name}
CALLS["density sweep, qubits"] = lambda simulation: simulation.density_matrix([(0, 1), (4, 5), (6, 7)])


@contextmanager
def small_sweeps():
    with ExitStack() as stack:
        for module in chosen, listing, summing, swept:
            stack.enter_context(mock.patch.object(module, "UNIT_EFFORT", 3e5))
        stack.enter_context(mock.patch.object(swept, "_MOST_OWNERS", 128))
        stack.enter_context(mock.patch.object(listing, "_MOST_ENTRIES", 2**11))
        stack.enter_context(mock.patch.object(levels, "_THREAD_ENTRIES", 0))
        yield


@pytest.mark.parametrize("name", CALLS)
def test_threads_and_a_resumed_run_have_the_digits_of_one_thread(name, tmp_path):
    def ask(**where):
        options = {"postselect": {3: 1}, "noise": Noise(transmittance=0.9)}
        return CALLS[name](Simulation(MESH.matrix, MESH.input_state, **options, **where))

    with sweeping(name):
        uncut = ask()
        with small_sweeps():
            with folds() as units:
                whole = ask(threads=1)
            assert len(units) > 2
            assert pickle.dumps(ask(threads=3)) == pickle.dumps(whole)
            stop_after(2, lambda: ask(checkpoint=tmp_path))
            with folds() as rest:
                assert pickle.dumps(ask(checkpoint=tmp_path)) == pickle.dumps(whole)
            assert len(rest) == len(units) - 2
    if "samples" not in name:
        assert whole == pytest.approx(uncut, abs=1e-14)
    else:
        assert np.allclose(whole.mean(axis=0), uncut.mean(axis=0), atol=0.2)
