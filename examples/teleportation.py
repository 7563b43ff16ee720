"""Teleport a qubit from modes 0 and 1 to modes 4 and 5, with the correction fed forward.

Run it with: python examples/teleportation.py
"""

import numpy as np

import loslap

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
FLIP = np.array([[0, 1], [1, 0]])
SENDER, RECEIVER = [0, 1, 2, 3], [4, 5]

# Each pair of modes meets on a balanced beam splitter, in this order.
BEAM_SPLITTERS = [
    *([2, 4], [3, 5]),  # Two photons make a Bell pair, whenever one of them goes to each side.
    *([0, 1], [4, 5]),  # A change of basis at both ends, which makes the correction a swap of two modes.
    *([0, 2], [1, 3]),  # The Bell measurement.
]
INPUT = [1, 0, 1, 1, 0, 0]
SUCCESS = {(0, 2): 1, (1, 3): 1}  # Linear optics tells two of the four Bell states apart.
CORRECTION = loslap.FeedForward(SENDER, RECEIVER, {(1, 0, 0, 1): FLIP, (0, 1, 1, 0): FLIP})

# The mean over these six is the mean over all qubits.
QUBITS = [(1, 0), (0, 1), (1, 1), (1, -1), (1, 1j), (1, -1j)]

NOISES = {
    "ideal": loslap.Noise(),
    "transmittance 0.8": loslap.Noise(transmittance=0.8),
    "indistinguishability 0.9": loslap.Noise(indistinguishability=0.9),
    "indistinguishability 0": loslap.Noise(indistinguishability=0),
}


def circuit() -> np.ndarray:
    matrix = np.eye(6, dtype=complex)
    for modes in BEAM_SPLITTERS:
        matrix[modes] = HADAMARD @ matrix[modes]
    return matrix


def teleport(qubit: tuple[complex, complex], noise: loslap.Noise, corrected: bool = True) -> tuple[float, float]:
    """The chance that the measurement succeeds and a photon arrives, and the fidelity when it does."""
    zero, one = np.array(qubit) / np.linalg.norm(qubit)
    prepare = np.array([[zero, -one.conjugate()], [one, zero.conjugate()]])
    matrix = circuit()
    matrix[:, :2] = matrix[:, :2] @ prepare

    # The receiver undoes the preparation, so a perfect copy ends in mode 4. It must come after the
    # correction, so it is a step too, with one matrix for all outcomes.
    check = loslap.FeedForward(SENDER, RECEIVER, lambda outcome: prepare.conj().T)
    steps = [CORRECTION, check] if corrected else [check]
    arrived = loslap.Simulation(matrix, INPUT, postselect=SUCCESS, noise=noise, feed_forward=steps).marginal(RECEIVER)
    right, wrong = arrived.get((1, 0), 0), arrived.get((0, 1), 0)
    return right + wrong, right / (right + wrong)


def main() -> None:
    print("Means over all qubits. Without entanglement, the best fidelity is 2/3.\n")
    print(f"{'noise':24}   success  fidelity  with no correction")
    for name, noise in NOISES.items():
        success, fidelity = np.mean([teleport(qubit, noise) for qubit in QUBITS], axis=0)
        _, uncorrected = np.mean([teleport(qubit, noise, corrected=False) for qubit in QUBITS], axis=0)
        print(f"{name:24}  {success:8.6f}  {fidelity:8.6f}  {uncorrected:18.6f}")


if __name__ == "__main__":
    main()
