"""This module does a job's units on a Dask cluster, and hands their results back in order.

The runner calls `on_cluster` in place of its threads. A "worker" is here a process of Dask's, and the job's own
`Worker` is called `unit_worker`. The cargo is that and the questions, pickled, and is sent once. Each Dask task then
gets a parcel, which is a few pickled units, and returns their results. Every task also checks that its
worker has the same code as this process (version.py).
"""

import asyncio
import logging
import operator
import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from itertools import islice
from typing import Any

import numpy as np

from loslap.base.errors import LoslapError, warn
from loslap.base.extras import require
from loslap.engine.jobs import Unit, Worker
from loslap.engine.jobs.schedule import Result, do_unit
from loslap.engine.questions import Question

PATIENCE = 5.0  # A scheduler has this many seconds to answer at the start.
_RUNNING_PATIENCE = 60.0  # In mid-run, a busy scheduler should not cost the job.
_POLL_SECONDS = 1.0

_TASK_SECONDS = 0.3  # A task should take about this long.
_TASK_UNITS = 64
_TASK_BYTES = 2**24  # A task's units and results should take no more than this.

_FEWEST, _MOST = 3, 100  # These bound the tasks under way per thread. Dask needs over two to spread them evenly.
_GROWTH = 3  # An adaptive cluster sees waiting work for so many times its threads.


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """Yield a client of the scheduler at `address`, and close it afterwards."""
    distributed = require("distributed", "dask", "--scheduler")
    if not address.strip():  # Dask would start a cluster of its own.
        raise LoslapError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    try:
        asyncio.run(asyncio.wait_for(_greet(distributed, address), PATIENCE))
        client = distributed.Client(address, timeout=PATIENCE, set_as_default=False)
    except Exception as error:  # What listens there may be anything, and so may Dask's complaint.
        raise LoslapError(
            f"no Dask scheduler answers at {address} ({str(error) or 'timed out':.120}): "
            "check the address, or start one with `dask scheduler`"
        ) from error
    log = logging.getLogger("distributed.client")
    try:
        yield client
    finally:
        was_disabled, log.disabled = log.disabled, True  # Closing after the scheduler is lost logs a traceback.
        client.close()
        log.disabled = was_disabled


async def _greet(distributed: Any, address: str) -> None:
    """Ask the scheduler anything. A Client would wait for ever on a port that accepts and then says nothing."""
    security = distributed.Security().get_connection_args("client")
    async with distributed.rpc(address, connection_args=security) as scheduler:
        await scheduler.ncores()


def check_client(client: Any) -> None:
    if not isinstance(client, require("distributed", "dask", "client=").Client):
        raise LoslapError(f"client must be a dask.distributed.Client, such as Client(address), not {client!r:.60}")
    if client.asynchronous:
        raise LoslapError("client must be a blocking Client: make it without asynchronous=True")


def on_cluster(
    client: Any, unit_worker: Worker, questions: Sequence[Question], units: Iterator[Unit]
) -> Generator[Result, None, None]:
    """Yield the result of each unit, in order. Dask does a lost task again, and each result still comes only once."""
    cluster = _Cluster(client)
    installed, task = _by_value()
    version, name = installed(), f"loslap-{uuid.uuid4().hex}"
    for worker, found in client.run(installed, on_error="ignore").items():
        if found != version:
            raise _other_version(worker, found, version)
    # The cargo is the result of a task, since unlike scattered data that outlives the workers that hold it.
    loaded = partial(task, version, (pickle.dumps(unit_worker), _pickled(questions)))
    cargo = client.submit(operator.getitem, [loaded], 0, key=f"cargo-{name}")
    running: deque[Any] = deque()
    tasks, submitted = _Tasks(units, _target_seconds(client)), 0
    try:
        while True:
            if parcels := tasks.next_parcels(cluster.threads(), len(running)):
                keys = [(name, submitted := submitted + 1) for _ in parcels]
                running += client.map(operator.call, [cargo] * len(keys), parcels, key=keys, fifo_timeout=0)
            if not running:
                return
            worker, found, done = cluster.awaited(running[0])
            running.popleft().release()
            if found != version:
                raise _other_version(worker, found, version)
            results, seconds = done
            tasks.learn(results, seconds)
            yield from results
    finally:
        for future in (*running, cargo):
            future.release()


def do_parcel(cargo: tuple[bytes, bytes], parcel: bytes) -> tuple[list[Result], float]:
    """Do a parcel's units on a worker, and return their results and the seconds that they took.

    The results stay apart, so that they are added in the same order as on threads.
    """
    worker, questions = _unpacked(cargo[0]), pickle.loads(cargo[1])
    started = time.perf_counter()
    results = [do_unit(worker, questions, unit, np.zeros(1, np.uint8)) for unit in pickle.loads(parcel)]
    return results, time.perf_counter() - started


