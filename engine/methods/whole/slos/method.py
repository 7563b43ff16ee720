"""The methods "slos" and "slos-mask": what they cost, and their units of work.

SLOS, strong linear optical simulation, multiplies out the linear forms of the input photons. The coefficients of the
product are the output amplitudes, up to known factors. It takes one Fock state of identical photons. choose.py offers
both methods, and worker.py does the work. That is imported late, since a cost needs no kernel.

A mask fixes the counts of some modes, and the other modes are free. An expansion under a mask holds a polynomial in the
free modes for each submask, which is a filling of the masked modes with at most the mask's count in each.

- "slos" is a single expansion, with any heralds as its mask. It is one unit, which threads share among themselves.
- "slos-mask" expands once for each filling of the first few modes. That repeats work, and takes less memory.

A question is fused if it wants only the array of all probabilities, which the last product then fills directly.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

from loslap.base.counting import as_float
from loslap.base.machine import ALWAYS_FITS, format_count, require_memory, usable_memory
from loslap.base.simd import LANES
from loslap.engine.costs import TIMES
from loslap.engine.jobs import Cost, Job, Position, Replay, Request, Rounding, Unit, in_steps
from loslap.engine.methods.whole.ordered import OrderedMethod, fused_question, output_nanoseconds
from loslap.engine.model import Experiment
from loslap.planner.models import mask_count, mask_flops, most_submasks, slos_bytes, slos_flops, smallest_mask

from .heralds import Heralds
from .sizes import expansion_bytes, half_bytes, submasks, vector_steps

_PROMPT_SECONDS = 0.03
_PROMPT_FLOPS = 10**8
_MASK_FLOPS = 10**5  # Setting one mask up takes about as long.
_UNIT_FLOPS = 10**9


class Slos(OrderedMethod):
    """Gives every amplitude from one expansion."""

    name, options = "slos", ("slos",)

    def unsupported(self, experiment: Experiment) -> frozenset[str]:
        """Returns the features that it does not support. Heralds become a mask, so only other conditions count."""
        return super().unsupported(experiment._replace(space=Heralds.of(experiment.space).free_space))

    def cost(self, request: Request) -> Cost:
        heralds = Heralds.of(request.experiment.space)
        space, is_fused = heralds.free_space, fused_question(request.questions) is not None
        nanoseconds = TIMES.slos_start + _expansion_nanoseconds(space.most, space.modes, heralds.counts)
        if not is_fused:
            nanoseconds += as_float(space.count) * (TIMES.slos_amplitude + output_nanoseconds(request))
        memory = expansion_bytes(space.most, space.modes, submasks(heralds.counts), is_fused)
        return Cost(nanoseconds / 1e9, 0, memory, units=1, is_bounded=False)

    def job(self, request: Request) -> Job:
        return _OneUnit(request.experiment, self.cost(request))

    def replay(self, request: Request) -> Replay | None:
        """Returns a replay of a short fused job. It keeps nothing, and only spares the choice and the scheduler."""
        cost, question = self.cost(request), fused_question(request.questions)
        if not question or cost.seconds > _PROMPT_SECONDS or cost.peak() + question.memory > ALWAYS_FITS:
            return None
        from .worker import all_probabilities

        return Replay(partial(all_probabilities, request.experiment.light, request.experiment.space), 0, Rounding())


class MaskedSlos(OrderedMethod):
    """Gives every amplitude from an expansion for each mask, on as few modes as fit in memory."""

    name, options = "slos-mask", ("slos-mask",)

    def cost(self, request: Request) -> Cost:
        space = request.experiment.space
        sizes = space.most, space.modes, mask_width(request)
        masks, flops = as_float(mask_count(*sizes)), as_float(mask_flops(*sizes))
        arithmetic = max(TIMES.slos_masked_flop * flops, _expansion_nanoseconds(space.most, space.modes, ()))
        per_state = TIMES.slos_amplitude + output_nanoseconds(request)
        nanoseconds = TIMES.slos_start + TIMES.slos_mask * masks + as_float(space.count) * per_state + arithmetic
        return Cost(nanoseconds / 1e9, 0, _masked_bytes(*sizes), min(masks, flops / _UNIT_FLOPS), is_bounded=False)

    def job(self, request: Request) -> Job:
        return MaskByMask(request.experiment, mask_width(request))


def _expansion_nanoseconds(photons: int, modes: int, mask: Sequence[int]) -> float:
    """Returns the time of one expansion, for so many free photons and free modes, under a mask with these counts.

    A tile is one vector of a polynomial's coefficients (layout.py). It gets one more term for each masked mode that its
    submask occupies, and a mode with the count c is occupied in c of every c + 1 submasks.
    """
    terms, tiles, rows = map(as_float, vector_steps(photons, modes))
    terms += tiles * sum(count / (count + 1) for count in mask)
    per_row = TIMES.slos_row * (1 + len(mask) / 2)
    polynomial = TIMES.slos_term * terms + TIMES.slos_entry * LANES * tiles + per_row * rows
    return as_float(submasks(mask)) * polynomial + TIMES.slos_table_byte * as_float(half_bytes(photons, modes))


@lru_cache(maxsize=64)
def _masked_bytes(photons: int, modes: int, masked: int) -> int:
    """Returns the bytes of the worst mask on so many modes, whatever number of photons it holds."""
    return max(
        expansion_bytes(photons - held, modes - masked, most_submasks(held, max(masked, 1)), False)
        for held in range(photons + 1 if masked else 1)
    )


def mask_width(request: Request) -> int:
    """Returns the fewest masked modes with which an expansion fits in the request's room, or else in `_room`."""
    sizes = request.experiment.space.most, request.experiment.space.modes
    return smallest_mask(*sizes, _room(*sizes) if request.room is None else request.room)


