"""This module runs one experiment for many matrices, for `Prepared` and the PyTorch functions.

A batch is here an array of matrices [..., mode, column], and a stack is the same with exactly one leading axis. A small
experiment has its steps listed once, on a tape (engine/methods/batches/), which is then computed for many matrices at a
time. A larger one takes the usual path of a simulation, one matrix after another.
"""

from math import prod, sqrt
from typing import Any

import numpy as np

from loslap.base.arrays import Array, Complexes
from loslap.base.errors import warn
from loslap.base.machine import require_memory
from loslap.checks.batches import (
    as_kernel_input,
    beyond_identical_photons,
    check_gains,
    checked_batch,
    checked_weights,
    embedding_of,
    setup_without_matrix,
    squared_norm,
    term_keys,
    varied_setup,
)
from loslap.checks.detectors import Described
from loslap.engine.choose import check_countable
from loslap.engine.jobs import Rounding
from loslap.engine.jobs.precision import OVERFLOW, lost_precision
from loslap.engine.model.experiment import unitarity_defect
from loslap.engine.model.simplify import simplified
from loslap.engine.questions.gradient import ListedGradient
from loslap.engine.shortcuts import expansion_for_batches

from . import calls
from .real_batches import Arguments, RealLightRunner
from .runner import Runner

_UNITARY = 1e-8
_RARE = 1e-12  # Amplitudes that cancel to a larger total still keep the promised digits.
_SHORT_TAPE, _LONG_TAPE = 2**16, 2**21  # Values take a tape of so many places for one matrix, and for more.
_SMALLER = "pass fewer matrices at a time, or narrow the states with conditions"


