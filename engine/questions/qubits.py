"""This module has the questions about the output qubits. Each value is tr(rho K), with K a product over the qubits.

rho is the density matrix of the qubits where each has exactly one photon, with all else traced out. It is not
normalised. A qubit here may have any number of modes, which are its levels. Its operators have at most one entry in
each column, as Pauli matrices and |b><a| do.
"""

from abc import abstractmethod
from functools import cached_property, reduce
from hashlib import sha256
from math import prod
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Array, Complexes, Indices, Modes, Reals, States
from loslap.base.errors import LoslapError
from loslap.base.machine import counted, format_count
from loslap.engine.model import Experiment

from .question import Imprecise, PartialAnswer, Question, Reduction

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

_OF_THE_TRACE = 1e-9
_INPUTS = np.array([[1, 0], [0, 1], [1, 1], [1, 1j]]) / np.sqrt([[1], [1], [2], [2]])
# |i><j| is the sum over the four inputs of this [i, j, input] times the input's projector.
_FROM_INPUTS = np.array(
    [[[1, 0, 0, 0], [-0.5 - 0.5j, -0.5 - 0.5j, 1, 1j]], [[-0.5 + 0.5j, -0.5 + 0.5j, 1, -1j], [0, 1, 0, 0]]]
)


class Preparations(NamedTuple):
    """Each owner has light of its own: mixing[owner, column of `matrix`, column of the light] comes before `matrix`."""

    matrix: Complexes
    mixing: Complexes


class Qubits(Question, Reduction):
    """A total has each value, its error, and a count of underflows. A partial answer starts with the values' places.

    experiment: A condition in it gives each qubit one photon.
    qubits: Each has these modes.
    operators: operators[qubit][choice] is a matrix.
    choices: Value i has the choices[i, qubit], whose rows are distinct and ascend. With None, there is a value for each
        owner and every choice of each qubit, with the last qubit's changing quickest.
    preparations: These are the owners, if there are several.
    size: There are so many values.
    """

    choices: States | None = None
    preparations: Preparations | None = None
    advice = "use pauli(qubits, strings), which never builds it, or ask about fewer qubits"

    def __init__(self, experiment: Experiment, qubits: list[Modes], name: str, *given: Array) -> None:
        self.experiment, self.space, self.qubits = experiment, experiment.space, qubits
        self.levels, self.operators = list(map(len, qubits)), [_entries(len(modes)) for modes in qubits]
        self.dimension = prod(self.levels)
        self.key = f"{name} {qubits} {sha256(b''.join((each + 0).tobytes() for each in given)).hexdigest()}"

    @property
    def size(self) -> int:
        if self.choices is not None:
            return len(self.choices)
        return self.dimension**2 * (len(self.preparations.mixing) if self.preparations else 1)

    def hold(self) -> None:
        """Note the memory of the answer, and refuse it if that is not free."""
        self.memory = self.size * (80 + 2 * len(self.qubits))
        self.subject = (
            f"A density matrix of {counted(len(self.qubits), 'qubit')}, with {format_count(self.size)} entries,"
        )
        self.require_room()

    def list_choices(self, choices: States) -> Indices:
        """Ask only for these rows of choices, and return the place of each one's value."""
        self.choices, places = np.unique(choices.astype(np.int16), axis=0, return_inverse=True)
        self.memory = self.choices.size * 8
        return places.ravel()

    @cached_property
    def _names(self) -> Array:
        assert self.choices is not None
        return _as_names(self.choices)

    def places(self, owners: States, choices: States) -> Indices:
        """Return the place of the value of each owner and row of choices."""
        if self.choices is not None:
            return np.searchsorted(self._names, _as_names(choices))
        places = owners.astype(np.intp)
        for levels, column in zip(self.levels, choices.T, strict=True):
            places = places * levels**2 + column
        return places

    def matrices(self, values: Array) -> Array:
        """Return matrices[owner, row, column] from all the values."""
        count = len(self.levels)
        by_qubit = values.reshape(-1, *np.repeat(self.levels, 2))
        axes = 0, *range(1, 2 * count, 2), *range(2, 2 * count + 1, 2)
        return by_qubit.transpose(axes).reshape(-1, self.dimension, self.dimension)

    def of_matrix(self, matrix: Complexes) -> Complexes:
        """Return all the values, from the density matrix."""
        count = len(self.levels)
        return matrix.reshape(self.levels * 2).transpose(np.arange(2 * count).reshape(2, -1).T.ravel()).ravel()

    def empty(self) -> PartialAnswer:
        return np.zeros(self.size, np.complex128), np.zeros(self.size), np.zeros(1, np.int64)

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        places, values, errors, underflows = partial
        total[0][places], total[1][places] = values, errors
        return total[0], total[1], total[2] + underflows

    def answer(self, total: PartialAnswer) -> Any:
        values, errors, underflows = total
        trace, error = self.trace(values).real, float(errors.max())
        if not np.isfinite(trace):
            raise LoslapError("the probabilities overflowed: scale the matrix down")
        if trace < 1e-290 and underflows[0]:
            raise LoslapError("the trace is not 0, but it is too small for a double, which ends near 1e-300")
        if trace <= self.trace(errors).real:  # Everything has cancelled.
            return self.result(0 * values, 0.0)
        if error > _OF_THE_TRACE * trace:
            warning = f"precision was lost to cancellation: the trace is {trace:.3g}, and off by about {error:.0e}"
            raise Imprecise(warning, self.result(values, trace), error)
        return self.result(values, trace)

    def trace(self, values: Array) -> complex:
        """Return the trace of rho, or its mean over the owners."""
        return complex(np.trace(self.matrices(values), axis1=1, axis2=2).mean())

    @abstractmethod
    def result(self, values: Complexes, trace: float) -> Any:
        """Return the answer from the values."""


