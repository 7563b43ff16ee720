"""This module holds what the back end prepares once and reuses for all circuits of one size."""

from functools import cached_property, lru_cache
from math import sqrt
from typing import NamedTuple

import numpy as np
from perceval.utils import FockState

from loslap.base.arrays import Array, Complexes, Counts, Indices, States
from loslap.checks.perceval_objects import counts_of
from loslap.prepared import Prepared
from loslap.simulation import Simulation

Bounds = dict[int, tuple[int, int | None]]

_MOST_PREPARED_PHOTONS = 12  # For an amplitude of more photons, a new `Simulation` adds little to the time.


class Photons(NamedTuple):
    """This says where the photons of a Fock state are.

    modes: These modes hold photons. The vacuum names mode 0 all the same, since a matrix needs a column.
    counts: Those modes hold this many photons each.
    each: It lists the mode of each photon.
    norm: It is the square root of the product of the counts' factorials, or NaN for too many photons to prepare.
    """

    modes: Indices
    counts: Counts
    each: Indices
    norm: float


@lru_cache(maxsize=1024)
def photons_of(state: FockState) -> Photons:
    counts = np.array(counts_of(state), np.intp)
    modes = np.flatnonzero(counts) if state.n else np.zeros(1, np.intp)
    norm = sqrt(state.prodnfact()) if state.n <= _MOST_PREPARED_PHOTONS else np.nan
    return Photons(modes, tuple(counts[modes].tolist()), np.repeat(modes, counts[modes]), norm)


class Output:
    """This holds the output states of one input that lie within bounds on single modes, and serves any matrix.

    The matrix has only the columns that light enters, and `counts` gives the photons in each.
    """

    bytes = 2**20  # A `Prepared` that takes one matrix at a time holds at most about this much.

    def __init__(self, modes: int, counts: Counts, threads: int | None, bounds: Bounds) -> None:
        self.modes, self._counts, self._threads, self._bounds = modes, counts, threads, bounds
        self.state_count = Simulation(np.eye(modes, len(counts)), counts, postselect=self._bounds).state_count

    @cached_property
    def _circuit(self) -> Prepared:
        return Prepared(self.modes, self._counts, postselect=self._bounds, threads=self._threads)

    def states(self) -> States:
        return self._circuit.states()

    def values(self, matrix: Complexes, as_amplitudes: bool) -> Array:
        """Returns the probability or the amplitude of each of `states()`."""
        return self._circuit.amplitudes(matrix) if as_amplitudes else self._circuit.probabilities(matrix)


def amplitude(matrix: Complexes, source: FockState, target: FockState, threads: int | None) -> complex:
    """Returns the amplitude from `source` to `target`. For few photons it reuses a prepared permanent."""
    if type(target) is FockState and target.m == len(matrix):
        columns, rows = photons_of(source), photons_of(target)
        if 0 < len(rows.each) == len(columns.each) <= _MOST_PREPARED_PHOTONS:
            block = matrix.take(rows.each, 0).take(columns.each, 1)
            return complex(_permanent(len(block)).amplitudes(block).item()) / (rows.norm * columns.norm)
    return Simulation(matrix, source, threads=threads).amplitude(target)


@lru_cache(maxsize=_MOST_PREPARED_PHOTONS)
def _permanent(size: int) -> Prepared:
    """Returns a circuit whose only amplitude is the permanent of its matrix."""
    return Prepared(size, size, max_per_mode=1)
