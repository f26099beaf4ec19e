"""What a round maximises: a smooth mean, or the least eigenvalue as the level of a cone."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.linalg as la

from sdpcli.backends.means.mean import Mean, MeanAt
from sdpcli.backends.means.smooth import FewMatrices, SmoothMean
from sdpcli.base.arrays import Array
from sdpcli.engines.interior.cones import MatrixCone, cone_of
from sdpcli.engines.interior.path import COLD, Slack, StepRule
from sdpcli.model.blocks import Block


class Criterion(ABC):
    """Its unknowns are x, and then any `levels` of its own. `slacks` are the cones that it adds to the path.

    Attributes:
        rule: after a warm start, a short predictor does not call for more centring.
        levels: where those unknowns start.
        at: its value at x, and a witness whose mass is the reciprocal of that.
        prices: each variable's inner product with that witness.
    """

    rule: ClassVar[StepRule]
    levels: Array
    slacks: list[Slack]
    at: MeanAt
    prices: Array

    @abstractmethod
    def settle(self, unknowns: Array) -> None:
        """Bring `at` and `prices` up to date after a step."""

    @abstractmethod
    def costs(self) -> Array:
        """Return the gradient of what the path minimises."""

    @abstractmethod
    def curvature(self) -> Array:
        """Return its share of Newton's system, a square matrix of the unknowns."""

    @abstractmethod
    def features(self) -> Array:
        """Return a factor F of the curvature F F', with a column for each entry of a triangle of C(x)."""


class LogMean(Criterion):
    rule = StepRule(shares=(0.99, 0.99), powers=(2.0, 2.0))

    def __init__(self, block: Block, mean: Mean, x: Array) -> None:
        self._smooth = SmoothMean(block, mean)
        self.levels = np.empty(0)
        self.slacks = []
        self.at = self._smooth.at(x)
        self.prices = self._smooth.gradient(self.at)

    def settle(self, unknowns: Array) -> None:
        self.at = self._smooth.at(unknowns)
        self.prices = self._smooth.gradient(self.at)

    def costs(self) -> Array:
        return -self.prices

    def curvature(self) -> Array:
        return self._smooth.curvature(self.at)

    def features(self) -> Array:
        return self._smooth.features(*self._smooth.mean.curvature(self.at))


class Least(Criterion):
    """The greatest level t with C(x) >= t B, in units of the least eigenvalue at the start."""

    # Steps that go nearer to the boundary of a matrix cone stall at fine gaps.
    rule = StepRule(COLD.shares, powers=(2.0, 2.0))

    def __init__(self, block: Block, x: Array, earlier: Array, inside: float) -> None:
        """Start with t the share `inside` below that eigenvalue, and the dual near an `earlier` witness."""
        cone = cone_of(block)
        assert isinstance(cone, MatrixCone)
        least = float(la.eigvalsh(cone.combine(x), cone.bound, subset_by_index=[0, 0], check_finite=False)[0])
        if not least > 0:
            raise np.linalg.LinAlgError
        level = least * (1 - inside)
        cone.start(x, 1.0, -level)
        cone.centre(inside / block.size)
        cone.add_to_dual(earlier / math.sqrt(least * block.bound_inner(earlier)))
        self._block = block
        self._cone = cone
        self._costs = np.append(np.zeros(len(x)), -1 / least)
        self.levels = np.array([level])
        self.slacks = [Slack(cone, slice(len(x)), 1.0, 0.0, level=len(x))]
        self.at, self.prices = self._measure(level)

    def settle(self, unknowns: Array) -> None:
        self.at, self.prices = self._measure(unknowns[-1])

    def _measure(self, level: float) -> tuple[MeanAt, Array]:
        cone = self._cone
        roots = np.sqrt(cone.point)
        value = float(level + 1 / np.linalg.eigvalsh(cone.bound / np.outer(roots, roots))[-1])
        scale = 1 / (value * float(cone.bound.diagonal() @ cone.point))
        at = MeanAt(value, cone.root, cone.part() * np.sqrt(scale))
        return at, scale * cone.inner(cone.as_matrix(cone.point))

    def costs(self) -> Array:
        return self._costs

    def curvature(self) -> Array:
        matrix = np.zeros((len(self._costs),) * 2)
        self.slacks[0].add_gram(self._cone.gram(), matrix)
        return matrix

    def features(self) -> Array:
        bound = self._cone.bound
        first, second = np.triu_indices(len(bound))
        of_level = -bound[first, second] * np.sqrt(1 + (first != second))
        return np.vstack([self._matrices.features(self._cone.root, np.ones(bound.shape)), of_level])

    @cached_property
    def _matrices(self) -> FewMatrices:
        return FewMatrices(self._block)
