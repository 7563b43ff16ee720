"""Time every method over a grid of sizes on one thread, and fit the constants that "auto" goes by.

Prints Markdown tables, and the SPEEDS for api/estimates.py. Fails if two methods disagree.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations, product
from typing import Any
from unittest import mock

import numpy as np
from tqdm import tqdm

import loslap
from loslap.estimates import SPEEDS, Estimate, Speed, estimates, memory_for, quickest, regime
from loslap.planner.models import slos_bytes, state_count

GRID = [
    *[(2, 4), (2, 60), (2, 1000), (3, 12), (3, 250), (4, 8), (4, 30), (4, 100), (5, 50), (6, 6), (6, 12), (6, 36)],
    *[(8, 8), (8, 16), (8, 24), (10, 10), (10, 16), (10, 20), (12, 12), (12, 15), (14, 14)],
]
METHODS = (*SPEEDS["summary"], "auto")
CALLS = ("summary", "probabilities")
CONTENDERS = ("plan", "slos", "auto")  # They get every round. The others get a share of time, or none past LONGEST.
MASK_SHARE = 10  # With room for all of SLOS, "slos-mask" is SLOS. It gets a tenth of that.
ROUNDS, SECONDS_PER_TURN, SECONDS_PER_CELL = 5, 0.01, 0.5
LONGEST = 2.5  # Expected seconds.
TOLERANCE = 1e-12

Size = tuple[int, int]
Times = dict[tuple[str, str], float]  # By call and method.


@contextmanager
def memory_limit(method: str, size: Size) -> Iterator[None]:
    if method == "slos-mask":
        with mock.patch("loslap.engine.choose.memory_for", lambda *_: slos_bytes(*size) // MASK_SHARE):
            yield
    else:
        yield


def estimate(method: str, size: Size) -> Estimate:
    memory = slos_bytes(*size) // MASK_SHARE
    return next(found for found in estimates((1,) * size[0], size[1], memory, 1) if found.method == method)


def measure(size: Size) -> tuple[Times, float]:
    """The least CPU time of each call, and the largest difference in an amplitude."""
    matrix = loslap.random_unitary(size[1], 0)[:, : size[0]]
    methods = [method for method in METHODS if method in CONTENDERS or estimate(method, size).seconds() < LONGEST]

    def run(method: str, call: str) -> Any:
        return getattr(loslap.Simulation(matrix, size[0], method=method, threads=1, progress=False), call)()

    expected, difference = run("plan", "amplitudes"), 0.0
    for method in methods[1:]:
        with memory_limit(method, size):
            difference = max(difference, abs(run(method, "amplitudes") - expected).max())
    times, spent = {}, defaultdict(float)
    for _ in range(ROUNDS):
        methods.reverse()  # Memory that was just freed is quicker to get, which favours whoever comes next.
        for cell in ((call, method) for call in CALLS for method in methods):
            if cell[1] in CONTENDERS or spent[cell] < SECONDS_PER_CELL:
                turn_end = spent[cell] + SECONDS_PER_TURN
                with memory_limit(cell[1], size):
                    while spent[cell] < turn_end:
                        started = time.process_time()
                        run(cell[1], cell[0])
                        seconds = time.process_time() - started
                        times[cell], spent[cell] = min(seconds, times.get(cell, seconds)), spent[cell] + seconds
    return times, difference


def fit(fitted: str, method: str, results: dict[Size, Times]) -> Speed:
    """The constants, none negative, with the least squares of relative errors."""
    rows = []
    for (size, times), call in product(results.items(), CALLS):
        if (call, method) in times and regime(call, state_count(*size)) == fitted:
            found = estimate(method, size)
            rows.append(np.array([found.masks, found.states, found.flops], float) / (1e9 * times[call, method]))
    terms, fits = np.array(rows), []
    for kept in (list(kept) for count in (1, 2, 3) for kept in combinations(range(3), count)):
        constants = np.zeros(3)
        constants[kept] = np.linalg.lstsq(terms[:, kept], np.ones(len(terms)))[0]
        if constants.min() >= 0:
            fits.append((np.square(terms @ constants - 1).sum(), constants.tolist()))
    return Speed(*(float(f"{constant:.2g}") for constant in min(fits)[1]))


def print_table(call: str, results: dict[Size, Times]) -> None:
    print(f"\n`{call}()`, in milliseconds:\n")
    print(f"| Photons | Modes | States | {' | '.join(METHODS)} | auto takes | auto / best |")
    print("|--:" * (3 + len(METHODS)) + "|---|--:|")
    for size, times in results.items():
        row = {method: times.get((call, method)) for method in METHODS}
        best = min(seconds for method, seconds in row.items() if seconds and method != "auto")
        cells = [f"{float(f'{1e3 * seconds:.3g}'):g}" if seconds else "" for seconds in row.values()]
        cells = [f"**{cell}**" if seconds == best else cell for cell, seconds in zip(cells, row.values(), strict=True)]
        choice = quickest((1,) * size[0], size[1], memory_for(*size), 1, call)
        cells = [*map(str, size), f"{state_count(*size):,}", *cells, choice, f"{row['auto'] / best:.2f}"]
        print(f"| {' | '.join(cells)} |")


def compare_methods() -> None:
    results, worst = {}, 0.0
    for size in tqdm(GRID, leave=False, disable=None):
        results[size], difference = measure(size)
        if not difference <= TOLERANCE:
            raise SystemExit(f"The methods differ by {difference:.1e} at {size[0]} photons in {size[1]} modes.")
        worst = max(worst, difference)
    for call in CALLS:
        print_table(call, results)
    print(f'\nNo amplitude differs from that of "plan" by more than {worst:.1e}.\n\nSPEEDS = {{')
    for fitted, methods in SPEEDS.items():
        print(f'    "{fitted}": {{')
        for method in methods:
            constants = ", ".join(f"{constant:_g}" for constant in fit(fitted, method, results))
            print(f'        "{method}": Speed({constants}),')
        print("    },")
    print("}")
