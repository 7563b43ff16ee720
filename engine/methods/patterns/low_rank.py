"""A factor of the generating function G(y) in polynomial time, where all but a few output modes share one y.

method.py calls `split_of`, and makes a `LowRank` for each part of the light. parts.py defines the polynomial f_q of
each input column q, and the matrix A = lost + W† diag(y) W. If W†W and `lost` allow it, A is a diagonal matrix D plus a
term for each of the few modes i, whose number is the rank:

    A = D + the sum over i of u_i W[i]† W[i]

Take two variables z_i and v_i for each of those modes, and let g_q = sum_i W[i, q] z_i and h_q = sum_i conj(W[i, q])
v_i. In each f_q, replace the power for c interfering photons by the sum over j of C(c, j) D_q^(c - j) (g_q h_q)^j / j!.
Then

    G = the sum over a of B_a u^a,    B_a = a! * the coefficient of z^a v^a in the product of all f_q

The product is expanded in z alone. Each v_i goes through the roots of unity, and the mean of v^-a times the coefficient
of z^a picks v^a. So the memory is that of one polynomial in z, and a term of the mean is one choice of v.

The kernel takes the factor (u / v)^a into g_q, so that the coefficients only need adding up. The lanes of its vectors
(lanes.py) hold points y for `evaluate`, and terms for `moments`.
"""

from functools import lru_cache
from math import comb, e, sqrt
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Array, Complexes, Flag, Integers, Reals
from loslap.base.lowering import inline, kernel
from loslap.base.pairs import PAIR, plus, scaled_plus, splat_pair, squared_plus, times, times_plus
from loslap.base.simd import LANES, aligned_zeros, is_raised, lane_sum, splat

from .axes import MOST_POINTS, digits_of
from .function import Factor, Problem
from .lanes import added, empty_sums, get, in_lanes, means, put, store_sums
from .parts import Part

_EXACT = 3e-14  # The U†U of a unitary matrix of doubles is about so far from diagonal.
_LARGEST_DEFECT = 1e-11
_SMALLEST = 1e-300


class Split(NamedTuple):
    """How A is split. With `base` the cell whose y most modes share, D = lost + y[base] W†W and u_i = y_i - y[base].

    A cell is the modes that share a y (axes.py).

    modes: These are the few modes i. There is always at least one, if need be with u = 0.
    cells: cells[i] is the cell of each of them, or -1 for a mode that must stay empty, and so has y = 0.
    base: This is the cell of all other modes, or -1 to split around y = 1.
    defect: What D has off its diagonal is left out, which changes G by about this share.
    """

    modes: list[int]
    cells: list[int]
    base: int
    defect: float


def split_of(problem: Problem, may_vary: bool = True) -> Split | None:
    """Returns the split with the fewest modes.

    It returns None if photons overlap in part, if D is not diagonal, or if the rank is too high.

    The modes on no axis have y = 1. As the base they need only lost + W†W to be diagonal. If `may_vary`, the largest
    cell is taken instead, provided that `lost` and W†W are each diagonal.

    To first order, leaving entries out of D changes G by the sum of left_out[p, q] A[q, p]. The defect adds up the part
    of that sum that is coherent, and an estimate of the part with random phases.
    """
    detected, lost, light, axes, _ = problem
    if light.has_overlaps:
        return None
    seen, cells = detected.conj().T @ detected, axes.cells
    base = next((cell for cell, (_, own) in enumerate(cells) if not own), -1)
    whole = lost + seen
    left_out = _off_diagonal(whole, whole)
    largest = max(range(len(cells)), key=lambda cell: (len(cells[cell][0]), cell == base), default=base)
    if may_vary and largest != base:
        of_lost, of_seen = _off_diagonal(lost, whole), _off_diagonal(seen, seen)
        if _norm(abs(of_lost) + abs(of_seen)) <= (_EXACT if _norm(left_out) <= _EXACT else _LARGEST_DEFECT):
            base, left_out = largest, of_lost + of_seen
    if not _norm(left_out) <= _LARGEST_DEFECT:
        return None
    cell_of = {mode: cell for cell, (modes, _) in enumerate(cells) if cell != base for mode in modes}
    cell_of = (cell_of | dict.fromkeys(axes.empty, -1)) or {0: base}
    if (light.most + 1) ** len(cell_of) > MOST_POINTS:
        return None
    rows = detected.take(list(cell_of), axis=0) * np.maximum(seen.diagonal().real, _SMALLEST) ** -0.5
    coherent, random = rows.dot(left_out).dot(rows.conj().T), left_out * abs(rows).T.dot(abs(rows))
    return Split(list(cell_of), list(cell_of.values()), base, _norm(coherent) + _norm(random))


def _norm(matrix: Array) -> float:
    return sqrt(np.vdot(matrix, matrix).real)  # NumPy's own takes several times as long on a small matrix.


