"""The terms of the walk's step for every level from the vacuum on, as the kernel of adjoint.py reads them.

The step is child[J] = the sum over the columns p in J of U[i, p] * parent[J - p], where J is a choice of input photons.
walk/amplitudes/coefficients.py numbers the J and lists the terms. Here they are joined into one table, without padding.
It depends on the light, the photon numbers and the loss, and not on the modes or the matrix.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Integers, Reals, UInts
from loslap.base.counting import sqrt_factorial
from loslap.engine.jobs.cache import size_cache
from loslap.engine.model import Experiment, features
from loslap.engine.walk.amplitudes.coefficients import (
    Coefficients,
    TermCoefficients,
    fock_coefficients,
    term_coefficients,
)

# The photons must be identical, and lost before the circuit if at all.
DIFFERENTIABLE = (
    frozenset({"emissions", "unequal sources", "loss", "transmittance"})
    | features.SUPERPOSITION
    | features.CONDITIONS
    | features.ANY_MATRIX
)


class Tables(NamedTuple):
    """The tables number the coefficients of all levels end to end, and list their terms.

    firsts: The coefficients of a level are those from firsts[level] up to firsts[level + 1].
    starts: The terms of a coefficient are those from starts[coefficient] up to starts[coefficient + 1].
    terms: terms[term] is the number of the parent's coefficient J - p, and the column p.
    weights: A state s has the probability sum |c * weights[coefficient]|^2 / s!, over the coefficients c of its node.
    vacuum: Level 0 has these coefficients.
    fewest: Output states begin at this level. Earlier levels have the weight 0.
    """

    firsts: Integers
    starts: UInts
    terms: UInts
    weights: Reals
    vacuum: Complexes
    fewest: int


def numberings(experiment: Experiment) -> list[Coefficients]:
    """Returns the numbering of the coefficients, or for a superposition one for each photon number that matters.

    Different photon numbers never interfere in counts, so a node holds their coefficients side by side.
    """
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
    """Returns the factors that the columns of a matrix must get first, against underflow. The weights take them out."""
    return next((each.gains for each in numberings(experiment) if each.gains is not None), 1.0)


def tables_for(experiment: Experiment) -> Tables:
    """Returns the tables, in which each level has the coefficients of every numbering in turn."""
    key = "adjoint tables", experiment.light, experiment.space.fewest, experiment.space.most, experiment.loss
    if isinstance(kept := size_cache.get(key), Tables):
        return kept
    parts, space = numberings(experiment), experiment.space
    transmittance = experiment.loss.transmittance if experiment.loss else 1.0
    firsts, lengths, terms, weights = [0], [np.zeros(1, np.int64)], [np.empty((0, 2), np.uint32)], [np.empty(0)]
    parents = [0] * len(parts)  # Each part's coefficients start here in the level above.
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
    tables = Tables(
        np.array(firsts, np.int64),
        np.cumsum(np.concatenate(lengths)).astype(np.uint32),
        np.concatenate(terms),
        np.concatenate(weights),
        np.concatenate([np.empty(0, np.complex128), *(part.vacuum(experiment.light) for part in parts)]),
        space.fewest,
    )
    size_cache.put(key, tables, sum(array.nbytes for array in tables[:-1]))
    return tables


def _weights(part: Coefficients, level: int, transmittance: float) -> Reals:
    """Returns the weights of one numbering's coefficients on a level.

    A coefficient of a superposition belongs to a remainder R, the photons not yet detected, and counts only if they are
    all lost. With the transmittance T, its weight is sqrt(T^level (1 - T)^|R| / R!).
    """
    if not isinstance(part, TermCoefficients):
        return part.weights(level)
    lost = part.photons - level
    sqrt_factorials = np.array([sqrt_factorial(count) for count in range(lost + 1)])
    size = sqrt(transmittance) ** level * sqrt(1 - transmittance) ** lost
    return np.asarray(size / sqrt_factorials[part.remainders.states[lost]].prod(axis=1))
