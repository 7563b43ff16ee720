"""Goes down a tree of nodes and back up, for the gradient of a weighted sum over its states. Only one path is held.

method.py calls `gradient_of` for each tape of the walk, with the tape as a tree (tree.py). A node has a coefficient for
each choice J of input photons, as in walk/amplitudes/coefficients.py, and `row` is the matrix's row for the mode that a
child adds. Over the columns p in J, which tables.py lists as terms:

    down:  child[J] = the sum over p of row[p] * parent[J - p]
    up:    parent'[J - p] += row[p] * child'[J]      row'[p] += parent[J - p] * child'[J]

x' is the adjoint of x, as products.py defines it.

A vector holds a group of LANES consecutive nodes, one in each lane, and each level holds one group at a time. The
parents of a group all lie in the group above, so a shuffle brings each to its child's lane.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Complexes, Flag, Reals
from loslap.base.lowering import inline, kernel
from loslap.base.pairs import PAIR, add_product, clear, load_pair, splat_pair, store_pair, summed, zero_sums
from loslap.base.simd import LANES, aligned_zeros, gather_complex, is_raised, load, load_integers, multiply_add, splat
from loslap.engine.walk.lanes import shuffled

from .products import product_back
from .tables import Tables
from .tree import END_CHILD, FIRST_CHILD, PARENT, PARENT_LANE, ROW, Tree

BYTES_PER_COEFFICIENT = 3 * 8 * PAIR

_UNIT_VECTORS = np.eye(LANES)


class Buffers(NamedTuple):
    """Each thread has these flat arrays as its scratch space. In their indices, `part` is real or imaginary.

    `shares` and `row_adjoints` must be zeros, and are left so.

    nodes: The groups on the current path are held as [coefficient, part, lane], with the levels end to end as in
        `Tables`.
    adjoints: Their adjoints have the same layout.
    shares: What a child adds to its parent's adjoints waits here, at the parent's coefficient but in the child's lane.
    rows: Each lane has the matrix's row for its mode, as [level, column, part, lane].
    row_adjoints: Each lane collects what it adds to the adjoint of its row, in the same layout.
    """

    nodes: Reals
    adjoints: Reals
    shares: Reals
    rows: Reals
    row_adjoints: Reals

    @classmethod
    def of(cls, tables: Tables, columns: int) -> "Buffers":
        sizes = [len(tables.weights)] * 3 + [len(tables.firsts) * columns] * 2
        return cls._make(aligned_zeros(size * PAIR) for size in sizes)


def gradient_of(
    tables: Tables, tree: Tree, buffers: Buffers, matrix: Complexes, weights: NDArray[np.number], stop: Flag
) -> Complexes:
    """Returns the gradient[mode, column] of a sum over the tree's states, which have one of the `weights` each.

    The sum is of weights * probabilities, or for complex weights of Re(conj(weights) * amplitudes). An entry of the
    gradient is the derivative by the real part of the matrix's entry, plus i times that by its imaginary part.
    """
    by_node = np.zeros((1 + np.iscomplexobj(weights), len(tree.scale)))
    by_node[0, tree.node_of] = weights.real
    if len(by_node) > 1:
        by_node[1, tree.node_of] = weights.imag
    adjoint = np.zeros(matrix.size, np.complex128)
    _down_and_up(tables, tree, buffers, np.array(matrix, order="C"), by_node, adjoint, stop)
    return adjoint.conj().reshape(matrix.shape)


@kernel
def _down_and_up(
    tables: Tables, tree: Tree, buffers: Buffers, matrix: Complexes, weights: Reals, adjoint: Complexes, stop: Flag
) -> None:
    """Add to `adjoint`, the flat adjoint of the matrix, by going through the tree's groups depth first.

    weights[0, node] weighs a probability. With a second row, the two are the parts of the weight of an amplitude.
    `node` is the first node of the current group, and `& -LANES` rounds a node down to the first of its group.
    """
    for index in range(len(tables.vacuum)):
        store_pair(buffers.nodes, index * PAIR, LANES, splat_pair(tables.vacuum[index]))
    node = level = 0
    while not is_raised(stop):
        if level:
            _step(tables, tree, buffers, level, node, matrix)
        if level >= tables.fewest:
            _begin_adjoints(tables, tree, buffers, level, node, weights)
        else:
            clear(buffers.adjoints, tables.firsts[level] * PAIR, tables.firsts[level + 1] * PAIR)
        if tree.links[FIRST_CHILD, node] < tree.links[END_CHILD, node + LANES - 1]:
            node, level = tree.links[FIRST_CHILD, node], level + 1
            continue
        while level:  # All below this group is done.
            _step_back(tables, tree, buffers, level, node, matrix.shape[1])
            _add_shares(tables, tree, buffers, level, node, matrix.shape[1], adjoint)
            above = tree.links[PARENT, node] & -LANES
            node += LANES
            if node < tree.links[END_CHILD, above + LANES - 1]:
                break
            node, level = above, level - 1
        if not level:
            return


@inline
def _step(tables: Tables, tree: Tree, buffers: Buffers, level: int, node: int, matrix: Complexes) -> None:
    """Gather the rows of the group that starts at `node`, and compute its coefficients from those of its parents."""
    row, entries = level * matrix.shape[1] * PAIR, load_integers(tree.links, ROW * len(tree.scale) + node)
    for column in range(matrix.shape[1]):
        gather_complex(matrix, entries, column, buffers.rows, row + column * PAIR)
    lanes = load_integers(tree.links, PARENT_LANE * len(tree.scale) + node)
    for index in range(tables.firsts[level], tables.firsts[level + 1]):
        sums = zero_sums()
        for term in range(tables.starts[index], tables.starts[index + 1]):
            parent = shuffled(buffers.nodes, tables.terms[term, 0] * PAIR, lanes)
            sums = add_product(sums, parent, buffers.rows, row + tables.terms[term, 1] * PAIR)
        store_pair(buffers.nodes, index * PAIR, LANES, summed(sums))


@inline
def _begin_adjoints(tables: Tables, tree: Tree, buffers: Buffers, level: int, node: int, weights: Reals) -> None:
    """Set a group's adjoints to what its own states add to the value, before its children add theirs.

    With f the `factor` that makes an amplitude of a coefficient c, the adjoint is f conj(w) for the weight w of an
    amplitude, and 2 w f^2 conj(c) for that of a probability. f is 0 for a node that is no output state.
    """
    scale, weight = load(tree.scale, node), load(weights, node)
    for index in range(tables.firsts[level], tables.firsts[level + 1]):
        factor = scale * splat(tables.weights[index])
        if len(weights) > 1:
            real, imag = weight, load(weights, len(tree.scale) + node)
        else:
            real, imag = load_pair(buffers.nodes, index * PAIR, LANES)
            real, imag = real * factor * (weight + weight), imag * factor * (weight + weight)
        store_pair(buffers.adjoints, index * PAIR, LANES, (real * factor, imag * (splat(-1.0) * factor)))


@inline
def _step_back(tables: Tables, tree: Tree, buffers: Buffers, level: int, node: int, columns: int) -> None:
    """Take a group's adjoints up one step, into `shares` and `row_adjoints`.

    Lanes may have a parent or a row in common, so each first finds its own share, and `_add_shares` adds them up.
    """
    row, lanes = level * columns * PAIR, load_integers(tree.links, PARENT_LANE * len(tree.scale) + node)
    for index in range(tables.firsts[level], tables.firsts[level + 1]):
        adjoint = load_pair(buffers.adjoints, index * PAIR, LANES)
        for term in range(tables.starts[index], tables.starts[index + 1]):
            source, column = tables.terms[term, 0] * PAIR, row + tables.terms[term, 1] * PAIR
            parent, entry = shuffled(buffers.nodes, source, lanes), load_pair(buffers.rows, column, LANES)
            product_back(adjoint, parent, buffers.shares, source, entry, buffers.row_adjoints, column)


@inline
def _add_shares(
    tables: Tables, tree: Tree, buffers: Buffers, level: int, node: int, columns: int, adjoint: Complexes
) -> None:
    """Add each lane's shares to the adjoints of its parent and of its row of the matrix, and clear them.

    A share reaches its parent's lane as a multiple of that lane's unit vector, so the sum stays in a register.
    """
    for index in range(tables.firsts[level - 1] * PAIR, tables.firsts[level] * PAIR, PAIR):
        real, imag = load_pair(buffers.adjoints, index, LANES)
        for lane in range(LANES):
            parent = load(_UNIT_VECTORS, tree.links[PARENT_LANE, node + lane] * LANES)
            real = multiply_add(splat(buffers.shares[index + lane]), parent, real)
            imag = multiply_add(splat(buffers.shares[index + LANES + lane]), parent, imag)
        store_pair(buffers.adjoints, index, LANES, (real, imag))
        clear(buffers.shares, index, index + PAIR)
    row = level * columns * PAIR
    for lane in range(LANES):
        for column in range(columns):
            index = row + column * PAIR + lane
            share = complex(buffers.row_adjoints[index], buffers.row_adjoints[index + LANES])
            adjoint[tree.links[ROW, node + lane] + column] += share
    clear(buffers.row_adjoints, row, row + columns * PAIR)
