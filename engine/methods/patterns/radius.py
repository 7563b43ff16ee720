"""Keeping the digits of a rare number of photons, such as all but one after heavy loss.

A factor r on y weighs k photons by r^k. With the right r, the numbers that are wanted are the largest terms of G, and
so are not lost in the rounding of the others. It is that of Chernoff's bound, the least G(r) / r^k, for which the
photons can be taken as distinguishable.
"""

import numpy as np

from loslap.base.arrays import Reals
from loslap.engine.model import Space

from .function import Problem

_RARE = 1e-3
_MOST_BITS = 40  # Of r...
_MOST_POWER_BITS = 400  # ...and of r^k, whose square must fit a double.


def total_radius(problem: Problem, space: Space, shares: Reals) -> float:
    """For all modes, and the totals that the conditions keep. Each column's `shares` reach a mode that is not dark."""
    if problem.axes.total is None:
        return 1.0
    bits = min(_MOST_BITS, _MOST_POWER_BITS // problem.light.most)
    logs = np.arange(-2 * bits, 2 * bits + 1) / 2
    bounds = _log_function(problem, np.outer(shares, 2**logs)) - logs * np.where(logs > 0, space.fewest, space.most)
    return float(2 ** _nearest_best(logs, bounds)) if bounds.min() < bounds[2 * bits] + np.log2(_RARE) else 1.0


def click_radius(problem: Problem, clicks: int, clicking: Reals, elsewhere: Reals) -> float:
    """For the modes that click. Each column has those shares in them, and in the modes without a detector."""
    logs = np.arange(2 * _MOST_BITS) / 2
    bounds = _log_function(problem, elsewhere[:, None] + np.outer(clicking, 2**logs)) - logs * clicks
    return float(2 ** _nearest_best(logs, bounds))


def _nearest_best(logs: Reals, bounds: Reals) -> float:
    """A bound can go on falling for ever, by next to nothing."""
    return float(min(logs[bounds <= bounds.min() + 0.5], key=abs))


def _log_function(problem: Problem, seen: Reals) -> Reals:
    """log2 G, where seen[q, point] is the diagonal of W† diag(y) W."""
    diagonal, logs = problem.lost.diagonal().real[:, None] + seen, np.zeros(seen.shape[1])
    with np.errstate(all="ignore"):
        for part in (*problem.light.parts, problem.light.lone):
            coefficients = part.coefficients(diagonal.astype(np.complex128), len(logs)).real
            for column, powers, terms in zip(part.columns, part.powers, coefficients, strict=True):
                photons = np.array([[sum(each)] for each in powers])
                logs += np.log2((terms[: len(powers)] * diagonal[column] ** photons).sum(axis=0))
    return np.where(np.isnan(logs), np.inf, logs)
