"""The sum of permanents for one output state of identical photons. shapes.py makes it, and sums.py evaluates it.

With W the amplitudes from the inputs to the detectors, the input Fock state t gives the output state s the amplitude

    Per(W[s, t]) / sqrt(s! t!)

where W[s, t] repeats rows and columns by their counts. The terms of a superposition add as amplitudes. Cases add as
probabilities, and a case is a delivery together with a loss. A delivery is a Fock state that noisy sources can send in.
A loss says where the photons go that are not detected. They leave through extra modes, whose rows R have R†R = the Gram
matrix of what the inputs lose, so a loss is a state of those modes.

There can be too many cases to list. So they are numbered, and each block of them is worked out from its numbers.
"""

from functools import cached_property
from math import comb, lgamma, prod
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Array, Complexes, Counts, Indices
from loslap.base.counting import fillings, joint_fillings
from loslap.engine.model import Light
from loslap.engine.model.experiment import gram_factor

from .sums import Sum

# A row that comes c times takes 1 / sqrt(c!) in c equal factors, as the factorials themselves could overflow.
_SHARES = np.exp([-lgamma(count + 1) / (2 * max(count, 1)) for count in range(256)])


class _Inputs(NamedTuple):
    """The input Fock states of some cases. An axis of length 1 serves all cases.

    counts: counts[case, term, column] is the photons that enter each column.
    columns: columns[case, term, photon] is the column of each photon.
    amplitudes: amplitudes[case, term] is the term's amplitude, or the square root of the delivery's chance.
    factors: factors[case, term] is that amplitude divided by sqrt(counts!).
    """

    counts: Indices
    columns: Indices
    amplitudes: Array
    factors: Array


class IdenticalPhotons(Sum):
    """The part of a state's value that comes from so many `photons` entering.

    lost_photons: This many of them are not detected.
    losses: Those have this many states in the extra modes.
    chances: chances[column][k] is the chance that noisy sources send k photons into a column. It is empty for other
        light.
    superposed: These are the terms of a superposition that have so many photons.
    deliveries: The sources can deliver this many Fock states. Case c is the delivery c // losses with the loss c %
        losses.
    is_over_inputs: Glynn's formula can give its variables to either side, and needs fewer points where more modes
        repeat. This is True if it takes the input's side. That needs a single input, since all matrices share their
        `counts`.
    """

    def __init__(self, light: Light, shape: Counts, photons: int, is_squared: bool) -> None:
        self.light, self.shape, self.photons, self.is_squared = light, shape, photons, is_squared
        self.lost_photons = photons - sum(shape)
        self.losses = comb(len(light.sources) + self.lost_photons - 1, self.lost_photons) if self.lost_photons else 1
        self.chances = light.column_chances if light.emissions else []
        self.superposed = [term for term in light.terms if sum(term.counts) == photons]
        self.terms = len(self.superposed) if light.terms else 1
        self.deliveries = self._delivery_fillings[0][self._spare] if light.emissions else 1
        self.cases = self.deliveries * self.losses
        self.counts = (*shape, *(1,) * self.lost_photons)
        self.is_over_inputs = False
        if self.deliveries == self.terms == 1:
            entering = tuple(filter(None, self._only_input.counts[0, 0].tolist()))
            self.is_over_inputs = _point_count(entering) < _point_count(self.counts)
            self.counts = entering if self.is_over_inputs else self.counts

    def matrices(self, rows: Complexes, lost: Complexes, cases: range, terms: range) -> tuple[Complexes, Array]:
        """Returns the matrices and their factors, as `Sum.matrices` describes.

        leaving[state, case, row, column] has the rows of the occupied modes, and then a row for each lost photon. The
        side with the variables has each of its modes once, and the other side has a form for each photon.
        """
        leaving, deliveries = rows[:, None], np.arange(cases.start, cases.stop)
        if self.lost_photons:
            deliveries, losses = np.divmod(deliveries, self.losses)
            lost_counts = _unranked(self._loss_fillings, self.lost_photons, losses)
            modes = _photon_modes(lost_counts, self.lost_photons)
            lost_rows = gram_factor(lost)[modes] * _SHARES[np.take_along_axis(lost_counts, modes, 1)][..., None]
            parts = (np.broadcast_to(each, (len(rows), len(cases), *each.shape[-2:])) for each in (leaving, lost_rows))
            leaving = np.concatenate(list(parts), axis=2)
        inputs = self._only_input if self.deliveries == self.terms == 1 else self._inputs(deliveries, terms)
        if self.is_over_inputs:
            repeats = [*self.shape, *[1] * self.lost_photons]
            leaving = (leaving * _SHARES[repeats][:, None]).repeat(repeats, axis=2)
            return leaving[:, :, None, :, np.flatnonzero(inputs.counts)], inputs.amplitudes
        own = np.arange(leaving.shape[1])[:, None, None]
        return leaving.swapaxes(2, 3)[:, own, inputs.columns], inputs.factors

    @cached_property
    def _only_input(self) -> _Inputs:
        """The input, where there is just one delivery and one term."""
        return self._inputs(np.zeros(1, np.intp), range(1))

    def _inputs(self, deliveries: Indices, terms: range) -> _Inputs:
        """Returns the inputs of the deliveries with these numbers, or of these terms of a superposition."""
        counts, amplitudes = self._delivered(deliveries, terms)
        factors = amplitudes * np.prod(_SHARES[counts] ** counts, axis=-1)
        return _Inputs(counts, _photon_modes(counts, self.photons), amplitudes, factors)

    def _delivered(self, deliveries: Indices, terms: range) -> tuple[Indices, Array]:
        """Returns the `counts` and the `amplitudes` of those inputs."""
        if self.superposed:
            counts, amplitudes = zip(*self.superposed[terms.start : terms.stop], strict=True)
            return np.array([counts]), np.array([amplitudes])
        if not self.chances:
            return np.array([[self.light.sources]], np.intp), np.ones((1, 1))
        inputs = _unranked(self._delivery_fillings, self._spare, deliveries) + self._lows
        chances = np.prod([each[count] for each, count in zip(self.chances, inputs.T, strict=True)], axis=0)
        return inputs[:, None], np.sqrt(chances)[:, None]

    @cached_property
    def _lows(self) -> list[int]:
        """The fewest photons that the sources can send into each column."""
        return [int(np.argmax(each > 0)) for each in self.chances]

    @property
    def _spare(self) -> int:
        """The photons that enter beyond those. A delivery is numbered by where they go."""
        return self.photons - sum(self._lows)

    @cached_property
    def _delivery_fillings(self) -> list[list[int]]:
        """The table that numbers the deliveries."""
        caps = [len(each) - 1 - low for each, low in zip(self.chances, self._lows, strict=True)]
        return _fillings_from(caps, self._spare)

    @cached_property
    def _loss_fillings(self) -> list[list[int]]:
        """The table that numbers the losses. There are as many extra modes as input columns."""
        return _fillings_from([self.lost_photons] * len(self.light.sources), self.lost_photons)


