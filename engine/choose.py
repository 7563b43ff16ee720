"""The one place that picks a method, from the experiment and the questions.

The choice goes by each method's own cost on one thread. So it does not depend on the number of threads, and
neither do the digits.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from loslap.base.counting import as_float
from loslap.base.errors import LoslapError, warn
from loslap.base.machine import ALWAYS_FITS, MAX_STATES, format_bytes, usable_memory
from loslap.planner.plan import Plan

from .jobs.cache import size_cache
from .jobs.method import Cost, Method, Request
from .methods.chosen.lookup import Lookup
from .methods.chosen.path import SinglePath
from .methods.chosen.permanents import ChosenPermanents
from .methods.chosen.shapes import quick_amplitude as quick_amplitude
from .methods.gradients.method import GradientWalk
from .methods.patterns.method import ForRarePatterns, FromLowRank, FromMoments, FromPermanents
from .methods.samples.method import CliffordSampler
from .methods.whole.convolution.method import Convolution
from .methods.whole.glynn_per_state import PermanentPerState
from .methods.whole.narrow_space import ListedPermanents
from .methods.whole.slos.method import MaskedSlos, Slos
from .model.experiment import Experiment
from .model.space import Space
from .questions.whole import whole_question
from .walk.method import Walk
from .walk.sharing import SharedWalk

OPTIONS = ("plan", "dfs", "slos", "slos-mask", "permanent", "auto")  # The values of `method=`.

_LISTED = ListedPermanents()

# Those that list no state come first, as their cost can spare working out the others'.
METHODS: tuple[Method, ...] = (
    ChosenPermanents(),
    SinglePath(),
    FromMoments(),
    FromLowRank(),
    FromPermanents(),
    ForRarePatterns(),
    CliffordSampler(),
    Walk("plan"),
    Walk("dfs"),
    SharedWalk("plan"),
    SharedWalk("dfs"),
    Convolution("plan"),
    Convolution("dfs"),
    Convolution("plan", in_parts=True),
    Convolution("dfs", in_parts=True),
    Slos(),
    MaskedSlos(),
    PermanentPerState(),
    _LISTED,
    Lookup(Walk("plan")),
    Lookup(Convolution("plan", in_parts=True)),
    GradientWalk("plan"),
    GradientWalk("dfs"),
)

_BOUNDED_BYTES = 200 * 10**6  # What a call that streams may hold of the distribution...
_AUTO_BYTES = 4 * 10**9  # ...and what it may under "auto".
_SLOWER_FOR_MEMORY = 4  # How much longer a narrow space may take, if that spares it wide nodes.
_LONGEST_UNIT = 2.0  # Seconds. A longer job is saved or spread only if it is cut into units.
_LONGEST_SECOND_TRY = 3600.0
_LEAST_SECONDS_PER_STATE = 2e-10


class Way(NamedTuple):
    method: Method
    cost: Cost


def check_option(experiment: Experiment, option: Any, plan: Plan | None) -> None:
    """Refuse, when a simulation is made, what its `method=` cannot do."""
    if not isinstance(option, str) or option not in OPTIONS:
        raise LoslapError(f"there is no method {option!r:.40}: choose among {', '.join(OPTIONS)}")
    if plan is not None and option != "plan":
        raise LoslapError(f'method "{option}" follows no plan: leave the plan out, or use method "plan"')
    obstacles = [method.unsupported(experiment) for method in METHODS if option in method.options]
    if obstacles and all(obstacles):
        raise LoslapError(
            f'method "{option}" does not support {" or ".join(obstacles[0])}: use method "plan" or "auto"'
        )


def check_countable(space: Space) -> None:
    if space.count > MAX_STATES:
        raise LoslapError(
            f"this run has about 10^{len(str(space.count)) - 1} output states, and the limit is 2^63 - 1: narrow it "
            "with conditions, or ask what needs no list of them, such as probability(state) or marginal(modes)"
        )


def method_named(name: str) -> Method:
    """The method that a checkpoint names."""
    for method in METHODS:
        if method.name == name:
            return method
    raise LoslapError(f"the saved work was begun with a method {name!r:.40} that this loslap lacks: upgrade loslap")


def method_of_format_1(option: str, experiment: Experiment) -> Method:
    """Those checkpoints name a value of `method=`, which stood for the convolution wherever photons differed."""
    return method_named(option if experiment.light.is_alike else f"convolution, {option}")


def all_ways(request: Request) -> list[Way]:
    """Every method that applies, whatever the user's `method=`, the quickest first."""
    return sorted(_priced(request, list(METHODS), False), key=lambda way: way.cost.seconds)


