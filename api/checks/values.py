"""These checks know nothing of optics."""

import os
import sys
from typing import Any

from loslap.base.errors import LoslapError


def is_from_perceval(value: Any) -> bool:
    """True if the value's class, or one of its bases, is Perceval's. It does not import Perceval."""
    return any(kind.__module__.partition(".")[0] in ("perceval", "exqalibur") for kind in type(value).__mro__)


def refuse_gradient(value: Any, name: str) -> None:
    """Refuse a tensor that needs a gradient, or a list that holds one, since reading it would cut that off."""
    if getattr(value, "requires_grad", False):
        raise LoslapError(
            f"{name} is a tensor that needs a gradient, and would get none here. Give it to loslap.torch.probabilities "
            "as the matrix, as overlaps= or as inputs=, or else detach it."
        )
    if isinstance(value, (list, tuple)) and "torch" in sys.modules:
        for each in value:
            if not isinstance(each, (int, float, complex)):
                refuse_gradient(each, name)


def check_path(path: Any, name: str) -> None:
    text = os.fspath(path) if isinstance(path, (str, os.PathLike)) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise LoslapError(f"{name} must be a path, not {path!r:.60}")
