"""Train a post-selected CNOT for photons that interfere only in part. It needs PyTorch.

The textbook circuit is the best one only for identical photons. This starts from it, and raises the mean of the two
classical fidelities, in the Z basis and in the X basis. The result is no exact CNOT even for identical
photons, but it is a better one for these.

Run it with: python examples/train_gate.py
"""

from pathlib import Path

import numpy as np
import torch
from scipy.linalg import block_diag

import loslap

TEXTBOOK = torch.from_numpy(loslap.read_matrix(Path(__file__).with_name("cnot.txt")))
NOISE, QUBITS = loslap.Noise(indistinguishability=0.8), [(0, 1), (2, 3)]
CIRCUIT = loslap.Prepared(6, [1, 1], noise=NOISE, postselect=dict.fromkeys(QUBITS, 1))

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
BASES = torch.from_numpy(np.array([np.eye(6), block_diag(HADAMARD, HADAMARD, np.eye(2))]) + 0j)
INPUTS = [[0, 2], [0, 3], [1, 2], [1, 3]]  # The two photons of |00>, |01>, |10> and |11> enter these modes.
WANTED = torch.eye(4, dtype=torch.float64)[[[0, 1, 3, 2], [0, 3, 2, 1]], :]  # In the X basis, the qubits swap roles.


def classical_fidelity(matrix: torch.Tensor) -> torch.Tensor:
    """Return the mean over both bases, from one batch [basis, input] of matrices."""
    tables = loslap.torch.probabilities(CIRCUIT, (BASES @ matrix @ BASES)[:, :, INPUTS].transpose(1, 2))
    return (tables * WANTED).sum() / tables.sum()


def main() -> None:
    change = torch.zeros(6, 6, dtype=torch.complex128, requires_grad=True)
    optimiser = torch.optim.Adam([change], lr=0.005)
    for _ in range(200):
        optimiser.zero_grad()
        fidelity = classical_fidelity(trained := torch.linalg.matrix_exp(change - change.mH) @ TEXTBOOK)
        (-fidelity).backward()
        optimiser.step()
    print("          success  classical fidelity  process fidelity")
    for name, matrix in ("textbook", TEXTBOOK), ("trained", trained.detach()):
        gate = loslap.Simulation(matrix.numpy(), [1, 0, 1, 0, 0, 0], noise=NOISE).gate(QUBITS)
        classical, process = classical_fidelity(matrix), gate.process_fidelity(WANTED[0].numpy())
        print(f"{name:8}  {gate.success:7.4f}  {classical:18.4f}  {process:16.4f}")


if __name__ == "__main__":
    main()
