"""The Hong-Ou-Mandel dip against the delay between two Gaussian photons. It draws dip.png.

Run it with: python examples/dip_against_delay.py
"""

import numpy as np
from matplotlib.figure import Figure

import loslap

BEAM_SPLITTER = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
WIDTH = 1.0  # The standard deviation of a photon's time of arrival, in ps.
SOURCES = {
    "perfect sources": {},
    "indistinguishability 0.9": {"indistinguishability": 0.9},
    "and g2 = 0.05": {"indistinguishability": 0.9, "g2": 0.05},
}


def coincidences(delay: float, **sources: float) -> float:
    overlap = np.exp(-(delay**2) / (8 * WIDTH**2))
    noise = loslap.Noise(overlaps=[[1, overlap], [overlap, 1]], **sources)
    return loslap.Simulation(BEAM_SPLITTER, [1, 1], noise=noise).clicks()[1, 1]


def main() -> None:
    figure = Figure((6.5, 4), layout="constrained")
    axes, delays = figure.subplots(), np.linspace(-6, 6, 61)
    for name, sources in SOURCES.items():
        axes.plot(delays, [coincidences(delay, **sources) for delay in delays], label=name)
        print(f"{name}: {coincidences(0, **sources):.6f} at no delay")
    axes.set(xlabel="Delay (ps)", ylabel="Chance of a coincidence", ylim=(0, 0.6), title="Hong-Ou-Mandel dip")
    axes.legend(loc="lower right")
    figure.savefig("dip.png", dpi=130)
    print("Drew dip.png")


if __name__ == "__main__":
    main()
