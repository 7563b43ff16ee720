"""SLOS with a mask: one run for each way to fill the first modes, which holds only the states that lead there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Integers
from loslap.engine.jobs.job import Work
from loslap.engine.model.order import photons_at, rank_of

from .worker import Expansion


class Masks(NamedTuple):
    masked: int
    numbers: range


class MaskedExpansion(Expansion):
    def parts(self, task: Masks) -> Iterator[tuple[int, Complexes, Integers]]:
        masked, numbers = task
        for number in numbers:
            # As a state whose last mode stands for all the free ones.
            photons = photons_at(number, self.photons, min(masked + 1, self.modes))
            counts = np.bincount(photons, minlength=masked)[:masked]
            modes = np.concatenate([np.flatnonzero(counts), np.arange(masked, self.modes)])
            yield rank_of(photons.tolist(), self.modes), self.forms.take(modes, axis=1), counts[counts > 0]

    def threads(self, task: Masks, work: Work) -> int:
        return 1 if task.masked else work.threads  # Masks come as many units, which keep the threads busy.
