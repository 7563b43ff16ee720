"""The features of an experiment: all in which it differs from one Fock state of ideal photons in a unitary circuit.

A method lists the features that it supports, and is never offered an experiment with another. Every field of an
experiment, of its light, of its loss and of its space is a feature once it differs from its default. So a field that
is added later is refused by every method until that method lists it.
"""

from dataclasses import fields
from typing import Any

from .experiment import Experiment

# Most features have the name of their field. These groups are spelt out, so that no new feature joins one unseen.
SOURCE_NOISE = frozenset({"emissions", "lone photons", "unequal sources", "labels"})
LOSS = frozenset({"loss", "in_matrix", "efficiency", "transmittance"})
CONDITIONS = frozenset({"groups", "cap", "no state"})
ANY_MATRIX = frozenset({"is_physical"})
FEED_FORWARD = frozenset({"steps"})
OVERLAPS = frozenset({"overlaps"})
SUPERPOSITION = frozenset({"terms"})

_IN_USERS_WORDS = {
    "noise": SOURCE_NOISE | OVERLAPS,
    "lost photons (lossy, efficiency)": LOSS,
    "a superposition": SUPERPOSITION,
    "feed_forward": FEED_FORWARD,
    "postselect": {"groups"},
    "max_per_mode": {"cap"},
    "conditions that keep no state (postselect, max_per_mode, min_photons, max_photons)": {"no state"},
}


def found_in(experiment: Experiment) -> set[str]:
    light, space = experiment.light, experiment.space
    records: list[Any] = [experiment, light, experiment.loss] if experiment.loss else [experiment, light]
    found = {name for each in records for name, usual in each._field_defaults.items() if getattr(each, name) != usual}
    found.update(field.name for field in fields(space)[4:] if getattr(space, field.name) != field.default)
    derived = {
        "lone photons": any(len(emission[0]) > 1 for emission in light.emissions),
        "unequal sources": len(set(light.emissions)) > 1,
        "cap": space.cap < space.most,
        "no state": not space.count,
    }
    return found.union(name for name, is_present in derived.items() if is_present)


def described(names: set[str]) -> list[str]:
    """Name the options of a simulation from which these features come."""
    known = [words for words, group in _IN_USERS_WORDS.items() if names & group]
    return known + sorted(names.difference(*_IN_USERS_WORDS.values()))
