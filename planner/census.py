"""These functions count the classes, nodes and FLOPs of a lattice without building it."""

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
    """These are the exact counts of a traversal. The classes and the nodes include the root."""

    classes: int
    nodes: int
    flops: int


@lru_cache(maxsize=256)
def has_terminals(shape: Shape) -> bool:
    """Returns whether any state meets all the bounds of the shape."""
    fewest = max(shape.min_photons, sum(block.low for block in shape.blocks))
    most = min(shape.photons, sum(map(capacity, shape.blocks)))
    return fewest <= most and all(block.low <= capacity(block) for block in shape.blocks)


def terminal_classes(shape: Shape) -> int:
    """Returns the number of terminals."""
    return sum(_terminals(shape, partition_counts))


@lru_cache(maxsize=256)
def floor_flops(shape: Shape) -> int:
    """Returns the FLOPs of the terminals alone. No traversal goes below this floor."""
    return flops_of(_terminals(shape, state_counts), shape)


@lru_cache(maxsize=256)
def class_count(shape: Shape) -> int:
    """Returns the number of classes that lead to a terminal. The root always counts."""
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
    """Returns, for each level, the number of nodes that lead to a terminal."""
    if not has_terminals(shape):
        return (1,) + (0,) * shape.photons
    # states[k, lacking] counts the states of k photons that need `lacking` more to meet the lower bounds.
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
    """Returns, for each level, the most nodes that a walk without a plan visits.

    Such a walk skips dead ends, so no level has more nodes than there are output states.
    """
    states = sum(_terminals(shape, state_counts))
    return tuple(min(count, states) for count in lattice_nodes(shape))


def flops_of(nodes: Sequence[int], shape: Shape) -> int:
    """Returns the FLOPs of computing nodes[k] nodes at each level k."""
    return sum(count * shape.node_flops(level) for level, count in enumerate(nodes))


def _terminals(shape: Shape, counts: Callable[[Block, int], tuple[int, ...]]) -> list[int]:
    """Returns the terminal classes or states of each level, where `counts` gives those of one block by photons."""
    factors = [
        [count if total >= block.low else 0 for total, count in enumerate(counts(block, shape.photons))]
        for block in shape.blocks
    ]
    by_level = joint_fillings(factors, shape.photons)
    return [count if level >= shape.min_photons else 0 for level, count in enumerate(by_level)]
