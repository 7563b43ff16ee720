"""The qubits of pure light, from the state vector. A first run computes that, by its own quickest way.

Write a state as its qubits' levels a and all other counts r. Then rho[a, b] is the sum over r of psi(a, r) conj(psi(b,
r)). An operator with one entry in each column takes a state to one other, so its value needs no density matrix.
"""

from functools import partial

import numpy as np

from loslap.base.arrays import Complexes, Integers, States
from loslap.base.counting import as_float
from loslap.engine.costs import TIMES
from loslap.engine.jobs import Cost, FinishedJob, Job, Method, Request
from loslap.engine.model import features
from loslap.engine.questions.occurring import occurring_question
from loslap.engine.questions.qubits import Qubits
from loslap.engine.sweep.records import numbered

_BLOCK_ENTRIES = 2**20


class FromStateVector(Method):
    name, answers = "qubits", (Qubits,)
    supports = features.SUPERPOSITION | features.FEED_FORWARD | features.CONDITIONS | features.ANY_MATRIX
    reads_matrix = builds_on_a_run = True

    def cost(self, request: Request) -> Cost | None:
        (question,), experiment = request.questions, request.experiment
        assert isinstance(question, Qubits)
        if question.preparations:
            return None
        vector = occurring_question(experiment, range(experiment.space.modes), amplitudes=True)
        vector.key = f"of the qubits {question.qubits}, {vector.key}"
        # A structured circuit has far fewer terms than states, and only its own run will tell how many.
        terms = min(as_float(experiment.space.count), vector.most_patterns or 2**10)
        nanoseconds = TIMES.qubits_start + TIMES.qubits_value * question.size * (
            1 if question.choices is None else 2000 + 10 * terms
        )
        return Cost(nanoseconds / 1e9, 32 * _BLOCK_ENTRIES * (terms > 2**10), first=request.asking(experiment, vector))

    def job(self, request: Request) -> Job:
        (question,), vector = request.questions, request.first_answer
        assert isinstance(question, Qubits)
        total = question.empty()
        if vector:
            states, amplitudes = np.array(list(vector), np.int16), np.array(list(vector.values()))
            levels = np.transpose([states[:, modes].argmax(axis=1) for modes in question.qubits])
            states[:, [mode for modes in question.qubits for mode in modes]] = 0
            find = _entries if question.choices is None else _products
            total[0][:] = find(question, levels, numbered(states)[0], amplitudes)
        return FinishedJob(self.name, partial(question.answer, total))


def _entries(question: Qubits, levels: States, others: Integers, amplitudes: Complexes) -> Complexes:
    """Return the values of all entries. Each term has its levels[term, qubit], and a number for its other counts."""
    places, size = np.zeros(len(levels), np.intp), question.dimension
    for count, column in zip(question.levels, levels.T, strict=True):
        places = places * count + column
    matrix, step = np.zeros((size, size), np.complex128), max(1, _BLOCK_ENTRIES // size)
    used, places = np.unique(places, return_inverse=True)
    for first in range(0, others.max() + 1, step):
        is_own = (others >= first) & (others < first + step)
        vectors = np.zeros((min(step, others.max() + 1 - first), len(used)), np.complex128)
        vectors[others[is_own] - first, places[is_own]] = amplitudes[is_own]
        matrix[np.ix_(used, used)] += vectors.T @ vectors.conj()
    return question.of_matrix(matrix)


def _products(question: Qubits, levels: States, others: Integers, amplitudes: Complexes) -> Complexes:
    """Return the value of each listed product of operators."""
    assert question.choices is not None

    def names(own: States) -> np.ndarray:
        rows = np.hstack([others.astype(">i8")[:, None].view(np.uint8), own.astype(">i2", "C").view(np.uint8)])
        return rows.view(f"V{rows.shape[1]}").ravel()

    order = np.argsort(known := names(levels))
    known, values = known[order], []
    for choices in question.choices.tolist():
        moved, weights = levels.copy(), amplitudes.copy()
        for column, operators, choice in zip(moved.T, question.operators, choices, strict=True):
            weights *= operators[choice].sum(axis=0)[column]
            column[:] = abs(operators[choice]).argmax(axis=0)[column]
        places = np.searchsorted(known[:-1], wanted := names(moved))
        values.append(np.vdot(amplitudes[order[places]], weights * (known[places] == wanted)))
    return np.array(values, np.complex128)
