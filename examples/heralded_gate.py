"""How often a heralded CNOT announces success, and how good the Bell pair that it makes is, under noise.

The gate is that of Knill, Laflamme and Milburn: two nonlinear sign gates inside an interferometer.
The control is a photon in mode 0 or 1, and the target one in mode 2 or 3. Modes 4 to 7 herald.

Run it with: python examples/heralded_gate.py
"""

from typing import NamedTuple

import numpy as np

import loslap

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)

# If modes 1 and 2 enter and leave as |1,0>, this flips the sign of two photons in mode 0, and not of fewer.
NONLINEAR_SIGN = np.array(
    [
        [1 - 2**0.5, 2**-0.25, (3 / 2**0.5 - 2) ** 0.5],
        [2**-0.25, 0.5, 0.5 - 2**-0.5],
        [(3 / 2**0.5 - 2) ** 0.5, 0.5 - 2**-0.5, 2**0.5 - 0.5],
    ]
)
CNOT = [
    (HADAMARD, [2, 3]),
    (HADAMARD, [1, 3]),  # If both modes hold a photon, the two now travel together.
    (NONLINEAR_SIGN, [1, 4, 5]),
    (NONLINEAR_SIGN, [3, 6, 7]),
    (HADAMARD, [1, 3]),
    (HADAMARD, [2, 3]),
]
INPUT = [1, 0, 1, 0, 1, 0, 1, 0]
HERALDS = {4: 1, 5: 0, 6: 1, 7: 0}
BASES = {"X": HADAMARD, "Y": HADAMARD @ np.diag([1, -1j]), "Z": np.eye(2)}

NOISES = {
    "ideal": loslap.Noise(),
    "transmittance 0.9": loslap.Noise(transmittance=0.9),
    "indistinguishability 0.95": loslap.Noise(indistinguishability=0.95),
    "g2 0.01": loslap.Noise(g2=0.01),
    "all three": loslap.Noise(transmittance=0.9, indistinguishability=0.95, g2=0.01),
}


class Performance(NamedTuple):
    success: float  # The chance of the heralds.
    fidelity: float  # With (|00> + |11>) / sqrt(2), given the heralds.
    postselected_fidelity: float  # Given also that each qubit holds one photon.


def circuit(basis: np.ndarray) -> np.ndarray:
    """Put the control in |+>, apply the gate, and turn both qubits to the basis that they are measured in."""
    matrix = np.eye(8, dtype=complex)
    for part, modes in [(HADAMARD, [0, 1]), *CNOT, (basis, [0, 1]), (basis, [2, 3])]:
        matrix[modes] = part @ matrix[modes]
    return matrix


def performance(noise: loslap.Noise) -> Performance:
    """Noisy light has no amplitudes, so the fidelity comes from correlations, as in a laboratory."""
    agree = {}
    for name, basis in BASES.items():
        counts = loslap.Simulation(circuit(basis), INPUT, postselect=HERALDS, noise=noise).marginal([0, 1, 2, 3])
        agree[name] = counts.get((1, 0, 1, 0), 0) + counts.get((0, 1, 0, 1), 0)
    overlap = (agree["X"] - agree["Y"] + agree["Z"]) / 2  # The Bell state is (1 + XX - YY + ZZ) / 4.

    # These two are the same in every basis.
    success = sum(counts.values())
    two_qubits = sum(p for state, p in counts.items() if sum(state[:2]) == sum(state[2:]) == 1)
    return Performance(success, overlap / success, overlap / two_qubits)


def main() -> None:
    print(f"{'noise':25}   success  fidelity  post-selected fidelity")
    for name, noise in NOISES.items():
        success, fidelity, postselected_fidelity = performance(noise)
        print(f"{name:25}  {success:8.6f}  {fidelity:8.6f}  {postselected_fidelity:22.6f}")


if __name__ == "__main__":
    main()
