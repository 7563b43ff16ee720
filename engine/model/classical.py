"""Roughly the chance that the conditions would hold if the photons were distinguishable.

Without interference nothing cancels, so this chance is the scale of a result's rounding error. It also tells a result
that is small because it cancels from one that is small because light seldom gets there.

Weigh a photon in mode i by y_i, and a lost one by 1. The generating function of the counts is then the product over
the sources j of f_j(lost_j + sum of |W[i, j]|^2 y_i), where f_j has the source's chances of 0, 1 and 2 photons as its
coefficients. Each condition on a group of modes has a factor in their y. Sinkhorn's iteration adjusts those factors
until the mean counts meet the conditions, which is the saddle point. The chance is then about

    G(y) * the product over the groups of (within / factor^bound)

where `within` is the chance that a bell curve with the group's mean and variance falls within its bounds.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from loslap.base.arrays import Complexes, Reals

from .arrivals import arriving, loosened
from .experiment import Experiment
from .light import Light
from .outcomes import matrix_for, outcomes
from .sources import number_chances
from .space import Group

_MOST_CASES = 1024  # Outcomes of feed-forward and terms of a superposition beyond so many are left out of the sum.
_MOST_ROUNDS = 300
_LONGEST_STEP = 7.0
_SETTLED = 0.1  # The iteration ends once the means miss their bounds by at most so many photons in all.


def log_classical_total(experiment: Experiment, clicks: Sequence[Group] = ()) -> float:
    """Return the natural logarithm for the experiment's conditions, and for more on disjoint groups of modes.

    It is -inf if no photons can meet them, and NaN if the iteration does not settle. Under imperfect detectors it is
    an upper bound, from what the conditions ask of the photons that arrive.
    """
    if experiment.detectors:
        if experiment.steps:
            return 0.0
        most = experiment.light.photon_range[1]
        return log_classical_total(
            arriving(experiment), [loosened(each, experiment.detectors, most) for each in clicks]
        )
    space = experiment.space
    conditions = [space.groups, clicks, [Group(tuple(range(space.modes)), space.fewest, space.most)]]
    if space.cap < space.most:
        conditions.append([Group((mode,), low, space.cap) for mode, low in enumerate(space.order.lows.tolist())])
    cases = (
        (matrix, [*conditions, [Group((mode,), count, count) for mode, count in counts.items()]])
        for counts, matrix in outcomes(experiment)
    )
    return _log_sum(log for matrix, layers in cases for log in _by_term(experiment, matrix, layers))


def log_classical_probability(experiment: Experiment, state: Sequence[int]) -> float:
    """Return the same for one output state."""
    exactly = [Group((mode,), count, count) for mode, count in enumerate(state)]
    if experiment.detectors:
        return log_classical_total(experiment, exactly)
    return _log_sum(_by_term(experiment, matrix_for(experiment, state), [exactly]))


def _log_sum(logs: Iterator[float]) -> float:
    with np.errstate(all="ignore"):  # The logarithms are computed in here, and those of 0 are welcome.
        found = np.array([-np.inf, *islice(logs, _MOST_CASES)])
    settled = float(np.logaddexp.reduce(found[~np.isnan(found)]))
    return np.nan if settled == -np.inf and np.isnan(found).any() else settled


def _by_term(experiment: Experiment, matrix: Complexes, layers: list[Sequence[Group]]) -> Iterator[float]:
    """Yield what each term of a superposition adds, or else the one logarithm for all the sources."""
    seen = np.asarray(abs(experiment.detected(matrix)) ** 2, np.float64)
    lost = np.maximum(experiment.lost(matrix).diagonal().real, 0)
    seen[[mode for groups in layers for group in groups if not group.high for mode in group.modes]] = 0
    layers = [[group for group in groups if group.high] for groups in layers]
    light = experiment.light
    for each, amplitude in [(Light(counts), amplitude) for counts, amplitude in light.terms] or [(light, 1)]:
        columns = each.source_columns
        chances = np.array([(*number_chances(emission), 0, 0)[:3] for emission in each.emissions_by_source])
        log = _at_saddle_point(seen[:, columns], lost[columns], chances.reshape(-1, 3).T, layers)
        yield log + 2 * np.log(abs(amplitude))


def _at_saddle_point(seen: Reals, lost: Reals, chances: Reals, layers: list[Sequence[Group]]) -> float:
    """The arrays are seen[mode, source], lost[source] and chances[photons, source]. A layer has disjoint groups."""
    most = np.where(chances[2] > 0, 2, chances[1] > 0)
    reach = np.repeat(seen > 0, most, axis=1)  # It has a column for each photon that can be delivered.
    layers = list(filter(None, layers))
    needs = ([reach[list(modes)].any(axis=0) for modes, low, _ in groups for _ in range(low)] for groups in layers)
    if not all(map(_can_be_matched, needs)) or not (chances[0] + lost + seen.sum(axis=0)).all():
        return -np.inf
    members = [np.array([np.bincount(group.modes, minlength=len(seen)) for group in groups]) for groups in layers]
    bounds = [np.array([group[1:] for group in groups]).T for groups in layers]
    factors, y = [np.ones(len(groups)) for groups in layers], np.ones(len(seen))
    for _ in range(_MOST_ROUNDS):
        missed = log = 0.0
        for member, (low, high), factor in zip(members, bounds, factors, strict=True):
            weight = lost + y @ seen
            slope = (chances[1] + 2 * weight * chances[2]) / (chances[0] + weight * (chances[1] + weight * chances[2]))
            shares = (member * y) @ seen * slope  # Each source sends so many photons to each group on average.
            means = np.maximum(shares.sum(axis=1), 1e-300)
            variances = abs(shares * (1 - shares)).sum(axis=1)
            ratios = np.array([low, high]) / means
            missed += abs(np.clip(1 / factor, *ratios) - 1) @ means
            if len(factor) == 1:  # A group without rivals can take Newton's longer step, within limits.
                newton = ratios ** np.fmax(means / variances, 1)
                ratios = np.clip(newton, np.minimum(ratios, 1 / _LONGEST_STEP), np.maximum(ratios, _LONGEST_STEP))
            change = np.clip(1 / factor, *ratios)  # A bound that does not bind gets the factor 1.
            factor *= change
            y *= change @ member + (1 - member.sum(axis=0))
            below, above = (means - low + 0.5) / (low > 0), high + 0.5 - means
            within = (np.tanh(0.8 * below / np.sqrt(variances)) + np.tanh(0.8 * above / np.sqrt(variances))) / 2
            log += np.log(within).sum() - np.where(factor > 1, low, high) @ np.log(factor)
        if missed <= _SETTLED:
            weight = lost + y @ seen
            return float(log + np.log(chances[0] + weight * (chances[1] + weight * chances[2])).sum())
    return np.nan


def _can_be_matched(places: list[Any]) -> bool:
    """True if every place can get a photon of its own, where place[photon] says whether that photon can get there."""
    holder: dict[int, int] = {}

    def fill(place: int, tried: set[int]) -> bool:
        """Take a free photon, or one whose present place can be filled by another."""
        for photon in np.flatnonzero(places[place]).tolist():
            if photon not in tried:
                tried.add(photon)
                if photon not in holder or fill(holder[photon], tried):
                    holder[photon] = place
                    return True
        return False

    return all(fill(place, set()) for place in range(len(places)))
