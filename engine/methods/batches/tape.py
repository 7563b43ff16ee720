"""Every product of an expansion, written out once, so that each further matrix costs only its arithmetic."""

from math import factorial, prod, sqrt
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Counts, Integers, Reals, UInts
from loslap.base.pairs import PAIR

from .inputs import PureState
from .links import Links

SOURCE, COLUMN, TARGET, FIRST_STATE, END_STATE = range(5)  # The columns of `Tape.steps`.
IS_LAST = 2  # `Tape.parts` has it after SOURCE and COLUMN.


class Tape(NamedTuple):
    """SOURCE and TARGET are where the vectors of a polynomial start, and COLUMN where those of a column do."""

    starts: UInts  # These three are those of `Links`.
    terms: UInts
    scale: Reals
    steps: Integers  # Each multiplies a polynomial by a column, and holds the result.
    parts: Integers  # Each is the last product of a Fock state. IS_LAST ends a pure state.
    factors: Complexes  # Per part: its amplitude over sqrt(J!).
    levels: Integers  # Per number of photons: its first output state and the end, then likewise its parts.
    vectors: int  # The doubles that all polynomials take.


def held_inputs(mixture: dict[int, list[PureState]]) -> list[Counts]:
    """The inputs J whose polynomials are held, the vacuum apart. Each comes after its own parent."""
    held: set[Counts] = set()
    for counts in (counts for states in mixture.values() for state in states for counts in state):
        while sum(counts) > 1 and (counts := _parent(counts)[0]) not in held:
            held.add(counts)
    return sorted(held)


def tape_for(links: Links, mixture: dict[int, list[PureState]], modes: int, columns: int) -> Tape:
    places = {(0,) * columns: 0}
    end = PAIR

    def product(counts: Counts) -> tuple[int, int]:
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
    """And the column that it lacks. The fullest gives the photon: columns that take turns cancel the least."""
    if not any(counts):
        return counts, len(counts)  # The column of ones.
    column = len(counts) - 1 - counts[::-1].index(max(counts))
    return (*counts[:column], counts[column] - 1, *counts[column + 1 :]), column
