"""The points of Glynn's formula for a state that changes all the time, so that no table of them would pay.

glynn_per_state.py sums over them for each output state, and samples/draw.py for each photon of a sample.

At a point x, which has a number for each output mode, input column q has the form f_q(x) = sum_i x_i U[i, q]. For a
state s, let x_i = sqrt(s_i) w_i, where the phase w_i goes through the (s_i + 1)-th roots of unity. Then

    Per(U[s, columns]) / sqrt(s!) = prod_i circle_norm(s_i) * the mean over the points of prod_i w_i prod_q f_q(x)

where i goes over the occupied modes. The mode with the fewest photons needs only the point w = 1.

The points of the first few modes fill the lanes of one vector. The other modes are counted through, like the digits of
a number. A caller uses `list_modes` and `fill_lanes` once for a state, and then `move_to_point`, `form_at` and
`next_point` for each point. It gives U as rows[mode, part, column], where `part` is real or imaginary.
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
    """A mode's points lie on a circle, which these tables give for each number of photons in the mode.

    phases: phases[photons, point] is the root of unity exp(2 pi i point / (photons + 1)).
    lane_phases: lane_phases[photons, stride, part, lane] is the same with a point in each lane, which changes every
        `stride` lanes. With the number of points of the earlier modes as the stride, the lanes hold every combination.
    radius: radius[photons] is sqrt(photons).
    norm: norm[photons] is `circle_norm`.
    """

    phases: Complexes
    lane_phases: Reals
    radius: Reals
    norm: Reals


class Scratch(NamedTuple):
    """The scratch holds the state in hand and its current point. `depth` counts the modes outside the lanes.

    mode: The occupied modes are listed with the fewest photons first.
    photons: photons[index] is the number of photons in mode[index].
    point: point[depth] is where each counted mode is on its circle. All are 0 before the first point and after the
        last.
    phase: phase[depth] is the product of the phases of the first `depth` counted modes.
    sums: The flat array [depth, part, column] holds what those modes add to each form.
    lane_sums: The flat array [column, part, lane] holds what the modes in the lanes add to each form.
    """

    mode: Integers
    photons: Integers
    point: Integers
    phase: Complexes
    sums: Reals
    lane_sums: Reals


def new_scratch(photons: int, width: int) -> Scratch:
    """Returns scratch space for up to so many photons, and rows of `width` columns, a multiple of LANES."""
    depth = photons + 1
    mode, count, point = np.zeros((3, depth), np.int64)
    sums = aligned_zeros(2 * depth * width), aligned_zeros(2 * LANES * depth)
    return Scratch(mode, count, point, np.ones(depth, np.complex128), *sums)


def circle_norm(photons: int) -> float:
    """Returns sqrt(s! / s^s) for a mode of s photons. It undoes the radius, and normalises the Fock state."""
    return sqrt(factorial(photons) / photons**photons)


@lru_cache(maxsize=16)
def circles_for(photons: int) -> Circles:
    counts = np.arange(max(photons + 1, LANES))
    phases = np.exp(2j * np.pi * counts / (counts[:, None] + 1))
    points = np.arange(LANES) // np.maximum(np.arange(LANES), 1)[:, None] % (counts[:LANES, None, None] + 1)
    in_lanes = phases[counts[:LANES, None, None], points]
    lane_phases = np.stack([in_lanes.real, in_lanes.imag], axis=2)
    return Circles(phases, lane_phases, np.sqrt(counts), np.array([circle_norm(count) for count in counts.tolist()]))


@inline
def list_modes(photons: Photons, scratch: Scratch) -> int:
    """List the occupied modes in `scratch`, fewest photons first, by an insertion sort, and return their number.

    `photons` is the mode of each photon, ascending.
    """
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
    """Put the points of as many modes as fit in the lanes, and sum what they add to each form.

    Returns how many modes that took, and each lane's product of phases. The product is 0 in an unused lane, by a mask
    that is loaded from the right place in a row of ones and then zeros.
    """
    mode, radius = scratch.mode[0], circles.radius[scratch.photons[0]]
    for column in range(columns):
        entry = splat(radius * rows[mode, 0, column]), splat(radius * rows[mode, 1, column])
        store_pair(scratch.lane_sums, 2 * LANES * column, LANES, entry)
    taken, used, phases = 1, 1, (splat(1.0), splat(0.0))
    while taken < occupied and used * (scratch.photons[taken] + 1) <= LANES:
        mode, count = scratch.mode[taken], scratch.photons[taken]
        own_phases = load_pair(circles.lane_phases, 2 * LANES * (count * LANES + used), LANES)
        points = own_phases[0] * splat(circles.radius[count]), own_phases[1] * splat(circles.radius[count])
        for column in range(columns):
            entry = splat(rows[mode, 0, column]), splat(rows[mode, 1, column])
            total = times_plus(points, entry, load_pair(scratch.lane_sums, 2 * LANES * column, LANES))
            store_pair(scratch.lane_sums, 2 * LANES * column, LANES, total)
        taken += 1
        used *= count + 1
        phases = times(phases, own_phases)
    is_used = load(_ONES_THEN_ZEROS, LANES - used)
    return taken, (phases[0] * is_used, phases[1] * is_used)


@inline
def move_to_point(
    rows: Reals, circles: Circles, scratch: Scratch, first: int, changed: int, counted: int, columns: int
) -> None:
    """Redo the sums and phases of the counted modes from depth `changed` on. Updating them would let them drift.

    There are `counted` such modes, from `first` on in `scratch.mode`.
    """
    width = rows.shape[2]
    for depth in range(changed, counted):
        count, row = scratch.photons[first + depth], 2 * width * scratch.mode[first + depth]
        phase = circles.phases[count, scratch.point[depth]]
        scratch.phase[depth + 1] = scratch.phase[depth] * phase
        point = splat(phase.real * circles.radius[count]), splat(phase.imag * circles.radius[count])
        for column in range(0, columns, LANES):
            at = 2 * width * depth + column
            sums = times_plus(point, load_pair(rows, row + column, width), load_pair(scratch.sums, at, width))
            store_pair(scratch.sums, at + 2 * width, width, sums)


@inline
def next_point(scratch: Scratch, first: int, counted: int) -> int:
    """Count on to the next point, the last mode quickest. Returns the least depth that moved, or -1 at the end."""
    changed = counted - 1
    while changed >= 0 and scratch.point[changed] == scratch.photons[first + changed]:
        scratch.point[changed] = 0
        changed -= 1
    if changed >= 0:
        scratch.point[changed] += 1
    return changed


@inline
def form_at(scratch: Scratch, depth: int, width: int, column: int) -> Pair:
    """Returns a column's form at the current point of each lane. `depth` is the number of counted modes."""
    real, imag = load_pair(scratch.lane_sums, 2 * LANES * column, LANES)
    at = 2 * width * depth + column
    return real + splat(scratch.sums[at]), imag + splat(scratch.sums[at + width])
