"""Combinatorics: how many states photons have in some modes. All counts are exact."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import compress, count
from math import comb, factorial, sqrt

import numpy as np

_HUGE = 10**290  # Python would work this power out at every call.


@lru_cache(maxsize=1024)
def fillings(modes: int, cap: int, photons: int) -> list[int]:
    """Count the states of 0, 1, ..., `photons` photons in `modes` modes, with at most `cap` in each.

    Callers share the list, and must not change it.
    """
    if modes == 0:
        return [1] + [0] * photons
    uncapped = [comb(total + modes - 1, modes - 1) for total in range(photons + 1)]
    counts = uncapped.copy()
    for over in range(1, min(modes, photons // (cap + 1)) + 1):  # Include and exclude the modes that pass the cap.
        choices, taken = (-1) ** over * comb(modes, over), over * (cap + 1)
        counts[taken:] = [found + choices * rest for found, rest in zip(counts[taken:], uncapped, strict=False)]
    return counts


def joint_fillings(parts: Sequence[Sequence[int]], photons: int) -> list[int]:
    """Count the states of 0, 1, ..., `photons` photons in several parts, where part[k] counts those of k in one."""
    counts, fewest = [1], 0  # The list starts at the fewest photons that the parts so far can hold.
    for part in parts:
        if not any(part) or (first := next(compress(count(), part))) + fewest > photons:
            return [0] * (photons + 1)
        dtype = np.int64 if sum(counts) * sum(part) < 2**63 else object
        fewest += first
        counts = np.convolve(np.array(counts, dtype), np.array(part[first:], dtype))[: photons + 1 - fewest].tolist()
    return [0] * fewest + counts + [0] * (photons + 1 - fewest - len(counts))


def sqrt_factorial(number: int) -> float:
    """Return sqrt(number!), which fits a double up to 300 though 171! does not."""
    halvings = max(0, factorial(number).bit_length() - 1000) // 2
    return sqrt(factorial(number) >> 2 * halvings) * 2.0**halvings


def as_float(number: int) -> float:
    """Convert a count of any size for use in an estimate, which must not overflow."""
    return float(min(number, _HUGE))
