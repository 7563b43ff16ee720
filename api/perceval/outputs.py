"""What the back end keeps between circuits of one size."""

from functools import cached_property, lru_cache
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from perceval.utils import FockState

from loslap.base.arrays import Complexes, Counts, States
from loslap.checks.perceval_objects import counts_of
from loslap.prepared import Prepared
from loslap.simulation import Simulation

Bounds = dict[int, tuple[int, int | None]]

_MOST_PREPARED_PHOTONS = 12  # For one amplitude. With more, setting up a simulation takes a small share of the time.


class Photons(NamedTuple):
    """Where those of a Fock state are."""

    modes: NDArray[np.intp]  # Those that hold any. The vacuum names one all the same, as a matrix needs a column.
    counts: Counts  # In those modes.
    each: NDArray[np.intp]  # The mode of each photon.
    norm: float  # sqrt(s!), if it has few photons.


@lru_cache(maxsize=1024)
def photons_of(state: FockState) -> Photons:
    counts = np.array(counts_of(state), np.intp)
    modes = np.flatnonzero(counts) if state.n else np.zeros(1, np.intp)
    norm = sqrt(state.prodnfact()) if state.n <= _MOST_PREPARED_PHOTONS else np.nan
    return Photons(modes, tuple(counts[modes].tolist()), np.repeat(modes, counts[modes]), norm)


class Output:
    """An input under some bounds, for any matrix. That has only the columns which light enters."""

    bytes = 2**20  # About the most that a circuit holds which never gets a batch.

    def __init__(self, modes: int, counts: Counts, threads: int | None, bounds: Bounds) -> None:
        self.modes, self._counts, self._threads, self._bounds = modes, counts, threads, bounds
        self.state_count = Simulation(np.eye(modes, len(counts)), counts, postselect=self._bounds).state_count

    @cached_property
    def _circuit(self) -> Prepared:
        return Prepared(self.modes, self._counts, postselect=self._bounds, threads=self._threads)

    def states(self) -> States:
        return self._circuit.states()

    def values(self, matrix: Complexes, as_amplitudes: bool) -> NDArray[Any]:
        return self._circuit.amplitudes(matrix) if as_amplitudes else self._circuit.probabilities(matrix)


def amplitude(matrix: Complexes, source: FockState, target: FockState, threads: int | None) -> complex:
    if type(target) is FockState and target.m == len(matrix):
        columns, rows = photons_of(source), photons_of(target)
        if 0 < len(rows.each) == len(columns.each) <= _MOST_PREPARED_PHOTONS:
            block = matrix.take(rows.each, 0).take(columns.each, 1)
            return complex(_permanent(len(block)).amplitudes(block).item()) / (rows.norm * columns.norm)
    return Simulation(matrix, source, threads=threads).amplitude(target)


@lru_cache(maxsize=_MOST_PREPARED_PHOTONS)
def _permanent(size: int) -> Prepared:
    """Its one amplitude is the permanent of the matrix."""
    return Prepared(size, size, max_per_mode=1)
