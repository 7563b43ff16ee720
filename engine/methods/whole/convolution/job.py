"""The job of the convolution: it cuts a run into parts, and hands each part's distribution over in batches of states.

method.py makes the job. A part is one distribution that is held whole, through one static matrix. factors.py lists the
polynomials whose product it is, and distribution.py computes that. A label is the sources whose photons interfere, and
its polynomial comes from a walk.

Without feed-forward the whole run is one part. With it, each outcome of the measurements is a part, or all outcomes
with the same matrix are, if that is less work. A large part may be cut further by the photons in a few bands of modes,
as parts.py describes. A unit is one or more parts, and a position is the number of parts that are done. Work is counted
in multiply-adds.
"""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate, islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Booleans, Complexes, Counts, Indices, Reals, States
from loslap.base.errors import LoslapError
from loslap.base.machine import ALWAYS_FITS, format_bytes, usable_memory
from loslap.engine.jobs import BatchWorker, Job, Position, Replay, Rounding, Unit, Work
from loslap.engine.jobs.precision import needs_error_check, with_error_check
from loslap.engine.model import Experiment, Group, Light, Space
from loslap.engine.model.outcomes import measured_modes, outcomes
from loslap.engine.questions import Batch
from loslap.engine.walk.amplitudes.kind import FockAmplitudes
from loslap.engine.walk.prepared import PreparedWalk
from loslap.engine.walk.route import Route
from loslap.plans.choose import Planner

from .distribution import Convolver
from .factors import Factors, Label, factors_for
from .monomials import batch_from
from .parts import bounded, cut_for, parts_of
from .polynomials import Abandoned, Polynomials, check

_PART_WORK = 10**6  # Setting a part up takes about as long.
_UNIT_WORK = 5 * 10**7
_PROMPT_WORK = 2 * 10**8

_BATCH_STATES = 2**15
_BATCH_COUNTS = 2**22


class Part(NamedTuple):
    """One distribution to compute.

    matrix: matrix[mode, column] is the circuit, with what feed-forward chose for these outcomes.
    space: This holds all states of the part. If it has several outcomes, it may hold other states too.
    outcomes: The part answers for these counts of the measured modes.
    planned: planned[label] is the route of the label's walk if that follows a plan, and otherwise None.
    """

    matrix: Complexes
    space: Space
    outcomes: list[Counts]
    planned: tuple[Route | None, ...]


