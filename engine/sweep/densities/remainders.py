"""Lists of remainders, and the edges that lead from one list to the next.

A remainder counts the photons that are still undetected in each open wave packet. A node lists only those that can
occur, so its list follows from the events so far. A long circuit meets the same lists again and again, since they know
their packets only by position. So everything here is cached.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Array, Bytes, Counts, Indices, Integers, Reals
from loslap.engine.sweep.levels import TooWide

_CACHED = 4096
_LONGEST = 2**15  # A node over a longer list would take tens of gigabytes.
_MOST_ROWS = 2**19


class Remainders(NamedTuple):
    """A remainder counts the undetected photons in each wave packet. This class lists distinct ones, in order.

    They are kept as the bytes of rows[remainder, packet], so that a list can be the key of a cache.
    """

    data: bytes
    size: int
    packets: int

    @classmethod
    def of(cls, rows: Array) -> tuple["Remainders", Indices]:
        """Return the list of the distinct rows, and the place of each row in it."""
        size, packets = rows.shape
        if not size or not packets:
            return cls(b"", min(size, 1), packets), np.zeros(size, np.intp)
        if size > _MOST_ROWS:
            raise TooWide
        distinct, places = np.unique(np.ascontiguousarray(rows, np.uint8).view(f"V{packets}")[:, 0], False, True)
        if len(distinct) > _LONGEST:
            raise TooWide
        return cls(distinct.tobytes(), len(distinct), packets), places

    @property
    def rows(self) -> Bytes:
        return np.frombuffer(self.data, np.uint8).reshape(self.size, self.packets)


NOTHING = Remainders(b"", 1, 0)


class Edges(NamedTuple):
    """Edges lead from the remainders of one list to those of another, in bundles.

    starts: Bundle b has the edges from starts[b] up to starts[b + 1].
    ends: ends[0, edge] is the place that it comes from, and ends[1, edge] the place that it leads to.
    factors: The edge multiplies by factors[edge].
    """

    starts: Integers
    ends: Integers
    factors: Reals


def _edges(bundles: Array, count: int, parents: Array, children: Array, factors: Array) -> Edges:
    starts = np.searchsorted(bundles, np.arange(count + 1)).astype(np.int64)
    return Edges(starts, np.array([parents, children], np.int64), factors.astype(np.float64))


@lru_cache(maxsize=_CACHED)
def unchanged(size: int) -> Edges:
    places = np.arange(size)
    return _edges(0 * places, 1, places, places, np.ones(size))


@lru_cache(maxsize=_CACHED)
def removing(remainders: Remainders, packets: Counts, power: float) -> tuple[Remainders, Edges]:
    """Take one photon from any of these packets. Each has a bundle, whose factors are its photons to this power."""
    rows, columns = remainders.rows, np.array(packets, np.intp)
    bundles, parents = np.nonzero(rows.T[columns])
    fewer, counts = rows[parents], rows[parents, columns[bundles]]
    fewer[np.arange(len(parents)), columns[bundles]] -= 1
    found, children = Remainders.of(fewer)
    return found, _edges(bundles, len(packets), parents, children, counts.astype(np.float64) ** power)


@lru_cache(maxsize=_CACHED)
def joining(remainders: Remainders, more: Remainders) -> tuple[Remainders, Edges]:
    """Append new packets, which hold any remainder of `more`. Each of those has a bundle."""
    bundles, parents = np.divmod(np.arange(more.size * remainders.size), remainders.size)
    found, children = Remainders.of(np.hstack([remainders.rows[parents], more.rows[bundles]]))
    return found, _edges(bundles, more.size, parents, children, np.ones(len(parents)))


@lru_cache(maxsize=_CACHED)
def closing(remainders: Remainders, packets: Counts) -> tuple[Remainders, Edges]:
    """Keep the remainders in which these packets are empty, and forget those packets."""
    parents = np.flatnonzero(~remainders.rows[:, list(packets)].any(axis=1))
    found, children = Remainders.of(np.delete(remainders.rows[parents], list(packets), axis=1))
    return found, _edges(0 * parents, 1, parents, children, np.ones(len(parents)))


@lru_cache(maxsize=_CACHED)
def united(lists: tuple[Remainders, ...]) -> tuple[Remainders, dict[Remainders, Indices]]:
    """Return the union of some lists, and the places of each list's remainders in it."""
    found, places = Remainders.of(np.vstack([each.rows for each in lists]))
    return found, dict(
        zip(lists, np.split(places, np.cumsum([each.size for each in lists[:-1]], dtype=np.intp)), strict=True)
    )
