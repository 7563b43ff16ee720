"""Translates between a run's conditions, the planner and the tracing kernel.

Once the heralded and measured modes have taken their photons, what is left to walk is a `Region`. prepared.py gives the
region's `Shape` to the planner, which answers with a `Choice`: a plan, or None for the whole lattice. `rules_for` then
turns the region and the choice into the arrays that trace.py follows. That file defines blocks, classes, degrees and
sets.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from loslap.base.counting import fillings, joint_fillings
from loslap.engine.model import Group, Space
from loslap.planner.shape import Block, Shape
from loslap.plans.choose import Choice

from .trace import Rules, Words


class Region(NamedTuple):
    """A region is the lattice under a node whose heralded and measured modes have their final counts.

    Its levels count from that node. It does not say what those counts are, so all outcomes with the same number of
    photons share a region.

    space: The run keeps these output states, which span all modes.
    fixed: These modes gain no more photons. The others are free.
    placed: The fixed modes hold this many photons in all.
    """

    space: Space
    fixed: frozenset[int] = frozenset()
    placed: int = 0

    @property
    def depth(self) -> int:
        """The leaves lie on this level, since the free modes gain at most so many photons."""
        return self.space.most - self.placed

    @property
    def first_kept(self) -> int:
        """From this level on, nodes have enough photons to be output states."""
        return max(0, self.space.fewest - self.placed)

    def open_groups(self) -> list[Group]:
        """Returns each group that can still gain a photon, with its free modes only and its bounds unchanged."""
        groups = [group._replace(modes=self._free(group.modes)) for group in self.space.groups if group.high]
        return [group for group in groups if group.modes]

    def parts(self) -> list[Group]:
        """Returns the free modes of each open group, then those in no group, with bounds on their photons.

        The bounds hold whatever the fixed modes have, so a group with a fixed mode loses its lower bound.
        """
        whole = {group.modes for group in self.space.groups}
        parts = [group if group.modes in whole else group._replace(low=0) for group in self.open_groups()]
        rest = self._free(self.space.ungrouped)
        return [*parts, Group(rest, 0, self.depth)] if rest else parts

    @lru_cache(maxsize=256)  # noqa: B019  (Equal regions share their shape.)
    def shape(self) -> Shape:
        """Returns the region as the planner sees it, with a block for each of its parts."""
        cap, depth = min(self.space.cap, self.depth), self.depth
        blocks = (Block(len(modes), min(cap, high), low, min(high, depth)) for modes, low, high in self.parts())
        return Shape(depth, tuple(blocks), self.first_kept, self.placed)

    def lattice(self) -> list[int]:
        """Returns how many nodes of each level meet the upper bounds."""
        return joint_fillings([fillings(size, cap, high) for size, cap, _, high in self.shape().blocks], self.depth)

    def nodes(self, choice: Choice | None) -> list[int]:
        """Returns about how many nodes the walk visits on each level.

        Each node leads to an output state, so a level has no more nodes than there are states.
        """
        sizes = choice.plan.tree(choice.shape).nodes if choice else self.lattice()
        return [min(size, self.space.count) for size in sizes]

    def _free(self, modes: Iterable[int]) -> tuple[int, ...]:
        return tuple(mode for mode in modes if mode not in self.fixed)


def rules_for(region: Region, choice: Choice | None) -> Rules:
    """Returns the rules for walking a region by the chosen plan, or through its whole lattice if there is none.

    The plan's blocks take the free modes in the order of `Region.parts`. A block has a set of modes for each degree
    from 0 to depth + 1, so that every set that a mode can be in has a next one.
    """
    space, groups = region.space, region.open_groups()
    free = [mode for part in region.parts() for mode in part.modes]
    sizes = [block.size for block in choice.shape.blocks] if choice else [len(free)]
    blocks = [free[end - size : end] for size, end in zip(sizes, accumulate(sizes), strict=True)]
    sets_per_block = region.depth + 2

    empty_set = np.zeros(space.modes, np.uint32)
    for index, modes in enumerate(blocks):
        empty_set[modes] = index * sets_per_block
    group_of = np.full(space.modes, len(groups), np.uint16)
    index_of = {group.modes[0]: index for index, group in enumerate(groups)}
    for group in space.groups:  # The photons in a group's fixed modes count too.
        for mode in index_of.keys() & group.modes:
            group_of[list(group.modes)] = index_of[mode]
    first_child = source = np.empty(0, np.uint32)
    if choice:
        tree = choice.plan.tree(choice.shape)
        first_child = tree.first_child.astype(np.uint32)
        source = (tree.block * sets_per_block + tree.degree).astype(np.uint32)
    return Rules(
        first_child=first_child,
        source=source,
        empty_set=empty_set,
        blocks=_masks(blocks, space.modes),
        depth=region.depth,
        first_kept=region.first_kept,
        general=True if groups or space.cap < region.depth or space.modes > 64 else None,
        cap=min(space.cap, region.depth + 1),
        groups=_masks([group.modes for group in groups], space.modes),
        bounds=_bounds(groups, space.cap),
        group_of=group_of,
        reach=_reach(region),
    )


def _bounds(groups: Sequence[Group], cap: int) -> Words:
    """Returns `Rules.bounds`. A group has room for k photons in its last k / cap modes, rounded up."""
    bounds = np.zeros((len(groups), 2 + max((group.low for group in groups), default=0)), np.int64)
    for row, (modes, low, high) in zip(bounds, groups, strict=True):
        row[: 2 + low] = low, high, *(modes[max(0, len(modes) - 1 - photon // cap)] for photon in range(low))
    return bounds


def _masks(sets: Sequence[Sequence[int]], modes: int) -> Words:
    """Returns sets of modes as bit masks[set, word]."""
    masks = np.zeros((len(sets), -(-modes // 64)), np.uint64)
    for row, members in enumerate(sets):
        for mode in members:
            masks[row, mode >> 6] |= np.uint64(1 << (mode & 63))
    return masks.view(np.int64)


def _reach(region: Region) -> Words:
    """Returns, for each level, the highest mode from which on there is room for the photons that a state still needs.

    gains[mode] is the room that a mode adds to that of the later modes, within the cap and its part's upper bound.
    """
    gains = np.zeros(region.space.modes, np.int64)
    for modes, _, high in region.parts():
        for later, mode in enumerate(sorted(modes, reverse=True)):
            gains[mode] = min(region.space.cap, max(0, high - later * region.space.cap))
    room = np.cumsum(gains[::-1])[::-1]
    return np.array([np.sum(room >= region.first_kept - level) - 1 for level in range(region.depth + 1)], np.int64)
