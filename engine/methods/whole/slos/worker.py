"""Running SLOS for a question: straight into the array of probabilities, or a range of ranks at a time."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import isfinite, prod
from threading import Thread
from typing import Any

import numpy as np

from loslap.base.arrays import Complexes, Integers, Reals
from loslap.base.counting import sqrt_factorial
from loslap.base.machine import startable_threads, usable_cores
from loslap.engine.jobs import Work
from loslap.engine.methods.whole.ordered import OrderedWorker, Segment, fused_question
from loslap.engine.model import Experiment, Light, Space
from loslap.engine.questions import Batch, PartialAnswer, Question
from loslap.engine.walk.kind import balanced_path
from loslap.planner.models import state_count

from . import sizes
from .expansion import NOTHING, Levels, Stage, new_levels, new_stage, work_on
from .heralds import Heralds
from .layout import layout_of
from .product import Output

_THREAD_STATES = 2**16  # Fewer do not repay starting a thread.


class Expansion(OrderedWorker):
    """It holds the two levels before the last."""

    def __init__(self, experiment: Experiment) -> None:
        self.heralds, self.all_modes = Heralds.of(experiment.space), experiment.space.modes
        super().__init__(experiment._replace(space=self.heralds.free_space))
        sources = experiment.light.sources
        # Taking the columns in proportion keeps a bunched input from cancelling.
        columns = experiment.matrix.T[balanced_path(sources)]
        if self.heralds.free_modes:
            columns = columns[:, self.heralds.modes + self.heralds.free_modes]
        self.forms = np.zeros((len(columns) + 1, columns.shape[1]), np.complex128)
        self.forms[1:] = columns
        self.mask = np.array(self.heralds.counts, np.int64)
        self.scale = 1 / prod(map(sqrt_factorial, sources))

    def do(self, task: Any, questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        if not (question := fused_question(questions)):
            return super().do(task, questions, work)
        self.fill(task, question.arrays.probabilities, work)
        return [()]

    def batches(self, task: Any, work: Work) -> Iterator[Batch]:
        for batch in super().batches(task, work):
            yield self.heralds.widened(batch, self.all_modes) if self.heralds.free_modes else batch

    def parts(self, task: Any) -> Iterator[tuple[int, Complexes, Integers]]:
        """For each mask of a unit: the rank of its first state, and the forms and the mask to expand."""
        yield 0, self.forms, self.mask

    def threads(self, task: Any, work: Work) -> int:
        return work.threads

    def fill(self, task: Any, probabilities: Reals, work: Work) -> None:
        for first, forms, mask in self.parts(task):
            layout, count = layout_of(*_free_sizes(forms, mask)), state_count(*_free_sizes(forms, mask))
            output = Output(0, self._scale(mask), probabilities[first : first + count], NOTHING, NOTHING)
            levels = new_levels(forms, mask, layout, NOTHING if len(mask) else output.probabilities)
            total = _compute_stage(
                levels, new_stage(layout, range(layout.photons + 1), output), self.threads(task, work), work
            )
            if work.stop[0]:
                return
            work.tally.nodes += _nodes(forms, mask)
            work.tally.states += count
            work.tally.summed += count
            work.tally.total += total
            if not isfinite(total):
                work.tally.error = np.inf

    def segments(self, task: Any, work: Work) -> Iterator[Segment]:
        for first, forms, mask in self.parts(task):
            photons, modes = _free_sizes(forms, mask)
            layout, count = layout_of(photons, modes), state_count(photons, modes)
            levels, degree, done = new_levels(forms, mask, layout), 0, 0
            real, imag = np.empty((2, sizes.output_states(photons, modes)))
            work.tally.nodes += _nodes(forms, mask)
            while done < count and not work.stop[0]:
                rows, size = layout.rows_from(done, sizes.SEGMENT_STATES) if count > len(real) else (None, count)
                output = Output(done, self._scale(mask), NOTHING, real[:size], imag[:size])
                stage = new_stage(layout, range(degree, photons + 1), output, rows)
                _compute_stage(levels, stage, self.threads(task, work), work)
                yield Segment(first + done, output.real, output.imag)
                degree, done = photons, done + size

    def _scale(self, mask: Integers) -> float:
        return float(prod(map(sqrt_factorial, mask.tolist()), start=self.scale))


def all_probabilities(light: Light, space: Space, matrix: Complexes, threads: int | None) -> tuple[Reals, float]:
    """Return every probability and their total, for a replay."""
    experiment, probabilities, work = Experiment(matrix, light, space), np.empty(space.count), Work()
    if space.count >= 2 * _THREAD_STATES:  # Counting the cores takes longer than a smaller job.
        work.threads = startable_threads(threads or usable_cores())
    Expansion(experiment).fill(None, probabilities, work)
    return probabilities, work.tally.total


def _free_sizes(forms: Complexes, mask: Integers) -> tuple[int, int]:
    """The photons and the modes that the mask leaves."""
    return len(forms) - 1 - sum(mask.tolist()), forms.shape[1] - len(mask)


def _nodes(forms: Complexes, mask: Integers) -> int:
    photons, modes = _free_sizes(forms, mask)
    return sizes.submasks(mask.tolist()) * state_count(photons, modes + 1)


def _compute_stage(levels: Levels, stage: Stage, threads: int, work: Work) -> float:
    """Returns the probability that was put out."""
    totals: list[float] = []
    states = len(stage.output.probabilities) + len(stage.output.real)
    others, started = min(threads, states // _THREAD_STATES) - 1, []

    def join_in() -> None:
        totals.append(work_on(levels, stage, work.stop, others > 0))

    with suppress(RuntimeError):  # The threads that did start do it all.
        for _ in range(others):
            thread = Thread(target=join_in, name="loslap")
            thread.start()
            started.append(thread)
    try:
        join_in()
    finally:
        for thread in started:
            thread.join()
    work.tally.flops += stage.flops
    return sum(totals)
