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


def ghz_generator(size=3):
    """Twice as many photons make a GHZ state of `size` qubits. The heralds are one of the patterns that announce it."""
    starts, last = range(0, 4 * size, 4), 4 * size - 1
    pairs = [on for i in starts for on in ((i + 1, i + 2), (i + 1, i), (i + 2, i + 3))]
    joins = [(i - 1, i) for i in starts[1:]] + [(0, last)]
    heralds = {mode: count for pair in joins for mode, count in zip(pair, (1, 0), strict=True)}
    matrix = matrix_of(4 * size, [(pair, SPLITTER) for pair in pairs + joins])
    return Circuit(matrix, [0, 1, 1, 0] * size, heralds, [(i + 1, i + 2) for i in starts], 2.0 ** (1 - 3 * size))


def fused_ghz(copies):
    """Type-II fusions join so many generators into a GHZ state of copies + 2 qubits. Each has 6 photons in 12 modes."""
    unit, heralds, qubits, gates = ghz_generator(), {}, [], []
    for start in range(0, 12 * copies, 12):
        heralds |= {start + mode: count for mode, count in unit.heralds.items()}
        new = [(start + a, start + b) for a, b in unit.qubits]
        if start:
            (a0, a1), (b0, b1) = qubits.pop(), new.pop(0)
            gates += [((a0, b0), SPLITTER), ((a1, b1), SPLITTER)]
            heralds |= {a0: 1, a1: 1, b0: 0, b1: 0}
        qubits += new
    matrix = matrix_of(12 * copies, gates) @ np.kron(np.eye(copies), unit.matrix)
    return Circuit(matrix, unit.input_state * copies, heralds, qubits, unit.total**copies / 8 ** (copies - 1))


def brick_wall(photons, depth=4, seed=1):
    """A photon in every other mode meets layers of random couplers between neighbours."""
    rng = np.random.default_rng(seed)
    pairs = [(i, i + 1) for layer in range(depth) for i in range(layer % 2, 2 * photons - 1, 2)]
    gates = [(pair, np.linalg.qr(rng.normal(size=(2, 2)) + 1j * rng.normal(size=(2, 2)))[0]) for pair in pairs]
    return Circuit(matrix_of(2 * photons, gates), [1, 0] * photons, {}, [], 1.0)


def time_bin(photons, loops=(1,), seed=1):
    """A photon in every other time bin goes through fibre loops of these lengths."""
    rng = np.random.default_rng(seed)
    pairs = [(i, i + loop) for loop in loops for i in range(2 * photons - loop)]
    gates = [(pair, mirror(rng.uniform(np.pi / 8, 3 * np.pi / 8))) for pair in pairs]
    return Circuit(matrix_of(2 * photons, gates), [1, 0] * photons, {}, [], 1.0)


def shuffled(circuit, seed=0):
    """Number the inputs and the outputs at random, so that their order says nothing about the circuit."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.permutation(len(circuit.matrix)), rng.permutation(len(circuit.input_state))
    place = np.argsort(rows).tolist()
    return circuit._replace(
        matrix=circuit.matrix[np.ix_(rows, columns)],
        input_state=[circuit.input_state[column] for column in columns],
        heralds={place[mode]: count for mode, count in circuit.heralds.items()},
        qubits=[(place[a], place[b]) for a, b in circuit.qubits],
    )


def moments(circuit):
    """Return the mean counts, and the mean products of two counts, for identical single photons."""
    used = circuit.matrix[:, np.flatnonzero(circuit.input_state)]
    chances = abs(used) ** 2
    means = chances.sum(axis=1)
    return means, np.outer(means, means) + abs(used @ used.conj().T) ** 2 - 2 * chances @ chances.T + np.diag(means)


def perceval_cnot(noise):
    """Return Knill's gate as a processor of Perceval's, with its qubits in the modes 0 to 3."""
    import perceval as pcvl

    processor = pcvl.Processor(
        "SLOS", pcvl.Unitary(pcvl.Matrix(matrix_of(6, knill_cnot(0, 2, 4, 5)))), noise=pcvl.NoiseModel(**noise)
    )
    processor.add_herald(4, 1).add_herald(5, 1)
    processor.add_port(0, pcvl.Port(pcvl.Encoding.DUAL_RAIL, "control")).add_port(
        2, pcvl.Port(pcvl.Encoding.DUAL_RAIL, "target")
    )
    processor.set_postselection(pcvl.PostSelect("[0,1]==1 & [2,3]==1"))
    processor.min_detected_photons_filter(2)
    return processor
