"""The lattice by brute force over states, sharing no code with the planner."""

from collections import Counter
from itertools import accumulate, combinations, product
from math import comb

from hypothesis import strategies as st

from loslap.planner.shape import Block, Shape


@st.composite
def shapes(draw, most_photons=5):
    photons = draw(st.integers(0, most_photons))
    blocks = []
    for _ in range(count := draw(st.integers(1, 3))):
        size = draw(st.sampled_from([*range(1, 7 - count), 0] if count < 3 else [2, 1, 0]))
        cap = draw(st.sampled_from([photons, photons, 2, 1]))
        low = draw(st.sampled_from([0, 0, 0, 1, 2]))
        blocks.append(Block(size, cap, low, draw(st.sampled_from([photons, photons, low, low + 1]))))
    min_photons = photons - draw(st.sampled_from([0, 0, 0, min(1, photons), photons]))
    return Shape(photons, tuple(blocks), min_photons, draw(st.sampled_from([0, 2])))


def pieces(state, shape):
    ends = list(accumulate(block.size for block in shape.blocks))
    return [state[end - block.size : end] for block, end in zip(shape.blocks, ends, strict=True)]


def class_of(state, shape):
    return tuple(tuple(sorted(filter(None, piece), reverse=True)) for piece in pieces(state, shape))


def terminal_states(shape):
    return {
        state
        for state in product(range(shape.photons + 1), repeat=shape.modes)
        if shape.min_photons <= sum(state) <= shape.photons
        and all(
            block.low <= sum(piece) <= block.high and max(piece, default=0) <= block.cap
            for block, piece in zip(shape.blocks, pieces(state, shape), strict=True)
        )
    }


def parent_states(state):
    return [(*state[:i], count - 1, *state[i + 1 :]) for i, count in enumerate(state) if count]


def useful_states(shape):
    found = frontier = terminal_states(shape) | {(0,) * shape.modes}
    while frontier := {parent for state in frontier for parent in parent_states(state)} - found:
        found = found | frontier
    return found


def state_flops(state, shape):
    n, k = shape.placed + shape.photons, shape.placed + sum(state)
    return 2 * n * comb(n - 1, k - 1) if sum(state) else 0


def cheapest_flops(shape):
    """The least cost over every set of classes in which each has a parent, level by level."""
    weight, parents, levels = Counter(), {}, [set() for _ in range(shape.photons + 1)]
    for state in useful_states(shape):
        name = class_of(state, shape)
        weight[name] += state_flops(state, shape)
        parents[name] = {class_of(parent, shape) for parent in parent_states(state)}
        levels[sum(state)].add(name)
    terminals = {class_of(state, shape) for state in terminal_states(shape)}
    best = {frozenset(levels[0]): 0}
    for level in levels[1:]:
        above, best, optional = best, {}, level - terminals
        for extra in (c for size in range(len(optional) + 1) for c in combinations(optional, size)):
            chosen = frozenset(extra) | (level & terminals)
            costs = [cost for kept, cost in above.items() if all(parents[name] & kept for name in chosen)]
            if costs:
                best[chosen] = min(costs) + sum(weight[name] for name in chosen)
    return min(best.values())


def walked_states(tree, shape):
    """Every node that the ordering rule makes from a tree, repeats included."""
    block_of = [number for number, block in enumerate(shape.blocks) for _ in range(block.size)]

    def walk(at, state):
        yield state
        for child in range(tree.first_child[at], tree.first_child[at + 1]):
            modes = [mode for mode, block in enumerate(block_of) if block == tree.block[child]]
            last = max((mode for mode in modes if state[mode] == tree.degree[child] + 1), default=-1)
            for mode in modes:
                if mode > last and state[mode] == tree.degree[child]:
                    yield from walk(child, (*state[:mode], state[mode] + 1, *state[mode + 1 :]))

    return list(walk(0, (0,) * shape.modes))
