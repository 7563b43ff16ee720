"""This cache keeps the kernels' machine code on disk, for any number of processes and kinds of processor.

Numba's own cache has an index that points to numbered files, and two writers can leave it pointing to the wrong one.
Here an entry is one file that appears whole. Its name is a digest of all that the code depends on, and it starts with a
checksum of that name and its contents. So no lock is needed, and any failure only costs a compilation.
"""

import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import caching, compiler, config, serialize

from .fingerprint import fingerprint
from .machine import user_cache

_DAY = 24 * 3600
_KEPT_DAYS = 30  # An entry is removed this long after its last use.
_CHECKSUM_BYTES = 32
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")


class CodeCache(caching.NullCache):  # type: ignore[misc]
    """This takes the place of a Numba dispatcher's cache. Numba calls its two public methods."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._entries: dict[Any, str] = {}

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Returns the stored code for these argument types, or None if Numba must compile it."""
        with suppress(Exception):
            function = self._dispatcher.py_func
            # This becomes the code's symbol. Two kernels from one factory must not share theirs, or one runs for both.
            function.__qualname__ = f"{function.__name__}_{self._key(signature, context)}"
            name = self._entries[signature] = f"{function.__qualname__}.nbc"
            if contents := _read(name):
                symbols, parts = pickle.loads(contents)
                # Numba's own cache always loads the compiler's tables, which takes longer than a small run.
                if not all(map(llvm.address_of_symbol, symbols)):
                    context.refresh()
                return compiler.CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            if not result.library.has_dynamic_globals:  # Those are addresses in this process.
                _write(self._entries[signature], serialize.dumps((_needed_symbols(result.library), result._reduce())))

    def _key(self, signature: Any, context: Any) -> str:
        """Returns a digest of the kernel, its argument types, the processor, the compiler and its settings."""
        module = self._dispatcher.py_func.__module__
        tools = (sys.version, numba.__version__, llvm.llvm_version_info, np.__version__)
        settings = tuple(repr(getattr(config, name, None)) for name in _SETTINGS)
        processor = context.codegen().magic_tuple()
        parts = (module, self._dispatcher, signature, processor, tools, settings)
        return fingerprint(parts, module.partition(".")[0])[:32]


def _needed_symbols(library: Any) -> list[str]:
    """Returns the names that the machine code expects the process to define."""
    module = library._get_module_for_linking()
    declared = (each.name for each in (*module.functions, *module.global_variables) if each.is_declaration)
    return [name for name in declared if not name.startswith("llvm.")]


def _folders() -> Iterator[Path]:
    """Yield the cache's two folders. The second serves where the first is read-only or full."""
    yield Path(config.CACHE_DIR, "loslap") if config.CACHE_DIR else Path(__file__).resolve().parent / "__pycache__"
    yield user_cache() / "code"


def _checksum(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + contents).digest()


def _read(name: str) -> bytes | None:
    """Returns the contents of an entry whose checksum holds, or None. Reading marks it as used, once a day."""
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if stored[:_CHECKSUM_BYTES] == _checksum(name, stored[_CHECKSUM_BYTES:]):
                with suppress(OSError):
                    if (folder / name).stat().st_mtime < time.time() - _DAY:
                        os.utime(folder / name)
                return stored[_CHECKSUM_BYTES:]
    return None


def _write(name: str, contents: bytes) -> None:
    """Store an entry in the first folder that takes it."""
    for folder in _folders():
        draft = folder / f"{uuid.uuid4().hex}.nbc"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _remove_unused(folder)
            draft.write_bytes(_checksum(name, contents) + contents)
            draft.replace(folder / name)
            return
        except OSError:
            continue
        finally:
            with suppress(OSError):
                draft.unlink()


def _remove_unused(folder: Path) -> None:
    oldest = time.time() - _KEPT_DAYS * _DAY
    for path in folder.glob("*.nbc"):
        with suppress(OSError):
            if path.stat().st_mtime < oldest:
                path.unlink()