@dataclass(frozen=True)
class _Worker(BatchWorker):
    """Computes the parts of a unit, and yields their states.

    light, space: These are those of the whole experiment.
    measured: Feed-forward measures these modes, in ascending order.
    checks_precision: This is True if each part is computed twice to measure its error, as jobs/precision.py describes.
    is_prompt: This is True if the whole job is short.
    in_parts: This is True if large parts are cut by bands.
    """

    light: Light
    space: Space
    measured: list[int]
    checks_precision: bool
    is_prompt: bool
    in_parts: bool

    def batches(self, task: list[Part], work: Work) -> Iterator[Batch]:
        with suppress(Abandoned):
            for part in task:
                yield from self._batches(part, work)

    def _batches(self, part: Part, work: Work) -> Iterator[Batch]:
        """Yields the states of one part.

        A part with over half of the work of a long job uses all threads itself, as there are too few units to share. A
        polynomial also has terms that still miss photons for a lower bound of the conditions, and those are left out.
        """
        factors = factors_for(self.light, part.space)
        is_large = not (self.is_prompt or self.in_parts) and 2 * factors.work > factors_for(self.light, self.space).work
        convolver = Convolver(factors, part.planned, work.threads if is_large else 1, not self.in_parts, work)

        def compute(phase: complex, work: Work) -> Polynomials:
            return convolver.distribution(part.matrix * phase, work)

        levels, values, _ = with_error_check(compute, itemgetter(1), self.checks_precision, work)
        first, places = factors.support.starts[levels.start], np.array(factors.support.modes, np.int64)
        missing = convolver.monomials.missing[first : first + len(values)]
        rows = min(_BATCH_STATES, _BATCH_COUNTS // self.space.modes)

        def batch(kept: Indices) -> Batch:
            return batch_from(convolver.monomials, first + kept, places, self.space.modes, values[kept, 0])

        for done in range(0, len(values), rows):
            check(work)
            kept = done + np.flatnonzero(missing[done : done + rows] == 0)
            if len(kept) and len(part.outcomes) > 1:
                kept = kept[self._is_wanted(part, batch(kept).states())]
            if len(kept):
                yield batch(kept)

    def _is_wanted(self, part: Part, states: States) -> Booleans:
        """Returns which states the part answers for. Outcomes are compared as strings of bytes, one for each mode."""
        as_text = f"S{len(self.measured)}"
        found, wanted = (np.array(c, np.uint8, order="C") for c in (states[:, self.measured], part.outcomes))
        return self.space.holds(states) & np.isin(found.view(as_text)[:, 0], wanted.view(as_text))


class ConvolutionJob(Job):
    """The job. Making it raises an error if its largest part would not fit in memory.

    `method` is "plan" or "dfs". Under "plan", `planner` plans the walk of a label that needs only its last level.
    """

    def __init__(self, experiment: Experiment, method: str, planner: Planner, in_parts: bool = False) -> None:
        self.experiment, self.space, self.method, self.planner = experiment, experiment.space, method, planner
        self.measured, self.size = sorted(measured_modes(experiment.steps)), experiment.space.count
        self.in_parts = in_parts
        self.rounding: Rounding = Rounding(True, FockAmplitudes(experiment.light, self.space.most).error_growth)
        self.checks_precision = needs_error_check(experiment, self.rounding.growth)
        if self.space.count:
            self.bytes_per_thread = self._size(self.space)  # No part needs more than the whole would.
            if self.bytes_per_thread > ALWAYS_FITS and self.bytes_per_thread > (room := usable_memory()):
                raise LoslapError(
                    "photons that do not all interfere need whole distributions in memory, here "
                    f"{format_bytes(self.bytes_per_thread)}, and {format_bytes(room)} is free: {self._advice(room)}"
                )
            self.is_prompt = factors_for(experiment.light, self.space).work < _PROMPT_WORK
        self.worker = _Worker(
            experiment.light, self.space, self.measured, self.checks_precision, self.is_prompt, in_parts
        )

    @property
    def key(self) -> str:
        return f"{self.method} in parts {self._bands(self.space)}" if self.in_parts else self.method

    def units(self, start: Position) -> Iterator[Unit]:
        parts: list[Part] = []
        work = 0
        for end, (matrix, space, found) in enumerate(islice(self._parts(), start.branch, None), start.branch + 1):
            factors = factors_for(self.experiment.light, space)
            parts.append(Part(matrix, space, found, tuple(self._planned(factors, label) for label in factors.labels)))
            work += self._work(space)
            if work >= _UNIT_WORK:
                yield Unit(parts, Position(end))
                parts, work = [], 0
        if parts:
            yield Unit(parts, Position(end))

    def replay(self) -> Replay | None:
        """Returns a replay of a job of one part, or None if it must measure its error.

        The terms of each level are already in the order of states. So the answer is the kept `rows` of the polynomial,
        with the levels in descending order.
        """
        if self.checks_precision:
            return None
        ((part,),) = (unit.task for unit in self.units(Position()))
        factors = factors_for(self.experiment.light, self.space)
        convolver, starts = Convolver(factors, part.planned, 1, True, Work()), factors.support.starts
        levels = convolver.distribution(part.matrix, Work()).levels
        numbers = np.concatenate([np.arange(starts[level], starts[level + 1]) for level in reversed(levels)])
        rows = numbers[convolver.monomials.missing[numbers] == 0] - starts[levels.start]

        def probabilities(matrix: Complexes, threads: int | None) -> tuple[Reals, float]:
            values = convolver.distribution(matrix, Work()).values.take(rows)
            return values, float(values.sum())

        return Replay(probabilities, factors.support.size + rows.nbytes, self.rounding)

    def _parts(self) -> Iterator[tuple[Complexes, Space, list[Counts]]]:
        """Yields the matrix, the space and the outcomes of each part."""
        if not self.space.count:
            return
        by_matrix: dict[bytes, list[Counts]] = {}
        for counts, matrix in outcomes(self.experiment):
            by_matrix.setdefault(matrix.tobytes(), []).append(tuple(counts[mode] for mode in self.measured))
        for entries, found in by_matrix.items():
            matrix = np.frombuffer(entries, np.complex128).reshape(self.experiment.matrix.shape)
            for together in [found] if self._is_shared(found) else [[counts] for counts in found]:
                space = self._around(together)
                yield from ((matrix, part, together) for part in parts_of(space, self._bands(space)))

    def _bands(self, space: Space) -> tuple[tuple[int, ...], ...]:
        """Returns the bands of modes by which a space is cut further, if any."""
        return cut_for(self.experiment.light, space).bands if self.in_parts else ()

    def _is_shared(self, found: list[Counts]) -> bool:
        """Returns whether some outcomes with the same matrix are no more work as one part than as one part each."""
        if len(found) == 1:
            return True
        together = self._work(self._around(found))
        return any(singly >= together for singly in accumulate(self._work(self._around([each])) for each in found))

    def _around(self, found: list[Counts]) -> Space:
        """Returns a space with all the states of some outcomes. For a single outcome it has no others."""
        if not self.measured:
            return self.space
        columns = zip(self.measured, zip(*found, strict=True), strict=True)
        return bounded(self.space, [Group((mode,), min(counts), max(counts)) for mode, counts in columns])

    def _planned(self, factors: Factors, label: Label) -> Route | None:
        """Returns the planned route of a label's walk, or None if it needs several levels or conditions bind it.

        chosen/lookup.py puts words before the name of the method, so only its end is read.
        """
        levels = label.stages[-1][0].levels
        space = factors.support.below(levels[0], levels[-1])
        if factors.lone or len(levels) > 1 or space.groups or not self.method.endswith("plan"):
            return None
        matrix = np.zeros((space.modes, len(label.columns)), np.complex128)  # A route does not depend on it.
        return PreparedWalk.of(Experiment(matrix, label.light, space), self.planner).routes[0][0]

    def _work(self, space: Space) -> int:
        """Returns the work of a part with this space, with that of setting it up."""
        return factors_for(self.experiment.light, space).work + _PART_WORK

    def _size(self, space: Space) -> int:
        """Returns the bytes of the largest part of a space, with a copy of its result if that is computed twice."""
        light = self.experiment.light
        factors = factors_for(light, cut_for(light, space).largest if self.in_parts else space)
        return factors.size + 8 * factors.support.starts[-1] * self.checks_precision

    def _advice(self, room: int) -> str:
        """Returns the advice of a refusal. It names the largest max_photons that fits and keeps a state, if any."""
        possible = [most for most in range(max(self.space.fewest, 1), self.space.most) if self.space.sizes[most]]
        fitting = bisect_left(possible, True, key=lambda most: self._size(replace(self.space, most=most)) > room)
        advice = [f"set max_photons to {possible[fitting - 1]} or less"] if fitting else []
        if self.space.count > 1:
            advice.append("narrow the run with postselect or max_per_mode")
        return ", or ".join([*advice, "use fewer photons"])
