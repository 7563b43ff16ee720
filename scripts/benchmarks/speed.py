"""The whole distribution beside Perceval, what the plans save, and the start of a command."""

import sys
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from itertools import cycle
from typing import Any

import exqalibur
import perceval
from measure import difference, header, interleaved, row, run_command

import loslap
from loslap.engine.jobs.cache import size_cache
from loslap.plans import shipped

BACK_ENDS = ("SLAP", "SLOS_V2", "SLOS_V3")
KEPT = "SLOS_V3"  # The one that gains most from being kept.
MANY_STATES = 10**6  # From here on a new back end takes seconds, and is timed once.

exqalibur.Config.compute_max_thread_count = 1


def ours(matrix: Any, photons: int, threads: int = 1) -> Any:
    return loslap.Simulation(matrix, photons, threads=threads).probabilities()


def ours_afresh(matrix: Any, photons: int) -> Any:
    """With nothing kept from an earlier call but the compiled code."""
    size_cache.clear()
    return ours(matrix, photons)


def theirs(back_end: Any, matrix: Any, photons: int) -> Any:
    back_end.set_unitary(matrix)
    back_end.set_input_state(exqalibur.FockState([1] * photons + [0] * (len(matrix) - photons)))
    return back_end.all_probabilities()


def whole_distribution() -> None:
    _beside_perceval([(6, 40), (8, 16), (10, 20), (12, 12), (14, 14)])


def sizes_between() -> None:
    _beside_perceval([(5, 50), (6, 30), (7, 24), (9, 14), (9, 18), (10, 10), (11, 11), (11, 15)])


def _beside_perceval(sizes: Sequence[tuple[int, int]]) -> None:
    """Times are ns a state. A repeated call meets a kept back end, and a first call a new one, both on one thread."""
    times = {"1": "repeated", "2": "on 2 threads", "kept": f"kept {KEPT}", "first": "first call"}
    times |= {name: f"new {name}" for name in BACK_ENDS}
    header("n, m", *times.values(), "kept / repeated", "fastest new / first call", "1 / 2 threads")
    for photons, modes in sizes:
        states, seconds = _compared(photons, modes)
        new = min(seconds[name] for name in BACK_ENDS if name in seconds)
        ratios = seconds["kept"] / seconds["1"], new / seconds["first"], seconds["1"] / seconds["2"]
        cells = [seconds[key] / states * 1e9 if key in seconds else "not run" for key in times]
        row(f"{photons}, {modes}", *cells, *ratios)


def _compared(photons: int, modes: int) -> tuple[int, dict[str, float]]:
    """The least seconds of each. Interleaved by hand, so that every result is checked, and freed, outside its time."""
    matrix = loslap.random_unitary(modes, 0)
    expected, seconds = ours(matrix, photons), dict[str, float]()

    def time_one(name: str, run: Any, *arguments: Any) -> None:
        started = time.perf_counter()
        result = run(*arguments)
        seconds[name] = min(seconds.get(name, float("inf")), time.perf_counter() - started)
        difference(expected, result)

    # SLAP is the fastest only with many modes to a photon. Elsewhere it is left out of the longest runs.
    names = BACK_ENDS if modes > 2 * photons or (len(expected) < 4 * MANY_STATES and photons < 12) else BACK_ENDS[1:]
    for turn in range(2 if len(expected) > 10 * MANY_STATES else 4):
        if turn == 0 or len(expected) < MANY_STATES:
            for name in sorted(names, key=KEPT.__eq__):
                back_end = getattr(exqalibur, name)()
                time_one(name, theirs, back_end, matrix, photons)
        time_one("first", ours_afresh, matrix, photons)
        for threads in 1, 2, 1, 2, 1, 2:
            time_one(str(threads), ours, matrix, photons, threads)
        time_one("kept", theirs, back_end, matrix, photons)
    return len(expected), seconds


def small_jobs() -> None:
    """An optimisation loop: another matrix at each call. Perceval keeps its back end, and its circuits are built."""
    header("n, m", "loslap µs", "Perceval SLOS µs", "Perceval SLAP µs", "ratio")
    for photons, modes in [(2, 4), (3, 6), (4, 8), (5, 10), (6, 12), (7, 14)]:
        matrices = [loslap.random_unitary(modes, seed) for seed in range(8)]
        circuits = [perceval.Unitary(perceval.Matrix(matrix)) for matrix in matrices]
        state = perceval.BasicState([1] * photons + [0] * (modes - photons))

        def peer(back_end: Any, circuits: Any, state: Any = state) -> Any:
            back_end.set_circuit(next(circuits))
            back_end.set_input_state(state)
            return back_end.all_prob()

        runs = {"ours": partial(lambda turn, n: ours(next(turn), n), cycle(matrices), photons)}
        for name in ("SLOS", "SLAP"):
            runs[name] = partial(peer, perceval.BackendFactory.get_backend(name), cycle(circuits))
        first = [run() for run in runs.values()]
        difference(first[0], first[1:])
        micro = {name: seconds * 1e6 for name, seconds in interleaved(runs, 15, 8 if photons > 5 else 200).items()}
        row(f"{photons}, {modes}", *micro.values(), min(micro["SLOS"], micro["SLAP"]) / micro["ours"])


def plans() -> None:
    """Seconds of `summary()`, and the FLOPs that it counted, in millions."""
    header("n, m", "dfs s", "paper's plan s", "our plan s", "dfs MFLOP", "paper's MFLOP", "our MFLOP")
    for photons, modes in [(10, 20), (12, 12), (14, 14)]:
        options = {"dfs": {"method": "dfs"}, "paper": {"plan": shipped.paper_plan(photons)}, "ours": {}}
        matrix = loslap.random_unitary(modes, 0)
        runs = {name: loslap.Simulation(matrix, photons, threads=1, **given).summary for name, given in options.items()}
        flops = [run().flops / 1e6 for run in runs.values()]
        row(f"{photons}, {modes}", *interleaved(runs, 3).values(), *flops)


def start_up() -> None:
    header("`loslap run --random 8 --photons 4`", "seconds")
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "loslap", "run", "--random", "8", "--photons", "4"]
        run = {"run": partial(run_command, command, NUMBA_CACHE_DIR=cache)}
        row("first run, which compiles", interleaved(run, 1)["run"])
        row("later runs", interleaved(run, 7)["run"])
