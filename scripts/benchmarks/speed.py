"""The whole distribution beside Perceval, on one thread."""

import sys
import tempfile
import time
from collections.abc import Sequence
from functools import partial
from itertools import cycle
from statistics import median
from typing import Any

import exqalibur
import perceval
from measure import difference, header, in_new_process, interleaved, row, run_command

import loslap
from loslap.arrays import _replays
from loslap.plans import shipped

BACK_ENDS = ("SLAP", "SLOS_V2", "SLOS_V3")
SLAP_PHOTONS = 12  # Past this SLAP takes minutes, and is by far the slowest.
_RATIOS = ("ratio", 'with "auto"', "when repeated")

exqalibur.Config.compute_max_thread_count = 1


def ours(matrix: Any, photons: int, **options: Any) -> Any:
    return loslap.Simulation(matrix, photons, threads=1, **options).probabilities()


def theirs(back_end: Any, matrix: Any, photons: int) -> Any:
    """`back_end` is an instance that is kept between calls, or the name of a new one."""
    back_end = getattr(exqalibur, back_end)() if isinstance(back_end, str) else back_end
    back_end.set_unitary(matrix)
    back_end.set_input_state(exqalibur.FockState([1] * photons + [0] * (len(matrix) - photons)))
    return back_end.all_probabilities()


def whole_distribution() -> None:
    """Times are ns a state. A first call prepares what it needs; a repeat reuses what an earlier call prepared."""
    header("n, m", "loslap", *BACK_ENDS, *_RATIOS, "MB", "Perceval's MB")
    for photons, modes in [(6, 40), (8, 16), (10, 20), (12, 12), (14, 14)]:
        names = BACK_ENDS if photons <= SLAP_PHOTONS else BACK_ENDS[1:]
        nanoseconds = _compared(photons, modes, names)
        best = min(names, key=nanoseconds.__getitem__)
        start = f"import loslap\nU = loslap.random_unitary({modes}, 0)\n"
        peer = (
            f"import exqalibur as x\nb = x.{best}()\nb.set_unitary(U)\n"
            f"b.set_input_state(x.FockState({[1] * photons + [0] * (modes - photons)}))\nb.all_probabilities()"
        )
        row(
            f"{photons}, {modes}",
            nanoseconds["first"],
            *(nanoseconds.get(name, "not run") for name in BACK_ENDS),
            *_ratios(nanoseconds, nanoseconds[best]),
            in_new_process(f"{start}loslap.Simulation(U, {photons}, threads=1).probabilities()")[1],
            in_new_process(start + peer)[1],
        )


def sizes_between() -> None:
    header("n, m", "loslap", "Perceval's fastest", *_RATIOS)
    for photons, modes in [(5, 50), (7, 24), (9, 14), (9, 18), (10, 10), (11, 11), (11, 15), (13, 13)]:
        names = BACK_ENDS if modes >= 2 * photons else BACK_ENDS[1:]
        nanoseconds = _compared(photons, modes, names)
        own, best = nanoseconds["first"], min(nanoseconds[name] for name in names)
        row(f"{photons}, {modes}", own, best, *_ratios(nanoseconds, best))


def _ratios(nanoseconds: dict[str, float], peer: float) -> tuple[float, float, float]:
    return peer / nanoseconds["first"], peer / nanoseconds["auto"], nanoseconds["kept"] / nanoseconds["repeat"]


def _compared(photons: int, modes: int, names: Sequence[str]) -> dict[str, float]:
    """Interleaved by hand, so that every result is checked, and let go, outside its timing."""
    matrix = loslap.random_unitary(modes, 0)
    expected = ours(matrix, photons)
    runs = {name: partial(ours, matrix, photons) for name in ("first", "second", "repeat")}
    runs |= {name: partial(theirs, name, matrix, photons) for name in names}
    runs["auto"] = partial(ours, matrix, photons, method="auto")
    runs["auto"]()
    runs["kept"] = partial(theirs, exqalibur.SLOS_V3(), matrix, photons)
    runs["kept"]()
    times: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(3 if len(expected) > 3e6 else 9):
        for name, run in runs.items():
            if name in ("first", "auto"):
                _replays.clear()
            started = time.perf_counter()
            result = run()
            times[name].append(time.perf_counter() - started)
            difference(expected, result)
            del result
    return {name: median(seconds) / len(expected) * 1e9 for name, seconds in times.items()}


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
        row(f"{photons}, {modes}", *interleaved(runs, 5).values(), *flops)


def start_up() -> None:
    header("`loslap run --random 8 --photons 4`", "seconds")
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "loslap", "run", "--random", "8", "--photons", "4"]
        run = {"run": partial(run_command, command, NUMBA_CACHE_DIR=cache)}
        row("first run, which compiles", interleaved(run, 1)["run"])
        row("later runs", interleaved(run, 7)["run"])
