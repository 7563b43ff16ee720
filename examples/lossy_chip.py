"""From a measured chip and the pairwise visibilities of its photons, both in files, to click statistics.

The files here are simulated, and stand in for yours. Run it with: python examples/lossy_chip.py
"""

from pathlib import Path

import numpy as np

import loslap

FOLDER = Path(__file__).parent
EFFICIENCY = [0.85, 0.9, 0.88, 0.8, 0.92, 0.87]


def clicks(visibilities: np.ndarray) -> dict[tuple[int, ...], float]:
    chip = loslap.read_matrix(FOLDER / "chip.csv")  # A row for each of six outputs, a column for each of three inputs.
    # A visibility is the square of an overlap. It hides the overlap's phase, which is taken to be 0.
    noise = loslap.Noise(overlaps=np.sqrt(visibilities), g2=0.01, efficiency=EFFICIENCY)
    return loslap.Simulation(chip, [1, 1, 1], lossy=True, noise=noise).clicks()


def main() -> None:
    measured, apart = clicks(loslap.read_matrix(FOLDER / "visibilities.csv").real), clicks(np.eye(3))
    print("clicks  these photons  distinguishable")
    for count in range(5):
        chances = (sum(p for pattern, p in each.items() if sum(pattern) == count) for each in (measured, apart))
        print("{:6}  {:13.6f}  {:15.6f}".format(count, *chances))
    print("\nThe likeliest threefold coincidences:")
    for pattern in sorted((each for each in measured if sum(each) == 3), key=measured.get, reverse=True)[:5]:
        print(f"{''.join(map(str, pattern))}  {measured[pattern]:13.6f}  {apart[pattern]:15.6f}")


if __name__ == "__main__":
    main()
