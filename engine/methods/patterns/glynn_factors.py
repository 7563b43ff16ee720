"""A factor of the generating function G(y) as a permanent, for any matrix and any overlaps.

G(y) is the sum over the output states s of p(s) y^s. The modes that share one y are a cell, and a point is a value of y
for each cell. With W the amplitudes to the detectors, and `lost` the Gram matrix of what the inputs lose, G depends on

    A = lost + the sum over the cells c of y_c W[c]† W[c]

A part of the light is the sources of one label. method.py calls `permanent_factor` for each, and function.py multiplies
the results. An input column q has a polynomial f_q (parts.py), with a variable z_p for each of its wave packets p. The
coefficient of z^t is the chance of t photons in those packets, over the norm of that state. An ideal photon has f = z.
Each lone photon multiplies its chance by A[q, q], which is why the coefficients differ from point to point.

Let B be A times the packets' Gram matrix, entry by entry, with a row and a column for each packet. Glynn's formula is

    G = the mean over x of the product over the columns q of f_q(z),    z_p = (x B)_p / x_p

where x_p takes cap_p + 1 evenly spaced values on a circle, and cap_p >= 1 is the most photons of the packet. Only
ratios of the x_p matter, so one of them stays fixed. With one photon in each packet the values are the signs ±1, which
have a quicker kernel of their own.

`evaluate` returns what a range of the mean's terms adds at each point, and the size of which its rounding error is a
share. For that the kernels also sum the `squares` of the terms. Their `excess` is the carry of Kahan's summation.

x B is kept as a stack of partial sums: its row r is the sum of x_p B[p] over all p from r on. The first x_p change most
often, so a step renews only a few rows. That costs about twice as much as a Gray code, but no rounding error is carried
from one term to the next.

Each lane of a vector holds one point y. lanes.py has `get` and `put`, which index the kernels' flat arrays by vectors.
"""

from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Booleans, Complexes, Flag, Integers, Reals
from loslap.base.lowering import inline, kernel
from loslap.base.pairs import PAIR, Pair, minus, plus, scaled_plus, splat_pair, squared_plus, times, times_plus
from loslap.base.simd import LANES, Vector, aligned_zeros, bit_count, is_raised, lane_sum, lowest_bit, splat

from .axes import digits_of
from .function import Factor, Problem
from .lanes import added, empty_sums, get, in_lanes, means, put, store_sums
from .parts import Part

_AT_ONCE = 3  # One step takes all 8 choices of the signs of so many rows. `_four_terms` is written for this number.


def permanent_factor(problem: Problem, part: Part) -> Factor:
    """Returns the factor of a part. It sums over signs if each column has one packet, of at most one photon."""
    is_linear = len(part.caps) == len(part.columns) and max(part.caps) == 1
    return _Signs(problem, part) if is_linear else _Circles(problem, part)


class _Inputs(NamedTuple):
    """What both kernels read.

    matrices: matrices[cell, entry] is `_Permanent.matrices`.
    y: This is y[cell, point], laid out by `in_lanes`.
    coefficients: This is the coefficients of all f_q at each point, column after column, laid out in the same manner.
    """

    matrices: Complexes
    y: Reals
    coefficients: Reals


class _Permanent(Factor):
    """The base of both factors. B has `size` rows.

    part.chances[column, monomial, l] is a coefficient of f_q with l lone photons. The efforts are about nanoseconds.
    """

    def __init__(self, problem: Problem, part: Part, size: int) -> None:
        self.problem, self.part, self.size = problem, part, size
        cells, coefficients = len(problem.axes.cells) + 1, part.chances[:, :, 0].size
        self.point_effort = 0.15 * cells * size**2 + 6 * (cells + coefficients)
        self.memory = 16 * size**2 * (cells + PAIR)
        self.point_bytes = 16 * (cells + 3 * coefficients + 4)

    @cached_property
    def matrices(self) -> Complexes:
        """The flat matrices[cell, entry]. B is the last of them, plus the others times the y of their cells."""
        detected, lost, _, axes, _ = self.problem
        columns = self.part.packet_columns
        matrices = np.zeros((len(axes.cells) + 1, self.size, self.size), np.complex128)
        used = matrices[:, : len(columns), : len(columns)]
        for matrix, (modes, _) in zip(used, axes.cells, strict=False):
            rows = detected[list(modes)][:, columns]
            matrix[:] = np.einsum("ip,iq->pq", rows.conj(), rows)
        used[-1] = lost[np.ix_(columns, columns)]
        used *= self.part.gram
        return matrices.reshape(len(matrices), -1)


