"""The one cache of all that depends on sizes alone, so that a loop over matrices prepares it once."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

MOST_BYTES = 2**27
_ENTRY_BYTES = 2**17  # Every entry counts for at least so many, which bounds their number.


class SizeCache:
    """Drops what was used longest ago. Values are shared, and must hold no matrix."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._bytes = 0
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Any:
        if (entry := self._entries.get(key)) is None:
            return None
        if self._bytes > MOST_BYTES // 2:  # Until then nothing is about to go, and hashing the key again is slow.
            with suppress(KeyError):  # Another thread has dropped it.
                self._entries.move_to_end(key)
        return entry[0]

    def put(self, key: Hashable, value: Any, size: int = 0) -> None:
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
