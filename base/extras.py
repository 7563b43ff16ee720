"""This module imports optional dependencies. An extra is a named set of them in pyproject.toml, such as "parquet"."""

import importlib
from typing import Any

from .errors import LoslapError


def require(module: str, extra: str, purpose: str) -> Any:
    """Import and return `module`. If it is missing, the error says that `purpose` needs it, and which extra has it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise LoslapError(
            f"{purpose} needs {module.partition('.')[0]}, which is missing. "
            f"Install it from loslap's folder with: pip install '.[{extra}]'"
        ) from error
