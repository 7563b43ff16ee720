"""A strong-simulation back end for Perceval."""

from itertools import compress
from typing import Any

import numpy as np
from exqalibur import FSArray
from perceval.backends import AStrongSimulationBackend
from perceval.utils import BSDistribution, FockState, StateVector, global_params

from loslap.base.errors import LoslapError, whole_number
from loslap.base.machine import format_count, require_memory
from loslap.checks.perceval_objects import counts_of
from loslap.simulation import Simulation

from .masks import Bounds, Mask, Masked, masked

# The bytes for each state of an answer, with the array that it is made from.
_IN_A_LIST = 56
_IN_PERCEVAL = 128
_AS_OBJECTS = 600


class Backend(AStrongSimulationBackend):  # type: ignore[misc]
    """Takes the place of "SLOS", as in `perceval.Processor(Backend(), circuit)`.

    mask: as for `set_mask`. Masks prune the traversal.
    threads: by default, every core that the process may use.
    """

    def __init__(self, mask: str | list[str] | None = None, *, threads: int | None = None) -> None:
        super().__init__()
        self.threads = None if threads is None else whole_number(threads, "threads", 1, 4096)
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
        output = self._output(_AS_OBJECTS if self._is_masked else _IN_PERCEVAL)
        states, probabilities = self._states(output), output.probabilities().tolist()
        if isinstance(states, FSArray):
            return BSDistribution(states, probabilities)
        return BSDistribution(dict(zip(states, probabilities, strict=True)))

    def prob_iterator(self, min_p: float = global_params["min_p"]) -> list[tuple[FockState, float]]:
        """A list, since Perceval goes through it many times."""
        output = self._output(_AS_OBJECTS)
        probabilities = output.probabilities()
        kept = probabilities > min_p
        return list(zip(compress(self._states(output), kept.tolist()), probabilities[kept].tolist(), strict=True))

    def evolve(self) -> StateVector:
        output = self._output(_AS_OBJECTS if self._is_masked else _IN_PERCEVAL)
        vector = StateVector()
        for state, amplitude in zip(self._states(output), output.amplitudes().tolist(), strict=True):
            if amplitude:
                vector += state * amplitude
        return vector

    def _init_mask(self) -> None:
        """Perceval would build an FSMask here, which we do not need and which cannot be copied."""
        if self._is_masked and len(self._masks_str[0]) != self._input_state.m:
            raise LoslapError(
                f"the mask {self._masks_str[0]!r:.60} has {len(self._masks_str[0])} modes, and the input state "
                f"{self._input_state.m}: set another mask, or call clear_mask"
            )

    @property
    def _is_masked(self) -> bool:
        # No mask drops the vacuum, as in SLOS. Perceval relies on that: it sends the vacuum through under
        # whatever mask its last simulation left, even one for another number of modes.
        return self._masks_str is not None and self._input_state is not None and self._input_state.n > 0

    def _require_input(self) -> None:
        if self._input_state is None:
            raise LoslapError("the back end has no input: call set_circuit, then set_input_state")

    def _simulate(self, bounds: Bounds) -> Simulation:
        return Simulation(np.asarray(self._umat), self._input_state, postselect=bounds, threads=self.threads)

    def _output(self, bytes_per_state: int) -> Simulation | Masked:
        self._require_input()
        output: Simulation | Masked
        if not self._is_masked:
            output = self._simulate({})
        else:
            spare = self._mask_n - self._input_state.n if self._mask_n else 0
            masks = [Mask.parse(text, self._no_limit_modes or (), spare) for text in self._masks_str]
            output = masked(masks, self._simulate)
        require_memory(
            output.state_count * bytes_per_state,
            f"Handing all {format_count(output.state_count)} states to Perceval",
            "set a mask, or use loslap.Simulation, whose summary(), top(k) and chunks() stream them",
        )
        return output

    def _states(self, output: Simulation | Masked) -> Any:
        if not self._is_masked:
            return FSArray(self._input_state.m, self._input_state.n)
        # A masked FSArray would step through every state that it drops, too.
        return map(FockState, output.states().tolist())
