"""The walk as a method: with a plan, or through the whole lattice."""

from contextlib import suppress
from functools import lru_cache
from operator import add, mul
from typing import NamedTuple

from loslap.base.counting import as_float, fillings, joint_fillings
from loslap.base.errors import warn
from loslap.base.simd import LANES
from loslap.engine.jobs.method import Cost, Method, Repeater, Request
from loslap.engine.jobs.precision import may_cancel, needs_second_run
from loslap.engine.model.outcomes import outcome_counts
from loslap.engine.model.space import Space
from loslap.planner.lattice import LatticeTooLarge
from loslap.planner.shape import Shape
from loslap.plans.choose import gains_from_a_plan

from .kind import NodeKind
from .planning import following, whole_lattice
from .prepared import Detectors, PreparedWalk, kind_for
from .replay import MOST_STATES, Replay
from .route import TapeSize
from .rules import Region
from .traversal import Traversal, buffer_bytes, unit_work

# Nanoseconds.
_START = {"plan": 220_000, "dfs": 120_000}
_REPLAY_START = 20_000
_PER_BRANCH = 70_000
_PER_STATE = 2
_PER_LONE_FLOP = 0.8  # Of a node that is computed alone, above the branches.

_WORTH_A_PLAN = 10**10  # Multiply-adds: some seconds. Nobody misses the plan of a shorter run.


class Walk(Method):
    lists_states = True

    def __init__(self, name: str) -> None:
        self.name, self.options = name, (name,)

    def cost(self, request: Request) -> Cost | None:
        if not request.takes_batches:
            return None
        experiment = request.experiment
        kind, (heralds, measured), count = kind_for(experiment), Detectors.of(experiment), experiment.space.count
        walk = _walk_size(kind, experiment.space, tuple(heralds.items()), measured, self.name == "plan")
        arithmetic = walk.flops * kind.nanoseconds_per_flop + as_float(count) * _PER_STATE
        if _is_repeated(request):
            time = _REPLAY_START * (1 + (self.name == "dfs") / 100) + arithmetic
        else:
            runs = 1 + needs_second_run(experiment, kind.error_growth)
            time = _START[self.name] + walk.nanoseconds + runs * arithmetic
            time += as_float(count) * request.nanoseconds_per_state
        units = time / 0.2 / unit_work(int(walk.flops) // 2, 0)
        return Cost(time / 1e9, walk.memory, walk.memory_per_thread, units, loses_digits=may_cancel(kind.error_growth))

    def job(self, request: Request) -> Traversal:
        experiment, plan = request.experiment, request.plan
        if self.name == "plan":
            planner = following(plan, experiment.space.most, request.planner) if plan else request.planner
            with suppress(LatticeTooLarge):
                return Traversal(experiment, PreparedWalk.of(experiment, planner, heralds_first=not plan), "plan")
        walk = PreparedWalk.of(experiment, whole_lattice)
        if self.name == "plan" and sum(route.work for route in walk.all_routes) > _WORTH_A_PLAN:
            warn('the lattice is too large to plan, so this run falls back on method "dfs", which walks all of it')
        return Traversal(experiment, walk, "dfs")

    def repeater(self, request: Request) -> tuple[Repeater, int] | None:
        if not _is_repeated(request) or not Replay.suits(job := self.job(request)):
            return None
        replay = Replay(job)
        return lambda matrix, amplitudes, threads: replay.run(matrix, amplitudes), replay.bytes


def _is_repeated(request: Request) -> bool:
    """Whether its tapes are kept when the same sizes come again, as they do wherever such a short time matters."""
    _, light, space, steps, is_physical, loss = request.experiment
    is_plain = light.is_alike and is_physical and not (steps or loss or light.terms)
    is_whole = all(question.holds_every_state for question in request.questions)
    return is_plain and is_whole and request.is_local and 0 < space.count <= MOST_STATES


class _WalkSize(NamedTuple):
    flops: float  # On the tapes.
    nanoseconds: float  # Of all else: the branches, the nodes above them, and tracing.
    memory: int
    memory_per_thread: int


@lru_cache(maxsize=256)
def _walk_size(
    kind: NodeKind, space: Space, heralds: tuple[tuple[int, int], ...], measured: frozenset[int], is_planned: bool
) -> _WalkSize:
    detectors = Detectors(dict(heralds), measured)
    heralded = sum(detectors.heralds.values())
    branches = outcome_counts(space, measured.difference(detectors.heralds))
    time, flops, buffers, shared = kind.start_nanoseconds, 0.0, [], kind.path_bytes
    for region in detectors.regions(kind, space):
        nodes, node_flops, own_bytes, shared_bytes = _size(kind, region, is_planned)
        times = as_float(branches[region.placed - heralded])
        root = _PER_BRANCH + _PER_LONE_FLOP * as_float(kind.root_flops(region))
        flops, time = flops + times * node_flops, time + times * (root + kind.nanoseconds_per_node * nodes)
        buffers.append(own_bytes)
        shared += shared_bytes
    above = [*[1] * heralded, *branches[1:]]  # The nodes of each level that are computed one by one.
    levels = enumerate(above[: space.most], 1)
    time += _PER_LONE_FLOP * as_float(sum(nodes * kind.flops(level) for level, nodes in levels))
    return _WalkSize(flops, time, shared, buffer_bytes(buffers))


def _size(kind: NodeKind, region: Region, is_planned: bool) -> tuple[float, float, int, int]:
    """About a region's interior nodes and FLOPs, and the bytes of each thread and of all."""
    nodes = _expected_nodes(region, is_planned)
    arithmetic = kind.arithmetic(region)
    tape = TapeSize.of(region.space.modes, arithmetic.tape_nodes, sum(nodes))
    lanes = [count + LANES // 2 if count > LANES else LANES for count in nodes]  # The last vector is not full.
    flops = as_float(sum(map(mul, lanes, arithmetic.flops)))
    return as_float(sum(nodes[:-1])), flops, arithmetic.bytes_per_thread + tape.bytes, arithmetic.shared_bytes


def _expected_nodes(region: Region, is_planned: bool) -> list[int]:
    """Per level. Loading a plan would take longer than many answers do, so this fits what the shipped ones keep."""
    shape = region.shape()
    nodes = [min(count, region.space.count) for count in _unplanned_nodes(shape)]
    if is_planned and shape.blocks and gains_from_a_plan(shape):
        modes, cap, _, _ = max(shape.blocks)
        share = 0.3 if cap == 1 else 0.5  # With no collisions there are few classes, and so coarser plans.
        for level in range(region.first_kept - 1, -1, -1):
            children = 1 + share * max(modes - level // max(cap, 1) - 1, 0) / (region.first_kept - level) ** 0.78
            nodes[level] = min(nodes[level], int(as_float(nodes[level + 1]) / children) + 1)
    return nodes


def _unplanned_nodes(shape: Shape) -> list[int]:
    """Without a plan the walk fills one block after another, so all blocks before a node's last are complete."""
    complete = nodes = [1] + [0] * shape.photons
    for size, cap, low, high in shape.blocks:
        ways = fillings(size, cap, high)
        begun = joint_fillings([complete, [0, *ways[1:]]], shape.photons)
        nodes = list(map(add, nodes, begun))
        complete = joint_fillings([complete, [0] * low + ways[low:]], shape.photons)
    return nodes
