"""Every gradient goes back through products, and this file has the one rule for that.

x' is the adjoint of x: a change dx changes the value by Re(x' dx), so the gradient is the conjugate of x'. A product
z = x y then gives x' += y z' and y' += x z'. The walk (adjoint.py) and both tapes of methods/batches/ use this rule.
The tapes also share their sums of listed products.
"""

import numpy as np

from loslap.base.arrays import Reals, UInts
from loslap.base.lowering import inline
from loslap.base.pairs import Pair, add_product, add_product_at, load_pair, summed, zero_sums
from loslap.base.simd import LANES


@inline
def product_back(
    adjoint: Pair, x: Pair, x_adjoints: Reals, x_place: int, y: Pair, y_adjoints: Reals, y_place: int
) -> None:
    """Add to the adjoints of x and y, which lie at these places, what the `adjoint` of their product gives."""
    add_product_at(x_adjoints, x_place, y, adjoint)
    add_product_at(y_adjoints, y_place, x, adjoint)


@inline
def listed_sum(starts: UInts, terms: UInts, row: int, memory: Reals, source: int, factor: int) -> Pair:
    """Return the sum of memory[source + terms[term, 0]] * memory[factor + terms[term, 1]] over the terms of a row."""
    sums, term = zero_sums(), np.intp(starts[row])
    while True:  # Every row has a term.
        sums = add_product(sums, load_pair(memory, source + terms[term, 0], LANES), memory, factor + terms[term, 1])
        if (term := term + 1) == starts[row + 1]:
            return summed(sums)


@inline
def listed_sum_back(
    starts: UInts, terms: UInts, row: int, memory: Reals, adjoints: Reals, source: int, factor: int, adjoint: Pair
) -> None:
    """Take the `adjoint` of a `listed_sum` back to those of its operands."""
    for term in range(starts[row], starts[row + 1]):
        left, right = source + terms[term, 0], factor + terms[term, 1]
        x, y = load_pair(memory, left, LANES), load_pair(memory, right, LANES)
        product_back(adjoint, x, adjoints, left, y, adjoints, right)
