"""The calls whose half-done checkpoints, written by release 0.2.0, are in data/checkpoints-0.2.0.

Each method of that release has a case, and each case has the units that the release really cuts. A folder knows its
experiment by the bits of the matrix, so all inputs come from exact arithmetic. Never change a case: add another.

Only that release, commit 160dcb2, may write the folders. `main` uses its own tests/interruptions.py, and `-P` keeps
today's off the path. It writes the cases that have no folder yet:

    git worktree add ../released 160dcb2
    pip install --no-deps --target ../released/site ../released
    PYTHONPATH=../released/site:../released/tests python -P tests/released_checkpoints.py
"""

import json
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

from loslap import FeedForward, Noise, Simulation

FOLDER = Path(__file__).parent / "data" / "checkpoints-0.2.0"


def integers(seed):
    """Yields pseudo-random integers by Lehmer's rule, since NumPy's generators may change between its versions."""
    while True:
        seed = seed * 48271 % (2**31 - 1)
        yield seed >> 8


def shuffled(modes, numbers):
    return sorted(range(modes), key=lambda _: next(numbers))


def dense_unitary(modes, seed=1):
    """Returns 12 layers of balanced beam splitters and quarter turns. Its entries are exact binary fractions."""
    matrix = np.eye(modes, dtype=complex)
    splitter = np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2
    numbers = integers(seed)
    for _ in range(12):
        order = shuffled(modes, numbers)
        for pair in zip(order[::2], order[1::2], strict=False):
            phases = [(1, 1j, -1, -1j)[next(numbers) % 4] for _ in pair]
            matrix[list(pair)] = splitter * phases @ matrix[list(pair)]
    return matrix


def some_states(count, photons, modes, most=2):
    """Returns `count` states with at most `most` photons in a mode."""
    numbers = integers(count)
    places = [np.array(shuffled(most * modes, numbers)[:photons]) for _ in range(count)]
    return np.array([np.bincount(each % modes, minlength=modes) for each in places])


def overlapping(photons):
    """Returns the options for wave packets that each overlap by 3i/4 with the next."""
    powers = np.cumprod([1] + [0.75j] * photons)
    later, earlier = np.meshgrid(range(photons), range(photons))
    upper = powers[abs(later - earlier)]
    return {"noise": Noise(overlaps=np.where(later >= earlier, upper, upper.conj()))}


def observable(states):
    return states[:, 0] * states[:, 1] - 0.5 * states[:, -1]


class Case(NamedTuple):
    """One call of one simulation.

    method: The name that the release has for the method, and keeps in the folder.
    options: The other arguments of `Simulation`.
    masked: The modes under the mask of "slos-mask". The release takes as many as free memory requires, which is none
        for a small run, so `main` sets them. The folder keeps the number, and resuming needs no patch.
    """

    method: str
    modes: int
    input_state: object
    call: Callable
    options: dict | None = None
    masked: int = 0

    def run(self, checkpoint):
        matrix = dense_unitary(self.modes)
        return self.call(Simulation(matrix, self.input_state, checkpoint=checkpoint, **(self.options or {})))


def summary(simulation):
    return simulation.summary(top=3, marginal=[2], binned=[[0, 1]], clicks=[1, 4])


def gradient(simulation):
    return simulation.gradient(observable, key="observable")


def probabilities(*sizes):
    return lambda simulation: simulation.probabilities(some_states(*sizes))


def amplitudes(*sizes):
    return lambda simulation: simulation.amplitudes(some_states(*sizes))


def clicks(*sizes):
    return lambda simulation: simulation.clicks(patterns=some_states(*sizes, most=1))


def sample(shots):
    return lambda simulation: simulation.sample(shots, seed=7)


def binned(*groups):
    return lambda simulation: simulation.binned(groups)


def mean(simulation):
    return simulation.expectation(observable, key="observable")


TURNS = [dense_unitary(3, seed) for seed in (1, 2, 3)]


def by_parity(counts):
    """Two matrices serve many outcomes each, and a third serves too few to be worth sharing."""
    return TURNS[2] if counts[0] == 5 else TURNS[sum(counts[::2]) % 2]


SHARED = {"feed_forward": [FeedForward(range(6), [6, 7, 8], by_parity)]}
UNLIKE = {"noise": Noise(indistinguishability=0.5625)}
NOISY = {"noise": Noise(indistinguishability=0.5625, transmittance=0.75)}
ADAPTIVE = {**NOISY, "feed_forward": [FeedForward([0], [1, 2, 3], lambda counts: dense_unitary(3, 1 + counts[0]))]}
HERALDED = {"postselect": {0: 1}}
SUPERPOSED = {
    (1,) * 8 + (0,) * 17: 0.5,
    (0,) + (1,) * 8 + (0,) * 16: 0.5j,
    (2,) + (1,) * 6 + (0,) * 18: -0.5,
    (1, 0) + (1,) * 7 + (0,) * 16: 0.5,
}

