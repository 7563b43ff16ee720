"""For each method, a small call that it answers."""

import pickle
import tempfile
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
from circuits import time_bin
from interruptions import forcing, is_first_run, small_units

from loslap import Detector, FeedForward, Noise, Simulation, random_unitary
from loslap.engine.methods.whole.convolution import method, parts

_STATES = np.random.default_rng(0).multinomial(5, np.ones(8) / 8, 400)
_UNLIKE = {"noise": Noise(indistinguishability=0.9)}
_CLICKS = {"detectors": Detector.threshold(0.1)}
_ADAPTIVE = {"feed_forward": FeedForward([0, 1, 2, 3], [4, 5], {(1, 0, 0, 0): [[0, 1], [1, 0]]})}

# Photons, options, call and arguments, by the start of the method's name.
_CALLS = {
    "permanents of the kept states": (8, {}, "marginal", [0, 1]),
    "single paths of the kept states": ([16, 16, 0], {}, "marginal", [0]),
    "permanents": (5, {}, "probabilities", _STATES),
    "single paths": (5, {}, "probabilities", _STATES),
    "generating function, rare": (7, {}, "clicks"),
    "generating function": (7, {}, "marginal", [0, 1]),
    "Clifford and Clifford, bunched": ([4, 3, 0], {}, "sample", 100, 1),
    "dark counts": (7, _CLICKS, "clicks"),
    "detectors of the chosen": (5, _CLICKS, "probabilities", _STATES > 0),
    "detectors": (5, _CLICKS, "marginal", [0, 1]),
    "picked from detectors": (5, _CLICKS, "probabilities", _STATES > 0),
    "every state": (3, _CLICKS, "write"),
    "qubits": (5, {}, "density_matrix", [(0, 1)]),
    "sweep, qubits": (5, _UNLIKE, "density_matrix", [(0, 1)]),
    "sweep, summed": (5, {}, "marginal", [0, 7]),
    "sweep, chosen": (5, {}, "probabilities", _STATES),
    "sweep, samples by rejection": (5, _UNLIKE, "sample", 100, 1),
    "sweep, samples": (5, {"postselect": {3: 1}}, "sample", 100, 1),
    "sweep": (5, {}, "distribution"),
    "Clifford": (5, {}, "sample", 100, 1),
    "plan, shared": (5, _ADAPTIVE, "marginal", [0, 1]),
    "dfs, shared": (5, _ADAPTIVE, "marginal", [0, 1]),
    "convolution": (5, _UNLIKE, "marginal", [0, 1]),
    "picked from convolution": (5, _UNLIKE, "probabilities", _STATES),
    "picked": (5, {}, "probabilities", _STATES),
    "gradient": (5, {}, "gradient", lambda states: states[:, 0]),
    "": (5, {}, "marginal", [0, 1]),
}


@contextmanager
def answered_by(name):
    """Gives a function that takes more options for the simulation, and returns the answer's digits."""
    photons, options, call, *arguments = next(
        row for start, row in _CALLS.items() if name.removeprefix("density ").startswith(start)
    )
    keywords = {"gradient": {"key": "first"}, "clicks": {"patterns": _STATES[:9] > 0}}.get(call, {})
    matrix = time_bin(4).matrix if "sweep" in name else random_unitary(len(photons) if np.ndim(photons) else 8, 1)

    def ask(**more):
        if call == "write":
            with tempfile.TemporaryDirectory() as folder:
                return Simulation(matrix, photons, **options, **more).write(Path(folder) / "out.parquet")
        simulation = Simulation(matrix, photons, **options, **more)
        assert simulation.estimate(call, *arguments, **keywords).method.rpartition(", then ")[2] == name
        return pickle.dumps(getattr(simulation, call)(*arguments, **keywords))

    try:
        _forget_parts()
        with forcing(name, is_first_run), small_units(), mock.patch.object(parts, "MOST_WORK", 5000):
            yield ask
    finally:
        _forget_parts()


def _forget_parts():
    parts.cut_for.cache_clear()
    method._parts.cache_clear()
