"""Optional dependencies."""

import importlib
from typing import Any

from .errors import LoslapError


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise LoslapError(
            f"{purpose} needs {module.partition('.')[0]}, which is missing. "
            f"Install it from loslap's folder with: pip install '.[{extra}]'"
        ) from error
