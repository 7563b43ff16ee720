"""Noise, heralds and feed-forward, on one thread."""

from functools import partial
from typing import Any

import exqalibur
import numpy as np
import perceval
from measure import difference, header, interleaved, row

import loslap

exqalibur.Config.compute_max_thread_count = 1

HERALDS = {**dict.fromkeys(range(7, 10), 1), **dict.fromkeys(range(13, 16), 0)}
CASES: list[tuple[str, int, int, dict[str, float], dict[int, int]]] = [
    ("transmittance 0.7", 8, 16, {"transmittance": 0.7}, {}),
    ("indistinguishability 0.9", 6, 12, {"indistinguishability": 0.9}, {}),
    ("both, and g2 0.01", 4, 8, {"transmittance": 0.7, "indistinguishability": 0.9, "g2": 0.01}, {}),
    ("three heralds on 1, three on 0", 10, 16, {}, HERALDS),
]


def _ours(matrix: Any, photons: int, noise: dict[str, Any], heralds: dict[int, int]) -> loslap.Simulation:
    return loslap.Simulation(matrix, photons, noise=loslap.Noise(**noise), postselect=heralds, threads=1)


def _theirs(back_end: str, case: Any, **precision: float) -> Any:
    matrix, photons, noise, heralds = case
    processor = perceval.Processor(back_end, perceval.Unitary(perceval.Matrix(matrix)), perceval.NoiseModel(**noise))
    for mode, count in heralds.items():
        processor.add_herald(mode, count)
    processor.min_detected_photons_filter(0)
    state = [int(mode < photons) for mode in range(len(matrix)) if mode not in heralds]
    processor.with_input(perceval.BasicState(state))
    return processor.probs(**precision)


def beside_perceval() -> None:
    header("case", "n, m", "loslap ms", "SLOS ms", "SLAP ms", "ratio", "default precision ms", "ratio", "difference")
    for title, photons, modes, noise, heralds in CASES:
        case = loslap.random_unitary(modes, 0), photons, noise, heralds
        simulation, exact = _ours(*case), _theirs("SLOS", case, precision=0)
        found = {tuple(state): p * exact["global_perf"] for state, p in exact["results"].items()}
        states = np.delete(simulation.states(), list(heralds), axis=1).tolist()
        error = difference(simulation.probabilities(), [found.get(tuple(state), 0) for state in states])

        runs = {"ours": partial(lambda case: _ours(*case).probabilities(), case)}
        runs |= {name: partial(_theirs, name, case, precision=0) for name in ("SLOS", "SLAP")}
        runs |= {f"rough {name}": partial(_theirs, name, case) for name in ("SLOS", "SLAP")}
        own, slos, slap, *rough = (seconds * 1e3 for seconds in interleaved(runs, 3).values())
        ratios = min(slos, slap) / own, min(rough), min(rough) / own
        row(title, f"{photons}, {modes}", own, slos, slap, *ratios, f"{error:.0e}")


def overheads() -> None:
    """What loss and feed-forward add at (10, 20). Each outcome has a matrix of its own on all 16 other modes."""
    matrix = loslap.random_unitary(20, 0)
    outcomes = [counts for counts in np.ndindex((11,) * 4) if sum(counts) <= 10]
    table = {counts: loslap.random_unitary(16, seed) for seed, counts in enumerate(outcomes)}
    options: dict[str, dict[str, Any]] = {
        "dfs": {"method": "dfs"},
        "loss": {"noise": loslap.Noise(transmittance=0.7)},
        "static": {},
        "adaptive": {"feed_forward": [loslap.FeedForward(range(4), range(4, 20), table)]},
    }

    def run(call: str, given: dict[str, Any]) -> Any:
        return getattr(loslap.Simulation(matrix, 10, threads=1, **given), call)()

    header("call", "lossless dfs s", "loss s", "ratio", "static s", "feed-forward s", "ratio")
    for call in ("summary", "probabilities"):
        runs = {name: partial(run, call, given) for name, given in options.items()}
        interleaved(runs, 1)
        dfs, loss, static, adaptive = interleaved(runs, 7).values()
        row(f"`{call}()`", dfs, loss, loss / dfs, static, adaptive, adaptive / static)
