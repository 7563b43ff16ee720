"""A run that is killed at random moments resumes to the same digits, and a long one saves every few seconds."""

import pickle
import random
import signal
import tempfile
import time
from contextlib import suppress
from dataclasses import is_dataclass, replace
from unittest import mock

import numpy as np
from cases import SWAP, Case, first, keyed, rows
from forks import forked

from loslap import Noise
from loslap.files.folders.checkpoint import Checkpoint
from loslap.running import resuming

KILLS = 4
MOST_LOST = 10  # Seconds of one core.
UNLIKE = {"noise": Noise(indistinguishability=0.9)}

# Each has a size that ends within a second or so, and one that takes far longer.
CASES = {
    "summary": Case("summary", ((9, 20), (14, 28))),
    "dfs": Case("expectation", ((8, 18), (13, 26)), lambda n, m: (first,), keyed, {"method": "dfs"}),
    "permanent": Case("summary", ((7, 14), (14, 28)), options={"method": "permanent"}),
    "slos": Case("summary", ((9, 20), (10, 20)), options={"method": "slos"}),  # One unit, as long as memory allows.
    "probabilities": Case("probabilities", ((9, 20), (14, 14)), options={"method": "plan"}),
    "distinguishable": Case("summary", ((7, 16), (10, 20)), options=UNLIKE),
    "convolution": Case("summary", ((8, 15), (10, 20)), options=UNLIKE, only="convolution"),
    "kept states": Case("probabilities", ((14, 17), (22, 26)), options={"max_per_mode": 1}, only="permanents of"),
    "picked": Case("probabilities", ((9, 20), (13, 26)), lambda n, m: (rows(n, m, 1000),), only="picked"),
    "lossy": Case("summary", ((7, 14), (11, 22)), options={"noise": Noise(efficiency=0.9), "lossy": True}),
    "chosen states": Case("probabilities", ((14, 28), (22, 44)), lambda n, m: (rows(n, m, 1000),)),
    "marginal": Case("marginal", ((12, 24), (30, 60)), lambda n, m: (range(4),)),
    "binned": Case("binned", ((16, 32), (28, 56)), lambda n, m: ([range(n), range(n, m - 5)],)),
    "low rank": Case(
        "marginal", ((12, 24), (30, 60)), lambda n, m: (range(3),), options=UNLIKE, only="generating function, low"
    ),
    "noisy marginal": Case("marginal", ((12, 24), (30, 60)), lambda n, m: (range(4),), options=UNLIKE),
    "clicks": Case("clicks", ((8, 16), (12, 22))),
    "rare patterns": Case(
        "clicks",
        ((10, 20), (18, 36)),
        keywords=lambda n, m: {"patterns": rows(n - 3, m, 30) > 0},
        options={"noise": Noise(efficiency=0.5)},
        only="generating function, rare",
    ),
    "feed-forward": Case("summary", ((9, 18), (13, 26)), options={"feed_forward": SWAP}),
    "gradient": Case("gradient", ((8, 18), (13, 26)), lambda n, m: (first,), keyed),
    "sample": Case("sample", ((12, 24), (24, 48)), lambda n, m: (3000, 1)),
    "sample by plan": Case("sample", ((9, 20), (14, 28)), lambda n, m: (3000, 1), options={"method": "plan"}),
    "probability": Case("probability", ((23, 46), (32, 64)), lambda n, m: (rows(n, m, 1)[0],)),
}


class Enough(BaseException):
    pass


def digits(case, size, folder, threads):
    with mock.patch.object(resuming, "SAVE_SECONDS", 0.02):
        answer = case.ask(case.simulation(size, threads=threads, checkpoint=folder), size)
    return pickle.dumps(replace(answer, seconds=0) if is_dataclass(answer) else answer)


def resumes(case, size):
    """How many runs were killed, and whether the last one had the digits of a run that never was."""
    with tempfile.TemporaryDirectory() as whole, tempfile.TemporaryDirectory() as killed:
        started = time.monotonic()
        expected = forked(digits, case, size, whole, 1)
        seconds = time.monotonic() - started
        for kills in range(KILLS + 1):
            patience = random.uniform(0.1, 0.5) * seconds if kills < KILLS else None
            if found := forked(digits, case, size, killed, 1 + kills % 3, seconds=patience):
                return kills, found == expected


def longest_unsaved(case, size):
    """In seconds of the processor, so that other work on the machine does not count."""
    moments, save = [time.process_time()], Checkpoint.save

    def noting(*arguments):
        save(*arguments)
        moments.append(time.process_time())
        if len(moments) > 2:
            raise Enough

    def stop(*_):
        moments.append(time.process_time())
        raise Enough

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, 2 * MOST_LOST)
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(Checkpoint, "save", noting), suppress(Enough):
        case.ask(case.simulation(size, threads=1, checkpoint=folder), size)
    return float(np.diff(moments).max())


def check(is_wanted):
    passed = True
    for name in filter(is_wanted, CASES):
        case = CASES[name]
        short, long = case.sizes
        with tempfile.TemporaryDirectory() as folder:
            digits(case, short, folder, 1)  # Compiles.
        kills, is_same = resumes(case, short)
        lost = forked(longest_unsaved, case, long)
        methods = (case.estimate(case.simulation(size, checkpoint="unused"), size).method for size in case.sizes)
        print(
            f"{name} ({' and '.join(dict.fromkeys(methods))}): {'the same' if is_same else 'OTHER'} digits after "
            f"{kills} kills, at most {lost:.1f} s unsaved{' TOO LONG' * (lost > MOST_LOST)}",
            flush=True,
        )
        passed &= is_same and lost <= MOST_LOST
    return passed
