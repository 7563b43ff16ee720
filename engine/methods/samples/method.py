"""The method that draws samples one by one, and rejects those that miss the conditions.

lossless.py rewrites the experiment as identical photons in a circuit without loss, and draw.py places them by the
algorithm of Clifford and Clifford. A draw is one such attempt, and a shot is a draw that is kept: it meets the
conditions and is not void. The acceptance is the share of the draws that are kept.

The cost needs the acceptance, which is at first only a guess. A unit that falls far short of its shots raises
`RareConditions` with a better one. api/running/sampling.py then asks again, and choose.py may pick another method.

A unit takes a range of the shots, with random numbers that depend on the seed and on its first shot. Its length goes by
the effort of a draw, which counts work in steps of about a second. So the formulas of that effort never change, and it
is rounded to three digits, as is the guess, so that all processors cut the same units.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, comb
from operator import mul
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Integers
from loslap.base.simd import LANES
from loslap.engine.costs import TIMES
from loslap.engine.jobs import Cost, Job, Method, RangeJob, Request, Work, Worker
from loslap.engine.model import Space, features
from loslap.engine.questions import PartialAnswer, Question, Reduction
from loslap.engine.questions.samples import Drawn, RareConditions, Samples

from .draw import Circuit, drawn
from .lossless import Deliveries, Dilation, SourceStates

_MOST_PHOTONS = 100  # So many may interfere in a trial draw. Far more could overflow.
_LARGEST_ENTRY = 1e30
_UNIT_EFFORT = 0.02
_BLOCK_ENTRIES = 2**18  # The arrays for the draws that are made at a time have about so many entries.
_SPARE_SHOTS, _SPARE_DRAWS = 8, 3  # A unit may make 3 times the draws that it should need for 8 more shots.
_PATIENCE_EFFORT, _PATIENCE_DRAWS = 20.0, 100  # It gives up if nothing meets the conditions within both.


class CliffordSampler(Method):
    """Answers a request for samples without the distribution. Its cost reads the matrix, to see what is lost."""

    name = "Clifford and Clifford"
    supports = features.SOURCE_NOISE | features.OVERLAPS | features.LOSS | features.CONDITIONS | features.ANY_MATRIX
    answers = (Samples,)
    reads_matrix = True

    def cost(self, request: Request) -> Cost | None:
        if not (sampler := _sampler(request)):
            return None
        shots = sampler.question.shots + _SPARE_SHOTS * (sampler.acceptance < 0.99)
        effort = min(shots * sampler.effort / sampler.acceptance, 1e290)
        seconds = TIMES.sampler_start / 1e9 + TIMES.sampler_effort * effort
        units = sampler.question.shots / sampler.unit_shots
        return Cost(
            seconds, 16 * sampler.rows * len(sampler.sources.columns), 16 * _BLOCK_ENTRIES, units, findings=sampler
        )

    def job(self, request: Request) -> Job:
        return _Shots(request.findings)


class _Sampler(NamedTuple):
    """All that the cost and the draws need.

    question: This has the number of shots, the seed and the conditions.
    dilation, sources, deliveries: These are the circuit, the photons' states and their numbers, from lossless.py.
    rows: The circuit has this many rows: one for each row of the dilation and each internal state.
    effort: This is the mean effort of one draw.
    acceptance: This is the acceptance that was measured, or else the guess.
    """

    question: Samples
    dilation: Dilation
    sources: SourceStates
    deliveries: Deliveries
    rows: int
    effort: float
    acceptance: float

    @property
    def unit_shots(self) -> int:
        """The number of shots in one unit."""
        return max(1, int(_UNIT_EFFORT * self.acceptance / self.effort))


def _sampler(request: Request) -> _Sampler | None:
    """Returns the sampler, or None if it does not apply, could overflow, or is not expected to keep any draw."""
    (question,), experiment = request.questions, request.experiment
    assert isinstance(question, Samples)
    light, space = experiment.light, experiment.space
    if question.acceptance == 0 or not light.photon_range[1] or abs(experiment.matrix).max() > _LARGEST_ENTRY:
        return None
    if not (sources := SourceStates.of(light)):
        return None
    dilation = Dilation.of(experiment)
    deliveries = Deliveries(light, dilation, space.fewest, light.photon_range[1] if len(dilation.lost) else space.most)
    if not (guess := _likely_acceptance(space, dilation, deliveries)):
        return None
    rows = sum(map(len, dilation[:3])) * len(sources.internal)
    if not (effort := _effort_per_draw(sources, deliveries, rows)):
        return None
    return _Sampler(question, dilation, sources, deliveries, rows, effort, question.acceptance or guess)


def _likely_acceptance(space: Space, dilation: Dilation, deliveries: Deliveries) -> float:
    """Returns a guess at the acceptance, as for a random circuit, where all states of k photons are equally likely.

    Each photon is seen or lost with the mean chances of the dilation. shares[k] is the share of the states of k photons
    that the conditions keep.
    """
    seen, lost = (float(np.sum(abs(rows) ** 2)) / rows.shape[1] for rows in dilation[:2])
    shares = [size / comb(space.modes + k - 1, k) * (k >= space.fewest) for k, size in enumerate(space.sizes)]
    detected = np.zeros(1)  # Horner's rule leaves the chances of 0, 1, ... detected photons in it.
    for chance in deliveries.chances[::-1]:
        detected = np.convolve(detected, [lost, seen])
        detected[0] += chance
    terms = map(mul, detected.tolist(), shares)
    return float(f"{min(sum(terms), 1):.3g}")


def _effort_per_draw(sources: SourceStates, deliveries: Deliveries, rows: int) -> float | None:
    """Returns the mean effort of a draw, from the photons of a few trials, or None if too many of them interfere.

    steps[k] is the effort of placing a photon after k others of its label. On average, k photons in r rows give Glynn's
    formula C(2r + k - 1, k) / C(r + k - 1, k) points. Fixing one row's point spares about half.
    """
    own, lone = _interfering(sources, *deliveries.drawn(16, np.random.default_rng(0)))
    by_label = own @ np.equal.outer(sources.labels, np.arange(sources.labels.max() + 1))
    if by_label.max() > _MOST_PHOTONS:
        return None
    placed = np.arange(by_label.max())
    points = np.cumprod(np.append(1, (2 * rows + placed) / (rows + placed)))[:-1] / 2
    steps = 40 + (placed + 1) * (0.12 * rows + 4) + points * (3 + 0.6 * (placed + 1))
    placing = (np.append(0, np.cumsum(steps))[by_label].sum() + lone.sum() * (15 + rows)) / len(own)
    varying = sum(len(cases[0]) > 1 for cases in deliveries.cases)
    return float(f"{(placing + 60 + rows + 25 * varying) / 1e9:.3g}")


def _interfering(sources: SourceStates, own: Integers, lone: Integers) -> tuple[Integers, Integers]:
    """Returns `own` and `lone`, both [draw, source], counting a photon as lone if it interferes with none."""
    return own * sources.interferes, lone + own * ~sources.interferes


class _Shots(RangeJob, Reduction):
    """The job, which is also its own reduction. Its items are the shots.

    A unit's partial answer is [its first shot, the end of its shots, its draws], and then the states that it found. The
    total is states[shot, mode], and the number of draws so far.
    """

    method, counted = CliffordSampler.name, "shots"

    def __init__(self, sampler: _Sampler) -> None:
        self.sampler, self.step = sampler, sampler.unit_shots
        self.size = self.items = sampler.question.shots
        self.worker = _Draws(sampler)
        self.is_prompt = sampler.effort < _UNIT_EFFORT

    @property
    def key(self) -> str:
        return f"{self.method}, {self.step} shots a unit"

    def reduction(self, question: Question) -> Reduction:
        return self

    def empty(self) -> PartialAnswer:
        return np.zeros((self.size, self.sampler.question.space.modes), np.int16), np.zeros(1, np.int64)

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        """Add a unit's states to the total, or raise `RareConditions` if it did not find them all.

        The new acceptance is at most half of the old one, so that the tries come to an end. It is 0 to give up.
        """
        (first, end, draws), states = partial[0].tolist(), partial[1]
        draws, found = draws + int(total[1][0]), first + len(states)
        if found < end:
            is_hopeless = not found and draws >= _patience(self.sampler)
            raise RareConditions(draws, 0.0 if is_hopeless else min((found + 1) / draws, self.sampler.acceptance / 2))
        total[0][first:end], total[1][0] = states, draws
        return total

    def answer(self, total: PartialAnswer) -> Drawn:
        return Drawn(total[0], None)


def _patience(sampler: _Sampler) -> int:
    """Returns the number of draws after which the sampler gives up, if it has kept none."""
    return max(_PATIENCE_DRAWS, int(_PATIENCE_EFFORT / sampler.effort))


@dataclass(frozen=True)
class _Draws(Worker):
    """The worker, which draws until its unit has enough shots."""

    sampler: _Sampler

    def do(self, task: range, questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        """Draw in blocks until the unit has its shots, or has used up the draws that it is allowed.

        The first unit also ends once its patience does, if it has kept no draw.
        """
        question, _, sources, deliveries, _, effort, acceptance = self.sampler
        circuit, space = self._circuit(), question.space
        generator = np.random.default_rng([task.start, question.seed])
        allowed = _SPARE_DRAWS * (len(task) + _SPARE_SHOTS) / acceptance
        block = max(1, min(_BLOCK_ENTRIES // (4 * len(sources.columns) + space.modes), int(_UNIT_EFFORT / effort)))
        kept, missing, draws = [np.empty((0, space.modes), np.int16)], len(task), 0
        while missing and draws < allowed and not work.stop[0]:
            if not task.start and missing == len(task) and draws >= _patience(self.sampler):
                break
            count = ceil(min(block, missing / acceptance))
            counts = drawn(circuit, *_interfering(sources, *deliveries.drawn(count, generator)), generator, work.stop)
            states = counts[:, : space.modes]
            kept.append(states[space.holds(states) & (counts[:, -1] == 0)][:missing])
            missing, draws = missing - len(kept[-1]), draws + count
        work.tally.states += len(task) - missing
        return [(np.array([task.start, task.stop, draws]), np.concatenate(kept))]

    def _circuit(self) -> Circuit:
        """Returns the circuit as draw.py takes it.

        Each row counts its photons in its output mode, or in one of two last counters, for lost photons and for void
        ones. The caps on those counters let a draw end as soon as it cannot be kept.
        """
        question, dilation, sources, deliveries, rows, _, _ = self.sampler
        space, padding = question.space, -rows % LANES
        entries = (np.vstack(dilation[:3])[:, None, sources.columns] * sources.internal).reshape(rows, -1).T
        columns = np.zeros((len(entries), 2, rows + padding))
        columns[:, 0, :rows], columns[:, 1, :rows] = entries.real, entries.imag
        repeats = np.array([1] * space.modes + [len(dilation.lost), len(dilation.void)]) * len(sources.internal)
        counters = np.append(np.arange(space.modes + 2).repeat(repeats), [space.modes + 1] * padding).astype(np.int64)
        caps = np.append(space.order.highs, [len(deliveries.chances) - 1 - space.fewest, 0]).astype(np.int64)
        return Circuit(columns, sources.labels, counters, caps)
