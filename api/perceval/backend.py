"""A strong-simulation back end for Perceval."""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np
from exqalibur import FSArray
from perceval.backends import AStrongSimulationBackend
from perceval.utils import BSDistribution, FockState, StateVector, global_params

from ..planner.errors import LoslapError, whole_number
from ..planner.machine import require_memory
from ..simulation import Simulation
from .masks import Bounds, Mask, Masked, masked
from .objects import counts_of

# The bytes for each state of an answer, with the array that it is made from.
_IN_A_LIST = 56
_BY_STATE = 400


class Backend(AStrongSimulationBackend):  # type: ignore[misc]
    """Takes the place of "SLOS", as in `perceval.Processor(Backend(), circuit)`.

    mask: as for `set_mask`. Masks prune the traversal.
    threads: by default, every core that the process may use.
    """

    def __init__(self, mask: str | list[str] | None = None, *, threads: int | None = None) -> None:
        super().__init__()
        self._threads = None if threads is None else whole_number(threads, "threads", 1, 4096)
        self._unmasked: Simulation | None = None
        if mask:
            self.set_mask(mask)

    @property
    def name(self) -> str:
        return "loslap"

    def set_input_state(self, input_state: FockState) -> None:
        counts_of(input_state)  # Refuses annotations now, not at the first question.
        self._unmasked = None
        super().set_input_state(input_state)

    def prob_amplitude(self, output_state: FockState) -> complex:
        """One amplitude, from a single path. Masks do not apply to it."""
        self._require_input()
        if self._unmasked is None:
            self._unmasked = self._simulate({})
        return self._unmasked.amplitude(output_state)

    def all_prob(self, input_state: FockState | None = None) -> list[float]:
        """The probability of each state that meets the masks, in the order of `allstate_iterator`."""
        if input_state is not None:
            self.set_input_state(input_state)
        probabilities: list[float] = self._output(_IN_A_LIST).probabilities().tolist()
        return probabilities

    def all_prob_ampli(self) -> list[complex]:
        """The amplitudes, in the order of `all_prob`."""
        amplitudes: list[complex] = self._output(_IN_A_LIST).amplitudes().tolist()
        return amplitudes

    def prob_distribution(self) -> BSDistribution:
        output = self._output(_BY_STATE)
        states, probabilities = self._states(output), output.probabilities().tolist()
        if isinstance(states, FSArray):
            return BSDistribution(states, probabilities)
        return BSDistribution(dict(zip(states, probabilities, strict=True)))

    def prob_iterator(self, min_p: float = global_params["min_p"]) -> list[tuple[FockState, float]]:
        """A list, since Perceval goes through it many times."""
        output = self._output(_BY_STATE)
        probabilities = output.probabilities()
        kept = probabilities > min_p
        return list(zip(compress(self._states(output), kept.tolist()), probabilities[kept].tolist(), strict=True))

    def evolve(self) -> StateVector:
        output = self._output(_BY_STATE)
        vector = StateVector()
        for state, amplitude in zip(self._states(output), output.amplitudes().tolist(), strict=True):
            if amplitude:
                vector += state * amplitude
        return vector

    def _init_mask(self) -> None:
        # No mask drops the vacuum, as in SLOS. Perceval relies on that: it sends the vacuum through under
        # whatever mask its last simulation left, even one for another number of modes.
        if self._input_state is not None and self._input_state.n == 0:
            self._mask = None
        else:
            super()._init_mask()

    def _require_input(self) -> None:
        if self._input_state is None:
            raise LoslapError("the back end has no input: call set_circuit, then set_input_state")

    def _simulate(self, bounds: Bounds) -> Simulation:
        return Simulation(np.asarray(self._umat), self._input_state, postselect=bounds, threads=self._threads)

    def _output(self, bytes_per_state: int) -> Simulation | Masked:
        self._require_input()
        output: Simulation | Masked
        if self._mask is None:
            output = self._simulate({})
        else:
            spare = self._mask_n - self._input_state.n if self._mask_n else 0
            masks = [Mask.parse(text, self._no_limit_modes or (), spare) for text in self._masks_str]
            output = masked(masks, self._simulate)
        require_memory(
            output.state_count * bytes_per_state,
            f"Handing all {output.state_count:,} states to Perceval",
            "set a mask, or use loslap.Simulation, whose summary(), top(k) and chunks() stream them",
        )
        return output

    def _states(self, output: Simulation | Masked) -> Iterable[Any]:
        if self._mask is None:
            return FSArray(self._input_state.m, self._input_state.n)  # type: ignore[no-any-return]
        # A masked FSArray would step through all states, masked or not.
        return (FockState(code=counts) for counts in output.states().tolist())
