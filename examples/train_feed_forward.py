"""Learn the corrections of teleportation, one for each outcome of the Bell measurement. It needs PyTorch.

Each outcome fixes one static matrix. So feed-forward is a batch with a matrix for each outcome, and a mask that keeps,
from each matrix, only the states with its outcome. The circuit is that of teleportation.py.

Run it with: python examples/train_feed_forward.py
"""

import numpy as np
import torch
from scipy.linalg import block_diag
from teleportation import INPUT, SUCCESS, circuit

import loslap

NOISE = loslap.Noise(indistinguishability=0.9)
PREPARED = loslap.Prepared(6, INPUT, noise=NOISE, postselect=SUCCESS | {(4, 5): 1})
STATES = PREPARED.states()
OUTCOMES = np.unique(STATES[:, :4], axis=0)
MASKS = torch.from_numpy((STATES[:, :4] == OUTCOMES[:, None]).all(axis=2))  # MASKS[outcome, state]

# The mean over these six qubits is the mean over all. Each is made by a unitary, which the receiver then undoes.
QUBITS = np.array([(2**0.5, 0), (0, 2**0.5), (1, 1), (1, -1), (1, 1j), (1, -1j)]) / 2**0.5
MAKERS = np.array([[[zero, -one.conj()], [one, zero.conj()]] for zero, one in QUBITS])
BEFORE = torch.from_numpy(np.array([circuit() @ block_diag(maker, np.eye(4)) for maker in MAKERS]))
UNDO = torch.from_numpy(MAKERS).mH


def fidelity(corrections: torch.Tensor) -> torch.Tensor:
    """Return the mean fidelity for corrections[outcome], which act on the modes 4 and 5."""
    received = UNDO[:, None] @ corrections @ BEFORE[:, None, 4:]
    matrices = torch.cat([BEFORE[:, None, :4].expand(-1, len(OUTCOMES), -1, -1), received], dim=2)
    chances = loslap.torch.probabilities(PREPARED, matrices) * MASKS
    return chances[..., STATES[:, 4] == 1].sum() / chances.sum()


def main() -> None:
    seed = torch.Generator().manual_seed(0)
    generators = (0.3 * torch.randn(len(OUTCOMES), 2, 2, dtype=torch.complex128, generator=seed)).requires_grad_()
    optimiser = torch.optim.Adam([generators], lr=0.05)
    for _ in range(250):
        optimiser.zero_grad()
        (-fidelity(corrections := torch.linalg.matrix_exp(generators - generators.mH))).backward()
        optimiser.step()
    learned = dict(zip(map(tuple, OUTCOMES.tolist()), corrections.detach().numpy(), strict=True))
    for outcome, matrix in learned.items():
        print(f"After {outcome}, the chance of a swap is {abs(matrix[0, 1]) ** 2:.3f}.")
    step = loslap.FeedForward([0, 1, 2, 3], [4, 5], learned)
    gate = loslap.Simulation(circuit(), INPUT, noise=NOISE, postselect=SUCCESS, feed_forward=step).gate(
        [(0, 1)], [(4, 5)]
    )
    print(f"As a step of feed-forward, they give the average fidelity {gate.average_fidelity(np.eye(2)):.4f}.")


if __name__ == "__main__":
    main()
