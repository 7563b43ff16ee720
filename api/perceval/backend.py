"""`Backend` lets Perceval use loslap for strong simulation, that is, for exact output distributions."""

from functools import partial
from itertools import compress
from typing import Any, cast

import numpy as np
from exqalibur import FSArray
from perceval.backends import AStrongSimulationBackend
from perceval.utils import BSDistribution, FockState, StateVector, global_params

from loslap.base.arrays import Array
from loslap.base.errors import LoslapError, whole_number
from loslap.base.machine import ALWAYS_FITS, format_count, require_memory
from loslap.checks.perceval_objects import counts_of
from loslap.engine.jobs.cache import size_cache

from .masks import Mask, MaskedOutput
from .outputs import Output, amplitude, photons_of

# Each state of an answer takes this many bytes, with the array that it is made from.
_IN_A_LIST = 56
_IN_PERCEVAL = 128
_AS_OBJECTS = 600


class Backend(AStrongSimulationBackend):  # type: ignore[misc]
    """This back end takes the place of "SLOS", as in `perceval.Processor(Backend(), circuit)`.

    mask: It is passed to `set_mask`. Masks prune the work.
    threads: The default is every core that the process may use.
    """

    name = "loslap"

    def __init__(self, mask: str | list[str] | None = None, *, threads: int | None = None) -> None:
        super().__init__()
        self.threads = None if threads is None else whole_number(threads, "threads", 1, 4096)
        if mask:
            self.set_mask(mask)

    def set_input_state(self, input_state: FockState) -> None:
        if type(input_state) is not FockState:
            counts_of(input_state)  # Refuses annotations now, not at the first question.
        super().set_input_state(input_state)

    def prob_amplitude(self, output_state: FockState) -> complex:
        """Returns one amplitude, without computing the others. Masks do not apply to it."""
        self._require_input()
        return amplitude(np.asarray(self._umat), self._input_state, output_state, self.threads)

    def all_prob(self, input_state: FockState | None = None) -> list[float]:
        """Returns the probability of each state that meets the masks, in the order of `allstate_iterator`."""
        if input_state is not None:
            self.set_input_state(input_state)
        return cast(list[float], self._computed(_IN_A_LIST)[1].tolist())

    def all_prob_ampli(self) -> list[complex]:
        """Returns the amplitudes, in the order of `all_prob`."""
        return cast(list[complex], self._computed(_IN_A_LIST, as_amplitudes=True)[1].tolist())

    def prob_distribution(self) -> BSDistribution:
        output, probabilities = self._computed(_AS_OBJECTS if self._is_masked else _IN_PERCEVAL)
        if isinstance(states := self._states(output), FSArray):
            return BSDistribution(states, probabilities.tolist())
        return BSDistribution(dict(zip(states, probabilities.tolist(), strict=True)))

    def prob_iterator(self, min_p: float = global_params["min_p"]) -> list[tuple[FockState, float]]:
        """Returns the states above `min_p` with their probabilities, as a list: Perceval reads it many times."""
        output, probabilities = self._computed(_AS_OBJECTS)
        kept = probabilities > min_p
        return list(zip(compress(self._states(output), kept.tolist()), probabilities[kept].tolist(), strict=True))

    def evolve(self) -> StateVector:
        output, amplitudes = self._computed(_AS_OBJECTS if self._is_masked else _IN_PERCEVAL, as_amplitudes=True)
        vector = StateVector()
        for state, value in zip(self._states(output), amplitudes.tolist(), strict=True):
            if value:
                vector += state * value
        return vector

    def _init_mask(self) -> None:
        """Check the mask's length. Perceval would build an FSMask here, which is not needed and cannot be copied."""
        if self._is_masked and len(self._masks_str[0]) != self._input_state.m:
            raise LoslapError(
                f"the mask {self._masks_str[0]!r:.60} has {len(self._masks_str[0])} modes, and the input state "
                f"{self._input_state.m}: set another mask, or call clear_mask"
            )

    @property
    def _is_masked(self) -> bool:
        """True if a mask applies. None applies to the vacuum, as in Perceval's SLOS.

        Perceval relies on that: it sends the vacuum through under whatever mask its last simulation left, even one for
        another number of modes.
        """
        return self._masks_str is not None and self._input_state is not None and self._input_state.n > 0

    def _require_input(self) -> None:
        if self._input_state is None:
            raise LoslapError("the back end has no input: call set_circuit, then set_input_state")

    def _computed(self, bytes_per_state: int, as_amplitudes: bool = False) -> tuple[Any, Array]:
        """Returns the `Output` or `MaskedOutput` for this input, and its probabilities or amplitudes.

        It refuses an answer that would not fit in memory at `bytes_per_state`.
        """
        self._require_input()
        photons = photons_of(self._input_state)
        matrix = np.asarray(self._umat).take(photons.modes, 1)
        spare = self._mask_n - self._input_state.n if self._mask_n else 0
        texts = self._masks_str if self._is_masked else ()
        masks = tuple((text, tuple(self._no_limit_modes or ()), spare) for text in texts)
        key = "back end", len(matrix), photons.counts, self.threads, masks
        if (output := size_cache.get(key)) is None:
            prepare = partial(Output, len(matrix), photons.counts, self.threads)
            parsed = [Mask.parse(*mask) for mask in masks]
            parts = [part for mask in parsed for part in mask.parts(prepare, {})] if masks else [prepare({})]
            is_whole = len(parts) == 1 and len(parsed) <= 1 and all(mask.is_box for mask in parsed)
            output = parts[0] if is_whole else MaskedOutput(parsed, parts)  # A herald leaves nothing to sort or drop.
            size_cache.put(key, output, output.bytes)
        if (size := output.state_count * bytes_per_state) > ALWAYS_FITS:
            advice = "set a mask, or use loslap.Simulation, whose summary(), top(k) and chunks() stream them"
            require_memory(size, f"Handing all {format_count(output.state_count)} states to Perceval", advice)
        return output, output.values(matrix, as_amplitudes)

    def _states(self, output: Output | MaskedOutput) -> Any:
        """Returns the states as Perceval's objects. A masked FSArray would be slow, as it visits every state."""
        if not self._is_masked:
            return FSArray(self._input_state.m, self._input_state.n)
        return map(FockState, output.states().tolist())
