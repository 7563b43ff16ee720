"""The contents of a sweep's node for any light, and the linear maps that act on them.

A node is rho[J, L, K], where J and K are remainders of the photons that interfere, and L is one of the lone photons.
With W the amplitudes to a detector and S the Gram matrix of the wave packets, let H[p, q] = S[p, q] conj(W[p]) W[q].
Taking one photon there is the map

    child[J - p, L, K - q] += sqrt(J[p] K[q]) H[p, q] parent[J, L, K]       for the photons that interfere
    child[J, L - r, K] += L[r] H[r, r] parent[J, L, K]                      for a lone one

and taking s photons is its s-th power over s!. All these maps commute. Once nothing remains, rho is a probability.
Photons enter and are forgotten by maps of the same form, so one kernel does all of them, and also their transposes.

A node may have a twin, which starts at 0, takes the same steps, and gains random noise of the size of each step's
rounding. At the end it shows how large the error has grown, also where the conditions have magnified it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Array, Complexes, Flag, Indices, Integers, Reals
from loslap.base.lowering import inline, kernel
from loslap.base.simd import is_raised

from .remainders import Edges, Remainders

_NOISE = 1e-15 * np.exp(2j * np.pi * np.random.RandomState(0).random_sample(4096))
_LONG_ROW = 4  # From so many values for each entry, they are the inner loop.


class Shape(NamedTuple):
    """A node's shape lists the remainders, or counts of undetected photons, along each axis of rho[J, L, K]."""

    left: Remainders
    lone: Remainders
    right: Remainders

    @property
    def sizes(self) -> tuple[int, int, int]:
        return self.left.size, self.lone.size, self.right.size

    @property
    def size(self) -> int:
        return self.left.size * self.lone.size * self.right.size


class Densities(NamedTuple):
    """A node holds a density matrix rho[J, L, K] for each history of detections, as values[J, L, K, twin, history].

    A trial needs only the shapes, so its axis of twins has no length. `copies` is the length that it would have.
    """

    shape: Shape
    values: Complexes
    copies: int

    @property
    def entries(self) -> int:
        return self.shape.size * self.copies * int(self.values.shape[4])

    def only(self, histories: Indices) -> "Densities":
        return self._replace(values=self.values.take(histories, axis=4))

    def zeros(self, shape: Shape, histories: int | None = None) -> "Densities":
        """Return densities of this kind in another shape, by default for as many histories."""
        twins, own = self.values.shape[3:]
        return Densities(shape, np.zeros((*shape.sizes, twins, histories or own), np.complex128), self.copies)

    def without_twins(self) -> "Densities":
        return Densities(self.shape, self.values[:, :, :, :1].copy(), 1)

    def blur(self, seed: int) -> float:
        """Add noise to each twin, and return the largest real or imaginary part of a value."""
        return float(_add_noise(self.values.reshape(-1, *self.values.shape[3:]), _NOISE, seed))

    def to_arrays(self) -> Iterator[Array]:
        yield from (each.rows for each in self.shape)
        yield self.values

    @classmethod
    def from_arrays(cls, arrays: Iterator[Array]) -> "Densities":
        shape, values = Shape(*(Remainders.of(next(arrays))[0] for _ in range(3))), next(arrays).copy()
        return cls(shape, values, values.shape[3])


class Move(NamedTuple):
    """A move is a linear map from the densities of one shape to those of another.

    left, lone, right: These are the edges of J, L and K.
    terms: terms[term] names a bundle of each. Every triple of their edges adds to the child.
    weights: weights[term, history] multiplies the term. One column may serve all histories.
    """

    left: Edges
    lone: Edges
    right: Edges
    terms: Integers
    weights: Complexes

    @property
    def products(self) -> int:
        """Count the multiply-adds for one density matrix."""
        return int(_count_products(self.left.starts, self.lone.starts, self.right.starts, self.terms))

    def add(self, source: Densities, target: Densities, factor: float, stop: Flag, is_transposed: bool = False) -> None:
        """Add `factor` times the image of `source` to `target`."""
        if source.values.size:
            old, new = (each.values.reshape(*each.shape.sizes[:2], -1) for each in (source, target))
            weights, (twins, histories) = self.weights, source.values.shape[3:]
            if weights.shape[1] > 1 and twins > 1:
                weights = np.tile(weights, twins)
            left, lone, right, back = self.left, self.lone, self.right, int(is_transposed)
            _add_image(old, new, twins * histories, *left, *lone, *right, self.terms, weights, factor, back, stop)


