"""Gate chains, fusion networks, meshes and fibre loops of any size, with the answers that are known for them."""

from typing import NamedTuple

import numpy as np

SPLITTER = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


class Circuit(NamedTuple):
    """`qubits` lists the pairs of modes that hold the result, and `total` is the ideal chance of the `heralds`."""

    matrix: np.ndarray
    input_state: list
    heralds: dict
    qubits: list
    total: float

    @property
    def dual_rail(self):
        """The heralds hold, and each qubit has one photon."""
        return self.heralds | dict.fromkeys(self.qubits, 1)


def matrix_of(modes, gates):
    matrix = np.eye(modes, dtype=complex)
    for on, gate in gates:
        matrix[list(on)] = gate @ matrix[list(on)]
    return matrix


def mirror(angle):
    return np.array([[np.cos(angle), np.sin(angle)], [np.sin(angle), -np.cos(angle)]])


def knill_cnot(control, target, x, y):
    """List the couplers of Knill's gate on the qubits that start at two modes. One photon passes each of x and y."""
    first, second = np.arccos(3**-0.5), np.arccos(((3 + 6**0.5) / 6) ** 0.5)
    a, b, sign = control + 1, target + 1, -np.eye(1)
    turn = (target, target + 1), SPLITTER
    couplers = [((a, x), mirror(first)), ((b, y), mirror(first)), ((a, b), mirror(-first)), ((x, y), mirror(second))]
    return [turn, ((a,), sign), ((y,), sign), *couplers, turn]


def knill_chain(length):
    """Heralded CNOTs in a row make a GHZ state, from 3 length + 1 photons in 4 length + 2 modes."""
    starts = range(0, 4 * length, 4)
    gates = [((0, 1), SPLITTER), *(gate for i in starts for gate in knill_cnot(i, i + 4, i + 2, i + 3))]
    heralds = {mode: 1 for mode in range(4 * length) if mode % 4 > 1}
    qubits = [(i, i + 1) for i in range(0, 4 * length + 1, 4)]
    source = [1, 0, 1, 1] * length + [1, 0]
    return Circuit(matrix_of(4 * length + 2, gates), source, heralds, qubits, (2 / 27) ** length)