def _room(photons: int, modes: int) -> int:
    """Returns the bytes to plan on: a fixed amount for a small job, and otherwise half of those free."""
    return ALWAYS_FITS if slos_bytes(photons, modes) <= ALWAYS_FITS else usable_memory() // 2


class _OneUnit(Job):
    """The job of "slos". Its one unit needs no task."""

    method = "slos"
    rounding = Rounding()

    def __init__(self, experiment: Experiment, cost: Cost) -> None:
        from .worker import Expansion

        self.size = experiment.space.count
        advice = 'use method "plan" or "slos-mask", which need far less'
        require_memory(cost.peak(), f'Method "slos" on {format_count(self.size)} states', advice)
        self.worker, self.is_prompt = Expansion(experiment), cost.seconds < _PROMPT_SECONDS

    def units(self, start: Position) -> Iterator[Unit]:
        return iter([] if start.branch else [Unit(None, Position(1))])


class MaskByMask(Job):
    """The job of "slos-mask". A unit is a range of masks.

    A position is the number of masks that are done, and the number of masked modes. A resumed run keeps that number,
    whatever memory is then free, so the memory is checked only in `units`.
    """

    method = "slos-mask"
    rounding = Rounding()

    def __init__(self, experiment: Experiment, masked: int) -> None:
        from .worker import Expansion

        self.worker, self.size, self.masked = Expansion(experiment), experiment.space.count, masked
        self.sizes = experiment.space.most, experiment.space.modes
        self.is_prompt = not masked and slos_flops(*self.sizes) < _PROMPT_FLOPS

    def units(self, start: Position) -> Iterator[Unit]:
        masked = start.path[0] if start.path else self.masked
        advice = 'free some memory, or use method "permanent", which needs almost none'
        require_memory(_masked_bytes(*self.sizes, masked), f'Method "slos-mask" with a mask on {masked} modes', advice)
        count = mask_count(*self.sizes, masked)
        step = max(1, _UNIT_FLOPS // (mask_flops(*self.sizes, masked) // count + _MASK_FLOPS))
        numbers = in_steps(range(start.branch, count), step)
        return (Unit((masked, some), Position(some.stop, (masked,))) for some in numbers)
