"""Tell indistinguishable from distinguishable photons by scoring samples. It draws validation.png.

Each event adds the log of how much likelier it is for indistinguishable photons than for distinguishable ones.
The 12 photons have 834 million output states, and only those that were seen are computed.

Run it with: python examples/validate_samples.py
"""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import loslap

PHOTONS, MODES, EVENTS = 12, 24, 200
CIRCUIT = loslap.random_unitary(MODES, seed=0)


def experiment(indistinguishability: float) -> loslap.Simulation:
    return loslap.Simulation(CIRCUIT, PHOTONS, noise=loslap.Noise(indistinguishability=indistinguishability))


def evidence(events: NDArray[np.int16]) -> NDArray[np.float64]:
    """In bits, for each event. It is positive where the event favours indistinguishable photons."""
    return np.log2(experiment(1).probabilities(events) / experiment(0).probabilities(events))


def main() -> None:
    figure = Figure((6.5, 4), layout="constrained")
    axes = figure.subplots()
    for indistinguishability in 1, 0.9, 0.5, 0:
        bits = evidence(experiment(indistinguishability).sample(EVENTS, seed=1))
        print(f"indistinguishability {indistinguishability}: {bits.mean():+.2f} bits an event")
        axes.plot(np.cumsum([0, *bits]), label=indistinguishability)
    axes.axhline(0, color="grey", linewidth=0.8)
    axes.set(xlabel="Events", ylabel="Evidence for indistinguishable photons (bits)", xlim=(0, EVENTS))
    axes.set_title(f"Scoring samples of {PHOTONS} photons in {MODES} modes")
    axes.legend(title="Indistinguishability", loc="lower left")
    figure.savefig("validation.png", dpi=130)
    print("Drew validation.png")


if __name__ == "__main__":
    main()
