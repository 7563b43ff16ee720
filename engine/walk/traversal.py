"""The lattice walk as a job, which walk/method.py makes from an experiment and its `PreparedWalk`.

Heralded and measured modes take their photons first, one node at a time, along paths that outcomes share. Below that,
the kind of node may walk each photon number apart: such a part of the output states is a sector. Each outcome has a
branch for each sector: a root, the matrix that feed-forward chose, and a route (route.py) through the other modes.
Without feed-forward there is just one outcome.

`Traversal` cuts the branches into pieces, and gathers pieces into units. `WalkWorker` traces and computes them. A
position in the job is the number of a branch, and a path within it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from operator import attrgetter, mul
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Array, Bytes, Complexes
from loslap.base.machine import counted
from loslap.engine.jobs import BatchWorker, Job, Position, Rounding, Tally, Unit, Work
from loslap.engine.jobs.precision import needs_error_check, with_error_check
from loslap.engine.model import Experiment
from loslap.engine.model.outcomes import outcomes
from loslap.engine.questions import Batch

from .amplitudes.kind import FockAmplitudes
from .kind import balanced_path
from .prepared import PreparedWalk
from .route import Moves, Stretch

BRANCH_WORK = 300_000  # Setting a branch up takes about as long as this many multiply-adds.

PROMPT_WORK = 2**21  # A path of fewer multiply-adds is short enough for the thread that waits for Ctrl-C.

_KEPT_BUFFERS = 2**25  # Where routes' buffers have more bytes, only those of one route are kept at a time.


class Branch(NamedTuple):
    """A branch is the walk under one outcome of the measurements, in one sector.

    path: The modes of the measured and heralded photons lead from the vacuum to the root of the branch.
    sector: The branch's route has this index among those for len(path) placed photons.
    state: state[mode] is the photons of the root.
    root: The root has these contents, in the form that the kind of node gives them.
    matrix: matrix[output mode, input column] is the outcome's circuit.
    rows: rows[mode] is the factors that the kind of node makes of that matrix, for a photon detected in the mode.
    tally: It counts the nodes and FLOPs of the part of the path that no earlier branch counted.
    """

    path: Moves
    sector: int
    state: Bytes
    root: Array
    matrix: Complexes
    rows: Complexes
    tally: Tally


class Piece(NamedTuple):
    """A piece of a branch goes from the path `start` up to `stop`. An empty path is the branch's beginning, or end."""

    branch: Branch
    start: Moves
    stop: Moves


@dataclass(frozen=True)
class WalkWorker(BatchWorker):
    """Computes the pieces of a unit, and yields a batch for each tape.

    walk: The prepared walk has the routes and the kind of node.
    experiment: The experiment comes without its feed-forward steps, since each branch brings its own matrix.
    checks_precision: If True, each tape is computed twice to measure its error, as jobs/precision.py describes.
    """

    walk: PreparedWalk
    experiment: Experiment
    checks_precision: bool

    def batches(self, task: list[Piece], work: Work) -> Iterator[Batch]:
        def evaluate(stretch: Stretch, phase: complex, work: Work) -> Batch:
            """Compute the current tape with the matrix times `phase`. `inputs` keeps each phase's rows and root."""
            if phase not in inputs:
                rows = kind.rows(self.experiment, branch.matrix * phase)
                node = kind.descend(kind.vacuum(self.experiment), rows, branch.path)
                inputs[phase] = rows, kind.root(node, rows, route.region)
            return route.evaluate(scratch, stretch, *inputs[phase], work)

        kind = self.walk.kind
        for branch, start, stop in task:
            if not start:
                work.tally.add(branch.tally)
            route = self.walk.routes[len(branch.path)][branch.sector]
            if route.bytes_per_thread > _KEPT_BUFFERS:
                for other in set(self.walk.all_routes) - {route}:
                    other.release()
            inputs = {complex(1): (branch.rows, branch.root)}
            with route.scratch() as scratch:
                for stretch in route.stretches(scratch, branch.state, start, stop):
                    compute = partial(evaluate, stretch)
                    batch = with_error_check(compute, attrgetter("probability"), self.checks_precision, work)
                    if work.stop[0]:
                        return
                    yield batch


