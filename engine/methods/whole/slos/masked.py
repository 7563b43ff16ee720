"""The worker of the method "slos-mask": one expansion for each mask, that is, for each filling of the first modes.

An expansion holds only the terms that lead to its mask, so it needs less memory than plain SLOS, and the expansions
repeat some work. The states of a mask have consecutive ranks. `MaskByMask` in method.py cuts the masks into units.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Integers
from loslap.engine.jobs import Work
from loslap.engine.model.order import photons_at, rank_of

from .worker import Expansion


class Masks(NamedTuple):
    """One unit expands a range of masks.

    masked: This many of the first modes are masked.
    numbers: The unit's masks have these numbers in the order of states.
    """

    masked: int
    numbers: range


class MaskedExpansion(Expansion):
    """Expands each mask of a unit in turn."""

    def parts(self, task: Masks) -> Iterator[tuple[int, Complexes, Integers]]:
        """Yields, for each mask, the rank of its first state, and its forms and counts without the modes left empty.

        A mask is numbered as a state with one more mode, which stands for all the free ones. Read as a state of all the
        modes, that is the mask's first, with every other photon in the first free mode.
        """
        masked, numbers = task
        for number in numbers:
            photons = photons_at(number, self.photons, min(masked + 1, self.modes))
            counts = np.bincount(photons, minlength=masked)[:masked]
            modes = np.concatenate([np.flatnonzero(counts), np.arange(masked, self.modes)])
            yield rank_of(photons.tolist(), self.modes), self.forms.take(modes, axis=1), counts[counts > 0]

    def threads(self, task: Masks, work: Work) -> int:
        return 1 if task.masked else work.threads  # Masks come as many units, which keep the threads busy.
