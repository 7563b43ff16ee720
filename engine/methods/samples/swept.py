"""The methods that draw samples of a structured circuit by a sweep.

Identical photons meet their conditions without rejection, however rare those are, and also if some are lost.

Any light can do so by a sweep of densities, in which a shot costs far more.

Where photons differ but do not overlap in part, there is a quicker way. Each draw first fixes what the sources deliver.
The photons of each label are then swept by themselves, and a lone photon goes to a mode by its own chances. That can
meet conditions only by rejection, which also serves identical photons if their conditions are common and the sweep up
to them would be long.
"""

from abc import abstractmethod
from math import ceil, exp

import numpy as np

from loslap.base.arrays import Integers, States
from loslap.base.errors import LoslapError
from loslap.engine.jobs import Cost, Job, Request, Work
from loslap.engine.model import Experiment, Light, Space
from loslap.engine.model.arrivals import arriving
from loslap.engine.model.classical import log_classical_total
from loslap.engine.questions.samples import Samples
from loslap.engine.sweep.amplitudes.drawing import Past, conditioned_part, drawing_sweep, past_of
from loslap.engine.sweep.amplitudes.program import Enter
from loslap.engine.sweep.amplitudes.sweep import AmplitudeCourse
from loslap.engine.sweep.densities.drawing import DrawingSweep, Outlook, outlooks_of
from loslap.engine.sweep.densities.sweep import DensityCourse
from loslap.engine.sweep.followers import Follower, code_of
from loslap.engine.sweep.levels import Sweep
from loslap.engine.sweep.method import UNIT_EFFORT, Course, SweepMethod, power_of_two
from loslap.engine.sweep.records import Ledger
from loslap.engine.sweep.trial import Size, trial

from .lossless import Deliveries, SourceStates
from .shots import Sampler, Shots, kept_reports

_TRIED = 32  # A trial makes so many draws.
_MOST_OWNERS = 2**13
_MOST_ENTRIES = 2**21
_SHORT_EFFORT = 2e9  # Conditions that take less are swept for the cost already, so that its trial can meet them.
_NOTHING = (
    "the states that meet the conditions have probability 0, or one that is lost in rounding errors, so there is "
    "nothing to sample: loosen postselect, max_per_mode, min_photons or max_photons"
)


class _Swept(Sampler):
    """The base of both samplers.

    course: The draws follow this course.
    owners: A draw has so many owners in a sweep.
    start_effort, start_entries: What all draws share takes these.
    extra_effort, extra_entries: Each draw takes these beside its sweep.
    finds_nothing: This is True if the conditions are never met, as far as the digits can tell.
    """

    course: Course
    owners = 1
    finds_nothing = False
    start_effort = start_entries = extra_effort = extra_entries = 0.0

    @abstractmethod
    def sweep(self, draws: int, generator: np.random.Generator, work: Work) -> Sweep:
        """Return the sweep that makes so many draws."""

    def prepare(self) -> None:
        """Do what all draws share."""

    def tried(self, most_effort: float) -> Size | None:
        """Return the size of a sweep with _TRIED draws."""
        return trial(self.sweep(_TRIED, np.random.default_rng(0), Work()), most_effort, False)

    def kept(self, draws: int, generator: np.random.Generator, work: Work) -> States:
        return _drawn_counts(self.sweep(draws, generator, Work(stop=work.stop)))


def _drawn_counts(sweep: Sweep) -> States:
    """Return counts[shot, mode] from a sweep with an owner for each shot. They are unfinished if it was stopped."""
    level, bins = sweep.up_to(sweep.first()), sweep.ledger.bins
    counts = np.zeros((sweep.follower.owners, bins.stop - bins.start), np.int16)
    assert level.histories == len(counts) or sweep.work.stop[0]
    for _, records in level.nodes.values():
        counts[records[:, 0]] = records[:, bins]
    return counts


