"""Heralds, which SLOS takes as a mask. It then expands over the other modes alone, however many photons there are."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loslap.engine.model.space import Space
from loslap.engine.questions.batch import Batch


class Heralds(NamedTuple):
    """Modes that are heralded empty are in neither list, as no term has them."""

    modes: tuple[int, ...]
    counts: tuple[int, ...]
    free_modes: tuple[int, ...]
    free_space: Space  # Its states are those of the whole space, in the same order.

    @classmethod
    @lru_cache(maxsize=64)
    def of(cls, space: Space) -> "Heralds":
        """If there is any other condition on a group, `free_space` is the whole space."""
        are_heralds = all(high == 0 or (low == high and len(modes) == 1) for modes, low, high in space.groups)
        if not (space.groups and are_heralds and space.ungrouped and space.count):
            return cls((), (), (), space)
        counts = {modes[0]: high for modes, _, high in space.groups if high}
        photons = space.most - sum(counts.values())
        free_space = Space(len(space.ungrouped), photons, photons, min(space.cap, photons))
        return cls(tuple(counts), tuple(counts.values()), space.ungrouped, free_space)

    def widened(self, batch: Batch, modes: int) -> Batch:
        """A batch of the free modes' states, as states of all the modes."""
        counts = np.zeros((len(batch.counts), modes + 1), np.uint8)
        counts[:, self.free_modes], counts[:, self.modes] = batch.counts[:, : batch.modes], self.counts
        renamed = np.array([*self.free_modes, modes], np.uint16)
        move = renamed.take(batch.move, mode="clip")  # A root has no move.
        return batch._replace(modes=modes, counts=counts, move=move, mode=renamed[batch.mode])
