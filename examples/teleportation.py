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


def teleporter(noise: loslap.Noise, corrected: bool = True):
    """Return the process from the sender's qubit to the receiver's, in the runs in which a photon arrives."""
    steps = [CORRECTION] if corrected else []
    sim = loslap.Simulation(circuit(), INPUT, postselect=SUCCESS, noise=noise, feed_forward=steps)
    return sim.gate([(0, 1)], [RECEIVER])


def main() -> None:
    print("Means over all qubits. Without entanglement, the best fidelity is 2/3.\n")
    print(f"{'noise':24}   success  fidelity  with no correction")
    for name, noise in NOISES.items():
        gate, uncorrected = teleporter(noise), teleporter(noise, corrected=False)
        fidelity, without = gate.average_fidelity(np.eye(2)), uncorrected.average_fidelity(np.eye(2))
        print(f"{name:24}  {gate.success:8.6f}  {fidelity:8.6f}  {without:18.6f}")


if __name__ == "__main__":
    main()
