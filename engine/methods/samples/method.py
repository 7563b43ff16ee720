"""The method that draws samples one by one, and rejects those that miss the conditions.

lossless.py rewrites the experiment as identical photons in a circuit without loss, and draw.py places them by the
algorithm of Clifford and Clifford. shots.py has the job, and says why the formulas of the effort never change.
"""

from dataclasses import dataclass
from functools import cached_property
from math import comb, prod
from operator import mul

import numpy as np

from loslap.base.arrays import States
from loslap.base.simd import LANES
from loslap.engine.costs import TIMES
from loslap.engine.jobs import Cost, Job, Method, Request, Work
from loslap.engine.model import Experiment, Light, Space, features
from loslap.engine.model.arrivals import arriving
from loslap.engine.questions.samples import Samples

from .draw import Circuit, drawn
from .lossless import Deliveries, Dilation, SourceStates
from .shots import Sampler, Shots, kept_reports

_MOST_PHOTONS = 100  # So many may interfere in a trial draw. Far more could overflow.
_LARGEST_ENTRY = 1e30
_LARGEST_BOX = 2**23
_UNIT_EFFORT = 0.02
_BLOCK_ENTRIES = 2**18  # The arrays for the draws that are made at a time have about so many entries.


class CliffordSampler(Method):
    """Answers a request for samples without the distribution. Its cost reads the matrix, to see what is lost.

    If `is_bunched`, it is the variant for inputs with several photons in a column.
    """

    supports = features.SOURCE_NOISE | features.OVERLAPS | features.LOSS | features.CONDITIONS | features.ANY_MATRIX
    supports |= features.DETECTORS
    answers = (Samples,)
    reads_matrix = True

    def __init__(self, is_bunched: bool = False) -> None:
        self.name, self.is_bunched = "Clifford and Clifford" + ", bunched" * is_bunched, is_bunched

    def cost(self, request: Request) -> Cost | None:
        box = _box(request.experiment.light) if self.is_bunched else 0
        if (self.is_bunched and not box) or not (sampler := _sampler(request, box)):
            return None
        effort = min(sampler.draws * sampler.effort, 1e290)
        seconds = TIMES.sampler_start / 1e9 + TIMES.sampler_effort * effort
        units = sampler.question.shots / sampler.unit_shots
        return Cost(
            seconds,
            16 * sampler.rows * len(sampler.sources.columns),
            16 * _BLOCK_ENTRIES + 24 * box,
            units,
            findings=sampler,
        )

    def job(self, request: Request) -> Job:
        return Shots(self.name, request.findings)


