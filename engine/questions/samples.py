"""This question asks for random states from the distribution, renormalised under the conditions.

methods/samples/ draws them one by one. Any method that lists every state can serve too, as follows.

To draw from a stream of states whose total is not yet known, let each state s arrive at random times, at the rate p(s).
The first arrivals of all are then independent samples. A batch draws its own arrivals up to a horizon, a time by which
enough have come, judging by the probability seen so far. A later horizon only adds arrivals that are dropped, so the
samples do not depend on which thread has seen what.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import States
from loslap.engine.costs import Times
from loslap.engine.model import Space

from .batch import Batch
from .question import BatchQuestion, PartialAnswer

LEAST_TOTAL = 1e-290  # Below this the times of arrival overflow.

_MOST_PIECES = 64
_SLACK = 1.3  # Late arrivals are dropped once there are this many times as many as are needed.


class Drawn(NamedTuple):
    """This is the answer to `Samples`.

    states: states[shot, mode] are the samples. There are fewer than were asked for if the total is 0, or has
        overflowed.
    total: This is the probability of all kept states, or None if the method does not tell it.
    """

    states: States
    total: float | None


class RareConditions(Exception):
    """A method that draws until the conditions are met has met them far less often than its cost assumed.

    draws: It has made this many draws.
    acceptance: The next trial should expect this share of the draws to meet the conditions. At 0 the method gives up.
    """

    def __init__(self, draws: int, acceptance: float) -> None:
        super().__init__(draws, acceptance)
        self.draws, self.acceptance = draws, acceptance


class Samples(BatchQuestion):
    """A partial answer is the probability seen, and then pairs of arrays: the times and the states of some arrivals.

    shots: This many samples are wanted.
    seed: All random numbers follow from this.
    least_total: The total probability is known to reach this, which saves drawing arrivals in vain. It rises as states
        are seen.
    acceptance: This share of all draws meets the conditions. With None, a method that needs it makes a guess.
    """

    shows_total = True
    advice = "ask for fewer shots at a time, each time with another seed"

    def __init__(
        self, space: Space, shots: int, seed: int, least_total: float = 0.0, acceptance: float | None = None
    ) -> None:
        self.space, self.shots, self.seed = space, shots, seed
        self.least_total, self.acceptance = least_total, acceptance
        self.key = f"samples {shots} {seed} {acceptance}"
        self._bytes = shots * (2 * space.modes + 16)
        self.memory, self.subject = 3 * self._bytes, f"Drawing {shots:,} samples"

    def state_nanoseconds(self, times: Times) -> float:
        arrivals = self.shots * (1 if self.least_total else 4)
        each = times.sampled_arrival + times.sampled_mode * self.space.modes
        return times.sampled_state + arrivals * each / max(1, min(self.space.count, 10**290))

    def unit_memory(self, states: int) -> int:
        return self._bytes * states // max(self.space.count, 1) if self.least_total else self._bytes

    def total(self, answer: Drawn) -> float | None:
        return answer.total

    def empty(self) -> PartialAnswer:
        return np.zeros(1), np.empty(0), np.empty((0, self.space.modes), np.int16)

    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer:
        """Add the batch's arrivals. Their gaps are exponential, and each picks a state by its probability."""
        if not len(batch.node):
            return partial
        cumulative = np.cumsum(batch.probability)
        rate = float(cumulative[-1])
        if not LEAST_TOTAL < rate < np.inf:
            return (partial[0] + rate, *partial[1:])
        horizon = self._horizon(partial[0][0] + rate)
        name = batch.counts[batch.node[0], : batch.modes].copy()  # No other batch has its first state.
        name[batch.mode[0] : batch.mode[0] + 1] += 1
        generator = np.random.default_rng([int.from_bytes(b"\1" + name.tobytes()), self.seed])
        gaps, places = generator.random((min(self.shots, int(_surely_above(horizon * rate))), 2)).T
        times = np.cumsum(-np.log1p(-gaps)) / rate
        times = times[: np.searchsorted(times, horizon, "right")].copy()
        picked = np.searchsorted(cumulative, (1 - places[: len(times)]) * rate)
        states = batch._replace(node=batch.node[picked], mode=batch.mode[picked]).states()
        return self.merge(partial, (np.array([rate]), times, states))

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        merged = total[0] + partial[0], *total[1:], *partial[1:]
        is_full = sum(map(len, merged[1::2])) > _SLACK * _surely_above(self.shots)
        return self.seal(merged) if is_full or len(merged) > 2 * _MOST_PIECES else merged

    def seal(self, taken: PartialAnswer) -> PartialAnswer:
        """Join the pairs of arrays into one pair, without the arrivals after the horizon."""
        horizon = self._horizon(taken[0][0])
        kept = [times <= horizon for times in taken[1::2]]
        times, states = (
            np.concatenate([piece if keep.all() else piece[keep] for piece, keep in zip(pieces, kept, strict=True)])
            for pieces in (taken[1::2], taken[2::2])
        )
        return taken[0], times, states

    def answer(self, total: PartialAnswer) -> Drawn:
        probability, times, states = self.seal(total)
        first = np.argsort(times, kind="stable")[: self.shots * bool(np.isfinite(probability[0]))]
        return Drawn(states.take(first, axis=0), float(probability[0]))

    def _horizon(self, seen: float) -> float:
        """Return a time by which `shots` states have all but surely arrived, if the total reaches `seen`."""
        self.least_total = known = max(self.least_total, float(seen))
        return _surely_above(self.shots) / max(known, LEAST_TOTAL)


def _surely_above(count: float) -> float:
    """Return a number well above `count`.

    A Poisson number with either of the two as its mean reaches the other with a chance below 1e-30.
    """
    return count + 12 * sqrt(count) + 80
