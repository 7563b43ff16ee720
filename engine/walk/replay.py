"""Short jobs, traced once. An optimisation loop changes only the matrix, so it pays only for the arithmetic."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Complexes
from loslap.engine.jobs.cache import MOST_BYTES
from loslap.engine.jobs.job import Work
from loslap.engine.questions.whole import scatter

from .trace import Tape
from .traversal import Traversal

MOST_STATES = 2**21


class Replay:
    """The tapes of a traversal without feed-forward, and the rank of each state that they give."""

    def __init__(self, job: Traversal) -> None:
        branch, space = next(job.branches()), job.walk.space
        self.path, self.vacuum, self.count = branch.path, job.walk.kind.vacuum(job.experiment), space.count
        self.route, self.bytes = job.walk.all_routes[0], _bytes(job)
        self._works = Work(), Work(amplitudes=True)
        self._in_use = threading.Lock()

        scratch = self.route.new_scratch()
        self._tapes = []
        for stretch in self.route.stretches(scratch, branch.state, (), ()):
            kept = scratch._replace(tape=_trimmed(scratch.tape, stretch.nodes))
            batch = self.route.evaluate(scratch, stretch, branch.matrix, branch.root, Work())
            self._tapes.append((kept, stretch, batch.ranks(space.order)))

    @staticmethod
    def suits(job: Traversal) -> bool:
        """A longer job gains more from threads, and its tapes would hold too much memory."""
        (route,) = job.walk.all_routes
        is_short = job.is_prompt and route.work < 2 * job.unit_work
        return is_short and not job.worker.checks_precision and _bytes(job) <= MOST_BYTES // 2

    def run(self, matrix: Complexes, amplitudes: bool) -> NDArray[Any] | None:
        """None if another thread is using the buffers."""
        root = self.route.kind.descend(self.vacuum, matrix, self.path) if self.path else self.vacuum
        values = np.empty(self.count, np.complex128 if amplitudes else np.float64)
        if not self._in_use.acquire(blocking=False):
            return None
        try:
            for scratch, stretch, ranks in self._tapes:
                batch = self.route.evaluate(scratch, stretch, matrix, root, self._works[amplitudes])
                scatter(batch.amplitudes if amplitudes else batch.probability, ranks, values)
        finally:
            self._in_use.release()
        return values


def _trimmed(tape: Tape, nodes: int) -> Tape:
    """A copy of the rows in use. With many modes, the leaves fill a tape long before its nodes do."""
    following = np.concatenate((tape.following[:nodes], tape.following[len(tape.parent) :]))
    return Tape._make(rows[:nodes].copy() for rows in tape)._replace(following=following)


def _bytes(job: Traversal) -> int:
    (route,) = job.walk.all_routes
    tapes = sum(route.nodes[: route.last + 1]) * (route.stride + 32)
    return route.bytes_per_thread + tapes + 8 * job.walk.space.count
