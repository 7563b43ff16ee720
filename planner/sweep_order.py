"""Finds the order in which a sweep takes the detectors. It sees where a matrix has zeros, and never its entries.

A photon enters just before the first detector that it can reach, and is open until the last. So the order follows from
that of the input columns: a detector is taken as soon as all its photons have entered. The search lets in the photons
of one detector after another, each time those that leave the fewest open. It starts from several detectors.

Open photons only bound what a node holds. In a chain of gates all stay open, yet they share a few modes. So orders are
compared by the sizes of their nodes, which the caller supplies, and a long run also pays for a local search.
"""

from collections.abc import Callable, Iterator
from math import comb
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Booleans, Integers

# This takes an order of the detectors, and returns the size of a node at each, or None if it is too wide.
Sizes = Callable[[tuple[int, ...]], list[int] | None]

_SIZE_PER_TRY = 20_000  # Another order is worth a try for each so many entries that the mean node holds.
_MOST_TRIES = 60
_LONGEST_MOVE = 4
_STRAIGHTENINGS = 30


class Wiring(NamedTuple):
    """All that the order depends on.

    reaches: reaches[detector, column] is True if light from the column can arrive there.
    photons: photons[column] is the most photons that enter it.
    urgency: Of the detectors that are ready, those with the lowest urgency[detector] are taken first.
    """

    reaches: Booleans
    photons: Integers
    urgency: Integers


class Ordering(NamedTuple):
    """An order, with what it takes.

    size: This is about the number of entries of a node, summed over the detectors.
    detectors: The detectors are taken in this order.
    sizes: A node has about so many entries as each of them is taken.
    columns: The columns enter in this order.
    """

    size: int
    detectors: tuple[int, ...]
    sizes: list[int]
    columns: list[int]


def best_order(wiring: Wiring, sizes: Sizes) -> Ordering | None:
    """Return the order with the smallest nodes that the search finds, or None if each one tried is too wide."""
    tried: dict[tuple[int, ...], Ordering | None] = {}

    def best_with(columns: list[int]) -> Ordering | None:
        if (detectors := _detectors(wiring, columns)) not in tried:
            found = sizes(detectors)
            tried[detectors] = Ordering(sum(found), detectors, found, columns) if found else None
        return min(filter(None, tried.values()), default=None)

    best = None
    for start in _starts(wiring):
        best = best_with(_greedy(wiring, start))
        if best and best.size < len(best.detectors) * _SIZE_PER_TRY // 100:
            return best
    if not best or best.size >= len(best.detectors) * _SIZE_PER_TRY // 4:
        columns = _straightened(wiring, _greedy(wiring, start))
        best_with(columns)
        best = best_with(columns[::-1])
    random = np.random.RandomState(0)  # Unlike a Generator's, its numbers are the same in every version of NumPy.
    for tries in range(_MOST_TRIES):
        if not best or best.size < (tries + 1) * len(best.detectors) * _SIZE_PER_TRY:
            break
        columns, place = best.columns.copy(), random.randint(len(best.columns))
        columns.insert(max(0, place + random.randint(-_LONGEST_MOVE, _LONGEST_MOVE + 1)), columns.pop(place))
        best = best_with(_greedy(wiring, random.randint(len(wiring.reaches))) if tries % 4 == 0 else columns)
    return best


def fewest_open(wiring: Wiring) -> int:
    """Return the most photons that are open at once, in the best of the first orders that the search would try."""
    orders = (_detectors(wiring, _greedy(wiring, start)) for start in _starts(wiring))
    return min(int(open_photons(wiring, detectors).max()) for detectors in orders)


def open_photons(wiring: Wiring, detectors: tuple[int, ...]) -> Integers:
    """Return the photons that are open as each detector is taken."""
    reaches = wiring.reaches[list(detectors)]
    is_open = np.logical_or.accumulate(reaches) & np.logical_or.accumulate(reaches[::-1])[::-1]
    return np.asarray(is_open @ wiring.photons)


