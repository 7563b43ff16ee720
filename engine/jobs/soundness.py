"""What must hold at the end of any run, so that a broken kernel or worker does not pass in silence."""

import numpy as np

from loslap.base.errors import LoslapError, warn
from loslap.engine.model.experiment import Experiment
from loslap.engine.model.outcomes import outcomes

from .job import Job, Tally

FAULT = "this is a fault in loslap or in a worker"

_ROUNDING = 1e-9
_MEANINGLESS = 1e-3


def check_count(job: Job, tally: Tally, way_out: str = FAULT) -> None:
    if tally.states != job.size:
        raise LoslapError(f"the run counted {tally.states:,} of its {job.size:,} {job.counted}: {way_out}")


def check_total(experiment: Experiment, total: float, way_out: str = FAULT) -> None:
    """The total probability is 1, or at most 1 under conditions, as far as the matrices are unitary."""
    if not experiment.is_physical:
        return
    is_whole = keeps_every_state(experiment)
    error = abs(total - 1) if is_whole else max(total - 1, -total)
    if error <= _ROUNDING or (error := error - _leeway(experiment)) <= _ROUNDING:
        return
    message = f"the probabilities add up to {total:.12g}, and must {'add up to' if is_whole else 'not pass'} 1"
    if not error < _MEANINGLESS:  # Also if it is not a number.
        raise LoslapError(f"{message}: {way_out}")
    warn(f"{message}: expect errors of that size")


def keeps_every_state(experiment: Experiment) -> bool:
    space, (fewest, most) = experiment.space, experiment.light.photon_range
    return (
        not space.groups and min(space.cap, space.most) >= most and space.fewest <= (0 if experiment.loss else fewest)
    )


def _leeway(experiment: Experiment) -> float:
    """How far a rounded matrix can move the total. Each photon meets the defect of U†U once."""
    if experiment.loss and experiment.loss.in_matrix:
        return 0.0
    matrices = (matrix for _, matrix in outcomes(experiment)) if experiment.steps else [experiment.matrix]
    defects = (np.linalg.norm(each.conj().T @ each - np.eye(each.shape[1])) for each in matrices)
    defect = min(1.0, float(max(defects, default=0.0)))
    return 2 * ((1 + defect) ** experiment.light.photon_range[1] - 1)