CASES = {
    "plan": Case("plan", 25, 8, summary),
    "dfs": Case("dfs", 23, 8, summary),
    "plan-densities": Case("plan", 16, 8, summary, overlapping(8)),
    "plan-superposition": Case("plan", 25, SUPERPOSED, summary),
    "plan-samples": Case("plan", 25, 8, sample(50)),
    "shared-plan": Case("plan, shared outcomes", 12, 7, summary, SHARED),
    "shared-dfs": Case("dfs, shared outcomes", 12, 7, summary, SHARED),
    "convolution-plan": Case("convolution, plan", 13, 8, summary, ADAPTIVE),
    "convolution-dfs": Case("convolution, dfs", 13, 8, summary, ADAPTIVE),
    "parts-plan": Case("convolution in parts, plan", 33, 6, summary, UNLIKE),
    "parts-dfs": Case("convolution in parts, dfs", 33, 6, summary, UNLIKE),
    "picked-plan": Case("picked from plan", 25, 8, amplitudes(64, 8, 25)),
    "picked-parts": Case("picked from convolution in parts, plan", 33, 6, probabilities(64, 6, 33), UNLIKE),
    "gradient-plan": Case("gradient, plan", 25, 8, gradient),
    "gradient-dfs": Case("gradient, dfs", 23, 8, gradient),
    "slos": Case("slos", 8, 5, summary),
    "slos-mask": Case("slos-mask", 10, (2,) * 8 + (1, 1), lambda simulation: simulation.top(5), masked=3),
    "permanent": Case("permanent", 22, 6, mean),
    "single-paths": Case("single paths", 18, 16, amplitudes(60, 16, 18)),
    "permanents-many": Case("permanents", 21, 19, probabilities(360, 19, 21, 1)),
    "permanents-cut": Case("permanents", 27, 26, probabilities(1, 26, 27, 1)),
    "permanents-overlaps": Case("permanents", 14, 13, probabilities(2, 13, 14, 1), overlapping(13)),
    "kept-states": Case("permanents of the kept states", 20, 18, Simulation.amplitudes, {"max_per_mode": 1}),
    "moments": Case("generating function, moments", 12, 7, binned([0, 1, 2], [3, 4, 5])),
    "low-rank": Case("generating function, low rank", 14, 9, binned([0, 1], [2, 3]), NOISY),
    "generating-permanents": Case("generating function, permanents", 20, 18, binned(range(6), range(6, 13))),
    "generating-permanents-cut": Case("generating function, permanents", 24, 23, binned(range(12))),
    "rare-patterns": Case("generating function, rare patterns", 16, 14, clicks(4, 8, 16)),
    "clifford": Case("Clifford and Clifford", 22, 19, sample(120)),
    "clifford-conditions": Case("Clifford and Clifford", 20, 17, sample(100), HERALDED),
    "clifford-noise": Case("Clifford and Clifford", 24, 22, sample(100), {"noise": Noise(transmittance=0.875)}),
}


def values_of(answer, name="answer"):
    """Returns the numbers of an answer as named arrays, so that each can be compared on its own scale."""
    if hasattr(answer, "entropy"):
        fields = "state_count", "total", "entropy", "collision_free", "top", "marginal", "binned", "clicks"
        parts = {field: getattr(answer, field) for field in fields}
    elif isinstance(answer, dict):
        parts = {"patterns": sorted(answer), "probabilities": [answer[pattern] for pattern in sorted(answer)]}
    elif isinstance(answer, tuple):
        parts = dict(enumerate(answer))
    else:
        return {name: np.asarray(answer)}
    return {key: array for field, part in parts.items() for key, array in values_of(part, f"{name}.{field}").items()}


def write(name, case):
    """Write the folder of one case, stopped after half its units, and beside it an .npz of the whole call.

    That file has the arrays of `values_of`, and as `remaining` what the units after the stop count in their tallies.
    A case of one unit is left finished.
    """
    from interruptions import folds, forcing, stop_after

    folder = FOLDER / name
    mask = mock.patch("loslap.engine.methods.slos.method.mask_width", lambda request: case.masked)
    with forcing(case.method), mask, tempfile.TemporaryDirectory() as scratch:
        with folds() as units:
            values = values_of(case.run(scratch))
        if len(units) == 1:
            done = 1
            case.run(folder)
        else:
            done = len(units) // 2
            stop_after(done, partial(case.run, folder))
    (folder / "loslap.lock").unlink()
    (manifest,) = folder.glob("experiment-*.json")
    assert set(json.loads(manifest.read_text())["methods"].values()) == {case.method}
    assert len(units) >= 3 or case.method == "slos"
    remaining = sum(unit.tally.states for unit in units[done:])
    np.savez_compressed(FOLDER / f"{name}.npz", remaining=remaining, **values)
    print(f"{name}: {done} of {len(units)} units")


def main():
    from loslap.engine.choose import METHODS

    assert {case.method for case in CASES.values()} == {method.name for method in METHODS}
    for name, case in CASES.items():
        if not (FOLDER / name).exists():
            write(name, case)


if __name__ == "__main__":
    main()
