"""Chosen states beside The Walrus, and what the largest take."""

from functools import partial
from importlib.util import find_spec

import numpy as np
from measure import difference, header, in_new_process, interleaved, row

import loslap

MEASURED = """
import time, loslap
def simulation(photons, modes, **options):
    return loslap.Simulation(loslap.random_unitary(modes, 0), photons, threads=1, **options)
noise = loslap.Noise(indistinguishability=0.95)
qubits = {{(2 * qubit, 2 * qubit + 1): 1 for qubit in range(4)}} | dict.fromkeys(range(8, 18), 1)
simulation(12, 24).probability([0, 1] * 12)
started = time.perf_counter()
{}
print(time.perf_counter() - started)
"""
LARGE = {
    "30 photons": "simulation(30, 60).probability([0, 1] * 30)",
    "24 single photons, all in one mode": "simulation(24, 48).probability([24] + [0] * 47)",
    "14 photons, indistinguishability 0.95": "simulation(14, 28, noise=noise).probability([0, 1] * 14)",
    "the same, all 16 states of four qubits": "simulation(14, 18, noise=noise, postselect=qubits).probabilities()",
}


def permanents() -> None:
    """`probability(state)` on one thread, with one photon to a mode."""
    if find_spec("thewalrus"):
        _beside_the_walrus()
    else:
        print("The Walrus is not installed, so the comparison is skipped.")
    print()
    header("chosen states", "seconds", "peak MB")
    for title, call in LARGE.items():
        seconds, megabytes = in_new_process(MEASURED.format(call))
        row(title, float(seconds), megabytes)


def _beside_the_walrus(sizes: tuple[int, ...] = (8, 12, 16, 18, 20, 22, 24, 26)) -> None:
    from thewalrus import perm

    header("photons", "loslap ms", "thewalrus.perm ms", "times as fast")
    for photons in sizes:
        matrix = loslap.random_unitary(2 * photons, 0)
        block = np.ascontiguousarray(matrix[1::2, :photons])
        simulation, state = loslap.Simulation(matrix, photons, threads=1), [0, 1] * photons
        runs = {"ours": partial(simulation.probability, state), "theirs": partial(perm, block, "bbfg")}
        difference(runs["ours"]() / abs(runs["theirs"]()) ** 2, 1, 1e-6)
        ours, theirs = interleaved(runs, 7 if photons < 22 else 2, 10 if photons < 20 else 1).values()
        row(photons, 1e3 * ours, 1e3 * theirs, theirs / ours)
