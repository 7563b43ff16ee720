"""Where SLOS keeps the coefficients of a polynomial, for the kernels of expansion.py and product.py.

A polynomial of some degree has a coefficient for each state of that many photons. The modes are cut in two halves, so a
state is a head and a tail. The states with d photons in the head and e in the tail form a block: a matrix with a row
for each head and a column for each tail, both in the order of states. A polynomial is its blocks end to end, by d. A
row is a list of tiles, each a vector of LANES real parts and then one of imaginary parts.

Taking a photon from a state changes only its row or only its column. So tables are needed only for the heads and for
the tails, which are far fewer than the states. They depend on sizes alone, and are cached.
"""

from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Integers, Reals, UInts, UShorts
from loslap.base.counting import sqrt_factorial
from loslap.base.lowering import kernel
from loslap.base.pairs import PAIR
from loslap.base.simd import LANES
from loslap.engine.jobs.cache import size_cache
from loslap.engine.methods.whole.ordered import advance
from loslap.engine.model.order import Photons

from .sizes import half_bytes, halves


class Half(NamedTuple):
    """The states of one half of the modes are numbered by degree and then in order, each degree padded to whole tiles.

    A state has a term for each occupied mode, ascending, whose source is the state with one photon fewer in that mode.

    first_state: first_state[degree] is the number of the first state of so many photons.
    states: states[degree] is how many such states there are, without the padding.
    first_term: The terms of a state are those from first_term[state] up to first_term[state + 1].
    norm: norm[state] is sqrt(s!), and 0 in the padding.
    mode: mode[term] is the term's mode, counted within the half.
    source: source[term] is the term's source, counted from the first state of the source's degree.
    """

    first_state: Integers
    states: Integers
    first_term: Integers
    norm: Reals
    mode: UShorts
    source: UInts


class Layout(NamedTuple):
    """A layout says where each coefficient lies, in the polynomials of every degree up to `photons`.

    heads: The heads are the states of the first half of the modes.
    tails: The tails are the states of the other modes.
    head_modes: A head has this many modes.
    blocks: blocks[degree, d] is where the block with d photons in the head starts, in doubles.
        blocks[degree, degree + 1] is the size of the polynomial.
    ranks: ranks[head] is the rank of the first output state with that head. The rest of its row follows in order.
    """

    heads: Half
    tails: Half
    head_modes: int
    blocks: Integers
    ranks: Integers

    @property
    def photons(self) -> int:
        return len(self.blocks) - 1

    def rows_from(self, rank: int, states: int) -> tuple[Integers, int]:
        """Returns the last degree's rows that start within so many `states` from `rank`, and how many states they hold.

        The rows are given as `Stage.rows` in expansion.py: [first or end, photons in the head].
        """
        by_degree = zip(self.heads.first_state, self.heads.states, strict=False)
        rows = np.transpose([self.ranks[at : at + size].searchsorted([rank, rank + states]) for at, size in by_degree])
        return np.ascontiguousarray(rows), int((rows[1] - rows[0]) @ self.tails.states[::-1])


def layout_of(photons: int, modes: int) -> Layout:
    """Returns the layout for polynomials in so many modes, up to the degree `photons`."""
    key = Layout, photons, modes
    if isinstance(kept := size_cache.get(key), Layout):
        return kept
    counts = np.zeros((photons + 1, modes + 1), np.int64)  # counts[k, m] counts the states of k photons in m modes.
    counts[0] = 1
    for degree in range(photons):
        np.cumsum(counts[degree, 1:], out=counts[degree + 1, 1:])
    head_modes, tail_modes = halves(modes)
    tails = _new_half(counts[:, tail_modes].copy(), tail_modes)
    heads = tails if head_modes == tail_modes else _new_half(counts[:, head_modes].copy(), head_modes)
    blocks, ranks = np.zeros((photons + 1, photons + 2), np.int64), np.zeros(len(heads.norm), np.int64)
    layout = Layout(heads, tails, head_modes, blocks, ranks)
    _place_blocks_and_rows(layout, counts)
    size_cache.put(key, layout, half_bytes(photons, modes))
    return layout


def _new_half(states: Integers, modes: int) -> Half:
    """Returns the tables of a half of so many modes, which has states[degree] states of each degree."""
    first_state = np.zeros(len(states) + 1, np.int64)
    np.cumsum(-(-states // LANES) * LANES, out=first_state[1:])
    size, terms = first_state[-1], modes * states[:-1].sum()
    per_term = np.empty(terms, np.uint16), np.empty(terms, np.uint32)
    half = Half(first_state, states, np.zeros(size + 1, np.int64), np.zeros(size), *per_term)
    sqrt_factorials = np.array([sqrt_factorial(photons) for photons in range(len(states))])
    _list_terms(half, sqrt_factorials, np.empty(len(states), np.int64), np.empty(modes, np.int64))
    return half


@kernel
def _list_terms(half: Half, sqrt_factorials: Reals, photons: Photons, cursors: Integers) -> None:
    """Fill in the terms and the norms of a half. `photons` is scratch space for the mode of each photon of a state.

    Adding a photon to one mode keeps the order of states. So each mode's sources simply count up, in cursors[mode].
    """
    term = 0
    for degree in range(len(half.states)):
        for photon in range(degree):
            photons[photon] = 0
        for mode in range(len(cursors)):
            cursors[mode] = 0
        for state in range(half.first_state[degree], half.first_state[degree + 1]):
            if state < half.first_state[degree] + half.states[degree]:
                norm, count = 1.0, 0
                for photon in range(degree):
                    mode, count = photons[photon], count + 1
                    if photon == degree - 1 or photons[photon + 1] != mode:
                        half.mode[term], half.source[term] = mode, cursors[mode]
                        cursors[mode] += 1
                        term += 1
                        norm *= sqrt_factorials[count]
                        count = 0
                half.norm[state] = norm
                if degree:
                    advance(photons[:degree], len(cursors))
            half.first_term[state + 1] = term


@kernel
def _place_blocks_and_rows(layout: Layout, counts: Integers) -> None:
    """Fill in `layout.blocks` and `layout.ranks`, where counts[k, m] is the number of states of k photons in m modes.

    The empty head's row comes last of all. Any other head's row comes before that of the shorter head without its last
    photon. From the start of the one to the start of the other lie the first row itself, and the states that extend the
    shorter head with their next photon in a later mode of the head.
    """
    heads, tails, photons, modes = layout.heads, layout.tails, counts.shape[0] - 1, counts.shape[1] - 1
    for degree in range(photons + 1):
        for in_head in range(degree + 1):
            tiles = (tails.states[degree - in_head] + LANES - 1) // LANES
            layout.blocks[degree, in_head + 1] = layout.blocks[degree, in_head] + heads.states[in_head] * tiles * PAIR
    layout.ranks[0] = counts[photons, modes] - tails.states[photons]
    for degree in range(1, photons + 1):
        shorter, left = heads.first_state[degree - 1], photons - degree
        for head in range(heads.first_state[degree], heads.first_state[degree] + heads.states[degree]):
            last = heads.first_term[head + 1] - 1
            between = counts[left + 1, modes - heads.mode[last] - 1] - tails.states[left + 1] + tails.states[left]
            layout.ranks[head] = layout.ranks[shorter + heads.source[last]] - between
