"""The method that draws samples of a structured circuit by a sweep (sweep/drawing.py).

Identical photons meet their conditions without rejection, however rare those are, and also if some are lost.

Where photons differ, each draw first fixes what the sources deliver. The photons of each label are then swept by
themselves, and a lone photon goes to a mode by its own chances. That can meet conditions only by rejection, which also
serves identical photons if their conditions are common and the sweep up to them would be long.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from loslap.base.arrays import Integers, Reals, States
from loslap.base.errors import LoslapError
from loslap.engine.jobs import Cost, Job, Request, Work
from loslap.engine.model import Experiment, Light, Space
from loslap.engine.model.classical import log_classical_total
from loslap.engine.questions.samples import Samples
from loslap.engine.sweep.drawing import Past, conditioned_part, drawing_sweep, drawn_counts, past_of
from loslap.engine.sweep.followers import code_of
from loslap.engine.sweep.levels import Sweep
from loslap.engine.sweep.method import UNIT_EFFORT, Course, SweepMethod, power_of_two
from loslap.engine.sweep.program import Enter
from loslap.engine.sweep.trial import trial

from .lossless import Deliveries, SourceStates
from .shots import Sampler, Shots

_TRIED = 32  # A trial makes so many draws.
_MOST_DRAWS = 2**13
_MOST_ENTRIES = 2**21


class SweepSampler(SweepMethod):
    """If `rejects`, it draws without regard to the conditions, and keeps the draws that meet them."""

    answers = (Samples,)

    def __init__(self, rejects: bool = False) -> None:
        self.rejects, self.name = rejects, "sweep, samples" + " by rejection" * rejects
        if rejects:
            self.supports = SweepMethod.supports | {"lone photons", "labels"}

    def cost(self, request: Request) -> Cost | None:
        (question,), experiment = request.questions, request.experiment
        assert isinstance(question, Samples)
        sampler = (_rejecting if self.rejects else _conditioned)(experiment, question, self.most_effort(request))
        if not sampler or not (size := trial(sampler.tried(), self.most_effort(request), thins=False)):
            return None
        each, entries = size.rest.sum() / _TRIED + sampler.extra_effort, size.entries / _TRIED + sampler.extra_entries
        sampler.block = power_of_two(min(max(UNIT_EFFORT, 4 * size.calls.sum()) / (each + 1), _MOST_ENTRIES / entries), sampler.most_draws)
        sampler.unit_shots = max(1, int(sampler.block * sampler.acceptance))
        sampler.effort = power_of_two(each + 2 * size.calls.sum() / sampler.block, 2**900) / 1e9
        sampler.is_prompt = entries < _MOST_ENTRIES / 8
        draws = min(sampler.draws, 1e100)
        calls = size.calls.sum() * (2 if draws > 8 * _TRIED else 1) * ceil(draws / sampler.block)  # Rarer counts appear.
        effort, units = sampler.start_effort + calls + draws * each, question.shots / sampler.unit_shots
        return self.priced(request, effort, entries * min(draws, sampler.block), units, sampler)

    def job(self, request: Request) -> Job:
        request.findings.prepare()
        return Shots(self.name, request.findings)


class _Swept(Sampler):
    """The base of both samplers.

    most_draws: A block has at most so many.
    start_effort: Preparing takes this effort.
    extra_effort, extra_entries: Each draw takes these beside its sweep.
    """

    most_draws = _MOST_DRAWS
    start_effort = extra_effort = extra_entries = 0.0

    def prepare(self) -> None:
        """Do what all draws share."""

    def sweep(self, draws: int, generator: np.random.Generator, work: Work) -> Sweep:
        raise NotImplementedError

    def tried(self) -> Sweep:
        return self.sweep(_TRIED, np.random.default_rng(0), Work())


@dataclass
class _Conditioned(_Swept):
    """Draws identical photons, given the conditions.

    course: This course records every mode.
    part: This is its part up to the last condition, and `past` is that part once it has been swept.
    """

    question: Samples
    course: Course
    part: Course
    past: Past | None = None
    acceptance: float = 1.0

    def prepare(self) -> None:
        if self.part.program.events and self.past is None:
            self.past = past_of(self.part)
        if self.past and not len(self.past.weights):
            raise LoslapError(
                "the states that meet the conditions have probability 0, or one that is lost in rounding errors, so "
                "there is nothing to sample: loosen postselect, max_per_mode, min_photons or max_photons"
            )

    def sweep(self, draws: int, generator: np.random.Generator, work: Work) -> Sweep:
        return drawing_sweep(self.course, draws, generator, self.past.codes(draws, generator) if self.past else {}, work)

    def kept(self, draws: int, generator: np.random.Generator, work: Work) -> States:
        return drawn_counts(self.sweep(draws, generator, Work(stop=work.stop)))


def _conditioned(experiment: Experiment, question: Samples, most_effort: float) -> _Conditioned | None:
    every = [[mode] for mode in range(experiment.space.modes)]
    if not (course := Course.of(experiment, every, for_samples=True)):
        return None
    sampler = _Conditioned(question, course, conditioned_part(course, experiment))
    if not (size := trial(sampler.part.sweep(), most_effort)):
        return None
    sampler.start_effort, histories = size.effort, size.entries**0.5
    sampler.extra_effort = size.calls.size * (100 + 10 * histories + size.entries / 4)
    sampler.extra_entries = 4 * histories + size.calls.size / 4
    return sampler


@dataclass
class _Rejecting(_Swept):
    """Draws any photons that do not overlap in part, without regard to the conditions.

    course: This course takes identical photons, in any number that a source can deliver.
    sources, deliveries: These are the photons' labels and their numbers, or None if all photons are identical.
    arrivals: arrivals[column, mode] is the chance that a lone photon is counted in that mode or an earlier one.
    """

    question: Samples
    course: Course
    sources: SourceStates | None
    deliveries: Deliveries | None
    arrivals: Reals
    acceptance: float

    def _drawn(self, draws: int, generator: np.random.Generator, work: Work) -> tuple[Sweep, Integers]:
        """Return the sweep, with an owner for each label of each draw, and lone[draw, source], the lone photons."""
        if not (self.sources and self.deliveries):
            return drawing_sweep(self.course, draws, generator, {}, work), np.zeros((draws, 0), np.int64)
        own, lone = self.sources.interfering(*self.deliveries.drawn(draws, generator))
        labels = np.unique(self.sources.labels[self.sources.interferes]).tolist() or [0]
        feeds = np.equal.outer(self.sources.columns, range(len(self.arrivals))).astype(np.float64)
        entering = np.vstack([own * (self.sources.labels == label) @ feeds for label in labels]).astype(np.int64)
        events = enumerate(self.course.program.events)
        given = {index: code_of(-entering[:, each.column], 0) for index, each in events if isinstance(each, Enter) and each.column is not None}
        return drawing_sweep(self.course, len(entering), generator, given, work), lone

    def sweep(self, draws: int, generator: np.random.Generator, work: Work) -> Sweep:
        return self._drawn(draws, generator, work)[0]

    def kept(self, draws: int, generator: np.random.Generator, work: Work) -> States:
        space, (sweep, lone) = self.question.space, self._drawn(draws, generator, Work(stop=work.stop))
        states = np.zeros((draws, space.modes + 1), np.int16)  # The last column takes the lone photons that are lost.
        states[:, :-1] = drawn_counts(sweep).reshape(-1, draws, space.modes).sum(axis=0)
        for source, column in enumerate(self.sources.columns if self.sources else ()):
            shots = np.repeat(np.arange(draws), lone[:, source])
            np.add.at(states, (shots, np.searchsorted(self.arrivals[column], generator.random(len(shots)), "right")), 1)
        return states[space.holds(states[:, :-1]), :-1]


def _rejecting(experiment: Experiment, question: Samples, most_effort: float) -> _Rejecting | None:
    light, space = experiment.light, experiment.space
    if question.acceptance == 0 or (experiment.keeps_every_state if light.is_alike else experiment.steps):
        return None
    sources = deliveries = None
    if not light.is_alike:
        sources = SourceStates.of(light)
        deliveries = Deliveries(light, space.fewest, light.photon_range[1] if experiment.loss else space.most)
        light = Light(light.sources, tuple(((1.0,),) * max(2, len(each)) for each in light.emissions_by_source))
    most = light.photon_range[1]
    free = experiment._replace(light=light, space=Space(space.modes, 0, most, most))
    course = Course.of(free, [[mode] for mode in range(space.modes)], for_samples=True)
    if not (course and course.program.keeps_norm and (deliveries is None or deliveries.chances.any())):
        return None
    arrivals = np.cumsum(abs(experiment.detected(experiment.matrix).T) ** 2, axis=1)
    arrivals[:, -1] += experiment.loss is None  # Without loss, rounding must not lose a photon.
    guess = 1.0 if experiment.keeps_every_state else max(float(f"{np.nan_to_num(np.exp(log_classical_total(experiment))):.0e}"), 1e-100)
    sampler = _Rejecting(question, course, sources, deliveries, arrivals, question.acceptance or min(guess, 1.0))
    if sources:
        sampler.most_draws = max(1, _MOST_DRAWS // len(np.unique(sources.labels[sources.interferes], axis=0) if sources.interferes.any() else [0]))
        sampler.extra_effort = 100.0 * len(sources.columns)
    return sampler
