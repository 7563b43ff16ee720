"""One permanent per state, by Glynn's formula with repeated rows.

An amplitude is a coefficient of the product of the input photons' linear forms. Averaging that product over
s + 1 points on a circle, for each mode that holds s photons, picks the coefficient out. The mode with the fewest
photons needs one point only. Circles of radius sqrt(s) keep the terms about as small as an amplitude can be large,
so that bunched states do not cancel. The points of a few modes share a vector, and the others are counted through.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import factorial, prod, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.counting import as_float
from loslap.base.lowering import inline, kernel
from loslap.base.simd import LANES, Vector, aligned_zeros, is_raised, lane_sum, load, multiply_add, splat, store
from loslap.engine.jobs.job import Job, Position, Unit, Work
from loslap.engine.jobs.method import Cost, Request
from loslap.engine.model.experiment import Experiment
from loslap.planner.models import permanent_bytes, permanent_flops

from .ordered import OrderedMethod, OrderedWorker, Photons, Reals, Run, advance, output_nanoseconds, photons_at

Pair = tuple[Vector, Vector]  # Real and imaginary parts.

_UNIT_FLOPS = 2 * 10**8
_UNIT_STATES = 2**17
_ONES_THEN_ZEROS = np.repeat([1.0, 0.0], LANES)


class _Circles(NamedTuple):
    """By the photons in a mode."""

    roots: NDArray[np.complex128]  # [photons, point], of unity.
    lane_roots: Reals  # [photons, stride, part, lane]: the point changes every `stride` lanes.
    radius: Reals
    norm: Reals


class _Scratch(NamedTuple):
    mode: NDArray[np.int64]  # The occupied modes, fewest photons first.
    photons: NDArray[np.int64]
    point: NDArray[np.int64]  # Where each counted mode is on its circle.
    phase: NDArray[np.complex128]  # [depth]: the product of the roots of so many counted modes.
    sums: Reals  # [depth, part, column]: what those modes add to each form.
    lane_sums: Reals  # [column, part, lane]: what the modes in the vector add.


class PermanentPerState(OrderedMethod):
    name, options = "permanent", ("permanent",)

    def cost(self, request: Request) -> Cost | None:
        if not self.applies(request):
            return None
        space = request.experiment.space
        flops = as_float(permanent_flops(space.most, space.modes))
        nanoseconds = 70_000 + as_float(space.count) * (45 + output_nanoseconds(request)) + 0.25 * flops
        units = max(flops / _UNIT_FLOPS, as_float(space.count) / _UNIT_STATES)
        return Cost(nanoseconds / 1e9, 0, permanent_bytes(space.most, space.modes), units)

    def job(self, request: Request) -> Job:
        return _Ranks(request.experiment)


class _Ranks(Job):
    """A position is a rank."""

    method = "permanent"

    def __init__(self, experiment: Experiment) -> None:
        self.worker, self.size = _Permanents(experiment), experiment.space.count
        flops = permanent_flops(experiment.space.most, experiment.space.modes)
        self.is_prompt = flops < _UNIT_FLOPS
        self.unit_states = min(_UNIT_STATES, _UNIT_FLOPS * self.size // (flops + 1) + 1)

    def units(self, start: Position) -> Iterator[Unit]:
        for first in range(start.branch, self.size, self.unit_states):
            end = min(first + self.unit_states, self.size)
            yield Unit(range(first, end), Position(end))


class _Permanents(OrderedWorker):
    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        sources = experiment.light.sources
        columns = np.repeat(experiment.matrix / np.sqrt(sources), sources, axis=1)
        self.rows = np.zeros((self.modes, 2, -(-self.photons // LANES) * LANES))
        self.rows[:, 0, : self.photons], self.rows[:, 1, : self.photons] = columns.real, columns.imag
        self.scale = 1 / prod(map(_norm, sources))

    def runs(self, task: range, work: Work) -> Iterator[Run]:
        ranks, depth = task, self.photons + 1
        run = Run(ranks.start, np.ones(len(ranks)), np.zeros(len(ranks)))
        if self.photons:
            mode, count, point = np.zeros((3, depth), np.int64)
            sums = aligned_zeros(depth * self.rows[0].size), aligned_zeros(2 * LANES * depth)
            scratch = _Scratch(mode, count, point, np.ones(depth, np.complex128), *sums)
            photons = photons_at(ranks.start, self.photons, self.modes)
            points = _amplitudes(self.rows, self.scale, _circles(self.photons), photons, scratch, run, work.stop)
            work.tally.flops += 2 * self.photons * points
        work.tally.nodes += len(ranks)
        yield run


def _norm(photons: int) -> float:
    return sqrt(factorial(photons) / photons**photons)


@lru_cache(maxsize=16)
def _circles(photons: int) -> _Circles:
    counts = np.arange(max(photons + 1, LANES))
    roots = np.exp(2j * np.pi * counts / (counts[:, None] + 1))
    points = np.arange(LANES) // np.maximum(np.arange(LANES), 1)[:, None] % (counts[:LANES, None, None] + 1)
    in_lanes = roots[counts[:LANES, None, None], points]
    lane_roots = np.stack([in_lanes.real, in_lanes.imag], axis=2)
    return _Circles(roots, lane_roots, np.sqrt(counts), np.array([_norm(count) for count in counts.tolist()]))


@kernel
def _amplitudes(
    rows: Reals, scale: float, circles: _Circles, photons: Photons, scratch: _Scratch, run: Run, stop: NDArray[np.uint8]
) -> int:
    """Fill `run` from the state `photons` on. Returns how many points that took."""
    all_points = 0
    for index in range(len(run.real)):
        occupied = _list_modes(photons, scratch)
        norm, points = scale * circles.norm[scratch.photons[0]], 1
        for entry in range(1, occupied):
            norm, points = norm * circles.norm[scratch.photons[entry]], points * (scratch.photons[entry] + 1)
        in_lanes, phases = _fill_lanes(rows, circles, scratch, occupied, len(photons))
        real, imag = _times(phases, _sum_points(rows, circles, scratch, in_lanes, occupied, len(photons), stop))
        run.real[index], run.imag[index] = lane_sum(real) * (norm / points), lane_sum(imag) * (norm / points)
        all_points += points
        if is_raised(stop):
            break
        advance(photons, len(rows))
    return all_points


@inline
def _list_modes(photons: Photons, scratch: _Scratch) -> int:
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
def _fill_lanes(rows: Reals, circles: _Circles, scratch: _Scratch, occupied: int, columns: int) -> tuple[int, Pair]:
    """Put the first modes in the vector. Returns how many, and the phase of each lane: 0 if it is unused."""
    mode, radius = scratch.mode[0], circles.radius[scratch.photons[0]]
    for column in range(columns):
        entry = splat(radius * rows[mode, 0, column]), splat(radius * rows[mode, 1, column])
        _store_pair(scratch.lane_sums, 2 * LANES * column, LANES, entry)
    taken, used, phases = 1, 1, (splat(1.0), splat(0.0))
    while taken < occupied and used * (scratch.photons[taken] + 1) <= LANES:
        mode, count = scratch.mode[taken], scratch.photons[taken]
        roots = _load_pair(circles.lane_roots, 2 * LANES * (count * LANES + used), LANES)
        points = roots[0] * splat(circles.radius[count]), roots[1] * splat(circles.radius[count])
        for column in range(columns):
            entry = splat(rows[mode, 0, column]), splat(rows[mode, 1, column])
            total = _times_plus(points, entry, _load_pair(scratch.lane_sums, 2 * LANES * column, LANES))
            _store_pair(scratch.lane_sums, 2 * LANES * column, LANES, total)
        taken, used, phases = taken + 1, used * (count + 1), _times(phases, roots)
    is_used = load(_ONES_THEN_ZEROS, LANES - used)
    return taken, (phases[0] * is_used, phases[1] * is_used)


@inline
def _sum_points(
    rows: Reals, circles: _Circles, scratch: _Scratch, first: int, end: int, columns: int, stop: NDArray[np.uint8]
) -> Pair:
    """Count through the points of the modes from `first` to `end`. Sums are redone, not updated, so none drifts."""
    width, counted, changed = rows.shape[2], end - first, 0
    total = splat(0.0), splat(0.0)
    while True:
        for depth in range(changed, counted):
            count, row = scratch.photons[first + depth], 2 * width * scratch.mode[first + depth]
            root = circles.roots[count, scratch.point[depth]]
            scratch.phase[depth + 1] = scratch.phase[depth] * root
            point = splat(root.real * circles.radius[count]), splat(root.imag * circles.radius[count])
            for column in range(0, width, LANES):
                at = 2 * width * depth + column
                sums = _times_plus(point, _load_pair(rows, row + column, width), _load_pair(scratch.sums, at, width))
                _store_pair(scratch.sums, at + 2 * width, width, sums)
        product = _product(scratch, counted, width, columns)
        total = total[0] + product[0], total[1] + product[1]
        changed = counted - 1
        while changed >= 0 and scratch.point[changed] == scratch.photons[first + changed]:
            scratch.point[changed] = 0
            changed -= 1
        if changed < 0 or is_raised(stop):
            return total
        scratch.point[changed] += 1


@inline
def _product(scratch: _Scratch, depth: int, width: int, columns: int) -> Pair:
    """The phase times all forms, in two chains so that one does not wait for each product."""
    one, other = (splat(scratch.phase[depth].real), splat(scratch.phase[depth].imag)), _form(scratch, depth, width, 0)
    for column in range(1, columns - 1, 2):
        one = _times(one, _form(scratch, depth, width, column))
        other = _times(other, _form(scratch, depth, width, column + 1))
    if columns % 2 == 0:
        one = _times(one, _form(scratch, depth, width, columns - 1))
    return _times(one, other)


@inline
def _form(scratch: _Scratch, depth: int, width: int, column: int) -> Pair:
    real, imag = _load_pair(scratch.lane_sums, 2 * LANES * column, LANES)
    at = 2 * width * depth + column
    return real + splat(scratch.sums[at]), imag + splat(scratch.sums[at + width])


@inline
def _load_pair(array: Reals, index: int, gap: int) -> Pair:
    return load(array, index), load(array, index + gap)


@inline
def _store_pair(array: Reals, index: int, gap: int, pair: Pair) -> None:
    store(array, index, pair[0])
    store(array, index + gap, pair[1])


@inline
def _times(left: Pair, right: Pair) -> Pair:
    minus = splat(-1.0) * right[1]
    return multiply_add(left[0], right[0], left[1] * minus), multiply_add(left[0], right[1], left[1] * right[0])


@inline
def _times_plus(left: Pair, right: Pair, addend: Pair) -> Pair:
    real, imag = multiply_add(left[0], right[0], addend[0]), multiply_add(left[0], right[1], addend[1])
    return multiply_add(left[1], splat(-1.0) * right[1], real), multiply_add(left[1], right[0], imag)
