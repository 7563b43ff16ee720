"""Where a density matrix keeps its entries, and which of its parent's each one sums.

A wave packet b_p is an input mode with an internal state (model/wavepackets.py). A remainder R counts the photons that
are still undetected in each packet, and a link leads from R to R + p, which has one more in packet p
(walk/remainders.py). A node is a Hermitian matrix rho[R, R']. Detecting a photon in mode i, with
H[p, q] = conj(U[i, p]) U[i, q] <b_p|b_q>, gives

    child[R, R'] = the sum over p and q of H[p, q] parent[R + p, R' + q]

and a state s has the probability leaf / s!. A node stores the real matrix M = Re rho + Im rho, which holds all of rho
in half the room, since Re rho is symmetric and Im rho antisymmetric. With H = h + ig, the step is then real too: the
child is the sum above with h for H, minus the transpose of that sum with g for H.

Lone photons interfere with nothing, so there is one such matrix, a block, for each remainder T of theirs. Detecting one
of them adds |U[i, p]|^2 times the parent's block T + p, which is a lone term. A node is its blocks end to end, by the
photons in T and then by T, and a block is stored row by row.

The factors of a mode are one flat row: H[p, q], then |U[i, p]|^2 for each column that has lone photons. kind.py makes
those rows, and hands `Layout.steps` to the kernels of step.py and evaluate.py.
"""

from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Counts, Indices, UInts
from loslap.base.pairs import PAIR
from loslap.engine.walk.remainders import Links, Remainders

GROUP = 6  # So many entries are summed at once. Their twelve sums and two factors fit any processor's registers.
GROUP_LENGTH = 1 + 2 * GROUP

CHILD, PARENT, SIZE, FIRST_LONE, END_LONE = range(5)  # These name the columns of `Steps.blocks`.
WIDTH, PARENT_WIDTH, FIRST_ROW, FIRST_GROUP, END_GROUP = range(5)  # These name the columns of `Steps.sides`.


class Steps(NamedTuple):
    """These tables serve every step. `left` is the photons left in the child, and `size` those of them in packets.

    packets: The light has this many wave packets, or input columns if it is a superposition.
    entries: entries[left] is the number of entries of a node.
    first_block: The blocks of a child are those from first_block[left] up to first_block[left + 1].
    blocks: blocks[block] has where the block starts in the CHILD, where the block of the same T starts in the PARENT,
        its SIZE, and the range of its lone terms, FIRST_LONE up to END_LONE.
    lone: lone[term] has where the parent's block T + p starts, and the place of |U[i, p]|^2 among the factors.
    sides: sides[size] has the rows of such a block (WIDTH) and of its parent (PARENT_WIDTH), the place of its FIRST_ROW
        in `starts`, and the range of its groups, FIRST_GROUP up to END_GROUP.
    starts: The links of row R are those from starts[FIRST_ROW + R] up to the next entry.
    source: source[link] is the parent's row R + p.
    column: column[link] is the packet p.
    offsets: offsets[2 * link] is where row R + p starts in the parent's block, and offsets[2 * link + 1] is where
        H[p, 0] is in `Lanes.rows`, which has PAIR doubles for each factor.
    groups: The links are listed again for the side of R', as flat records of GROUP_LENGTH. A group is GROUP links of
        one packet q. Its record has q * PAIR, then each R' + q, then each R' * PAIR, the offset of that sum.
    leaf_factors: leaf_factors[entry] is the place of the factor for each entry of a node with one photon left.
    """

    packets: int
    entries: Indices
    first_block: Indices
    blocks: Indices
    lone: Indices
    sides: Indices
    starts: Indices
    source: Indices
    column: Indices
    offsets: UInts
    groups: UInts
    leaf_factors: Indices


