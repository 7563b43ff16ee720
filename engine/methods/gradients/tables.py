"""The sums of a step, for every level from the vacuum on. They depend on the light, and not on the modes."""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Complexes, Integers, Reals
from loslap.base.counting import sqrt_factorial
from loslap.engine.jobs.cache import size_cache
from loslap.engine.model.experiment import Experiment
from loslap.engine.model.features import ANY_MATRIX, CONDITIONS, SUPERPOSITION
from loslap.engine.model.light import Light
from loslap.engine.walk.amplitudes.coefficients import (
    Coefficients,
    TermCoefficients,
    fock_coefficients,
    term_coefficients,
)

# The photons must be identical, and lost before the circuit if at all.
DIFFERENTIABLE = (
    frozenset({"emissions", "unequal sources", "loss", "transmittance"}) | SUPERPOSITION | CONDITIONS | ANY_MATRIX
)


class Tables(NamedTuple):
    """The coefficients of all levels are numbered end to end."""

    firsts: Integers  # The first coefficient of each level, then their number.
    starts: NDArray[np.uint32]  # The first term of each coefficient, then their number.
    terms: NDArray[np.uint32]  # The parent's coefficient, and the column.
    weights: Reals  # A state s has the probability: the sum over its coefficients of |c * weight|^2 / s!.
    vacuum: Complexes
    fewest: int  # The first level that has weights.

    @property
    def bytes(self) -> int:
        return sum(array.nbytes for array in self[:-1])


def numberings(experiment: Experiment) -> list[Coefficients]:
    """One for each number of photons in a superposition. They never interfere, so a node holds them side by side."""
    light, space = experiment.light, experiment.space
    if not light.terms:
        return [fock_coefficients(light, space.most)]
    numbers = {sum(term.counts) for term in light.terms}
    return [
        term_coefficients(tuple(term.counts for term in light.terms if sum(term.counts) == photons))
        for photons in sorted(numbers)
        if space.fewest <= photons and (experiment.loss or photons <= space.most)
    ]


def column_gains(experiment: Experiment) -> Reals | float:
    """The factors that the columns of a matrix must get first, since the weights take them out."""
    return next((each.gains for each in numberings(experiment) if each.gains is not None), 1.0)


def tables_for(experiment: Experiment) -> Tables:
    key = "adjoint tables", experiment.light, experiment.space.fewest, experiment.space.most, experiment.loss
    tables: Tables | None = size_cache.get(key)
    if tables is None:
        tables = _made(experiment)
        size_cache.put(key, tables, tables.bytes)
    return tables


def _made(experiment: Experiment) -> Tables:
    parts, space = numberings(experiment), experiment.space
    transmittance = experiment.loss.transmittance if experiment.loss else 1.0
    firsts, lengths, terms, weights = [0], [np.zeros(1, np.int64)], [np.empty((0, 2), np.uint32)], [np.empty(0)]
    parents = [0] * len(parts)  # Where each part of the level above starts.
    for level in range(space.most + 1):
        size = firsts[-1]
        for index, part in enumerate(parts):
            if level >= len(part.widths):
                continue
            if not level:
                lengths.append(np.zeros(part.widths[0], np.int64))
            for source, column in part.terms(level) if level else ():
                is_real = column < part.columns  # The others are padding.
                lengths.append(is_real.sum(axis=1))
                terms.append(np.stack([source[is_real] + parents[index], column[is_real]], axis=1))
            is_kept = level >= space.fewest
            weights.append(_weights(part, level, transmittance) if is_kept else np.zeros(part.widths[level]))
            parents[index], size = size, size + part.widths[level]
        firsts.append(size)
    return Tables(
        np.array(firsts, np.int64),
        np.cumsum(np.concatenate(lengths)).astype(np.uint32),
        np.concatenate(terms),
        np.concatenate(weights),
        np.concatenate([np.empty(0, np.complex128), *(_vacuum(part, experiment.light) for part in parts)]),
        space.fewest,
    )


def _weights(part: Coefficients, level: int, transmittance: float) -> Reals:
    if not isinstance(part, TermCoefficients):
        return part.weights(level)
    lost = part.photons - level  # A remainder of a superposition is seen only if all of it is lost.
    roots = np.array([sqrt_factorial(count) for count in range(lost + 1)])
    size = sqrt(transmittance) ** level * sqrt(1 - transmittance) ** lost
    return np.asarray(size / roots[part.remainders.states[lost]].prod(axis=1))


def _vacuum(part: Coefficients, light: Light) -> Complexes:
    if not isinstance(part, TermCoefficients):
        return np.ones(1, np.complex128)
    node = np.zeros(part.widths[0], np.complex128)
    places, values = part.remainders.superposition(light.terms, part.photons)
    node[places] = values
    return node
