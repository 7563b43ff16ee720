"""Samples of identical photons, from Clifford and Clifford, "The classical complexity of boson sampling" (2018).

method.py calls `drawn` with a circuit U[row, source] that loses no light (lossless.py), and with the photons that each
source sends. Photons of different labels, and lone photons, do not interfere, and are drawn apart.

Put the photons that interfere in a random order, and place them one at a time. With the rows r drawn for the first
k - 1 photons, photon k goes to row i with a chance proportional to

    |Per U[r + i, the first k photons]|^2 = |the sum over l of U[i, l] minor_l|^2

where minor_l is the permanent of the rows r and those photons without l. Glynn's formula (whole/glynn_points.py) gives
a permanent as a mean, over points, of a product with a linear form for each photon. So it gives all k minors together,
as products of every form but one. Its points belong to the rows, so rows that repeat save work. Where the
photons repeat instead, bunched.py finds the minors.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Complexes, Flag, Integers, Reals, States
from loslap.base.lowering import inline, kernel
from loslap.base.pairs import PAIR, add_product_at, load_pair, splat_pair, squared_plus, store_pair, times, times_plus
from loslap.base.simd import LANES, aligned_zeros, is_raised, lane_sum, splat, store
from loslap.engine.methods.whole.glynn_points import (
    Circles,
    Scratch,
    circles_for,
    fill_lanes,
    form_at,
    list_modes,
    move_to_point,
    new_scratch,
    next_point,
)

from . import bunched


class Circuit(NamedTuple):
    """This circuit loses no light. Two sources of one label have the same column or orthogonal ones.

    columns: columns[source, real or imaginary, row] is U, with its rows padded to whole vectors.
    labels: labels[source] is the source's label, counted from 0.
    counters: counters[row] is where the row's photons are counted: in an output mode, as lost, or as void.
    caps: caps[counter] is the most photons that it may count. A draw that passes a cap is given up.
    inputs: inputs[source] is the input column that it feeds.
    box: bunched.py needs room for so many coefficients. With 0, Glynn's formula is taken.
    """

    columns: Reals
    labels: Integers
    counters: Integers
    caps: Integers
    inputs: Integers
    box: int


class _Draw(NamedTuple):
    """One set of photons that interfere is drawn in this scratch space. `part` is real or imaginary.

    sources: sources[photon] is the source of each photon, in their random order.
    rows: Each row that has been drawn is listed once.
    entries: entries[index in `rows`, part, photon] is U for those rows.
    placed: Each photon placed so far has its index in `rows` here, and the indices ascend.
    products: Three flat arrays [photon l, part, lane] lie end to end. They hold the product of the forms before l, that
        of the forms after l, and the sum over the points of the two multiplied.
    minors: minors[l] is the permanent without photon l.
    weights: weights[row] is proportional to the chance that the next photon goes there.
    circles, scratch: These hold the points of Glynn's formula, and the point in hand.
    box: This holds the coefficients of bunched.py.
    """

    sources: Integers
    rows: Integers
    entries: Reals
    placed: Integers
    products: Reals
    minors: Complexes
    weights: Reals
    circles: Circles
    scratch: Scratch
    box: bunched.Box


def drawn(circuit: Circuit, own: Integers, lone: Integers, generator: np.random.Generator, stop: Flag) -> States:
    """Returns counts[draw, counter], the photons that each draw leaves in each counter.

    In each draw a source sends own[draw, source] photons in its own state, which interfere, and lone[draw, source] that
    do not. A draw that was given up is incomplete, and has a count above its cap.
    """
    photons = max(1, int((own + lone).sum(axis=1).max()))
    width = -(-photons // LANES) * LANES
    sources, rows, placed = np.zeros((3, photons), np.int64)
    entries = aligned_zeros(2 * photons * width).reshape(photons, 2, width)
    products, weights = aligned_zeros(3 * PAIR * photons), aligned_zeros(circuit.columns.shape[2])
    minors = np.zeros(photons, np.complex128)
    scratch, box = new_scratch(photons, width), bunched.new_box(circuit.inputs, circuit.box)
    draw = _Draw(sources, rows, entries, placed, products, minors, weights, circles_for(photons), scratch, box)
    counts, uniforms = np.zeros((len(own), len(circuit.caps)), np.int16), generator.random((len(own), 2 * photons))
    _draw_all(circuit, own, lone, uniforms, draw, counts, stop)
    return counts


@kernel
def _draw_all(
    circuit: Circuit, own: Integers, lone: Integers, uniforms: Reals, draw: _Draw, counts: States, stop: Flag
) -> None:
    """Fill `counts`. Each draw has its own row of `uniforms`, and takes at most two of them for a photon.

    A `group` below the number of sources stands for that source's lone photons, each placed by itself. The later groups
    are the labels, whose photons are shuffled and placed together.
    """
    sources, labels = len(circuit.labels), 0
    for label in circuit.labels:
        labels = max(labels, label + 1)
    for shot in range(len(counts)):
        used, is_alive = 0, True
        for group in range(sources + labels):
            for _ in range(lone[shot, group] if group < sources else 1):
                photons = 1
                draw.sources[0] = group
                if group >= sources:
                    photons = _shuffle(circuit, own[shot], group - sources, uniforms[shot, used:], draw)
                    used += photons
                chances, used = uniforms[shot, used:], used + photons
                is_alive = is_alive and _place(circuit, photons, chances, draw, counts[shot], stop)


@inline
def _shuffle(circuit: Circuit, own: Integers, label: int, uniforms: Reals, draw: _Draw) -> int:
    """List the sources of one label's photons in `draw.sources`, in a random order, and return their number.

    Each new photon takes a random place, and the photon that was there moves to the end.
    """
    photons = 0
    for source in range(len(own)):
        for _ in range(own[source] if circuit.labels[source] == label else 0):
            place = min(int(uniforms[photons] * (photons + 1)), photons)
            draw.sources[photons] = draw.sources[place]
            draw.sources[place] = source
            photons += 1
    return photons


@inline
def _place(circuit: Circuit, photons: int, uniforms: Reals, draw: _Draw, counts: NDArray[np.int16], stop: Flag) -> bool:
    """Draw a row for each of the `photons` in `draw.sources`, and add them to `counts`.

    Returns False if the draw is given up or stopped. A drawn row is first written after the known ones, so that the
    search for it always ends, and its index is then inserted into `draw.placed` in order.
    """
    distinct = row = 0
    variables = bunched.begin(draw.box, draw.sources, photons) if circuit.box and photons > 1 else 0
    draw.minors[0] = 1
    for placed in range(photons):
        if placed and variables:
            bunched.find_minors(draw.box, variables, circuit.columns, row, draw.sources, placed, draw.minors)
        elif placed:
            _find_minors(draw, placed, stop)
        row = _pick_row(circuit, draw, placed + 1, uniforms[placed])
        counter = circuit.counters[row]
        counts[counter] += 1
        if counts[counter] > circuit.caps[counter] or is_raised(stop):
            return False
        if variables:
            continue
        draw.rows[distinct] = row
        index = 0
        while draw.rows[index] != row:
            index += 1
        if index == distinct:
            distinct += 1
            for photon in range(photons):
                draw.entries[index, 0, photon] = circuit.columns[draw.sources[photon], 0, row]
                draw.entries[index, 1, photon] = circuit.columns[draw.sources[photon], 1, row]
        place = placed
        while place and draw.placed[place - 1] > index:
            draw.placed[place] = draw.placed[place - 1]
            place -= 1
        draw.placed[place] = index
    return True


@inline
def _find_minors(draw: _Draw, placed: int, stop: Flag) -> None:
    """Fill `draw.minors`, up to a common factor, for the rows of the `placed` photons and one photon more.

    At each point, the product of all forms but l is the product of those to its left times that of those to its right,
    so two passes give it for every l without a division. The two halves start from the point's phases.
    """
    circles, scratch, products = draw.circles, draw.scratch, draw.products
    width, photons = draw.entries.shape[2], placed + 1
    rights, sums = PAIR * photons, 2 * PAIR * photons
    occupied = list_modes(draw.placed[:placed], scratch)
    first, phases = fill_lanes(draw.entries, circles, scratch, occupied, photons)
    for at in range(sums, sums + PAIR * photons, LANES):
        store(products, at, splat(0.0))
    counted, changed = occupied - first, 0
    while changed >= 0 and not is_raised(stop):
        move_to_point(draw.entries, circles, scratch, first, changed, counted, photons)
        left, right = splat_pair(scratch.phase[counted]), phases
        for photon in range(placed):
            store_pair(products, PAIR * photon, LANES, left)
            store_pair(products, rights + PAIR * (placed - photon), LANES, right)
            left = times(left, form_at(scratch, counted, width, photon))
            right = times(right, form_at(scratch, counted, width, placed - photon))
        store_pair(products, PAIR * placed, LANES, left)
        store_pair(products, rights, LANES, right)
        for at in range(0, rights, PAIR):
            left, right = load_pair(products, at, LANES), load_pair(products, rights + at, LANES)
            add_product_at(products, sums + at, left, right)
        changed = next_point(scratch, first, counted)
    for photon in range(photons):
        real, imag = load_pair(products, sums + PAIR * photon, LANES)
        draw.minors[photon] = complex(lane_sum(real), lane_sum(imag))


@inline
def _pick_row(circuit: Circuit, draw: _Draw, photons: int, uniform: float) -> int:
    """Returns a row for the last of so many `photons`, drawn by its weight with a `uniform` number from 0 to 1.

    It is the last row with a weight whose predecessors' weights do not pass the goal. Going through all rows finds it
    with no branch that depends on the draw.
    """
    rows, total = circuit.columns.shape[2], splat(0.0)
    for row in range(0, rows, LANES):
        amplitudes = splat(0.0), splat(0.0)
        for photon in range(photons):
            entries = load_pair(circuit.columns, 2 * rows * draw.sources[photon] + row, rows)
            amplitudes = times_plus(splat_pair(draw.minors[photon]), entries, amplitudes)
        weights = squared_plus(amplitudes, splat(0.0))
        store(draw.weights, row, weights)
        total = total + weights
    goal, below, picked = uniform * lane_sum(total), 0.0, 0
    for row in range(rows):  # Rounding must not pick a row that has no weight.
        picked = row if (below <= goal) & (draw.weights[row] > 0) else picked
        below += draw.weights[row]
    return picked
