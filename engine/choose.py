"""The one place that picks a method, from the experiment and the questions.

A **way** is a method that applies to a request, with its cost. The choice goes by those costs on one thread. So it does
not depend on the number of threads, and neither do the digits. docs/methods.md has the rules for users.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple

from loslap.base.errors import LoslapError, warn
from loslap.base.machine import ALWAYS_FITS, MAX_STATES, counted, format_bytes, usable_memory
from loslap.engine.costs import TIMES
from loslap.engine.jobs import Cost, Job, Method, Request
from loslap.engine.model import Experiment, Space, features
from loslap.engine.model.arrivals import arriving
from loslap.engine.questions import Question
from loslap.engine.questions.occurring import Occurring
from loslap.planner.plan import Plan

from .methods.chosen.lookup import Lookup
from .methods.chosen.path import SinglePath
from .methods.chosen.permanents import ChosenPermanents
from .methods.gradients.method import GradientWalk
from .methods.patterns.method import ForRarePatterns, FromLowRank, FromMoments, FromPermanents
from .methods.qubits import FromStateVector
from .methods.reported.chosen import ChosenReports
from .methods.reported.held import HeldReports, HeldSweep
from .methods.samples.method import CliffordSampler
from .methods.samples.swept import ConditionedSampler, DensitySampler, RejectingSampler
from .methods.whole.convolution.method import Convolution
from .methods.whole.glynn_per_state import PermanentPerState
from .methods.whole.narrow_space import KeptStates
from .methods.whole.slos.method import MaskedSlos, Slos
from .sweep.amplitudes.sweep import AmplitudeCourse
from .sweep.chosen import ChosenSweep
from .sweep.densities.qubits import QubitSweep
from .sweep.densities.sweep import DensityCourse
from .sweep.levels import NARROWING
from .sweep.listing import ListingSweep
from .sweep.summing import SummingSweep
from .sweep.wiring import is_dense, open_photons_of
from .walk.method import Walk
from .walk.sharing import SharedWalk

OPTIONS = ("plan", "dfs", "slos", "slos-mask", "permanent", "auto")  # These are the values of `method=`.

# Methods that do not visit every state come first, since a low cost of theirs spares working out the others'.
# Those that plan ahead come last, since any low cost spares them that.
METHODS: tuple[Method, ...] = (
    ChosenPermanents(),
    SinglePath(),
    FromMoments(),
    FromLowRank(),
    FromPermanents(),
    ForRarePatterns(),
    CliffordSampler(),
    CliffordSampler(is_bunched=True),
    Walk(),
    SharedWalk(),
    Convolution(),
    Convolution(in_parts=True),
    Slos(),
    MaskedSlos(),
    PermanentPerState(),
    KeptStates(),
    KeptStates(by_paths=True),
    Lookup(Walk()),
    Lookup(Convolution(in_parts=True)),
    GradientWalk(),
    ChosenReports(by_subsets=True),
    ChosenReports(),
    HeldReports(),
    Lookup(HeldReports()),
    ListingSweep(AmplitudeCourse),
    SummingSweep(AmplitudeCourse),
    ChosenSweep(AmplitudeCourse),
    ConditionedSampler(),
    RejectingSampler(),
    ListingSweep(DensityCourse),
    SummingSweep(DensityCourse),
    ChosenSweep(DensityCourse),
    DensitySampler(),
    HeldSweep(),
    FromStateVector(),
    QubitSweep(),
)

_BOUNDED_BYTES = 200 * 10**6  # A call that streams may hold this much of the distribution.
_AUTO_BYTES = 4 * 10**9  # Under "auto" it may hold this much.
_DETECTOR_BYTES = 16 * 10**9  # Under detectors it may hold this much, since streaming takes many times as long.
_LONG_PLAN = 1.0  # A planned walk of fewer seconds is not left for the sake of speed.
_CLEARLY_QUICKER = 2
_SLOWER_FOR_MEMORY = 4  # A way may take this many times as long if it spares the run wide nodes.
_LONGEST_UNIT = 2.0  # A job of more seconds is saved or spread only if it is cut into units.
_HOUR = 3600.0

Candidate = tuple[Method, str]  # The text is the option that the method runs as.


class Way(NamedTuple):
    """A way of a method that builds on a run has the best way for that run as its `first`, whose cost it includes."""

    method: Method
    request: Request
    cost: Cost
    first: "Way | None" = None

    @property
    def title(self) -> str:
        """Users see this, while checkpoints keep the name."""
        return f"{self.first.title}, then {self.name}" if self.first else self.name

    @property
    def name(self) -> str:
        return self.method.name.format(self.request.option)

    @property
    def follows_plan(self) -> bool:
        return self.request.option == "plan" and "plan" in self.method.options

    def job(self, **changes: Any) -> Job:
        """Return the job, for the request with these fields changed."""
        job = self.method.job(self.request._replace(findings=self.cost.findings, **changes))
        if self.first:
            job.method = self.title
        return job


def candidates(option: str | None = None) -> tuple[Candidate, ...]:
    """List the methods that a value of `method=` forces, or else all methods with each of their options."""
    return _candidates(METHODS, option)


@lru_cache(maxsize=16)
def _candidates(methods: tuple[Method, ...], option: str | None) -> tuple[Candidate, ...]:
    if option is not None:
        return tuple((method, option) for method in methods if option in method.options or method.builds_on_a_run)
    return tuple((method, option) for method in methods for option in method.options or ("plan",))


def check_option(experiment: Experiment, option: Any, plan: Plan | None) -> None:
    """Refuse, when a simulation is made, what its `method=` cannot do."""
    if not isinstance(option, str) or option not in OPTIONS:
        raise LoslapError(f"there is no method {option!r:.40}: choose among {', '.join(OPTIONS)}")
    if plan is not None and option != "plan":
        raise LoslapError(f'method "{option}" follows no plan: leave the plan out, or use method "plan"')
    forced = [(method, own) for method, own in candidates(option) if method.options]
    experiment = experiment if experiment.steps else arriving(experiment)
    if forced and all(method.unsupported(experiment) for method, _ in forced):
        obstacles = " or ".join(features.described(forced[0][0].unsupported(experiment)))
        others = '"auto"' if option in ("plan", "dfs") else '"plan" or "auto"'
        raise LoslapError(f'method "{option}" does not support {obstacles}: use method {others}')


def check_countable(space: Space) -> None:
    if space.count > MAX_STATES:
        raise LoslapError(_too_many_states(space))


def _too_many_states(space: Space, advice: str | None = None) -> str:
    advice = advice or "ask what needs no list of them, such as probability(state), marginal(modes) or sample(shots)"
    count = f"about 10^{len(str(space.count)) - 1} output states"
    return f"this run has {count}, and the limit is 2^63 - 1: narrow it with conditions, or {advice}"


def with_width(refusal: str | LoslapError, experiment: Experiment) -> LoslapError:
    """Return the refusal of a run that no method can do, with the width that rules out a sweep as well."""
    return LoslapError(f"{refusal}. {width_remark(experiment)}")


def width_remark(experiment: Experiment) -> str:
    """Return a sentence that gives the width of the circuit, for the end of a refusal or of an estimate."""
    every, present = [[mode] for mode in range(experiment.space.modes)], features.found_in(experiment)
    if present <= AmplitudeCourse.supports and (course := AmplitudeCourse.of(experiment, every)):
        return f"The circuit is {course.program.width} in the best order that a sweep found."
    photons = counted(open_photons_of(experiment), "open photon")
    if experiment.light.is_alike or is_dense(experiment):
        return f"No sweep takes this circuit, whose width is {photons}."
    return f"The circuit has {photons}, and noisy light needs a density matrix of them. To narrow it, {NARROWING}."


def is_structured(experiment: Experiment) -> bool:
    """True if the matrix has enough zeros that its width is worth telling."""
    return not is_dense(experiment)


def way_named(name: str, request: Request) -> Way:
    """Return the way that a checkpoint names, even if its method would not be offered for this request today."""
    for method, option in candidates():
        if method.name.format(option) == name:
            request = request._replace(option=option)
            return (method.takes(request.questions) and _way_of(method, request)) or Way(method, request, Cost(0))
    raise LoslapError(f"the saved work was begun with a method {name!r:.40} that this loslap lacks: upgrade loslap")


def _way_of(method: Method, request: Request) -> Way | None:
    if not (cost := method.cost(request)):
        return None
    if not cost.first:
        return Way(method, request, cost)
    try:
        first = first_fitting(ranked_ways(cost.first, request.users_method, words_refusal=False))
    except LoslapError:
        return None
    before, (question,) = first.cost, first.request.questions
    whole = before._replace(
        seconds=before.seconds + question.answer_nanoseconds(TIMES) / 1e9 + cost.seconds,
        memory=before.memory + question.memory + cost.memory,
        units=max(before.units, 2),
        is_bounded=before.is_bounded and cost.is_bounded,
        needs_no_nodes=False,
        findings=cost.findings,
    )
    return Way(method, request, whole, first)


def all_ways(request: Request) -> list[Way]:
    """List every way, whatever the user's `method=`, the quickest first."""
    return sorted(_priced(request, candidates(), every=True), key=lambda way: way.cost.seconds)


