"""What SLOS costs, whole or with a mask, and its units."""

from collections.abc import Iterator

from loslap.base.counting import as_float
from loslap.base.machine import ALWAYS_FITS, format_count, require_memory, usable_memory
from loslap.engine.jobs.job import Job, Position, Unit
from loslap.engine.jobs.method import Cost, Request
from loslap.engine.methods.ordered import OrderedMethod, output_nanoseconds
from loslap.engine.model.experiment import Experiment
from loslap.planner.models import mask_bytes, mask_count, mask_flops, slos_bytes, slos_flops, smallest_mask

_PROMPT_FLOPS = 10**8
_MASK_FLOPS = 10**5  # Setting one mask up takes about as long.
_UNIT_FLOPS = 10**9


class Slos(OrderedMethod):
    name, options = "slos", ("slos",)

    def cost(self, request: Request) -> Cost | None:
        if not self.applies(request):
            return None
        space = request.experiment.space
        flops = as_float(slos_flops(space.most, space.modes))
        nanoseconds = 70_000 + as_float(space.count) * output_nanoseconds(request) + 0.5 * flops
        return Cost(nanoseconds / 1e9, 0, slos_bytes(space.most, space.modes), units=1, is_bounded=False)

    def job(self, request: Request) -> Job:
        return _OneUnit(request.experiment)


class MaskedSlos(OrderedMethod):
    name, options = "slos-mask", ("slos-mask",)

    def cost(self, request: Request) -> Cost | None:
        if not self.applies(request):
            return None
        space = request.experiment.space
        sizes = space.most, space.modes, mask_width(request)
        masks, flops = as_float(mask_count(*sizes)), as_float(mask_flops(*sizes))
        nanoseconds = 70_000 + 25_000 * masks + as_float(space.count) * (1 + output_nanoseconds(request)) + 0.5 * flops
        return Cost(nanoseconds / 1e9, 0, mask_bytes(*sizes), min(masks, flops / _UNIT_FLOPS), is_bounded=False)

    def job(self, request: Request) -> Job:
        return MaskByMask(request.experiment, mask_width(request))


def mask_width(request: Request) -> int:
    """The fewest masked modes that fit. By default half of the free memory is left for the answers."""
    sizes = request.experiment.space.most, request.experiment.space.modes
    return smallest_mask(*sizes, _room(*sizes) if request.room is None else request.room)


def _room(photons: int, modes: int) -> int:
    return ALWAYS_FITS if slos_bytes(photons, modes) <= ALWAYS_FITS else usable_memory() // 2


class _OneUnit(Job):
    method = "slos"

    def __init__(self, experiment: Experiment) -> None:
        from .expansion import Expansion

        space = experiment.space
        self.size, self.bytes_per_thread = space.count, slos_bytes(space.most, space.modes)
        require_memory(
            self.bytes_per_thread,
            f'Method "slos" on {format_count(self.size)} states',
            'use method "plan" or "slos-mask", which need far less',
        )
        self.worker, self.is_prompt = Expansion(experiment), slos_flops(space.most, space.modes) < _PROMPT_FLOPS

    def units(self, start: Position) -> Iterator[Unit]:
        return iter([] if start.branch else [Unit(None, Position(1))])


class MaskByMask(Job):
    """A position is the number of masks done, and their width: a resumed run keeps it, whatever memory is free."""

    method = "slos-mask"

    def __init__(self, experiment: Experiment, masked: int) -> None:
        from .masked import MaskedExpansion

        self.worker, self.size, self.masked = MaskedExpansion(experiment), experiment.space.count, masked
        self.sizes = experiment.space.most, experiment.space.modes
        self.is_prompt = not masked and slos_flops(*self.sizes) < _PROMPT_FLOPS

    def units(self, start: Position) -> Iterator[Unit]:
        from .masked import Masks

        masked = start.path[0] if start.path else self.masked
        self.bytes_per_thread = mask_bytes(*self.sizes, masked)
        require_memory(
            self.bytes_per_thread,
            f'Method "slos-mask" with a mask on {masked} modes',
            'free some memory, or use method "permanent", which needs almost none',
        )
        count = mask_count(*self.sizes, masked)
        step = max(1, _UNIT_FLOPS // (mask_flops(*self.sizes, masked) // count + _MASK_FLOPS))
        numbers = (range(first, min(first + step, count)) for first in range(start.branch, count, step))
        return (Unit(Masks(masked, some), Position(some.stop, (masked,))) for some in numbers)
