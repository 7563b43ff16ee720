"""One step of SLOS, strong linear optical simulation: a polynomial, the factor, times the linear form u of a photon.

A mask fixes the output counts of some modes, and the others are free. There is one polynomial in the free modes for
each partial filling of the masked ones. A photon that goes to a masked mode so adds another polynomial of equal degree.

A state of the free modes is a head h, its counts in their first half, and a tail t, the rest. The states with equally
many photons in the head are a block, with a row for each head and a column for each tail. A tile is LANES entries of a
row: their real and then their imaginary parts, PAIR doubles in all. With h - i for h without one photon in mode i,

    product[h, t] = Σ over i in the head h of u[i] factor[h - i, t] + Σ over j in the tail t of u[j] factor[h, t - j]

The first sum adds whole rows of a block, and the second whole columns. So a few rows at a time are transposed for the
second sum and transposed back for the first, and both fill their vectors with no gather.

The tables `heads` and `tails` (layout.py) number their states by photons, from `first_state`, padded to whole tiles. A
state has a term for each occupied `mode`, whose `source` is the rank of the state without that photon.

expansion.py calls `multiply_rows` for up to HEIGHT = 2 LANES rows, which are done a strip of STRIP tiles at a time. The
scratch space holds the sums of the strip, as HEIGHT rows of _ROW doubles, and then the transposed rows of the factor,
as two tiles for each column.
"""

from typing import NamedTuple

from loslap.base.arrays import Complexes, Integers, Reals
from loslap.base.lowering import inline
from loslap.base.pairs import PAIR, Pair, load_pair, splat_pair, store_pair, times_plus
from loslap.base.simd import LANES, Vector, lane_sum, load, splat, store, transpose

from .layout import Half, Layout
from .sizes import HEIGHT, STRIP

_SPARE = PAIR * STRIP  # A spare tile starts here in each row of the strip, so that rows fall in different cache sets.
_ROW = _SPARE + PAIR
_COLUMNS = HEIGHT * _ROW  # The transposed rows of the factor start here in the scratch, after the strip.


class Step(NamedTuple):
    """A step multiplies one polynomial by a form.

    form: form[mode] is u, over the free modes: those that no mask fixes.
    degree: The product has this degree.
    constant: Each sum starts from this number: 1 for the vacuum's polynomial, which is no product, and otherwise 0.
    factor, factor_start: The factor lies in this array, from this index on.
    product, product_start: The product goes to this array, from this index on.
    is_last: If True, the photon is the last, and the product goes to the output instead.
    """

    form: Complexes
    degree: int
    constant: float
    factor: Reals
    factor_start: int
    product: Reals
    product_start: int
    is_last: bool


class Masked(NamedTuple):
    """In these terms the photon goes to a masked mode. Each adds a polynomial of the product's own degree.

    terms: This many entries of the two arrays are in use.
    weight: weight[term] is u for the masked mode.
    start: start[term] is where the polynomial to add starts in `Step.product`.
    """

    terms: int
    weight: Complexes
    start: Integers


class Output(NamedTuple):
    """The last product goes to these arrays, in the order of states.

    first: The state at index 0 of the arrays has this rank.
    scale: An amplitude is its coefficient times sqrt(s!) times this factor, with s the state of the free modes.
    probabilities: This array takes the probabilities. If it is empty, amplitudes are written instead.
    real, imag: These arrays take the parts of the amplitudes.
    """

    first: int
    scale: float
    probabilities: Reals
    real: Reals
    imag: Reals


class _Row(NamedTuple):
    """Where one row of the product reads and writes.

    A place `at` within the row is counted in doubles, so the tile there has the columns from `at // 2` on.

    first_term, end_term: The row's head has this range of terms in `Layout.heads`.
    begun: The sums so far of the tile at `at` are at begun + at in the scratch.
    sources: The block of the heads with one photon fewer starts here in `Step.factor`.
    stride: A row takes this many doubles, in that block and in this row's own.
    place: The row starts here within its polynomial.
    rank: Its first state has this index in the output.
    norm: Its amplitudes share this factor, the output's scale times sqrt(h!).
    first_tail: Its first tail has this number in `Layout.tails`.
    width: It has this many tails, without the padding.
    """

    first_term: int
    end_term: int
    begun: int
    sources: int
    stride: int
    place: int
    rank: int
    norm: float
    first_tail: int
    width: int