class Traversal(Job):
    """This job walks every branch of an experiment. `method` is "plan" or "dfs"."""

    worker: WalkWorker
    rounding: Rounding

    def __init__(self, experiment: Experiment, walk: PreparedWalk, method: str) -> None:
        self.experiment, self.walk, self.method, self.size = experiment, walk, method, walk.space.count
        twice = needs_error_check(experiment, walk.kind.error_growth)
        self.worker = WalkWorker(walk, experiment._replace(steps=()), twice)
        self.rounding = Rounding(walk.kind.has_amplitudes, walk.kind.error_growth)
        routes = walk.all_routes
        path_work = max((route.path_work for route in routes), default=0)
        self.is_prompt = path_work < PROMPT_WORK
        self.unit_work = unit_work(max((route.work for route in routes), default=0), path_work)

    @property
    def key(self) -> str:
        kind = self.walk.kind
        return self.method if isinstance(kind, FockAmplitudes) else f"{self.method} of {kind.name}"

    @property
    def description(self) -> str:
        routes = self.walk.all_routes
        plans = [route.choice.plan for route in routes if route.choice]
        if self.method != "plan":
            return super().description
        if not plans:
            return "Plan: the whole lattice"
        if len(routes) > 1:
            cause = "the measurements leave" if len(self.walk.routes) > 1 else "can arrive"
            return f"Plan: one for each number of photons that {cause}, {len(plans)} in all"
        (route,) = routes
        lattice = route.region.lattice()  # Conditions prune a plan that was not made for them, too.
        whole = sum(map(mul, lattice, route.flops))
        planned = sum(map(mul, map(min, route.nodes, lattice), route.flops))
        return (
            f"Plan: {counted(plans[0].blocks, 'block')}, at most {planned:,} FLOPs, "
            f"saving {1 - planned / max(whole, 1):.1%} of the whole lattice"
        )

    def branches(self, first: int = 0) -> Iterator[Branch]:
        """Yields the branches from number `first` on.

        `nodes` holds the path of the previous outcome, and only the part after the `shared` beginning is computed
        again. Feed-forward never acts on a mode that was already measured, so those nodes stay valid. Branches before
        `first` are counted and not computed.
        """
        experiment, kind, heralds = self.experiment, self.walk.kind, self.walk.heralds
        if not self.size:
            return
        heralded = balanced_path([heralds.get(mode, 0) for mode in range(experiment.space.modes)])
        nodes = [kind.vacuum(experiment)]
        tally, number = Tally(nodes=1), 0
        previous: Moves = ()
        for counts, matrix in outcomes(experiment):
            measured = (mode for mode, count in counts.items() if mode not in heralds for _ in range(count))
            path = (*measured, *heralded)
            shared = 0
            while shared < min(len(path), len(previous)) and path[shared] == previous[shared]:
                shared += 1
            tally.nodes += len(path) - shared
            tally.flops += sum(map(kind.flops, range(shared + 1, len(path) + 1)))
            del nodes[shared + 1 :]
            rows = None
            for sector, route in enumerate(self.walk.routes[len(path)]):
                if number >= first:
                    rows = kind.rows(experiment, matrix) if rows is None else rows
                    for level in range(len(nodes), len(path) + 1):
                        nodes.append(kind.child(nodes[-1], rows[path[level - 1]], level))
                    state = np.bincount(np.array(path, np.intp), minlength=len(matrix)).astype(np.uint8)
                    yield Branch(path, sector, state, kind.root(nodes[-1], rows, route.region), matrix, rows, tally)
                tally, number = Tally(), number + 1
            previous = path

    def units(self, start: Position) -> Iterator[Unit]:
        """Yields the units from `start` on. A long branch is cut into many, and short branches share one."""
        pieces: list[Piece] = []
        work, first, end = 0, start.path, start
        for index, branch in enumerate(self.branches(start.branch), start.branch):
            route = self.walk.routes[len(branch.path)][branch.sector]
            route.arithmetic.prepare()  # Here Ctrl-C is heard, and threads do not each build their own tables.
            for cut in route.cuts(branch.state, first, self.unit_work):
                pieces.append(Piece(branch, first, cut))
                work += route.work + BRANCH_WORK
                first = cut
                end = Position(index if cut else index + 1, cut)
                if work >= self.unit_work:
                    yield Unit(pieces, end)
                    pieces, work = [], 0
        if pieces:
            yield Unit(pieces, end)


def unit_work(work: int, path_work: int) -> int:
    """Returns the multiply-adds of one unit, for a route of so much `work` in all and `path_work` on one path.

    A unit takes some ten milliseconds, or more in a long run. It is far longer than one path, which it must repeat.
    """
    return max(10**8, min(work // 256, 10**9), min(400 * path_work, 4 * 10**9), 40 * path_work)


def buffer_bytes(sizes: list[int]) -> int:
    """Returns the bytes that one thread holds, given those of each route's buffers: the largest, and all small ones."""
    return max(sizes, default=0) + sum(size for size in sorted(sizes)[:-1] if size <= _KEPT_BUFFERS)
