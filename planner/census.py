"""The size of a lattice, counted without building it."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loslap.base.counting import joint_fillings

from .partitions import capacity, partition_counts, state_counts
from .shape import Block, Shape

MAX_BLOCKS = 64
MAX_CLASSES = 2_000_000


class Cost(NamedTuple):
    """Exact counts. Classes and nodes include the root."""

    classes: int
    nodes: int
    flops: int


@lru_cache(maxsize=256)
def has_terminals(shape: Shape) -> bool:
    fewest = max(shape.min_photons, sum(block.low for block in shape.blocks))
    most = min(shape.photons, sum(map(capacity, shape.blocks)))
    return fewest <= most and all(block.low <= capacity(block) for block in shape.blocks)


def terminal_classes(shape: Shape) -> int:
    return sum(_terminals(shape, partition_counts))


@lru_cache(maxsize=256)
def floor_flops(shape: Shape) -> int:
    """What the terminals themselves cost. No traversal goes below it."""
    return flops_of(_terminals(shape, state_counts), shape)


@lru_cache(maxsize=256)
def class_count(shape: Shape) -> int:
    """The classes that lead to a terminal, and the root."""
    if not has_terminals(shape):
        return 1
    # A block below its lower bound has the photons that it still lacks set aside for it.
    factors = []
    for block in shape.blocks:
        counts = partition_counts(block, shape.photons)
        factors.append([0] * block.low + [sum(counts[: block.low + 1]), *counts[block.low + 1 :]])
    return sum(joint_fillings(factors, shape.photons))


@lru_cache(maxsize=256)
def lattice_nodes(shape: Shape) -> tuple[int, ...]:
    """Per level, the nodes that lead to a terminal."""
    if not has_terminals(shape):
        return (1,) + (0,) * shape.photons
    # states[k, lacking] counts the states of k photons that lack so many to meet the lower bounds.
    states = np.zeros((shape.photons + 1, sum(block.low for block in shape.blocks) + 1), dtype=object)
    states[0, 0] = 1
    for block in shape.blocks:
        before, states = states, np.zeros_like(states)
        for total, count in enumerate(state_counts(block, shape.photons)):
            if count:
                lacking = max(block.low - total, 0)
                states[total:, lacking:] += count * before[: len(states) - total, : states.shape[1] - lacking]
    return tuple(sum(row[: shape.photons - level + 1]) for level, row in enumerate(states))


def walked_nodes(shape: Shape) -> tuple[int, ...]:
    """At most what a walk without a plan visits. It skips dead ends, so no level has more nodes than terminals."""
    states = sum(_terminals(shape, state_counts))
    return tuple(min(count, states) for count in lattice_nodes(shape))


def flops_of(nodes: Sequence[int], shape: Shape) -> int:
    """The cost of so many nodes at each level."""
    return sum(count * shape.node_flops(level) for level, count in enumerate(nodes))


def _terminals(shape: Shape, counts: Callable[[Block, int], tuple[int, ...]]) -> list[int]:
    factors = [
        [count if total >= block.low else 0 for total, count in enumerate(counts(block, shape.photons))]
        for block in shape.blocks
    ]
    by_level = joint_fillings(factors, shape.photons)
    return [count if level >= shape.min_photons else 0 for level, count in enumerate(by_level)]
