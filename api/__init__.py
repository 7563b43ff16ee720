"""Exact output distributions of linear optical circuits."""

import importlib
from typing import Any

from .base.errors import LoslapError, LoslapWarning
from .feed_forward import FeedForward, read_feed_forward
from .files.readers import read_matrix
from .noise import Noise
from .planner.plan import Plan
from .planning import get_plan, solve_plan
from .simulation import Simulation
from .unitary import random_unitary

__version__ = "0.2.0"

__all__ = [
    "FeedForward",
    "LoslapError",
    "LoslapWarning",
    "Noise",
    "Plan",
    "Simulation",
    "get_plan",
    "random_unitary",
    "read_feed_forward",
    "read_matrix",
    "solve_plan",
]


def __getattr__(name: str) -> Any:
    """`loslap.perceval` loads on first use, since Perceval is optional and slow to import."""
    if name == "perceval":
        return importlib.import_module(".perceval", __name__)
    raise AttributeError(f"module 'loslap' has no attribute {name!r}")