def _point_count(counts: Counts) -> int:
    """Returns the number of points that Glynn's formula takes for variables with these counts."""
    return prod(count + 1 for count in sorted(counts)[1:])


def _fillings_from(caps: list[int], photons: int) -> list[list[int]]:
    """Returns table[i][k], the number of states of k photons in the modes from i on, each within its cap."""
    table = [fillings(0, 0, photons)]
    for cap in reversed(caps):
        table.insert(0, joint_fillings([table[0], [1] * (cap + 1)], photons))
    return table


def _unranked(table: list[list[int]], photons: int, ranks: Indices) -> Indices:
    """Returns counts[rank, mode] for these ranks among the states of a `_fillings_from` table, in ascending order.

    Each mode in turn takes the count whose range of ranks holds the rank. below[k] is the number of states of the later
    modes with fewer than k photons. An entry above the number of all states belongs to no state and is clipped, which
    keeps these doubles exact for any sum that could ever be finished.
    """
    counts, left = np.empty((len(ranks), len(table) - 1), np.intp), np.full(len(ranks), photons)
    for mode, later in enumerate(table[1:]):
        below = np.cumsum([0, *(min(count, table[0][photons]) for count in later)], dtype=np.float64)
        rest = np.searchsorted(below, below[left + 1] - ranks) - 1
        counts[:, mode] = left - rest
        ranks = ranks - (below[left + 1] - below[rest + 1])
        left = rest
    return counts


def _photon_modes(counts: Indices, photons: int) -> Indices:
    """Returns the mode of each photon along the last axis, for states that have their counts along it."""
    modes = np.arange(counts.size) % max(counts.shape[-1], 1)
    return modes.repeat(counts.ravel()).reshape(*counts.shape[:-1], photons)
