"""A GHZ state of 12 qubits, fused from ten generators of 6 photons each, and its stabilisers under noise.

Run it with: python examples/fusion_network.py
"""

import numpy as np

import loslap

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
NOISES = {
    "ideal": loslap.Noise(),
    "transmittance 0.9": loslap.Noise(transmittance=0.9),
    "and indistinguishability 0.95": loslap.Noise(transmittance=0.9, indistinguishability=0.95),
}


def network(generators: int) -> tuple[np.ndarray, list[int], dict[int, int], list[tuple[int, int]]]:
    """Return the matrix, the input state, the heralds and the qubits.

    A generator makes a GHZ state of three qubits in 12 modes. A type-II fusion joins its first qubit to the last one of
    the state so far. The heralds are one of the patterns that announce success.
    """
    splitters, heralds, qubits = [], {}, []
    for start in range(0, 12 * generators, 12):
        cells = range(start, start + 12, 4)
        splitters += [pair for i in cells for pair in ((i + 1, i + 2), (i + 1, i), (i + 2, i + 3))]
        joins = [(start + 3, start + 4), (start + 7, start + 8), (start, start + 11)]
        new = [(i + 1, i + 2) for i in cells]
        if qubits:
            joins += zip(qubits.pop(), new.pop(0), strict=True)
        splitters += joins
        heralds |= {mode: count for pair in joins for mode, count in zip(pair, (1, 0), strict=True)}
        qubits += new
    matrix = np.eye(12 * generators)
    for pair in map(list, splitters):
        matrix[pair] = HADAMARD @ matrix[pair]
    return matrix, [0, 1, 1, 0] * 3 * generators, heralds, qubits


def main() -> None:
    matrix, photons, heralds, qubits = network(10)
    size = len(qubits)
    strings = ["X" * size] + ["I" * place + "ZZ" + "I" * (size - place - 2) for place in range(size - 1)]
    sims = [loslap.Simulation(matrix, photons, postselect=heralds, noise=noise) for noise in NOISES.values()]
    print(f"{'':12}", *(f"{name:>30}" for name in NOISES))
    print(f"{'heralds':12}", *(f"{sim.total():30.6e}" for sim in sims))
    for string, *values in zip(strings, *(sim.pauli(qubits, strings) for sim in sims), strict=True):
        print(string, *(f"{value:30.6f}" for value in values))


if __name__ == "__main__":
    main()