class BatchRunner:
    """A batch runner holds all that does not depend on the matrices. The matrix of its `setup` only stands in.

    runner: This is the runner of that setup.
    space: The conditions keep these states.
    embedding: This says which columns light enters, and how loss scales the rows.
    shape: A matrix has this many modes and columns. The third entry is True if it may have more columns, as it may when
        `input_state` is a number of photons.
    kept: This is the tape of identical photons, or None if it does not serve.
    has_amplitudes: This is True if the output is a pure state.
    is_identical: This is True if the photons are identical, and lost only at the sources. Others take real_batches.py.
    """

    def __init__(self, modes: Any, input_state: Any, options: dict[str, Any], threads: Any) -> None:
        setup = setup_without_matrix(modes, input_state, **options)
        self._keys = term_keys(input_state, len(setup.input_state))
        self._options = options | {
            "noise": setup.noise,
            "postselect": {each.modes: each[1:] for each in setup.conditions.groups},
            "detectors": list(map(Described, setup.given.detectors)) or None,
        }
        self.runner = Runner(setup, threads=threads, progress=False)
        self.space, self.embedding = setup.given.space, embedding_of(setup)
        check_countable(self.space)
        is_number = isinstance(input_state, (int, np.integer))
        self.shape = self.space.modes, int(input_state) if is_number else len(setup.input_state), is_number
        # Loss may be turned into row factors, but moving it to the sources holds only for a unitary.
        self.kept = expansion_for_batches(setup.given if self.embedding.row_factors is None else setup.experiment)
        self._small = self.kept if self.kept and self.kept.suits_one and self.embedding.row_factors is None else None
        self.has_amplitudes = setup.experiment.has_amplitudes
        self._safe_norm = 10 ** (200 / max(1, self.space.most)) / 1e3  # Matrices below it cannot overflow.
        self._may_cancel, self._is_lossy = bool(self.space.groups), bool(options["lossy"])
        self._real: dict[tuple[bool, bool], RealLightRunner] = {}
        self.is_identical = not beyond_identical_photons(setup)
        if self._is_lossy or setup.given.detectors:  # Programs may rely on other noise giving values at any size.
            self.require_gradient()

    def require_gradient(self) -> None:
        """Refuse a gradient whose tape does not fit in memory. That of identical photons needs none."""
        if not self.is_identical:
            self.real().tape.require_room()

    def real(self, varies_overlaps: bool = False, varies_inputs: bool = False) -> RealLightRunner:
        """Return the runner for any light, for the calls that bring these arguments."""
        if (key := (varies_overlaps, varies_inputs)) not in self._real:
            setup, places = self.runner.setup, None
            if any(key):
                setup, places = varied_setup(
                    setup, self._keys if varies_inputs else None, varies_overlaps, self._options
                )
            self._real[key] = RealLightRunner(setup, varies_overlaps, places, self.runner.threads)
        return self._real[key]

    def values(self, matrices: Any, amplitudes: bool, overlaps: Any = None, inputs: Any = None) -> Array:
        """Return all probabilities, or all amplitudes, of each matrix, as an array [..., state]."""
        if amplitudes and not self.has_amplitudes:
            raise calls.NoAmplitudes
        array = checked_batch(matrices, *self.shape)
        if self._is_lossy:
            squared_norm(array, "matrices")
            check_gains(array)
        if overlaps is not None or inputs is not None or not (self.kept or self._runs_one_at_a_time(array)):
            return self._real_values(array, amplitudes, overlaps, inputs)
        if array.ndim == 2 and self._small:  # One small matrix takes the shortest path, as each microsecond counts.
            array = as_kernel_input(array, np.complex128)
            if np.vdot(array, array).real < self._safe_norm:
                values = self._small.values(array[None], self.embedding.entered, amplitudes, 1)
                if self._may_cancel:
                    self._check_totals(array[None], values)
                return values[0, :]
        batch, count = array.shape[:-2], self.space.count
        array = _with_room(array, count * (8 << amplitudes), "The result")
        stack, is_safe = _stacked(array), squared_norm(array, "matrices") < self._safe_norm
        if self.kept and (len(stack) > 1 or self.kept.suits_one):
            values = self.kept.values(self._detected(stack), self.embedding.entered, amplitudes, self.runner.threads)
            if not (is_safe or np.isfinite(values).all()):
                warn(OVERFLOW)
            elif self._may_cancel and values.size:
                self._check_totals(stack, values)
        elif len(stack) == 1:
            values = self._single_values(stack[0], amplitudes)
        else:
            values = np.empty((len(stack), count), np.complex128 if amplitudes else np.float64)
            for index, matrix in enumerate(stack):
                values[index] = self._single_values(matrix, amplitudes)
        return values.reshape((*batch, count))

    def _runs_one_at_a_time(self, matrices: Array) -> bool:
        """True if a simulation for each matrix is quicker than the tape of any light, or keeps more digits."""
        if self.is_identical or (tape := self.real().tape).loses_digits:
            return True
        return tape.places > (_SHORT_TAPE if prod(matrices.shape[:-2]) < 2 else _LONG_TAPE)

    def _real_values(self, matrices: Array, amplitudes: bool, overlaps: Any, inputs: Any) -> Array:
        real = self.real(overlaps is not None, inputs is not None)
        squared_norm(matrices, "matrices")
        with np.errstate(all="ignore"):
            values = real.values(real.checked(matrices, overlaps, inputs, True), amplitudes)
            if not np.isfinite(values.sum()):
                warn(OVERFLOW)
            elif self._may_cancel and values.size and overlaps is None and inputs is None:
                self._check_totals(
                    _stacked(matrices), values.reshape(-1, self.space.count), real.tape.recipe.has_densities
                )
        return values

    def gradients(
        self,
        matrices: Any,
        weights: Any,
        amplitudes: bool,
        overlaps: Any = None,
        inputs: Any = None,
        checks_entries: bool = True,
    ) -> Arguments:
        """Return the gradients of the sum of weights * probabilities, or of Re(conj(weights) * amplitudes).

        Without `checks_entries`, numbers that are not finite are let through, as PyTorch expects of a backward pass.
        """
        array = checked_batch(matrices, *self.shape)
        if self._is_lossy and checks_entries:
            squared_norm(array, "matrices")
            check_gains(array)
        if self.is_identical and overlaps is None and inputs is None:
            return Arguments(self._identical_gradients(array, weights, amplitudes, checks_entries))
        real = self.real(overlaps is not None, inputs is not None)
        given = real.checked(array, overlaps, inputs, checks_entries)
        weights = checked_weights(weights, given.batch + array.shape[-2:], self.space.count, amplitudes)
        if checks_entries:
            squared_norm(array, "matrices")
            squared_norm(weights, "weights")
        with np.errstate(all="ignore"):
            found = real.gradients(given, weights if weights.size else np.zeros(self.space.count), amplitudes)
        if checks_entries and not np.isfinite(found.matrices).all():
            warn(OVERFLOW)
        return found

    def _identical_gradients(self, array: Array, weights: Any, amplitudes: bool, checks_entries: bool) -> Complexes:
        count = self.space.count
        weights = checked_weights(weights, array.shape, count, amplitudes)
        dtype = np.dtype(np.complex128 if amplitudes else np.float64)
        is_copied = weights.ndim > 1 and not (weights.dtype == dtype and weights.flags.carray)
        bytes_each = is_copied * count * dtype.itemsize + 16 * prod(array.shape[-2:])
        array = _with_room(array, bytes_each, "The gradient")
        stack, weights = _stacked(array), as_kernel_input(weights, dtype)
        is_safe = True
        if checks_entries:
            is_safe = (squared_norm(array, "matrices") < self._safe_norm) & (squared_norm(weights, "weights") < 1e100)
        if not (len(stack) and count):
            return np.zeros(array.shape, np.complex128)
        rows = weights.reshape(-1, count)
        if not self.kept:
            singles = zip(stack, np.broadcast_to(rows, (len(stack), count)), strict=True)
            return np.array([self._single_gradient(*each) for each in singles]).reshape(array.shape)
        gradients = self.kept.gradients(self._detected(stack), self.embedding.entered, rows, self.runner.threads)
        if not (is_safe or np.isfinite(gradients).all()):
            warn(OVERFLOW)
        return self._detected(gradients).reshape(array.shape)

    def _check_totals(self, stack: Complexes, values: Array, has_densities: bool = False) -> None:
        """Warn if interference has nearly cancelled what post-selection keeps. Only the rarest total is looked into."""
        parts = values.view(np.float64)
        totals = np.einsum("ij,ij->i", parts, parts) if values.dtype.kind == "c" else np.add.reduce(values, axis=1)
        rarest = np.where(totals > 0, totals, np.inf).argmin()  # A total of exactly 0 has no digits to lose.
        is_rare = 0 < totals[rarest] < (sqrt(_RARE) if has_densities else _RARE)
        experiment = self._runner_for(stack[rarest]).experiment if is_rare else None
        if experiment and (warning := lost_precision(experiment, totals[rarest], 0.0, Rounding(not has_densities))):
            warn(warning)

    def _detected(self, stack: Complexes) -> Complexes:
        """Scale each row by the factor of its loss. By the chain rule, a gradient is scaled in the same manner."""
        factors = self.embedding.row_factors
        return stack if factors is None else stack * factors

    def _runner_for(self, matrix: Complexes) -> Runner:
        """Return the runner of the experiment with this one of the user's matrices."""
        setup, entered = self.runner.setup, matrix.take(self.embedding.entered, axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            given = setup.given._replace(
                matrix=entered, is_physical=self._is_lossy or unitarity_defect(entered) < _UNITARY
            )
            setup = setup._replace(experiment=simplified(given), given=given)
        return Runner(setup, threads=self.runner.threads, progress=False)

    def _single_values(self, matrix: Complexes, amplitudes: bool) -> Array:
        runner = self._runner_for(matrix)
        if (values := runner.replayed(amplitudes)) is not None:
            return values
        arrays = runner.value(calls.amplitudes(runner) if amplitudes else calls.probabilities(runner))
        return np.asarray(arrays.amplitudes if amplitudes else arrays.probabilities)

    def _single_gradient(self, matrix: Complexes, weights: Array) -> Complexes:
        question = ListedGradient(self.space, matrix.shape[1], self.embedding, weights)
        return np.asarray(self._runner_for(matrix).value(question)[1])


def _with_room(matrices: Array, bytes_each: int, what: str) -> Complexes:
    """Return the matrices as a kernel takes them, or refuse `what` if that copy and `bytes_each` apiece do not fit."""
    count = prod(matrices.shape[:-2]) or bytes_each >= 2**63  # NumPy refuses such rows even in an empty array.
    require_memory(count * bytes_each + 16 * matrices.size, what, _SMALLER)
    return as_kernel_input(matrices, np.complex128)


def _stacked(matrices: Complexes) -> Complexes:
    return matrices.reshape((prod(matrices.shape[:-2]), *matrices.shape[-2:]))
