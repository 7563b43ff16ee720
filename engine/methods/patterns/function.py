"""G at many points at once. It is a product of factors, and each of those a mean of terms."""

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
    detected: Complexes  # W
    lost: Complexes
    light: FactoredLight
    axes: Axes
    experiment: Experiment

    @property
    def rounding(self) -> float:
        """The error of a mean of products, as a share of the typical product. Each photon brings a factor."""
        return _ROUNDING * (self.light.most + 4)

    def diagonal(self, y: Complexes) -> Complexes | None:
        """A[q, q] at each point, if there are lone photons to need it."""
        if not self.light.has_lone_photons:
            return None
        shares = np.array([(abs(self.detected[list(modes)]) ** 2).sum(axis=0) for modes, _ in self.axes.cells])
        seen = np.einsum("cq,cp->qp", shares.reshape(len(y), len(self.lost)), y.view(np.float64))
        return np.asarray(np.ascontiguousarray(seen).view(np.complex128) + self.lost.diagonal().real[:, None])


class Factor(ABC):
    """The G of one part. Times are for one point."""

    part: Part
    terms: int
    term_effort: float
    point_effort: float
    memory: int  # The bytes of a call, apart from...
    point_bytes: int  # ...those for each of its points.

    @abstractmethod
    def evaluate(self, y: Complexes, coefficients: Complexes, terms: range, stop: Flag) -> tuple[Complexes, Reals]:
        """What these terms add to the factor at each point, and the size that its rounding error is a share of."""

    @property
    def effort(self) -> float:
        return self.point_effort + self.terms * self.term_effort


class Function:
    """Only the terms of the longest factor are shared among units, so that their results simply add up."""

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
        """What these terms add to G at each of the points y[cell, point], and about the most error in that."""
        diagonal, points = self.problem.diagonal(y), y.shape[1]
        values = self.problem.light.lone.coefficients(diagonal, points)[:, 0].prod(axis=0)
        errors = self.error * abs(values)
        for factor in self.factors:
            own = terms if factor is self.factors[0] else range(factor.terms)
            found, sizes = factor.evaluate(y, factor.part.coefficients(diagonal, points), own, stop)
            values, errors = values * found, errors * sizes
        return values, errors
