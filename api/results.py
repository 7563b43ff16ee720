"""These are the public classes of what `summary`, `chunks` and `write` of a `Simulation` return."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import States
from loslap.engine.questions.patterns import Distribution

from .files.writers import Written as Written
from .running.calls import NoAmplitudes


@dataclass(frozen=True)
class Summary:
    """A summary has the totals over all states that meet the conditions, and any other answers that were asked for.

    state_count: This many states meet the conditions.
    total: This is the sum of their probabilities. Under conditions it is the probability of success.
    entropy: This is the sum of -p log2 p over those states, in bits, without renormalising.
    collision_free: This is the probability of those that have at most one photon in every mode.
    method: This names the method that ran.
    nodes, flops: The method computed this many nodes, with this many floating-point operations.
    seconds: The call took this long, without any compiling.
    top, marginal, binned, clicks: Each is what the call of that name returns, or None if it was not asked for.
    """

    state_count: int
    total: float
    entropy: float
    collision_free: float
    method: str
    nodes: int
    flops: int
    seconds: float
    top: tuple[States, NDArray[np.float64]] | None = None
    marginal: Distribution | None = None
    binned: Distribution | None = None
    clicks: Distribution | None = None


class Chunk:
    """A chunk has some of the output states, with their values.

    states: states[row, mode] is the number of photons in that mode.
    probabilities: Each row has this probability.
    amplitudes: Each row has this amplitude. A noisy run has none, and reading them is then an error.
    """

    def __init__(
        self, states: States, probabilities: NDArray[np.float64], amplitudes: NDArray[np.complex128] | None
    ) -> None:
        self.states, self.probabilities, self._amplitudes = states, probabilities, amplitudes

    @property
    def amplitudes(self) -> NDArray[np.complex128]:
        if self._amplitudes is None:
            raise NoAmplitudes
        return self._amplitudes

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        return f"<Chunk of {len(self):,} states>"
