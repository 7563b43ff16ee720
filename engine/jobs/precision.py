"""Noticing lost precision, with or without a total to check.

Where the input allows rounding errors to grow, everything is computed a second time with the matrix turned
by a phase. That changes every rounding and no probability, so the drift between the two measures the error.
"""

from collections.abc import Callable
from functools import lru_cache
from math import comb, prod, sqrt
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from loslap.base.counting import as_float
from loslap.engine.model.experiment import Experiment

from .job import Work

T = TypeVar("T")

TOLERANCE = 1e-10  # On the size of an amplitude.

_TURN = complex(np.exp(1j))
_HARMLESS_GROWTH = 1e4


@lru_cache(maxsize=256)
def error_growth(counts: tuple[int, ...]) -> float:
    """How much a rounding error can grow on its way to an amplitude of this input, in any order of modes.

    A normalised node has norm at most 1, and the rest of a path stretches it by at most the square root
    of the number of ways to pick some of each column's photons.
    """
    return sqrt(as_float(prod(comb(count, count // 2) for count in counts if count > 1)))


def may_cancel(growth: float) -> bool:
    return growth > _HARMLESS_GROWTH


def needs_second_run(experiment: Experiment, growth: float) -> bool:
    return may_cancel(growth) or not experiment.is_physical  # Only a physical matrix cannot overflow.


def checked_run(
    run: Callable[[complex, Work], T],
    probabilities: Callable[[T], ArrayLike],
    twice: bool,
    work: Work,
    has_amplitudes: bool = True,
) -> T:
    """`run(phase, work)` with a phase of 1. If `twice`, a turned run comes first, and the drift goes into the tally.

    A method without amplitudes has its error in the probabilities themselves, whose roots would overstate it.
    """
    if not twice:
        return run(1, work)
    with np.errstate(over="ignore", invalid="ignore"):  # The drift reports an overflow.
        turned = np.array(probabilities(run(_TURN, Work(stop=work.stop, threads=work.threads))))
        result = run(1, work)
        if not work.stop[0]:
            first = np.asarray(probabilities(result))
            first, turned = (np.sqrt(first), np.sqrt(turned)) if has_amplitudes else (first, turned)
            drift = float(np.max(abs(first - turned) / np.maximum(first, 1), initial=0))
            work.tally.drift = max(work.tally.drift, drift if np.isfinite(drift) else np.inf)
    return result
