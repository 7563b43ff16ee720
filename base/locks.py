"""A lock keeps other processes out of a folder."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import LoslapError

LOCK = "loslap.lock"  # The system frees it when its holder dies.
MARK = "loslap.running"  # Where the disk has no locks, the folder is held as long as this file exists.


@contextmanager
def holding(folder: Path, busy: str) -> Iterator[None]:
    """Hold the folder for the length of the block. If another process holds it, raise with the message `busy`."""
    from filelock import FileLock, SoftFileLock, Timeout

    has_locks = _has_locks(folder / LOCK)
    lock = FileLock(folder / LOCK) if has_locks else SoftFileLock(folder / MARK)
    try:
        held = lock.acquire(timeout=0)
    except Timeout:
        advice = "" if has_locks else f". This disk has no locks, so if that run was killed, remove {folder / MARK}"
        raise LoslapError(busy + advice) from None
    with held:
        yield


def _has_locks(path: Path) -> bool:
    """Returns whether the disk can lock files, since Lustre and NFS can be mounted without locks.

    What filelock does on such a disk depends on its version, so it is not asked.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError | PermissionError)  # Someone holds it.
    return True
