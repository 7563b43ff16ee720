"""Every state once, handed to the user as it is computed."""

from .batch import Batch
from .question import BatchQuestion, PartialAnswer


class Chunks(BatchQuestion):
    """The caller takes the batches itself, so this only tells the chooser what is wanted."""

    follows_plan, sums_states = True, False

    def __init__(self, modes: int, amplitudes: bool, is_written: bool = False) -> None:
        self.needs_amplitudes, self.nanoseconds = amplitudes, 30 + 5 * modes if is_written else 3 + modes / 4
        self._row_bytes, self._most_bytes = 2 * modes + 24, 2**25 if is_written else 2**23

    def unit_memory(self, states: int) -> int:
        return min(2 * states * self._row_bytes, self._most_bytes)

    def empty(self) -> PartialAnswer:
        return ()

    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer:
        return partial

    def answer(self, total: PartialAnswer) -> None:
        return None
