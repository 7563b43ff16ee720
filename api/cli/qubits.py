"""This module has what `loslap run --qubits` asks, and how its answers are worded."""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Complexes
from loslap.base.errors import LoslapError
from loslap.engine.questions import Question
from loslap.files.readers import read_vector
from loslap.running import calls
from loslap.running.runner import Runner

from .experiment import Options
from .options import parse_modes

_SMALL = 16  # A density matrix up to this size comes with a fidelity or Pauli strings, unasked.
_LISTED = 64  # The text shows the largest entries of a larger one, and --json has them all.


class QubitReport(NamedTuple):
    """A report holds the command's `questions` about qubits, and later their `answers`, under their names in JSON."""

    qubits: list[list[int]]
    strings: list[str]
    questions: dict[str, Question]
    answers: dict[str, Any]

    @classmethod
    def of(cls, runner: Runner, options: Options) -> "QubitReport":
        target, pauli = options["target"], options["pauli"]
        if options["qubits"] is None:
            if target is not None or pauli is not None:
                raise LoslapError("--target and --pauli are about some qubits: name those, as in --qubits 0,1/2,3")
            return cls([], [], {}, {})
        qubits = [parse_modes(part, "--qubits") for part in options["qubits"].split("/")]
        strings = [] if pauli is None else pauli.upper().replace(" ", "").split(",")
        questions = {}
        if (target is None and pauli is None) or options["plot"] is not None or prod(map(len, qubits)) <= _SMALL:
            questions["density_matrix"] = calls.density_matrix(runner, qubits)
        if target is not None:
            questions["fidelity"] = calls.fidelity(runner, qubits, read_vector(target))
        if strings:
            questions["pauli"] = calls.pauli(runner, qubits, strings)
        return cls(qubits, strings, questions, {})

    def fields(self) -> dict[str, Any]:
        """Return the answers as JSON."""
        found = dict(self.answers)
        if (matrix := found.get("density_matrix")) is not None:
            found["density_matrix"] = {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()}
        if "pauli" in found:
            found["pauli"] = dict(zip(self.strings, found["pauli"].tolist(), strict=True))
        return found

    def lines(self) -> Iterator[str]:
        if (matrix := self.answers.get("density_matrix")) is not None:
            yield from self._matrix_lines(matrix)
        if "fidelity" in self.answers:
            yield f"\nFidelity to the target: {self.answers['fidelity']:.12g}"
        if "pauli" in self.answers:
            yield "\nPauli expectations:"
            yield from (
                f"  {string}  {round(value, 12) + 0.0: .12f}"
                for string, value in zip(self.strings, self.answers["pauli"], strict=True)
            )

    def _matrix_lines(self, matrix: Complexes) -> Iterator[str]:
        trace = matrix.trace().real
        yield f"\nChance that the conditions hold and each qubit has one photon: {trace:.12g}"
        if not trace:
            return
        places = np.flatnonzero(abs(matrix) > 1e-12 * trace)
        remark = (
            f", the largest {_LISTED} of {len(places):,} entries" if len(places) > _LISTED else ", without its zeros"
        )
        places = np.sort(places[np.argsort(-abs(matrix.ravel()[places]), kind="stable")[:_LISTED]])
        separator = "," * (max(map(len, self.qubits)) > 10)
        names = [separator.join(map(str, each)) for each in product(*(range(len(modes)) for modes in self.qubits))]
        yield f"Density matrix over that trace{remark}:"
        for row, column in zip(*np.divmod(places, len(matrix)), strict=True):
            entry = np.round(matrix[row, column] / trace, 12) + 0.0
            yield f"  |{names[row]}><{names[column]}|  {entry.real: .12f} {entry.imag:+.12f}i"
