"""What the engine is asked to simulate. Everything here has been checked at the edge."""

from collections.abc import Callable
from functools import lru_cache
from math import factorial, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.engine.walk.amplitudes.coefficients import Coefficients, Complexes, coefficients_of

from .space import Space

# emission[c][l]: the chance that one source delivers c photons in the common state and l lone ones,
# which interfere with nothing.
Emission = tuple[tuple[float, ...], ...]
IDEAL: Emission = ((0.0,), (1.0,))


class Light(NamedTuple):
    """The photons that enter."""

    sources: tuple[int, ...]  # How many feed each column of the matrix; at least one.
    emission: Emission = IDEAL
    labelled: tuple[tuple[int, ...], ...] = ()  # With several labels: `sources`, for each label alone.

    @property
    def is_pure(self) -> bool:
        """Whether the output has amplitudes."""
        return self.emission == IDEAL and not self.labelled

    @property
    def is_alike(self) -> bool:
        """Whether all photons interfere, so that a node holds all that its state's probability needs."""
        return len(self.emission[0]) == 1 and not self.labelled

    @property
    def photon_range(self) -> tuple[int, int]:
        totals = [c + lone for c, row in enumerate(self.emission) for lone, chance in enumerate(row) if chance]
        return min(totals) * sum(self.sources), max(totals) * sum(self.sources)

    def coefficients(self, most: int) -> Coefficients:
        """The numbering of the common photons' sub-multisets, up to `most` photons."""
        return coefficients_of(tuple(count * (len(self.emission) - 1) for count in self.sources), most)

    def weights(self, level: int, most: int) -> NDArray[np.float64]:
        """For each J of a level, sqrt(J! * the chance that exactly J enters)."""
        coefficients = self.coefficients(most)
        factors = np.zeros((len(self.sources), max(coefficients.caps, default=0) + 1))
        for column, sources in enumerate(self.sources):
            for photons, chance in enumerate(column_chances(self.emission, sources)[: most + 1, 0]):
                factors[column, photons] = root_factorial(photons) * sqrt(chance)
        return coefficients.products(level, factors)


class Step(NamedTuple):
    """A feed-forward step: `choose` maps the counts in `measure` to a matrix for the modes `on`, or None."""

    measure: tuple[int, ...]
    on: tuple[int, ...]
    choose: Callable[[tuple[int, ...]], Complexes | None]


class Experiment(NamedTuple):
    matrix: Complexes  # One row per mode, and only the columns that light enters.
    light: Light
    space: Space
    steps: tuple[Step, ...] = ()
    is_isometry: bool = True


@lru_cache(maxsize=64)
def column_chances(emission: Emission, sources: int) -> NDArray[np.float64]:
    """The chances of [common, lone] photons from several sources together."""
    one = np.array(emission)
    chances = np.ones((1, 1))
    for _ in range(sources):
        grown = np.zeros(np.add(chances.shape, one.shape) - 1)
        for (common, lone), chance in np.ndenumerate(one):
            grown[common : common + chances.shape[0], lone : lone + chances.shape[1]] += chance * chances
        chances = grown
    return chances


def root_factorial(number: int) -> float:
    """sqrt(number!), which fits a double up to 300 though 171! does not."""
    halvings = max(0, factorial(number).bit_length() - 1000) // 2
    return sqrt(factorial(number) >> 2 * halvings) * 2.0**halvings
