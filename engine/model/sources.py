"""What a source delivers to the circuit. Every method takes its chances from here.

A source may emit no photon, one or two, and each may be lost on its way. A photon that arrives is either in the
source's own internal state, in which it can interfere, or it is lone: orthogonal to every other photon.
"""

from functools import lru_cache
from itertools import product
from math import comb, sqrt

import numpy as np

from loslap.base.arrays import Reals

# emission[c][l] is the chance that one source delivers c photons in its own state, and l lone ones.
Emission = tuple[tuple[float, ...], ...]
IDEAL: Emission = ((0.0,), (1.0,))


@lru_cache(maxsize=256)
def emission_of(
    transmittance: float, visibility: float, g2: float, brightness: float, second_is_lone: bool
) -> Emission:
    """Return the emission of a source with the parameters of `loslap.Noise`, which are those of Perceval's model."""
    two = brightness**2 * g2 / (1 - brightness * g2 + sqrt(1 - 2 * brightness * g2))
    purity = sqrt(visibility)
    # Each fate of a photon is (photons in the source's own state, lone photons, chance).
    first = [(0, 0, 1 - transmittance), (1, 0, transmittance * purity), (0, 1, transmittance * (1 - purity))]
    second = [(0, 0, 1 - transmittance), (0, 1, transmittance) if second_is_lone else (1, 0, transmittance)]
    chances = np.zeros((3, 3))
    chances[0, 0] = 1 - brightness
    for own, lone, chance in first:
        chances[own, lone] += max(brightness - two, 0) * chance
    for one, other in product(first, second):
        chances[one[0] + other[0], one[1] + other[1]] += two * one[2] * other[2]
    return as_emission(chances)


def as_emission(chances: Reals) -> Emission:
    """Return the table as an emission, without the rows and columns of zeros at its end."""
    rows, columns = np.nonzero(chances)
    return tuple(map(tuple, chances[: rows.max() + 1, : columns.max() + 1].tolist()))


def thinned(emission: Emission, kept: float, lost: float) -> Reals:
    """Return the table of an emission after each photon has gone on with the weight `kept`, or been `lost`."""
    own, lone = (
        np.array([[comb(n, k) * kept**k * lost ** max(n - k, 0) for n in range(size)] for k in range(size)])
        for size in np.shape(emission)
    )
    return np.asarray(own @ np.array(emission) @ lone.T)


@lru_cache(maxsize=256)
def number_chances(emission: Emission) -> tuple[float, ...]:
    """Return the chances that the source delivers 0, 1, ... photons of either kind."""
    photons = np.indices(np.shape(emission)).sum(axis=0)
    return tuple(np.bincount(photons.ravel(), np.ravel(emission)).tolist())


@lru_cache(maxsize=256)
def emitted_range(emission: Emission) -> tuple[int, int]:
    """Return the fewest and the most photons that the source can deliver."""
    possible = np.flatnonzero(number_chances(emission)).tolist()
    return possible[0], possible[-1]


def fullest(emission: Emission) -> Emission:
    """Keep only the cases in which the source delivers all the photons that it can."""
    chances = np.array(emission)
    return as_emission(chances * (np.indices(chances.shape).sum(axis=0) == emitted_range(emission)[1]))


@lru_cache(maxsize=256)
def joint_chances(emissions: tuple[Emission, ...]) -> Reals:
    """Return the chances that these sources together deliver [photons in their own states, lone photons]."""
    chances = np.ones((1, 1))
    for emission in map(np.array, emissions):
        grown = np.zeros(np.add(chances.shape, emission.shape) - 1)
        for (own, lone), chance in np.ndenumerate(emission):
            grown[own : own + chances.shape[0], lone : lone + chances.shape[1]] += chance * chances
        chances = grown
    return chances


def possible_cases(emissions: tuple[Emission, ...]) -> list[list[int]]:
    """List the [own, lone] photons that these sources can deliver together, even where the chance underflows."""
    patterns = tuple(as_emission(np.sign(emission)) for emission in emissions)
    return list(np.argwhere(joint_chances(patterns)).tolist())
