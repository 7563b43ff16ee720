"""The Hong-Ou-Mandel dip: the more alike two photons are, the less often they leave a beam splitter apart.

Run it with: python examples/hong_ou_mandel.py
"""

import numpy as np

import loslap

BEAM_SPLITTER = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


def coincidences(noise: loslap.Noise) -> float:
    """The chance that threshold detectors on both outputs click."""
    return loslap.Simulation(BEAM_SPLITTER, [1, 1], noise=noise).clicks().get((1, 1), 0.0)


def main() -> None:
    print("The chance of a coincidence. A source that sometimes emits two photons fills in the dip.\n")
    print("indistinguishability    g2 = 0  g2 = 0.05")
    for indistinguishability in np.linspace(0, 1, 11):
        pure, impure = (
            coincidences(loslap.Noise(indistinguishability=indistinguishability, g2=g2)) for g2 in (0, 0.05)
        )
        print(f"{indistinguishability:20.1f}  {pure:8.6f}  {impure:9.6f}  {'#' * round(60 * pure)}".rstrip())


if __name__ == "__main__":
    main()
