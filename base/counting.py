"""Combinatorics: how many states photons have in some modes. All counts are exact."""

from collections.abc import Sequence
from functools import lru_cache
from math import comb, factorial, sqrt

import numpy as np


@lru_cache(maxsize=1024)
def fillings(modes: int, cap: int, photons: int) -> list[int]:
    """Count the states of 0, 1, ..., `photons` photons in `modes` modes, with at most `cap` in each.

    Callers share the list, and must not change it.
    """
    if modes == 0:
        return [1] + [0] * photons
    return [
        sum(
            (-1) ** over * comb(modes, over) * comb(total - over * (cap + 1) + modes - 1, modes - 1)
            for over in range(min(modes, total // (cap + 1)) + 1)
        )
        for total in range(photons + 1)
    ]


def joint_fillings(parts: Sequence[Sequence[int]], photons: int) -> list[int]:
    """Count the states of 0, 1, ..., `photons` photons in several parts, where part[k] counts those of k in one."""
    counts = [1]
    for part in parts:
        dtype = np.int64 if (sum(counts) + 1) * (sum(part) + 1) < 2**63 else object
        counts = np.convolve(np.array(counts, dtype), np.array(part or [0], dtype))[: photons + 1].tolist()
    return counts + [0] * (photons + 1 - len(counts))


def sqrt_factorial(number: int) -> float:
    """Return sqrt(number!), which fits a double up to 300 though 171! does not."""
    halvings = max(0, factorial(number).bit_length() - 1000) // 2
    return sqrt(factorial(number) >> 2 * halvings) * 2.0**halvings


def as_float(count: int) -> float:
    """Convert a count of any size for use in an estimate, which must not overflow."""
    return float(min(count, 10**290))
