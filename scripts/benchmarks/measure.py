"""Timing on a noisy machine, peak memory, and tables."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

TESTS = Path(__file__).parents[2] / "tests"  # The benchmark shares its circuits with the tests.


def interleaved(runs: Mapping[str, Callable[[], Any]], rounds: int, calls: int = 1) -> dict[str, float]:
    """The median seconds of one call of each. They take turns, so that they meet the same noise."""
    times: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(rounds):
        for name, run in runs.items():
            started = time.perf_counter()
            for _ in range(calls):
                result = run()
            times[name].append((time.perf_counter() - started) / calls)
            del result  # Freeing the last result is not part of the job.
    return {name: median(seconds) for name, seconds in times.items()}


def in_new_process(code: str) -> tuple[str, float]:
    """What some Python code prints, and its peak resident memory in MB. Linux only."""
    peak = "print(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1])"
    *printed, kilobytes = run_command([sys.executable, "-c", f"{code}\n{peak}"]).splitlines()
    return " ".join(printed), int(kilobytes) * 1024 / 1e6


def run_command(command: list[str], **environment: str) -> str:
    return subprocess.run(command, env=os.environ | environment, check=True, capture_output=True, text=True).stdout


def difference(ours: Any, theirs: Any, tolerance: float = 1e-12) -> float:
    largest = float(np.max(abs(np.asarray(ours) - np.asarray(theirs))))
    if not largest <= tolerance:
        raise SystemExit(f"the results differ by {largest:.1e}")
    return largest


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def row(*cells: Any) -> None:
    print("|", " | ".join(map(_cell, cells)), "|", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return str(value)
