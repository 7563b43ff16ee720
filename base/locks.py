"""Keeping other processes out of a folder."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import LoslapError

LOCK = "loslap.lock"  # The system frees it when its holder dies.
MARK = "loslap.running"  # Where the disk has no locks, this file's being there is the lock.


@contextmanager
def holding(folder: Path, busy: str) -> Iterator[None]:
    """`busy` is the refusal if another process holds the folder."""
    from filelock import FileLock, SoftFileLock, Timeout

    has_locks = _has_locks(folder / LOCK)
    lock = FileLock(folder / LOCK) if has_locks else SoftFileLock(folder / MARK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        advice = "" if has_locks else f". This disk has no locks, so if that run was killed, remove {folder / MARK}"
        raise LoslapError(busy + advice) from None
    try:
        yield
    finally:
        lock.release()


def _has_locks(path: Path) -> bool:
    """Lustre and NFS can be mounted without. What filelock then does depends on its version."""
    if sys.platform == "win32":
        return True
    import fcntl

    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError | PermissionError)  # Someone holds it.
    return True
