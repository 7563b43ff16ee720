"""Samples of 100 photons that pass two fibre loops in 200 time bins. It draws time_bins.png.

Each output depends on every earlier input, but the loops hold only a few modes at a time. So a sample takes about a
millisecond. The picture shows some of them, and compares the correlations of all with the exact ones.

Run it with: python examples/time_bin_sampler.py
"""

import numpy as np
from matplotlib.figure import Figure

import loslap

PHOTONS, LOOPS, SHOTS = 100, (1, 2), 2000
DELAYS = range(1, 9)


def loops() -> np.ndarray:
    """Return the matrix. A loop of length k couples each time bin to the k-th after it, at a random angle."""
    rng, matrix = np.random.default_rng(1), np.eye(2 * PHOTONS)
    for length in LOOPS:
        for early in range(2 * PHOTONS - length):
            angle, pair = rng.uniform(np.pi / 8, 3 * np.pi / 8), [early, early + length]
            matrix[pair] = [[np.cos(angle), np.sin(angle)], [np.sin(angle), -np.cos(angle)]] @ matrix[pair]
    return matrix


def by_delay(covariance: np.ndarray) -> list[float]:
    return [covariance.diagonal(delay).mean() for delay in DELAYS]


def main() -> None:
    matrix = loops()
    samples = loslap.Simulation(matrix, [1, 0] * PHOTONS).sample(SHOTS, seed=1)
    sampled = by_delay(np.cov(samples.T))
    used = matrix[:, ::2]
    distinguishable = -(used**2) @ (used**2).T
    identical = (used @ used.T) ** 2 + 2 * distinguishable
    print("delay  sampled    exact  if distinguishable")
    for row in zip(DELAYS, sampled, by_delay(identical), by_delay(distinguishable), strict=True):
        print("{:5}  {:7.4f}  {:7.4f}  {:7.4f}".format(*row))

    figure = Figure((8, 6), layout="constrained")
    top, bottom = figure.subplots(2)
    image = top.imshow(samples[:40], cmap="Blues", aspect="auto", interpolation="nearest")
    top.set(xlabel="Time bin", ylabel="Shot", title=f"{PHOTONS} photons after {len(LOOPS)} fibre loops")
    figure.colorbar(image, label="Photons", ticks=range(samples[:40].max() + 1))
    bottom.plot(DELAYS, by_delay(identical), label="Identical photons, exact")
    bottom.plot(DELAYS, by_delay(distinguishable), "--", color="grey", label="Distinguishable photons, exact")
    bottom.plot(DELAYS, sampled, "o", label=f"{SHOTS:,} samples")
    bottom.set(xlabel="Delay between two time bins", ylabel="Mean covariance of their counts")
    bottom.legend()
    figure.savefig("time_bins.png", dpi=130)
    print("Drew time_bins.png")


if __name__ == "__main__":
    main()
