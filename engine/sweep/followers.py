"""Decides which branches a sweep follows: all that matter, those of chosen counts, or one drawn at random.

A history branches where a detector counts, and where a source may deliver one of several numbers of photons. Each node
of amplitudes makes an `Offer` of its branches. A follower returns a factor for each branch and history, which is 0 to
drop it. A node of densities knows no weights on the way, and so follows all that is `wanted`.
"""

from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Booleans, Integers, Reals, States

_NOISE = 1e-24  # A branch with this share of its history's weight may be what rounding leaves where amplitudes cancel.
_CLIFF = 1e-20
_NEGLIGIBLE = 1e-20

NEVER = 2**62


class Offer(NamedTuple):
    """The branches of one node's histories.

    taken: taken[branch] is the photons that leave the node, or minus those that enter it.
    reported: reported[branch] is the count that the detector shows.
    chances: chances[branch] is the chance of that, which the detector or the source adds.
    weights: weights[branch, history] is the squared norm of the branch's vector, without that chance.
    allowed: allowed[branch, history] is False if the conditions rule it out.
    owners: owners[history] is its owner.
    """

    taken: Integers
    reported: Integers
    chances: Reals
    weights: Reals
    allowed: Booleans
    owners: States


def code_of(taken: Any, reported: Any) -> Any:
    """Return the number that names a branch in any node, or an array of them."""
    return taken * 1024 + reported


class Follower:
    """Follows every branch, but for those that are negligible beside the other branches of their owner.

    Such a branch is dropped from the event `free_from` on, where no later condition can favour it. If `drops_noise`, it
    is also dropped before, provided that it is rounding error. That is what keeps a chain of gates narrow, since the
    states that leak out of a gate cancel by interference.
    """

    drops_noise = True

    def __init__(self, free_from: int = NEVER, owners: int = 1) -> None:
        self.free_from, self.owners = free_from, owners

    def wanted(self, mode: int, owners: States, reported: Integers) -> Booleans | bool:
        """Return wanted[branch, history], which is False where the history's owner has no use for that report."""
        return True

    def factors(self, event: int, offers: list[Offer]) -> list[Reals]:
        """Return factors[branch, history] for each offer."""
        kept = [offer.weights * offer.chances[:, None] * offer.allowed for offer in offers]
        totals = sum(
            np.bincount(offer.owners, each.sum(axis=0), self.owners) for offer, each in zip(offers, kept, strict=True)
        )
        found = []
        for offer, weights in zip(offers, kept, strict=True):
            is_followed = weights > _NEGLIGIBLE * np.take(totals, offer.owners)
            if event < self.free_from:
                is_followed |= (weights > 0) & (
                    offer.weights > (_noise_level(offer.weights) if self.drops_noise else 0)
                )
            found.append(is_followed * np.sqrt(offer.chances)[:, None])
        return found


def _noise_level(weights: Reals) -> Reals:
    """Return, for each history, the weight up to which its branches are rounding error.

    Rare counts are not: their weights fall off photon by photon, while rounding error lies beyond a cliff.
    """
    ascending = np.sort(weights, axis=0)
    is_cliff = ascending[:-1] < np.minimum(_CLIFF * ascending[1:], _NOISE * ascending[-1])
    return np.asarray((ascending[:-1] * is_cliff).max(axis=0, initial=0))


class ChosenCounts(Follower):
    """Follows the branches in which each mode reports from lows[owner, mode] to highs[owner, mode] photons."""

    def __init__(self, lows: States, highs: States) -> None:
        super().__init__(NEVER, len(lows))
        self.lows, self.highs = lows, highs

    def wanted(self, mode: int, owners: States, reported: Integers) -> Booleans | bool:
        reports = reported[:, None]
        return np.asarray((reports >= self.lows[owners, mode]) & (reports <= self.highs[owners, mode]))


class Draws(Follower):
    """Follows one branch for each owner, by its weight, and normalises it. given[event][owner] may set its code."""

    def __init__(self, owners: int, generator: np.random.Generator, given: dict[int, Integers]) -> None:
        self.owners, self.generator, self.given = owners, generator, given

    def factors(self, event: int, offers: list[Offer]) -> list[Reals]:
        uniforms, found = 1 - self.generator.random(self.owners), []
        for offer in offers:
            weights = offer.weights * offer.chances[:, None]
            if event in self.given:
                weights *= code_of(offer.taken, offer.reported)[:, None] == self.given[event][offer.owners]
            picked, histories = drawn_rows(weights, uniforms[offer.owners]), np.arange(len(offer.owners))
            factors = np.zeros_like(weights)
            factors[picked, histories] = (weights[picked, histories] > 0) / np.sqrt(
                offer.weights[picked, histories] + 1e-300
            )
            found.append(factors)
        return found


def drawn_rows(weights: Reals, uniforms: Reals) -> Integers:
    """Return a row for each column of `weights`, drawn by its weight with a uniform number above 0 and up to 1."""
    cumulative = weights.cumsum(axis=0)
    return np.asarray((cumulative < uniforms * cumulative[-1]).sum(axis=0))
