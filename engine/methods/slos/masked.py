"""SLOS with a mask: one run for each way to fill the first modes, which holds only the states that lead there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loslap.engine.jobs.job import Work
from loslap.engine.methods.ordered import Run, photons_at
from loslap.planner.models import mask_bytes, state_count

from .expansion import Expansion, empty_values


class Masks(NamedTuple):
    masked: int
    numbers: range


class MaskedExpansion(Expansion):
    def runs(self, task: Masks, work: Work) -> Iterator[Run]:
        masked, numbers = task
        first, values = None, empty_values(mask_bytes(self.photons, self.modes, masked))
        for number in numbers:
            # As a state whose last mode stands for all the free ones.
            photons = photons_at(number, self.photons, min(masked + 1, self.modes))
            if first is None:
                first = self._rank(photons.tolist())
            run = Run(first, *self.expand(np.bincount(photons, minlength=masked)[:masked], values, work))
            first += len(run.real)
            yield run

    def _rank(self, photons: list[int]) -> int:
        later = sum(state_count(self.photons - index, self.modes - mode - 1) for index, mode in enumerate(photons))
        return self.space.count - 1 - later
