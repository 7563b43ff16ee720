"""Slow and plainly right, for qubits: the density matrix that tomography finds from brute-force counts."""

from dataclasses import replace
from functools import reduce
from itertools import combinations, product
from types import SimpleNamespace

import numpy as np
import real_detectors
from scipy.linalg import block_diag, null_space

from loslap import Noise


def _probes(levels):
    basis = np.eye(levels)
    pairs = [(a + phase * b) / 2**0.5 for a, b in combinations(basis, 2) for phase in (1, 1j)]
    return [*basis, *pairs]


def density_matrix(matrix, source, qubits, detectors=None, noise=None, feed_forward=(), **options):
    """Project each qubit on each of its probes, by an analyser that comes after all loss."""
    noise, modes = noise or Noise(), [mode for qubit in qubits for mode in qubit]
    efficiency = np.array(np.broadcast_to(noise.efficiency, len(matrix)), float)
    loss, efficiency[modes] = np.diag(np.sqrt(efficiency[modes])), 1
    detectors = [None if mode in modes or not detectors else detectors[mode] for mode in range(len(matrix))]
    options |= {"lossy": not options.get("allow_nonunitary"), "noise": replace(noise, efficiency=efficiency)}
    wanted = {mode: int(mode == qubit[0]) for qubit in qubits for mode in qubit}
    options["postselect"] = options.get("postselect", {}) | wanted
    projectors, chances = [], []
    for probes in product(*(_probes(len(qubit)) for qubit in qubits)):
        analyser = block_diag(*(np.vstack([each.conj(), null_space([each.conj()]).conj().T]) for each in probes))
        steps = [*feed_forward, SimpleNamespace(measure=[], on=modes, unitaries={(): analyser @ loss})]
        counts = real_detectors.distribution(matrix, source, detectors, feed_forward=steps, **options)
        chances.append(sum(counts.values()))
        vector = reduce(np.kron, probes)
        projectors.append(np.outer(vector.conj(), vector).ravel())
    return np.linalg.solve(projectors, np.array(chances, complex)).reshape(len(vector), -1)
