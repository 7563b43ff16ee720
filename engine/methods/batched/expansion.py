"""A tape's values for LANES matrices at a time, and the way back up it for their gradients.

    P_J[s] = the sum over the modes i of s of U[i, p] * P_(J - p)[s - i]      <s|U|J> = P_J[s] sqrt(s! / J!)
    backwards:  P_(J - p)'[s - i] += U[i, p] * P_J'[s]      U'[i, p] += P_(J - p)[s - i] * P_J'[s]

x' is the adjoint of x: a change dx changes the value by Re(x' dx). So the gradient is the conjugate of U'.
The polynomials of the output itself, which are the largest, are never held.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.lowering import inline, kernel
from loslap.base.pairs import Pair, load_pair, splat_pair, squared_plus, store_pair, times, times_plus
from loslap.base.simd import LANES, load, multiply_add, splat, store
from loslap.engine.model.experiment import Complexes, Reals
from loslap.engine.walk.lanes import PAIR

from .tape import COLUMN, END_STATE, FIRST_STATE, IS_LAST, SOURCE, TARGET, Tape

Columns = NDArray[np.int64]

_BLOCK = 64  # So many states pass at a time between the lanes and the rows of a batch.


class _Vectors(NamedTuple):
    polynomials: Reals
    entries: Reals  # Column by column, and then a column of ones.


def scratch_size(tape: Tape, modes: int, columns: int, with_adjoints: bool) -> int:
    """In doubles."""
    return 8 + _BLOCK * PAIR + (tape.vectors + modes * (columns + 1) * PAIR) * (1 + with_adjoints)


@kernel
def fill_values(tape: Tape, entered: Columns, matrices: Complexes, scratch: Reals, values: Reals) -> None:
    """A row for each matrix: of probabilities, or twice as long, of the real and imaginary parts of amplitudes."""
    block, vectors, _ = _laid_out(tape, scratch, matrices.shape[1] * (len(entered) + 1) * PAIR)
    width = values.shape[1] // len(tape.scale)
    for first in range(0, len(matrices), LANES):
        _expand(tape, vectors, entered, matrices, first)
        for level in range(len(tape.levels)):
            for start in range(tape.levels[level, 0], tape.levels[level, 1], _BLOCK):
                end = min(start + _BLOCK, tape.levels[level, 1])
                for state in range(start, end):
                    _read(tape, vectors, level, state, width == 2, block, (state - start) * width * LANES)
                for lane in range(min(LANES, len(matrices) - first)):
                    row = values[first + lane, start * width : end * width]
                    for index in range(len(row)):
                        row[index] = block[index * LANES + lane]


@kernel
def fill_gradients(
    tape: Tape, entered: Columns, matrices: Complexes, scratch: Reals, weights: Reals, gradients: Complexes
) -> None:
    """`weights` is laid out as the values are, and a single row serves every matrix."""
    block, vectors, adjoints = _laid_out(tape, scratch, matrices.shape[1] * (len(entered) + 1) * PAIR)
    width = weights.shape[1] // len(tape.scale)
    for first in range(0, len(matrices), LANES):
        _expand(tape, vectors, entered, matrices, first)
        _clear(adjoints.polynomials)
        _clear(adjoints.entries)
        for level in range(len(tape.levels)):
            for start in range(tape.levels[level, 0], tape.levels[level, 1], _BLOCK):
                end = min(start + _BLOCK, tape.levels[level, 1])
                for lane in range(LANES):
                    row = weights[min(first + lane, len(weights) - 1), start * width : end * width]
                    for index in range(len(row)):
                        block[index * LANES + lane] = row[index]
                for state in range(start, end):
                    place = (state - start) * width * LANES
                    _read_back(tape, vectors, adjoints, level, state, width == 2, block, place)
        for step in range(len(tape.steps) - 1, -1, -1):
            source, column, target = tape.steps[step, SOURCE], tape.steps[step, COLUMN], tape.steps[step, TARGET]
            for state in range(tape.steps[step, FIRST_STATE], tape.steps[step, END_STATE]):
                adjoint = load_pair(adjoints.polynomials, target, LANES)
                _product_back(tape, vectors, adjoints, source, column, state, adjoint)
                target += PAIR
        _store_gradients(adjoints.entries, entered, gradients, first)


@inline
def _expand(tape: Tape, vectors: _Vectors, entered: Columns, matrices: Complexes, first: int) -> None:
    """Lanes that are left over repeat the last matrix."""
    modes = matrices.shape[1]
    for lane in range(LANES):
        matrix = matrices[min(first + lane, len(matrices) - 1)]
        for column in range(len(entered)):
            for mode in range(modes):
                entry, index = matrix[mode, entered[column]], (column * modes + mode) * PAIR + lane
                vectors.entries[index], vectors.entries[index + LANES] = entry.real, entry.imag
    store_pair(vectors.entries, len(entered) * modes * PAIR, LANES, (splat(1.0), splat(0.0)))
    store_pair(vectors.polynomials, 0, LANES, (splat(1.0), splat(0.0)))
    for step in range(len(tape.steps)):
        source, column, target = tape.steps[step, SOURCE], tape.steps[step, COLUMN], tape.steps[step, TARGET]
        for state in range(tape.steps[step, FIRST_STATE], tape.steps[step, END_STATE]):
            store_pair(vectors.polynomials, target, LANES, _product(tape, vectors, source, column, state))
            target += PAIR


@inline
def _read(tape: Tape, vectors: _Vectors, level: int, state: int, amplitudes: bool, block: Reals, place: int) -> None:
    """Light that has amplitudes is a single pure state."""
    part, scale = tape.levels[level, 2], splat(tape.scale[state])
    real = imag = probability = splat(0.0)
    while part < tape.levels[level, 3]:
        (real, imag), part = _pure_sum(tape, vectors, part, state)
        real, imag = real * scale, imag * scale
        probability = squared_plus((real, imag), probability)
    if amplitudes:
        store_pair(block, place, LANES, (real, imag))
    else:
        store(block, place, probability)


@inline
def _read_back(
    tape: Tape,
    vectors: _Vectors,
    adjoints: _Vectors,
    level: int,
    state: int,
    amplitudes: bool,
    block: Reals,
    place: int,
) -> None:
    """The value is weight * probability, or Re(conj(weight) * amplitude)."""
    scale, weight, end = splat(tape.scale[state]), load(block, place), tape.levels[level, 2]
    real = imag = splat(0.0)
    if amplitudes:
        real, imag, end = weight * scale, load(block, place + LANES) * scale, tape.levels[level, 3]
    for part in range(tape.levels[level, 2], tape.levels[level, 3]):
        if part == end:  # A pure state begins.
            (real, imag), end = _pure_sum(tape, vectors, part, state)
            factor = (weight + weight) * scale * scale
            real, imag = real * factor, imag * factor
        adjoint = times((real, splat(-1.0) * imag), splat_pair(tape.factors[part]))
        _product_back(tape, vectors, adjoints, tape.parts[part, SOURCE], tape.parts[part, COLUMN], state, adjoint)


@inline
def _pure_sum(tape: Tape, vectors: _Vectors, part: int, state: int) -> tuple[Pair, int]:
    """The amplitude over sqrt(s!), for the pure state that begins at `part`, and the part that follows it."""
    total = splat(0.0), splat(0.0)
    while True:
        product = _product(tape, vectors, tape.parts[part, SOURCE], tape.parts[part, COLUMN], state)
        total = times_plus(product, splat_pair(tape.factors[part]), total)
        part += 1
        if tape.parts[part - 1, IS_LAST]:
            return total, part


@inline
def _product(tape: Tape, vectors: _Vectors, source: int, column: int, state: int) -> Pair:
    reals = imags = real_imags = imag_reals = splat(0.0)  # Four sums, so that no multiply-add waits for another.
    term = np.intp(tape.starts[state])
    while True:  # Every state has a term.
        real, imag = load_pair(vectors.polynomials, source + tape.terms[term, 0], LANES)
        entry_real, entry_imag = load_pair(vectors.entries, column + tape.terms[term, 1], LANES)
        reals, imags = multiply_add(real, entry_real, reals), multiply_add(imag, entry_imag, imags)
        real_imags, imag_reals = multiply_add(real, entry_imag, real_imags), multiply_add(imag, entry_real, imag_reals)
        term += 1
        if term == tape.starts[state + 1]:
            return reals - imags, real_imags + imag_reals


@inline
def _product_back(
    tape: Tape, vectors: _Vectors, adjoints: _Vectors, source: int, column: int, state: int, adjoint: Pair
) -> None:
    for term in range(tape.starts[state], tape.starts[state + 1]):
        parent, entry = source + tape.terms[term, 0], column + tape.terms[term, 1]
        _add_product(adjoints.polynomials, parent, load_pair(vectors.entries, entry, LANES), adjoint)
        _add_product(adjoints.entries, entry, load_pair(vectors.polynomials, parent, LANES), adjoint)


@inline
def _add_product(array: Reals, index: int, left: Pair, right: Pair) -> None:
    store_pair(array, index, LANES, times_plus(left, right, load_pair(array, index, LANES)))


@inline
def _store_gradients(adjoints: Reals, entered: Columns, gradients: Complexes, first: int) -> None:
    modes = gradients.shape[1]
    for lane in range(min(LANES, len(gradients) - first)):
        for column in range(len(entered)):
            for mode in range(modes):
                index = (column * modes + mode) * PAIR + lane
                gradients[first + lane, mode, entered[column]] = complex(adjoints[index], -adjoints[index + LANES])


@inline
def _clear(array: Reals) -> None:
    for index in range(0, len(array), LANES):
        store(array, index, splat(0.0))


@inline
def _laid_out(tape: Tape, scratch: Reals, entries: int) -> tuple[Reals, _Vectors, _Vectors]:
    """A block, the vectors, and as much of their adjoints as there is room for."""
    first = -np.int64(scratch.ctypes.data) % 64 // 8  # A vector that straddles two cache lines costs two loads.
    block, size = scratch[first:], tape.vectors + entries
    vectors, adjoints = block[_BLOCK * PAIR :], block[_BLOCK * PAIR + size :]
    return (
        block,
        _Vectors(vectors[entries:size], vectors[:entries]),
        _Vectors(adjoints[entries:size], adjoints[:entries]),
    )
