"""Where a density matrix keeps its entries, and which of its parent's each one sums.

With b the input's wave packets, a node is the Hermitian matrix rho[R, R'] over their remainders. Detecting a photon
in mode i, with H[p, q] = conj(U[i, p]) U[i, q] <b_p|b_q>, gives

    child[R, R'] = the sum over p and q of H[p, q] parent[R + p, R' + q]

and a state s has the probability leaf / s!. A node stores the real matrix M = Re rho + Im rho, which holds all of
rho in half the room. With H = h + ig, the step is then real too: M' = step_h(M) - step_g(M) transposed.

Lone photons interfere with nothing, so there is one such matrix, a block, for each remainder T of theirs. Detecting
one of them adds |U[i, p]|^2 times the parent's block T + p.
"""

from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Indices
from loslap.engine.walk.lanes import PAIR
from loslap.engine.walk.remainders import Links, Remainders

GROUP = 6  # Entries summed at once. Their twelve sums, and two factors, fit the registers of any processor.
GROUP_LENGTH = 1 + 2 * GROUP

# The columns of `Steps.blocks`: where the block and its parent start, its size, and its range of lone terms.
CHILD, PARENT, SIZE, FIRST_LONE, END_LONE = range(5)
# The columns of `Steps.sides`: the rows of a block and of its parent, and where its links and groups are.
WIDTH, PARENT_WIDTH, FIRST_ROW, FIRST_GROUP, END_GROUP = range(5)


class Steps(NamedTuple):
    """Every step, by the photons that are left in the child."""

    packets: int
    entries: Indices  # Of a node, for each number of photons left.
    first_block: Indices
    blocks: Indices
    lone: Indices  # Per term: where the parent's block starts, and the factor's place in a row.
    sides: Indices  # By the photons left in the packets.
    starts: Indices  # The links of all sizes, end to end.
    source: Indices
    column: Indices
    offsets: NDArray[np.uint32]  # Two for each link: where its row starts in the parent, and among the factors.
    groups: NDArray[np.uint32]  # Links with one packet: its factor's offset, GROUP sources, and their sums' offsets.
    leaf_factors: Indices  # For each entry of a node with one photon left, its factor's place in a row.


class Layout:
    """A row of factors is H, flat, then |U[i, p]|^2 for each column that has lone photons."""

    def __init__(self, own: Remainders, lone: Remainders) -> None:
        self.own, self.lone = own, lone
        self.widths = [len(states) for states in own.states]
        top, packets = len(self.widths) - 1, own.states[0].shape[1]
        # firsts[r][t]: where the blocks with t lone photons start, in a node with r photons left.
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
def layout_within(caps: tuple[int, ...], lone_caps: tuple[int, ...], top: int) -> Layout:
    return Layout(Remainders.within(caps, top), Remainders.within(lone_caps, top))


@lru_cache(maxsize=8)
def layout_of_terms(inputs: tuple[tuple[int, ...], ...], top: int) -> Layout:
    return Layout(Remainders(np.array(inputs, np.int16), top), Remainders.within((), top))


def _groups(links: Links) -> Indices:
    """Spare places read the first source, and write past the last remainder."""
    width = len(links.starts) - 1
    remainder = np.repeat(np.arange(width), np.diff(links.starts))
    groups = [np.empty((0, GROUP_LENGTH), np.int64)]
    for packet in np.unique(links.column):
        used = links.column == packet
        spare = 0, -int(used.sum()) % GROUP
        sources = np.pad(links.source[used], spare).reshape(-1, GROUP)
        targets = np.pad(remainder[used], spare, constant_values=width).reshape(-1, GROUP)
        groups.append(np.column_stack([np.full(len(sources), packet * PAIR), sources, targets * PAIR]))
    return np.concatenate(groups)  # By packet, so that a group does not wait for the sums of the one before.


def _joined(parts: list) -> Indices:  # type: ignore[type-arg]
    return np.concatenate([np.empty(0, np.int64), *map(np.ravel, parts)]).astype(np.int64)
