"""A listing is a table of states or patterns, with their probabilities, that `loslap run` can be asked for.

This module turns the options into listings, each with the question behind it. report.py prints them.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from loslap.base.arrays import States
from loslap.base.errors import LoslapError
from loslap.engine.questions import Question
from loslap.files.states import read_states
from loslap.running import calls
from loslap.running.runner import Runner

from .experiment import Options
from .options import parse_modes

Rows = list[tuple[Sequence[int], float]]

DEFAULT_TOP = 10


class Listing(NamedTuple):
    """A listing is one table that was asked for.

    field: The table has this name in JSON.
    title: It is printed under this heading.
    question: The answer to this fills it.
    columns: Each count in a row belongs to this mode, or to this bin. The total has none.
    events: If a file gave the rows, these are its states or patterns, in its order.
    """

    field: str
    title: str
    question: Question
    columns: Sequence[int]
    events: States | None = None

    def rows(self, answer: Any) -> Rows:
        """Return the question's answer as pairs of a state or pattern and its probability."""
        if isinstance(answer, dict):
            return list(answer.items())
        states, probabilities = answer if self.events is None else (self.events, answer)
        return list(zip(states.tolist(), probabilities.tolist(), strict=True))


def listings(runner: Runner, options: Options) -> Iterator[Listing]:
    """Yield the listings that the options ask for. The likeliest states come unasked, except under --no-summary."""
    every = range(runner.space.modes)
    if options["top"] is not None or not options["no_summary"]:
        count = DEFAULT_TOP if options["top"] is None else options["top"]
        yield Listing("top", "Likeliest states", calls.top(runner, count), every)
    if options["distribution"]:
        yield Listing("distribution", "States that occur", calls.distribution(runner), every)
    if options["total"]:
        yield Listing("total", "Total probability", calls.total(runner), ())
    if (text := options["marginal"]) is not None:
        modes = parse_modes(text, "--marginal")
        yield Listing("marginal", f"Marginal on {_named(modes)}", calls.marginal(runner, modes), modes)
    if (text := options["binned"]) is not None:
        bins = [parse_modes(part, "--binned") for part in text.split("/")]
        yield Listing("binned", f"Photons in the bins {text}", calls.binned(runner, bins), range(len(bins)))
    if (text := options["clicks_on"]) is not None:
        modes = parse_modes(text, "--clicks-on")
        yield Listing("clicks", f"Clicks on {_named(modes)}", calls.clicks(runner, modes), modes)
    elif options["clicks"]:
        yield Listing("clicks", "Clicks", calls.clicks(runner), every)
    if (path := options["states"]) is not None:
        states = read_states(path, len(every))
        yield Listing("states", f"States in {path}", calls.probabilities(runner, states), every, states)
    if (path := options["click_patterns"]) is not None:
        patterns = _read_patterns(path, len(every))
        question = calls.clicks(runner, patterns=patterns)
        yield Listing("click_patterns", f"Click patterns in {path}", question, every, patterns)


def _read_patterns(path: str, modes: int) -> States:
    """Read a file of click patterns, one in each row, and refuse a count above 1."""
    patterns = read_states(path, modes)
    if (has_count := (patterns > 1).any(axis=1)).any():
        raise LoslapError(
            f"{path}: event {has_count.argmax() + 1} has a count above 1, but a detector shows 0 or 1. "
            "For photon counts, use --states"
        )
    return patterns


def _named(modes: Sequence[int]) -> str:
    return f"mode{'s' * (len(modes) > 1)} {joined(modes)}"


def joined(numbers: Sequence[int]) -> str:
    return ",".join(map(str, numbers))
