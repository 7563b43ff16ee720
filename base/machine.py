"""This module holds the limits on a job's size, and finds the memory and cores that this process may use."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path

from . import control_groups
from .errors import LoslapError

MAX_PHOTONS = 255
MAX_MODES = 4096
MAX_STATES = 2**63 - 1
MAX_ARRAY_FILE = 10**9
MAX_TEXT_FILE = 256 * 10**6

ALWAYS_FITS = 32 * 2**20  # Asking the system costs more than a small job does.

_THREAD_BYTES = 80 * 2**20  # A thread maps its stack, and a heap of its own in the C library.
_COMPILER_BYTES = 250 * 2**20

_SIGNS_OF_SHORTAGE = ("failed to map segment", "cannot map zero-fill", "Cannot allocate memory", "start new thread")


class OutOfMemory(LoslapError, MemoryError):
    """The memory ran out during a run. This is also a MemoryError, for programs that catch those."""


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *control_groups.core_quotas()])


def usable_memory() -> int:
    """Returns the bytes that this process can still allocate, within its container, batch job and `ulimit`."""
    return max(0, min([_free_memory(), *control_groups.memory_left(), *address_space_left()]))


def startable_threads(wanted: int, reserved: int = 0) -> int:
    """Returns how many of the wanted threads can start, leaving `reserved` bytes for the run itself.

    Under `ulimit -v` this can be few, since a thread takes far more addresses than memory.
    """
    if wanted == 1:
        return 1
    fitting = [(left - reserved - _COMPILER_BYTES) // _THREAD_BYTES for left in address_space_left()]
    return max(1, min([wanted, *fitting]))


def _free_memory() -> int:
    try:
        import psutil

        return int(psutil.virtual_memory().available)
    except OSError:  # This happens on Linux without /proc.
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def address_space_left() -> list[int]:
    """Returns the bytes left under `ulimit -v` and under `ulimit -d`, for those that are set on Linux."""
    if sys.platform != "linux":
        return []
    import resource

    limits = {"vms": resource.getrlimit(resource.RLIMIT_AS)[0], "data": resource.getrlimit(resource.RLIMIT_DATA)[0]}
    return [limit - _mapped(kind) for kind, limit in limits.items() if limit != resource.RLIM_INFINITY]


def _mapped(kind: str) -> int:
    """Returns the bytes that this process has mapped, in all ("vms") or as "data", or 0 if that is unknown."""
    import psutil

    try:
        return int(getattr(psutil.Process().memory_info(), kind))
    except (OSError, psutil.Error):
        return 0


def user_cache() -> Path:
    """Returns the folder for the user's plans and machine code. It may not exist yet."""
    if folder := os.environ.get("LOSLAP_CACHE"):
        return Path(os.path.expanduser(folder))
    import platformdirs

    return Path(platformdirs.user_cache_dir("loslap", appauthor=False))


def require_memory(size: int, what: str, advice: str) -> None:
    """Refuse `what` before it is allocated, if its `size` bytes do not fit."""
    if size > ALWAYS_FITS and size > (room := usable_memory()):
        raise LoslapError(f"{what} needs {format_bytes(size)}, and {format_bytes(room)} is free: {advice}")


@contextmanager
def shortage_as_error() -> Iterator[None]:
    """Raise OutOfMemory if the memory runs out in the block, in spite of the checks.

    Under `ulimit`, a library or a thread that cannot start raises other errors, which are known by their text.
    """
    try:
        yield
    except (MemoryError, ImportError, OSError, RuntimeError) as error:
        is_short = isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM
        if not is_short and not any(sign in f"{error} {error.__context__}" for sign in _SIGNS_OF_SHORTAGE):
            raise
        raise OutOfMemory(
            "the memory ran out: allow this process more, ask for less, or use fewer threads. "
            "A checkpoint keeps the work that was done."
        ) from error


def format_count(count: int) -> str:
    return f"{count:,}" if count < 10**18 else f"{Decimal(count):.1e}"


def counted(count: int, noun: str) -> str:
    """Returns a phrase such as "1 mode" or "3 modes"."""
    return f"{format_count(count)} {noun}{'s' * (count != 1)}"


def format_bytes(size: float) -> str:
    for power, unit in enumerate(("B", "kB", "MB", "GB", "TB", "PB")):
        if size < 999.5 * 1000**power:
            return f"{size / 1000**power:.3g} {unit}"
    return f"{Decimal(size):.1e} B"  # A float cannot hold every size that we refuse.
