"""Lists every product of an expansion once, so that each further matrix costs only its arithmetic.

The light that enters is written as a mixture of pure states. The photons are identical, and are lost before the matrix
if at all. A pure state is a sum of Fock states with one number of photons, held as a dictionary from the counts of the
input columns to their amplitude. It is not normalised: its squared norm is its chance in the mixture. So an output
state s has the probability

    p(s) = the sum over the pure states of |the sum over their Fock states J of amplitude[J] <s|U|J>|^2

Noisy sources give a pure state for each Fock state that they can deliver. A superposition gives one for each choice of
the photons that are lost and of the number that are kept.

An input Fock state J has the polynomial P_J, the product of its photons' linear forms. It is made from that of its
parent, which has one photon fewer in some column p:

    P_J = P_(J - p) * the form of column p      <s|U|J> = P_J[s] sqrt(s! / J!)

The parents form a tree from the vacuum, so the Fock states of a mixture share their first products. A step is a product
whose result is held for later ones, over the inner states of links.py. A part is the last product of a Fock state that
enters, over the output states, and is never held.

kept.py calls `tape_for` with the links and the mixture, and expansion.py computes the tape. It has nothing to do
with the tape of the walk.
"""

from collections.abc import Iterator
from math import comb, factorial, prod, sqrt
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Counts, Integers
from loslap.base.pairs import PAIR
from loslap.engine.model import Experiment, Order

from .links import Links
from .steps import PRODUCT, Steps

PureState = dict[Counts, complex]

SOURCE, COLUMN, IS_LAST = range(3)  # These name the columns of `Tape.parts`.


class Tape(NamedTuple):
    """The products of one experiment. Places count doubles, and each number is a complex vector of PAIR doubles.

    steps: These make the polynomials that are held. Their rows are the states of `Links`, with the same scale.
    parts: parts[part] has the places of the parent's polynomial (SOURCE) and of the matrix's COLUMN. Its IS_LAST is 1
        if the part is the last of its pure state.
    factors: factors[part] is the amplitude of the part's Fock state J, divided by sqrt(J!).
    levels: levels[index] has the range of the output states of one photon number, and then the range of its parts.
    vacuum: The memory has the matrix as [column, mode], and from here on the polynomials, the vacuum's first.
    size: It is this long.
    """

    steps: Steps
    parts: Integers
    factors: Complexes
    levels: Integers
    vacuum: int
    size: int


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


def held_inputs(mixture: dict[int, list[PureState]]) -> list[Counts]:
    """Returns the inputs J whose polynomials are held, the vacuum apart. Each comes after its own parent."""
    held: set[Counts] = set()
    for counts in (counts for states in mixture.values() for state in states for counts in state):
        while sum(counts) > 1 and (counts := _parent(counts)[0]) not in held:
            held.add(counts)
    return sorted(held)


def tape_for(links: Links, mixture: dict[int, list[PureState]], modes: int, columns: int) -> Tape:
    """Returns the tape of a mixture of pure states, for a matrix of so many modes and columns."""
    vacuum = modes * columns * PAIR
    places, end = {(0,) * columns: vacuum}, vacuum + PAIR

    def product(counts: Counts) -> tuple[int, int]:
        """Returns the SOURCE and the COLUMN of the product that makes the polynomial of this input."""
        parent, column = _parent(counts)
        return places[parent], column * modes * PAIR

    steps = []
    for counts in held_inputs(mixture):
        states = links.inner[sum(counts)]
        steps.append((PRODUCT, *product(counts), end, states.start, states.stop))
        places[counts], end = end, end + len(states) * PAIR
    parts: list[tuple[int, int, bool]] = []
    factors, levels = [], []
    for photons, states in links.outputs.items():
        first = len(parts)
        for state in mixture.get(photons, ()):
            parts += [(*product(counts), number == len(state)) for number, counts in enumerate(state, 1)]
            factors += [amplitude / sqrt(prod(map(factorial, counts))) for counts, amplitude in state.items()]
        levels.append((states.start, states.stop, first, len(parts)))
    table = np.array(steps, np.int64).reshape(-1, 6)
    return Tape(
        Steps(links.starts, links.terms, links.scale, table, np.ones(len(table), np.complex128)),
        np.array(parts, np.int64).reshape(-1, 3),
        np.array(factors, np.complex128),
        np.array(levels, np.int64),
        vacuum,
        end,
    )


def _parent(counts: Counts) -> tuple[Counts, int]:
    """Returns the input with one photon fewer, and the column of that photon.

    The fullest column gives the photon, since columns that take turns cancel the least. The vacuum is its own parent,
    with an extra column after the last, which is where the kernels keep its own coefficient of 1.
    """
    if not any(counts):
        return counts, len(counts)
    column = len(counts) - 1 - counts[::-1].index(max(counts))
    return (*counts[:column], counts[column] - 1, *counts[column + 1 :]), column
