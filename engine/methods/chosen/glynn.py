"""Glynn's formula with repeated columns, for a stack of matrices. sums.py and shapes.py call `permanents`.

A permanent is a coefficient of a product of linear forms. Each row f of a matrix M is a form f(x) = sum_j M[f, j] x_j,
with a variable x_j for each distinct column. If column j comes c_j times,

    Per(M) / c! = [x^c] prod_f f(x) = the mean of prod_j x_j^(-c_j) prod_f f(x)

where x_j takes c_j + 1 evenly spaced points on a circle. The product is homogeneous, so one variable needs only a
single point: that with the least c_j. Each radius is taken into its column, which it scales to the squared norm c_j.
That keeps the terms small, and leaves x_j a root of unity, so that x_j^(-c_j) = x_j. The product of all x_j is the
point's phase.

The first few variables are inner: all combinations of their points fill the lanes of some vectors. The outer variables
are counted through like the digits of a number, and a unit of work may take a range of those outer points. In the
arrays below, `part` is real or imaginary, and `width` is the number of forms, rounded up to whole vectors.
"""

from functools import lru_cache
from math import factorial, prod, sqrt
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Counts, Flag, Integers, Reals
from loslap.base.counting import as_float
from loslap.base.lowering import inline, kernel
from loslap.base.pairs import PAIR, Pair, load_pair, plus, splat_pair, store_pair, times, times_plus
from loslap.base.simd import LANES, Vector, aligned_zeros, is_raised, lane_sum, load, maximum, splat, store

_CHAINS = 4  # So many products are under way at once, so that none waits for the one before.
_MOST_INNER_POINTS = 64
_ROUNDING = 2.0**-52


class Split(NamedTuple):
    """How the variables are divided into inner and outer ones.

    It does not depend on the width of a vector, so that all processors count the outer points alike.

    effort: This is the effort of one matrix, as sums.py defines it.
    inner: This many variables are inner.
    outer_points: The outer variables have this many combinations of points.
    """

    effort: float
    inner: int
    outer_points: int


class _Grid(NamedTuple):
    """The points for one list of counts c. Its variables are sorted by ascending count.

    order: order[variable] is the variable's column in the matrix.
    counts: counts[variable] is how often that column comes.
    inner: This many of the first variables are inner.
    inner_points: inner_points[vector, variable, part, lane] is x for each inner variable, with one point in each lane.
    inner_phases: inner_phases[vector, part, lane] is the product of those x. It is 0 in unused lanes, which so add
        nothing.
    circles: circles[variable, point] is x for any variable.
    scale: This is sqrt(c! / c^c) over the number of points. With the columns' norms, it makes a sum into Per /
        sqrt(c!).
    """

    order: Integers
    counts: Integers
    inner: int
    inner_points: Reals
    inner_phases: Reals
    circles: Complexes
    scale: float


class _Scratch(NamedTuple):
    """The working space for one matrix. Its arrays are flat, and `depth` counts outer variables.

    columns: columns[variable, part, form] is the matrix, with each column times its radius.
    inner_sums: inner_sums[vector // _CHAINS, form, vector % _CHAINS, part, lane] is what the inner variables add to a
        form.
    outer_sums: outer_sums[depth, part, form] is what the first `depth` outer variables add to it.
    phases: phases[depth] is the product of the x of those variables.
    point: point[depth] is where each outer variable is on its circle.
    """

    columns: Reals
    inner_sums: Reals
    outer_sums: Reals
    phases: Complexes
    point: Integers


