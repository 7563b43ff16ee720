"""The kernels that compute the values, or their gradients, of LANES matrices at a time. kept.py calls them.

For an input Fock state J, the polynomial P_J is the product of its photons' linear forms, with a coefficient for each
output state s. With p one of J's columns, and i going over the occupied modes of s,

    P_J[s] = the sum over i of U[i, p] * P_(J - p)[s - i]      <s|U|J> = P_J[s] sqrt(s! / J!)

gradients/products.py goes back through such a sum.

The tape (tape.py, not the walk's) lists these products. Its steps make the polynomials that are held. Its parts are the
last products, one for each Fock state of the input. Those are the largest and are never held: they go to the output, a
block of states at a time. The light is a mixture of pure states, so the amplitudes of consecutive parts add up until
one IS_LAST, and the probabilities of those sums add up.

Every number is a vector with a matrix in each lane, so all lanes read the same places and nothing is shuffled.
"""

from typing import NamedTuple

from loslap.base.arrays import Complexes, Reals
from loslap.base.lowering import inline, kernel
from loslap.base.pairs import clear, load_pair, plus, splat_pair, squared_plus, store_pair, times
from loslap.base.simd import LANES, load, multiply_add, splat, store
from loslap.engine.methods.gradients.products import listed_sum, listed_sum_back

from .rows import Columns, read_matrices, read_rows, write_matrices, write_rows
from .steps import conjugate, first_aligned, go_backwards, go_forwards, scaled
from .tape import COLUMN, IS_LAST, SOURCE, Tape

_BLOCK = 64  # So many states pass at a time between the lanes and the rows of a batch.


class _Block(NamedTuple):
    """A block holds the numbers of up to _BLOCK output states, in two flat arrays.

    pairs: The amplitudes from one pure state, or their weights, are laid out as [state, real or imaginary, lane].
    reals: The probabilities, or their weights, are laid out as [state, lane].
    """

    pairs: Reals
    reals: Reals


def scratch_size(tape: Tape, with_adjoints: bool) -> int:
    """Returns the doubles of scratch space that `fill_values` needs, or `with_adjoints` that `fill_gradients` does."""
    return 8 + 3 * _BLOCK * LANES + tape.size * (1 + with_adjoints)


@kernel
def fill_values(tape: Tape, entered: Columns, matrices: Complexes, scratch: Reals, values: Reals) -> None:
    """Fill values[matrix, state] with the probabilities for matrices[matrix, mode, column].

    If the rows of `values` are twice as long, they get the real and imaginary parts of the amplitudes in turn.
    `entered` lists the columns that light enters. tape.levels[level] has the range of the output states of one photon
    number, and then the range of its parts.
    """
    block, memory, _ = _laid_out(tape, scratch)
    amplitudes = values.shape[1] > len(tape.steps.scale)
    width, results = (2, block.pairs) if amplitudes else (1, block.reals)
    for first in range(0, len(matrices), LANES):
        _expand(tape, memory, entered, matrices, first)
        for level in range(len(tape.levels)):
            for start in range(tape.levels[level, 0], tape.levels[level, 1], _BLOCK):
                end = min(start + _BLOCK, tape.levels[level, 1])
                clear(results, 0, (end - start) * width * LANES)
                for part in range(tape.levels[level, 2], tape.levels[level, 3]):
                    if not amplitudes and _is_alone(tape, part):
                        _add_squares(tape, memory, part, start, end, block.reals)
                    else:
                        _add_part(tape, memory, part, start, end, block, not amplitudes)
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
    block, memory, adjoints = _laid_out(tape, scratch)
    amplitudes = weights.shape[1] > len(tape.steps.scale)
    width, given = (2, block.pairs) if amplitudes else (1, block.reals)
    for first in range(0, len(matrices), LANES):
        _expand(tape, memory, entered, matrices, first)
        clear(adjoints, 0, tape.size)
        for level in range(len(tape.levels)):
            for start in range(tape.levels[level, 0], tape.levels[level, 1], _BLOCK):
                end = min(start + _BLOCK, tape.levels[level, 1])
                read_rows(weights, min(first, len(weights) - 1), start * width, end * width, given)
                waiting = tape.levels[level, 2]
                for part in range(tape.levels[level, 2], tape.levels[level, 3]):
                    if not amplitudes and _is_alone(tape, part):
                        _squares_back(tape, memory, adjoints, part, start, end, block.reals)
                        waiting += 1
                    elif not amplitudes:
                        _add_part(tape, memory, part, start, end, block, False)
                    while tape.parts[part, IS_LAST] and waiting <= part:
                        _part_back(tape, memory, adjoints, waiting, start, end, block, not amplitudes)
                        waiting += 1
        go_backwards(tape.steps, memory, adjoints)
        write_matrices(adjoints, entered, gradients, first)


