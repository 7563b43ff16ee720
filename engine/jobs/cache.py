"""This cache keeps the large tables that depend on sizes alone, so that a loop over matrices prepares it only once.

Methods keep their tables and replays in `size_cache`, which all threads share. It holds at most MOST_BYTES.
"""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

MOST_BYTES = 2**27
_ENTRY_BYTES = 2**17  # Every entry counts for at least this many bytes, which bounds their number.


class SizeCache:
    """This cache drops the entry that was used longest ago. Its values are shared, and must hold no matrix."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Any:
        """Return the value that is kept under this key, or None."""
        if (entry := self._entries.get(key)) is None:
            return None
        if self._bytes > MOST_BYTES // 2:  # Until then nothing is about to go, and hashing the key again is slow.
            with suppress(KeyError):  # Another thread has dropped it.
                self._entries.move_to_end(key)
        return entry[0]

    def put(self, key: Hashable, value: Any, size: int = 0) -> None:
        """Keep a value of `size` bytes, unless it would take more than half of the cache."""
        size = max(size, _ENTRY_BYTES)
        if size > MOST_BYTES // 2:
            return
        with self._lock:
            self._bytes += size - self._entries.pop(key, (None, 0))[1]
            self._entries[key] = value, size
            while self._bytes > MOST_BYTES:
                self._bytes -= self._entries.popitem(last=False)[1][1]

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self._bytes = 0


size_cache = SizeCache()
