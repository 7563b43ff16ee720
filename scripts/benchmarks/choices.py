"""The way that the chooser takes, beside every other way to the same answer. Least processor time, on one thread."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from measure import header, row

import loslap
from loslap.engine import choose
from loslap.engine.jobs.cache import size_cache
from loslap.running import calls

SIZES = [(3, 6), (5, 20), (7, 7), (7, 14), (10, 12), (10, 20), (14, 28)]
LONGEST = 0.4  # Expected seconds. A cell whose choice takes longer is left out...
CONTENDER = 10  # ...and so is a way that is expected to take this many times as long as the choice.
SECONDS_PER_WAY = 0.03


def experiments(photons: int, modes: int) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    matrix, overlaps = loslap.random_unitary(modes, 0), 0.9 ** abs(np.subtract.outer(*[np.arange(photons)] * 2))
    swap = loslap.FeedForward([modes - 1], [0, 1], {(1,): [[0, 1], [1, 0]]})
    yield "ideal", matrix, {}
    yield "heralds", matrix, {"postselect": {modes - 1: 1, modes - 2: 0}}
    yield "feed-forward", matrix, {"feed_forward": swap}
    yield "transmittance", matrix, {"noise": loslap.Noise(transmittance=0.7)}
    yield "indistinguishability", matrix, {"noise": loslap.Noise(indistinguishability=0.9)}
    yield "both, and g2", matrix, {"noise": loslap.Noise(transmittance=0.7, indistinguishability=0.9, g2=0.01)}
    lossy = np.linspace(0.7, 0.9, modes)[:, None] * matrix
    yield "overlaps, lossy", lossy, {"noise": loslap.Noise(overlaps=overlaps), "lossy": True}


def questions(photons: int, modes: int) -> Iterator[tuple[str, tuple[Any, ...]]]:
    states = np.random.default_rng(0).multinomial(photons - 1, [1 / (modes - 2)] * (modes - 2), 100)
    states = np.column_stack([states, [[0, 1]] * len(states)])
    yield "`summary()`", ("summary",)
    yield "`probabilities()`", ("probabilities",)
    yield "`marginal` of 2 modes", ("marginal", [0, 1])
    yield "`binned` in thirds", ("binned", np.array_split(range(modes), 3))
    yield "`clicks` of 6 modes", ("clicks", range(6))
    yield "100 chosen states", ("probabilities", states)
    yield "1,000 samples", ("sample", 1000, 1)


def least_seconds(run: Callable[[], Any], name: str) -> float:
    """With this method ahead of all others. The first call may compile."""
    ranked, times = choose.ranked_ways, []

    def favouring(request: Any, option: str | None, every: bool = False) -> list[choose.Way]:
        return sorted(ranked(request, option, True), key=lambda way: way.name != name)

    size_cache.clear()
    with mock.patch.object(choose, "ranked_ways", favouring):
        while len(times) < 3 or sum(times[1:]) < SECONDS_PER_WAY:
            started = time.process_time()
            run()
            times.append(time.process_time() - started)
    return min(times)


def compare(simulation: loslap.Simulation, call: str, *arguments: Any) -> dict[str, tuple[float, float]]:
    """The expected and the real seconds of each way, the chosen one first."""
    runner = simulation._runner
    request = runner.request(calls.questions_of(runner, call, arguments, {}))
    ways = choose.ranked_ways(request, "auto", every=True)
    if (expected := ways[0].cost.seconds) > LONGEST:
        return {}
    run = partial(getattr(simulation, call), *arguments)
    contenders = [way for way in ways if way.cost.seconds <= min(CONTENDER * expected, 2 * LONGEST)]
    return {way.name: (way.cost.seconds, least_seconds(run, way.name)) for way in contenders}


def choices(show_above: float = 1.5) -> None:
    """Lists the cells whose choice is that many times slower than the best way."""
    ratios = []
    header("n, m", "light", "call", "chosen", "ms", "best", "ms", "ratio")
    for size in SIZES:
        for light, matrix, options in experiments(*size):
            simulation = loslap.Simulation(matrix, size[0], method="auto", threads=1, progress=False, **options)
            for title, call in questions(*size):
                if simulation.state_count > 10**8 and call[0] in ("summary", "probabilities") and len(call) == 1:
                    continue
                if real := {name: 1e3 * times[1] for name, times in compare(simulation, *call).items()}:
                    chosen, best = next(iter(real)), min(real, key=real.__getitem__)
                    ratios.append(real[chosen] / real[best])
                    if ratios[-1] > show_above:
                        row("{}, {}".format(*size), light, title, chosen, real[chosen], best, real[best], ratios[-1])
    print(f"\nOf {len(ratios)} cells, {sum(ratio > 2 for ratio in ratios)} are over 2. The worst is {max(ratios):.2f}.")
