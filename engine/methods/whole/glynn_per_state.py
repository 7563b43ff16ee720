"""The method "permanent": one permanent for each output state, by Glynn's formula with repeated rows.

It takes one Fock state t of identical photons, and needs almost no memory. An input photon from column q has the linear
form f_q(x) = sum_i U[i, q] x_i. The amplitude of the output state s is

    Per(U[s, t]) / sqrt(s! t!) = sqrt(s! / t!) * the coefficient of x^s in the product of all forms

Averaging x^-s times that product over s_i + 1 points on a circle, for each occupied mode i, picks the coefficient out.
The mode with the fewest photons needs one point only. Circles of radius sqrt(s_i) keep the terms about as small as an
amplitude can be large, so that bunched states do not cancel.

glynn_points.py lists the points and keeps the forms up to date, and this file multiplies and adds them. The worker
yields segments, the amplitudes of consecutive states, which ordered.py hands to the questions.
"""

from collections.abc import Iterator
from math import prod

import numpy as np

from loslap.base.arrays import Flag, Reals
from loslap.base.counting import as_float
from loslap.base.lowering import inline, kernel
from loslap.base.pairs import Pair, plus, splat_pair, times
from loslap.base.simd import LANES, is_raised, lane_sum, splat
from loslap.engine.costs import TIMES
from loslap.engine.jobs import Cost, Job, RangeJob, Request, Rounding, Work
from loslap.engine.model import Experiment
from loslap.engine.model.order import Photons, photons_at
from loslap.planner.models import permanent_bytes, permanent_flops

from . import glynn_points
from .glynn_points import Circles, Scratch, form_at
from .ordered import OrderedMethod, OrderedWorker, Segment, advance, output_nanoseconds

_UNIT_FLOPS = 2 * 10**8
_UNIT_STATES = 2**17


class PermanentPerState(OrderedMethod):
    """Gives every amplitude as a permanent of its own."""

    name, options = "permanent", ("permanent",)

    def cost(self, request: Request) -> Cost:
        space = request.experiment.space
        flops = as_float(permanent_flops(space.most, space.modes))
        nanoseconds = TIMES.glynn_start + TIMES.glynn_flop * flops
        nanoseconds += as_float(space.count) * (TIMES.glynn_state + output_nanoseconds(request))
        units = max(flops / _UNIT_FLOPS, as_float(space.count) / _UNIT_STATES)
        return Cost(nanoseconds / 1e9, 0, permanent_bytes(space.most, space.modes), units)

    def job(self, request: Request) -> Job:
        return _Ranks(request.experiment)


class _Ranks(RangeJob):
    """The job. Its items are the states in their order, and a unit has at most about _UNIT_FLOPS of them."""

    method = "permanent"
    rounding = Rounding()

    def __init__(self, experiment: Experiment) -> None:
        self.worker = _Permanents(experiment)
        self.size = self.items = experiment.space.count
        flops = permanent_flops(experiment.space.most, experiment.space.modes)
        self.is_prompt = flops < _UNIT_FLOPS
        self.step = min(_UNIT_STATES, _UNIT_FLOPS * self.size // (flops + 1) + 1)


class _Permanents(OrderedWorker):
    """The worker.

    rows: rows[mode, real or imaginary, photon] is U with a column for each input photon, padded to whole vectors. A
        column of t_q photons is divided by sqrt(t_q), which keeps the product of the forms in range.
    scale: This factor undoes that, and divides by sqrt(t!).
    """

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        sources = experiment.light.sources
        columns = np.repeat(experiment.matrix / np.sqrt(sources), sources, axis=1)
        self.rows = np.zeros((self.modes, 2, -(-self.photons // LANES) * LANES))
        self.rows[:, 0, : self.photons], self.rows[:, 1, : self.photons] = columns.real, columns.imag
        self.scale = 1 / prod(map(glynn_points.circle_norm, sources))

    def segments(self, task: range, work: Work) -> Iterator[Segment]:
        segment = Segment(task.start, np.ones(len(task)), np.zeros(len(task)))
        if self.photons:
            scratch = glynn_points.new_scratch(self.photons, self.rows.shape[2])
            photons = photons_at(task.start, self.photons, self.modes)
            circles = glynn_points.circles_for(self.photons)
            points = _amplitudes(self.rows, self.scale, circles, photons, scratch, segment, work.stop)
            work.tally.flops += 2 * self.photons * points
        work.tally.nodes += len(task)
        yield segment


@kernel
def _amplitudes(
    rows: Reals, scale: float, circles: Circles, photons: Photons, scratch: Scratch, segment: Segment, stop: Flag
) -> int:
    """Fill `segment` with the amplitudes of consecutive states, and return how many points that took.

    `photons` is the first state, as the mode of each photon, and is advanced in place. The points of a state's first
    few occupied modes, up to `in_lanes`, fill the lanes of a vector.
    """
    all_points = 0
    for index in range(len(segment.real)):
        occupied = glynn_points.list_modes(photons, scratch)
        norm, points = scale * circles.norm[scratch.photons[0]], 1
        for entry in range(1, occupied):
            norm, points = norm * circles.norm[scratch.photons[entry]], points * (scratch.photons[entry] + 1)
        in_lanes, phases = glynn_points.fill_lanes(rows, circles, scratch, occupied, len(photons))
        real, imag = times(phases, _sum_points(rows, circles, scratch, in_lanes, occupied, len(photons), stop))
        segment.real[index], segment.imag[index] = lane_sum(real) * (norm / points), lane_sum(imag) * (norm / points)
        all_points += points
        if is_raised(stop):
            break
        advance(photons, len(rows))
    return all_points


@inline
def _sum_points(
    rows: Reals, circles: Circles, scratch: Scratch, first: int, end: int, columns: int, stop: Flag
) -> Pair:
    """Returns, lane by lane, the sum of the terms over all points of the occupied modes from `first` up to `end`."""
    width, counted, changed = rows.shape[2], end - first, 0
    total = splat(0.0), splat(0.0)
    while True:
        glynn_points.move_to_point(rows, circles, scratch, first, changed, counted, columns)
        total = plus(total, _product(scratch, counted, width, columns))
        changed = glynn_points.next_point(scratch, first, counted)
        if changed < 0 or is_raised(stop):
            return total


@inline
def _product(scratch: Scratch, depth: int, width: int, columns: int) -> Pair:
    """Returns the point's phase times all forms. Two chains of products hide the wait for each multiplication."""
    one, other = splat_pair(scratch.phase[depth]), form_at(scratch, depth, width, 0)
    for column in range(1, columns - 1, 2):
        one = times(one, form_at(scratch, depth, width, column))
        other = times(other, form_at(scratch, depth, width, column + 1))
    if columns % 2 == 0:
        one = times(one, form_at(scratch, depth, width, columns - 1))
    return times(one, other)
