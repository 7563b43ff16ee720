"""From the nodes in the lanes to output states."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.lowering import inline
from loslap.base.simd import (
    LANES,
    PACKED,
    Vector,
    bit_count,
    load,
    load_integers,
    multiply_add,
    shuffle,
    splat,
    splat_integer,
    square_root,
    store,
)
from loslap.engine.model.experiment import Complexes, Reals
from loslap.engine.walk.lanes import PAIR, Lanes, Leaves, list_products
from loslap.engine.walk.trace import Tape

from .tables import FIRST_WEIGHT, WIDTH, Tables, add_product, slot, zeros


class ByInput(NamedTuple):
    """Asks for each input J's share of a node's probability, in table[places[node] + J * strides[level]]."""

    table: Reals
    places: NDArray[np.int64]
    strides: NDArray[np.int64]


@inline
def add_leaves(
    tables: Tables, tape: Tape, lanes: Lanes, out: Leaves, level: int, filled: int, matrix: Complexes, size: int
) -> int:
    """A leaf has one coefficient, for the whole input. Its parent's each lack one photon, last column first."""
    modes, columns = matrix.shape
    weight = tables.weight[tables.levels[level + 1, FIRST_WEIGHT]]
    for index in range(list_products(tape, lanes, level, filled, modes)):
        product = lanes.products[index]
        first, lane, mask = product >> 16, product >> 8 & 255, product & 255
        node, last = lanes.nodes[level, lane], slot(tables, level, lane) + (columns - 1) * PAIR + lane % LANES
        sums = zeros()
        for offset in range(0, columns * PAIR, PAIR):
            real, imag = splat(lanes.coefficients[last - offset]), splat(lanes.coefficients[last - offset + LANES])
            sums = add_product(sums, real, imag, lanes.columns, 2 * columns * first + offset)
        scale = splat(weight * tape.scale[node])
        real, imag = (sums[0] - sums[1]) * scale, (sums[2] + sums[3]) * scale
        photons = load(tape.counts, node * tape.counts.shape[1] + first) + splat(1.0)
        packed = load_integers(PACKED, mask * LANES)
        store(out.node, size, splat_integer(node))
        store(out.mode, size, packed + splat_integer(first))
        store(out.probability, size, shuffle(_squared(real, imag) / photons, packed))
        if len(out.real):
            store(out.real, size, shuffle(real / square_root(photons), packed))
            store(out.imag, size, shuffle(imag / square_root(photons), packed))
        size += bit_count(mask)
    return size


@inline
def keep_nodes(
    tables: Tables, tape: Tape, lanes: Lanes, out: Leaves, level: int, filled: int, modes: int, size: int
) -> int:
    """Output the nodes themselves: a state of fewer photons sums over the inputs that loss can leave."""
    for first in range(0, filled, LANES):
        mask = 0
        for lane in range(min(LANES, filled - first)):
            node = lanes.nodes[level, first + lane]
            lanes.scales[lane] = tape.scale[node]
            # Named by its parent, like a leaf, so that siblings share the work of ranking them.
            place = size + bit_count(mask)
            out.node[place] = tape.parent[node] if level else node
            out.mode[place] = tape.mode[node] if level else modes
            mask |= tape.kept[node] << lane
        start, weights = slot(tables, level, first), tables.levels[level, FIRST_WEIGHT]
        scales = load(lanes.scales, 0)
        real = imag = probability = splat(0.0)
        for index in range(tables.levels[level, WIDTH]):
            scale = scales * splat(tables.weight[weights + index])  # First, as either alone could overflow.
            real = load(lanes.coefficients, start + index * PAIR) * scale
            imag = load(lanes.coefficients, start + index * PAIR + LANES) * scale
            probability = probability + _squared(real, imag)
        packed = load_integers(PACKED, mask * LANES)
        store(out.probability, size, shuffle(probability, packed))
        if len(out.real):
            store(out.real, size, shuffle(real, packed))
            store(out.imag, size, shuffle(imag, packed))
        size += bit_count(mask)
    return size


@inline
def keep_by_input(tables: Tables, tape: Tape, lanes: Lanes, by_input: ByInput, level: int, filled: int) -> None:
    for lane in range(filled):
        node, start = lanes.nodes[level, lane], slot(tables, level, lane) + lane % LANES
        if tape.kept[node]:
            for index in range(tables.levels[level, WIDTH]):
                scale = tables.weight[tables.levels[level, FIRST_WEIGHT] + index] * tape.scale[node]
                real = lanes.coefficients[start + index * PAIR] * scale
                imag = lanes.coefficients[start + index * PAIR + LANES] * scale
                by_input.table[by_input.places[node] + index * by_input.strides[level]] = real * real + imag * imag


@inline
def _squared(real: Vector, imag: Vector) -> Vector:
    return multiply_add(real, real, imag * imag)
