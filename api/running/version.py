"""This module identifies the installed code, so that cluster.py can refuse a Dask worker that has other code.

The version number is not enough: two commits can share it, and yet cut or add up their units differently.
"""

import hashlib
import importlib
import os
from functools import cache
from pathlib import Path

# An editable install can keep each of these in a place of its own.
_PACKAGES = ("loslap", "loslap.base", "loslap.engine", "loslap.planner", "loslap.plans")


@cache
def source_digest() -> str:
    """Return a short hash of the names and contents of all source files, which is the same on every system."""
    sources = {}
    for package in _PACKAGES:
        top = next(iter(importlib.import_module(package).__path__))
        for folder, _, names in os.walk(top, followlinks=True):
            for path in (Path(folder, name) for name in names if name.endswith(".py") and name[0] != "."):
                sources[(*package.split("."), *path.relative_to(top).parts)] = path
    digest = hashlib.sha256()
    for name, path in sorted(sources.items()):
        digest.update(repr(name).encode() + path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
