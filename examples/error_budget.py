"""How often the heralds of a fusion network lie, against loss, g2 and dark counts. It draws error_budget.png.

A herald is false if it fires, and yet the qubits do not each have one photon. The network is that of fusion_network.py,
here with two generators: 12 photons make four qubits.

Run it with: python examples/error_budget.py
"""

import numpy as np
from fusion_network import network
from matplotlib.figure import Figure

import loslap

MATRIX, PHOTONS, HERALDS, QUBITS = network(2)
USUAL = {"loss": 0.01, "g2": 0.001, "dark_count": 1e-5}
LABELS = {"loss": "Loss of each photon", "g2": "g2", "dark_count": "Chance of a dark count"}


def false_heralds(loss: float = 0, g2: float = 0, dark_count: float = 0) -> float:
    """Return the chance that a herald is false, given that it fires."""
    noise = loslap.Noise(transmittance=1 - loss, g2=g2, indistinguishability=0.95)
    detectors = dict.fromkeys(HERALDS, loslap.Detector(dark_count=dark_count))
    fired, true = (
        loslap.Simulation(MATRIX, PHOTONS, postselect=conditions, noise=noise, detectors=detectors).total()
        for conditions in (HERALDS, HERALDS | dict.fromkeys(QUBITS, 1))
    )
    return 1 - true / fired


def main() -> None:
    figure = Figure((10, 3.8), layout="constrained")
    floor = false_heralds()
    print(f"Indistinguishability 0.95 alone: {floor:.6f}. With {USUAL}: {false_heralds(**USUAL):.6f}")
    for axes, (name, usual) in zip(figure.subplots(1, 3, sharey=True), USUAL.items(), strict=True):
        values = usual * np.logspace(-1, 3 if name == "dark_count" else 1.5, 4)
        chances = [false_heralds(**USUAL | {name: value}) for value in values]
        print(
            f"{name:10}",
            *(f"{value:.1e}: {chance:.4f}" for value, chance in zip(values, chances, strict=True)),
            sep="   ",
        )
        axes.semilogx(values, chances, "o-", label="With the other two as usual")
        axes.axvline(usual, color="grey", linestyle=":", label="Its usual value")
        axes.axhline(floor, color="grey", linestyle="--", label="Without any of the three")
        axes.set(xlabel=LABELS[name], ylim=(0, 1))
    figure.axes[0].set_ylabel("Share of the heralds that are false")
    figure.axes[0].legend(fontsize=8)
    figure.suptitle("Error budget of two fused GHZ generators, at an indistinguishability of 0.95")
    figure.savefig("error_budget.png", dpi=130)
    print("Drew error_budget.png")


if __name__ == "__main__":
    main()
