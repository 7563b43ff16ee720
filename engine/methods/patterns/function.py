"""Computes the generating function G(y) = sum of p(s) y^s at many points y at once, with an estimate of its error.

The light falls into parts that do not interfere with each other (parts.py), so G is a product with a factor for each. A
factor is a mean of many terms, which glynn_factors.py or low_rank.py sums. It depends on y through the matrix

    A = lost + W† diag(y) W

where W is the amplitudes from the inputs to the detectors, and `lost` the Gram matrix of what the inputs lose. Modes
that share a y are a cell (axes.py), so points are given as y[cell, point].

method.py builds the `Function`, and the worker of jobs.py evaluates it. That file also defines an effort.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Flag, Reals
from loslap.engine.model import Experiment

from .axes import Axes
from .parts import FactoredLight, Part

_ROUNDING = 2.0**-52


class Problem(NamedTuple):
    """All that G depends on, for one question.

    detected: detected[mode, column] is W.
    lost: lost[column, column] is the Gram matrix of what the inputs lose.
    light: This is the light, split into its parts.
    axes: These are the variables that the question and the conditions need.
    experiment: This is the experiment that all of these come from.
    """

    detected: Complexes
    lost: Complexes
    light: FactoredLight
    axes: Axes
    experiment: Experiment

    @property
    def rounding(self) -> float:
        """The error of a mean of products, as a share of the typical product. Each photon adds one rounding."""
        return _ROUNDING * (self.light.most + 4)

    def diagonal(self, y: Complexes) -> Complexes | None:
        """Returns diagonal[q, point] = A[q, q], or None if there are no lone photons, which alone need it.

        The weights of the cells are real, so y is viewed as real numbers to halve the multiplications.
        """
        if not self.light.has_lone_photons:
            return None
        shares = np.array([(abs(self.detected[list(modes)]) ** 2).sum(axis=0) for modes, _ in self.axes.cells])
        seen = np.einsum("cq,cp->qp", shares.reshape(len(y), len(self.lost)), y.view(np.float64))
        return np.asarray(np.ascontiguousarray(seen).view(np.complex128) + self.lost.diagonal().real[:, None])


class Factor(ABC):
    """The G of one part of the light, as a mean of terms. Making one only counts its work and its memory.

    part: This is the part of the light.
    terms: The mean has this many terms.
    term_effort: One term takes this effort at one point.
    point_effort: Each point takes this effort besides its terms.
    memory: A call of `evaluate` takes this many bytes, whatever its points.
    point_bytes: It takes this many more for each point.
    """

    part: Part
    terms: int
    term_effort: float
    point_effort: float
    memory: int
    point_bytes: int

    @abstractmethod
    def evaluate(self, y: Complexes, coefficients: Complexes, terms: range, stop: Flag) -> tuple[Complexes, Reals]:
        """Returns what these terms add to the factor at each point, and the size that its error is a share of.

        `coefficients` is what `Part.coefficients` gives for the points y[cell, point]. The flag `stop` ends the
        work.
        """

    @property
    def effort(self) -> float:
        """The effort of the whole factor at one point."""
        return self.point_effort + self.terms * self.term_effort


class Function:
    """G as the product of its factors, the dearest of which comes first.

    Only the terms of that first factor are shared out among units. G is linear in it, so their results simply add up.

    error: This is the relative error: that of rounding, plus the `defect` of any approximation in the factors.
    terms, term_effort: These are those of the first factor.
    point_effort: Each point takes this effort besides those terms. It includes all of the other factors.
    memory, point_bytes: These are the bytes of a call of `evaluate`, and those that each point adds.
    """

    def __init__(self, problem: Problem, factors: Sequence[Factor], defect: float = 0.0) -> None:
        self.problem, self.factors = problem, sorted(factors, key=lambda factor: -factor.effort)
        self.error = problem.rounding + defect
        self.terms = self.factors[0].terms if factors else 1
        self.term_effort = self.factors[0].term_effort if factors else 0.0
        cells, columns = len(problem.axes.cells), len(problem.lost)
        self.point_effort = (
            10 * cells
            + problem.light.has_lone_photons * columns * (10 + cells / 2)
            + sum(factor.point_effort for factor in self.factors[:1])
            + sum(factor.effort for factor in self.factors[1:])
        )
        self.memory = max((factor.memory for factor in factors), default=0)
        self.point_bytes = 32 * (cells + columns) + max((factor.point_bytes for factor in factors), default=0)

    def evaluate(self, y: Complexes, terms: range, stop: Flag) -> tuple[Complexes, Reals]:
        """Returns what these terms add to G at each of the points y[cell, point], and about the most error in that."""
        diagonal, points = self.problem.diagonal(y), y.shape[1]
        values = self.problem.light.lone.coefficients(diagonal, points)[:, 0].prod(axis=0)
        errors = self.error * abs(values)
        for factor in self.factors:
            own = terms if factor is self.factors[0] else range(factor.terms)
            found, sizes = factor.evaluate(y, factor.part.coefficients(diagonal, points), own, stop)
            values, errors = values * found, errors * sizes
        return values, errors
