"""The kernel that computes a tape of amplitudes. `AmplitudeArithmetic` in kind.py calls it once for each tape.

A node has a coefficient for each choice J of input photons (coefficients.py), and its child in mode i is

    child[J] = the sum over the distinct columns p in J of U[i, p] * parent[J - p]

Each lane of a vector holds a different node of one level (walk/lanes.py), so all lanes sum the same terms, which
tables.py lists. Lanes differ in their mode and in their parent. So the rows U[i] are first gathered into the lanes, and
a shuffle brings each coefficient of a parent from the parent's lane to its child's. A complex vector is LANES real
parts, then LANES imaginary parts.
"""

from loslap.base.arrays import Complexes, Flag
from loslap.base.lowering import inline, kernel
from loslap.base.pairs import PAIR, add_product, load_pair, splat_pair, store_pair, summed, zero_sums
from loslap.base.simd import LANES, gather_complex, is_raised, load_integers, shuffle
from loslap.engine.walk.lanes import Lanes, Leaves, is_ready, shuffled, start_at_root, take_nodes
from loslap.engine.walk.trace import Tape

from .last_two import LastTwo, add_last_two, set_factors
from .leaves import ByInput, add_leaves, keep_by_input, keep_nodes
from .tables import COPIES_PARENTS, FIRST_SLOT, FIRST_TERM, ROW_LENGTH, VECTORS, WIDTH, Tables, slot


