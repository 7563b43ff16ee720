"""These checks know nothing of optics."""

import os
from typing import Any

from loslap.base.errors import LoslapError


def is_from_perceval(value: Any) -> bool:
    """True if the value's class, or one of its bases, is Perceval's. It does not import Perceval."""
    return any(kind.__module__.partition(".")[0] in ("perceval", "exqalibur") for kind in type(value).__mro__)


def check_path(path: Any, name: str) -> None:
    text = os.fspath(path) if isinstance(path, (str, os.PathLike)) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise LoslapError(f"{name} must be a path, not {path!r:.60}")
