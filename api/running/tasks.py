"""This module decides how many units go into a Dask task, and how many tasks are under way, for cluster.py.

A task costs several milliseconds, so it should take several units. But their results wait in memory until they are
folded, so large ones must be few. Both numbers start small, and follow the time and the size of the last task.
"""

import pickle
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from loslap.engine.jobs import Unit
from loslap.engine.jobs.schedule import Result

_TASK_SECONDS = 0.3  # A task should take about this long.
_TASK_UNITS = 64
_TASK_BYTES = 2**24  # A task's units and results should take no more than this.

_FEWEST, _MOST = 3, 100  # These bound the tasks under way per thread. Dask needs over two to spread them evenly.
_GROWTH = 3  # An adaptive cluster sees waiting work for so many times its threads.


class Tasks:
    """This packs a job's units into parcels, which are pickled lists of units, one for each task.

    An adaptive cluster grows by a thread for each `target_seconds` of waiting work, so enough tasks are kept waiting.
    """

    def __init__(self, units: Iterator[Unit], target_seconds: float) -> None:
        self._units, self._backlog = units, _GROWTH * target_seconds
        self._ahead: deque[Unit] = deque()
        self._size, self._per_thread, self._sent_bytes = 1, _FEWEST, 0.0

    def next_parcels(self, threads: int, running: int) -> list[bytes]:
        """Return the parcels to submit now, beside the tasks `running`. They are few, since Dask keeps no order."""
        wanted = min(self._per_thread * threads - running, _FEWEST * threads)
        return [self._packed(some) for _ in range(wanted) if (some := self._next_units(threads))]

    def learn(self, results: list[Result], seconds: float) -> None:
        """Size the next tasks by the results of one, and the seconds that it took."""
        held = sum(np.asarray(array).nbytes for result in results for part in result.partials for array in part)
        unit_seconds = max(seconds / len(results), 1e-6)
        unit_bytes = max(held / len(results) + self._sent_bytes, 1)
        self._size = max(1, int(min(_TASK_SECONDS / unit_seconds, _TASK_BYTES / unit_bytes, _TASK_UNITS)))
        units = min(self._backlog / unit_seconds, _FEWEST * _TASK_BYTES / unit_bytes)
        self._per_thread = max(_FEWEST, min(int(units / self._size), _MOST))

    def _next_units(self, threads: int) -> list[Unit]:
        """Return the units of one task. Tasks shrink towards the job's end, so that the workers finish together."""
        ahead, size = self._ahead, self._size
        ahead += islice(self._units, max(0, 2 * threads * size - len(ahead)))
        share = max(-(-len(ahead) // (2 * threads)), size // 8)
        return [ahead.popleft() for _ in range(min(size, share, len(ahead)))]

    def _packed(self, units: list[Unit]) -> bytes:
        parcel = pickle.dumps(units)
        self._sent_bytes = len(parcel) / len(units)
        return parcel
