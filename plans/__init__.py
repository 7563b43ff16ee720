"""The shipped plans, the user's cache, and the choice among them."""

from .choose import plan_for

__all__ = ["plan_for"]
