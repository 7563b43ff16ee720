"""A job gets the best plan at hand, or else one that is made in a small share of the job's time.

A plan is at hand if it is shipped or cached, and plain if it is for a run with no condition and no loss.
planner/shape.py defines the other terms.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from loslap.base.counting import fillings
from loslap.base.errors import LoslapError
from loslap.planner import census
from loslap.planner.greedy import greedy_choice
from loslap.planner.lattice import Lattice, require_plannable
from loslap.planner.models import most_submasks
from loslap.planner.partitions import capacity
from loslap.planner.plan import Plan
from loslap.planner.search import Progress
from loslap.planner.shape import Block, Shape, even_sizes, plain_shape
from loslap.planner.solvers import solve

from . import cache, shipped

_FLOPS_PER_SECOND = 10**10
_PLANNING_SHARE = 0.03
_LONGEST_PLANNING = 60.0
_SHORTEST_ANNEALING = 0.25  # Less would not repay loading the compiled annealer.
_GREEDY_CLASSES_PER_SECOND = 250_000
_ANNEALED_CLASSES_PER_SECOND = 5_000
_ALWAYS_PLANNED = 300  # So few classes take a few milliseconds.
_MOST_BLOCKS = 3

_unkept: dict[Shape, Plan] = {}  # These are the plans that a read-only cache could not take.


class Choice(NamedTuple):
    """A choice is a plan and the shape that it is walked in. That shape may split the modes into other blocks."""

    plan: Plan
    shape: Shape


# A planner takes a shape and the number of coefficients on one path. If it returns None, the whole lattice is walked.
Planner = Callable[[Shape, int], Choice | None]


def choice_for(shape: Shape, coefficients: int, progress: Progress | None = None) -> Choice | None:
    """Returns the plan for a run, or None to walk the whole lattice. This is the default `Planner`."""
    if not gains_from_a_plan(shape):
        return None
    if chain := _chain(shape):
        return Choice(chain, shape)
    return plan_for(_merged(shape), progress, coefficients)


@lru_cache(maxsize=256)
def gains_from_a_plan(shape: Shape) -> bool:
    """Returns False where no plan could beat a walk of the whole lattice that skips dead ends."""
    if shape.min_photons <= 1 < shape.photons and all(block.low == 0 for block in shape.blocks):
        return False  # Under loss every class is a terminal, so there is nothing to choose.
    return not _is_nearly_full(_merged(shape))


@lru_cache(maxsize=256)
def _merged(shape: Shape) -> Shape:
    """Returns the same lattice in far fewer classes: neighbouring blocks that only a cap binds become one."""

    def only_cap(block: Block) -> int | None:
        return block.cap if block.low == 0 and block.high >= min(block.size * block.cap, shape.photons) else None

    blocks = []
    for cap, neighbours in groupby(shape.blocks, only_cap):
        band = list(neighbours)
        blocks += band if cap is None or len(band) == 1 else [Block(sum(b.size for b in band), cap, 0, shape.photons)]
    return shape._replace(blocks=tuple(blocks))


@lru_cache(maxsize=256)
def _chain(shape: Shape) -> Plan | None:
    """Returns the best plan if it needs no search, and otherwise None.

    That is so where each block must hold a fixed number of photons, in one possible partition: one photon or none, as
    in dual rail, or any number in a single mode. The plan then fills one block after another, the smallest first.
    """
    if not 1 < len(shape.blocks) <= census.MAX_BLOCKS or not census.has_terminals(shape):
        return None
    spare = shape.photons - sum(block.low for block in shape.blocks)
    excess = sum(map(capacity, shape.blocks)) - shape.min_photons
    moves = []
    for index, block in sorted(enumerate(shape.blocks), key=lambda pair: pair[1].size):
        photons = min(capacity(block), block.low + spare)
        if photons != max(block.low, capacity(block) - excess) or min(photons, block.size) > 1:
            return None
        moves += [(index, degree) for degree in range(photons)]
    return Plan.from_edges(shape, [(parent, *move) for parent, move in enumerate(moves)], "chain")


def _is_nearly_full(shape: Shape) -> bool:
    """Returns whether a cap makes nearly all of some block's fillings dead ends, which only "dfs" sees coming."""
    room = sum(block.high for block in shape.blocks)
    for size, cap, low, high in shape.blocks:
        if cap < high:
            counts = fillings(size, cap, high)
            if sum(counts) > 64 * shape.photons * sum(counts[max(low, shape.min_photons - room + high) :]):
                return True
    return False


def best_at_hand(photons: int, modes: int) -> Plan | None:
    """Returns the cheapest shipped or cached plan for a run with no condition and no loss, or None."""
    plans = [plan] if (plan := shipped.cheapest(photons, modes)) else []
    plans += cache.nearby(photons, modes)
    return min(plans, key=lambda plan: plan.cost(modes).flops) if len(plans) > 1 else next(iter(plans), None)


def plain_plan(photons: int, modes: int, progress: Progress | None = None) -> Plan:
    """Returns the best plan at hand. If there is none, it makes and caches one, however small the job."""
    if plan := best_at_hand(photons, modes):
        return plan
    shape = plain_shape(photons, modes)
    require_plannable(shape)
    plan = _made(shape, _dfs_seconds(shape, None), progress)
    with suppress(LoslapError):
        cache.store(plan)
    return plan


