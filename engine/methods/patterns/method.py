"""The methods that answer marginals, bins and clicks from the generating function G(y) = sum of p(s) y^s.

choose.py offers all four, and takes the cheapest that applies. They differ in how G is computed, and where:

- `FromMoments` expands G around y = 1, and needs no points.
- `FromLowRank` computes G in polynomial time, if all but a few modes share one y.
- `FromPermanents` computes G as a permanent, for any matrix and any overlaps.
- `ForRarePatterns` does so too, at more points, which keep the digits of rare click patterns.

Each gathers what G depends on in a `Problem` (function.py), and makes a job (jobs.py) that knows its own cost. The
points are a whole `Grid` (points.py) or the `Subsets` of chosen click patterns (subsets.py), whichever is less work.
"""

from abc import abstractmethod
from math import prod

from loslap.base.errors import LoslapError
from loslap.engine.jobs import Cost, Method, Request
from loslap.engine.model import features
from loslap.engine.questions.chosen_patterns import ChosenPatterns, DarkPatterns
from loslap.engine.questions.patterns import Patterns

from .axes import MOST_POINTS, axes_for
from .function import Function, Problem
from .glynn_factors import permanent_factor
from .jobs import MomentsJob, PointsJob, PricedJob
from .low_rank import LowRank, split_of
from .moments import Moments
from .parts import factored_light
from .points import Grid, Points
from .reading import Asked
from .subsets import Subsets

_FEW_PHOTONS, _FEW_STATES = 6, 20_000  # Within both, a walk is over in about the time that a cost takes here.
_MOST_TERMS = 2**62
_MOST_SHARING = 10  # So many photons may overlap in part in one input mode, since each subset of them is a case.
_FLAT_BYTES = 2**26  # A grid for chosen patterns may take this much memory.


class _Generating(Method):
    """The base of the four methods. Their costs read the matrix, since it decides whether the rank is low."""

    supports = features.SOURCE_NOISE | features.OVERLAPS | features.LOSS | features.CONDITIONS | features.ANY_MATRIX
    answers: tuple[type[Asked], ...] = (Patterns, ChosenPatterns)
    reads_matrix = True

    def cost(self, request: Request) -> Cost | None:
        """Returns None if this method does not apply, or the request is too small. The findings are the job."""
        experiment, (question,) = request.experiment, request.questions
        assert isinstance(question, Patterns | ChosenPatterns)
        light, space = experiment.light, experiment.space
        most = light.photon_range[1]
        if question.needs_amplitudes or not (most and space.count):
            return None
        if most <= _FEW_PHOTONS and space.count <= _FEW_STATES:
            return None
        if light.overlaps and max(light.sources) > _MOST_SHARING:
            return None
        factored = factored_light(light, space.fewest >= most)
        fewest = 0 if experiment.loss else factored.fewest
        axes = axes_for(space, tuple(map(tuple, question.bins)), question.clicks, fewest, factored.most)
        if axes is None:
            return None
        matrices = experiment.detected(experiment.matrix), experiment.lost(experiment.matrix)
        job = self._job_for(question, Problem(*matrices, factored, axes, experiment))
        return job.cost if job else None

    def job(self, request: Request) -> PricedJob:
        if not isinstance(job := request.findings, PricedJob):  # Only saved work can name a method that does not apply.
            raise LoslapError(f'the work saved by "{self.name}" has too few digits for this matrix: delete its folder')
        job.prepare(self.name)
        return job

    @abstractmethod
    def _job_for(self, question: Asked, problem: Problem) -> PricedJob | None:
        """Returns this variant's job for the problem, or None if it does not apply."""


class FromMoments(_Generating):
    """Counts the photons in a few modes by their moments (moments.py). All photons must interfere perfectly."""

    name = "generating function, moments"

    def _job_for(self, question: Asked, problem: Problem) -> PricedJob | None:
        if problem.light.has_lone_photons or len(problem.light.parts) != 1:
            return None
        split = split_of(problem, may_vary=False)
        return split and MomentsJob(Moments(question, LowRank(problem, problem.light.parts[0], split)))


class FromLowRank(_Generating):
    """Evaluates G by low_rank.py. Photons may have labels or be lone, but must not overlap in part."""

    name = "generating function, low rank"

    def _job_for(self, question: Asked, problem: Problem) -> PricedJob | None:
        if not (split := split_of(problem)):
            return None
        factors = [LowRank(problem, part, split) for part in problem.light.parts]
        return _quickest(question, Function(problem, factors, split.defect))


class FromPermanents(_Generating):
    """Evaluates G by Glynn's formula (glynn_factors.py).

    on_circles: This is True if each click pattern is summed over a circle of points, as subsets.py describes.
    """

    name = "generating function, permanents"
    on_circles = False

    def _job_for(self, question: Asked, problem: Problem) -> PricedJob | None:
        factors = [permanent_factor(problem, part) for part in problem.light.parts]
        if any(factor.terms > _MOST_TERMS for factor in factors):
            return None
        return _quickest(question, Function(problem, factors), self.on_circles)


class ForRarePatterns(FromPermanents):
    """Takes several times the points, so its turn comes only when the other methods have kept too few digits."""

    name = "generating function, rare patterns"
    answers = (ChosenPatterns,)
    on_circles = True


def _quickest(question: Asked, function: Function, on_circles: bool = False) -> PricedJob | None:
    """Returns the job of least effort among the layouts of points that suit the question, or None if none does.

    A question for all patterns needs a grid, and has an answer of about its size. Chosen patterns must do in flat
    memory.
    """
    axes = function.problem.axes
    layouts: list[Points] = []
    if isinstance(question, DarkPatterns) and on_circles:
        return None
    if (
        not (on_circles or isinstance(question, DarkPatterns))
        and prod(axes.shape) <= MOST_POINTS
        and len(axes.shape) <= 32
    ):  # Older NumPy takes no more axes.
        grid = Grid(question, axes)
        if isinstance(question, Patterns) or grid.memory <= _FLAT_BYTES:
            layouts.append(grid)
    if isinstance(question, ChosenPatterns):
        subsets = Subsets(question, axes, on_circles)
        if subsets.grid_bytes <= _FLAT_BYTES:
            layouts.append(subsets)
    jobs = [PointsJob(function, points) for points in layouts if points.count * function.terms <= _MOST_TERMS]
    return min(jobs, key=lambda job: job.effort, default=None)
