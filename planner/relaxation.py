"""The linear relaxation gives a lower bound on the cost of a plan, and needs no solver.

A plan minimises the sum of w[c] x[c], where w[c] is the weight of class c, and x[c] is 1 if it is kept and else 0.
Required classes are kept, and x[c] is at most the sum of x over the parents of c. Replace that last condition with a
price y[c] >= 0. A class then has the net cost

    w[c] + y[c] - (the sum of y over the children of c),

and the best plan takes the required classes and all whose net cost is negative. Any prices give a valid bound, so
floats look for good ones, and integers do the sum.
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
    """This is the state of the search for prices. The arrays are indexed by class, apart from `tail`.

    first_edge, tail, required: These are those of the `Lattice`.
    weight: This is w, as a fraction of the largest.
    share_step, price_step: These are the step sizes of x and of y.
    share: This is x, which may lie anywhere from 0 to 1.
    ahead: This is x extrapolated by one step.
    price: This is y.
    income: This is the sum of y over the children.
    """

    first_edge: Numbers
    tail: Numbers
    weight: Reals
    required: Mask
    share_step: Reals
    price_step: Reals
    share: Reals
    ahead: Reals
    price: Reals
    income: Reals


def raise_bound(search: Search, seconds: float) -> None:
    """Spend about `seconds` on prices, and raise the search's lower bound to what they prove."""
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
    """Returns the first state. Its step sizes follow the weights, which span many orders of magnitude."""
    weight, head, tail = lattice.scaled_weights, lattice.head, lattice.tail
    scale = lattice.over_parents(np.minimum, weight)
    share_step = 1 / (scale + np.bincount(tail, scale[head], lattice.size))
    price_step = scale / (1 + np.diff(lattice.first_edge))
    vectors = [np.zeros(lattice.size) for _ in range(4)]
    return _Relaxation(lattice.first_edge, tail, weight, lattice.required, share_step, price_step, *vectors)


@kernel
def _advance(state: _Relaxation, steps: int) -> None:
    """Take steps of the primal-dual hybrid gradient method. Parents come first, so one pass updates x and y."""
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
    """Returns the lower bound in FLOPs that these prices prove, summed in exact integers."""
    bits = 40
    price = np.array([int(value) for value in prices * 2.0**bits], dtype=object) * lattice.unit
    net = lattice.weights * 2**bits + price
    np.subtract.at(net, lattice.tail, price[lattice.head])
    return -(-int(net[lattice.required | (net < 0)].sum()) >> bits)
