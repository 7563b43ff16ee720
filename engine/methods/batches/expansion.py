"""The kernels that compute the values, or their gradients, of LANES matrices at a time. kept.py calls them.

For an input Fock state J, the polynomial P_J is the product of its photons' linear forms, with a coefficient for each
output state s. With p one of J's columns, and i going over the occupied modes of s,

    P_J[s] = the sum over i of U[i, p] * P_(J - p)[s - i]      <s|U|J> = P_J[s] sqrt(s! / J!)
    backwards:  P_(J - p)'[s - i] += U[i, p] * P_J'[s]      U'[i, p] += P_(J - p)[s - i] * P_J'[s]

x' is the adjoint of x: a change dx changes the value by Re(x' dx). So the gradient is the conjugate of U'.

The tape (tape.py, not the walk's) lists these products. Its steps make the polynomials that are held. Its parts are the
last products, one for each Fock state of the input. Those are the largest and are never held: they go to the output, a
block of states at a time. The light is a mixture of pure states, so the amplitudes of consecutive parts add up until
one IS_LAST, and the probabilities of those sums add up.

Every number is a vector with a matrix in each lane, so all lanes read the same places and nothing is shuffled.
"""

from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Reals
from loslap.base.lowering import inline, kernel
from loslap.base.pairs import (
    PAIR,
    Pair,
    add_product,
    add_product_at,
    clear,
    load_pair,
    plus,
    splat_pair,
    squared_plus,
    store_pair,
    summed,
    times,
    zero_sums,
)
from loslap.base.simd import LANES, Vector, load, splat, store

from .rows import Columns, read_matrices, read_rows, write_matrices, write_rows
from .tape import COLUMN, END_STATE, FIRST_STATE, IS_LAST, SOURCE, TARGET, Tape

_BLOCK = 64  # So many states pass at a time between the lanes and the rows of a batch.


class _Vectors(NamedTuple):
    """Two flat arrays hold the numbers of LANES matrices, or their adjoints.

    polynomials: The held polynomials lie end to end, from the vacuum's on, each as [state, real or imaginary, lane].
    entries: The matrices lie here as [column, mode, real or imaginary, lane]. After the last column comes a single 1,
        by which the vacuum is multiplied where it is itself an output state.
    """

    polynomials: Reals
    entries: Reals


class _Block(NamedTuple):
    """A block holds the numbers of up to _BLOCK output states, in two flat arrays.

    pairs: The amplitudes from one pure state, or their weights, are laid out as [state, real or imaginary, lane].
    reals: The probabilities, or their weights, are laid out as [state, lane].
    """

    pairs: Reals
    reals: Reals


def scratch_size(tape: Tape, modes: int, columns: int, with_adjoints: bool) -> int:
    """Returns the doubles of scratch space that `fill_values` needs, or `with_adjoints` that `fill_gradients` does."""
    return 8 + 3 * _BLOCK * LANES + (tape.vectors + modes * (columns + 1) * PAIR) * (1 + with_adjoints)


@kernel
def fill_values(tape: Tape, entered: Columns, matrices: Complexes, scratch: Reals, values: Reals) -> None:
    """Fill values[matrix, state] with the probabilities for matrices[matrix, mode, column].

    If the rows of `values` are twice as long, they get the real and imaginary parts of the amplitudes in turn.
    `entered` lists the columns that light enters. tape.levels[level] has the range of the output states of one photon
    number, and then the range of its parts.
    """
    block, vectors, _ = _laid_out(tape, scratch, matrices.shape[1] * (len(entered) + 1) * PAIR)
    amplitudes = values.shape[1] > len(tape.scale)
    width, results = (2, block.pairs) if amplitudes else (1, block.reals)
    for first in range(0, len(matrices), LANES):
        _expand(tape, vectors, entered, matrices, first)
        for level in range(len(tape.levels)):
            for start in range(tape.levels[level, 0], tape.levels[level, 1], _BLOCK):
                end = min(start + _BLOCK, tape.levels[level, 1])
                clear(results, 0, (end - start) * width * LANES)
                for part in range(tape.levels[level, 2], tape.levels[level, 3]):
                    _add_part(tape, vectors, part, start, end, block, not amplitudes)
                write_rows(results, values, first, start * width, end * width)