def building_ways(request: Request) -> list[Way]:
    """List the ways that build on another run, the quickest first."""
    offered = (each for each in candidates() if each[0].builds_on_a_run)
    return sorted(_priced(request, offered, every=True), key=lambda way: way.cost.seconds)


def least_seconds(request: Request) -> float:
    return min((way.cost.seconds for way in _priced(request, candidates(), every=False)), default=inf)


def ranked_ways(request: Request, option: str | None, every: bool = False, words_refusal: bool = True) -> list[Way]:
    """List the ways that the user's `method=` allows, the best first. Unless `every`, hopeless ones are left out."""
    follows_plan = any(question.follows_plan for question in request.questions)
    is_forced = option not in (None, "auto") and (follows_plan or all(each.takes_batches for each in request.questions))
    prefers_plan = option is None and follows_plan and not request.experiment.detectors
    offered = candidates("plan" if prefers_plan else option if is_forced else None)
    ways = _ranked(list(_priced(request, offered, every)), option, prefers_plan)
    if prefers_plan and (every or not ways or not _is_good_enough(ways[0].cost)):
        rivals = [each for each in candidates() if each not in offered]
        to_beat = min((way.cost.seconds for way in ways if not every and _is_sound(way.cost)), default=inf)
        ways = _ranked([*ways, *_priced(request._replace(to_beat=to_beat), rivals, every)], option, prefers_plan)
        behind = next((index for index, way in enumerate(ways) if way.follows_plan), len(ways))
        ways[behind:] = [way for way in ways[behind:] if every or way.follows_plan or way.cost.needs_no_nodes]
    if not ways and not words_refusal:
        raise LoslapError
    if not ways:
        is_about_states = not any(question.experiment for question in request.questions)
        if (space := request.experiment.space).count > MAX_STATES and is_about_states:
            listed = [each for each in request.questions if isinstance(each, Occurring) and each.bins]
            raise with_width(_too_many_states(space, listed[0].advice if listed else None), request.experiment)
        raise with_width("no method can answer this question for so large an experiment", request.experiment)
    return ways


