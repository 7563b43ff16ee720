"""This module runs batches under any light, and those that bring overlaps or the amplitudes of a superposition.

It broadcasts the three arguments, turns them into what the tape takes (engine/methods/batches/any_light.py), and turns
its gradients back. Pure light is linear in its amplitudes. So there the tape gives each term's output once for each
matrix, and a matrix product serves all the superpositions.
"""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Array, Complexes
from loslap.base.errors import warn
from loslap.base.machine import require_memory
from loslap.checks.batches import as_kernel_input, broadcast_batch, checked_grams, checked_inputs, embedding_of
from loslap.checks.setup import Setup
from loslap.engine.shortcuts import AnyLight

_SMALLER = "pass fewer at a time, or narrow the states with conditions"


class Arguments(NamedTuple):
    """The arguments of a `Prepared` call are its checked arrays. `overlaps` and `inputs` are None if not given.

    The gradients with respect to those arrays are returned in the same form.
    """

    matrices: Complexes
    overlaps: Any = None
    inputs: Any = None

    @property
    def batch(self) -> tuple[int, ...]:
        return broadcast_batch(*self)


class RealLightRunner:
    """This runs the batches of one setup, whose matrix stands in, and also whose overlaps do if it `varies_overlaps`.

    keys: If the amplitudes of the terms vary, keys[term] is each term's place among those that the user gives.
    photons: photons[packet] is the input photon that fills each wave packet.
    shares: The packets' Gram matrix is this times the overlaps of their photons.
    """

    def __init__(self, setup: Setup, varies_overlaps: bool, keys: list[int] | None, threads: int | None) -> None:
        self.keys, self.threads, self.light = keys, threads, setup.given.light
        self.by_term = keys is not None and setup.experiment.has_amplitudes
        self.tape = AnyLight(setup.experiment if self.by_term else setup.given, self.by_term)
        self.embedding, self.count = embedding_of(setup), setup.given.space.count
        self.varies_gram = varies_overlaps and self.tape.recipe.has_densities
        if self.varies_gram:
            self.photons = self.tape.photons
            self.shares = (self.tape.gram / np.array(setup.noise.overlaps)[np.ix_(self.photons, self.photons)]).real

    def checked(self, matrices: Complexes, overlaps: Any, inputs: Any, checks_entries: bool) -> Arguments:
        if overlaps is not None:
            overlaps = checked_grams(overlaps, self.light.photons, checks_entries)
        if inputs is not None:
            inputs = checked_inputs(inputs, len(self.light.terms), checks_entries)
        if self.tape.loses_digits and checks_entries:
            warn("precision may be lost to cancellation in so bunched an input: compare a value with a Simulation's")
        return Arguments(matrices, overlaps, inputs)

    def values(self, given: Arguments, amplitudes: bool) -> Array:
        batch = given.batch
        require_memory(prod(batch) * self.count * (24 if self.by_term else 8), "The result", _SMALLER)
        if self.by_term:
            found = _times(given.inputs[..., self.keys], self._by_term(given.matrices))
            return found if amplitudes else _squared(found)
        stack, extras = self._stacks(given)
        return self.tape.values(stack, self.embedding.entered, extras, self.threads).reshape(*batch, self.count)

    def gradients(self, given: Arguments, weights: Array, amplitudes: bool) -> Arguments:
        """Return the gradient by each argument, in its shape. `weights` has a row for each member, or one for all."""
        if self.by_term:
            return self._gradients_by_term(given, weights, amplitudes)
        (stack, extras), batch = self._stacks(given), given.batch
        rows = as_kernel_input(weights, np.float64).reshape(-1, max(self.count, 1))
        by_matrix, by_extras = self.tape.gradients(stack, self.embedding.entered, extras, rows, self.threads)
        by_extras, packets = by_extras.reshape(*batch, extras.shape[1]), len(self.tape.gram)
        by_overlaps = by_inputs = None
        if given.overlaps is not None:
            by_overlaps = np.zeros(given.overlaps.shape, np.complex128)
            if self.varies_gram:
                by_gram = by_extras[..., : packets**2].reshape(*batch, packets, packets)
                chosen = np.eye(self.light.photons)[self.photons]
                by_gram = _summed_to(by_gram, (*given.overlaps.shape[:-2], packets, packets)) * self.shares
                by_overlaps = _hermitian(chosen.T @ by_gram @ chosen, 0)
        if given.inputs is not None:
            by_inputs = self._in_users_order(by_extras[..., -len(self.light.terms) :], given)
        by_matrix = by_matrix.reshape(*batch, *stack.shape[1:])
        return Arguments(_summed_to(by_matrix, given.matrices.shape), by_overlaps, by_inputs)

    def _stacks(self, given: Arguments) -> tuple[Complexes, Complexes]:
        """Return a matrix for each member of the batch, and their extras."""
        batch = given.batch

        def stacked(array: Array, axes: int) -> Complexes:
            shape = array.shape[array.ndim - axes :]
            return as_kernel_input(np.broadcast_to(array, batch + shape), np.complex128).reshape(prod(batch), *shape)

        require_memory(
            32 * prod(batch) * (prod(given.matrices.shape[-2:]) + self.tape.recipe.extras), "The batch", _SMALLER
        )
        grams = inputs = None
        if self.varies_gram:
            grams = stacked(_hermitian(given.overlaps, 1)[..., self.photons[:, None], self.photons] * self.shares, 2)
        if given.inputs is not None:
            inputs = stacked(given.inputs[..., self.keys], 1)
        return stacked(given.matrices, 2), self.tape.extras(grams, inputs) if prod(batch) else self.tape.extras()

    def _detected(self, matrices: Complexes) -> Complexes:
        """Return the matrices as a stack, with each row scaled by the factor of its loss, as a gradient is too."""
        factors, stack = self.embedding.row_factors, matrices.reshape(prod(matrices.shape[:-2]), *matrices.shape[-2:])
        return as_kernel_input(stack if factors is None else stack * factors, np.complex128)

    def _by_term(self, matrices: Complexes) -> Complexes:
        """Return the amplitudes [..., term, state] of each term by itself."""
        shape = *matrices.shape[:-2], len(self.light.terms), self.count
        require_memory(48 * prod(shape), "The output of each term through each matrix", _SMALLER)
        if not prod(shape):
            return np.zeros(shape, np.complex128)
        found = self.tape.values(self._detected(matrices), self.embedding.entered, self.tape.extras(), self.threads)
        return np.asarray(found.reshape(shape))

    def _gradients_by_term(self, given: Arguments, weights: Array, amplitudes: bool) -> Arguments:
        outputs, inputs, batch = self._by_term(given.matrices), given.inputs[..., self.keys], given.batch
        weights = np.broadcast_to(
            weights if amplitudes else _times(inputs, outputs) * (2 * weights), (*batch, self.count)
        )
        conjugates = np.broadcast_to(inputs.conj(), (*batch, inputs.shape[-1]))
        if prod(outputs.shape[:-2]) == 1:
            by_output = conjugates.reshape(-1, inputs.shape[-1]).T @ weights.reshape(prod(batch), self.count)
        else:
            require_memory(16 * weights.size * inputs.shape[-1], "The gradient", _SMALLER)
            by_output = _summed_to(conjugates[..., None] * weights[..., None, :], outputs.shape)
        stack, extras = self._detected(given.matrices), self.tape.extras()
        rows = as_kernel_input(by_output, np.complex128).reshape(len(stack), prod(outputs.shape[-2:]))
        by_matrix = self._detected(self.tape.gradients(stack, self.embedding.entered, extras, rows, self.threads)[0])
        by_inputs = self._in_users_order(_times(weights, outputs.conj().swapaxes(-1, -2)), given)
        by_overlaps = None if given.overlaps is None else np.zeros(given.overlaps.shape, np.complex128)
        return Arguments(by_matrix.reshape(given.matrices.shape), by_overlaps, by_inputs)

    def _in_users_order(self, by_term: Complexes, given: Arguments) -> Complexes:
        return _summed_to(by_term, given.inputs.shape)[..., np.argsort(self.keys or [])]


