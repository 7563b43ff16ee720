"""This question asks for every state once, to be handed to the user or written to a file as it is computed."""

from loslap.engine.model import Space

from .question import Question


class Chunks(Question):
    """The caller takes the batches itself, so this question only tells the chooser what is wanted.

    With `is_written` it stands for a Parquet folder, which takes another time for each state and holds more of them.
    """

    follows_plan = takes_batches = True
    sums_states = False

    def __init__(self, space: Space, amplitudes: bool, is_written: bool = False) -> None:
        self.space, self.needs_amplitudes, self.takes_any_order = space, amplitudes, is_written
        self.timed_as, self._most_bytes = ("written", 2**25) if is_written else ("chunk", 2**23)

    def unit_memory(self, states: int) -> int:
        return min(2 * states * (2 * self.space.modes + 24), self._most_bytes)
