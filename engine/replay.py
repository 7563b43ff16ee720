"""Small jobs, traced once. An optimisation loop changes only the matrix, so it pays only for the arithmetic."""

import threading

import numpy as np

from .coefficients import Complexes
from .job import Work
from .order import sorting
from .questions.whole import Arrays, scatter
from .traversal import Traversal

MOST_STATES = 2**17  # Past this a tape no longer fits in cache, and tracing it again costs little more.


class Replay:
    """The one tape of a traversal without feed-forward, and the rank of each state that it gives."""

    def __init__(self, job: Traversal) -> None:
        branch = next(job.branches())
        self.path, self.root = branch.path, branch.root
        self.route = job.routes[len(branch.path)]
        self.scratch = self.route.new_scratch()
        self.stretch = next(self.route.stretches(self.scratch, branch.state, (), ()))
        self.is_whole = not self.stretch.resume
        self._probabilities, self._amplitudes = Work(), Work(amplitudes=True)
        self._lock = threading.Lock()
        batch = self.route.evaluate(self.scratch, self.stretch, branch.matrix, branch.root, self._probabilities)
        self.ranks = batch.ranks(job.space.order) if job.space.is_ranked else np.argsort(sorting(batch.states()))

    def run(self, matrix: Complexes, amplitudes: bool) -> Arrays:
        root = self.route.coefficients.descend(matrix, self.path) if self.path else self.root
        values = np.empty(len(self.ranks), np.complex128 if amplitudes else np.float64)
        with self._lock:
            work = self._amplitudes if amplitudes else self._probabilities
            batch = self.route.evaluate(self.scratch, self.stretch, matrix, root, work)
            scatter(batch.amplitudes if amplitudes else batch.probability, self.ranks, values)
        return Arrays(amplitudes=values) if amplitudes else Arrays(probabilities=values)
