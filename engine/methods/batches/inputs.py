"""Writes the light that enters the matrix as a mixture of pure states. kept.py asks for it, and tape.py expands it.

The photons are identical, and are lost before the matrix if at all. A pure state is a sum of Fock states with one
number of photons, held as a dictionary from the counts of the input columns to their amplitude. It is not normalised:
its squared norm is its chance in the mixture. So an output state s has the probability

    p(s) = the sum over the pure states of |the sum over their Fock states J of amplitude[J] <s|U|J>|^2

Noisy sources give a pure state for each Fock state that they can deliver. A superposition gives one for each choice of
the photons that are lost and of the number that are kept.
"""

from collections.abc import Iterator
from math import comb, prod, sqrt

import numpy as np

from loslap.base.arrays import Counts
from loslap.engine.model import Experiment, Order

PureState = dict[Counts, complex]


def fock_state_count(experiment: Experiment) -> int:
    """Returns how many Fock states `pure_states` would go through, without listing them."""
    return sum(order.count for order in _arrivals(experiment))


def pure_states(experiment: Experiment) -> dict[int, list[PureState]]:
    """Returns the pure states by their number of photons, for the numbers that the conditions allow."""
    found: dict[int, list[PureState]] = {}
    for state in _of_superposition(experiment) if experiment.light.terms else _of_sources(experiment):
        found.setdefault(sum(next(iter(state))), []).append(state)
    return found


def _arrivals(experiment: Experiment) -> list[Order]:
    """Returns the Fock states that can reach the matrix: an `Order` for the sources, or one for each term."""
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
    """Yields each Fock state that the sources can deliver, with the square root of its chance as its amplitude."""
    chances = [column.tolist() for column in experiment.light.column_chances]
    for counts in _listed(_arrivals(experiment)[0]):
        yield {counts: sqrt(prod(chance[count] for chance, count in zip(chances, counts, strict=True)))}


def _of_superposition(experiment: Experiment) -> Iterator[PureState]:
    """Returns the pure states that uniform loss leaves of a superposition.

    Each photon is kept or lost independently, so the chance of a loss is binomial in each column. Two terms still
    interfere only if they lose the same photons, and keep equally many.
    """
    kept = experiment.loss.transmittance if experiment.loss else 1.0
    states: dict[tuple[Counts, int], PureState] = {}
    for (sent, amplitude), order in zip(experiment.light.terms, _arrivals(experiment), strict=True):
        for counts in _listed(order):
            lost = tuple(before - after for before, after in zip(sent, counts, strict=True))
            chance = prod(map(comb, sent, counts)) * kept ** sum(counts) * (1 - kept) ** sum(lost)
            states.setdefault((lost, sum(counts)), {})[counts] = amplitude * sqrt(chance)
    return iter(states.values())