@inline
def _expand(tape: Tape, memory: Reals, entered: Columns, matrices: Complexes, first: int) -> None:
    """Read the matrices from number `first` on into the lanes, and compute all the held polynomials."""
    read_matrices(matrices, entered, first, memory)
    store_pair(memory, tape.vacuum, LANES, (splat(1.0), splat(0.0)))
    go_forwards(tape.steps, memory, len(tape.steps.table))


@inline
def _is_alone(tape: Tape, part: int) -> bool:
    """True if the part is a pure state by itself, as most are. Its phase then does not matter to a probability."""
    return bool(tape.parts[part, IS_LAST] > 0 and (part == 0 or tape.parts[part - 1, IS_LAST] > 0))


@inline
def _chance(tape: Tape, part: int) -> float:
    """Return the weight in the mixture of a part that is a pure state by itself."""
    factor = tape.factors[part]
    return float(factor.real**2 + factor.imag**2)


@inline
def _add_squares(tape: Tape, memory: Reals, part: int, start: int, end: int, probabilities: Reals) -> None:
    """Add the probabilities that a part gives by itself to those of the states from `start` up to `end`."""
    source, column, chance = tape.parts[part, SOURCE], tape.parts[part, COLUMN], _chance(tape, part)
    starts, terms, scale = tape.steps.starts, tape.steps.terms, tape.steps.scale
    for state in range(start, end):
        square = squared_plus(listed_sum(starts, terms, state, memory, source, column), splat(0.0))
        place, weight = (state - start) * LANES, splat(chance * scale[state] * scale[state])
        store(probabilities, place, multiply_add(square, weight, load(probabilities, place)))


@inline
def _squares_back(tape: Tape, memory: Reals, adjoints: Reals, part: int, start: int, end: int, weights: Reals) -> None:
    """Go back through `_add_squares`. Each state goes forwards and back at once, while its terms are at hand."""
    source, column, chance = tape.parts[part, SOURCE], tape.parts[part, COLUMN], _chance(tape, part)
    starts, terms, scale = tape.steps.starts, tape.steps.terms, tape.steps.scale
    for state in range(start, end):
        real, imag = conjugate(listed_sum(starts, terms, state, memory, source, column))
        weight = splat(2 * chance * scale[state] * scale[state]) * load(weights, (state - start) * LANES)
        listed_sum_back(starts, terms, state, memory, adjoints, source, column, (real * weight, imag * weight))


@inline
def _add_part(tape: Tape, memory: Reals, part: int, start: int, end: int, block: _Block, squares: bool) -> None:
    """Add one part to the block's amplitudes of the states from `start` up to `end`. A new pure state starts afresh.

    If `squares` is set and the part completes its pure state, the squared amplitudes are added to the block's
    probabilities instead of being stored.
    """
    source, column, factor = tape.parts[part, SOURCE], tape.parts[part, COLUMN], splat_pair(tape.factors[part])
    starts, terms, scale = tape.steps.starts, tape.steps.terms, tape.steps.scale
    goes_on = part > 0 and not tape.parts[part - 1, IS_LAST]
    squares = squares and tape.parts[part, IS_LAST] > 0
    for state in range(start, end):
        place = (state - start) * LANES
        total = scaled(times(listed_sum(starts, terms, state, memory, source, column), factor), scale[state])
        if goes_on:
            total = plus(total, load_pair(block.pairs, 2 * place, LANES))
        if squares:
            store(block.reals, place, squared_plus(total, load(block.reals, place)))
        else:
            store_pair(block.pairs, 2 * place, LANES, total)


@inline
def _part_back(
    tape: Tape, memory: Reals, adjoints: Reals, part: int, start: int, end: int, block: _Block, squares: bool
) -> None:
    """Add to the adjoints what one part gives for the states from `start` up to `end`.

    The block's pairs are weights w, and the value is Re(conj(w) * amplitude). If `squares` is set, its pairs are the
    amplitudes and its reals the weights r. The value is then r |amplitude|^2, which acts as w = 2 r amplitude.
    """
    source, column = tape.parts[part, SOURCE], tape.parts[part, COLUMN]
    factor = splat_pair(tape.factors[part] * (1.0 + squares))
    for state in range(start, end):
        place, scale = (state - start) * LANES, splat(tape.steps.scale[state])
        real, imag = times(conjugate(load_pair(block.pairs, 2 * place, LANES)), factor)
        if squares:
            scale = scale * load(block.reals, place)
        adjoint = real * scale, imag * scale
        listed_sum_back(tape.steps.starts, tape.steps.terms, state, memory, adjoints, source, column, adjoint)


@inline
def _laid_out(tape: Tape, scratch: Reals) -> tuple[_Block, Reals, Reals]:
    """Returns the scratch as a block, the memory and its adjoints, which are empty if it was sized without them."""
    block = scratch[first_aligned(scratch) :]
    memory = block[3 * _BLOCK * LANES :]
    return _Block(block[_BLOCK * LANES :], block), memory, memory[tape.size :]
