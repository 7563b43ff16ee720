"""A lower bound from the linear relaxation, which needs no solver.

Relax "a class is at most the sum of its parents" with a price y >= 0 per class. A class then costs its weight
plus its price less its children's prices, and the best plan takes the required classes and all that cost less
than nothing. Any prices give a valid bound, so floats look for good ones, and integers do the sum.
"""

from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Reals
from loslap.base.compiled import kernel

from .classes import Mask, Numbers
from .lattice import Lattice
from .search import Search

_EDGE_VISITS_PER_SECOND = 10**8
_EDGE_VISITS_PER_CALL = 10**7
_MOST_STEPS = 5000


class _Relaxation(NamedTuple):
    first_edge: Numbers
    tail: Numbers
    weight: Reals
    required: Mask
    share_step: Reals
    price_step: Reals
    share: Reals  # How much of each class is taken, from 0 to 1.
    ahead: Reals  # The shares, one step extrapolated.
    price: Reals
    income: Reals  # The sum of the children's prices.


def raise_bound(search: Search, seconds: float) -> None:
    lattice = search.lattice
    stop = search.elapsed + seconds
    state = _start(lattice)
    steps = min(_MOST_STEPS, int(seconds * _EDGE_VISITS_PER_SECOND / len(lattice.tail)))
    stride = max(1, _EDGE_VISITS_PER_CALL // len(lattice.tail))
    for done in range(0, steps, stride):
        _advance(state, min(stride, steps - done))
        search.report("bounding")
        if search.elapsed > stop:
            break
    search.bound = max(search.bound, _bound(lattice, state.price))


def _start(lattice: Lattice) -> _Relaxation:
    """Steps that follow the weights, which span many orders of magnitude (diagonal preconditioning)."""
    weight, head, tail = lattice.scaled_weights, lattice.head, lattice.tail
    scale = lattice.over_parents(np.minimum, weight)
    share_step = 1 / (scale + np.bincount(tail, scale[head], lattice.size))
    price_step = scale / (1 + np.diff(lattice.first_edge))
    vectors = [np.zeros(lattice.size) for _ in range(4)]
    return _Relaxation(lattice.first_edge, tail, weight, lattice.required, share_step, price_step, *vectors)


@kernel
def _advance(state: _Relaxation, steps: int) -> None:
    """Steps of the primal-dual hybrid gradient method. Parents come first, so one pass does both halves."""
    for _ in range(steps):
        for at in range(len(state.weight)):
            net = state.weight[at] + state.price[at] - state.income[at]
            share = 1.0 if state.required[at] else min(1.0, max(0.0, state.share[at] - state.share_step[at] * net))
            excess = state.ahead[at] = 2 * share - state.share[at]
            state.share[at], state.income[at] = share, 0.0
            for edge in range(state.first_edge[at], state.first_edge[at + 1]):
                excess -= state.ahead[state.tail[edge]]
            if at:
                state.price[at] = max(0.0, state.price[at] + state.price_step[at] * excess)
            for edge in range(state.first_edge[at], state.first_edge[at + 1]):
                state.income[state.tail[edge]] += state.price[at]


def _bound(lattice: Lattice, prices: Reals) -> int:
    bits = 40
    price = np.array([int(value) for value in prices * 2.0**bits], dtype=object) * lattice.unit
    net = lattice.weights * 2**bits + price
    np.subtract.at(net, lattice.tail, price[lattice.head])
    return -(-int(net[lattice.required | (net < 0)].sum()) >> bits)
