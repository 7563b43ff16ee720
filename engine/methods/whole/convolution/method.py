"""When the convolution applies, and what it costs."""

from functools import lru_cache
from math import prod
from typing import NamedTuple

from loslap.base.counting import as_float
from loslap.engine.jobs.job import Job
from loslap.engine.jobs.method import Cost, Method, Repeater, Request
from loslap.engine.jobs.precision import may_cancel, needs_second_run
from loslap.engine.model.light import Light
from loslap.engine.model.outcomes import measured_modes, outcome_counts
from loslap.engine.model.space import Space
from loslap.engine.model.wavepackets import wavepackets
from loslap.engine.walk.amplitudes.kind import FockAmplitudes

# Nanoseconds.
_PER_PART = 330_000
_PER_FOLD = 20_000
_PER_MULTIPLY_ADD = 0.5
_PER_MONOMIAL = 25
_PER_BYTE = 1.5  # Of the tables that outgrow the cache.
_PER_STATE = 18
_PER_OUTCOME = 10_000
_PER_OWN_PART = 1_000_000  # Of an outcome that is convolved by itself, however small.

_CACHED_BYTES = 30 * 10**6
_LONGEST_REPEATED = 10**7  # A longer run gains more from threads.
_LONGEST_PART = 2e9
_HOPELESS = 10**13  # Bytes. No cut makes parts of such a distribution small.


class Convolution(Method):
    """It walks the lattice too, so it answers to the walk's names.

    `in_parts` applies only to a large distribution. It repeats some work, for short units and bounded memory.
    """

    lists_states = True

    def __init__(self, option: str, in_parts: bool = False) -> None:
        self.name = f"convolution{' in parts' * in_parts}, {option}"
        self.options, self.in_parts = (option,), in_parts

    def cost(self, request: Request) -> Cost | None:
        _, light, space, steps, _, loss = request.experiment
        is_source_model = not (light.is_alike or light.overlaps or loss) and len(set(light.emissions)) < 2
        if not (is_source_model and request.takes_batches and space.count) or request.plan:
            return None
        if self.in_parts and not _needs_parts(light, space):
            return None
        whole = _parts(light, space, (), self.in_parts)
        nanoseconds, parts = whole.nanoseconds - _PER_PART * _is_repeated(request, whole), whole.parts
        if measured := measured_modes(steps):
            outcomes = as_float(sum(outcome_counts(space, measured)))
            matrices = prod(outcomes if step.listed is None else len(step.listed) + 1.0 for step in steps)
            apart = nanoseconds + _PER_OWN_PART * outcomes, outcomes
            if (
                _PER_OWN_PART * outcomes < 10 * nanoseconds and whole.size < _HOPELESS
            ):  # Else setting up is all that counts.
                apart = _parts(light, space, tuple(sorted(measured)), self.in_parts)[:2]
            nanoseconds, parts = min((matrices * nanoseconds, matrices * parts), apart)
            nanoseconds = min(nanoseconds + _PER_OUTCOME * outcomes, 1e300)
        growth = FockAmplitudes(light, space.most).error_growth
        nanoseconds *= 1 + needs_second_run(request.experiment, growth)
        nanoseconds += space.count * (_PER_STATE + request.nanoseconds_per_state)
        is_long = whole.longest > _LONGEST_PART and not (request.is_local or self.in_parts)
        return Cost(
            nanoseconds / 1e9,
            0,
            whole.size,
            1 if is_long else parts,  # Any outcomes may turn out to have one matrix, and so make one part.
            is_bounded=not _streams_well(light),
            loses_digits=may_cancel(growth),
        )

    def job(self, request: Request) -> Job:
        from .job import ConvolutionJob

        return ConvolutionJob(request.experiment, self.options[0], request.planner, self.in_parts)

    def repeater(self, request: Request) -> tuple[Repeater, int] | None:
        from .job import ConvolutionJob

        experiment = request.experiment
        if self.in_parts or not _is_repeated(request, _parts(experiment.light, experiment.space, (), False)):
            return None
        return ConvolutionJob(experiment, self.options[0], request.planner).repeater()


class _Parts(NamedTuple):
    nanoseconds: float
    parts: float
    longest: float  # The nanoseconds of the largest part...
    size: int  # ...and its bytes.


def _is_repeated(request: Request, whole: _Parts) -> bool:
    """Whether it needs no units when the same sizes come again."""
    is_whole = all(question.holds_every_state for question in request.questions)
    return is_whole and request.is_local and not request.experiment.steps and whole.longest < _LONGEST_REPEATED


@lru_cache(maxsize=256)
def _needs_parts(light: Light, space: Space) -> bool:
    from .factors import factors_for
    from .parts import is_small

    return not is_small(light, space) and factors_for(light, space).size <= _HOPELESS


@lru_cache(maxsize=256)
def _parts(light: Light, space: Space, measured: tuple[int, ...], in_parts: bool) -> _Parts:
    """With each outcome of `measured` apart. All parts take about as long for each state as the largest does."""
    from .factors import factors_for
    from .parts import cut_for, largest_part

    largest = largest_part(space, [(mode,) for mode in measured])
    if in_parts:
        largest = cut_for(light, largest).largest
    factors, parts = factors_for(light, largest), as_float(space.count) / as_float(largest.count)
    setting_up = _PER_PART + _PER_FOLD * factors.folds
    longest = _PER_MULTIPLY_ADD * as_float(factors.multiply_adds) + _PER_MONOMIAL * as_float(factors.support.starts[-1])
    longest += _PER_BYTE * as_float(max(factors.size - _CACHED_BYTES, 0))
    outcomes = as_float(sum(outcome_counts(space, measured)))
    return _Parts(parts * longest + max(parts, outcomes) * setting_up, parts, longest, factors.size)


@lru_cache(maxsize=256)
def _streams_well(light: Light) -> bool:
    """Sources that share a mode, and lone second photons, make the walk's nodes far wider. Then memory may grow."""
    return max(light.sources) == 1 and not any(wavepackets(light).lone_caps)
