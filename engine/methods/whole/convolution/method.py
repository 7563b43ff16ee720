"""The convolution as a method: when it applies, and what it costs.

It serves photons that do not all interfere, because they have labels or some are lone, from sources that are otherwise
equal. Their distribution is a product of polynomials (factors.py), which is held whole. That is often much quicker than
a walk of density matrices, but its memory grows with the number of states.

A part is one such product. Feed-forward makes a part of each outcome, or of all outcomes with the same matrix, and a
large part can be cut further (parts.py). choose.py offers the method both with and without that cut, and job.py does
the work. The other files of this folder are imported late, so that a run of identical photons never loads them.
"""

from functools import lru_cache
from math import prod
from typing import NamedTuple

from loslap.base.counting import as_float
from loslap.engine.costs import TIMES
from loslap.engine.jobs import Cost, Job, Method, Replay, Request
from loslap.engine.jobs.precision import may_cancel, needs_error_check
from loslap.engine.model import Light, Space, features
from loslap.engine.model.outcomes import measured_modes, outcome_counts
from loslap.engine.model.wavepackets import wavepackets
from loslap.engine.walk.amplitudes.kind import FockAmplitudes

_CACHED_BYTES = 30 * 10**6  # A larger part no longer fits the processor's cache, and is slower.
_LONGEST_REPLAY = 10**7  # A run of more nanoseconds gains more from threads.
_LONGEST_PART = 2e9  # A part of more nanoseconds is too long for a unit.
_MOST_PHOTONS_IN_PARTS = 64  # More photons fit only in few modes, where parts repeat nearly all of the work.
_HOPELESS = 10**13  # No cut makes small parts of a distribution of more bytes.


class Convolution(Method):
    """Multiplies the distributions of photons that do not interfere. It walks too, so it takes the walk's options.

    in_parts: This is True if a large distribution is cut, which repeats some work, for short units and bounded memory.
        The method then does not apply to a small one.
    """

    options = ("plan", "dfs")
    supports = frozenset({"emissions", "lone photons", "labels"})
    supports |= features.FEED_FORWARD | features.CONDITIONS | features.ANY_MATRIX
    visits_every_state = True

    def __init__(self, in_parts: bool = False) -> None:
        self.name = "convolution in parts, {}" if in_parts else "convolution, {}"
        self.in_parts = in_parts

    def cost(self, request: Request) -> Cost | None:
        """Returns the cost, or None if all photons interfere or the user has brought a plan.

        Under feed-forward it takes the lesser of two times: that of the whole space once for each matrix that can be
        chosen, and that of each outcome apart. Any outcomes may turn out to have one matrix, and so make one part. So a
        long job that is saved or spread can count on only one unit, unless it is cut.
        """
        light, space, steps = request.experiment.light, request.experiment.space, request.experiment.steps
        if light.is_alike or not space.count or request.plan:
            return None
        if self.in_parts and (space.most > _MOST_PHOTONS_IN_PARTS or not _needs_parts(light, space)):
            return None
        whole = _parts(light, space, (), self.in_parts)
        nanoseconds = whole.nanoseconds - TIMES.convolution_part * _is_replayed(request, whole)
        parts = whole.parts
        if measured := measured_modes(steps):
            outcomes = as_float(sum(outcome_counts(space, measured)))
            matrices = prod(outcomes if step.listed is None else len(step.listed) + 1.0 for step in steps)
            setting_up = TIMES.convolution_outcome_apart * outcomes
            apart = nanoseconds + setting_up, outcomes
            if setting_up < 10 * nanoseconds and whole.size < _HOPELESS:  # Otherwise setting up is all that counts.
                apart = _parts(light, space, tuple(sorted(measured)), self.in_parts)[:2]
            nanoseconds, parts = min((matrices * nanoseconds, matrices * parts), apart)
            nanoseconds = min(nanoseconds + TIMES.convolution_outcome * outcomes, 1e300)
        growth = FockAmplitudes(light, space.most).error_growth
        nanoseconds *= 1 + needs_error_check(request.experiment, growth)
        nanoseconds += space.count * (TIMES.convolution_state + request.state_nanoseconds())
        is_long = whole.longest > _LONGEST_PART and not (request.is_local or self.in_parts)
        return Cost(
            nanoseconds / 1e9,
            0,
            whole.size,
            1 if is_long else parts,
            is_bounded=not _streams_well(light),
            loses_digits=may_cancel(growth),
        )

    def job(self, request: Request) -> Job:
        from .job import ConvolutionJob

        return ConvolutionJob(request.experiment, request.option, request.planner, self.in_parts)

    def replay(self, request: Request) -> Replay | None:
        from .job import ConvolutionJob

        experiment = request.experiment
        if self.in_parts or not _is_replayed(request, _parts(experiment.light, experiment.space, (), False)):
            return None
        return ConvolutionJob(experiment, request.option, request.planner).replay()


class _Estimate(NamedTuple):
    """The estimated size of a job.

    nanoseconds: All parts together take this long.
    parts: There are about this many.
    longest: The largest part takes this many nanoseconds.
    size: It takes this many bytes.
    """

    nanoseconds: float
    parts: float
    longest: float
    size: int


def _is_replayed(request: Request, whole: _Estimate) -> bool:
    """Returns whether the job is short and plain enough to need no units when the same sizes come again."""
    return request.wants_whole_arrays and not request.experiment.steps and whole.longest < _LONGEST_REPLAY


@lru_cache(maxsize=256)
def _needs_parts(light: Light, space: Space) -> bool:
    """Returns whether a distribution is too large for one part, and yet small enough for a cut to help."""
    from .factors import factors_for
    from .parts import is_small

    return not is_small(light, space) and factors_for(light, space).size <= _HOPELESS


@lru_cache(maxsize=256)
def _parts(light: Light, space: Space, measured: tuple[int, ...], in_parts: bool) -> _Estimate:
    """Returns the estimate for a job in which each outcome of the `measured` modes is computed apart.

    All parts are taken to need as long for each state as the largest does.
    """
    from .factors import factors_for
    from .parts import cut_for, largest_part

    largest = largest_part(space, [(mode,) for mode in measured])
    if in_parts:
        largest = cut_for(light, largest).largest
    factors, parts = factors_for(light, largest), as_float(space.count) / as_float(largest.count)
    setting_up = TIMES.convolution_part + TIMES.convolution_fold * factors.folds
    longest = TIMES.convolution_multiply_add * as_float(factors.multiply_adds)
    longest += TIMES.convolution_monomial * as_float(factors.support.starts[-1])
    longest += TIMES.convolution_uncached_byte * as_float(max(factors.size - _CACHED_BYTES, 0))
    outcomes = as_float(sum(outcome_counts(space, measured)))
    return _Estimate(parts * longest + max(parts, outcomes) * setting_up, parts, longest, factors.size)


@lru_cache(maxsize=256)
def _streams_well(light: Light) -> bool:
    """Returns whether the walk could stream this light instead, with nodes of the usual size.

    Sources that share a mode, and lone second photons, make its nodes far wider. The convolution's memory then counts
    as bounded, so that a call that streams may still choose it.
    """
    return max(light.sources) == 1 and not any(wavepackets(light).lone_caps)
