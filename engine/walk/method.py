"""The walk as a method: "plan" visits the nodes that a plan keeps, and "dfs" the whole lattice.

engine/choose.py asks for the cost on every call, and for the job (traversal.py) if the walk is chosen. Loading a
plan would take longer than many answers do, so the cost only estimates how many nodes a plan keeps.

Heralded and measured modes take their photons first, one node at a time. Below those nodes, each outcome of the
measurements has a branch for each sector, which is a number of detected photons. A branch walks a region: the lattice
of the other modes, once `placed` photons are in those first ones. Its nodes are traced onto tapes and computed in
vectors. The time is a sum over all these steps, each with its time from costs.py:

    the start + branches + traced nodes + FLOPs on tapes + FLOPs of single nodes + states

Where rounding errors may grow, each tape is traced once and computed twice, to measure them. A replay (replay.py) keeps
its tapes, and so pays only for a short start, their FLOPs and their states.
"""

from contextlib import suppress
from functools import lru_cache
from operator import add, mul
from typing import NamedTuple

from loslap.base.counting import as_float, fillings, joint_fillings
from loslap.base.errors import LoslapError, warn
from loslap.base.simd import LANES
from loslap.engine.costs import TIMES, Times
from loslap.engine.jobs import Cost, Method, Replay, Request
from loslap.engine.jobs.precision import may_cancel, needs_error_check
from loslap.engine.model import Space, features
from loslap.engine.model.outcomes import outcome_counts
from loslap.planner.lattice import LatticeTooLarge
from loslap.planner.plan import Plan
from loslap.planner.shape import Shape, plain_shape
from loslap.plans.choose import Choice, Planner, gains_from_a_plan

from .amplitudes.kind import FockAmplitudes
from .kind import NodeKind
from .prepared import Detectors, PreparedWalk, kind_for
from .replay import MOST_STATES, replay_of
from .route import TapeSize
from .rules import Region
from .traversal import PROMPT_WORK, Traversal, buffer_bytes, unit_work

_WORTH_A_PLAN = 10**10  # So many multiply-adds take some seconds. Nobody misses the plan of a shorter run.


