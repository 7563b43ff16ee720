"""Keeping the digits of a rare number of photons, such as all but one after heavy loss.

A factor r on every y weighs k photons by r^k. With the right r, the numbers that the conditions keep are the largest
terms of G, and so are not lost in the rounding of the others.
"""

import numpy as np

from loslap.engine.model.space import Space

from .function import Problem

_RARE = 1e-3
_MOST_BITS = 400  # Of r^k, whose square must fit a double.


def radius_for(problem: Problem, space: Space) -> float:
    """The r of Chernoff's bound on the chance of the kept numbers, as if the photons were distinguishable."""
    if problem.axes.total is None:
        return 1.0
    bits = min(30, _MOST_BITS // problem.sources.most)
    logs = np.arange(-2 * bits, 2 * bits + 1) / 2
    with np.errstate(all="ignore"):
        diagonal = problem.lost.diagonal().real[:, None] + np.outer((abs(problem.detected) ** 2).sum(axis=0), 2**logs)
        bounds = -logs * np.where(logs > 0, space.fewest, space.most)
        for part in (*problem.sources.parts, problem.sources.lone):
            coefficients = part.coefficients(diagonal.astype(np.complex128), len(logs)).real
            for column, powers, terms in zip(part.columns, part.powers, coefficients, strict=True):
                photons = np.array([[sum(each)] for each in powers])
                bounds += np.log2((terms[: len(powers)] * diagonal[column] ** photons).sum(axis=0))
    best = int(np.argmin(np.nan_to_num(bounds, nan=np.inf)))
    return float(2 ** logs[best]) if bounds[best] < bounds[2 * bits] + np.log2(_RARE) else 1.0
