"""What the engine is asked to simulate. Everything here has been checked at the edge."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Counts

from .light import Light
from .space import Space


class Step(NamedTuple):
    """A feed-forward step: `choose` maps the counts in `measure` to a matrix for the modes `on`, or None."""

    measure: tuple[int, ...]
    on: tuple[int, ...]
    choose: Callable[[Counts], Complexes | None]
    listed: frozenset[Counts] | None = None  # For a table, the outcomes that have a matrix.
    only: tuple[Counts, ...] | None = None  # In a part of an experiment, the outcomes that belong to it.


class Loss(NamedTuple):
    """The loss that acts once the sources have delivered their photons."""

    in_matrix: bool = False  # Whether the light that the matrix lacks is lost. If not, the matrix counts as it is.
    efficiency: tuple[float, ...] = ()  # Of each detector, unless all are perfect.
    transmittance: float = 1.0  # Before the matrix. Only a superposition, which has no sources, needs it.


class Experiment(NamedTuple):
    matrix: Complexes  # One row per mode, and only the columns that light enters.
    light: Light
    space: Space
    steps: tuple[Step, ...] = ()
    is_physical: bool = True  # False for a matrix far from unitary that is used as it is. It may overflow.
    loss: Loss | None = None

    @property
    def has_amplitudes(self) -> bool:
        return self.loss is None and self.light.is_pure

    @property
    def keeps_every_state(self) -> bool:
        """True if the conditions drop no state that can occur."""
        space, (fewest, most) = self.space, self.light.photon_range
        return not space.groups and min(space.cap, space.most) >= most and space.fewest <= (0 if self.loss else fewest)

    def detected(self, matrix: Complexes) -> Complexes:
        """The amplitudes from the inputs to a count, through `matrix`: the experiment's own, or an outcome's."""
        if self.loss is None:
            return matrix
        return np.asarray(matrix * np.sqrt(self.loss.transmittance * np.array(self.loss.efficiency or [1.0]))[:, None])

    def lost(self, matrix: Complexes) -> Complexes:
        """The Gram matrix of what each input loses on its way through `matrix`.

        With W = `detected(matrix)`, the generating function of the counts has the matrix lost + W† diag(y) W.
        """
        identity = np.eye(matrix.shape[1], dtype=np.complex128)
        if self.loss is None:
            return 0 * identity
        in_matrix, efficiency, transmittance = self.loss
        missed = (matrix.conj().T * (1 - np.array(efficiency or [1.0]))) @ matrix
        if in_matrix:
            missed += identity - matrix.conj().T @ matrix
        return np.asarray((1 - transmittance) * identity + transmittance * missed)


def unitarity_defect(matrix: Complexes) -> float:
    """The largest entry of U†U - 1."""
    return float(np.max(abs(matrix.conj().T @ matrix - np.eye(matrix.shape[1])), initial=0))


def gram_factor(gram: Complexes) -> Complexes:
    """A square matrix R with R†R = gram. Its rows are orthogonal."""
    values, vectors = np.linalg.eigh(gram)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))).conj().T)
