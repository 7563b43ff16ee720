"""Combinatorics: in how many ways photons fit in modes."""

from collections.abc import Sequence
from math import comb, factorial, sqrt


def fillings(modes: int, cap: int, photons: int) -> list[int]:
    """In how many ways 0, 1, ..., `photons` photons fit in `modes` modes with at most `cap` in each."""
    if modes == 0:
        return [1] + [0] * photons
    return [
        sum(
            (-1) ** over * comb(modes, over) * comb(total - over * (cap + 1) + modes - 1, modes - 1)
            for over in range(total // (cap + 1) + 1)
        )
        for total in range(photons + 1)
    ]


def joint_fillings(parts: Sequence[Sequence[int]], photons: int) -> list[int]:
    """The ways to share 0, 1, ..., `photons` photons among parts, from the ways to fill each."""
    ways = [1] + [0] * photons
    for part in parts:
        shares = [(share, count) for share, count in enumerate(part) if count]
        ways = [sum(count * ways[k - share] for share, count in shares if share <= k) for k in range(photons + 1)]
    return ways


def sqrt_factorial(number: int) -> float:
    """sqrt(number!), which fits a double up to 300 though 171! does not."""
    halvings = max(0, factorial(number).bit_length() - 1000) // 2
    return sqrt(factorial(number) >> 2 * halvings) * 2.0**halvings


def as_float(count: int) -> float:
    """A count of any size, for estimates."""
    return float(min(count, 10**290))
