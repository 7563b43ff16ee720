"""These checks end every run, so that a broken kernel or worker does not pass in silence.

A run must have counted all its states, and their probabilities must add up to 1, or to at most 1 under conditions.
api/running/answers.py calls both checks. Their `advice` ends the message, and says what the user can do.
"""

import numpy as np

from loslap.base.arrays import Complexes
from loslap.base.errors import LoslapError, warn
from loslap.engine.model import Experiment
from loslap.engine.model.outcomes import possible_counts

from .job import Job, Tally

FAULT = "this is a fault in loslap or in a worker"

_ROUNDING = 1e-9
_MEANINGLESS = 1e-3


def check_count(job: Job, tally: Tally, advice: str = FAULT) -> None:
    """Raise an error unless the run counted exactly the job's size."""
    if tally.states != job.size:
        raise LoslapError(f"the run counted {tally.states:,} of its {job.size:,} {job.counted}: {advice}")


def check_total(experiment: Experiment, total: float, advice: str = FAULT) -> None:
    """Check that the total probability is 1, or from 0 to 1 under conditions, as far as the matrices are unitary.

    A small miss gives a warning, and a large one an error.
    """
    if not experiment.is_physical:
        return
    is_whole = experiment.keeps_every_state
    error = abs(total - 1) if is_whole else max(total - 1, -total)
    if error <= _ROUNDING or (error := error - _leeway(experiment)) <= _ROUNDING:
        return
    message = f"the probabilities add up to {total:.12g}, and must {'add up to' if is_whole else 'not pass'} 1"
    if not error < _MEANINGLESS:  # This holds for NaN too.
        raise LoslapError(f"{message}: {advice}")
    warn(f"{message}: expect errors of that size")


def _leeway(experiment: Experiment) -> float:
    """Bound how far matrices that are not quite unitary can move the total. Each photon meets their defect once."""
    if experiment.loss and experiment.loss.in_matrix:
        return 0.0
    growth = 1 + _defect(experiment.matrix)
    for step in experiment.steps:
        matrices = (step.choose(counts) for counts in possible_counts(experiment.space, step))
        growth *= 1 + max((_defect(each) for each in matrices if each is not None), default=0.0)
    defect = min(1.0, growth - 1)
    return 2 * ((1 + defect) ** experiment.light.photon_range[1] - 1)


def _defect(matrix: Complexes) -> float:
    """Return the Frobenius norm of U†U - 1."""
    return float(np.linalg.norm(matrix.conj().T @ matrix - np.eye(matrix.shape[1])))
