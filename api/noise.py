"""Imperfect photon sources."""

import numbers
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, product
from math import sqrt
from typing import Any

import numpy as np

from .base.errors import LoslapError
from .checks.inputs import is_from_perceval
from .engine.model.experiment import Emission, Light


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Each input photon comes from a source of its own. The parameters mean what they do in Perceval.

    transmittance: the chance that a photon is not lost.
    indistinguishability: the Hong-Ou-Mandel visibility of two photons.
    g2: the second-order correlation at zero delay, which sets the chance of a second photon.
    g2_distinguishable: whether that second photon is distinguishable from all others.
    brightness: the chance that a source emits at all.
    labels: one for each input photon, in mode order. Photons with different labels never interfere.
    """

    transmittance: float = 1
    indistinguishability: float = 1
    g2: float = 0
    g2_distinguishable: bool = True
    brightness: float = 1
    labels: Sequence[Hashable] | None = None

    def __post_init__(self) -> None:
        for name in ("transmittance", "indistinguishability", "g2", "brightness"):
            value = getattr(self, name)
            if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
                raise LoslapError(f"{name} must be a number from 0 to 1, not {value!r:.60}")
            object.__setattr__(self, name, float(value))
        if 2 * self.brightness * self.g2 > 1:
            raise LoslapError(
                f"g2 = {self.g2:g} is impossible at brightness {self.brightness:g}: their product is at most 0.5. "
                "Lower one of them."
            )
        if not isinstance(self.g2_distinguishable, (bool, np.bool_)):
            raise LoslapError(f"g2_distinguishable must be True or False, not {self.g2_distinguishable!r:.60}")
        if self.labels is not None:
            object.__setattr__(self, "labels", _checked_labels(self.labels))


def _checked_labels(labels: Any) -> tuple[Hashable, ...]:
    try:
        checked = tuple(labels.split(",") if isinstance(labels, str) and "," in labels else labels)
        hash(checked)
    except TypeError:
        raise LoslapError(f"labels must be a name or number for each photon, not {labels!r:.60}") from None
    return checked


def checked_noise(value: Any) -> Noise | None:
    if value is None or isinstance(value, Noise):
        return value
    if is_from_perceval(value):
        from .checks.perceval_objects import noise_of

        return noise_of(value)
    raise LoslapError(f"noise must be a loslap.Noise, such as Noise(transmittance=0.9), not {value!r:.60}")


@lru_cache(maxsize=128)
def light_for(input_state: tuple[int, ...], noise: Noise | None) -> tuple[Light, Any]:
    """The light, and the columns of the matrix that it enters."""
    sources = tuple(count for count in input_state if count)
    light = Light(sources) if noise is None else Light(sources, _emission(noise), _labelled(sources, noise.labels))
    return light, np.flatnonzero(input_state)


def _emission(noise: Noise) -> Emission:
    bright, g2, kept = noise.brightness, noise.g2, noise.transmittance
    two = bright**2 * g2 / (1 - bright * g2 + sqrt(1 - 2 * bright * g2))
    common = sqrt(noise.indistinguishability)
    # What can become of each photon, as (common photons, lone photons, chance).
    first = [(0, 0, 1 - kept), (1, 0, kept * common), (0, 1, kept * (1 - common))]
    second = [(0, 0, 1 - kept), (0, 1, kept) if noise.g2_distinguishable else (1, 0, kept)]
    chances = np.zeros((3, 3))
    chances[0, 0] = 1 - bright
    for alike, lone, chance in first:
        chances[alike, lone] += max(bright - two, 0) * chance
    for one, other in product(first, second):
        chances[one[0] + other[0], one[1] + other[1]] += two * one[2] * other[2]
    rows, columns = np.nonzero(chances)
    return tuple(map(tuple, chances[: rows.max() + 1, : columns.max() + 1].tolist()))


def _labelled(sources: tuple[int, ...], labels: Iterable[Hashable] | None) -> tuple[tuple[int, ...], ...]:
    if labels is None:
        return ()
    labels = list(labels)
    if len(labels) != sum(sources):
        raise LoslapError(f"there are {len(labels)} labels for {sum(sources)} input photons: give one to each photon")
    remaining = iter(labels)
    by_column = [list(islice(remaining, count)) for count in sources]
    groups = tuple(tuple(column.count(label) for column in by_column) for label in dict.fromkeys(labels))
    return groups if len(groups) > 1 else ()