def ranked_ways(request: Request, option: str | None, every: bool = False) -> list[Way]:
    """The ways that the user's `method=` allows, the best first. Unless `every`, hopeless ones are left out."""
    is_named = option not in (None, "auto")
    follows_plan = any(question.follows_plan for question in request.questions)
    if option is None and follows_plan:
        option = "plan"
    is_forced = option not in (None, "auto") and (request.takes_batches or follows_plan)
    ways = _priced(request, [method for method in METHODS if not is_forced or option in method.options], not every)
    if not ways:
        check_countable(request.experiment.space)
        raise LoslapError("no method answers this question for this experiment")
    holds_all = any(question.holds_every_state for question in request.questions)
    most_held = _AUTO_BYTES if option == "auto" else _BOUNDED_BYTES

    def demerits(way: Way) -> tuple[bool, bool, bool, float]:
        cost = way.cost
        holds_too_much = not (cost.is_bounded or holds_all) and cost.peak() > most_held
        is_one_long_unit = not request.is_local and cost.units < 2 and cost.seconds > _LONGEST_UNIT
        return is_one_long_unit, holds_too_much, cost.loses_digits, cost.seconds

    ways.sort(key=demerits)
    return ways if is_named else _sparing_wide_nodes(request, ways)


def _sparing_wide_nodes(request: Request, ways: list[Way]) -> list[Way]:
    """A few states of many photons are not worth gigabytes, even to a call that would follow a plan."""
    best = ways[0].cost
    cost = _LISTED.cost(request) if best.peak() > _BOUNDED_BYTES else None
    if cost is None:
        return ways
    others, listed = [way for way in ways if way.method is not _LISTED], Way(_LISTED, cost)
    return [listed, *others] if cost.seconds <= _SLOWER_FOR_MEMORY * best.seconds else [*others, listed]


def first_fitting(request: Request, ways: list[Way], room: int | None = None) -> Way:
    """The best way that fits in memory. If none does, the best, whose job then refuses in its own words."""
    answers = sum(question.memory for question in request.questions)
    if len(ways) == 1 or (room is None and answers + ways[0].cost.peak() <= ALWAYS_FITS):
        return ways[0]
    room = usable_memory() if room is None else room
    return next((way for way in ways if answers + way.cost.peak() <= room), ways[0])


def choose(request: Request, option: str | None) -> Way:
    ways = ranked_ways(request, option)
    way = first_fitting(request, ways)
    if way is not ways[0]:
        warn(
            f'too little memory is free for the {format_bytes(ways[0].cost.peak())} of "{ways[0].method.name}", so '
            f'this run takes "{way.method.name}": the last digits may differ'
        )
    return way


def second_choice(request: Request, option: str | None, tried: tuple[Method, ...]) -> Method | None:
    """After answers with too few digits: the best other method, unless it would take far longer."""
    ways = ranked_ways(request, option, every=True)
    spent = sum(way.cost.seconds for way in ways if way.method in tried)
    longest = max(_LONGEST_SECOND_TRY, 100 * spent)
    others = [way for way in ways if way.method not in tried and way.cost.seconds <= longest]
    way = first_fitting(request, others) if others else None
    return way.method if way and way.cost.peak() <= max(ALWAYS_FITS, usable_memory()) else None


def repeated_values(
    experiment: Experiment, option: str | None, plan: Plan | None, amplitudes: bool, threads: int | None
) -> NDArray[Any] | None:
    """All values of a short job whose sizes have come before, at the cost of the arithmetic alone."""
    matrix, light, space, steps, is_physical, loss = experiment
    if steps or loss or not is_physical:
        return None
    key = "repeater", light, space, option, plan, amplitudes
    repeater = size_cache.get(key)
    if repeater is None:
        size_cache.put(key, True)  # A single run should not pay for one.
        return None
    if repeater is True:
        request = Request(experiment, (whole_question(space, True, False, not amplitudes, amplitudes),), plan=plan)
        repeater, size = ranked_ways(request, option)[0].method.repeater(request) or (False, 0)
        size_cache.put(key, repeater, size)
    return repeater(matrix, amplitudes, threads) if repeater else None


def _priced(request: Request, methods: list[Method], skip_hopeless: bool) -> list[Way]:
    count, ways = request.experiment.space.count, []
    is_beaten = False
    for method in methods:
        if method.lists_states and (count > MAX_STATES or is_beaten):
            continue
        if cost := method.cost(request):
            ways.append(Way(method, cost))
            is_sound = not (method.lists_states or cost.loses_digits) and cost.peak() <= ALWAYS_FITS
            is_beaten |= skip_hopeless and is_sound and cost.seconds < as_float(count) * _LEAST_SECONDS_PER_STATE
    return ways