class _SweepSampler(SweepMethod):
    answers, purpose = (Samples,), ", samples"

    @abstractmethod
    def sampler(self, request: Request, question: Samples) -> _Swept | None:
        """Return the sampler, with its sizes still to be set, or None if it does not apply."""

    def cost(self, request: Request) -> Cost | None:
        """A block of draws is large enough to repay the calls of its sweep, as far as its entries allow."""
        (question,) = request.questions
        assert isinstance(question, Samples)
        if not (sampler := self.sampler(request, question)):
            return None
        if not (size := sampler.tried(self.most_effort(request))):
            return None
        calls, each = size.calls.sum(), size.rest.sum() / _TRIED + sampler.extra_effort + 1
        entries = size.entries / _TRIED + sampler.extra_entries
        fitting = min(max(UNIT_EFFORT, 4 * calls) / each, _MOST_ENTRIES / entries)
        sampler.block = power_of_two(fitting, max(1, _MOST_OWNERS // sampler.owners))
        sampler.unit_shots = max(1, int(sampler.block * sampler.acceptance))
        sampler.effort = power_of_two(each + calls / sampler.block, 2**900) / 1e9
        sampler.is_prompt = entries < _MOST_ENTRIES / 8
        draws = min(sampler.draws, 1e100)
        effort = sampler.start_effort + calls * ceil(draws / sampler.block) + draws * each
        held = sampler.start_entries + entries * min(draws, sampler.block)
        cost = self.priced(request, sampler.course, effort, held, question.shots / sampler.unit_shots, sampler)
        return cost and cost._replace(loses_digits=sampler.finds_nothing)  # Another method may still find something.

    def job(self, request: Request) -> Job:
        request.findings.prepare()
        return Shots(self.name, request.findings)


class ConditionedSampler(_SweepSampler):
    """Draws identical photons, given the conditions."""

    def __init__(self) -> None:
        super().__init__(AmplitudeCourse)

    def sampler(self, request: Request, question: Samples) -> _Swept | None:
        if not (course := _course(request.experiment)):
            return None
        part = conditioned_part(course, request.experiment)
        size = trial(part.sweep(), self.most_effort(request))
        return size and _Conditioned(question, course, part, size)


def _course(experiment: Experiment) -> AmplitudeCourse | None:
    return AmplitudeCourse.of(experiment, [[mode] for mode in range(experiment.space.modes)], for_samples=True)


class _Conditioned(_Swept):
    """The sampler of `ConditionedSampler`.

    course: This course records every mode.
    part: This is its part up to the last condition, and `past` is that part once it has been swept.
    """

    acceptance = 1.0

    def __init__(self, question: Samples, course: AmplitudeCourse, part: AmplitudeCourse, size: Size) -> None:
        self.question, self.course, self.part = question, course, part
        self.past: Past | None = past_of(part) if part.program.events and size.effort < _SHORT_EFFORT else None
        self.finds_nothing = bool(self.past and not len(self.past.weights))
        events = len(part.program.events)
        overlaps = self.past.entries if self.past else events * size.entries / 4
        self.start_effort, self.start_entries = size.effort, size.entries + overlaps / 4
        self.extra_effort = 60 * events + 30 * (events * overlaps) ** 0.5 + overlaps / 2
        self.extra_entries = events / 8 + (overlaps / max(events, 1)) ** 0.5

    def prepare(self) -> None:
        if self.part.program.events and self.past is None:
            self.past = past_of(self.part)
        if self.past and not len(self.past.weights):
            raise LoslapError(_NOTHING)

    def sweep(self, draws: int, generator: np.random.Generator, work: Work) -> Sweep:
        given = self.past.codes(draws, generator) if self.past and len(self.past.weights) else {}
        return drawing_sweep(self.course, draws, generator, given, work)


class DensitySampler(_SweepSampler):
    """Draws any light, given the conditions."""

    def __init__(self) -> None:
        super().__init__(DensityCourse)

    def sampler(self, request: Request, question: Samples) -> _Swept | None:
        experiment = request.experiment
        if not (course := DensityCourse.of(experiment, [[mode] for mode in range(experiment.space.modes)])):
            return None
        merged = DensityCourse(course.program, Ledger(experiment, course.program.timetable, (), False), True, True)
        size = trial(merged.sweep(), self.most_effort(request), False)
        return size and _Foreseeing(question, course, merged, size)


class _Foreseeing(_Swept):
    """The sampler of `DensitySampler`. The course `merged` records only what the conditions need, and has `size`."""

    acceptance = 1.0

    def __init__(self, question: Samples, course: DensityCourse, merged: DensityCourse, size: Size) -> None:
        self.question, self.course, self.merged, self.size = question, course, merged, size
        self.start_effort = 3 * size.calls.sum() + size.rest.sum()
        self.start_entries = size.entries * (1 + len(course.program.timetable.counted) / 16)
        self.outlooks: dict[int, Outlook] = {}

    def tried(self, most_effort: float) -> Size | None:
        """A shot meets nearly all the remainders that the merged histories do, but has no twins."""
        return self.size._replace(rest=self.size.rest * _TRIED / 2, entries=self.size.entries * _TRIED / 2)

    def prepare(self) -> None:
        if (outlooks := outlooks_of(self.merged)) is None:
            raise LoslapError(_NOTHING)
        self.outlooks = outlooks

    def sweep(self, draws: int, generator: np.random.Generator, work: Work) -> Sweep:
        program, ledger, follower = self.course.program, self.course.ledger, Follower(owners=draws)
        return DrawingSweep(program, ledger, follower, True, False, work, outlooks=self.outlooks, generator=generator)


class RejectingSampler(_SweepSampler):
    """Draws any photons that do not overlap in part, and keeps the draws that meet the conditions."""

    purpose = ", samples by rejection"

    def __init__(self) -> None:
        super().__init__(AmplitudeCourse)
        self.supports |= {"lone photons", "labels"}

    def sampler(self, request: Request, question: Samples) -> _Swept | None:
        experiment, light = request.experiment, request.experiment.light
        if question.acceptance == 0 or (experiment.keeps_every_state if light.is_alike else experiment.steps):
            return None
        if not light.is_alike:  # The sweep is told what each source delivers, and so must allow any number.
            light = Light(light.sources, tuple(((1.0,),) * max(2, len(each)) for each in light.emissions_by_source))
        most = light.photon_range[1]
        free = experiment._replace(light=light, space=Space(experiment.space.modes, 0, most, most), detectors=())
        course = None if experiment.detectors and experiment.steps else _course(free)
        return _Rejecting(question, experiment, course) if course and course.program.keeps_norm else None


class _Rejecting(_Swept):
    """The sampler of `RejectingSampler`. Its first guess at the acceptance is that of distinguishable photons.

    course: This course takes identical photons, and has no conditions.
    sources: These are the photons' columns and labels, or None if all photons are identical.
    labels: The photons of these labels interfere.
    arrivals: arrivals[column, mode] is the chance that a lone photon is counted in that mode or an earlier one.
    """

    def __init__(self, question: Samples, experiment: Experiment, course: Course) -> None:
        light, space = experiment.light, arriving(experiment).space
        self.question, self.course, self.experiment = question, course, experiment._replace(steps=())
        self.sources = None if light.is_alike else SourceStates.of(light)
        if self.sources:
            self.deliveries = Deliveries(light, space.fewest, light.photon_range[1] if experiment.loss else space.most)
            self.labels = np.unique(self.sources.labels[self.sources.interferes]).tolist() or [0]
            self.arrivals = np.cumsum(abs(experiment.detected(experiment.matrix).T) ** 2, axis=1)
            self.arrivals[:, -1] += experiment.loss is None  # Without loss, rounding must not lose a photon.
            self.owners, self.extra_effort = len(self.labels), 100.0 * len(self.sources.columns)
        is_settled_at_sources = self.sources and not (experiment.loss or space.groups) and space.cap >= space.most
        if question.acceptance or experiment.keeps_every_state or (is_settled_at_sources and not experiment.detectors):
            self.acceptance = question.acceptance or 1.0
        else:
            self.acceptance = float(f"{exp(np.clip(np.nan_to_num(log_classical_total(experiment)), -200, 0)):.0e}")

    def _drawn(self, draws: int, generator: np.random.Generator, work: Work) -> tuple[Sweep, Integers]:
        """Return the sweep, with an owner for each label of each draw, and lone[draw, source], the lone photons."""
        if not self.sources:
            return drawing_sweep(self.course, draws, generator, {}, work), np.zeros((draws, 0), np.int64)
        own, lone = self.sources.interfering(*self.deliveries.drawn(draws, generator))
        by_label = np.vstack([own * (self.sources.labels == label) for label in self.labels])
        entering = np.add.reduceat(by_label, np.unique(self.sources.columns, return_index=True)[1], axis=1)
        entries = ((index, event) for index, event in enumerate(self.course.program.events) if isinstance(event, Enter))
        given = {index: code_of(-entering[:, each.column], 0) for index, each in entries if each.column is not None}
        return drawing_sweep(self.course, len(entering), generator, given, work), lone

    def sweep(self, draws: int, generator: np.random.Generator, work: Work) -> Sweep:
        return self._drawn(draws, generator, work)[0]

    def kept(self, draws: int, generator: np.random.Generator, work: Work) -> States:
        space, (sweep, lone) = self.question.space, self._drawn(draws, generator, Work(stop=work.stop))
        states = np.zeros((draws, space.modes + 1), np.int16)  # The last column takes the lone photons that are lost.
        states[:, :-1] = _drawn_counts(sweep).reshape(-1, draws, space.modes).sum(axis=0)
        for source, column in enumerate(self.sources.columns if self.sources else ()):
            shots = np.repeat(np.arange(draws), lone[:, source])
            np.add.at(states, (shots, np.searchsorted(self.arrivals[column], generator.random(len(shots)), "right")), 1)
        return kept_reports(self.experiment, states[:, :-1], generator)
