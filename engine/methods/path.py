"""One output state, from a single path."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from loslap.engine.jobs.precision import TURN, drift, needs_second_run
from loslap.engine.model.experiment import Experiment, root_factorial
from loslap.engine.model.outcomes import matrix_for
from loslap.engine.walk.amplitudes.coefficients import balanced_path


class Single(NamedTuple):
    amplitude: complex  # Has a meaning only for pure light.
    probability: float
    drift: float


def single_state(experiment: Experiment, state: Sequence[int]) -> Single:
    """The values of `state`, which the experiment's space must hold. Its photons must be alike."""
    path = balanced_path(state)
    coefficients = experiment.light.coefficients(len(path))
    coefficients.require_memory(40 * max(coefficients.widths))
    matrix = matrix_for(experiment, state)
    scale = experiment.light.weights(len(path), len(path)) / prod(map(root_factorial, state))
    with np.errstate(over="ignore", invalid="ignore"):  # The drift reports an overflow.
        amplitudes = coefficients.descend(matrix, path) * scale
        probability = again = float(np.sum(abs(amplitudes) ** 2))
        if needs_second_run(experiment):
            again = float(np.sum(abs(coefficients.descend(matrix * TURN, path) * scale) ** 2))
    return Single(complex(amplitudes[0]), probability, drift(probability, again))
