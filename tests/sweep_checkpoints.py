"""The calls whose half-done checkpoints, written by release 0.3.0, are in data/checkpoints-0.3.0.

Each method that is new in that release has a case. As in released_checkpoints.py, all inputs come from exact
arithmetic, and a case never changes. Running this file writes the cases that have no folder yet.
"""

import json
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from interruptions import folds, forcing, is_first_run, stop_after
from released_checkpoints import clicks, dense_unitary, integers, probabilities, sample, some_states, values_of

from loslap import Detector, FeedForward, Noise, Simulation

FOLDER = Path(__file__).parent / "data" / "checkpoints-0.3.0"


def mesh(modes, depth):
    """Return layers of couplers between neighbours. Whole numbers are multiplied, and divided only at the end."""
    matrix, numbers = np.eye(modes, dtype=complex), integers(1)
    for layer in range(depth):
        couplers = 5 * np.eye(modes, dtype=complex)
        for first in range(layer % 2, modes - 1, 2):
            stay, cross = ((3, 4j), (4, 3j), (3j, 4), (4j, 3))[next(numbers) % 4]
            couplers[first : first + 2, first : first + 2] = [[stay, cross], [-np.conj(cross), np.conj(stay)]]
        matrix = couplers @ matrix
    return (matrix.view(float) / 5**depth).view(complex)


class Case(NamedTuple):
    """One call, through a mesh of this depth, or with 0 through a dense matrix. Every other mode has a photon."""

    method: str
    modes: int
    depth: int
    call: Callable
    options: dict | None = None
    input_state: object = None

    def run(self, checkpoint):
        matrix = mesh(self.modes, self.depth) if self.depth else dense_unitary(self.modes)
        source = self.input_state or [1, 0] * (self.modes // 2)
        return self.call(Simulation(matrix, source, checkpoint=checkpoint, **(self.options or {})))


def top(simulation):
    return simulation.top(3)


def halves(simulation):
    return simulation.binned([range(simulation.modes // 2)])


def of_samples(count):
    """Ask for states that occur: each photon stays, or moves to the next mode."""
    return lambda simulation: simulation.probabilities(
        np.repeat(some_states(count, simulation.modes // 4, simulation.modes // 2, 1), 2, axis=1)
        ^ ([1, 0] * (simulation.modes // 2))
    )


def density_matrix(count):
    return lambda simulation: simulation.density_matrix([(2 * qubit, 2 * qubit + 1) for qubit in range(count)])


def written(simulation):
    with tempfile.TemporaryDirectory() as folder:
        return simulation.write(Path(folder) / "out.parquet").total


UNLIKE = {"noise": Noise(indistinguishability=0.5625)}
CLICKS = {"detectors": Detector.threshold(0.125)}
STEERED = {**CLICKS, "feed_forward": FeedForward([0], [1, 2], {(1,): [[0, 1], [1, 0]]})}

CASES = {
    "sweep": Case("sweep", 20, 4, top),
    "sweep-summed": Case("sweep, summed", 120, 4, halves, {"noise": Noise(transmittance=0.75)}),
    "sweep-chosen": Case("sweep, chosen", 40, 9, of_samples(400)),
    "sweep-samples": Case("sweep, samples", 24, 8, sample(1200), {"postselect": {3: 1}}),
    "sweep-rejection": Case("sweep, samples by rejection", 24, 8, sample(2500), UNLIKE),
    "bunched": Case("Clifford and Clifford, bunched", 6, 0, sample(700), None, (20, 20, 20, 0, 0, 0)),
    "density": Case("density sweep", 18, 3, top, UNLIKE),
    "density-summed": Case("density sweep, summed", 200, 6, Simulation.total, {**UNLIKE, "max_per_mode": 2}),
    "density-chosen": Case("density sweep, chosen", 24, 7, of_samples(500), UNLIKE),
    "density-samples": Case("density sweep, samples", 20, 6, sample(600), {**UNLIKE, "postselect": {3: 1}}),
    "density-qubits": Case("density sweep, qubits", 18, 0, density_matrix(3), UNLIKE),
    "qubits": Case("qubits", 22, 0, density_matrix(1), {"max_per_mode": 1}, 20),
    "detectors": Case(
        "detectors", 25, 0, lambda simulation: simulation.marginal([0, 1]), {**CLICKS, "method": "plan"}, 8
    ),
    "picked-detectors": Case("picked from detectors", 12, 0, probabilities(200, 4, 12, 1), CLICKS, 5),
    "detectors-chosen": Case(
        "detectors of the chosen", 21, 0, probabilities(20, 20, 21, 1), {"detectors": Detector(dark_count=0.125)}, 19
    ),
    "dark-counts": Case("dark counts", 16, 0, clicks(4, 8, 16), CLICKS, 16),
    "every-state": Case("every state", 4, 0, written, STEERED),
}


def write(name, case):
    """Write the folder of one case, stopped after half its units, and beside it an .npz of the whole call."""
    folder = FOLDER / name
    with forcing(case.method, is_first_run), tempfile.TemporaryDirectory() as scratch:
        with folds() as units:
            values = values_of(case.run(scratch))
        done = len(units) // 2
        stop_after(done, partial(case.run, folder))
    (folder / "loslap.lock").unlink()
    (manifest,) = folder.glob("experiment-*.json")
    remaining = sum(unit.tally.states for unit in units[done:])
    np.savez_compressed(FOLDER / f"{name}.npz", remaining=remaining, **values)
    print(f"{name}: {done} of {len(units)} units, by {list(json.loads(manifest.read_text())['methods'].values())}")


if __name__ == "__main__":
    for name, case in CASES.items():
        if not (FOLDER / name).exists():
            write(name, case)
