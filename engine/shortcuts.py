"""The jobs that are too short for units of work, and when they are taken.

Cutting a job into units, and choosing its method, takes longer than the arithmetic of a small circuit. So three kinds
of call go round the scheduler. Each is chosen here, by sizes alone, and each has its answer checked.

- A second call for all states of one size uses a replay of the best method.
- A batch of matrices uses the tape of `methods/batches/`, with a matrix in each vector lane.
- One small amplitude is a single permanent, which comes with an estimate of its error.
"""

import numpy as np

from loslap.base.arrays import Array
from loslap.base.errors import warn
from loslap.engine.jobs import Request
from loslap.engine.model import Experiment
from loslap.planner.plan import Plan

from .choose import ranked_ways
from .jobs.cache import size_cache
from .jobs.precision import lost_precision
from .jobs.soundness import check_total
from .methods.batches.any_light import AnyLight as AnyLight
from .methods.batches.kept import KeptExpansion, kept_expansion
from .methods.chosen.shapes import quick_amplitude as quick_amplitude
from .questions.whole import whole_question

_SEEN_ONCE = "seen once"


def replayed_values(
    experiment: Experiment, option: str | None, plan: Plan | None, amplitudes: bool, threads: int | None
) -> Array | None:
    """Return every probability or amplitude of a short job whose sizes have come before.

    It returns None if the call must take the usual path.
    """
    if experiment.steps or experiment.detectors or experiment.light.has_overlapping_terms or not experiment.is_physical:
        return None
    key = experiment[1:], option, plan, amplitudes  # The key holds every field but the matrix.
    replay = size_cache.get(key)
    if replay is None:
        size_cache.put(key, _SEEN_ONCE)  # A single run should not pay for a replay.
        return None
    if replay is _SEEN_ONCE:
        question = whole_question(experiment.space, True, False, not amplitudes, amplitudes)
        way = ranked_ways(Request(experiment, (question,), plan=plan, has_matrix=False), option)[0]
        replay = way.method.replay(way.request)
        size_cache.put(key, replay or False, replay.bytes if replay else 0)
    if not (found := replay and replay.values(experiment.matrix, threads)):
        return None
    values, total = found
    if not abs(total - 1) <= 1e-12:
        check_total(experiment, total)
        if warning := lost_precision(experiment, total, 0.0, replay.rounding):
            warn(warning)
    return np.asarray(values)


def expansion_for_batches(experiment: Experiment) -> KeptExpansion | None:
    """Return the tape for batches of matrices, unless running them one at a time is quicker. The matrix is not read."""
    if not (kept := kept_expansion(experiment)):
        return None
    alone = ranked_ways(Request(experiment, (), is_local=False, has_matrix=False), "plan")[0].cost
    return kept if alone.loses_digits or kept.seconds <= 2 * alone.seconds else None
