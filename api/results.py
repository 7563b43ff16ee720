"""What a simulation returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import States
from loslap.engine.questions.patterns import Distribution

from .running.calls import NoAmplitudes


@dataclass(frozen=True)
class Summary:
    """The last four fields are None unless `summary` was asked for them."""

    state_count: int
    total: float  # Under conditions, the probability of success.
    entropy: float  # The sum of -p log2 p over the kept states, as they are.
    collision_free: float  # The probability of at most one photon in every mode.
    method: str
    nodes: int  # What the engine counted as it ran.
    flops: int
    seconds: float  # Without compiling.
    top: tuple[States, NDArray[np.float64]] | None = None
    marginal: Distribution | None = None
    binned: Distribution | None = None
    clicks: Distribution | None = None


class Chunk:
    """Some of the states, one per row, with their values."""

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


@dataclass(frozen=True)
class Written:
    """What `write` put in the file, and what `min_probability` kept out of it."""

    state_count: int
    total: float
    dropped_count: int
    dropped_mass: float
