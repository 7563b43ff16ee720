"""Exact output distributions of linear optical circuits."""

import importlib
from typing import Any

from .feed_forward import FeedForward
from .noise import Noise
from .planner.errors import LoslapError, LoslapWarning
from .planner.plan import Plan
from .planning import get_plan, solve_plan
from .readers import read_matrix
from .simulation import Simulation
from .unitary import random_unitary

__all__ = [
    "FeedForward",
    "LoslapError",
    "LoslapWarning",
    "Noise",
    "Plan",
    "Simulation",
    "get_plan",
    "random_unitary",
    "read_matrix",
    "solve_plan",
]


def __getattr__(name: str) -> Any:
    """`loslap.perceval` loads on first use, since Perceval is optional and slow to import."""
    if name == "perceval":
        return importlib.import_module(".perceval", __name__)
    raise AttributeError(f"module 'loslap' has no attribute {name!r}")
