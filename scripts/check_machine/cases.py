"""A public call on a random matrix, at several sizes."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from loslap import Simulation, random_unitary


@dataclass
class Case:
    call: str
    sizes: tuple  # Photons and modes.
    arguments: Callable = lambda photons, modes: ()
    keywords: Callable = lambda photons, modes: {}
    options: dict = field(default_factory=dict)

    def simulation(self, size, **options):
        photons, modes = size
        return Simulation(random_unitary(modes, 1), photons, **self.options, **options)

    def estimate(self, simulation, size):
        return simulation.estimate(self.call, *self.arguments(*size), **self.keywords(*size))

    def ask(self, simulation, size):
        return getattr(simulation, self.call)(*self.arguments(*size), **self.keywords(*size))


def first(states):
    return states[:, 0]


def keyed(_photons, _modes):
    return {"key": "first"}


def rows(photons, modes, count):
    """States in which few photons share a mode."""
    return np.random.default_rng(0).multinomial(photons, np.ones(modes) / modes, count)