@dataclass
class _Sampler(Sampler):
    """All that the cost and the draws need.

    dilation, sources, deliveries: These are the circuit, the photons' states and their numbers, from lossless.py.
    rows: The circuit has this many rows: one for each row of the dilation and each internal state.
    box: bunched.py needs so many coefficients, or 0 for Glynn's formula.
    """

    question: Samples
    experiment: Experiment
    dilation: Dilation
    sources: SourceStates
    deliveries: Deliveries
    rows: int
    box: int
    effort: float
    acceptance: float

    def __post_init__(self) -> None:
        entries = 4 * len(self.sources.columns) + self.question.space.modes
        self.unit_shots = max(1, int(_UNIT_EFFORT * self.acceptance / self.effort))
        self.block = max(1, min(_BLOCK_ENTRIES // entries, int(_UNIT_EFFORT / self.effort)))
        self.is_prompt = self.effort < _UNIT_EFFORT

    def kept(self, draws: int, generator: np.random.Generator, work: Work) -> States:
        """A draw is kept if it meets the conditions and is not void."""
        photons, space = self.sources.interfering(*self.deliveries.drawn(draws, generator)), self.question.space
        counts = drawn(self._circuit, *photons, generator, work.stop)
        return kept_reports(self.experiment, counts.compress(counts[:, -1] == 0, axis=0)[:, : space.modes], generator)

    @cached_property
    def _circuit(self) -> Circuit:
        """Returns the circuit as draw.py takes it.

        Each row counts its photons in its output mode, or in one of two last counters, for lost photons and for void
        ones. The caps on those counters let a draw end as soon as it cannot be kept.
        """
        dilation, sources, deliveries, rows = self.dilation, self.sources, self.deliveries, self.rows
        space, padding = arriving(self.experiment).space, -rows % LANES
        entries = (np.vstack(dilation[:3])[:, None, sources.columns] * sources.internal).reshape(rows, -1).T
        columns = np.zeros((len(entries), 2, rows + padding))
        columns[:, 0, :rows], columns[:, 1, :rows] = entries.real, entries.imag
        repeats = np.array([1] * space.modes + [len(dilation.lost), len(dilation.void)]) * len(sources.internal)
        counters = np.append(np.arange(space.modes + 2).repeat(repeats), [space.modes + 1] * padding).astype(np.int64)
        caps = np.append(space.order.highs, [len(deliveries.chances) - 1 - space.fewest, 0]).astype(np.int64)
        return Circuit(columns, sources.labels, counters, caps, sources.columns, self.box)


def _box(light: Light) -> int:
    """Returns the coefficients that bunched.py needs at most, or 0 if it does not suit the light."""
    if light.overlaps or max(light.sources, default=0) < 2:
        return 0
    box = prod(1 + sum(len(emission) - 1 for emission in column) for column in light.emissions_by_column)
    return box * (box <= _LARGEST_BOX)


def _sampler(request: Request, box: int) -> _Sampler | None:
    """Returns the sampler, or None if it does not apply, could overflow, or is not expected to keep any draw."""
    (question,), experiment = request.questions, request.experiment
    assert isinstance(question, Samples)
    light, space = experiment.light, arriving(experiment).space
    if (
        not space.count
        or question.acceptance == 0
        or not light.photon_range[1]
        or abs(experiment.matrix).max() > _LARGEST_ENTRY
    ):
        return None
    if not (sources := SourceStates.of(light)):
        return None
    dilation = Dilation.of(experiment)
    most = light.photon_range[1] if len(dilation.lost) else space.most
    deliveries = Deliveries(light, space.fewest, most, dilation.gain, dilation.shared_loss)
    if not (guess := _likely_acceptance(space, dilation, deliveries)):
        return None
    rows = sum(map(len, dilation[:3])) * len(sources.internal)
    if not (effort := _effort_per_draw(sources, deliveries, rows, box)):
        return None
    return _Sampler(
        question, experiment, dilation, sources, deliveries, rows, box, effort, question.acceptance or guess
    )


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


def _effort_per_draw(sources: SourceStates, deliveries: Deliveries, rows: int, box: int) -> float | None:
    """Returns the mean effort of a draw, from the photons of a few trials, or None if too many of them interfere.

    steps[k] is the effort of placing a photon after k others of its label. On average, k photons in r rows give Glynn's
    formula C(2r + k - 1, k) / C(r + k - 1, k) points. Fixing one row's point spares about half.
    """
    own, lone = sources.interfering(*deliveries.drawn(16, np.random.default_rng(0)))
    by_label = own @ np.equal.outer(sources.labels, np.arange(sources.labels.max() + 1))
    if by_label.max() > _MOST_PHOTONS and not box:
        return None
    placed = np.arange(by_label.max())
    points = np.cumprod(np.append(1, (2 * rows + placed) / (rows + placed)))[:-1] / 2
    minors = (
        box * (0.5 + 2 * (sources.columns.max() + 1) / (len(placed) + 1)) if box else points * (3 + 0.6 * (placed + 1))
    )
    steps = 40 + (placed + 1) * (0.12 * rows + 4) + minors
    placing = (np.append(0, np.cumsum(steps))[by_label].sum() + lone.sum() * (15 + rows)) / len(own)
    varying = sum(len(cases[0]) > 1 for cases in deliveries.cases)
    return float(f"{(placing + 60 + rows + 25 * varying) / 1e9:.3g}")