class _Signs(_Permanent):
    """The factor where every f_q = a_q + b_q z, so G = Per(diag(a) + diag(b) B). Scaling columns would give the same.

    One of its `terms` is a step of the kernel, which takes all signs of the first _AT_ONCE rows. A matrix with too few
    rows for that is padded with a 1 on the diagonal.
    """

    def __init__(self, problem: Problem, part: Part) -> None:
        super().__init__(problem, part, max(len(part.caps), _AT_ONCE + 1))
        self.terms, self.term_effort = 2 ** (self.size - 1 - _AT_ONCE), 1.1 * self.size + 2

    def evaluate(self, y: Complexes, coefficients: Complexes, terms: range, stop: Flag) -> tuple[Complexes, Reals]:
        size, points = self.size, y.shape[1]
        padded = np.zeros((size, 2, points), np.complex128)
        padded[: len(coefficients)], padded[len(coefficients) :, 0] = coefficients, 1
        sums, work = empty_sums(points), aligned_zeros((2 * size + 4) * size * PAIR)
        inputs = _Inputs(self.matrices, in_lanes(y), in_lanes(padded))
        _sum_over_signs(inputs, size, terms.start, terms.stop, work, sums, stop)
        return means(sums, points, len(terms) << _AT_ONCE, self.terms << _AT_ONCE)


class _Polynomials(NamedTuple):
    """The f_q of a part without their coefficients, and the values that the x_p take.

    Each f_q is a sum of monomials. The powers z_p, z_p^2, ... of all packets are kept end to end.

    circles: circles[packet, digit] is each value of x_p.
    inverses: inverses[packet, digit] is 1 / x_p.
    radices: radices[packet] is the number of values that x_p takes, which is 1 for the one that stays fixed.
    first_powers: A packet's powers are kept from first_powers[packet] up to the next entry.
    first_monomials: A column's monomials are those from first_monomials[column] up to the next entry.
    first_factors: A monomial's entries of `factors` are those from first_factors[monomial] up to the next entry.
    factors: Each entry is the place of a kept power that its monomial contains.
    """

    circles: Complexes
    inverses: Complexes
    radices: Integers
    first_powers: Integers
    first_monomials: Integers
    first_factors: Integers
    factors: Integers


