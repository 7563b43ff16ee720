"""Noticing lost precision. An error is always judged against the total that the conditions keep.

Digits are lost in two ways.

A bunched input lets rounding errors grow. Where it may, everything is computed a second time with the matrix turned
by a phase. That changes every rounding and no probability, so the difference between the two measures the error.

Interference can also cancel nearly all that the conditions keep. The rounding error is then still a share of what
distinguishable photons would give, and `model/classical.py` estimates that.
"""

from collections.abc import Callable
from functools import lru_cache
from math import comb, exp, inf, isfinite, log, prod, sqrt
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from loslap.base.arrays import Counts, Reals
from loslap.base.counting import as_float
from loslap.engine.model import Experiment
from loslap.engine.model.classical import log_classical_total

from .job import Rounding, Work

T = TypeVar("T")

OVERFLOW = "precision was lost: the numbers overflowed. Scale the matrix down."
UNDERFLOW = "precision was lost: the total probability is too small for a double, and is not 0."

_OF_EVERYTHING = 1e-12
_OF_THE_TOTAL = 1e-9
_OF_ITSELF = 1e-6  # A chosen value may err by this share of itself.
_LARGEST_LOG = 700.0
_CANCELLED = 1e-6  # A chosen value has cancelled if distinguishable photons would give a million times as much.
_EPSILON = 2e-16
SMALLEST = 1e-290  # Below this a sum of doubles starts to underflow.
_TURN = complex(np.exp(1j))
_HARMLESS_GROWTH = 1e4


def allowed_error(experiment: Experiment, total: float) -> float:
    """Return the error that the manual allows any probability, where the conditions keep this total."""
    share = _OF_EVERYTHING if experiment.keeps_every_state else _OF_THE_TOTAL
    return min(share * total, _OF_EVERYTHING * max(total, 1))


def doubtful_rows(
    experiment: Experiment,
    probabilities: Reals,
    errors: Reals,
    rows: Any,
    log_classical: Callable[[Experiment, Any], float],
) -> list[int]:
    """List the chosen probabilities that have too few digits. One that is impossible or cancels needs none.

    `rows` has their states or patterns. `log_classical(experiment, row)` is the logarithm of what distinguishable
    photons would give one.
    """
    total = float(probabilities.sum())  # The conditions keep at least this much.
    if not errors.max(initial=0) <= _OF_THE_TOTAL * total:
        total = float(np.fmax(total, np.exp(min(log_classical_total(experiment), _LARGEST_LOG))))
    is_small = errors <= min(_OF_THE_TOTAL * total, _OF_EVERYTHING * max(total, 1))

    def is_zero(row: int) -> bool:
        expected, most = log_classical(experiment, rows[row]), max(probabilities[row] + errors[row], SMALLEST)
        return expected == -inf or (is_small[row] and log(most / _CANCELLED) <= expected)

    is_precise = is_small & (errors <= _OF_ITSELF * probabilities) & np.isfinite(errors)
    return [row for row in np.flatnonzero(~is_precise).tolist() if not is_zero(row)]


def is_precise(experiment: Experiment, total: float, error: float, rounding: Rounding | None = None) -> bool:
    """True if the error is small enough for this total, or if all kept states cancel and leave no digits to keep."""
    if error <= allowed_error(experiment, total):
        return True
    if rounding:
        return is_rounding_error(experiment, total, rounding)
    return total <= error and log(error / _OF_EVERYTHING) <= _log_scale(experiment, impossible=inf)


def is_rounding_error(experiment: Experiment, total: float, rounding: Rounding) -> bool:
    """True if a total is no more than what rounding leaves where all kept states cancel."""
    noise = (500 * _EPSILON) ** 2 if rounding.has_amplitudes else 50 * _EPSILON
    if total > noise and experiment.is_physical:
        return False
    return total <= 0 or log(total / noise) <= _log_scale(experiment, impossible=inf)


