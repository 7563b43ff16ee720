"""A pair holds one complex number per lane, as a vector of real parts and a vector of imaginary parts.

The functions here are complex arithmetic for kernels, lane by lane. simd.py defines vectors and lanes.
"""

from .arrays import Reals
from .lowering import inline
from .simd import LANES, Vector, load, multiply_add, splat, store

Pair = tuple[Vector, Vector]
DotProduct = tuple[Vector, Vector, Vector, Vector]  # A complex dot product is kept as four real sums.

PAIR = 2 * LANES  # In memory a pair takes this many doubles: its real parts, then its imaginary parts.


@inline
def load_pair(array: Reals, index: int, gap: int) -> Pair:
    """Returns the pair whose real parts start at `index`, and whose imaginary parts lie `gap` entries later."""
    return load(array, index), load(array, index + gap)


@inline
def store_pair(array: Reals, index: int, gap: int, pair: Pair) -> None:
    store(array, index, pair[0])
    store(array, index + gap, pair[1])


@inline
def splat_pair(number: complex) -> Pair:
    """Returns the pair with `number` in every lane."""
    return splat(number.real), splat(number.imag)


@inline
def plus(left: Pair, right: Pair) -> Pair:
    return left[0] + right[0], left[1] + right[1]


@inline
def minus(left: Pair, right: Pair) -> Pair:
    return left[0] - right[0], left[1] - right[1]


@inline
def times(left: Pair, right: Pair) -> Pair:
    negated = splat(-1.0) * right[1]
    return multiply_add(left[0], right[0], left[1] * negated), multiply_add(left[0], right[1], left[1] * right[0])


@inline
def times_plus(left: Pair, right: Pair, addend: Pair) -> Pair:
    """Returns left * right + addend."""
    real, imag = multiply_add(left[0], right[0], addend[0]), multiply_add(left[0], right[1], addend[1])
    return multiply_add(left[1], splat(-1.0) * right[1], real), multiply_add(left[1], right[0], imag)


@inline
def scaled_plus(scale: Vector, pair: Pair, addend: Pair) -> Pair:
    """Returns scale * pair + addend, for a real scale."""
    return multiply_add(scale, pair[0], addend[0]), multiply_add(scale, pair[1], addend[1])


@inline
def squared_plus(pair: Pair, addend: Vector) -> Vector:
    """Returns |pair|^2 + addend."""
    return multiply_add(pair[0], pair[0], multiply_add(pair[1], pair[1], addend))


@inline
def zero_sums() -> DotProduct:
    return splat(0.0), splat(0.0), splat(0.0), splat(0.0)


@inline
def add_product(sums: DotProduct, pair: Pair, factors: Reals, index: int) -> DotProduct:
    """Returns `sums` plus `pair` times the complex vector at factors[index].

    The four real products go to four sums, so that no multiply-add waits for another.
    """
    (real, imag), (other_real, other_imag) = pair, load_pair(factors, index, LANES)
    return (
        multiply_add(real, other_real, sums[0]),
        multiply_add(imag, other_imag, sums[1]),
        multiply_add(real, other_imag, sums[2]),
        multiply_add(imag, other_real, sums[3]),
    )


@inline
def add_product_at(array: Reals, index: int, left: Pair, right: Pair) -> None:
    """Add left * right to the complex vector that starts at array[index]."""
    store_pair(array, index, LANES, times_plus(left, right, load_pair(array, index, LANES)))


@inline
def clear(vectors: Reals, first: int, end: int) -> None:
    """Set vectors[first:end] to 0. Taking that slice would cost more than a short loop does."""
    for index in range(first, end, LANES):
        store(vectors, index, splat(0.0))


@inline
def summed(sums: DotProduct) -> Pair:
    return sums[0] - sums[1], sums[2] + sums[3]