@lru_cache(maxsize=4096)
def split(counts: Counts) -> Split:
    """Returns the split of least effort, for columns that come so many times each."""
    sizes = [1] + [count + 1 for count in sorted(counts)[1:]]
    forms = sum(counts)
    splits = []
    for inner in range(1, len(sizes) + 1):
        if (points := prod(sizes[:inner])) > _MOST_INNER_POINTS:
            break
        outer, padded = prod(sizes[inner:]), -(-points // 16) * 16
        each = as_float(outer) * (9 + forms * (0.25 + 0.125 * padded))
        splits.append(Split(40 + forms * (1.5 * len(counts) + 0.2 * padded * inner) + each, inner, outer))
    return min(splits)


def permanents(matrices: Complexes, counts: Counts, points: range, stop: Flag) -> tuple[Complexes, Reals]:
    """Returns what some outer `points` add to Per / sqrt(c!) of each matrix, and a generous estimate of its error.

    matrices[matrix, form, variable] has each distinct column once, and `counts` is c. The flag `stop` ends the work.
    """
    size, forms, variables = matrices.shape
    if not forms:
        return np.ones(size, np.complex128), np.zeros(size)
    grid, width = _grid(counts), 2 * -(-forms // LANES) * LANES
    inner, columns = forms * grid.inner_phases.size, variables * width
    reals = aligned_zeros(inner + 2 * columns + width)
    counting = np.ones(variables + 1, np.complex128), np.zeros(variables, np.int64)
    scratch = _Scratch(reals[:columns], reals[columns : columns + inner], reals[columns + inner :], *counting)
    values, errors = np.zeros(size, np.complex128), np.zeros(size)
    matrices = np.ascontiguousarray(matrices, np.complex128)
    _permanents(matrices, grid, points.start, points.stop, scratch, values, errors, stop)
    return values, errors


@lru_cache(maxsize=256)
def _grid(counts: Counts) -> _Grid:
    """Returns the points for these counts. The inner ones are padded to a multiple of _CHAINS vectors."""
    order, inner = np.argsort(counts, kind="stable"), split(counts).inner
    ascending = np.array(counts, np.int64)[order]
    sizes = [1, *(ascending[1:] + 1).tolist()]
    circles = roots_of_unity(sizes)
    used = circles[np.arange(inner)[:, None], np.indices(sizes[:inner]).reshape(inner, -1)]
    padded = np.pad(used, ((0, 0), (0, -used.shape[1] % (_CHAINS * LANES)))).reshape(inner, -1, LANES).swapaxes(0, 1)
    vectors = (np.ascontiguousarray(np.stack([z.real, z.imag], axis=-2)) for z in (padded, padded.prod(axis=1)))
    scale = prod(sqrt(factorial(count) / count**count) for count in counts) / prod(sizes)
    return _Grid(order, ascending, inner, next(vectors), next(vectors), circles, scale)


def roots_of_unity(sizes: list[int]) -> Complexes:
    """Returns a table whose entry [i, j] is exp(2 pi sqrt(-1) j / sizes[i]). The values ±1 and ±sqrt(-1) are exact."""
    angles = 2 * np.pi * np.arange(max(sizes)) / np.array(sizes)[:, None]
    real, imag = (np.where(abs(part) < 1e-12, 0, part) for part in (np.cos(angles), np.sin(angles)))
    return np.asarray(real + 1j * imag)


@kernel
def _permanents(
    matrices: Complexes,
    grid: _Grid,
    first: int,
    end: int,
    scratch: _Scratch,
    values: Complexes,
    errors: Reals,
    stop: Flag,
) -> None:
    """Fill `values` and `errors` for the outer points from `first` up to `end`.

    The error has two parts. One is a share of the sizes of the terms. The other goes by the norms of the forms, because
    a form that cancels hides its own error by making its term small.
    """
    forms = matrices.shape[1]
    width = (forms + LANES - 1) // LANES * LANES
    points = (end - first) * LANES * len(grid.inner_phases)
    for index in range(len(matrices)):
        scale = _set_radii(matrices, index, grid, scratch, width)
        if scale != 0:
            _fill_vectors(grid, scratch, forms, width)
            total, size = _sum_points(grid, scratch, forms, width, first, end, stop)
            values[index] = complex(lane_sum(total[0]) * scale, lane_sum(total[1]) * scale)
            errors[index] = _ROUNDING * scale * (forms * lane_sum(size) + points * _norms(grid, scratch, forms, width))


@inline
def _set_radii(matrices: Complexes, index: int, grid: _Grid, scratch: _Scratch, width: int) -> float:
    """Copy one matrix to the scratch, with each column times its radius.

    It returns the factor that makes the sum of the terms into Per / sqrt(c!), or 0 if a column is all zeros.
    """
    scale = grid.scale
    for variable in range(len(grid.counts)):
        at, squares = 2 * width * variable, 0.0
        for form in range(matrices.shape[1]):
            entry = matrices[index, form, grid.order[variable]]
            scratch.columns[at + form], scratch.columns[at + width + form] = entry.real, entry.imag
            squares += entry.real * entry.real + entry.imag * entry.imag
        if squares == 0:
            return 0.0
        norm, radius = sqrt(squares), splat(sqrt(grid.counts[variable] / squares))
        for _ in range(grid.counts[variable]):
            scale *= norm
        for place in range(at, at + 2 * width, LANES):
            store(scratch.columns, place, load(scratch.columns, place) * radius)
    return scale


@inline
def _norms(grid: _Grid, scratch: _Scratch, forms: int, width: int) -> float:
    """Returns the product of the norms of the forms, with the radii taken in."""
    squares = 1.0
    for form in range(forms):
        total = 0.0
        for part in range(2 * len(grid.counts)):
            total += scratch.columns[part * width + form] * scratch.columns[part * width + form]
        squares *= total
    return sqrt(squares)


@inline
def _fill_vectors(grid: _Grid, scratch: _Scratch, forms: int, width: int) -> None:
    """Fill `scratch.inner_sums`, which is the same at every outer point."""
    for vector in range(len(grid.inner_phases)):
        for form in range(forms):
            total = splat(0.0), splat(0.0)
            for variable in range(grid.inner):
                x = load_pair(grid.inner_points, PAIR * (vector * grid.inner + variable), LANES)
                total = times_plus(x, _spread(scratch.columns, 2 * width * variable + form, width), total)
            place = (vector // _CHAINS * forms + form) * _CHAINS + vector % _CHAINS
            store_pair(scratch.inner_sums, PAIR * place, LANES, total)


@inline
def _sum_points(
    grid: _Grid, scratch: _Scratch, forms: int, width: int, first: int, end: int, stop: Flag
) -> tuple[Pair, Vector]:
    """Returns, lane by lane, the sum of the terms and that of their sizes, over a range of outer points.

    From one point to the next, only the outer sums from the depth `changed` on differ. Each is computed anew from the
    one before it, and never updated, so no rounding error builds up.
    """
    outer, rest, changed = len(grid.counts) - grid.inner, first, 0
    for depth in range(outer - 1, -1, -1):
        rest, scratch.point[depth] = divmod(rest, grid.counts[grid.inner + depth] + 1)
    total, size = (splat(0.0), splat(0.0)), splat(0.0)
    for _ in range(first, end):
        for depth in range(changed, outer):
            x = grid.circles[grid.inner + depth, scratch.point[depth]]
            scratch.phases[depth + 1] = scratch.phases[depth] * x
            for at in range(2 * width * depth, 2 * width * depth + width, LANES):
                column = load_pair(scratch.columns, 2 * width * grid.inner + at, width)
                sums = times_plus(splat_pair(x), column, load_pair(scratch.outer_sums, at, width))
                store_pair(scratch.outer_sums, at + 2 * width, width, sums)
        for vector in range(0, len(grid.inner_phases), _CHAINS):
            terms, sizes = _products(grid, scratch, vector, forms, 2 * width * outer, width)
            total, size = times_plus(splat_pair(scratch.phases[outer]), terms, total), size + sizes
        changed = outer - 1
        while changed >= 0 and scratch.point[changed] == grid.counts[grid.inner + changed]:
            scratch.point[changed] = 0
            changed -= 1
        if changed < 0 or is_raised(stop):
            break
        scratch.point[changed] += 1
    return total, size


@inline
def _products(grid: _Grid, scratch: _Scratch, vector: int, forms: int, outer: int, width: int) -> tuple[Pair, Vector]:
    """Returns the sum of the terms of four vectors from `vector` on, without the outer phase, and that of their sizes.

    `outer` is where the sums of all outer variables start in `scratch.outer_sums`.
    """
    phases, sums, at = grid.inner_phases, scratch.inner_sums, PAIR * vector
    a, b = load_pair(phases, at, LANES), load_pair(phases, at + PAIR, LANES)
    c, d = load_pair(phases, at + 2 * PAIR, LANES), load_pair(phases, at + 3 * PAIR, LANES)
    for form in range(forms):
        shift, at = _spread(scratch.outer_sums, outer + form, width), PAIR * (vector * forms + _CHAINS * form)
        a = times(a, plus(load_pair(sums, at, LANES), shift))
        b = times(b, plus(load_pair(sums, at + PAIR, LANES), shift))
        c = times(c, plus(load_pair(sums, at + 2 * PAIR, LANES), shift))
        d = times(d, plus(load_pair(sums, at + 3 * PAIR, LANES), shift))
    return plus(plus(a, b), plus(c, d)), _size(a) + _size(b) + _size(c) + _size(d)


@inline
def _spread(array: Reals, index: int, gap: int) -> Pair:
    """Returns the complex number with the parts array[index] and array[index + gap], in every lane."""
    return splat(array[index]), splat(array[index + gap])


@inline
def _size(pair: Pair) -> Vector:
    """Returns |real + imaginary|, which on average is about the modulus, and needs no square root."""
    return maximum(pair[0] + pair[1], splat(-1.0) * (pair[0] + pair[1]))