def _is_good_enough(cost: Cost) -> bool:
    """True if a planned way is short, small and precise, so that no other needs to be priced."""
    return cost.seconds <= _LONG_PLAN and _is_sound(cost)


def _is_sound(cost: Cost) -> bool:
    return cost.peak() <= _BOUNDED_BYTES and not cost.loses_digits


@lru_cache(maxsize=256)
def _for_kind(offered: tuple[Candidate, ...], question: type, has_detectors: bool) -> list[Candidate]:
    """Drop the methods that never take such a request. The smallest calls would otherwise spend their time on them."""
    return [
        (method, option)
        for method, option in offered
        if (not method.answers or issubclass(question, method.answers))
        and (has_detectors or not method.needs_detectors)
    ]


def _priced(request: Request, offered: Iterable[Candidate], every: bool) -> Iterator[Way]:
    experiment = request.experiment
    present, to_beat, quickest = features.found_in(experiment), inf, request.to_beat
    soonest_plan = TIMES.sweep_start / 1e9
    kind: Any = type(request.questions[0]) if request.questions else Question
    for method, option in _for_kind(tuple(offered), kind, bool(experiment.detectors)):
        if method.plans_ahead:
            if quickest < soonest_plan or quickest < method.least_seconds(experiment):
                continue
            request = request._replace(to_beat=quickest)
        if not method.takes(request.questions) or (method.reads_matrix and not request.has_matrix):
            continue
        if not present <= method.supports and method.unsupported(experiment):
            continue
        if (method.visits_every_state and experiment.space.count > MAX_STATES) or (
            to_beat < inf and method.least_seconds(experiment) > to_beat
        ):
            continue
        own = request if option == request.option else request._replace(option=option)
        if way := _way_of(method, own):
            yield way
            cost = way.cost
            if not every and cost.seconds < max(quickest, to_beat) and _is_sound(cost):
                quickest = min(quickest, cost.seconds)
                if not method.visits_every_state and cost.peak() <= ALWAYS_FITS:
                    to_beat = min(to_beat, cost.seconds)


