"""This module checks the parameters of noise, and turns them into the `Light` that the engine gets.

It does so in two stages. `checked_values` checks each parameter as a `loslap.Noise` is made. `light_for` checks their
lengths once the input state is known, and gives each photon its source.
"""

import numbers
from collections.abc import Hashable, Iterable, Mapping, Set
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from loslap.base.errors import LoslapError
from loslap.engine.model import Light
from loslap.engine.model.sources import IDEAL, emission_of

from .matrices import checked_overlaps
from .values import is_from_perceval, refuse_gradient

Chances = float | tuple[float, ...]  # One number serves all, or a tuple has one for each photon or mode.

PER_SOURCE = ("transmittance", "indistinguishability", "g2", "brightness")


class NoiseValues(NamedTuple):
    """These are the fields of a `loslap.Noise`, which explains them, once they are checked and can be hashed."""

    transmittance: Chances = 1.0
    indistinguishability: Chances = 1.0
    g2: Chances = 0.0
    g2_distinguishable: bool = True
    brightness: Chances = 1.0
    labels: tuple[Hashable, ...] | None = None
    overlaps: tuple[tuple[complex, ...], ...] | None = None
    efficiency: Chances = 1.0


NO_NOISE = NoiseValues()


def checked_values(given: Mapping[str, Any]) -> NoiseValues:
    """Return the checked parameters, from a mapping that has every field of a `Noise`."""
    chances = {name: _checked_chances(given[name], name) for name in (*PER_SOURCE, "efficiency")}
    pairs = [chances["brightness"], chances["g2"]]
    if len({len(each) for each in pairs if isinstance(each, tuple)}) > 1:
        raise LoslapError(
            f"brightness has {np.size(pairs[0])} values and g2 has {np.size(pairs[1])}: give one per photon"
        )
    for brightness, g2 in np.broadcast(*pairs):
        if 2 * brightness * g2 > 1:
            raise LoslapError(
                f"g2 = {g2:g} is impossible at brightness {brightness:g}: their product is at most 0.5. Lower one of "
                "them."
            )
    if not isinstance(given["g2_distinguishable"], (bool, np.bool_)):
        raise LoslapError(f"g2_distinguishable must be True or False, not {given['g2_distinguishable']!r:.60}")
    return NoiseValues(
        g2_distinguishable=bool(given["g2_distinguishable"]),
        labels=None if given["labels"] is None else _checked_labels(given["labels"]),
        overlaps=None if given["overlaps"] is None else tuple(map(tuple, checked_overlaps(given["overlaps"]).tolist())),
        **chances,
    )


def _checked_chances(value: Any, name: str) -> Chances:
    """Return one number from 0 to 1, or a tuple of them for a list."""
    refuse_gradient(value, name)
    is_list = isinstance(value, Iterable) and not isinstance(value, (str, bytes, Mapping, Set))
    if is_list and getattr(value, "shape", None) != ():
        return tuple(_checked_chance(each, f"{name}[{index}]") for index, each in enumerate(value))
    return _checked_chance(value.item() if isinstance(value, np.ndarray) else value, name)


def _checked_chance(value: Any, name: str) -> float:
    if not isinstance(value, numbers.Real) or value < 0 or not value <= 1:
        raise LoslapError(f"{name} must be a number from 0 to 1, not {value!r:.60}")
    return float(value)


def _checked_labels(labels: Any) -> tuple[Hashable, ...]:
    """Return the labels as a tuple. Text is split at commas, else at spaces, else into letters."""
    if isinstance(labels, str) and ("," in labels or labels.split() != [labels]):
        labels = [label.strip() for label in labels.split("," if "," in labels else None)]
    try:
        if isinstance(labels, (Mapping, Set)):  # Its order is not that of the photons.
            raise TypeError
        checked = tuple(labels)
        hash(checked)
    except TypeError:
        raise LoslapError(f"labels must list a name or number for each photon, in order, not {labels!r:.60}") from None
    return checked


def checked_noise(value: Any) -> NoiseValues:
    """Return the parameters of a simulation's `noise=`, which is a `Noise`, a noise model of Perceval's, or None."""
    if value is None:
        return NO_NOISE
    if is_from_perceval(value):
        from .perceval_objects import noise_of

        return checked_values(NO_NOISE._asdict() | noise_of(value))
    try:
        return NoiseValues._make(getattr(value, name) for name in NoiseValues._fields)
    except AttributeError:
        raise LoslapError(
            f"noise must be a loslap.Noise, such as Noise(transmittance=0.9), not {value!r:.60}"
        ) from None


def one_each(value: Chances, count: int, name: str, what: str) -> tuple[float, ...]:
    """Return `count` values of the parameter `name`, from one for all or one each. `what` names the things counted."""
    if not isinstance(value, tuple):
        return (value,) * count
    if len(value) != count:
        raise LoslapError(f"{name} has {len(value)} values for {count} {what}: give one number, or one for each")
    return value


@lru_cache(maxsize=128)
def light_for(input_state: tuple[int, ...], noise: NoiseValues) -> tuple[Light, Any]:
    """Return the light of a Fock state with this noise, and the numbers of the matrix's columns that it enters."""
    sources = tuple(count for count in input_state if count)
    photons = sum(sources)
    parameters = (one_each(getattr(noise, name), photons, name, "input photons") for name in PER_SOURCE)
    emissions = tuple(emission_of(*each, noise.g2_distinguishable) for each in zip(*parameters, strict=True))
    emissions = () if set(emissions) <= {IDEAL} else emissions
    light = Light(sources, emissions, _numbered(noise.labels, photons), _sized(noise.overlaps, photons))
    return light, np.flatnonzero(input_state)


def _numbered(labels: tuple[Hashable, ...] | None, photons: int) -> tuple[int, ...]:
    """Return a number for each photon's label, from 0 on. The result is empty if all labels are equal."""
    if labels is None:
        return ()
    if len(labels) != photons:
        raise LoslapError(f"there are {len(labels)} labels for {photons} input photons: give one to each photon")
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return tuple(map(numbers.__getitem__, labels)) if len(numbers) > 1 else ()


def _sized(overlaps: tuple[tuple[complex, ...], ...] | None, photons: int) -> tuple[tuple[complex, ...], ...]:
    """Return the overlaps if they have a row for each photon. The result is empty if all of them are 1."""
    if overlaps is None:
        return ()
    if len(overlaps) != photons:
        raise LoslapError(
            f"overlaps is {len(overlaps)} x {len(overlaps)}, and there are {photons} input photons: "
            "give it a row and a column for each"
        )
    return () if {entry for row in overlaps for entry in row} == {1} else overlaps