@kernel
def fill_gradients(
    tape: Tape, entered: Columns, matrices: Complexes, scratch: Reals, weights: Reals, gradients: Complexes
) -> None:
    """Write gradients[matrix, mode, column], in the `entered` columns, for a weighted sum of each matrix's values.

    `weights` is laid out as `values` is in `fill_values`, and a single row serves every matrix. The adjoint of a
    probability needs the whole amplitude of its pure state, so the parts from `waiting` on go backwards only once the
    last of them has been added. The steps then go backwards, from the last to the first.
    """
    block, vectors, adjoints = _laid_out(tape, scratch, matrices.shape[1] * (len(entered) + 1) * PAIR)
    amplitudes = weights.shape[1] > len(tape.scale)
    width, given = (2, block.pairs) if amplitudes else (1, block.reals)
    for first in range(0, len(matrices), LANES):
        _expand(tape, vectors, entered, matrices, first)
        clear(adjoints.polynomials, 0, len(adjoints.polynomials))
        clear(adjoints.entries, 0, len(adjoints.entries))
        for level in range(len(tape.levels)):
            for start in range(tape.levels[level, 0], tape.levels[level, 1], _BLOCK):
                end = min(start + _BLOCK, tape.levels[level, 1])
                read_rows(weights, min(first, len(weights) - 1), start * width, end * width, given)
                waiting = tape.levels[level, 2]
                for part in range(tape.levels[level, 2], tape.levels[level, 3]):
                    if not amplitudes:
                        _add_part(tape, vectors, part, start, end, block, False)
                    while tape.parts[part, IS_LAST] and waiting <= part:
                        _part_back(tape, vectors, adjoints, waiting, start, end, block, not amplitudes)
                        waiting += 1
        for step in range(len(tape.steps) - 1, -1, -1):
            source, column, target = tape.steps[step, SOURCE], tape.steps[step, COLUMN], tape.steps[step, TARGET]
            for state in range(tape.steps[step, FIRST_STATE], tape.steps[step, END_STATE]):
                adjoint = load_pair(adjoints.polynomials, target, LANES)
                _product_back(tape, vectors, adjoints, source, column, state, adjoint)
                target += PAIR
        write_matrices(adjoints.entries, entered, gradients, first)


@inline
def _expand(tape: Tape, vectors: _Vectors, entered: Columns, matrices: Complexes, first: int) -> None:
    """Read the matrices from number `first` on into the lanes, and compute all the held polynomials."""
    read_matrices(matrices, entered, first, vectors.entries)
    store_pair(vectors.entries, len(entered) * matrices.shape[1] * PAIR, LANES, (splat(1.0), splat(0.0)))
    store_pair(vectors.polynomials, 0, LANES, (splat(1.0), splat(0.0)))
    for step in range(len(tape.steps)):
        source, column, target = tape.steps[step, SOURCE], tape.steps[step, COLUMN], tape.steps[step, TARGET]
        for state in range(tape.steps[step, FIRST_STATE], tape.steps[step, END_STATE]):
            store_pair(vectors.polynomials, target, LANES, _product(tape, vectors, source, column, state))
            target += PAIR


