"""The worker of SLOS: it sets an expansion up, shares it among threads, and gives its results to the questions.

SLOS multiplies out the linear forms of the input photons, as expansion.py describes. For the input t, the amplitude of
an output state s is sqrt(s! / t!) times the coefficient of x^s. A mask fixes the counts of some modes, here those of
the heralds, and the other modes are free. The jobs of method.py use this worker.

The method "slos-mask" has no heralds, and expands once for each filling of the first modes. Such an expansion holds
only the terms that lead to its mask, so it needs less memory than plain SLOS, and the expansions repeat some work. The
states of a mask have consecutive ranks. `MaskByMask` in method.py cuts the masks into units.

The product with the last photon is the largest, and is never held. One of two calls takes it:

- `fill` writes it straight into the array of probabilities, if that is all that is asked for.
- `segments` computes the amplitudes of a range of consecutive states at a time, which ordered.py hands on.

A stage is one round of work for all threads: some degrees of the product, with the output for the last of them.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import isfinite, prod
from threading import Thread

import numpy as np

from loslap.base.arrays import Complexes, Integers, Reals
from loslap.base.counting import sqrt_factorial
from loslap.base.machine import startable_threads, usable_cores
from loslap.engine.jobs import Work
from loslap.engine.methods.whole.ordered import OrderedWorker, Segment, fused_question
from loslap.engine.model import Experiment, Light, Space
from loslap.engine.model.order import photons_at, rank_of
from loslap.engine.questions import Batch, PartialAnswer, Question
from loslap.engine.walk.kind import balanced_path
from loslap.planner.models import state_count

from . import sizes
from .expansion import NOTHING, Levels, Stage, new_levels, new_stage, work_on
from .heralds import Heralds
from .layout import layout_of
from .product import Output

# A unit of "slos-mask" masks so many of the first modes, and expands the masks with these numbers in the order of
# states. The one unit of "slos" is None.
Task = tuple[int, range] | None

_THREAD_STATES = 2**16  # Fewer states do not repay starting a thread.


class Expansion(OrderedWorker):
    """Expands the input under one mask at a time. It holds at most the two levels before the last.

    Its `space`, `photons` and `modes` are those of the free modes.

    all_modes: The experiment has this many modes, with the heralded ones.
    forms: forms[k, mode] is the linear form of photon k, counted from 1, with the masked modes first. The photons take
        the input columns in proportion, which keeps a bunched input from cancelling.
    mask: mask[mode] is the count of each masked mode.
    scale: This is 1 / sqrt(t!).
    """

    def __init__(self, experiment: Experiment) -> None:
        self.heralds, self.all_modes = Heralds.of(experiment.space), experiment.space.modes
        super().__init__(experiment._replace(space=self.heralds.free_space))
        sources = experiment.light.sources
        columns = experiment.matrix.T[balanced_path(sources)]
        if self.heralds.free_modes:
            columns = columns[:, self.heralds.modes + self.heralds.free_modes]
        self.forms = np.zeros((len(columns) + 1, columns.shape[1]), np.complex128)
        self.forms[1:] = columns
        self.mask = np.array(self.heralds.counts, np.int64)
        self.scale = 1 / prod(map(sqrt_factorial, sources))

    def do(self, task: Task, questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        if not (question := fused_question(questions)):
            return super().do(task, questions, work)
        self.fill(task, question.arrays.probabilities, work)
        return [()]

    def batches(self, task: Task, work: Work) -> Iterator[Batch]:
        """Yields the batches of the free modes, with the heralded modes put back in."""
        for batch in super().batches(task, work):
            yield self.heralds.widened(batch, self.all_modes) if self.heralds.free_modes else batch

    def parts(self, task: Task) -> Iterator[tuple[int, Complexes, Integers]]:
        """Yields, for each mask of a unit, its first state's rank, and its forms and counts without the empty modes.

        A mask is numbered as a state with one more mode, which stands for all the free ones. Read as a state of all the
        modes, that is the mask's first, with every other photon in the first free mode.
        """
        if task is None:
            yield 0, self.forms, self.mask
            return
        masked, numbers = task
        for number in numbers:
            photons = photons_at(number, self.photons, min(masked + 1, self.modes))
            counts = np.bincount(photons, minlength=masked)[:masked]
            modes = np.concatenate([np.flatnonzero(counts), np.arange(masked, self.modes)])
            yield rank_of(photons.tolist(), self.modes), self.forms.take(modes, axis=1), counts[counts > 0]

    def fill(self, task: Task, probabilities: Reals, work: Work) -> None:
        """Write the probabilities of a unit's states to their ranks in `probabilities`.

        Without a mask, that array is also lent to the expansion as room for a level, which saves memory.
        """
        for first, forms, mask in self.parts(task):
            layout, count = layout_of(*_free_sizes(forms, mask)), state_count(*_free_sizes(forms, mask))
            output = Output(0, self._scale(mask), probabilities[first : first + count], NOTHING, NOTHING)
            levels = new_levels(forms, mask, layout, NOTHING if len(mask) else output.probabilities)
            total = _compute_stage(levels, new_stage(layout, range(layout.photons + 1), output), task, work)
            if work.stop[0]:
                return
            work.tally.nodes += _nodes(forms, mask)
            work.tally.states += count
            work.tally.summed += count
            work.tally.total += total
            if not isfinite(total):
                work.tally.error = np.inf

    def segments(self, task: Task, work: Work) -> Iterator[Segment]:
        """Yields the amplitudes of a unit, in segments that reuse one buffer.

        The first stage of a mask computes every degree. Later ones compute only more rows of the last.
        """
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
                _compute_stage(levels, stage, task, work)
                yield Segment(first + done, output.real, output.imag)
                degree, done = photons, done + size

    def _scale(self, mask: Integers) -> float:
        """Returns sqrt(mask! / t!). The kernel adds the factorials of the free modes."""
        return float(prod(map(sqrt_factorial, mask.tolist()), start=self.scale))


def all_probabilities(light: Light, space: Space, matrix: Complexes, threads: int | None) -> tuple[Reals, float]:
    """Returns every probability and their total, for a replay."""
    experiment, probabilities, work = Experiment(matrix, light, space), np.empty(space.count), Work()
    if space.count >= 2 * _THREAD_STATES:  # Counting the cores takes longer than a smaller job.
        work.threads = startable_threads(threads or usable_cores())
    Expansion(experiment).fill(None, probabilities, work)
    return probabilities, work.tally.total


def _free_sizes(forms: Complexes, mask: Integers) -> tuple[int, int]:
    """Returns the numbers of photons and of modes that the mask leaves free."""
    return len(forms) - 1 - sum(mask.tolist()), forms.shape[1] - len(mask)


def _nodes(forms: Complexes, mask: Integers) -> int:
    """Returns the number of coefficients of an expansion, over all its degrees and submasks, for the tally."""
    photons, modes = _free_sizes(forms, mask)
    return sizes.submasks(mask.tolist()) * state_count(photons, modes + 1)


def _compute_stage(levels: Levels, stage: Stage, task: Task, work: Work) -> float:
    """Compute a stage on this thread and any others of `work`, and return the probability that was put out."""
    threads = 1 if task and task[0] else work.threads  # Masks come as many units, which keep the threads busy.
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
