"""Identical photons: a state's amplitude is Per(W[s, t]) / sqrt(s! t!), for the input t.

The terms of a superposition add up. Noisy sources give a case for each input that they can deliver. Lost photons
leave through more modes, whose rows are a root of the Gram matrix of what is lost, and each way to do so is a case.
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
    """Each is indexed by [case, term]."""

    counts: Indices
    columns: Indices  # Of each photon.
    amplitudes: Array
    factors: Array  # The amplitudes over sqrt(counts!).


class IdenticalPhotons(Sum):
    """The part of a state's value that comes from so many `photons` entering."""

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
        return self._inputs(np.zeros(1, np.intp), range(1))

    def _inputs(self, deliveries: Indices, terms: range) -> _Inputs:
        counts, amplitudes = self._delivered(deliveries, terms)
        factors = amplitudes * np.prod(_SHARES[counts] ** counts, axis=-1)
        return _Inputs(counts, _photon_modes(counts, self.photons), amplitudes, factors)

    def _delivered(self, deliveries: Indices, terms: range) -> tuple[Indices, Array]:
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
        return [int(np.argmax(each > 0)) for each in self.chances]

    @property
    def _spare(self) -> int:
        return self.photons - sum(self._lows)

    @cached_property
    def _delivery_fillings(self) -> list[list[int]]:
        caps = [len(each) - 1 - low for each, low in zip(self.chances, self._lows, strict=True)]
        return _fillings_from(caps, self._spare)

    @cached_property
    def _loss_fillings(self) -> list[list[int]]:
        return _fillings_from([self.lost_photons] * len(self.light.sources), self.lost_photons)


def _point_count(counts: Counts) -> int:
    return prod(count + 1 for count in sorted(counts)[1:])


def _fillings_from(caps: list[int], photons: int) -> list[list[int]]:
    """[i][k]: in how many table k photons fit in the modes from i on."""
    table = [fillings(0, 0, photons)]
    for cap in reversed(caps):
        table.insert(0, joint_fillings([table[0], [1] * (cap + 1)], photons))
    return table


def _unranked(table: list[list[int]], photons: int, ranks: Indices) -> Indices:
    """The states of these ranks, in ascending order of counts."""
    counts, left = np.empty((len(ranks), len(table) - 1), np.intp), np.full(len(ranks), photons)
    for mode, later in enumerate(table[1:]):
        # No state reaches a count above the total. Without those, this is exact for any sum that can be finished.
        below = np.cumsum([0, *(min(count, table[0][photons]) for count in later)], dtype=np.float64)
        rest = np.searchsorted(below, below[left + 1] - ranks) - 1
        counts[:, mode] = left - rest
        ranks = ranks - (below[left + 1] - below[rest + 1])
        left = rest
    return counts


def _photon_modes(counts: Indices, photons: int) -> Indices:
    """The mode of each photon, for counts along the last axis."""
    modes = np.arange(counts.size) % max(counts.shape[-1], 1)
    return modes.repeat(counts.ravel()).reshape(*counts.shape[:-1], photons)
