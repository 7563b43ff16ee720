"""Exact output distributions of linear optical circuits."""

from .planner.errors import LoslapError, LoslapWarning
from .planner.plan import Plan
from .planning import get_plan, solve_plan

__all__ = ["LoslapError", "LoslapWarning", "Plan", "get_plan", "solve_plan"]
