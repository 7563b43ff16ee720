"""Lists all that can be left of some input Fock states once photons are taken away.

A remainder R is such a state, with a count for each input column, and its size is its number of photons. A node of the
walk is what is left of the input after some photons were detected, so remainders index its entries. Detecting one more
photon makes the entry for R a sum over the entries for R + p, which has one more photon in column p. The links list
those terms. amplitudes/coefficients.py uses them for superpositions, and densities/layout.py for the rows and columns
of a density matrix.
"""

from collections import Counter
from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Complexes, Indices, States
from loslap.base.counting import sqrt_factorial
from loslap.engine.model.light import Term
from loslap.engine.model.order import capped_order


class Links(NamedTuple):
    """These links lead from the remainders of one size to those with one more photon.

    starts: The links of the remainder numbered R are those from starts[R] up to starts[R + 1].
    source: source[link] is the number of R + p among the larger remainders.
    column: column[link] is the column p.
    """

    starts: Indices
    source: Indices
    column: Indices


class Remainders:
    """Lists the remainders of some inputs, and numbers those of each size in ascending lexicographic order.

    states[size] is an array [remainder, column], and links[size] leads from that size to the next. Size 1 has a
    remainder for every column, even one that no input fills, because the kernels for the leaves count on that.
    """

    def __init__(self, inputs: States, top: int) -> None:
        """`inputs` has a state in each row, of at most `top` photons."""
        columns, photons = inputs.shape[1], inputs.sum(axis=1)
        self.states: list[States] = []
        self.links: list[Links] = []
        above = np.empty((0, columns), np.int16)
        for size in range(top, -1, -1):
            source, column = np.nonzero(above)
            lowered = above[source]
            lowered[np.arange(len(source)), column] -= 1
            own = np.eye(columns, dtype=np.int16) if size == 1 else inputs[photons == size]
            listed = np.concatenate([lowered, own])
            _, firsts, places = np.unique(_as_keys(listed), return_index=True, return_inverse=True)
            above, found = listed[firsts], places[: len(source)]
            by_remainder = np.argsort(found, kind="stable")
            starts = np.searchsorted(found[by_remainder], np.arange(len(above) + 1))
            self.states.insert(0, above)
            if size < top:
                self.links.insert(0, Links(starts, source[by_remainder], column[by_remainder]))

    @classmethod
    def within(cls, caps: tuple[int, ...], top: int) -> "Remainders":
        """Returns every state of up to `top` photons with at most caps[i] in column i, as remainders."""
        size = min(top, sum(caps))
        return cls(capped_order(caps, size, size).states() if caps else np.empty((1, 0), np.int16), top)

    def superposition(self, terms: Sequence[Term], photons: int) -> tuple[Indices, Complexes]:
        """Returns where the terms t of so many photons are, and their coefficients: the amplitude times sqrt(t!)."""
        terms = [term for term in terms if sum(term.counts) == photons]
        states = np.array([term.counts for term in terms], np.int16).reshape(len(terms), self.states[0].shape[1])
        values = [term.amplitude * prod(map(sqrt_factorial, term.counts)) for term in terms]
        return np.searchsorted(_as_keys(self.states[photons]), _as_keys(states)), np.array(values, np.complex128)


def most_remainders(inputs: list[tuple[int, ...]], top: int) -> list[int]:
    """Returns, for each size up to `top`, an upper bound on the number of remainders, without listing them.

    It is the lesser of two counts: the remainders of each input apart, and those of one state that covers all inputs.
    """
    shapes = Counter(tuple(sorted(filter(None, counts))) for counts in inputs)
    apart = [(times, capped_order(shape, 0, top).sizes) for shape, times in shapes.items()]
    together = capped_order(tuple(map(max, zip(*inputs, strict=True))), 0, top).sizes
    return [
        most if size == 1 else min(most, sum(times * sizes[size] for times, sizes in apart))
        for size, most in enumerate(together)
    ]


def _as_keys(states: States) -> NDArray[np.bytes_]:
    """Returns each state as a string of bytes, which NumPy can sort and search in lexicographic order."""
    rows = np.ones((len(states), states.shape[1] + 1), np.uint8)  # The last byte keeps a key from being empty.
    rows[:, :-1] = states
    return rows.view(f"S{rows.shape[1]}")[:, 0]
