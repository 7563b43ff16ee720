"""Exact output distributions of linear optical circuits."""

from .planner.errors import LoslapError, LoslapWarning

__all__ = ["LoslapError", "LoslapWarning"]
