"""The limits of a job, and what this process may use."""

import os
import sys
from decimal import Decimal
from pathlib import Path

from .errors import LoslapError

MAX_PHOTONS = 255
MAX_MODES = 4096
MAX_STATES = 2**63 - 1
MAX_ARRAY_FILE = 10**9
MAX_TEXT_FILE = 256 * 10**6

ALWAYS_FITS = 32 * 2**20  # Asking the system costs more than a small job does.


def usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_memory() -> int:
    """Bytes that this process can still allocate, under its control group and address-space limits too."""
    import psutil

    room = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        process = psutil.Process()
        held = process.memory_info()
        room += [limit - held.rss for limit in _control_group_limits()]
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            room.append(address_space - held.vms)
    return max(0, int(min(room)))


def _control_group_limits() -> list[int]:
    """The memory limits that containers and Slurm set, on our group or on one above it."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    limits = []
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            try:
                limits.append(int(Path("/sys/fs/cgroup", controllers, folder, name).read_text()))
            except (OSError, ValueError):  # No such group here, or "max".
                continue
    return limits


def require_memory(size: int, what: str, way_out: str) -> None:
    """Refuse `what` before it is allocated, if its `size` bytes do not fit."""
    if size > ALWAYS_FITS and size > (room := usable_memory()):
        raise LoslapError(f"{what} needs {format_bytes(size)}, and {format_bytes(room)} is free: {way_out}")


def format_bytes(size: float) -> str:
    for power, unit in enumerate(("B", "kB", "MB", "GB", "TB", "PB")):
        if size < 999.5 * 1000**power:
            return f"{size / 1000**power:.3g} {unit}"
    return f"{Decimal(size):.1e} B"  # A float cannot hold every size that we refuse.
