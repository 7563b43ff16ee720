"""A partition gives the photon counts of one block, up to the order of its modes."""

from functools import lru_cache
from math import factorial, perm, prod

from loslap.base.counting import fillings

from .shape import Block

Partition = tuple[int, ...]  # It lists the counts of the occupied modes, largest first.


def grown(partition: Partition, degree: int) -> Partition | None:
    """Returns the partition after a mode with `degree` photons gains one, or None if no mode has that many."""
    if degree == 0:
        return (*partition, 1)
    if degree not in partition:
        return None
    at = partition.index(degree)
    return (*partition[:at], degree + 1, *partition[at + 1 :])


def arrangements(partition: Partition, size: int) -> int:
    """Returns the number of states of `size` modes that have these counts."""
    return perm(size, len(partition)) // prod(factorial(partition.count(count)) for count in set(partition))


def fits(partition: Partition, block: Block) -> bool:
    """Returns whether the partition is within the block's modes, its cap and its upper bound."""
    return len(partition) <= block.size and max(partition, default=0) <= block.cap and sum(partition) <= block.high


def capacity(block: Block) -> int:
    """Returns the most photons that the whole block can hold."""
    return min(block.high, block.size * block.cap)


@lru_cache(maxsize=256)
def partition_counts(block: Block, photons: int) -> tuple[int, ...]:
    """Returns the number of partitions of 0, 1, ..., `photons` that fit in the block, without listing them."""
    # These are the coefficients of the Gaussian binomial, which counts the partitions in a box.
    short, long = sorted((block.size, block.cap))
    counts = [1] + [0] * photons
    for i in range(1, min(short, photons) + 1):
        for total in range(photons, long + i - 1, -1):
            counts[total] -= counts[total - long - i]
        for total in range(i, photons + 1):
            counts[total] += counts[total - i]
    return tuple(count if total <= block.high else 0 for total, count in enumerate(counts))


@lru_cache(maxsize=256)
def state_counts(block: Block, photons: int) -> tuple[int, ...]:
    """Returns the number of states of 0, 1, ..., `photons` photons that fit in the block."""
    counts = fillings(block.size, block.cap, photons)
    return tuple(count if total <= block.high else 0 for total, count in enumerate(counts))
