"""Turns the nodes in the lanes into output states, for the kernel of evaluate.py.

With c[J] the coefficients of a state s, and the weights of coefficients.py,

    the probability of s = the sum over J of |c[J] * weight[J]|^2 / s!

A leaf that holds every input photon has one coefficient, and so an amplitude. `add_leaves` computes it from the parent,
as the sum over the columns p of U[i, p] * parent[all but p], with a mode i in each lane. `keep_nodes` reads the output
states that are themselves nodes of the tape, such as those that lost photons at the sources.

Both append to `out` from index `size` on, and return the new size. They compute whole vectors, and `pack` moves the
lanes of a bit mask to the front before the store. walk/lanes.py defines lanes, bands and families.
"""

from typing import NamedTuple

from loslap.base.arrays import Integers, Reals
from loslap.base.lowering import inline
from loslap.base.pairs import PAIR, Pair, load_pair, squared_plus, store_pair, times_plus
from loslap.base.simd import LANES, Vector, bit_count, load, pack, splat, square_root, store
from loslap.engine.walk.lanes import FAMILY, Lanes, Leaves, leaf_photons, list_bands, name_leaves
from loslap.engine.walk.trace import Tape

from .tables import FIRST_WEIGHT, WIDTH, Tables, slot


class ByInput(NamedTuple):
    """Asks for each input J's term of a node's probability, in table[places[node] + J].

    The convolution uses it to get the distribution of every J from one walk.

    table: The terms are written to this flat array.
    places: places[node] is where the terms of a node of the tape start.
    """

    table: Reals
    places: Integers


@inline
def add_leaves(
    tables: Tables, tape: Tape, lanes: Lanes, out: Leaves, level: int, filled: int, columns: int, size: int
) -> int:
    """Output the leaves of the nodes in the `filled` lanes of `level`, a family at a time."""
    weight, before = tables.weight[tables.levels[level + 1, FIRST_WEIGHT]], size
    for family in range(0, filled, FAMILY):
        end = min(family + FAMILY, filled)
        bands = list_bands(tape, lanes, level, family, end)
        _sum_leaves(lanes, slot(tables, level, family) + family % LANES, bands, columns)
        for lane in range(family, end):
            node, sums = lanes.nodes[level, lane], (lane - family) * PAIR
            scale = splat(weight * tape.scale[node])
            if len(out.real):
                _keep_amplitudes(tape, lanes, out, node, scale, sums, bands, size)
            for band in range(bands):
                first = lanes.bands[band]
                real, imag = load_pair(lanes.sums, sums + band * FAMILY * PAIR, LANES)
                probability = squared_plus((real * scale, imag * scale), splat(0.0)) / leaf_photons(tape, node, first)
                mask = name_leaves(tape, out, node, first, size)
                store(out.probability, size, pack(probability, mask))
                size += bit_count(mask)
    lanes.computed[level + 1] += size - before
    return size


@inline
def _sum_leaves(lanes: Lanes, family: int, bands: int, columns: int) -> None:
    """Fill `lanes.sums` with the coefficients of a family's leaves, in each of its `bands`.

    The family's nodes are four neighbouring lanes, from `family` on in `lanes.coefficients`, and a to d are their sums.
    Their coefficients each lack one photon, the last column first, so `place` goes down as `column` goes up.
    """
    for band in range(bands):
        a = b = c = d = splat(0.0), splat(0.0)
        column = 2 * columns * lanes.bands[band]
        place = family + columns * PAIR
        while place > family:
            place -= PAIR
            factors = load_pair(lanes.columns, column, LANES)
            a, b = _added(a, factors, lanes.coefficients, place), _added(b, factors, lanes.coefficients, place + 1)
            c, d = _added(c, factors, lanes.coefficients, place + 2), _added(d, factors, lanes.coefficients, place + 3)
            column += PAIR
        sums = band * FAMILY * PAIR
        store_pair(lanes.sums, sums, LANES, a)
        store_pair(lanes.sums, sums + PAIR, LANES, b)
        store_pair(lanes.sums, sums + 2 * PAIR, LANES, c)
        store_pair(lanes.sums, sums + 3 * PAIR, LANES, d)


@inline
def _added(total: Pair, factors: Pair, coefficients: Reals, place: int) -> Pair:
    """Returns `total` plus `factors` times the one complex number whose real part is coefficients[place]."""
    return times_plus(factors, (splat(coefficients[place]), splat(coefficients[place + LANES])), total)


@inline
def _keep_amplitudes(
    tape: Tape, lanes: Lanes, out: Leaves, node: int, scale: Vector, sums: int, bands: int, size: int
) -> None:
    """Write the amplitudes of one node's leaves, whose coefficients start at `sums` in `lanes.sums`."""
    for band in range(bands):
        first = lanes.bands[band]
        real, imag = load_pair(lanes.sums, sums + band * FAMILY * PAIR, LANES)
        sqrt_photons = square_root(leaf_photons(tape, node, first))
        mask = name_leaves(tape, out, node, first, size)
        store(out.real, size, pack(real * scale / sqrt_photons, mask))
        store(out.imag, size, pack(imag * scale / sqrt_photons, mask))
        size += bit_count(mask)


@inline
def keep_nodes(
    tables: Tables, tape: Tape, lanes: Lanes, out: Leaves, level: int, filled: int, modes: int, size: int
) -> int:
    """Output the nodes in the `filled` lanes of `level` that are output states themselves.

    A state of fewer photons sums over the inputs J that loss can leave. Amplitudes are wanted only of pure light, for
    which an output state has a single J. Every lane is named at the next free place, and a lane that is not kept is
    then overwritten, which needs no branch.
    """
    for first in range(0, filled, LANES):
        mask = 0
        for lane in range(min(LANES, filled - first)):
            node = lanes.nodes[level, first + lane]
            lanes.scales[lane] = tape.scale[node]
            # The state is named by its parent, like a leaf, so that siblings share the work of ranking them.
            place = size + bit_count(mask)
            out.node[place] = tape.parent[node] if level else node
            out.mode[place] = tape.mode[node] if level else modes
            mask |= tape.kept[node] << lane
        start, weights = slot(tables, level, first), tables.levels[level, FIRST_WEIGHT]
        scales = load(lanes.scales, 0)
        real = imag = probability = splat(0.0)
        for index in range(tables.levels[level, WIDTH]):
            scale = scales * splat(tables.weight[weights + index])  # Either factor alone could overflow.
            real = load(lanes.coefficients, start + index * PAIR) * scale
            imag = load(lanes.coefficients, start + index * PAIR + LANES) * scale
            probability = probability + squared_plus((real, imag), splat(0.0))
        store(out.probability, size, pack(probability, mask))
        if len(out.real):
            store(out.real, size, pack(real, mask))
            store(out.imag, size, pack(imag, mask))
        size += bit_count(mask)
    return size


@inline
def keep_by_input(tables: Tables, tape: Tape, lanes: Lanes, by_input: ByInput, level: int, filled: int) -> None:
    """Write each J's term of the probability to `by_input`, for the nodes in the lanes that are output states."""
    for lane in range(filled):
        node, start = lanes.nodes[level, lane], slot(tables, level, lane) + lane % LANES
        if tape.kept[node]:
            for index in range(tables.levels[level, WIDTH]):
                scale = tables.weight[tables.levels[level, FIRST_WEIGHT] + index] * tape.scale[node]
                real = lanes.coefficients[start + index * PAIR] * scale
                imag = lanes.coefficients[start + index * PAIR + LANES] * scale
                by_input.table[by_input.places[node] + index] = real * real + imag * imag
