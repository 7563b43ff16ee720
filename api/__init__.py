"""Exact output distributions of linear optical circuits."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from loslap.base.errors import LoslapError as LoslapError
    from loslap.base.errors import LoslapWarning as LoslapWarning
    from loslap.planner.plan import Plan as Plan

    from .detector import Detector as Detector
    from .feed_forward import FeedForward as FeedForward
    from .feed_forward import read_feed_forward as read_feed_forward
    from .files.readers import read_matrix as read_matrix
    from .noise import Noise as Noise
    from .pictures.qubits import plot_density_matrix as plot_density_matrix
    from .planning import get_plan as get_plan
    from .planning import solve_plan as solve_plan
    from .prepared import Prepared as Prepared
    from .simulation import Simulation as Simulation
    from .unitary import random_unitary as random_unitary

__version__ = "0.3.0"

# Each name loads on first use. So a command imports only what it needs, and hears Ctrl-C from the start.
_HOMES = {
    "Detector": "detector",
    "FeedForward": "feed_forward",
    "LoslapError": "base.errors",
    "LoslapWarning": "base.errors",
    "Noise": "noise",
    "Plan": "planner.plan",
    "Prepared": "prepared",
    "Simulation": "simulation",
    "get_plan": "planning",
    "plot_density_matrix": "pictures.qubits",
    "random_unitary": "unitary",
    "read_feed_forward": "feed_forward",
    "read_matrix": "files.readers",
    "solve_plan": "planning",
}
_FRONT_ENDS = ("perceval", "torch")  # They need an extra.

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _FRONT_ENDS:
        return importlib.import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'loslap' has no attribute {name!r}")
    return globals().setdefault(name, getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
