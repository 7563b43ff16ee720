"""Chooses a radius for y that keeps the digits of a rare number of photons, such as all but one after heavy loss.

In the generating function G(y) = sum of p(s) y^s, a factor r on y weighs the states of k photons by r^k. With the right
r, the numbers that are wanted are the largest terms of G, and so are not lost in the rounding of the others. That r is
the one of Chernoff's bound, with the least G(r) / r^k. It need only be roughly right, so the photons are taken as
distinguishable, and r as a power of sqrt(2).

points.py and subsets.py ask for their radii once, before any unit of work, and divide r^k out of their results.
"""

import numpy as np

from loslap.base.arrays import Reals
from loslap.engine.model import Space

from .function import Problem

_RARE = 1e-3  # A radius must lower the bound by this factor to be taken.
_MOST_BITS = 40  # This limits |log2 r|.
_MOST_POWER_BITS = 400  # This limits |log2 r^k|, since the square of r^k must fit a double.


def total_radius(problem: Problem, space: Space, shares: Reals) -> float:
    """Returns the factor on the y of all modes that favours the numbers of photons that `space` keeps.

    shares[column] is the chance that a photon reaches a mode whose y is not 0. A radius above 1 aims at the fewest
    photons that are kept, and one below 1 at the most. It stays 1 unless the bound shows those numbers to be rare, and
    also if the axes do not tell the number of photons, without which it could not be undone.
    """
    if problem.axes.total is None:
        return 1.0
    bits = min(_MOST_BITS, _MOST_POWER_BITS // problem.light.most)
    logs = np.arange(-2 * bits, 2 * bits + 1) / 2
    bounds = _log_function(problem, np.outer(shares, 2**logs)) - logs * np.where(logs > 0, space.fewest, space.most)
    return float(2 ** _nearest_best(logs, bounds)) if bounds.min() < bounds[2 * bits] + np.log2(_RARE) else 1.0


def click_radius(problem: Problem, clicks: int, clicking: Reals, elsewhere: Reals) -> float:
    """Returns the factor, at least 1, on the y of the modes that click, which favours so many photons in them.

    clicking[column] is the weight of a photon in those modes, and elsewhere[column] that in the modes without a
    detector.
    """
    logs = np.arange(2 * _MOST_BITS) / 2
    bounds = _log_function(problem, elsewhere[:, None] + np.outer(clicking, 2**logs)) - logs * clicks
    return float(2 ** _nearest_best(logs, bounds))


def _nearest_best(logs: Reals, bounds: Reals) -> float:
    """Returns the log2 r nearest to 0 whose bound is nearly the least, since a bound can creep down for ever."""
    return float(min(logs[bounds <= bounds.min() + 0.5], key=abs))


def _log_function(problem: Problem, seen: Reals) -> Reals:
    """Returns log2 G of distinguishable photons at each point, or infinity where that is not a number.

    seen[q, point] is the diagonal of W† diag(y) W. For such photons, G is the product of the f_q (parts.py) at z =
    A[q, q].
    """
    diagonal, logs = problem.lost.diagonal().real[:, None] + seen, np.zeros(seen.shape[1])
    with np.errstate(all="ignore"):
        for part in (*problem.light.parts, problem.light.lone):
            coefficients = part.coefficients(diagonal.astype(np.complex128), len(logs)).real
            for column, powers, terms in zip(part.columns, part.powers, coefficients, strict=True):
                photons = np.array([[sum(each)] for each in powers])
                logs += np.log2((terms[: len(powers)] * diagonal[column] ** photons).sum(axis=0))
    return np.where(np.isnan(logs), np.inf, logs)
