"""Heralds, which SLOS takes as a mask: it fixes their counts, and expands over the other, free modes alone.

method.py prices that smaller expansion. worker.py computes it, and puts the heralded modes back into its batches.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loslap.engine.model import Space
from loslap.engine.questions import Batch


class Heralds(NamedTuple):
    """A space splits into heralded and free modes. Modes that must stay empty are neither: no term has them.

    modes: These modes are heralded with at least one photon.
    counts: counts[index] is the number of photons in modes[index].
    free_modes: These modes have no condition. None is listed if the space is not split.
    free_space: The states of the free modes match those of the whole space one to one, in the same order.
    """

    modes: tuple[int, ...]
    counts: tuple[int, ...]
    free_modes: tuple[int, ...]
    free_space: Space

    @classmethod
    @lru_cache(maxsize=64)
    def of(cls, space: Space) -> "Heralds":
        """Returns the split of a space. Unless heralds are its only groups, `free_space` is the whole space."""
        are_heralds = all(high == 0 or (low == high and len(modes) == 1) for modes, low, high in space.groups)
        if not (space.groups and are_heralds and space.ungrouped and space.count):
            return cls((), (), (), space)
        counts = {modes[0]: high for modes, _, high in space.groups if high}
        photons = space.most - sum(counts.values())
        free_space = Space(len(space.ungrouped), photons, photons, min(space.cap, photons))
        return cls(tuple(counts), tuple(counts.values()), space.ungrouped, free_space)

    def widened(self, batch: Batch, modes: int) -> Batch:
        """Returns a batch of the free modes' states as one of all the `modes`, with the heralds' photons added."""
        counts = np.zeros((len(batch.counts), modes + 1), np.uint8)
        counts[:, self.free_modes], counts[:, self.modes] = batch.counts[:, : batch.modes], self.counts
        renamed = np.array([*self.free_modes, modes], np.uint16)
        move = renamed.take(batch.move, mode="clip")  # A root has no move.
        return batch._replace(modes=modes, counts=counts, move=move, mode=renamed[batch.mode])