def _log_scale(experiment: Experiment, impossible: float = -inf) -> float:
    """Return the logarithm of the number that a total's rounding error is a share of."""
    expected = log_classical_total(experiment)
    if experiment.loss and experiment.loss.in_matrix and experiment.space.most < experiment.light.photon_range[0]:
        # The conditions need a lost photon, and the loss 1 - U†U is itself a difference that may have cancelled.
        lost = experiment.lost(experiment.matrix).diagonal().real.max()
        expected = expected - log(lost) if lost > 10 * _EPSILON else 0.0
    return impossible if expected == -inf else min(expected, _LARGEST_LOG)


def lost_precision(
    experiment: Experiment, total: float | None, measured: float, rounding: Rounding | None
) -> str | None:
    """Return a warning if the probabilities, which add up to `total`, have fewer digits than the manual promises.

    `measured` is the error that `with_error_check` has found, if any. Without a total, any such error is too large.
    """
    if not isfinite((total or 0) + measured):
        return OVERFLOW
    if total is None:
        return _cancelled(measured > 0.01, f"probabilities may be off by about {measured:.0e}")
    if total < SMALLEST and -inf < log_classical_total(experiment) < log(SMALLEST) + 20:
        return UNDERFLOW
    error = measured or (rounding and _cancellation_error(experiment, total, rounding)) or 0.0
    if is_precise(experiment, total, error, rounding):
        return None
    return _cancelled(
        error > 0.01 * total, f"the probabilities add up to {total:.3g}, and are off by about {error:.0e}"
    )


def _cancelled(is_meaningless: bool, harm: str) -> str:
    harm = "the results are meaningless" if is_meaningless else harm
    return (
        f"precision was lost to cancellation: {harm}. For a heavily bunched input, probability(state) cancels far "
        'less, and so does method "slos" in the runs that it supports.'
    )


def _cancellation_error(experiment: Experiment, total: float, rounding: Rounding) -> float:
    """Estimate the error of a total that interference may have cancelled. It is 0 if it is harmless."""
    share = _EPSILON * max(1, rounding.growth / 10)

    def error(classical: float) -> float:
        return 2 * share * sqrt(classical) * sqrt(total) if rounding.has_amplitudes else share * classical

    if may_cancel(rounding.growth) or (experiment.is_physical and error(1) <= _OF_THE_TOTAL * total):
        return 0.0
    if not total or experiment.keeps_every_state:
        return 0.0
    found = error(exp(_log_scale(experiment)))
    return found if found > _OF_THE_TOTAL * total else 0.0


@lru_cache(maxsize=256)
def error_growth(counts: Counts) -> float:
    """Return how much a rounding error can grow on its way to an amplitude of this input, in any order of modes.

    A normalised node has norm at most 1, and the rest of a path stretches it by at most the square root
    of the number of choices of some of each column's photons.
    """
    return sqrt(as_float(prod(comb(count, count // 2) for count in counts if count > 1)))


def may_cancel(growth: float) -> bool:
    return growth > _HARMLESS_GROWTH


def needs_error_check(experiment: Experiment, growth: float) -> bool:
    """True if values must be computed twice to measure their error, which may grow by this factor."""
    return may_cancel(growth) or not experiment.is_physical  # Only a physical matrix cannot overflow.


def with_error_check(
    compute: Callable[[complex, Work], T], probabilities: Callable[[T], ArrayLike], twice: bool, work: Work
) -> T:
    """Return `compute(phase, work)` for a phase of 1. If `twice`, its difference from another phase is the error."""
    if not twice:
        return compute(1, work)
    with np.errstate(over="ignore", invalid="ignore"):  # An overflow leaves an error that is not finite.
        turned = np.array(probabilities(compute(_TURN, Work(stop=work.stop, threads=work.threads))))
        result = compute(1, work)
        if not work.stop[0]:
            error = float(np.sum(abs(probabilities(result) - turned)))
            work.tally.error += error if isfinite(error) else inf
    return result