def _entries(levels: int) -> Complexes:
    """Return the operators |b><a| whose values are the entries rho[a, b], row by row, and last the identity."""
    units = np.eye(levels**2, dtype=np.complex128).reshape(-1, levels, levels).swapaxes(1, 2)
    return np.concatenate([units, [np.eye(levels)]])


def _as_names(choices: States) -> Array:
    """Return the rows as strings of bytes that sort as they do."""
    return np.ascontiguousarray(choices, ">i2").view(f"V{2 * choices.shape[1]}").ravel()


def require_trace(trace: float, asked: str) -> None:
    if not trace:
        raise LoslapError(
            f"there is no {asked}, because the trace is 0: the conditions never hold together with one photon in each "
            "qubit. Check the heralds, and the modes of the qubits."
        )


def _hermitian(matrix: Complexes) -> Complexes:
    return (matrix + matrix.conj().T) / 2


class DensityMatrix(Qubits):
    def __init__(self, experiment: Experiment, qubits: list[Modes]) -> None:
        super().__init__(experiment, qubits, "density matrix")
        self.hold()

    def result(self, values: Complexes, trace: float) -> Complexes:
        return _hermitian(self.matrices(values)[0])


class Fidelity(Qubits):
    """A normalised target with few terms, such as a GHZ state, needs only the entries between those."""

    def __init__(self, experiment: Experiment, qubits: list[Modes], target: Complexes) -> None:
        super().__init__(experiment, qubits, "fidelity", target)
        terms, self.target = np.flatnonzero(target), target
        if 8 * len(terms) > self.dimension or len(terms) > 2**10:
            self.hold()
            return
        digits = np.transpose(
            [terms // prod(self.levels[each + 1 :]) % levels for each, levels in enumerate(self.levels)]
        )
        entries = (digits[:, None] * self.levels + digits).reshape(-1, len(qubits))
        self.asked, self.target = self.list_choices(np.vstack([np.square(self.levels), entries])), target[terms]

    def trace(self, values: Array) -> complex:
        return super().trace(values) if self.choices is None else complex(values[self.asked[0]])

    def result(self, values: Complexes, trace: float) -> float:
        require_trace(trace, "fidelity")
        matrix = (
            self.matrices(values)[0] if self.choices is None else values[self.asked[1:]].reshape(len(self.target), -1)
        )
        return float(np.clip((self.target.conj() @ matrix @ self.target).real / trace, 0, 1))


class Paulis(Qubits):
    """The answer has an expectation for each row of strings[string, qubit], whose numbers stand for I, X, Y and Z."""

    def __init__(self, experiment: Experiment, qubits: list[Modes], strings: States) -> None:
        super().__init__(experiment, qubits, "pauli", strings)
        self.operators = [PAULIS] * len(qubits)
        self.asked = self.list_choices(np.vstack([np.zeros(len(qubits), np.int16), strings]))

    def trace(self, values: Array) -> complex:
        return complex(values[self.asked[0]])

    def result(self, values: Complexes, trace: float) -> Reals:
        require_trace(trace, "expectation")
        return np.asarray(np.clip(values[self.asked[1:]].real / trace, -1, 1))


class Process(Qubits):
    """The answer is the Choi matrix, from what the inputs 0, 1, + and +i of each qubit give.

    The source in the light's column columns[input] is an input qubit, whose two levels enter the circuit by the columns
    rails[:, input, level].
    """

    advice = "ask about fewer qubits"

    def __init__(self, experiment: Experiment, qubits: list[Modes], columns: list[int], rails: Complexes) -> None:
        super().__init__(experiment, qubits, f"gate {columns}", rails)
        self.inputs, light = len(columns), experiment.matrix.shape[1]
        self.memory = 4**self.inputs * (100 * self.dimension**2 + 48 * light * (light + 2 * self.inputs))
        self.subject = f"The Choi matrix of {self.inputs} input and {len(qubits)} output qubits"
        self.require_room()
        if self.inputs > 7:
            raise LoslapError(f"a gate may have at most 7 input qubits, and this one has {self.inputs}")
        others = [column for column in range(light) if column not in columns]
        mixing = np.zeros((4**self.inputs, light + self.inputs, light), np.complex128)
        mixing[:, range(2 * self.inputs, light + self.inputs), others] = 1
        for place, (column, states) in enumerate(zip(columns, np.indices([4] * self.inputs), strict=True)):
            mixing[:, 2 * place : 2 * place + 2, column] = _INPUTS[states.ravel()]
        self.preparations = Preparations(
            np.hstack([rails.reshape(len(rails), -1), experiment.matrix[:, others]]), mixing
        )

    def result(self, values: Complexes, trace: float) -> Complexes:
        blocks = self.matrices(values).reshape(*[4] * self.inputs, self.dimension, self.dimension)
        # Each turn replaces the first axis of inputs by two last ones, for its i and j.
        blocks = reduce(lambda array, _: np.tensordot(array, _FROM_INPUTS, (0, 2)), range(self.inputs), blocks)
        axes = *range(2, blocks.ndim, 2), 0, *range(3, blocks.ndim, 2), 1
        return _hermitian(blocks.transpose(axes).reshape(2**self.inputs * self.dimension, -1))
