"""Lists every product of an expansion once, so that each further matrix costs only its arithmetic.

An input Fock state J has the polynomial P_J, the product of its photons' linear forms. It is made from that of its
parent, which has one photon fewer in some column p:

    P_J = P_(J - p) * the form of column p      <s|U|J> = P_J[s] sqrt(s! / J!)

The parents form a tree from the vacuum, so the Fock states of a mixture share their first products. A step is a product
whose result is held for later ones, over the inner states of links.py. A part is the last product of a Fock state that
enters, over the output states, and is never held.

kept.py calls `tape_for` with the links and the mixture (inputs.py), and expansion.py computes the tape. It has nothing
to do with the tape of the walk.
"""

from math import factorial, prod, sqrt
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Counts, Integers, Reals, UInts
from loslap.base.pairs import PAIR

from .inputs import PureState
from .links import Links

SOURCE, COLUMN, TARGET, FIRST_STATE, END_STATE = range(5)  # These name the columns of `Tape.steps`.
IS_LAST = 2  # `Tape.parts` has it after SOURCE and COLUMN.


class Tape(NamedTuple):
    """The products of one experiment. Places count doubles, and each number is a complex vector of PAIR doubles.

    starts, terms, scale: These are the arrays of `Links`.
    steps: steps[step] has the places of the parent's polynomial (SOURCE), of the matrix's COLUMN and of the result
        (TARGET), and then the range of the result's states, from FIRST_STATE up to END_STATE.
    parts: parts[part] has a SOURCE and a COLUMN too. Its IS_LAST is 1 if the part is the last of its pure state.
    factors: factors[part] is the amplitude of the part's Fock state J, divided by sqrt(J!).
    levels: levels[index] has the range of the output states of one photon number, and then the range of its parts.
    vectors: The polynomials that are held take this many doubles, with the vacuum's.
    """

    starts: UInts
    terms: UInts
    scale: Reals
    steps: Integers
    parts: Integers
    factors: Complexes
    levels: Integers
    vectors: int


def held_inputs(mixture: dict[int, list[PureState]]) -> list[Counts]:
    """Returns the inputs J whose polynomials are held, the vacuum apart. Each comes after its own parent."""
    held: set[Counts] = set()
    for counts in (counts for states in mixture.values() for state in states for counts in state):
        while sum(counts) > 1 and (counts := _parent(counts)[0]) not in held:
            held.add(counts)
    return sorted(held)


def tape_for(links: Links, mixture: dict[int, list[PureState]], modes: int, columns: int) -> Tape:
    """Returns the tape of a mixture of pure states, for a matrix of so many modes and columns."""
    places = {(0,) * columns: 0}
    end = PAIR

    def product(counts: Counts) -> tuple[int, int]:
        """Returns the SOURCE and the COLUMN of the product that makes the polynomial of this input."""
        parent, column = _parent(counts)
        return places[parent], column * modes * PAIR

    steps = []
    for counts in held_inputs(mixture):
        states = links.inner[sum(counts)]
        steps.append((*product(counts), end, states.start, states.stop))
        places[counts], end = end, end + len(states) * PAIR
    parts: list[tuple[int, int, bool]] = []
    factors, levels = [], []
    for photons, states in links.outputs.items():
        first = len(parts)
        for state in mixture.get(photons, ()):
            parts += [(*product(counts), number == len(state)) for number, counts in enumerate(state, 1)]
            factors += [amplitude / sqrt(prod(map(factorial, counts))) for counts, amplitude in state.items()]
        levels.append((states.start, states.stop, first, len(parts)))
    return Tape(
        links.starts,
        links.terms,
        links.scale,
        np.array(steps, np.int64).reshape(-1, 5),
        np.array(parts, np.int64).reshape(-1, 3),
        np.array(factors, np.complex128),
        np.array(levels, np.int64),
        end,
    )


def _parent(counts: Counts) -> tuple[Counts, int]:
    """Returns the input with one photon fewer, and the column of that photon.

    The fullest column gives the photon, since columns that take turns cancel the least. The vacuum is its own parent,
    with an extra column after the last, in which the kernels keep a 1.
    """
    if not any(counts):
        return counts, len(counts)
    column = len(counts) - 1 - counts[::-1].index(max(counts))
    return (*counts[:column], counts[column] - 1, *counts[column + 1 :]), column