def plan_for(shape: Shape, progress: Progress | None = None, coefficients: int | None = None) -> Choice | None:
    """Returns a plan and the shape to walk it in, or None where planning would cost more than it saves.

    A single block may come back split evenly. `progress` gets the fraction done and a note, if planning takes time.
    `coefficients` is the product of (count + 1) over the input modes: bunched photons make a job smaller.
    """
    if len(shape.blocks) > census.MAX_BLOCKS:
        require_plannable(shape)
    if not census.has_terminals(shape) or shape.modes == 0:
        return None
    shape = _without_slack(shape)
    pruned = _pruned(shape)
    if pruned and shape.blocks[0].cap == shape.photons:
        return pruned

    require_plannable(shape)
    seconds = _dfs_seconds(shape, coefficients)
    if census.class_count(shape) > max(_ALWAYS_PLANNED, seconds / 2 * _GREEDY_CLASSES_PER_SECOND):
        return pruned
    plan = _made(shape, seconds, progress)
    if pruned and census.flops_of(pruned.plan.tree(pruned.shape).nodes, shape) <= plan.cost().flops:
        return pruned
    return Choice(plan, plan.shape)


def _pruned(shape: Shape) -> Choice | None:
    """Returns the best plain plan at hand if the run has no condition but a cap, and otherwise None."""
    photons = shape.photons
    block, *others = shape.blocks
    if others or min(shape.min_photons, block.high) < photons:
        return None
    plan = best_at_hand(photons, shape.modes)
    return Choice(plan, _in_blocks(shape._replace(placed=0), plan.blocks)) if plan else None


@lru_cache(maxsize=256)
def _in_blocks(shape: Shape, count: int) -> Shape:
    """Returns the shape with its single block split evenly into `count` blocks."""
    return shape._replace(blocks=tuple(shape.blocks[0]._replace(size=size) for size in even_sizes(shape.modes, count)))


@lru_cache(maxsize=256)
def _without_slack(shape: Shape) -> Shape:
    """Returns one form for all shapes that differ only in limits that cannot bind, so that they share a plan."""
    photons = shape.photons
    blocks = [b._replace(cap=min(b.cap, photons), high=min(b.high, photons)) for b in shape.blocks]
    min_photons = max(shape.min_photons, 0)
    if len(blocks) == 1:
        min_photons, blocks = max(min_photons, blocks[0].low), [blocks[0]._replace(low=0)]
    return shape._replace(blocks=tuple(blocks), min_photons=min_photons)


def _dfs_seconds(shape: Shape, coefficients: int | None) -> float:
    """Estimate how long the job takes without a plan."""
    photons = shape.placed + shape.photons
    if coefficients is None:
        # With more photons than modes the input is bunched, at the least as an even spread is.
        coefficients = most_submasks(photons, shape.modes + shape.placed)
    flops = census.flops_of(census.walked_nodes(shape), shape) * coefficients >> photons
    return min(flops, 10**30) / _FLOPS_PER_SECOND


def _made(shape: Shape, dfs_seconds: float, progress: Progress | None) -> Plan:
    """Returns a greedy plan for a short job, and an annealed one for a long job. Only the annealed one is cached."""
    full, floor = census.flops_of(census.lattice_nodes(shape), shape), census.floor_flops(shape)
    # A plan leaves about a quarter of the work above the floor.
    saving = dfs_seconds * ((full - floor) / max(full, 1))
    budget = min(_PLANNING_SHARE * saving / 4, _LONGEST_PLANNING)
    if budget < _SHORTEST_ANNEALING:
        return _greedy_plan(_split(shape, budget * _GREEDY_CLASSES_PER_SECOND))
    shape = _split(shape, budget * _ANNEALED_CLASSES_PER_SECOND)
    if plan := cache.fetch(shape) or _unkept.get(shape):
        return plan

    _annealed(plain_shape(7, 7), budget, None)  # Compiling must not use up the time of a plan that is kept.
    plan = _annealed(shape, budget, progress)
    try:
        cache.store(plan)
    except LoslapError:
        _unkept[shape] = plan
    return plan


def _annealed(shape: Shape, seconds: float, progress: Progress | None) -> Plan:
    plan, interrupted = solve(shape, "heuristic", seconds, 0, progress)
    if interrupted:  # Ctrl-C was meant for the run that this plan is for.
        raise KeyboardInterrupt
    return plan


def _split(shape: Shape, most_classes: float) -> Shape:
    """Cut a lone block with no bound on its total into as many blocks as keep the lattice within `most_classes`."""
    if len(shape.blocks) == 1 and shape.blocks[0].high == shape.photons:
        for count in range(min(_MOST_BLOCKS, shape.modes), 1, -1):
            if census.class_count(split := _in_blocks(shape, count)) <= most_classes:
                return split
    return shape


@lru_cache(maxsize=256)
def _greedy_plan(shape: Shape) -> Plan:
    lattice = Lattice(shape)
    return lattice.plan(greedy_choice(lattice), "greedy")