def _off_diagonal(matrix: Complexes, scale: Complexes) -> Complexes:
    """Returns the entries off the diagonal, each relative to the diagonal of `scale` in its row and its column."""
    inverses = np.maximum(scale.diagonal().real, _SMALLEST) ** -0.5
    relative: Complexes = matrix * (inverses * inverses[:, None])
    relative.flat[:: len(matrix) + 1] = 0
    return relative


class Monomials(NamedTuple):
    """The monomials z^a up to some degree, numbered in order of their degree.

    powers: powers[monomial, i] is a_i.
    ends: ends[degree] is the number of monomials of at most that degree.
    lower: lower[monomial, i] is the number of z^a / z_i. If a_i is 0, it is the place after the last, which holds a
        zero.
    weights: weights[monomial] is a! / scale^|a|.
    scale: Every z_i is multiplied by this power of 2, which keeps the weights within the range of a double.
    """

    powers: Integers
    ends: Integers
    lower: Integers
    weights: Reals
    scale: float


@lru_cache(maxsize=4)
def monomials(modes: int, degree: int) -> Monomials:
    """Returns the monomials in so many variables. Each is found by its code, which has its powers as digits."""
    powers = np.zeros((1, 0), np.int64)
    for _ in range(modes):
        rows, last = np.nonzero(powers.sum(axis=1)[:, None] + np.arange(degree + 1) <= degree)
        powers = np.column_stack([powers[rows], last])
    strides = (degree + 1) ** np.arange(modes)[::-1]
    order = np.argsort(powers.sum(axis=1), kind="stable")
    codes, powers = powers @ strides, powers[order]
    lower = np.argsort(order)[np.searchsorted(codes, codes[order, None] - strides)]
    scale = 2.0 ** int(degree / e).bit_length()
    factorials = np.cumprod([1, *np.arange(1, degree + 1) / scale])
    ends = np.cumsum(np.bincount(powers.sum(axis=1)))
    return Monomials(powers, ends, np.where(powers > 0, lower, len(powers)), factorials[powers].prod(axis=1), scale)


class _Inputs(NamedTuple):
    """What the kernel reads. The last three are laid out by `in_lanes`.

    rows: rows[column, i] is W[i, q] for each column q of the part.
    caps: caps[column] is the most interfering photons of the column, which is the degree of f_q.
    f: This has the coefficients of f_q(D_q + x) from x^0 to x^cap, column after column.
    v: v[i] is the factor on conj(W[i, q]) in h_q.
    u: u[i] is the factor on W[i, q] z_i in g_q.
    """

    rows: Complexes
    caps: Integers
    f: Reals
    v: Reals
    u: Reals


class LowRank(Factor):
    """The factor of one part of the light.

    degree: The product has this degree in z, which is the most photons that interfere.
    size: It has this many monomials.
    """

    def __init__(self, problem: Problem, part: Part, split: Split) -> None:
        self.problem, self.part, self.split = problem, part, split
        self.degree, rank = sum(part.caps), len(split.modes)
        self.size = comb(self.degree + rank, rank)
        self.terms = (self.degree + 1) ** (rank - 1)
        self.term_effort = 0.15 * (rank + 1) * comb(self.degree + rank + 1, rank + 1) + rank * self.degree
        self.point_effort = 10 * part.chances[:, :, 0].size
        self.memory = self.size * (16 * PAIR + 40 * rank)
        self.point_bytes = 64 * (part.chances[:, :, 0].size + rank)

    def evaluate(self, y: Complexes, coefficients: Complexes, terms: range, stop: Flag) -> tuple[Complexes, Reals]:
        points = y.shape[1]
        base = y[self.split.base] if self.split.base >= 0 else np.ones(points, np.complex128)
        u = np.vstack([y, np.zeros(points)])[self.split.cells] - base
        shifted = self._shifted(coefficients, base)
        sums = self._sums(shifted, np.ones_like(u), u, self._phases(terms), np.zeros((2, 0)), stop)
        return means(sums, points, len(terms), self.terms)

    def moments(self, terms: range, stop: Flag) -> Reals:
        """Returns what these terms add to each B_a, and to the mean of its square, as [0 or 1, monomial].

        This needs y[base] = 1 and no lone photons, so that the B_a do not depend on y.
        """
        shifted = self._shifted(self.part.coefficients(None, 1), np.ones(1, np.complex128))
        v, moments = self._phases(terms).T, np.zeros((2, self.size))
        each = np.broadcast_to(shifted, (*shifted.shape[:2], len(terms)))
        self._sums(each, v, v.conj(), self._phases(range(1)), moments, stop)
        return moments / self.terms

    def _phases(self, terms: range) -> Complexes:
        """Returns v[term, i]. The first v_i stays 1, since the product has the same degree in z and in v."""
        digits = digits_of(np.arange(terms.start, terms.stop), [self.degree + 1] * len(self.split.modes))
        return np.ascontiguousarray(np.exp(2j * np.pi * np.arange(self.degree + 1) / (self.degree + 1))[digits.T])

    def _shifted(self, coefficients: Complexes, base: Complexes) -> Complexes:
        """Returns the coefficients of f_q(D_q + x) as [column, power, point], by Horner's rule. `base` is y[base]."""
        columns = self.part.columns
        seen = (abs(self.problem.detected[:, columns]) ** 2).sum(axis=0)
        diagonal = self.problem.lost.diagonal().real[columns, None] + seen[:, None] * base
        shifted = np.zeros_like(coefficients)
        for power in reversed(range(coefficients.shape[1])):
            shifted = np.concatenate([coefficients[:, power, None], shifted[:, :-1]], 1) + diagonal[:, None] * shifted
        return shifted

    def _sums(self, f: Complexes, v: Complexes, u: Complexes, turns: Complexes, moments: Reals, stop: Flag) -> Reals:
        """Returns the kernel's sums, for f[column, power, lane], v[i, lane], u[i, lane] and turns[turn, i]."""
        rank, caps = len(self.split.modes), np.array(self.part.caps)
        rows = np.ascontiguousarray(self.problem.detected[np.ix_(self.split.modes, self.part.columns)].T)
        sums, work = empty_sums(v.shape[1]), aligned_zeros((2 * self.size + 2 + rank) * PAIR)
        inputs = _Inputs(rows, caps, in_lanes(f[np.arange(f.shape[1]) <= caps[:, None]]), in_lanes(v), in_lanes(u))
        _sum_products(monomials(rank, self.degree), inputs, turns, work, sums, moments, stop)
        return sums