class _Circles(_Permanent):
    """The factor for any f_q. A term is one choice of all x_p, numbered with the first packet's digit quickest."""

    def __init__(self, problem: Problem, part: Part) -> None:
        super().__init__(problem, part, len(part.caps))
        self.radices = [cap + 1 for cap in part.caps]
        self.radices[part.caps.index(min(part.caps))] = 1
        self.terms = prod(self.radices)
        self.term_effort = 1.0 * self.size + 0.3 * sum(part.caps) + 0.5 * np.count_nonzero(part.chances.any(2))

    def evaluate(self, y: Complexes, coefficients: Complexes, terms: range, stop: Flag) -> tuple[Complexes, Reals]:
        is_used, points = self.part.chances.sum(axis=2) > 0, y.shape[1]
        digits = digits_of(np.array([terms.start]), self.radices[::-1])[::-1, 0]
        sums = empty_sums(points)
        work = aligned_zeros(((2 * self.size + 1) * self.size + sum(self.part.caps)) * PAIR)
        inputs = _Inputs(self.matrices, in_lanes(y), in_lanes(coefficients[is_used]))
        _sum_over_circles(inputs, self._polynomials(is_used), np.array([digits, digits]), len(terms), work, sums, stop)
        return means(sums, points, len(terms), self.terms)

    def _polynomials(self, is_used: Booleans) -> _Polynomials:
        """Returns the tables of the monomials with is_used[column, monomial], which are those that have a chance.

        part.powers[column][monomial] has the power of each of the column's packets, which are consecutive.
        The circles have the radii sqrt(cap_p). On those no term is much larger than 1, however uneven the input.
        """
        part, caps = self.part, np.array(self.part.caps)[:, None]
        circles = np.sqrt(caps) * np.exp(2j * np.pi * np.arange(caps.max() + 1) / (caps + 1))
        first_powers = np.cumsum([0, *part.caps])
        monomials = [
            [
                first_powers[packet] + power - 1
                for packet, power in enumerate(powers, part.packet_columns.index(column))
                if power
            ]
            for column, all_powers, used in zip(part.columns, part.powers, is_used, strict=True)
            for powers, has_chance in zip(all_powers, used, strict=False)
            if has_chance
        ]
        firsts = np.cumsum([0, *is_used.sum(axis=1)]), np.cumsum([0, *map(len, monomials)])
        factors = np.array([factor for each in monomials for factor in each], np.int64)
        return _Polynomials(circles, 1 / circles, np.array(self.radices), first_powers, *firsts, factors)


@inline
def _assemble(inputs: _Inputs, vector: int, work: Reals) -> None:
    """Write B for one vector of points to the start of `work`. A cell whose y is 0 in every lane is skipped."""
    cells, entries = len(inputs.matrices) - 1, inputs.matrices.shape[1]
    for entry in range(entries):
        put(work, entry, splat_pair(inputs.matrices[cells, entry]))
    for cell in range(cells):
        weight = get(inputs.y, vector * cells + cell)
        if lane_sum(squared_plus(weight, splat(0.0))):
            for entry in range(entries):
                put(work, entry, times_plus(weight, splat_pair(inputs.matrices[cell, entry]), get(work, entry)))


@inline
def _four_terms(work: Reals, row: int, offsets: int, size: int, sign: float, squares: Vector) -> tuple[Pair, Vector]:
    """Returns the signed sum of four of Glynn's products, and `squares` plus their squared moduli.

    A product has a factor for each column: the partial sum at `row`, plus `sign` times one of the column's four
    offsets. The four are computed side by side, since each multiplication must wait for the one before.
    """
    base, scale = get(work, row), splat(sign)
    first, second = scaled_plus(scale, get(work, offsets), base), scaled_plus(scale, get(work, offsets + 1), base)
    third, last = scaled_plus(scale, get(work, offsets + 2), base), scaled_plus(scale, get(work, offsets + 3), base)
    for column in range(1, size):
        base, place = get(work, row + column), offsets + 4 * column
        first = times(first, scaled_plus(scale, get(work, place), base))
        second = times(second, scaled_plus(scale, get(work, place + 1), base))
        third = times(third, scaled_plus(scale, get(work, place + 2), base))
        last = times(last, scaled_plus(scale, get(work, place + 3), base))
    squares = squared_plus(first, squared_plus(second, squared_plus(third, squared_plus(last, squares))))
    return minus(plus(first, last), plus(second, third)), squares


