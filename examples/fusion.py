"""Fusing two Bell pairs: measuring one qubit of each leaves the other two entangled, though they never met.

Each qubit is a photon in one of two modes: A in 0 and 1, B in 2 and 3, C in 4 and 5, and D in 6 and 7.
Run it with: python examples/fusion.py
"""

from itertools import product

import numpy as np

import loslap

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
RAILS = [(1, 0), (0, 1)]
BELL_PAIRS = {ab + ab + cd + cd: 1 for ab, cd in product(RAILS, RAILS)}  # (|00> + |11>) on A B, and on C D.
SUCCESS = {(2, 3): 1, (4, 5): 1, (0, 1): 1, (6, 7): 1}  # One photon is detected for each qubit.


def fusion_gate() -> np.ndarray:
    """Swap one rail of B and C, as a polarising beam splitter does, and measure both in the X basis."""
    matrix = np.eye(8)[[0, 1, 2, 5, 4, 3, 6, 7]]
    matrix[2:6] = np.kron(np.eye(2), HADAMARD) @ matrix[2:6]
    return matrix


def fuse(noise: loslap.Noise | None = None) -> tuple[float, float, float]:
    """The chance of success, and then the correlations ZZ and XX of A and D. Both are 1 for a Bell pair."""
    # Where B and C give different results, a phase on D corrects the pair.
    flip = np.diag([1, -1])
    correction = loslap.FeedForward([3, 5], [6, 7], {(0, 1): flip, (1, 0): flip})
    to_x_basis = loslap.FeedForward([3], [0, 1, 6, 7], lambda counts: np.kron(np.eye(2), HADAMARD))
    correlations = []
    for steps in [correction], [correction, to_x_basis]:
        sim = loslap.Simulation(fusion_gate(), BELL_PAIRS, postselect=SUCCESS, feed_forward=steps, noise=noise)
        success = sim.summary().total
        correlations.append(sim.expectation(lambda states: (-1) ** (states[:, 1] + states[:, 7])) / success)
    return success, *correlations


def main() -> None:
    print("detectors        success        ZZ        XX")
    for efficiency in 1, 0.9, 0.7:
        print(
            "efficiency {:.1f}  {:8.6f}  {:8.6f}  {:8.6f}".format(
                efficiency, *fuse(loslap.Noise(efficiency=efficiency))
            )
        )


if __name__ == "__main__":
    main()
