"""The output of an interferometer whose phases drift, averaged over one batch of matrices.

A photon enters each mode. A Fourier transform spreads them over the arms, and its inverse brings them back. Without
noise each returns to its own mode. Each arm has a random phase of its own.

Run it with: python examples/phase_noise.py
"""

import numpy as np

import loslap

SAMPLES = 20_000


def noisy_matrices(modes: int, spread: float) -> np.ndarray:
    """Of the shape (SAMPLES, modes, modes). `spread` is the standard deviation of a phase, in radians."""
    fourier = np.fft.fft(np.eye(modes), norm="ortho")
    phases = np.random.default_rng(0).normal(0, spread, (SAMPLES, 1, modes))
    return (fourier.conj().T * np.exp(1j * phases)) @ fourier


def main() -> None:
    print("photons  spread  one in each mode  all in one mode")
    for photons in (2, 3, 5):
        circuit = loslap.Prepared(photons, photons)
        fullest = circuit.states().max(axis=1)
        for spread in (0.0, 0.1, 0.3, 1.0):
            mean = circuit.probabilities(noisy_matrices(photons, spread)).mean(axis=0)
            apart, together = mean[fullest == 1].sum(), mean[fullest == photons].sum()
            print(f"{photons:7}  {spread:6.1f}  {apart:16.3f}  {together:15.3f}")


if __name__ == "__main__":
    main()
