"""The features of an experiment: all in which it differs from one Fock state of ideal photons in a unitary circuit.

A method lists the features that it supports, and is never offered an experiment with another. Every field of an
experiment, of its light, of its loss and of its space is a feature once it differs from its default. So a field that
is added later is refused by every method until that method lists it.
"""

from dataclasses import fields
from functools import lru_cache
from typing import Any

from .experiment import Experiment, Loss
from .light import Light
from .space import Space

# Most features have the name of their field. These groups are spelt out, so that no new feature joins one unseen.
SOURCE_NOISE = frozenset({"emissions", "lone photons", "unequal sources", "labels"})
LOSS = frozenset({"loss", "in_matrix", "efficiency", "transmittance"})
CONDITIONS = frozenset({"groups", "cap", "no state"})
ANY_MATRIX = frozenset({"is_physical"})
FEED_FORWARD = frozenset({"steps"})
OVERLAPS = frozenset({"overlaps"})
SUPERPOSITION = frozenset({"terms"})
DETECTORS = frozenset({"detectors", "limits"})

_IN_USERS_WORDS = {
    "noise": SOURCE_NOISE | OVERLAPS,
    "a superposition of photons that overlap in part": {"overlapping terms"},
    "lost photons (lossy, efficiency)": LOSS,
    "a superposition": SUPERPOSITION,
    "feed_forward": FEED_FORWARD,
    "detectors together with feed_forward": DETECTORS,
    "postselect": {"groups"},
    "max_per_mode": {"cap"},
    "conditions that keep no state (postselect, max_per_mode, min_photons, max_photons)": {"no state"},
}


def found_in(experiment: Experiment) -> frozenset[str]:
    return _of_parts(experiment.light, experiment.loss, experiment.space).union(_changed(experiment))


def _changed(record: Any) -> list[str]:
    """List the fields of a named tuple that differ from their defaults."""
    return [name for name, usual in record._field_defaults.items() if getattr(record, name) != usual]


@lru_cache(maxsize=64)  # Finding them takes as long as a small permanent does.
def _of_parts(light: Light, loss: Loss | None, space: Space) -> frozenset[str]:
    found = {*_changed(light), *_changed(loss or Loss())}
    found.update(field.name for field in fields(space)[4:] if getattr(space, field.name) != field.default)
    derived = {
        "lone photons": any(len(emission[0]) > 1 for emission in light.emissions),
        "unequal sources": len(set(light.emissions)) > 1,
        "overlapping terms": light.has_overlapping_terms,
        "cap": space.cap < space.most,
        "no state": not space.count,
    }
    return frozenset(found.union(filter(derived.get, derived)))


def described(names: frozenset[str]) -> list[str]:
    """Name the options of a simulation from which these features come."""
    known = [words for words, group in _IN_USERS_WORDS.items() if names & group]
    return known + sorted(names.difference(*_IN_USERS_WORDS.values()))
