"""Fusing two Bell pairs: measuring one qubit of each leaves the other two entangled, though they never met.

Each qubit is a photon in one of two modes: A in 0 and 1, B in 2 and 3, C in 4 and 5, and D in 6 and 7. The two pairs
come from different sources, so their photons overlap only in part.

Run it with: python examples/fusion.py
"""

from itertools import product

import numpy as np

import loslap

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
RAILS = [(1, 0), (0, 1)]
BELL_PAIRS = {ab + ab + cd + cd: 1 for ab, cd in product(RAILS, RAILS)}  # (|00> + |11>) on A B, and on C D.
SUCCESS = {(2, 3): 1, (4, 5): 1}  # One photon is detected for each of B and C.
QUBITS = [(0, 1), (6, 7)]

# Where B and C give different results, a phase on D corrects the pair.
CORRECTION = loslap.FeedForward([3, 5], [6, 7], {(0, 1): np.diag([1, -1]), (1, 0): np.diag([1, -1])})


def fusion_gate() -> np.ndarray:
    """Swap one rail of B and C, as a polarising beam splitter does, and measure both in the X basis."""
    matrix = np.eye(8)[[0, 1, 2, 5, 4, 3, 6, 7]]
    matrix[2:6] = np.kron(np.eye(2), HADAMARD) @ matrix[2:6]
    return matrix


def main() -> None:
    print("efficiency  overlap   success  fidelity        ZZ        XX")
    for efficiency, overlap in (1, 1), (0.9, 1), (1, 0.9), (1, 0):
        overlaps = np.kron([[1, overlap], [overlap, 1]], np.ones((2, 2)))  # Those of the photons A, B, C and D
        noise = loslap.Noise(efficiency=efficiency, overlaps=overlaps)
        sim = loslap.Simulation(fusion_gate(), BELL_PAIRS, postselect=SUCCESS, feed_forward=CORRECTION, noise=noise)
        success, fidelity = sim.density_matrix(QUBITS).trace().real, sim.fidelity(QUBITS, [1, 0, 0, 1])
        zz, xx = sim.pauli(QUBITS, ["ZZ", "XX"])
        print(f"{efficiency:10.1f}  {overlap:7.1f}  {success:8.6f}  {fidelity:8.6f}  {zz:8.6f}  {abs(xx):8.6f}")


if __name__ == "__main__":
    main()
