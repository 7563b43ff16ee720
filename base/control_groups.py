"""This module reads the limits that containers and batch queues set through Linux's control groups.

It knows versions 1 and 2. A limit holds for a whole group and for the groups below it. Other systems have no such
files, and so no limits.
"""

import math
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")
_NO_LIMIT = 2**60  # Version 1 writes about 2**63.

# A row names the files of the limit and of the use, and the prefix of the statistics that include the groups below.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),  # Past this one a process is slowed to a crawl.
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def memory_left() -> Iterator[int]:
    """Yield the bytes left under each limit. Cached files count as free, since Linux drops them to make room."""
    for folder in _folders("memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            if (limit := _number(folder / limit_file, _NO_LIMIT)) < _NO_LIMIT:
                words = _words(folder / "memory.stat")
                statistics = dict(zip(words[::2], words[1::2], strict=False))
                cached = sum(int(statistics.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))
                yield limit - max(0, _number(folder / use_file, 0) - cached)


@cache
def core_quotas() -> tuple[int, ...]:
    """Returns each quota of processor time, in cores, rounded up."""
    quotas = []
    for folder in _folders("cpu"):
        words = _words(folder / "cpu.max") or _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdigit() and int(word) for word in words):  # No quota is "max" or -1.
            quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return tuple(quotas)


def _folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of those above it.

    A container sees its own group at the top, whatever the name it is given.
    """
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            top = _MOUNT / controller if controllers else _MOUNT
            own = Path(group.lstrip("/"))
            yield from (top / folder for folder in (own, *own.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _words(path: Path) -> list[str]:
    return _text(path).split()


def _number(path: Path, default: int) -> int:
    text = _text(path).strip()
    return int(text) if text.isdigit() else default
