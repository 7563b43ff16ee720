"""Samples beside Perceval's Clifford2017."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from measure import header, interleaved, row

import loslap

RUNS = (
    (6, 12, 10),
    (6, 12, 1000),
    (6, 12, 100_000),
    (12, 24, 2000),
    (16, 32, 150),
    (20, 40, 15),
)  # Photons, modes, shots.


def samples(runs: tuple[tuple[int, int, int], ...] = RUNS) -> None:
    """`sample(shots)` on one thread. Both sides' bunching is checked against the other's."""
    if not find_spec("perceval"):
        print("Perceval is not installed, so this is skipped.")
        return
    header("n, m", "shots", "way", "loslap µs a shot", "Clifford2017 µs a shot", "times as fast")
    for photons, modes, shots in runs:
        matrix = loslap.random_unitary(modes, 0)
        simulation = loslap.Simulation(matrix, photons, threads=1)
        both = {"ours": partial(simulation.sample, shots, 0), "theirs": _perceval(matrix, photons, shots)}
        _check_alike(*(np.array([list(state) for state in run()]) for run in both.values()))
        ours, theirs = (1e6 * seconds / shots for seconds in interleaved(both, 3).values())
        row(f"{photons}, {modes}", shots, simulation.estimate("sample", shots).method, ours, theirs, theirs / ours)


def _perceval(matrix: Any, photons: int, shots: int) -> Any:
    import exqalibur
    import perceval as pcvl

    exqalibur.Config.compute_max_thread_count = 1
    backend = pcvl.Clifford2017Backend()
    backend.set_circuit(pcvl.Unitary(pcvl.Matrix(matrix)))
    backend.set_input_state(pcvl.BasicState([1] * photons + [0] * (len(matrix) - photons)))
    return partial(backend.samples, shots)


def _check_alike(ours: Any, theirs: Any) -> None:
    one, other = np.count_nonzero(ours, axis=1), np.count_nonzero(theirs, axis=1)
    if abs(one.mean() - other.mean()) > 6 * np.sqrt((one.var() + other.var()) / len(one)):
        raise SystemExit(f"the samples differ: {one.mean():.3f} and {other.mean():.3f} modes hold photons")
