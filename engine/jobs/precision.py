"""Noticing lost precision, with or without a total to check.

Where the input allows rounding errors to grow, everything is computed a second time with the matrix turned
by a phase. That changes every rounding and no probability, so the drift between the two measures the error.
"""

import numpy as np
from numpy.typing import ArrayLike

from loslap.engine.model.experiment import Experiment

TURN = complex(np.exp(1j))
TOLERANCE = 1e-10  # On the size of an amplitude.

_HARMLESS_GROWTH = 1e4


def needs_second_run(experiment: Experiment) -> bool:
    growth = experiment.light.coefficients(experiment.space.most).error_growth
    return growth > _HARMLESS_GROWTH or not experiment.is_isometry  # Only an isometry cannot overflow.


def drift(probabilities: ArrayLike, again: ArrayLike) -> float:
    first, second = np.sqrt(probabilities), np.sqrt(again)
    with np.errstate(invalid="ignore"):
        largest = float(np.max(abs(first - second) / np.maximum(first, 1), initial=0))
    return largest if np.isfinite(largest) else np.inf
