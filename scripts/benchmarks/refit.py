"""Fit the times of engine/costs.py to this machine.

Every way is timed on a grid of small calls. The fit minimises the squared logarithm of estimate / measurement. It also
holds each time near its old value a little, so that one which no call depends on stays as it is.
"""

import re
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from choices import SIZES, experiments, least_seconds, questions
from measure import header, row

import loslap
from loslap.base.atomic import replacing
from loslap.engine import choose, costs
from loslap.engine.methods.whole.convolution import method as convolution
from loslap.running import calls
from loslap.running.estimates import seconds_on

LONGEST = 0.3  # A way that is expected to take more seconds is not timed.
STIFFNESS = 0.5  # Moving one time by some factor counts as much as missing a measurement by this power of it.
ROUNDS = 4
NUDGE = 1.01


def all_calls() -> Iterator[tuple[loslap.Simulation, str, list[Any]]]:
    """Yield the calls of the chooser's benchmark, and those whose answers have times of their own."""
    more = [("top", 10**5), ("clicks",), ("expectation", first_count), ("gradient", first_count)]
    for photons, modes in SIZES:
        for light, matrix, options in experiments(photons, modes):
            simulation = loslap.Simulation(matrix, photons, method="auto", threads=1, progress=False, **options)
            for call, *arguments in [call for _, call in questions(photons, modes)] + more * (light == "ideal"):
                yield simulation, call, arguments


def first_count(states: Any) -> Any:
    return states[:, 0]


def measured() -> Iterator[tuple[choose.Way, float]]:
    for simulation, call, arguments in all_calls():
        runner = simulation._runner
        for way in choose.all_ways(runner.request(calls.questions_of(runner, call, tuple(arguments), {}))):
            if seconds_on(way, 1) <= LONGEST:
                yield way, least_seconds(partial(getattr(simulation, call), *arguments), way.name)


def set_times(times: dict[str, float]) -> None:
    vars(costs.TIMES).update(times)
    for cached in vars(convolution).values():  # No other module keeps a time in a cache.
        getattr(cached, "cache_clear", lambda: None)()


def log_estimates(ways: list[choose.Way], times: dict[str, float]) -> Any:
    set_times(times)
    return np.log([seconds_on(choose.way_named(way.name, way.request), 1) for way in ways])


def fitted(ways: list[choose.Way], seconds: list[float]) -> dict[str, float]:
    """Return the times that fit best, by a few steps of the Gauss-Newton method in their logarithms."""
    old = asdict(costs.TIMES)
    times, moved = old, np.zeros(len(old))
    for _ in range(ROUNDS):
        here = log_estimates(ways, times)
        slopes = [(log_estimates(ways, times | {name: NUDGE * times[name]}) - here) / np.log(NUDGE) for name in old]
        matrix = np.vstack([np.transpose(slopes), STIFFNESS * np.eye(len(old))])
        moved += np.linalg.lstsq(matrix, np.append(np.log(seconds) - here, -STIFFNESS * moved), rcond=None)[0]
        times = dict(zip(old, (list(old.values()) * np.exp(moved)).tolist(), strict=True))
    set_times(old)
    return {name: float(f"{time:.2g}") for name, time in times.items()}


def rewritten(source: str, times: dict[str, float]) -> str:
    """Return the text of costs.py with these times."""
    for name, time in times.items():
        number = f"{time:_.0f}" if time >= 10 else f"{time:g}"
        source = re.sub(rf"(?m)^(    {name}: float = )[\d_.]+", rf"\g<1>{number}", source)
    return source


@click.command(help=__doc__)
@click.option("--write", is_flag=True, help="Save the new times in engine/costs.py.")
def main(write: bool) -> None:
    ways, seconds = map(list, zip(*measured(), strict=True))
    old, new = asdict(costs.TIMES), fitted(ways, seconds)
    header("time", "old ns", "new ns")
    for name in old:
        row(name, float(old[name]), new[name])
    for title, times in ("old", old), ("new", new):
        factors = np.exp(abs(log_estimates(ways, times) - np.log(seconds)))
        half, most = np.quantile(factors, [0.5, 0.95])
        print(f"With the {title} times, half of {len(ways)} estimates are within {half:.2f} times, and 95% {most:.2f}.")
    if write:
        path = Path(costs.__file__).resolve()
        source = rewritten(path.read_text("utf-8"), new)
        with replacing(path) as file:
            file.write(source.encode())


if __name__ == "__main__":
    main()
