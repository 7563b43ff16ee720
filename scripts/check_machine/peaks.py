"""The memory that each call adds to its process stays within the size that was checked, plus 20%."""

import ctypes
import tempfile
from collections import deque
from contextlib import chdir
from itertools import product
from pathlib import Path

from cases import SWAP, Case, first, keyed, rows
from forks import forked

from loslap import Noise
from loslap.base.machine import ALWAYS_FITS
from loslap.engine.jobs.cache import size_cache
from loslap.running.estimates import PROCESS_BYTES

SIZES = (8, 18), (9, 21)  # A million states, and ten million.
SMALLER = (7, 16), (8, 19)
TINY = 5, 10

CASES = {
    "summary": Case("summary", SIZES),
    "probabilities": Case("probabilities", SIZES),
    "probabilities by plan": Case("probabilities", SIZES, options={"method": "plan"}),
    "probabilities in groups": Case("probabilities", SIZES, options={"postselect": {(0, 1, 2): (0, 2)}}),
    "probabilities under loss": Case("probabilities", SMALLER, options={"noise": Noise(transmittance=0.9)}),
    "amplitudes": Case("amplitudes", SIZES),
    "chosen states": Case("probabilities", SIZES, lambda n, m: (rows(n, m, 10 ** (n - 3) // 2),)),
    "probability": Case("probability", ((18, 36), (21, 42)), lambda n, m: (rows(n, m, 1)[0],)),
    "amplitude": Case("amplitude", ((18, 36), (21, 42)), lambda n, m: (rows(n, m, 1)[0],)),
    "chunks": Case("chunks", SIZES),
    "top": Case("top", SIZES, lambda n, m: (10 ** (n - 3),)),
    "marginal": Case("marginal", SIZES, lambda n, m: (range(n + 2),)),
    "binned": Case("binned", SIZES, lambda n, m: ([range(3), range(3, 9)],)),
    "binned, many photons": Case("binned", ((14, 28), (17, 34)), lambda n, m: ([range(n), range(n, m - 4)],)),
    "clicks": Case("clicks", SIZES),
    "chosen patterns": Case("clicks", ((10, 20), (12, 24)), keywords=lambda n, m: {"patterns": rows(n, m, 20) > 0}),
    "expectation": Case("expectation", SIZES, lambda n, m: (first,), keyed),
    "gradient": Case("gradient", SIZES, lambda n, m: (first,), keyed),
    "sample": Case("sample", SIZES, lambda n, m: (10 ** (n - 3), 1)),
    "sample by plan": Case("sample", SIZES, lambda n, m: (10 ** (n - 3), 1), options={"method": "plan"}),
    "write npy": Case("write", SIZES, lambda n, m: ("out.npy",)),
    "write npz": Case("write", SIZES, lambda n, m: ("out.npz", 1e-15)),
    "write csv": Case("write", SMALLER, lambda n, m: ("out.csv", 1e-5)),
    "write parquet": Case("write", SIZES, lambda n, m: ("out.parquet",)),
    "distinguishable": Case("summary", ((7, 14), (8, 17)), options={"noise": Noise(indistinguishability=0.9)}),
    "convolution": Case(
        "summary", ((7, 14), (8, 17)), options={"noise": Noise(indistinguishability=0.9)}, only="convolution"
    ),
    "feed-forward": Case("summary", SIZES, options={"feed_forward": SWAP}),
    "lossy": Case("summary", ((6, 14), (7, 16)), options={"noise": Noise(efficiency=0.9), "lossy": True}),
}


def held(field):
    return 1024 * int(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0])


def growth(case, size, threads, checkpoint):
    """The bytes that a call was checked for, and those that it took."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        simulation = case.simulation(size, threads=threads, checkpoint=checkpoint)
        checked, before = case.estimate(simulation, size).memory - PROCESS_BYTES, held("VmRSS")
        Path("/proc/self/clear_refs").write_text("5")  # Forget this process's earlier peak.
        answer = case.ask(simulation, size)
        if case.call == "chunks":
            deque(answer, maxlen=0)
        return max(checked, ALWAYS_FITS), held("VmHWM") - before


def measured(case, size, threads, checkpoint):
    growth(case, TINY, 1, checkpoint)  # A fork maps the libraries' pages anew.
    size_cache.clear()
    ctypes.CDLL(None).malloc_trim(0)  # Freed memory would hide what the call takes.
    return growth(case, size, threads, checkpoint)


def check(is_wanted):
    worst = 0
    print("MB taken/checked at two sizes, each on 1 and 8 threads, and those without and with a checkpoint")
    for name in filter(is_wanted, CASES):
        case = CASES[name]
        checkpoints = (None,) if case.call == "chunks" else (None, "work")
        for checkpoint in checkpoints:
            growth(case, case.sizes[0], 1, checkpoint)  # Loading code is not part of the call.
        found = [forked(measured, case, *how) for how in product(case.sizes, (1, 8), checkpoints)]
        ratio = max(taken / checked for checked, taken in found)
        cells = " ".join(f"{taken / 1e6:.0f}/{checked / 1e6:.0f}" for checked, taken in found)
        print(f"{name}: {cells}, at worst {ratio:.2f}{' TOO MUCH' * (ratio > 1.2)}", flush=True)
        worst = max(worst, ratio)
    return worst <= 1.2