@inline
def _add_part(tape: Tape, vectors: _Vectors, part: int, start: int, end: int, block: _Block, squares: bool) -> None:
    """Add one part to the block's amplitudes of the states from `start` up to `end`. A new pure state starts afresh.

    If `squares` is set and the part completes its pure state, the squared amplitudes are added to the block's
    probabilities instead of being stored.
    """
    source, column, factor = tape.parts[part, SOURCE], tape.parts[part, COLUMN], splat_pair(tape.factors[part])
    goes_on = part > 0 and not tape.parts[part - 1, IS_LAST]
    squares = squares and tape.parts[part, IS_LAST] > 0
    for state in range(start, end):
        place = (state - start) * LANES
        total = _scaled(times(_product(tape, vectors, source, column, state), factor), splat(tape.scale[state]))
        if goes_on:
            total = plus(total, load_pair(block.pairs, 2 * place, LANES))
        if squares:
            store(block.reals, place, squared_plus(total, load(block.reals, place)))
        else:
            store_pair(block.pairs, 2 * place, LANES, total)


@inline
def _part_back(
    tape: Tape, vectors: _Vectors, adjoints: _Vectors, part: int, start: int, end: int, block: _Block, squares: bool
) -> None:
    """Add to the adjoints what one part gives for the states from `start` up to `end`.

    The block's pairs are weights w, and the value is Re(conj(w) * amplitude). If `squares` is set, its pairs are the
    amplitudes and its reals the weights r. The value is then r |amplitude|^2, which acts as w = 2 r amplitude.
    """
    source, column = tape.parts[part, SOURCE], tape.parts[part, COLUMN]
    factor = splat_pair(tape.factors[part] * (1.0 + squares))
    for state in range(start, end):
        place, scale = (state - start) * LANES, splat(tape.scale[state])
        real, imag = load_pair(block.pairs, 2 * place, LANES)
        if squares:
            scale = scale * load(block.reals, place)
        adjoint = _scaled(times((real, splat(-1.0) * imag), factor), scale)
        _product_back(tape, vectors, adjoints, source, column, state, adjoint)


@inline
def _product(tape: Tape, vectors: _Vectors, source: int, column: int, state: int) -> Pair:
    """Returns one state's coefficient in the polynomial that starts at `source`, times the column at `column`."""
    sums, term = zero_sums(), np.intp(tape.starts[state])
    while True:  # Every state has a term.
        parent = load_pair(vectors.polynomials, source + tape.terms[term, 0], LANES)
        sums = add_product(sums, parent, vectors.entries, column + tape.terms[term, 1])
        if (term := term + 1) == tape.starts[state + 1]:
            return summed(sums)


@inline
def _product_back(
    tape: Tape, vectors: _Vectors, adjoints: _Vectors, source: int, column: int, state: int, adjoint: Pair
) -> None:
    """Take the `adjoint` of one `_product` back to the polynomial and the column that it was made from."""
    for term in range(tape.starts[state], tape.starts[state + 1]):
        parent, entry = source + tape.terms[term, 0], column + tape.terms[term, 1]
        add_product_at(adjoints.polynomials, parent, load_pair(vectors.entries, entry, LANES), adjoint)
        add_product_at(adjoints.entries, entry, load_pair(vectors.polynomials, parent, LANES), adjoint)


@inline
def _scaled(pair: Pair, factor: Vector) -> Pair:
    return pair[0] * factor, pair[1] * factor


@inline
def _laid_out(tape: Tape, scratch: Reals, entries: int) -> tuple[_Block, _Vectors, _Vectors]:
    """Returns the scratch as a block, the vectors and their adjoints, with so many doubles for the matrices' `entries`.

    The adjoints are too short to use if the scratch was sized without them.
    """
    first = -np.int64(scratch.ctypes.data) % 64 // 8  # A vector that straddles two cache lines costs two loads.
    block, size = scratch[first:], tape.vectors + entries
    vectors, adjoints = block[3 * _BLOCK * LANES :], block[3 * _BLOCK * LANES + size :]
    return (
        _Block(block[_BLOCK * LANES :], block),
        _Vectors(vectors[entries:size], vectors[:entries]),
        _Vectors(adjoints[entries:size], adjoints[:entries]),
    )