_unpacked: Callable[[bytes], Worker] = lru_cache(maxsize=2)(pickle.loads)


def _by_value() -> tuple[Callable[[], str | None], Callable[..., Any]]:
    """Return two functions for workers: one names the installed loslap, and one does a parcel if that is the right one.

    They are inner functions, which are pickled as code. So they run on a worker whatever loslap it has, or none.
    """

    def installed() -> str | None:
        import importlib.metadata

        version = None
        try:
            package = importlib.import_module("loslap")
            version = getattr(package, "__version__", "") or importlib.metadata.version("loslap")
            return f"{version} (code {importlib.import_module('loslap.running.version').source_digest()})"
        except ImportError:
            return version

    def task(version: str, cargo: tuple[bytes, bytes], parcel: bytes) -> tuple[str, str | None, Any]:
        import importlib

        from distributed import get_worker

        found = installed()  # A worker may have joined after the start.
        done = importlib.import_module("loslap.running.cluster").do_parcel(cargo, parcel) if found == version else None
        return get_worker().address, found, done

    return installed, task


def _other_version(worker: str, found: str | None, version: str | None) -> LoslapError:
    return LoslapError(
        f"the Dask worker {worker} has {f'loslap {found}' if found else 'no loslap'}, and this process has "
        f"{version}: install the same code on every worker, and start them again"
    )


def _target_seconds(client: Any) -> float:
    """Return the seconds of waiting work for which an adaptive cluster asks for one more thread."""
    import dask

    adaptive = getattr(client.cluster, "_adaptive", None)
    target = getattr(adaptive, "target_duration", None) or dask.config.get("distributed.adaptive.target-duration")
    return float(dask.utils.parse_timedelta(target))


def _pickled(questions: Sequence[Question]) -> bytes:
    cloudpickle = require("cloudpickle", "dask", "client=")

    try:
        return bytes(cloudpickle.dumps(list(questions)))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise LoslapError(
            f"expectation's function cannot be sent to the workers ({error}): let it use only what can be pickled"
        ) from error


class _Cluster:
    """This waits on the cluster, without ever waiting for a scheduler that has gone.

    counted: The workers' threads were last counted at this time.
    staffed: The cluster was last seen to have a worker at this time, or else the run began then.
    warned: This is True once the user has been told that it has none.
    """

    def __init__(self, client: Any) -> None:
        self.client, self.warned = client, False
        self._count(PATIENCE)
        self.staffed = self.counted

    def threads(self) -> int:
        """Count the workers' threads, as at least 1. Workers come and go, so the count is renewed every second."""
        if time.monotonic() >= self.counted + _POLL_SECONDS:
            self._count(_RUNNING_PATIENCE)
            if self._threads:
                self.staffed = self.counted
            elif self.counted > self.staffed + PATIENCE and not self.warned:
                self.warned = True
                warn("the Dask cluster has no worker: this run waits for one to join")
        return max(self._threads, 1)

    def awaited(self, future: Any) -> Any:
        """Return the result of a task, and look in on the scheduler while waiting for it."""
        from distributed import KilledWorker

        # A call of `result` that times out just as the task ends leaves the client unable to fetch anything again.
        if not future.done():
            has_ended = threading.Event()
            future.add_done_callback(lambda _: has_ended.set())
            while not has_ended.wait(_POLL_SECONDS):
                self.threads()
        patience = 2 * _POLL_SECONDS
        try:
            while future.status not in ("error", "cancelled"):
                with suppress(TimeoutError):  # If the user's function raised it, it is raised again below.
                    return future.result(patience)
                # Fetching from a worker that has just died hangs, so ask again. But the result may just be large.
                patience *= 2 if future.done() else 1
                self.threads()
            return future.result()
        except CancelledError as error:
            raise LoslapError(
                "the Dask scheduler was lost or cancelled the run: start it again, with a checkpoint to keep its work"
            ) from error
        except KilledWorker as error:
            raise LoslapError(
                "several Dask workers in a row died on the same unit of work: see their logs, or give them more memory"
            ) from error

    def _count(self, patience: float) -> None:
        """Count the threads, or raise an error if the scheduler does not answer within `patience` seconds."""
        silent = LoslapError("the Dask scheduler does not answer, or its client is closed: start them again")
        if self.client.status != "running":
            raise silent
        try:
            self._threads: int = sum(self.client.nthreads(callback_timeout=patience).values())
        except (OSError, RuntimeError, CancelledError) as error:
            raise silent from error
        self.counted = time.monotonic()


class _Tasks:
    """This packs a job's units into parcels, which are pickled lists of units, one for each task.

    A task costs several milliseconds, so it should take several units. But their results wait in memory until they are
    folded, so large ones must be few. The units of a task and the tasks under way both start few, and follow the time
    and the size of the last task.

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