def _ranked(ways: list[Way], option: str | None, prefers_plan: bool) -> list[Way]:
    """Sort the ways by their faults, and then by their time with a handicap for lesser faults."""
    if len(ways) < 2:
        return ways
    request = ways[0].request
    holds_all = any(question.holds_every_state for question in request.questions)
    may_hurry = all(question.takes_any_order for question in request.questions)
    most_held = _DETECTOR_BYTES if request.experiment.detectors else _AUTO_BYTES if option == "auto" else _BOUNDED_BYTES

    def demerits(way: Way, spares_nodes: bool = False) -> tuple[bool, bool, float]:
        cost, seconds = way.cost, way.cost.seconds
        if cost.loses_digits:  # A precise way is worth a long wait, but less so to a call that expects the plan.
            seconds = 10 * seconds + 5 if prefers_plan else 100 * seconds + _HOUR
        if spares_nodes and cost.needs_no_nodes:
            seconds /= _SLOWER_FOR_MEMORY
        elif prefers_plan and not way.follows_plan:
            is_rival = (may_hurry and cost.is_bounded) or any(way.cost.loses_digits for way in ways if way.follows_plan)
            seconds = max(_CLEARLY_QUICKER * seconds, _LONG_PLAN + seconds) if is_rival else inf
        holds_too_much = not (cost.is_bounded or holds_all) and cost.peak() > most_held
        is_one_long_unit = not request.is_local and cost.units < 2 and cost.seconds > _LONGEST_UNIT
        return is_one_long_unit, holds_too_much, seconds

    is_wide = min(ways, key=demerits).cost.peak() > _BOUNDED_BYTES
    return sorted(ways, key=lambda way: demerits(way, is_wide))


def first_fitting(ways: list[Way], room: int | None = None) -> Way:
    """Return the best way that fits in memory. If none does, return the best, whose job then words the refusal."""
    answers = sum(question.memory for question in ways[0].request.questions)
    if len(ways) == 1 or (room is None and answers + ways[0].cost.peak() <= ALWAYS_FITS):
        return ways[0]
    room = usable_memory() if room is None else room
    return next((way for way in ways if answers + way.cost.peak() <= room), ways[0])


def choose(request: Request, option: str | None) -> Way:
    """Return the way that a run takes, with a warning if only a lack of memory keeps it from a better one."""
    ways = ranked_ways(request, option)
    way = first_fitting(ways)
    if way is not ways[0]:
        warn(
            f'too little memory is free for the {format_bytes(ways[0].cost.peak())} of "{ways[0].title}", so '
            f'this run takes "{way.title}": the last digits may differ'
        )
    return way


def second_choice(request: Request, option: str | None, tried: list[Way]) -> Way | None:
    """Return the best other method after answers with too few digits, unless it would take far longer."""
    longest = max(_HOUR, 100 * sum(way.cost.seconds for way in tried))
    untried = (way for way in ranked_ways(request, option, True) if all(way.method is not t.method for t in tried))
    others = [way for way in untried if way.cost.seconds <= longest]
    way = first_fitting(others) if others else None
    return way if way and way.cost.peak() <= max(ALWAYS_FITS, usable_memory()) else None


def grouped_by_job(request: Request, option: str | None, has_pass: bool) -> list[list[Question]]:
    """Group the questions by the job that should answer them. The first group shares one pass through every state.

    If that pass is made anyway, every question that it can answer joins it. Otherwise a question joins it only if its
    own best way is such a pass, and the group may stay empty.
    """
    groups: list[list[Question]] = [[]]
    for question in request.questions:
        alone = request._replace(questions=(question,))
        if question.takes_batches and (has_pass or not first_fitting(ranked_ways(alone, option)).method.answers):
            groups[0].append(question)
        else:
            groups.append([question])
    return groups
