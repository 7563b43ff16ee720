"""The greedy cover gives a fair plan at once, with nothing to compile. Every solver starts from it."""

import numpy as np

from loslap.base.arrays import Integers, Reals

from .classes import Numbers
from .lattice import Lattice

_ANCESTORS_SHARE = 0.5  # A class bears this share of its parent's price. Its siblings share the rest.


def greedy_choice(lattice: Lattice) -> Numbers:
    """Returns a choice of edges, as `Lattice` defines it.

    From the leaves up, it covers the kept classes of each level with cheap classes of the level above. The price of a
    class is its weight plus a share of the price of its cheapest parent, and a required class is free.
    """
    levels = list(zip(lattice.first_class[1:-1], lattice.first_class[2:], strict=True))
    first_edge, tail = lattice.first_edge, lattice.tail
    price = np.where(lattice.required, 0.0, lattice.scaled_weights)
    for start, stop in levels:
        parents = price[tail[first_edge[start] : first_edge[stop]]]
        cheapest = np.minimum.reduceat(parents, first_edge[start:stop] - first_edge[start])
        price[start:stop] += _ANCESTORS_SHARE * cheapest * ~lattice.required[start:stop]

    choice = first_edge[:-1].copy()
    kept = lattice.required.copy()
    for start, stop in reversed(levels):
        edges = np.arange(first_edge[start], first_edge[stop])
        _cover(lattice, edges[kept[lattice.head[edges]]], price, choice)
        kept[tail[choice[start:stop][kept[start:stop]]]] = True
    return choice


def _cover(lattice: Lattice, edges: Integers, price: Reals, choice: Numbers) -> None:
    """Write into `choice` one of `edges` for each class that they lead to, by greedy set cover.

    A round takes every parent that has the lowest price per child for all its uncovered children.
    """
    while len(edges):
        head, tail = lattice.head[edges], lattice.tail[edges]
        lowest = tail.min()
        head, parent = head - head[0], tail - lowest
        children = np.bincount(parent)
        per_child = price[lowest : lowest + len(children)] / np.maximum(children, 1)
        rank = np.argsort(np.argsort(per_child, kind="stable"))[parent]
        best_rank = np.full(head[-1] + 1, len(children))
        np.minimum.at(best_rank, head, rank)
        taken = (np.bincount(parent, rank == best_rank[head]) == children)[parent]
        choice[lattice.head[edges[taken]]] = edges[taken]
        edges = edges[np.bincount(head, taken)[head] == 0]
