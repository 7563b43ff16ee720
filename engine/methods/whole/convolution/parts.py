"""Cuts a space into parts that are convolved apart, each in a second or two and in bounded memory.

method.py prices the largest part of a cut, and job.py goes through all its parts. A band is some modes that are
consecutive within one group of the space, or among the modes in no group. A part fixes how many photons lie in each of
a few bands, so it is a space with more groups.

A part must still compute every state of fewer photons that leads to its own, so parts repeat work: little where
products of labels take most of the time, and up to three times as much for each halving where lone photons do. Bands of
many modes repeat far less than single modes would.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

from loslap.base.arrays import Modes
from loslap.engine.model import Group, Light, Space
from loslap.planner.shape import even_sizes

from .factors import factors_for

# Checkpoints count parts, so a change in these is a change of the job's key.
MOST_WORK = 3 * 10**9
MOST_BYTES = 190 * 10**6
_MOST_BANDS = 12  # With more, the work that is repeated is beyond all use.


class Cut(NamedTuple):
    """A cut divides a space into parts, by the photons in some bands of modes.

    bands: bands[index] is the modes of one band. With no band, the space is one part.
    largest: This part is about the largest, and stands for all in estimates of time and memory.
    """

    bands: tuple[Modes, ...]
    largest: Space


@lru_cache(maxsize=256)
def cut_for(light: Light, space: Space) -> Cut:
    """Returns the cut with the fewest bands that leave small parts, or else with as many as there can be.

    Each group, and the rest of the modes, is split evenly into shares[i] bands, the last of which is left free. Each
    turn gives one more band to the group whose bands would then be widest.
    """
    groups = [group.modes for group in space.groups if group.high] + [space.ungrouped]
    shares, cut = [1] * len(groups), Cut((), space)
    while len(cut.bands) < _MOST_BANDS and not is_small(light, cut.largest):
        widest = max(range(len(groups)), key=lambda index: len(groups[index]) / (shares[index] + 1))
        if shares[widest] >= len(groups[widest]):
            break
        shares[widest] += 1
        bands = tuple(
            band for modes, count in zip(groups, shares, strict=True) for band in _even_bands(modes, count)[:-1]
        )
        cut = Cut(bands, largest_part(space, bands))
    return cut


def is_small(light: Light, space: Space) -> bool:
    """Returns whether the convolution of a space is within the work and the memory of one part."""
    factors = factors_for(light, space)
    return factors.multiply_adds <= MOST_WORK and factors.size <= MOST_BYTES


def parts_of(space: Space, bands: Sequence[Modes]) -> Iterator[Space]:
    """Yields a part for each choice of the photons in every band that some state of the space has."""
    if not bands:
        yield space
        return
    for part in _by_total(space, bands[0]):
        yield from parts_of(part, bands[1:])


def largest_part(space: Space, bands: Sequence[Modes]) -> Space:
    """Returns about the largest part: each band in turn takes the total that most states have."""
    for band in bands:
        space = max(_by_total(space, band), key=lambda part: part.count)
    return space


def bounded(space: Space, bounds: Sequence[Group]) -> Space:
    """Returns a space with every state of `space` that meets `bounds`, and no other if each bound is a single total.

    The modes of a bound lie in one group of the space, or in none. Groups must be disjoint, so what is left of such a
    group becomes a group of its own, for the photons that the bounds leave it.
    """
    groups, taken = list(bounds), {mode for bound in bounds for mode in bound.modes}
    for modes, low, high in space.groups:
        if rest := tuple(mode for mode in modes if mode not in taken):
            inside = [bound for bound in bounds if bound.modes[0] in modes]
            fewest, most = sum(bound.low for bound in inside), sum(bound.high for bound in inside)
            groups.append(Group(rest, max(low - most, 0), high - fewest))
    return replace(space, groups=tuple(sorted(groups)))


def _by_total(space: Space, band: Modes) -> list[Space]:
    """Returns a part of the space for each number of photons that the band holds in some state."""
    modes, low, high = next((group for group in space.groups if band[0] in group.modes), Group((), 0, space.most))
    totals = range(low if modes == band else 0, min(high, space.cap * len(band)) + 1)
    return [part for total in totals if (part := bounded(space, [Group(band, total, total)])).count]


def _even_bands(modes: Modes, count: int) -> list[Modes]:
    """Returns the modes split into `count` bands of nearly equal length."""
    return [modes[first:end] for first, end in pairwise(accumulate(even_sizes(len(modes), count), initial=0))]
