"""An `Experiment` is what the engine is asked to simulate. api/checks/setup.py makes it, so all in it has been checked.

Light enters the matrix. Each feed-forward step then counts the photons in some modes, and applies a further matrix to
others. Detectors count the photons at the end, and the space says which of those output states are kept.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Booleans, Complexes, Counts

from .light import Light
from .space import Space


class Step(NamedTuple):
    """A feed-forward step counts the photons in some modes, and applies a matrix that depends on those counts.

    measure: It counts the photons in these modes. A tuple of their counts is an outcome.
    on: The matrix acts on these modes.
    choose: This maps an outcome to its matrix, or to None to leave the modes as they are.
    listed: If `choose` is a table, these outcomes have an entry. It is None for a user's function.
    only: In a part of an experiment (sharing.py), only these outcomes belong to the part. None stands for all.
    """

    measure: tuple[int, ...]
    on: tuple[int, ...]
    choose: Callable[[Counts], Complexes | None]
    listed: frozenset[Counts] | None = None
    only: tuple[Counts, ...] | None = None


class Loss(NamedTuple):
    """This is the loss that acts once the sources have delivered their photons.

    in_matrix: This is True if the light that the matrix lacks is lost. Otherwise the matrix counts as it is.
    efficiency: The detector of each output mode sees a photon with this chance. It is empty if all are perfect.
    transmittance: A photon reaches the matrix with this chance. Only a superposition, which has no sources, needs it.
    """

    in_matrix: bool = False
    efficiency: tuple[float, ...] = ()
    transmittance: float = 1.0


class Experiment(NamedTuple):
    """An experiment is everything that decides the distribution of the output states.

    matrix: matrix[i, j] is the amplitude from column j to output mode i. Only the columns that light enters are kept.
    light: These photons enter the columns.
    space: The conditions keep these output states.
    steps: These feed-forward steps follow the matrix, in order.
    is_physical: This is False if a matrix that may be far from unitary is used as it is. The total probability is then
        not checked, and values may overflow.
    loss: This loss acts after the sources. It is None if there is none.
    """

    matrix: Complexes
    light: Light
    space: Space
    steps: tuple[Step, ...] = ()
    is_physical: bool = True
    loss: Loss | None = None

    @property
    def has_amplitudes(self) -> bool:
        """True if the output is one pure state, and not a mixture."""
        return self.loss is None and self.light.is_pure

    @property
    def keeps_every_state(self) -> bool:
        """True if the conditions drop no state that can occur."""
        space, (fewest, most) = self.space, self.light.photon_range
        return not space.groups and min(space.cap, space.most) >= most and space.fewest <= (0 if self.loss else fewest)

    def detected(self, matrix: Complexes) -> Complexes:
        """Return the amplitudes [mode, column] for a photon to pass through `matrix` and be counted.

        `matrix` is the experiment's own, or that of a feed-forward outcome.
        """
        if self.loss is None:
            return matrix
        return np.asarray(matrix * np.sqrt(self.loss.transmittance * np.array(self.loss.efficiency or [1.0]))[:, None])

    def lost(self, matrix: Complexes) -> Complexes:
        """Return the Gram matrix [column, column] of the light that is lost on the way through `matrix`.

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


def reaches_of(matrix: Complexes) -> Booleans:
    """Return which entries are not zero. Each is judged against its row and column, as a dim chip is small all over."""
    sizes = abs(matrix)
    return np.asarray(sizes > 1e-14 * np.minimum(sizes.max(axis=1, initial=0)[:, None], sizes.max(axis=0)))


def unitarity_defect(matrix: Complexes) -> float:
    """Return the largest magnitude of an entry of U†U - 1."""
    return float(np.max(abs(matrix.conj().T @ matrix - np.eye(matrix.shape[1])), initial=0))


def gram_factor(gram: Complexes) -> Complexes:
    """Return a square matrix R with R†R = gram. Its rows are orthogonal."""
    values, vectors = np.linalg.eigh(gram)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))).conj().T)