class Placing(NamedTuple):
    """A placing says where some histories of a small node lie in a larger one.

    left, lone, right: The small node's remainders have these places in the larger one's lists.
    histories: These histories of the small node are placed.
    rows: They are these histories of the larger one.
    """

    left: Indices
    lone: Indices
    right: Indices
    histories: Indices
    rows: Indices

    def add(self, small: Densities, large: Densities, factor: float, is_transposed: bool = False) -> None:
        """Add `factor` times the small node to the larger one, or the other way round if `is_transposed`."""
        if small.values.size:
            _add_placed(small.values, large.values, *self, factor, is_transposed)

    def products(self, small: Densities, large: Densities) -> Reals:
        """Return, for each history, the real part of the sum of its entries times those that they lie on."""
        sums = np.zeros(len(self.rows))
        _add_products(small.values, large.values, *self, sums)
        return sums


@kernel
def _count_products(left: Integers, lone: Integers, right: Integers, terms: Integers) -> int:
    products = 0
    for term in range(len(terms)):
        p, r, q = terms[term, 0], terms[term, 1], terms[term, 2]
        products += (left[p + 1] - left[p]) * (lone[r + 1] - lone[r]) * (right[q + 1] - right[q])
    return products


@kernel
def _add_image(
    source: Complexes,
    target: Complexes,
    length: int,
    left_starts: Integers,
    left_ends: Integers,
    left_factors: Array,
    lone_starts: Integers,
    lone_ends: Integers,
    lone_factors: Array,
    right_starts: Integers,
    right_ends: Integers,
    right_factors: Array,
    terms: Integers,
    weights: Complexes,
    factor: float,
    back: int,
    stop: Flag,
) -> None:
    """Do the work of `Move.add` on arrays [J, L, K and the rest], where each K has `length` values.

    `back` is 1 to follow the edges backwards.
    """
    step, sources, targets = int(weights.shape[1] > 1), right_ends[back], right_ends[1 - back]
    for term in range(len(terms)):
        if is_raised(stop):
            return
        p, r, q, own = terms[term, 0], terms[term, 1], terms[term, 2], weights[term]
        first, last = right_starts[q], right_starts[q + 1]
        for edge in range(left_starts[p], left_starts[p + 1]):
            for lone in range(lone_starts[r], lone_starts[r + 1]):
                old = source[left_ends[back, edge], lone_ends[back, lone]]
                new = target[left_ends[1 - back, edge], lone_ends[1 - back, lone]]
                scale = factor * left_factors[edge] * lone_factors[lone]
                if length < _LONG_ROW:
                    for index in range(length):
                        weight = _scaled(own[index * step], scale)
                        for right in range(first, last):
                            product = weight * old[sources[right] * length + index]
                            new[targets[right] * length + index] += _scaled(product, right_factors[right])
                    continue
                for right in range(first, last):
                    start, end, size = sources[right] * length, targets[right] * length, scale * right_factors[right]
                    if step:
                        for index in range(length):
                            new[end + index] += _scaled(own[index], size) * old[start + index]
                    else:
                        weight = _scaled(own[0], size)
                        for index in range(length):
                            new[end + index] += weight * old[start + index]


@inline
def _scaled(number: complex, factor: float) -> complex:
    return complex(number.real * factor, number.imag * factor)


@kernel
def _add_placed(
    small: Complexes,
    large: Complexes,
    left: Indices,
    lone: Indices,
    right: Indices,
    histories: Indices,
    rows: Indices,
    factor: float,
    back: bool,
) -> None:
    for j in range(len(left)):
        for lone_place in range(len(lone)):
            old, new = small[j, lone_place], large[left[j], lone[lone_place]]
            for k in range(len(right)):
                for twin in range(small.shape[3]):
                    for index in range(len(rows)):
                        if back:
                            old[k, twin, histories[index]] += _scaled(new[right[k], twin, rows[index]], factor)
                        else:
                            new[right[k], twin, rows[index]] += _scaled(old[k, twin, histories[index]], factor)


@kernel
def _add_products(
    small: Complexes,
    large: Complexes,
    left: Indices,
    lone: Indices,
    right: Indices,
    histories: Indices,
    rows: Indices,
    sums: Reals,
) -> None:
    for j in range(len(left)):
        for lone_place in range(len(lone)):
            for k in range(len(right)):
                own, other = small[j, lone_place, k, 0], large[left[j], lone[lone_place], right[k], 0]
                for index in range(len(rows)):
                    sums[index] += (own[histories[index]] * other[rows[index]]).real


@kernel
def _add_noise(values: Complexes, noise: Complexes, seed: int) -> float:
    largest = 0.0
    for entry in range(len(values)):
        share = noise[(entry * 7 + 61 * seed) & (len(noise) - 1)]
        for history in range(values.shape[2]):
            value = values[entry, 0, history]
            values[entry, 1, history] += share * value
            largest = max(largest, abs(value.real), abs(value.imag))
    return largest