@kernel
def evaluate(
    tables: Tables,
    tape: Tape,
    lanes: Lanes,
    out: Leaves,
    by_input: ByInput | None,
    last_two: LastTwo | None,
    matrix: Complexes,
    root: Complexes,
    borrowed: int,
    last: int,
    first_kept: int,
    stop: Flag,
) -> int:
    """Compute a tape, in lanes down to level `last`, and return how many states went to `out`.

    `matrix` is U[mode, column], and `root` the coefficients of the tape's root. Nodes from level `first_kept` on may be
    output states themselves, and with `by_input` their probabilities go there instead of to `out`. Below `last` come
    the two levels of `last_two`, or one level of leaves, or none. The first `borrowed` nodes are counted by an earlier
    tape. The flag `stop` ends the work.

    Each turn of the loop puts out the states of the lanes that were just computed. It then finds the deepest level that
    has a node whose parent is in the lanes, and computes the next one or two vectors of that level.
    """
    _set_up(tape, lanes, matrix, root)
    if last_two is not None:
        set_factors(last_two, lanes, matrix)
    size, level, filled = 0, 0, 1
    while True:
        if last_two is None and level >= first_kept:
            if by_input is None:
                size = keep_nodes(tables, tape, lanes, out, level, filled, len(matrix), size)
            else:
                keep_by_input(tables, tape, lanes, by_input, level, filled)
        if level < last:
            level += 1
        elif last_two is not None:
            size = add_last_two(last_two, tables, tape, lanes, out, level, filled, matrix, size)
        elif level + 1 < len(tables.levels):
            size = add_leaves(tables, tape, lanes, out, level, filled, matrix.shape[1], size)
        while level and not is_ready(tape, lanes, level, lanes.upcoming[level, 0]):
            level -= 1
        if level == 0 or is_raised(stop):
            return size
        above = lanes.lane_of[tape.parent[lanes.upcoming[level, 0]]]
        filled = _fill_lanes(tables, tape, lanes, matrix, level, above // LANES)
        lanes.computed[level] += filled - (lanes.nodes[level, 0] < borrowed)
        if filled > LANES:
            _compute_two(tables, lanes, level, slot(tables, level - 1, above))
        else:
            _compute_one(tables, lanes, level, slot(tables, level - 1, above))


@inline
def _set_up(tape: Tape, lanes: Lanes, matrix: Complexes, root: Complexes) -> None:
    """Copy the matrix to `lanes.columns` for the leaves, and the root to every lane of level 0."""
    modes, columns = matrix.shape
    for mode in range(modes):
        for column in range(columns):
            index, entry = (mode // LANES * columns + column) * PAIR + mode % LANES, matrix[mode, column]
            lanes.columns[index], lanes.columns[index + LANES] = entry.real, entry.imag
    for index in range(len(root)):
        store_pair(lanes.coefficients, index * PAIR, LANES, splat_pair(root[index]))
    start_at_root(tape, lanes)


@inline
def _fill_lanes(tables: Tables, tape: Tape, lanes: Lanes, matrix: Complexes, level: int, vector_above: int) -> int:
    """Give a level's lanes to the next children of one vector above, gather their rows of U, and count them."""
    lane = take_nodes(
        tape, lanes, level, tables.levels[level, VECTORS] * LANES, vector_above * LANES, LANES, matrix.shape[1]
    )
    for first in range(0, lane, LANES):
        entries = load_integers(lanes.entries, first)
        for column in range(matrix.shape[1]):
            gather_complex(matrix, entries, column, lanes.rows, 2 * (column * PAIR + first))
    return lane


@inline
def _compute_one(tables: Tables, lanes: Lanes, level: int, above: int) -> None:
    """Compute one vector of nodes, whose parents' vector starts at `above` in `lanes.coefficients`.

    Every coefficient has a term, so the inner loop tests only at its end.
    """
    parents, here = load_integers(lanes.parents, 0), tables.levels[level, FIRST_SLOT]
    term, length = tables.levels[level, FIRST_TERM], tables.levels[level, ROW_LENGTH]
    for index in range(here, here + tables.levels[level, WIDTH]):
        sums, end = zero_sums(), term + length
        while True:
            source, column = tables.terms[2 * term], tables.terms[2 * term + 1]
            sums = add_product(sums, shuffled(lanes.coefficients, above + source, parents), lanes.rows, column)
            if (term := term + 1) == end:
                break
        store_pair(lanes.coefficients, index * PAIR, LANES, summed(sums))


@inline
def _compute_two(tables: Tables, lanes: Lanes, level: int, above: int) -> None:
    """Compute two vectors of nodes, which share the loads of each term. Their parents' vector starts at `above`.

    Where shuffles are dear (COPIES_PARENTS), each coefficient of the parents is shuffled once for each vector, into a
    copy, instead of once for each term that reads it.
    """
    parents, other_parents = load_integers(lanes.parents, 0), load_integers(lanes.parents, LANES)
    here, width = tables.levels[level, FIRST_SLOT], tables.levels[level, WIDTH]
    copies = tables.first_copy * PAIR
    other_copies = copies + tables.levels[level - 1, WIDTH] * PAIR
    if COPIES_PARENTS:
        for source in range(0, other_copies - copies, PAIR):
            real, imag = load_pair(lanes.coefficients, above + source, LANES)
            store_pair(lanes.coefficients, copies + source, LANES, (shuffle(real, parents), shuffle(imag, parents)))
            real, imag = shuffle(real, other_parents), shuffle(imag, other_parents)
            store_pair(lanes.coefficients, other_copies + source, LANES, (real, imag))
    term, length = tables.levels[level, FIRST_TERM], tables.levels[level, ROW_LENGTH]
    for index in range(here, here + width):
        one = other = zero_sums()
        end = term + length
        while True:
            source, column = tables.terms[2 * term], tables.terms[2 * term + 1]
            if COPIES_PARENTS:
                parent = load_pair(lanes.coefficients, copies + source, LANES)
                other_parent = load_pair(lanes.coefficients, other_copies + source, LANES)
            else:
                parent = shuffled(lanes.coefficients, above + source, parents)
                other_parent = shuffled(lanes.coefficients, above + source, other_parents)
            one = add_product(one, parent, lanes.rows, column)
            other = add_product(other, other_parent, lanes.rows, column + PAIR)
            if (term := term + 1) == end:
                break
        store_pair(lanes.coefficients, index * PAIR, LANES, summed(one))
        store_pair(lanes.coefficients, (index + width) * PAIR, LANES, summed(other))
