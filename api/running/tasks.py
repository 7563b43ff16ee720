"""How many units go into a Dask task, and how many tasks are under way."""

import pickle
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from loslap.engine.jobs import Unit
from loslap.engine.jobs.schedule import Result

_TASK_SECONDS = 0.3  # A task costs several milliseconds, so it takes several units...
_TASK_UNITS = 64
_TASK_BYTES = 2**24  # ...unless their results are large.

_FEWEST, _MOST = 3, 100  # Tasks under way per thread. Dask spreads them evenly only if there are more than two.
_GROWTH = 3  # An adaptive cluster sees waiting work for so many times its threads.


class Tasks:
    def __init__(self, units: Iterator[Unit], target_seconds: float) -> None:
        self._units, self._backlog = units, _GROWTH * target_seconds
        self._ahead: deque[Unit] = deque()
        self._size, self._per_thread, self._sent_bytes = 1, _FEWEST, 0.0

    def next_parcels(self, threads: int, running: int) -> list[bytes]:
        """The units of each task to submit now. Only a few go at a time, as Dask keeps no order among them."""
        wanted = min(self._per_thread * threads - running, _FEWEST * threads)
        return [self._packed(some) for _ in range(wanted) if (some := self._next_units(threads))]

    def learn(self, results: list[Result], seconds: float) -> None:
        """Size the next tasks by how this one went."""
        held = sum(np.asarray(array).nbytes for result in results for part in result.partials for array in part)
        unit_seconds = max(seconds / len(results), 1e-6)
        unit_bytes = max(held / len(results) + self._sent_bytes, 1)
        self._size = max(1, int(min(_TASK_SECONDS / unit_seconds, _TASK_BYTES / unit_bytes, _TASK_UNITS)))
        units = min(self._backlog / unit_seconds, _FEWEST * _TASK_BYTES / unit_bytes)
        self._per_thread = max(_FEWEST, min(int(units / self._size), _MOST))

    def _next_units(self, threads: int) -> list[Unit]:
        """Tasks shrink towards the end of the job, so that the workers finish together."""
        ahead, size = self._ahead, self._size
        ahead += islice(self._units, max(0, 2 * threads * size - len(ahead)))
        share = max(-(-len(ahead) // (2 * threads)), size // 8)
        return [ahead.popleft() for _ in range(min(size, share, len(ahead)))]

    def _packed(self, units: list[Unit]) -> bytes:
        parcel = pickle.dumps(units)
        self._sent_bytes = len(parcel) / len(units)
        return parcel
