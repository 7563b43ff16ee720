"""Identical photons as a mixture of pure states, each a sum of Fock states with one number of photons."""

from collections.abc import Iterator
from math import comb, prod, sqrt

import numpy as np

from loslap.base.arrays import Counts
from loslap.engine.model import Experiment, Order

PureState = dict[Counts, complex]  # Its squared norm is its chance in the mixture.


def fock_state_count(experiment: Experiment) -> int:
    """How many Fock states `pure_states` would go through."""
    return sum(order.count for order in _arrivals(experiment))


def pure_states(experiment: Experiment) -> dict[int, list[PureState]]:
    """By their number of photons, for the numbers that the conditions allow."""
    found: dict[int, list[PureState]] = {}
    for state in _of_superposition(experiment) if experiment.light.terms else _of_sources(experiment):
        found.setdefault(sum(next(iter(state))), []).append(state)
    return found


def _arrivals(experiment: Experiment) -> list[Order]:
    """The counts that can enter the matrix: from the sources, or from each term of a superposition."""
    light, space = experiment.light, experiment.space
    if light.terms:
        bounds = [([0] * len(counts) if experiment.loss else list(counts), list(counts)) for counts, _ in light.terms]
    else:
        possible = [np.flatnonzero(chances).tolist() for chances in light.column_chances]
        bounds = [([counts[0] for counts in possible], [counts[-1] for counts in possible])]
    return [Order(lows, highs, space.fewest, space.most) for lows, highs in bounds]


def _listed(order: Order) -> Iterator[Counts]:
    return map(tuple, order.states().tolist())


def _of_sources(experiment: Experiment) -> Iterator[PureState]:
    chances = [column.tolist() for column in experiment.light.column_chances]
    for counts in _listed(_arrivals(experiment)[0]):
        yield {counts: sqrt(prod(chance[count] for chance, count in zip(chances, counts, strict=True)))}


def _of_superposition(experiment: Experiment) -> Iterator[PureState]:
    """Two terms interfere only if they lose the same photons, and keep equally many."""
    kept = experiment.loss.transmittance if experiment.loss else 1.0
    states: dict[tuple[Counts, int], PureState] = {}
    for (sent, amplitude), order in zip(experiment.light.terms, _arrivals(experiment), strict=True):
        for counts in _listed(order):
            lost = tuple(before - after for before, after in zip(sent, counts, strict=True))
            chance = prod(map(comb, sent, counts)) * kept ** sum(counts) * (1 - kept) ** sum(lost)
            states.setdefault((lost, sum(counts)), {})[counts] = amplitude * sqrt(chance)
    return iter(states.values())
