"""The lattice walk as a job.

Heralded and measured modes take their photons first, along paths that outcomes share. Each outcome is then a
branch: a node, the matrix that feed-forward chose, and a route through the other modes.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.engine.jobs.job import Job, Position, Tally, Unit, Work
from loslap.engine.jobs.precision import TURN, drift, needs_second_run
from loslap.engine.model.experiment import Experiment
from loslap.engine.model.outcomes import measured_modes, outcomes
from loslap.engine.questions.batch import Batch

from .amplitudes.coefficients import Complexes, balanced_path
from .route import Path, Route, route_for
from .rules import Planner, Region

_BRANCH_WORK = 300_000  # Setting a branch up takes about as long as this many multiply-adds.


class Branch(NamedTuple):
    path: Path  # From the vacuum to the root of the branch.
    state: NDArray[np.uint8]
    root: Complexes
    matrix: Complexes
    tally: Tally  # The part of the path that no earlier branch computed.


class Piece(NamedTuple):
    branch: Branch
    start: Path
    stop: Path


class Traversal(Job):
    """With `heralds_first` off, the plan covers the heralded modes too, as a user's own plan does."""

    def __init__(self, experiment: Experiment, planner: Planner, heralds_first: bool = True) -> None:
        self.experiment, self.space, self.method = experiment, experiment.space, "plan"
        self.coefficients = experiment.light.coefficients(self.space.most)
        self.coefficients.require_memory(16 * sum(self.coefficients.widths))
        self.checks_precision = needs_second_run(experiment)
        measured = measured_modes(experiment.steps)
        self.heralds = {
            modes[0]: low
            for modes, low, high in self.space.groups
            if len(modes) == 1 and low == high and (heralds_first or modes[0] in measured)
        }
        self.routes: dict[int, Route] = {}
        if self.space.count:
            fewest = sum(self.heralds.values())
            most = fewest + sum(int(self.space.order.highs[mode]) for mode in measured.difference(self.heralds))
            for placed in range(fewest, min(most, self.space.most) + 1):
                region = Region(self.space, measured.union(self.heralds), placed)
                shape = region.shape()
                choice = planner(shape, sum(self.coefficients.widths)) if shape.blocks and shape.photons else None
                self.routes[placed] = route_for(experiment.light, region, choice)
        routes = self.routes.values()
        self.bytes_per_thread = sum(route.bytes_per_thread for route in routes)
        path_work = max((route.path_work for route in routes), default=0)
        self.is_prompt = path_work < 2**21
        # In multiply-adds: some ten milliseconds, more in a long run, and far more than one path.
        work = max((route.work for route in routes), default=0)
        self.unit_work = max(10**8, min(work // 256, 10**9), min(400 * path_work, 4 * 10**9), 40 * path_work)

    def __getstate__(self) -> dict[str, object]:
        """Workers never choose a matrix, so they need none of the user's functions."""
        return {**vars(self), "experiment": self.experiment._replace(steps=())}

    def branches(self) -> Iterator[Branch]:
        if not self.space.count:
            return
        heralded = balanced_path([self.heralds.get(mode, 0) for mode in range(self.space.modes)])
        nodes = [np.ones(1, np.complex128)]
        previous: Path = ()
        tally = Tally(nodes=1)
        for counts, matrix in outcomes(self.experiment):
            measured = (mode for mode, count in counts.items() if mode not in self.heralds for _ in range(count))
            path = (*measured, *heralded)
            shared = 0
            while shared < min(len(path), len(previous)) and path[shared] == previous[shared]:
                shared += 1
            del nodes[shared + 1 :]
            for level, mode in enumerate(path[shared:], shared + 1):
                nodes.append(self.coefficients.child(nodes[-1], matrix[mode], level))
                tally.nodes += 1
                tally.flops += self.coefficients.flops[level]
            state = np.bincount(np.array(path, np.intp), minlength=self.space.modes).astype(np.uint8)
            yield Branch(path, state, nodes[-1], matrix, tally)
            previous, tally = path, Tally()

    def units(self, start: Position) -> Iterator[Unit]:
        pieces: list[Piece] = []
        work, first, end = 0, start.path, start
        for index, branch in enumerate(islice(self.branches(), start.branch, None), start.branch):
            route = self.routes[len(branch.path)]
            _ = route.sums  # Here, where Ctrl-C is heard and threads do not each build their own.
            for cut in route.cuts(branch.state, first, self.unit_work):
                pieces.append(Piece(branch, first, cut))
                work += route.work + _BRANCH_WORK
                first, end = cut, Position(index if cut else index + 1, cut)
                if work >= self.unit_work:
                    yield Unit(pieces, end)
                    pieces, work = [], 0
        if pieces:
            yield Unit(pieces, end)

    def batches(self, unit: Unit, work: Work) -> Iterator[Batch]:
        for branch, start, stop in unit.task:
            if not start:
                work.tally.add(branch.tally)
            route = self.routes[len(branch.path)]
            if self.checks_precision:
                turned = branch.matrix * TURN
                turned_root = self.coefficients.descend(turned, branch.path)
            with route.scratch() as scratch:
                for stretch in route.stretches(scratch, branch.state, start, stop):
                    if self.checks_precision:
                        again = route.evaluate(scratch, stretch, turned, turned_root, Work(stop=work.stop))
                        expected = again.probability.copy()
                    batch = route.evaluate(scratch, stretch, branch.matrix, branch.root, work)
                    if work.stop[0]:
                        return
                    if self.checks_precision:
                        work.tally.drift = max(work.tally.drift, drift(batch.probability, expected))
                    yield batch