@inline
def multiply_rows(
    layout: Layout, step: Step, masked: Masked, in_head: int, first: int, rows: int, output: Output, scratch: Reals
) -> tuple[int, float]:
    """Compute up to HEIGHT `rows`, from row `first` on, of the block whose heads have `in_head` photons.

    Returns the number of multiply-adds, and the probability that went to the output.
    """
    heads, tails, in_tail = layout.heads, layout.tails, step.degree - in_head
    first_head, first_tail = heads.first_state[in_head] + first, tails.first_state[in_tail]
    width = tails.states[in_tail]
    stride = 2 * (tails.first_state[in_tail + 1] - first_tail)
    start = layout.blocks[step.degree, in_head] + first * stride
    sources = step.factor_start + (layout.blocks[step.degree - 1, in_head - 1] if in_head else 0)
    if in_tail:
        shorter = 2 * (first_tail - tails.first_state[in_tail - 1])
        shorter_start = step.factor_start + layout.blocks[step.degree - 1, in_head] + first * shorter
        _list_columns(step.factor, shorter_start, shorter, rows, scratch)

    total = splat(0.0)
    for left in range(0, stride, STRIP * PAIR):
        right = min(left + STRIP * PAIR, stride)
        _sum_tails(tails, step, layout.head_modes, first_tail + left // 2, (right - left) // 2, rows, scratch)
        for number in range(rows):
            head = first_head + number
            row = _Row(
                heads.first_term[head],
                heads.first_term[head + 1],
                number * _ROW - left,
                sources,
                stride,
                start + number * stride,
                layout.ranks[head] - output.first,
                output.scale * heads.norm[head],
                first_tail,
                width,
            )
            if masked.terms:
                _add_masked(step, masked, row, left, right, scratch)
            total = total + _add_heads(layout, step, row, left, right, output, scratch)

    head_terms = heads.first_term[first_head + rows] - heads.first_term[first_head]
    tail_terms = tails.first_term[first_tail + width] - tails.first_term[first_tail]
    return (head_terms + rows * masked.terms) * width + rows * tail_terms, lane_sum(total)


@inline
def _list_columns(factor: Reals, start: int, stride: int, rows: int, scratch: Reals) -> None:
    """Transpose some rows of the factor into the scratch. A column then takes two tiles, with a row in each lane.

    `transpose` reads up to LANES rows, at one stride, from an array, and stores their columns at another stride.
    """
    for top in range(0, rows, LANES):
        for at in range(0, stride, PAIR):
            source, column = start + top * stride + at, _COLUMNS + at * HEIGHT + 2 * top
            transpose(factor, source, stride, rows - top, scratch, column, 2 * PAIR)
            transpose(factor, source + LANES, stride, rows - top, scratch, column + LANES, 2 * PAIR)


@inline
def _sum_tails(tails: Half, step: Step, first_mode: int, first: int, count: int, rows: int, scratch: Reals) -> None:
    """Compute the second sum for a strip of `count` tails from `first` on, with a row in each lane.

    `upper` has the first LANES rows and `lower` the rest. Each square of LANES by LANES sums is stored where it belongs
    in the strip, but with rows and columns swapped, and is then transposed in place.
    """
    for square in range(0, count, LANES):
        for lane in range(LANES):
            tail, target = first + square + lane, lane * _ROW + 2 * square
            upper = lower = splat(step.constant), splat(0.0)
            for term in range(tails.first_term[tail], tails.first_term[tail + 1]):
                weight, column = step.form[first_mode + tails.mode[term]], _COLUMNS + 2 * PAIR * tails.source[term]
                upper = _add_term(upper, weight, scratch, column)
                if rows > LANES:
                    lower = _add_term(lower, weight, scratch, column + PAIR)
            store_pair(scratch, target, LANES, upper)
            store_pair(scratch, target + LANES * _ROW, LANES, lower)
    for top in range(0, rows * _ROW, LANES * _ROW):
        for at in range(top, top + 2 * count, LANES):
            transpose(scratch, at, _ROW, LANES, scratch, at, _ROW)


@inline
def _add_masked(step: Step, masked: Masked, row: _Row, left: int, right: int, scratch: Reals) -> None:
    """Add the masked modes' terms to one row's sums in the strip, which reaches from `left` up to `right`."""
    for at in range(left, right, PAIR):
        sums = load_pair(scratch, row.begun + at, LANES)
        for term in range(masked.terms):
            sums = _add_term(sums, masked.weight[term], step.product, masked.start[term] + row.place + at)
        store_pair(scratch, row.begun + at, LANES, sums)


@inline
def _add_heads(layout: Layout, step: Step, row: _Row, at: int, end: int, output: Output, scratch: Reals) -> Vector:
    """Add the first sum, which completes one row's strip from `at` up to `end`, and store it or put it out.

    Returns the probability that was put out, by lane. Four tiles at a time keep the processor's multipliers busy.
    """
    heads, norms, total = layout.heads, layout.tails.norm, splat(0.0)
    while at + 4 * PAIR <= end:
        a = load_pair(scratch, row.begun + at, LANES)
        b = load_pair(scratch, row.begun + at + PAIR, LANES)
        c = load_pair(scratch, row.begun + at + 2 * PAIR, LANES)
        d = load_pair(scratch, row.begun + at + 3 * PAIR, LANES)
        for term in range(row.first_term, row.end_term):
            weight, source = step.form[heads.mode[term]], row.sources + heads.source[term] * row.stride + at
            a = _add_term(a, weight, step.factor, source)
            b = _add_term(b, weight, step.factor, source + PAIR)
            c = _add_term(c, weight, step.factor, source + 2 * PAIR)
            d = _add_term(d, weight, step.factor, source + 3 * PAIR)
        if step.is_last:
            column = at // 2
            total = total + _put_out(a, row, column, norms, output, LANES, scratch)
            total = total + _put_out(b, row, column + LANES, norms, output, LANES, scratch)
            total = total + _put_out(c, row, column + 2 * LANES, norms, output, LANES, scratch)
            total = total + _put_out(d, row, column + 3 * LANES, norms, output, row.width - column - 3 * LANES, scratch)
        else:
            target = step.product_start + row.place + at
            store_pair(step.product, target, LANES, a)
            store_pair(step.product, target + PAIR, LANES, b)
            store_pair(step.product, target + 2 * PAIR, LANES, c)
            store_pair(step.product, target + 3 * PAIR, LANES, d)
        at += 4 * PAIR
    while at < end:
        a = load_pair(scratch, row.begun + at, LANES)
        for term in range(row.first_term, row.end_term):
            source = row.sources + heads.source[term] * row.stride + at
            a = _add_term(a, step.form[heads.mode[term]], step.factor, source)
        if step.is_last:
            total = total + _put_out(a, row, at // 2, norms, output, row.width - at // 2, scratch)
        else:
            store_pair(step.product, step.product_start + row.place + at, LANES, a)
        at += PAIR
    return total


@inline
def _add_term(sums: Pair, weight: complex, values: Reals, tile: int) -> Pair:
    return times_plus(load_pair(values, tile, LANES), splat_pair(weight), sums)


@inline
def _put_out(sums: Pair, row: _Row, column: int, tail_norms: Reals, output: Output, room: int, spare: Reals) -> Vector:
    """Normalise a tile, write up to `room` of its states to the output, and return their probabilities.

    The padding has the norm 0, and so adds no probability.
    """
    norms, index = splat(row.norm) * load(tail_norms, row.first_tail + column), row.rank + column
    real, imag = norms * sums[0], norms * sums[1]
    probabilities = real * real + imag * imag
    if len(output.probabilities):
        _store_within(output.probabilities, index, probabilities, room, spare)
    else:
        _store_within(output.real, index, real, room, spare)
        _store_within(output.imag, index, imag, room, spare)
    return probabilities


@inline
def _store_within(values: Reals, index: int, vector: Vector, room: int, spare: Reals) -> None:
    """Store a vector, or only its first `room` lanes: what follows is another row's, and may be written already.

    Storing part of a vector is slow on some processors, so those lanes go one by one, through a spare tile.
    """
    if room >= LANES:
        store(values, index, vector)
    else:
        store(spare, _SPARE, vector)
        for lane in range(room):
            values[index + lane] = spare[_SPARE + lane]
