"""One step of SLOS: a polynomial times the linear form u of the next input photon.

    product[h, t] = Σ over i in the head h of u[i] factor[h - i, t] + Σ over j in the tail t of u[j] factor[h, t - j]

The first sum adds whole rows of a block, and the second whole columns. So a few rows at a time are transposed for the
second sum and transposed back for the first, and both fill their vectors with no gather.
"""

from typing import NamedTuple

from loslap.base.arrays import Complexes, Integers, Reals
from loslap.base.lowering import inline
from loslap.base.pairs import Pair, load_pair, splat_pair, store_pair, times_plus
from loslap.base.simd import LANES, Vector, lane_sum, load, splat, store, transpose

from .layout import Half, Layout
from .sizes import HEIGHT, STRIP, TILE

_SPARE = TILE * STRIP  # Each row of the strip has a tile to spare, so that the rows fall in different cache sets.
_ROW = _SPARE + TILE
_COLUMNS = HEIGHT * _ROW  # Where the transposed rows of the factor start in the scratch, after the strip.


class Step(NamedTuple):
    form: Complexes  # By free mode.
    degree: int  # Of the product.
    constant: float  # What each sum starts from: 1 for the vacuum, else 0.
    factor: Reals
    factor_start: int
    product: Reals
    product_start: int
    is_last: bool  # Then the product goes to the output.


class Masked(NamedTuple):
    """The terms of masked modes. Each adds a polynomial of the product's own degree, found in the same array."""

    terms: int
    weight: Complexes
    start: Integers


class Output(NamedTuple):
    """Where the states from the rank `first` on go: to `probabilities`, or if that is empty to the two parts."""

    first: int
    scale: float
    probabilities: Reals
    real: Reals
    imag: Reals


class _Row(NamedTuple):
    """Its places count doubles from its first tile, so a tile at `at` has the columns from `at // 2` on."""

    first_term: int
    end_term: int
    begun: int  # Where its sums so far are, in the scratch.
    sources: int  # Where the factor's block of shorter heads is.
    stride: int  # Of that block and its own.
    place: int  # In its polynomial.
    rank: int  # In the output.
    norm: float
    first_tail: int
    width: int


@inline
def multiply_rows(
    layout: Layout, step: Step, masked: Masked, in_head: int, first: int, rows: int, output: Output, scratch: Reals
) -> tuple[int, float]:
    """Up to HEIGHT rows of one block. Returns the multiply-adds, and the probability that went to the output."""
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
    for left in range(0, stride, STRIP * TILE):
        right = min(left + STRIP * TILE, stride)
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
    """Transpose some rows of the factor. A column then takes two tiles."""
    for top in range(0, rows, LANES):
        for at in range(0, stride, TILE):
            source, column = start + top * stride + at, _COLUMNS + at * HEIGHT + 2 * top
            transpose(factor, source, stride, rows - top, scratch, column, 2 * TILE)
            transpose(factor, source + LANES, stride, rows - top, scratch, column + LANES, 2 * TILE)


@inline
def _sum_tails(tails: Half, step: Step, first_mode: int, first: int, count: int, rows: int, scratch: Reals) -> None:
    """The second sum for a strip, with a row in each lane. It is transposed back, to the start of the scratch."""
    for square in range(0, count, LANES):
        for lane in range(LANES):
            tail, target = first + square + lane, lane * _ROW + 2 * square
            upper = lower = splat(step.constant), splat(0.0)
            for term in range(tails.first_term[tail], tails.first_term[tail + 1]):
                weight, column = step.form[first_mode + tails.mode[term]], _COLUMNS + 2 * TILE * tails.source[term]
                upper = _add_term(upper, weight, scratch, column)
                if rows > LANES:
                    lower = _add_term(lower, weight, scratch, column + TILE)
            _store_tile(upper, scratch, target)
            _store_tile(lower, scratch, target + LANES * _ROW)
    for top in range(0, rows * _ROW, LANES * _ROW):
        for at in range(top, top + 2 * count, LANES):
            transpose(scratch, at, _ROW, LANES, scratch, at, _ROW)


@inline
def _add_masked(step: Step, masked: Masked, row: _Row, left: int, right: int, scratch: Reals) -> None:
    for at in range(left, right, TILE):
        sums = _load_tile(scratch, row.begun + at)
        for term in range(masked.terms):
            sums = _add_term(sums, masked.weight[term], step.product, masked.start[term] + row.place + at)
        _store_tile(sums, scratch, row.begun + at)


@inline
def _add_heads(layout: Layout, step: Step, row: _Row, at: int, end: int, output: Output, scratch: Reals) -> Vector:
    """The first sum, which completes a strip of one row. Four tiles at a time keep both multipliers busy."""
    heads, norms, total = layout.heads, layout.tails.norm, splat(0.0)
    while at + 4 * TILE <= end:
        a, b = _load_tile(scratch, row.begun + at), _load_tile(scratch, row.begun + at + TILE)
        c, d = _load_tile(scratch, row.begun + at + 2 * TILE), _load_tile(scratch, row.begun + at + 3 * TILE)
        for term in range(row.first_term, row.end_term):
            weight, source = step.form[heads.mode[term]], row.sources + heads.source[term] * row.stride + at
            a = _add_term(a, weight, step.factor, source)
            b = _add_term(b, weight, step.factor, source + TILE)
            c = _add_term(c, weight, step.factor, source + 2 * TILE)
            d = _add_term(d, weight, step.factor, source + 3 * TILE)
        if step.is_last:
            column = at // 2
            total = total + _put_out(a, row, column, norms, output, LANES, scratch)
            total = total + _put_out(b, row, column + LANES, norms, output, LANES, scratch)
            total = total + _put_out(c, row, column + 2 * LANES, norms, output, LANES, scratch)
            total = total + _put_out(d, row, column + 3 * LANES, norms, output, row.width - column - 3 * LANES, scratch)
        else:
            target = step.product_start + row.place + at
            _store_tile(a, step.product, target)
            _store_tile(b, step.product, target + TILE)
            _store_tile(c, step.product, target + 2 * TILE)
            _store_tile(d, step.product, target + 3 * TILE)
        at += 4 * TILE
    while at < end:
        a = _load_tile(scratch, row.begun + at)
        for term in range(row.first_term, row.end_term):
            source = row.sources + heads.source[term] * row.stride + at
            a = _add_term(a, step.form[heads.mode[term]], step.factor, source)
        if step.is_last:
            total = total + _put_out(a, row, at // 2, norms, output, row.width - at // 2, scratch)
        else:
            _store_tile(a, step.product, step.product_start + row.place + at)
        at += TILE
    return total


@inline
def _add_term(sums: Pair, weight: complex, values: Reals, tile: int) -> Pair:
    return times_plus(_load_tile(values, tile), splat_pair(weight), sums)


@inline
def _load_tile(values: Reals, tile: int) -> Pair:
    return load_pair(values, tile, LANES)


@inline
def _store_tile(sums: Pair, values: Reals, tile: int) -> None:
    store_pair(values, tile, LANES, sums)


@inline
def _put_out(sums: Pair, row: _Row, column: int, tail_norms: Reals, output: Output, room: int, spare: Reals) -> Vector:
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
    """What follows a row is another's, which may be written already. A masked store is slow on some processors."""
    if room >= LANES:
        store(values, index, vector)
    else:
        store(spare, _SPARE, vector)
        for lane in range(room):
            values[index + lane] = spare[_SPARE + lane]