@kernel
def _sum_over_signs(inputs: _Inputs, size: int, first: int, end: int, work: Reals, sums: Reals, stop: Flag) -> None:
    """Write to `sums` the sum of the steps from `first` up to `end`, for each point.

    `work` holds the matrix diag(a) + diag(b) B, the stack, and the offsets. The last row keeps the sign +1, and the
    bits of a step's number are the signs of the rows from _AT_ONCE on. offsets[column, signs] is what the first three
    rows add, for the four choices of signs in which the third is +1. The other four choices are their negatives.

    The stack starts from a copy of the last row. Each step renews only the rows from its highest changed sign down.
    """
    stack, offsets, zero = size * size, 2 * size * size, splat_pair(0j)
    for vector in range(sums.shape[1] // LANES):
        _assemble(inputs, vector, work)
        for row in range(size):
            place, diagonal = 2 * (vector * size + row), row * size + row
            for entry in range(row * size, row * size + size):
                put(work, entry, times(get(inputs.coefficients, place + 1), get(work, entry)))
            put(work, diagonal, plus(get(inputs.coefficients, place), get(work, diagonal)))
        for column in range(size):
            put(work, offsets - size + column, get(work, stack - size + column))
            for signs in range(4):
                offset = scaled_plus(splat(1.0 - 2 * (signs & 1)), get(work, column), get(work, 2 * size + column))
                offset = scaled_plus(splat(1.0 - (signs & 2)), get(work, size + column), offset)
                put(work, offsets + 4 * column + signs, offset)
        total, excess, squares = zero, zero, splat(0.0)
        for step in range(first, end):
            if is_raised(stop):
                return
            for row in range(size - 2 if step == first else _AT_ONCE + lowest_bit(step), _AT_ONCE - 1, -1):
                sign = splat(1.0 - 2 * (step >> (row - _AT_ONCE) & 1))
                for entry in range(row * size, row * size + size):
                    put(work, stack + entry, scaled_plus(sign, get(work, entry), get(work, stack + size + entry)))
            even, squares = _four_terms(work, stack + _AT_ONCE * size, offsets, size, 1.0, squares)
            odd, squares = _four_terms(work, stack + _AT_ONCE * size, offsets, size, -1.0, squares)
            total, excess = added(total, excess, minus(odd, even) if bit_count(step) & 1 else minus(even, odd))
        store_sums(sums, vector, total, squares)


@kernel
def _sum_over_circles(
    inputs: _Inputs, f: _Polynomials, digits: Integers, steps: int, work: Reals, sums: Reals, stop: Flag
) -> None:
    """Write to `sums` the sum of so many terms, for each point.

    digits[1, packet] says where each x_p starts on its circle, and digits[0] counts on from there. `work` holds B, the
    stack with a last row of zeros, and the powers of z.
    """
    size, monomials, zero = len(f.radices), len(f.first_factors) - 1, splat_pair(0j)
    stack, powers = size * size, (2 * size + 1) * size
    for vector in range(sums.shape[1] // LANES):
        _assemble(inputs, vector, work)
        for packet in range(size):
            digits[0, packet] = digits[1, packet]
        total, excess, squares, changed = zero, zero, splat(0.0), size - 1
        for _ in range(steps):
            if is_raised(stop):
                return
            for row in range(changed, -1, -1):
                x = splat_pair(f.circles[row, digits[0, row]])
                for entry in range(row * size, row * size + size):
                    put(work, stack + entry, times_plus(x, get(work, entry), get(work, stack + size + entry)))
            for packet in range(size):
                z = power = times(get(work, stack + packet), splat_pair(f.inverses[packet, digits[0, packet]]))
                for place in range(f.first_powers[packet], f.first_powers[packet + 1]):
                    put(work, powers + place, power)
                    power = times(power, z)
            product = splat_pair(1 + 0j)
            for column in range(len(f.first_monomials) - 1):
                value = zero
                for index in range(f.first_monomials[column], f.first_monomials[column + 1]):
                    monomial = get(inputs.coefficients, vector * monomials + index)
                    for factor in range(f.first_factors[index], f.first_factors[index + 1]):
                        monomial = times(monomial, get(work, powers + f.factors[factor]))
                    value = plus(value, monomial)
                product = times(product, value)
            total, excess = added(total, excess, product)
            squares = squared_plus(product, squares)
            changed = 0
            while changed < size - 1 and digits[0, changed] + 1 == f.radices[changed]:
                digits[0, changed] = 0
                changed += 1
            digits[0, changed] += 1
        store_sums(sums, vector, total, squares)