@inline
def _expand(terms: Monomials, inputs: _Inputs, turn: Complexes, vector: int, work: Reals) -> None:
    """Write the product of all f_q, a polynomial in z, to the start of `work`, for one vector and one turn.

    Each column multiplies it by the sum over j of f[j] (g h)^j / j!, by Horner's rule. The partial sums go to a second
    polynomial at `spare`, and the last one back to the start. After both come the `factors` of the z_i in g h / j.
    """
    rows, caps, f, v, u = inputs
    rank, spare, degree = len(turn), len(terms.weights) + 1, 0
    factors = 2 * spare
    first = vector * (len(terms.ends) - 1 + len(caps))
    for monomial in range(spare):
        put(work, monomial, splat_pair(1.0 * (monomial == 0) + 0j))
    for column in range(len(caps)):
        h, cap, source = splat_pair(0j), caps[column], 0
        for i in range(rank):
            h = times_plus(splat_pair(rows[column, i].conjugate() * turn[i]), get(v, vector * rank + i), h)
        for power in range(cap - 1, -1, -1):
            lead = h if source else times(h, get(f, first + cap))
            for i in range(rank):
                g = splat_pair(rows[column, i] * turn[i].conjugate() * (terms.scale / (power + 1)))
                put(work, factors + i, times(lead, times(g, get(u, vector * rank + i))))
            constant, target = get(f, first + power), spare if power else 0
            degree += 1
            for monomial in range(terms.ends[degree] - 1, -1, -1):  # Going down lets it work in place.
                value = times(constant, get(work, monomial))
                for i in range(rank):
                    value = times_plus(get(work, factors + i), get(work, source + terms.lower[monomial, i]), value)
                put(work, target + monomial, value)
            source = target
        first += cap + 1


@kernel
def _sum_products(
    terms: Monomials, inputs: _Inputs, turns: Complexes, work: Reals, sums: Reals, moments: Reals, stop: Flag
) -> None:
    """Write to `sums`, for each lane, the sum of a! times the coefficient of z^a over all monomials and all turns.

    A turn multiplies each v_i by a phase, and u_i by its conjugate. Unless `moments` is empty, the terms are also added
    up for each monomial: moments[0, monomial] gets their real parts over all lanes, and moments[1] their squares.
    """
    zero = splat_pair(0j)
    for vector in range(sums.shape[1] // LANES):
        total, excess, squares = zero, zero, splat(0.0)
        for turn in turns:
            if is_raised(stop):
                return
            _expand(terms, inputs, turn, vector, work)
            value = zero
            for monomial in range(len(terms.weights) - 1, -1, -1):  # The small terms come first.
                term = scaled_plus(splat(terms.weights[monomial]), get(work, monomial), zero)
                value, squares = plus(value, term), squared_plus(term, squares)
                if moments.shape[1]:
                    moments[0, monomial] += lane_sum(term[0])
                    moments[1, monomial] += lane_sum(squared_plus(term, splat(0.0)))
            total, excess = added(total, excess, value)
        store_sums(sums, vector, total, squares)
