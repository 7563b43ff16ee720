"""All that can be left of some Fock states, once photons are taken away."""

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
    """Remainder R, with one more photon in column[i], is the remainder source[i], for i from starts[R] to the next."""

    starts: Indices
    source: Indices
    column: Indices


class Remainders:
    """By their number of photons, each size in ascending lexicographic order. Every single photon is among them."""

    def __init__(self, inputs: States, top: int) -> None:
        """`inputs` has a state in each row, of at most `top` photons."""
        columns, photons = inputs.shape[1], inputs.sum(axis=1)
        self.states: list[States] = []
        self.links: list[Links] = []  # From each size but the top to the next.
        above = np.empty((0, columns), np.int16)
        for size in range(top, -1, -1):
            source, column = np.nonzero(above)
            lowered = above[source]
            lowered[np.arange(len(source)), column] -= 1
            own = np.eye(columns, dtype=np.int16) if size == 1 else inputs[photons == size]
            above, found = _distinct(np.concatenate([lowered, own]))
            found = found[: len(source)]
            by_remainder = np.argsort(found, kind="stable")
            starts = np.searchsorted(found[by_remainder], np.arange(len(above) + 1))
            self.states.insert(0, above)
            if size < top:
                self.links.insert(0, Links(starts, source[by_remainder], column[by_remainder]))

    @classmethod
    def within(cls, caps: tuple[int, ...], top: int) -> "Remainders":
        """Every state of up to `top` photons with at most caps[i] in column i."""
        size = min(top, sum(caps))
        return cls(capped_order(caps, size, size).states() if caps else np.empty((1, 0), np.int16), top)

    def superposition(self, terms: Sequence[Term], photons: int) -> tuple[Indices, Complexes]:
        """Where the terms of so many photons are, and their coefficients: the amplitude times sqrt(t!)."""
        terms = [term for term in terms if sum(term.counts) == photons]
        states = np.array([term.counts for term in terms], np.int16).reshape(len(terms), self.states[0].shape[1])
        values = [term.amplitude * prod(map(sqrt_factorial, term.counts)) for term in terms]
        return np.searchsorted(_as_keys(self.states[photons]), _as_keys(states)), np.array(values, np.complex128)


def most_remainders(inputs: list[tuple[int, ...]], top: int) -> list[int]:
    """For each size, a bound on the number of remainders that needs no list of them."""
    shapes = Counter(tuple(sorted(filter(None, counts))) for counts in inputs)
    apart = [(times, capped_order(shape, 0, top).sizes) for shape, times in shapes.items()]
    together = capped_order(tuple(map(max, zip(*inputs, strict=True))), 0, top).sizes
    return [
        most if size == 1 else min(most, sum(times * sizes[size] for times, sizes in apart))
        for size, most in enumerate(together)
    ]


def _as_keys(states: States) -> NDArray[np.bytes_]:
    rows = np.ones((len(states), states.shape[1] + 1), np.uint8)  # The last byte keeps a key from being empty.
    rows[:, :-1] = states
    return rows.view(f"S{rows.shape[1]}")[:, 0]


def _distinct(states: States) -> tuple[States, Indices]:
    """The distinct rows in order, and where each row is among them."""
    _, firsts, found = np.unique(_as_keys(states), return_index=True, return_inverse=True)
    return states[firsts], found
