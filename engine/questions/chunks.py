"""Every state once, handed to the user as it is computed."""

from loslap.engine.costs import Times

from .batch import Batch
from .question import BatchQuestion, PartialAnswer


class Chunks(BatchQuestion):
    """The caller takes the batches itself, so this only tells the chooser what is wanted."""

    follows_plan, sums_states = True, False

    def __init__(self, modes: int, amplitudes: bool, is_written: bool = False) -> None:
        self.modes, self.needs_amplitudes = modes, amplitudes
        self.is_written = self.takes_any_order = is_written
        self._row_bytes, self._most_bytes = 2 * modes + 24, 2**25 if is_written else 2**23

    def state_nanoseconds(self, times: Times) -> float:
        if self.is_written:
            return times.written_state + times.written_mode * self.modes
        return times.chunk_state + times.chunk_mode * self.modes

    def unit_memory(self, states: int) -> int:
        return min(2 * states * self._row_bytes, self._most_bytes)

    def empty(self) -> PartialAnswer:
        return ()

    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer:
        return partial

    def answer(self, total: PartialAnswer) -> None:
        return None