def _times(rows: Complexes, matrices: Complexes) -> Complexes:
    """Return each row times its matrix. With one matrix for all, that is a single product, which is far quicker."""
    if prod(matrices.shape[:-2]) != 1:
        return (rows[..., None, :] @ matrices)[..., 0, :]
    batch = np.broadcast_shapes(rows.shape[:-1], matrices.shape[:-2])
    flat = rows.reshape(prod(batch), rows.shape[-1]) @ matrices.reshape(matrices.shape[-2:])
    return flat.reshape(*batch, matrices.shape[-1])


def _squared(amplitudes: Complexes) -> Array:
    return amplitudes.real**2 + amplitudes.imag**2


def _hermitian(matrices: Array, diagonal: float) -> Complexes:
    """Return the Hermitian part of each matrix, with this number on its diagonal."""
    found, places = (matrices + matrices.conj().swapaxes(-1, -2)) / (2 + 0j), range(matrices.shape[-1])
    found[..., places, places] = diagonal
    return np.asarray(found)


def _summed_to(array: Complexes, shape: tuple[int, ...]) -> Complexes:
    """Add up a gradient over the axes along which its argument was broadcast."""
    padded = (1,) * (array.ndim - len(shape)) + shape
    axes = tuple(axis for axis, (own, size) in enumerate(zip(padded, array.shape, strict=True)) if own != size)
    return (array.sum(axis=axes) if axes else array).reshape(shape)
