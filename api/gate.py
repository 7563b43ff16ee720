"""`Gate` is what `Simulation.gate` returns: the process from some input qubits to some output ones."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loslap.base.atomic import StrPath
from loslap.engine.questions.qubits import require_trace

from .checks.qubits import checked_unitary


class Gate:
    """This is a process E, in the runs that meet the conditions and leave one photon in each output qubit.

    choi: This is the sum of |i><j| ⊗ E(|i><j|), with the input first. It is not normalised.
    success: This is the chance of such a run, as a mean over all inputs.
    truth_table: truth_table[input, output] is a probability in the computational basis. It is not normalised.
    """

    def __init__(self, choi: NDArray[np.complex128], inputs: int) -> None:
        self.choi = choi
        self.truth_table: NDArray[np.float64] = np.maximum(choi.diagonal().real, 0).reshape(2**inputs, -1)
        self.success = float(self.truth_table.sum() / 2**inputs)

    def __repr__(self) -> str:
        inputs, outputs = (size.bit_length() - 1 for size in self.truth_table.shape)
        return f"<Gate from {inputs} to {outputs} qubits, with a success of {self.success:.6g}>"

    def process_fidelity(self, unitary: ArrayLike) -> float:
        """Return the overlap of the Choi matrix, over its trace, with the normalised one of this unitary."""
        ideal = checked_unitary(unitary, *self.truth_table.shape).T.ravel()
        require_trace(self.success, "fidelity")
        return float(np.clip((ideal.conj() @ self.choi @ ideal).real / self.success / len(ideal), 0, 1))

    def average_fidelity(self, unitary: ArrayLike) -> float:
        """Return (d F + 1) / (d + 1), for the process fidelity F and d = 2^qubits."""
        dimension = len(self.truth_table)
        return (dimension * self.process_fidelity(unitary) + 1) / (dimension + 1)

    def plot(self, path: StrPath | None = None) -> Any:
        """Return a Matplotlib figure of the truth table, with each row normalised, and save it to any `path`."""
        from .pictures.qubits import truth_table_figure

        return truth_table_figure(self.truth_table, path)
