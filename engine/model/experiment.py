"""An `Experiment` is what the engine is asked to simulate. api/checks/setup.py makes it, so all in it has been checked.

Light enters the matrix. Each feed-forward step then counts the photons in some modes, and applies a further matrix to
others. Detectors count the photons at the end, and the space says which of those output states are kept.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Booleans, Complexes, Counts

from .detectors import Response, faithful_up_to, surplus_of, table_of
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
    detectors: If any detector is imperfect, each mode has its response here. The space and the steps are then about
        the counts that they report.
    """

    matrix: Complexes
    light: Light
    space: Space
    steps: tuple[Step, ...] = ()
    is_physical: bool = True
    loss: Loss | None = None
    detectors: tuple[Response, ...] = ()

    @property
    def has_amplitudes(self) -> bool:
        """True if the output is one pure state, and not a mixture."""
        return self.loss is None and self.light.is_pure and not self.detectors

    @property
    def keeps_every_state(self) -> bool:
        """True if the conditions drop no state that can occur."""
        space, (fewest, most) = self.space, count_range(self.light, bool(self.loss), self.detectors)
        return not space.groups and min(space.cap, space.most) >= most and space.fewest <= fewest

    @property
    def bounds_the_total(self) -> bool:
        """True if the conditions bound the count of all modes together, beyond what follows from the other ones."""
        space, (fewest, most) = self.space, count_range(self.light, bool(self.loss), self.detectors)
        room_of = (space if space.cap < space.most else replace(space, cap=most)).room  # Such a cap is no condition.
        room = room_of(space.ungrouped) + sum(min(high, room_of(modes)) for modes, _, high in space.groups)
        return space.fewest > max(fewest, sum(group.low for group in space.groups)) or space.most < min(most, room)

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


def count_range(light: Light, loses_photons: bool, detectors: tuple[Response, ...]) -> tuple[int, int]:
    """Return bounds on the count of all detectors together, without any condition."""
    fewest, most = light.photon_range
    return (
        _reported_range(detectors, 0 if loses_photons else fewest, most)
        if detectors
        else (fewest * (not loses_photons), most)
    )


@lru_cache(maxsize=64)
def _reported_range(detectors: tuple[Response, ...], fewest: int, most: int) -> tuple[int, int]:
    surplus, room = sum(surplus_of(each, most) for each in detectors), sum(limits_of(detectors, most))
    return min(fewest, *(faithful_up_to(each, most) for each in detectors)), min(most + surplus, room)


def limits_of(detectors: tuple[Response, ...], most: int) -> tuple[int, ...]:
    """Return the largest count that each detector can report, if up to `most` photons arrive."""
    return tuple(len(table_of(each, most)) - 1 for each in detectors)


def reaches_of(matrix: Complexes) -> Booleans:
    """Return which entries are not zero. Each is judged against its row and column, as a dim chip is small all over."""
    sizes = abs(matrix)
    return np.asarray(sizes > 1e-14 * np.minimum(sizes.max(axis=1, initial=0)[:, None], sizes.max(axis=0)))


def reaches_after_steps(matrix: Complexes, steps: Sequence[Step]) -> Booleans:
    """Return reaches[mode, column], which is True if light can get there under some outcome of the feed-forward."""
    reaches = reaches_of(matrix)
    for step in steps:
        reaches[list(step.on)] = mixing_of(step) @ reaches[list(step.on)]
    return reaches


def mixing_of(step: Step) -> Booleans:
    """Return mixes[after, before] for the modes that a step acts on. A user's function may mix them all."""
    mixes = np.eye(len(step.on), dtype=np.bool_) | (step.listed is None)
    for counts in step.listed or ():
        if (matrix := step.choose(counts)) is not None:
            mixes |= matrix != 0
    return mixes


def unitarity_defect(matrix: Complexes) -> float:
    """Return the largest magnitude of an entry of U†U - 1."""
    return float(np.max(abs(matrix.conj().T @ matrix - np.eye(matrix.shape[1])), initial=0))


def gram_factor(gram: Complexes) -> Complexes:
    """Return a square matrix R with R†R = gram. Its rows are orthogonal."""
    values, vectors = np.linalg.eigh(gram)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))).conj().T)
