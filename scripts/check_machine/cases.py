"""A public call on a random matrix, at several sizes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from unittest import mock

import numpy as np

from loslap import FeedForward, Simulation, random_unitary
from loslap.engine import choose

SWAP = FeedForward(range(8), [8, 9], {(1, 0, 0, 0, 0, 0, 0, 0): [[0, 1], [1, 0]]})


@dataclass
class Case:
    call: str
    sizes: tuple  # Photons and modes.
    arguments: Callable = lambda photons, modes: ()
    keywords: Callable = lambda photons, modes: {}
    options: dict = field(default_factory=dict)
    only: str = ""  # Only the methods whose names start so are offered.

    def simulation(self, size, **options):
        photons, modes = size
        return Simulation(random_unitary(modes, 1), photons, **self.options, **options)

    def estimate(self, simulation, size):
        with self._offering():
            return simulation.estimate(self.call, *self.arguments(*size), **self.keywords(*size))

    def ask(self, simulation, size):
        with self._offering():
            return getattr(simulation, self.call)(*self.arguments(*size), **self.keywords(*size))

    def _offering(self):
        offered = choose.candidates

        def only(option=None):
            return [each for each in offered(option) if each[0].name.format(each[1]).startswith(self.only)]

        return mock.patch.object(choose, "candidates", only)


def first(states):
    return states[:, 0]


def keyed(_photons, _modes):
    return {"key": "first"}


@cache  # The caller's own array is not part of a call's memory.
def rows(photons, modes, count):
    """States in which few photons share a mode."""
    return np.random.default_rng(0).multinomial(photons, np.ones(modes) / modes, count)
