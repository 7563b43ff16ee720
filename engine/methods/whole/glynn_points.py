"""The points of Glynn's formula for a state that changes all the time, so that no table of them would pay.

A mode with s photons takes s + 1 points on a circle of radius sqrt(s), and the mode with the fewest takes one. At a
point x, column q has the form sum_i x_i U[i, q]. The points of a few modes share a vector, and the others are counted
through.
"""

from functools import lru_cache
from math import factorial, sqrt
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Integers, Reals
from loslap.base.lowering import inline
from loslap.base.pairs import Pair, load_pair, store_pair, times, times_plus
from loslap.base.simd import LANES, aligned_zeros, load, splat
from loslap.engine.model.order import Photons

_ONES_THEN_ZEROS = np.repeat([1.0, 0.0], LANES)


class Circles(NamedTuple):
    """By the photons in a mode."""

    roots: Complexes  # [photons, point], of unity.
    lane_roots: Reals  # [photons, stride, part, lane]: the point changes every `stride` lanes.
    radius: Reals
    norm: Reals


class Scratch(NamedTuple):
    mode: Integers  # The occupied modes, fewest photons first.
    photons: Integers
    point: Integers  # Where each counted mode is on its circle.
    phase: Complexes  # [depth]: the product of the roots of so many counted modes.
    sums: Reals  # [depth, part, column]: what those modes add to each form.
    lane_sums: Reals  # [column, part, lane]: what the modes in the vector add.


def new_scratch(photons: int, width: int) -> Scratch:
    """For rows [mode, part, column] of this width."""
    depth = photons + 1
    mode, count, point = np.zeros((3, depth), np.int64)
    sums = aligned_zeros(2 * depth * width), aligned_zeros(2 * LANES * depth)
    return Scratch(mode, count, point, np.ones(depth, np.complex128), *sums)


def circle_norm(photons: int) -> float:
    return sqrt(factorial(photons) / photons**photons)


@lru_cache(maxsize=16)
def circles_for(photons: int) -> Circles:
    counts = np.arange(max(photons + 1, LANES))
    roots = np.exp(2j * np.pi * counts / (counts[:, None] + 1))
    points = np.arange(LANES) // np.maximum(np.arange(LANES), 1)[:, None] % (counts[:LANES, None, None] + 1)
    in_lanes = roots[counts[:LANES, None, None], points]
    lane_roots = np.stack([in_lanes.real, in_lanes.imag], axis=2)
    return Circles(roots, lane_roots, np.sqrt(counts), np.array([circle_norm(count) for count in counts.tolist()]))


@inline
def list_modes(photons: Photons, scratch: Scratch) -> int:
    occupied = first = 0
    for end in range(1, len(photons) + 1):
        if end == len(photons) or photons[end] != photons[first]:
            entry = occupied
            while entry and scratch.photons[entry - 1] > end - first:
                scratch.mode[entry], scratch.photons[entry] = scratch.mode[entry - 1], scratch.photons[entry - 1]
                entry -= 1
            scratch.mode[entry], scratch.photons[entry] = photons[first], end - first
            occupied, first = occupied + 1, end
    return occupied


@inline
def fill_lanes(rows: Reals, circles: Circles, scratch: Scratch, occupied: int, columns: int) -> tuple[int, Pair]:
    """Put the first modes in the vector. Returns how many, and the phase of each lane: 0 if it is unused."""
    mode, radius = scratch.mode[0], circles.radius[scratch.photons[0]]
    for column in range(columns):
        entry = splat(radius * rows[mode, 0, column]), splat(radius * rows[mode, 1, column])
        store_pair(scratch.lane_sums, 2 * LANES * column, LANES, entry)
    taken, used, phases = 1, 1, (splat(1.0), splat(0.0))
    while taken < occupied and used * (scratch.photons[taken] + 1) <= LANES:
        mode, count = scratch.mode[taken], scratch.photons[taken]
        roots = load_pair(circles.lane_roots, 2 * LANES * (count * LANES + used), LANES)
        points = roots[0] * splat(circles.radius[count]), roots[1] * splat(circles.radius[count])
        for column in range(columns):
            entry = splat(rows[mode, 0, column]), splat(rows[mode, 1, column])
            total = times_plus(points, entry, load_pair(scratch.lane_sums, 2 * LANES * column, LANES))
            store_pair(scratch.lane_sums, 2 * LANES * column, LANES, total)
        taken, used, phases = taken + 1, used * (count + 1), times(phases, roots)
    is_used = load(_ONES_THEN_ZEROS, LANES - used)
    return taken, (phases[0] * is_used, phases[1] * is_used)


@inline
def move_to_point(
    rows: Reals, circles: Circles, scratch: Scratch, first: int, changed: int, counted: int, columns: int
) -> None:
    """Redo the sums of the counted modes from `changed` on. Updating them would let them drift."""
    width = rows.shape[2]
    for depth in range(changed, counted):
        count, row = scratch.photons[first + depth], 2 * width * scratch.mode[first + depth]
        root = circles.roots[count, scratch.point[depth]]
        scratch.phase[depth + 1] = scratch.phase[depth] * root
        point = splat(root.real * circles.radius[count]), splat(root.imag * circles.radius[count])
        for column in range(0, columns, LANES):
            at = 2 * width * depth + column
            sums = times_plus(point, load_pair(rows, row + column, width), load_pair(scratch.sums, at, width))
            store_pair(scratch.sums, at + 2 * width, width, sums)


@inline
def next_point(scratch: Scratch, first: int, counted: int) -> int:
    """Returns the first counted mode that has moved, or -1 after the last point."""
    changed = counted - 1
    while changed >= 0 and scratch.point[changed] == scratch.photons[first + changed]:
        scratch.point[changed] = 0
        changed -= 1
    if changed >= 0:
        scratch.point[changed] += 1
    return changed


@inline
def form_at(scratch: Scratch, depth: int, width: int, column: int) -> Pair:
    real, imag = load_pair(scratch.lane_sums, 2 * LANES * column, LANES)
    at = 2 * width * depth + column
    return real + splat(scratch.sums[at]), imag + splat(scratch.sums[at + width])
