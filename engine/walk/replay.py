"""Keeps the tapes of a short walk, so that a loop over matrices pays for nothing but the arithmetic.

A tape (trace.py) lists the nodes of one stretch of the walk, and does not depend on the matrix. When the same sizes
come a second time, shortcuts.py asks method.py for a replay, and caches it. Here the walk is traced once, and each tape
is kept with the ranks of its output states. A later call computes the tapes with its own matrix, and scatters their
values to those ranks.

This serves only the amplitudes of a Fock input without feed-forward. So there is one branch, the rows of a step are
those of the matrix itself, and a node is its own root (kind.py).
"""

import threading

import numpy as np

from loslap.base.arrays import Array, Complexes
from loslap.engine.jobs import Replay, Work
from loslap.engine.jobs.cache import MOST_BYTES
from loslap.engine.questions.whole import scatter

from .trace import Tape
from .traversal import Traversal

MOST_STATES = 2**21


def replay_of(job: Traversal, amplitudes: bool) -> Replay | None:
    """Returns a replay that gives every probability, or with `amplitudes` every amplitude, of a walk with one branch.

    It returns None for a longer job, which gains more from threads, and whose tapes would hold too much memory.
    """
    (route,), space, kind = job.walk.all_routes, job.walk.space, job.walk.kind
    size = route.bytes_per_thread + sum(route.nodes[: route.last + 1]) * (route.stride + 32) + 8 * space.count
    if route.work >= 2 * job.unit_work or size > MOST_BYTES // 2:
        return None
    branch, scratch, tapes = next(job.branches()), route.new_scratch(), []
    for stretch in route.stretches(scratch, branch.state, (), ()):
        kept = scratch._replace(tape=_trimmed(scratch.tape, stretch.nodes))
        batch = route.evaluate(scratch, stretch, branch.rows, branch.root, Work())
        tapes.append((kept, stretch, batch.ranks(space.order)))
    path = branch.path
    vacuum = kind.vacuum(job.experiment)
    work = Work(amplitudes)
    in_use = threading.Lock()

    def values(matrix: Complexes, threads: int | None) -> tuple[Array, float] | None:
        """Returns the values and their total probability, or None if another thread has the tapes' shared buffers."""
        root = kind.descend(vacuum, matrix, path) if path else vacuum
        found, total = np.empty(space.count, np.complex128 if amplitudes else np.float64), 0.0
        if not in_use.acquire(blocking=False):
            return None
        try:
            for scratch, stretch, ranks in tapes:
                batch = route.evaluate(scratch, stretch, matrix, root, work)
                total += scatter(batch.amplitudes if amplitudes else batch.probability, ranks, found)
        finally:
            in_use.release()
        return found, float(np.vdot(found, found).real) if amplitudes else total

    return Replay(values, size, job.rounding)


def _trimmed(tape: Tape, nodes: int) -> Tape:
    """Returns a copy of the rows that are in use. With many modes, the leaves fill a tape long before its nodes do.

    `following` ends with the first node of each level, after its entries for the rows, and those are kept too.
    """
    following = np.concatenate((tape.following[:nodes], tape.following[len(tape.parent) :]))
    return Tape._make(rows[:nodes].copy() for rows in tape)._replace(following=following)