def node_sizes(wiring: Wiring, detectors: tuple[int, ...], widths: list[int]) -> list[int]:
    """Estimate the entries of a node at each detector. Its modes seldom hold more photons than as many columns send."""
    most = np.multiply(widths, wiring.photons.max(initial=0))
    held = np.minimum(open_photons(wiring, detectors), most).tolist()
    return [comb(photons + width - 1, photons) for photons, width in zip(held, widths, strict=True)]


def _starts(wiring: Wiring) -> Iterator[int]:
    """Yield the detector that the fewest photons reach, and then those at the two far ends of the circuit from it."""
    reaching = wiring.reaches @ wiring.photons
    start = int(np.where(reaching > 0, reaching, reaching.max() + 1).argmin())
    yield start
    for _ in range(2):
        seen = newest = np.arange(len(reaching)) == start
        while (following := wiring.reaches[:, wiring.reaches[newest].any(axis=0)].any(axis=1) & ~seen).any():
            seen, newest = seen | following, following
        start = int(np.flatnonzero(newest)[reaching[newest].argmin()])
        yield start


def _greedy(wiring: Wiring, start: int) -> list[int]:
    """Return an order of the columns that begins with those of the detector `start`.

    The next detector is among those that the open photons reach, and that wait for the fewest more. It is the one that
    leaves the fewest photons open, and then the one that the oldest open photon reaches.
    """
    reaches, photons = wiring.reaches, wiring.photons
    weights = reaches.astype(np.float32)  # Products of floats are far quicker, and these small counts are exact.
    columns: list[int] = []
    missing = weights @ photons.astype(np.float32)
    oldest = np.full(len(reaches), len(photons))  # This is the place in `columns` of a detector's first photon.
    is_out = np.ones(len(photons), np.bool_)
    while missing.any():
        waiting = np.flatnonzero((missing > 0) & (oldest < len(photons)))
        if len(waiting):
            near = waiting[np.lexsort((oldest[waiting], missing[waiting]))[:8]]
            entering = (reaches[near] & is_out).astype(np.float32)
            is_left = missing[waiting, None] > weights[waiting] @ (entering * photons.astype(np.float32)).T
            still_open = (weights[waiting].T @ is_left.astype(np.float32) > 0) & ~is_out[:, None]
            start = near[((entering + still_open.T) @ photons).argmin()]
        elif not missing[start]:  # A block that is independent of the earlier ones begins.
            start = int(np.where(missing > 0, missing, np.inf).argmin())
        for column in np.flatnonzero(reaches[start] & is_out).tolist():
            missing -= weights[:, column] * photons[column]
            oldest[reaches[:, column] & (oldest == len(photons))] = len(columns)
            columns.append(column)
            is_out[column] = False
    return columns + np.flatnonzero(is_out).tolist()


def _straightened(wiring: Wiring, columns: list[int]) -> list[int]:
    """Move each column to the mean place of those that share its detectors, again and again.

    The greedy search can leave a photon behind, which then stays open. Along a line, this brings it back.
    """
    reaches, places = wiring.reaches.astype(np.float64), np.argsort(columns).astype(np.float64)
    shared = reaches.T @ reaches + np.eye(len(columns))
    for _ in range(_STRAIGHTENINGS):  # The sums are of whole numbers, and so are the same on every processor.
        order = np.lexsort((places, shared @ places / shared.sum(axis=1)))
        places[order] = range(len(columns))
    return list(order.tolist())


def _detectors(wiring: Wiring, columns: list[int]) -> tuple[int, ...]:
    """Return the detectors in the order in which they become ready, as the columns enter in theirs."""
    ready = (wiring.reaches[:, columns] * np.arange(1, len(columns) + 1, dtype=np.int16)).max(axis=1, initial=0)
    return tuple(np.lexsort((wiring.reaches.sum(axis=1), wiring.urgency, ready)).tolist())
