"""`FeedForward` is the public form of a measurement that chooses the rest of the circuit.

It only holds its arguments. checks/feed_forward.py checks them when a simulation is made.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from loslap.base.atomic import StrPath


@dataclass(frozen=True)
class FeedForward:
    """Count the photons in the modes `measure`, and apply the matrix for that outcome to the modes `on`.

    `unitaries` maps a tuple of counts to a matrix, or is a function of that tuple. No entry, or None, leaves
    the modes unchanged. `measure` may name a mode again that an earlier step measured; `on` may not.
    """

    measure: Sequence[int] | int
    on: Sequence[int] | int
    unitaries: Mapping[Any, ArrayLike | None] | Callable[[tuple[int, ...]], ArrayLike | None]


def read_feed_forward(path: StrPath) -> list[FeedForward]:
    """Return the steps in a JSON file of the format "loslap-feed-forward"."""
    from .files.feed_forward import read_steps

    return [FeedForward(*step) for step in read_steps(path)]
