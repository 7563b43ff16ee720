"""Fit a lossy chip's phases and losses, and its photons' overlaps, to simulated click counts. It needs PyTorch.

Three photons enter a mesh of four modes. Five heaters have offsets that nobody knows, and are set in 12 ways. Counts
cannot show the phases of the photons' states, so the overlaps are compared by their visibilities.

Run it with: python examples/fit_chip.py
"""

import numpy as np
import torch

import loslap

SPLITTER = torch.tensor([[1, 1j], [1j, 1]], dtype=torch.complex128) / 2**0.5
COUPLERS = [0, 2, 1, 0, 2, 1, 0, 2]  # Each joins this mode to the next. The last five have a heater before them.
SETTINGS = torch.from_numpy(np.random.default_rng(0).uniform(0, 2 * np.pi, (12, 5)))
CIRCUIT = loslap.Prepared(4, [1, 1, 1, 0], lossy=True, detectors=loslap.Detector.threshold(dark_count=1e-3))
SHOTS = 10**6


def overlaps_of(states: torch.Tensor) -> torch.Tensor:
    """Return the Gram matrix of the columns. Any values give a valid one, so the optimiser needs no constraint."""
    states = states / states.norm(dim=0)
    return states.mH @ states


def click_chances(offsets: torch.Tensor, dimming: torch.Tensor, states: torch.Tensor) -> torch.Tensor:
    """Return the chances [setting, click pattern]. Output mode i transmits cos(dimming[i])^2."""
    matrices, phases = (
        torch.eye(4, dtype=torch.complex128).repeat(len(SETTINGS), 1, 1),
        torch.exp(1j * (SETTINGS + offsets)),
    )
    for place, mode in enumerate(COUPLERS):
        layer = torch.block_diag(torch.eye(mode), SPLITTER, torch.eye(2 - mode)).repeat(len(SETTINGS), 1, 1)
        if place >= 3:
            layer[:, :, mode] *= phases[:, place - 3, None]
        matrices = layer @ matrices
    return loslap.torch.probabilities(CIRCUIT, torch.cos(dimming)[:, None] * matrices, overlaps=overlaps_of(states))


def main() -> None:
    states = [[1, 0.95, 0.9], [0, 0.3, 0.2], [0, 0, 0.35]]
    true = [
        torch.tensor(each, dtype=torch.float64) for each in ([0.3, -0.2, 0.1, 0.4, -0.3], [0.5, 0.6, 0.4, 0.7], states)
    ]
    counts = torch.from_numpy(np.random.default_rng(1).multinomial(SHOTS, click_chances(*true).numpy()))

    fitted = [torch.zeros(5), torch.full([4], 0.5), torch.ones(3, 3).triu()]
    fitted = [each.double().requires_grad_() for each in fitted]
    optimiser = torch.optim.LBFGS(fitted, max_iter=200, line_search_fn="strong_wolfe", tolerance_change=1e-12)

    def negative_log_likelihood() -> torch.Tensor:
        optimiser.zero_grad()
        loss = -(counts * click_chances(*fitted).log()).sum() / SHOTS
        loss.backward()
        return loss

    optimiser.step(negative_log_likelihood)
    for title, (offsets, dimming, states) in ("true", true), ("fitted", fitted):
        visibilities = overlaps_of(states)[[0, 0, 1], [1, 2, 2]] ** 2
        for name, values in ("offsets", offsets), ("transmissions", dimming.cos() ** 2), ("visibilities", visibilities):
            print(f"{title:6} {name:13}", *(f"{value:7.3f}" for value in values.tolist()))


if __name__ == "__main__":
    main()
