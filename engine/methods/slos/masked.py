"""SLOS with a mask: one run for each way to fill the first modes, which holds only the states that lead there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loslap.base.machine import require_memory
from loslap.engine.jobs.job import Position, Unit, Work
from loslap.engine.methods.ordered import Run, photons_at
from loslap.engine.model.experiment import Experiment
from loslap.planner.models import mask_bytes, mask_count, mask_flops, state_count

from .expansion import Slos, empty_values

_MASK_FLOPS = 10**5  # Setting one mask up takes about as long.
_UNIT_FLOPS = 10**9


class _Masks(NamedTuple):
    masked: int
    numbers: range


class MaskedSlos(Slos):
    """A position is the number of masks done, and their width: a resumed run keeps it, whatever memory is free."""

    method = "slos-mask"

    def __init__(self, experiment: Experiment, masked: int) -> None:
        self.masked = masked
        super().__init__(experiment)
        self.is_prompt &= not masked

    def require_room(self) -> None:
        self.bytes_per_thread = mask_bytes(self.photons, self.modes, self.masked)
        require_memory(
            self.bytes_per_thread,
            f'Method "slos-mask" with a mask on {self.masked} modes',
            'free some memory, or use method "permanent", which needs almost none',
        )

    def units(self, start: Position) -> Iterator[Unit]:
        self.masked = masked = start.path[0] if start.path else self.masked
        self.require_room()
        count = mask_count(self.photons, self.modes, masked)
        step = max(1, _UNIT_FLOPS // (mask_flops(self.photons, self.modes, masked) // count + _MASK_FLOPS))
        numbers = (range(first, min(first + step, count)) for first in range(start.branch, count, step))
        return (Unit(_Masks(masked, some), Position(some.stop, (masked,))) for some in numbers)

    def runs(self, unit: Unit, work: Work) -> Iterator[Run]:
        masked, numbers = unit.task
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