class Walk(Method):
    """The method that takes every experiment, since a kind of node exists for every kind of light."""

    name = "{}"  # The name is a template, which the option fills.
    options = ("plan", "dfs")
    supports = features.SOURCE_NOISE | features.OVERLAPS | features.SUPERPOSITION | features.LOSS
    supports |= features.FEED_FORWARD | features.CONDITIONS | features.ANY_MATRIX
    visits_every_state = True

    def cost(self, request: Request, times: Times = TIMES) -> Cost:
        """Returns the cost under these `times`. A user's own plan is priced as if it were a shipped one.

        The number of units is only an estimate, which tells how many threads can be kept busy. For it the time is
        turned back into work, at 0.2 nanoseconds for a multiply-add. sharing.py does cut its job by this cost, and so
        passes times that never change.
        """
        experiment, is_planned = request.experiment, request.option == "plan"
        kind, (heralds, measured) = kind_for(experiment), Detectors.of(experiment)
        walk = _walk_size(kind, experiment.space, tuple(heralds.items()), measured, is_planned)
        (start, per_node, per_flop), states = kind.nanoseconds(times), as_float(experiment.space.count)
        time = walk.flops * per_flop + states * times.walk_state
        if _is_replayed(request, kind):
            time += times.replay_start * (1 if is_planned else 1.01)  # The plan wins a tie.
        else:
            time *= 1 + needs_error_check(experiment, kind.error_growth)
            time += start + (times.plan_start if is_planned else times.dfs_start)
            time += walk.branches * times.walk_branch + walk.nodes * per_node
            time += walk.single_flops * times.single_node_flop + states * request.state_nanoseconds(times)
        units = time / 0.2 / unit_work(int(walk.flops) // 2, 0)
        return Cost(time / 1e9, walk.memory, walk.memory_per_thread, units, loses_digits=may_cancel(kind.error_growth))

    def job(self, request: Request) -> Traversal:
        """Returns the traversal. "plan" falls back on "dfs" if the lattice is too large to plan.

        `request.plan` is the user's own. It was made for all the modes, so the heralds cannot be taken out first.
        """
        experiment, plan = request.experiment, request.plan
        if request.option == "plan":
            planner = _following(plan, experiment.space.most, request.planner) if plan else request.planner
            with suppress(LatticeTooLarge):
                return Traversal(experiment, PreparedWalk.of(experiment, planner, heralds_first=not plan), "plan")
        walk = PreparedWalk.of(experiment, planner=None)
        if request.option == "plan" and sum(route.work for route in walk.all_routes) > _WORTH_A_PLAN:
            warn('the lattice is too large to plan, so this run falls back on method "dfs", which walks all of it')
        return Traversal(experiment, walk, "dfs")

    def replay(self, request: Request) -> Replay | None:
        """Returns a replay of a short walk of amplitudes, and None for any other."""
        if not _is_replayed(request, kind_for(request.experiment)):
            return None
        return replay_of(self.job(request), request.questions[0].needs_amplitudes)


def _is_replayed(request: Request, kind: NodeKind) -> bool:
    """Returns whether a second call would get a replay: a short walk, without feed-forward, that returns all states.

    The first call is then priced as a replay too, since the time of so short a walk matters only in a loop.
    """
    experiment = request.experiment
    is_small = 0 < experiment.space.count <= MOST_STATES
    if not (request.wants_whole_arrays and is_small and isinstance(kind, FockAmplitudes)):
        return False
    is_prompt = sum(kind.coefficients.flops) // 2 < PROMPT_WORK
    return is_prompt and not (experiment.steps or needs_error_check(experiment, kind.error_growth))


class _WalkSize(NamedTuple):
    """The estimated counts of a walk's steps, and its bytes.

    flops: The tapes take this many FLOPs.
    single_flops: The nodes above the tapes, which are computed one at a time, take this many.
    nodes: This many nodes are traced, without the leaves.
    branches: This many branches are set up.
    memory: All threads share this many bytes.
    memory_per_thread: Each thread holds this many more.
    """

    flops: float
    single_flops: float
    nodes: float
    branches: float
    memory: int
    memory_per_thread: int


@lru_cache(maxsize=256)
def _walk_size(
    kind: NodeKind, space: Space, heralds: tuple[tuple[int, int], ...], measured: frozenset[int], is_planned: bool
) -> _WalkSize:
    """Returns the size of a walk, whose `heralds` are pairs (mode, photons).

    outcomes[k] counts the outcomes with k photons in the measured modes that are not heralded. Each of them repeats the
    regions for that number of photons.
    """
    detectors = Detectors(dict(heralds), measured)
    heralded = sum(detectors.heralds.values())
    outcomes = outcome_counts(space, measured.difference(detectors.heralds))
    above = [*[1] * heralded, *outcomes[1:]][: space.most]  # Each level has this many nodes above the branches.
    single_flops = as_float(sum(nodes * kind.flops(level) for level, nodes in enumerate(above, 1) if nodes))
    all_flops = all_nodes = branches = 0.0
    buffers, shared = [], kind.path_bytes
    for region in detectors.regions(kind, space):
        nodes, flops, own_bytes, shared_bytes = _region_size(kind, region, is_planned)
        repeats = as_float(outcomes[region.placed - heralded])
        all_flops += repeats * flops
        single_flops += repeats * as_float(kind.root_flops(region))
        all_nodes += repeats * nodes
        branches += repeats
        buffers.append(own_bytes)
        shared += shared_bytes
    return _WalkSize(all_flops, single_flops, all_nodes, branches, shared, buffer_bytes(buffers))


def _region_size(kind: NodeKind, region: Region, is_planned: bool) -> tuple[float, float, int, int]:
    """Estimates a region's traced nodes, its FLOPs, the bytes of each thread, and the bytes that all share."""
    nodes = _expected_nodes(region, is_planned)
    arithmetic = kind.arithmetic(region)
    tape = TapeSize.of(region.space.modes, arithmetic.tape_nodes, sum(nodes))
    lanes = [count + LANES // 2 if count > LANES else LANES for count in nodes]  # The last vector is not full.
    flops = as_float(sum(map(mul, lanes, arithmetic.flops)))
    return as_float(sum(nodes[:-1])), flops, arithmetic.bytes_per_thread + tape.bytes, arithmetic.shared_bytes


def _expected_nodes(region: Region, is_planned: bool) -> list[int]:
    """Returns about how many nodes the walk of a region visits at each level.

    Under a plan, it goes from `first_kept`, the first level with output states, towards the root. Each level has the
    nodes of the next, divided by the mean number of children of a node. The formula for that mean is a fit to the
    shipped plans, and reads the largest block of modes.
    """
    shape = region.shape()
    nodes = [min(count, region.space.count) for count in _unplanned_nodes(shape)]
    if is_planned and shape.blocks and gains_from_a_plan(shape):
        modes, cap, _, _ = max(shape.blocks)
        share = 0.3 if cap == 1 else 0.5  # With one photon to a mode, a plan has few classes to choose among.
        for level in range(region.first_kept - 1, -1, -1):
            children = 1 + share * max(modes - level // max(cap, 1) - 1, 0) / (region.first_kept - level) ** 0.78
            nodes[level] = min(nodes[level], int(as_float(nodes[level + 1]) / children) + 1)
    return nodes


def _unplanned_nodes(shape: Shape) -> list[int]:
    """Returns the nodes at each level of a walk without a plan.

    That walk fills one block of modes after another. So a node has at least one photon in its last block, and all
    earlier blocks are `complete`: they have reached their lower bounds. Each list counts states by their number of
    photons. `fillings` gives that for one block, and `joint_fillings` for several together.
    """
    complete = nodes = [1] + [0] * shape.photons
    for size, cap, low, high in shape.blocks:
        filled = fillings(size, cap, high)
        begun = joint_fillings([complete, [0, *filled[1:]]], shape.photons)
        nodes = list(map(add, nodes, begun))
        complete = joint_fillings([complete, [0] * low + filled[low:]], shape.photons)
    return nodes


def _following(plan: Plan, most: int, otherwise: Planner) -> Planner:
    """Returns a planner that takes the user's plan for the walk from the vacuum to all `most` photons.

    A `Planner` takes the shape of a region and the number of coefficients on one path, which says how dear the nodes
    are. It returns a plan with the shape to walk it in, or None to walk the whole lattice.

    Regions in which photons were already measured, or are lost, go to the planner `otherwise`. The user's plan is first
    tried on even blocks of the modes, with conditions left to prune the walk, and then on the region's own blocks.
    """

    def planner(shape: Shape, coefficients: int) -> Choice | None:
        if shape.placed or shape.photons < most:
            return otherwise(shape, coefficients)
        if plan.photons != shape.photons:
            raise LoslapError(
                f"the plan is for {plan.photons} photons, and this run has up to {shape.photons}: "
                f"leave it out, or make one with `loslap plan {shape.photons}`"
            )
        cap = max(block.cap for block in shape.blocks)
        blocks = tuple(block._replace(cap=cap) for block in plain_shape(plan.photons, shape.modes, plan.blocks).blocks)
        even = shape._replace(blocks=blocks)
        try:
            plan.tree(even)
        except LoslapError:
            if plan.blocks != len(shape.blocks):
                raise
            return Choice(plan, shape)  # It may have been made for just these conditions.
        return Choice(plan, even)

    return planner