class Layout:
    """Builds the `steps` for one input, from the remainders of its wave packets (`own`) and of its `lone` photons.

    widths[size] is the number of rows of a block with so many photons left in the packets.
    """

    def __init__(self, own: Remainders, lone: Remainders) -> None:
        self.own, self.lone = own, lone
        self.widths = [len(states) for states in own.states]
        top, packets = len(self.widths) - 1, own.states[0].shape[1]
        # firsts[r][t] is where the blocks with t lone photons start, in a node with r photons left.
        self.firsts = [
            list(accumulate((len(lone.states[t]) * self.widths[r - t] ** 2 for t in range(r + 1)), initial=0))
            for r in range(top + 1)
        ]
        blocks, terms = self._blocks(packets)
        groups = [_groups(links) for links in own.links]
        rows = list(accumulate(self.widths, initial=0))
        first_groups = list(accumulate(map(len, groups), initial=0))
        first_links = accumulate((len(links.source) for links in own.links), initial=0)
        starts = [links.starts[:-1] + first for links, first in zip(own.links, first_links, strict=False)]
        source, column = (_joined([links[field] for links in own.links]) for field in (1, 2))
        parent_rows = _joined([links.source * width for links, width in zip(own.links, self.widths[1:], strict=True)])
        singles = np.arange(packets)[::-1]  # In ascending order, the last column's photon comes first.
        lone_singles = packets**2 + np.arange(lone.states[0].shape[1])[::-1]
        self.steps = Steps(
            packets,
            np.array([firsts[-1] for firsts in self.firsts], np.int64),
            np.array(list(accumulate(map(len, blocks), initial=0)), np.int64),
            _joined(blocks).reshape(-1, 5),
            _joined(terms).reshape(-1, 2),
            _joined([[*self.widths[j : j + 2], rows[j], *first_groups[j : j + 2]] for j in range(top)]).reshape(-1, 5),
            _joined([*starts, [len(source)]]),
            source,
            column,
            np.column_stack([parent_rows, column * packets * PAIR]).astype(np.uint32).ravel(),
            _joined(groups).astype(np.uint32),
            _joined([np.add.outer(singles * packets, singles), lone_singles]),
        )

    def _blocks(self, packets: int) -> tuple[list[Indices], list[Indices]]:
        """Returns the rows of `Steps.blocks` for each number of photons left, and those of `Steps.lone` in pieces."""
        by_level, terms, done = [], [], 0
        for left in range(len(self.widths) - 1):
            blocks = []
            for t in range(left + 1):
                size, links = left - t, self.lone.links[t]
                area, parent_area = self.widths[size] ** 2, self.widths[size + 1] ** 2
                if area:
                    number = np.arange(len(self.lone.states[t]))
                    places = self.firsts[left][t] + number * area, self.firsts[left + 1][t] + number * parent_area
                    ends = done + links.starts[:-1], done + links.starts[1:]
                    blocks.append(np.column_stack([*places, np.full(len(number), size), *ends]))
                    sources = self.firsts[left + 1][t + 1] + links.source * area
                    terms.append(np.column_stack([sources, packets**2 + links.column]))
                    done += len(sources)
            by_level.append(_joined(blocks).reshape(-1, 5))
        return by_level, terms


@lru_cache(maxsize=8)
def layout_for(inputs: tuple[Counts, ...], is_superposed: bool, lone_caps: Counts, top: int) -> Layout:
    """Returns the layout for up to `top` photons, given the caps of the lone ones.

    `inputs` has the Fock states of a superposition, or else one entry with the caps of the packets.
    """
    own = Remainders(np.array(inputs, np.int16), top) if is_superposed else Remainders.within(inputs[0], top)
    return Layout(own, Remainders.within(lone_caps, top))


def _groups(links: Links) -> Indices:
    """Returns the records of `Steps.groups` for the links of one size.

    Each packet's last group is padded with links that read the first source, and write past the last remainder.
    """
    width = len(links.starts) - 1
    remainder = np.repeat(np.arange(width), np.diff(links.starts))
    groups = [np.empty((0, GROUP_LENGTH), np.int64)]
    for packet in np.unique(links.column):
        used = links.column == packet
        spare = 0, -int(used.sum()) % GROUP
        sources = np.pad(links.source[used], spare).reshape(-1, GROUP)
        targets = np.pad(remainder[used], spare, constant_values=width).reshape(-1, GROUP)
        groups.append(np.column_stack([np.full(len(sources), packet * PAIR), sources, targets * PAIR]))
    return np.concatenate(groups)  # They go by packet, so that a group seldom waits for the sums of the one before.


def _joined(parts: list) -> Indices:  # type: ignore[type-arg]
    """Returns the parts as one flat array of integers, even if there are none."""
    return np.concatenate([np.empty(0, np.int64), *map(np.ravel, parts)]).astype(np.int64)
