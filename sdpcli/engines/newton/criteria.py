"""What a round maximises, as Newton's steps see it: a smooth mean, or the least eigenvalue as a cone."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from sdpcli.backends.means import MeanAt, SmoothMean
from sdpcli.base.arrays import Array
from sdpcli.engines.interior.cones import MatrixCone, cone_of
from sdpcli.engines.newton import tuning


@dataclass(frozen=True)
class Move:
    """A step of x and of the level, with those of the cone's slack and dual, and the longest that fit."""

    x: Array
    level: Array
    slack: Array
    dual: Array
    lengths: tuple[float, float] = (1.0, 1.0)


class Smooth:
    """log mean(C(x)). It has no cone, and adds no unknown.

    Attributes:
        at: the criterion at x, and a witness whose mass is its reciprocal.
        curved: where `mean` has the Hessian of Newton's system.
        prices: each variable's inner product with the dual, and `worth` the same with the witness.
    """

    order = 0

    def __init__(self, mean: SmoothMean, x: Array) -> None:
        self.mean = mean
        self.rows, self.diagonal = np.empty((0, len(x))), np.empty(0)
        self._go(x, mean.at(x))

    def _go(self, x: Array, at: MeanAt) -> None:
        self.x, self.at, self.curved = x, at, at
        self.prices = self.worth = self.mean.gradient(at)

    def target(self, centre: float, predicted: Move | None) -> Array:
        return np.empty(0)

    def pulls(self, target: Array) -> tuple[Array | float, Array]:
        """Return what `target` adds to the right sides of x and of `rows`."""
        return 0.0, np.empty(0)

    def move(self, x: Array, level: Array, target: Array) -> Move:
        return Move(x, level, target, target)

    def complementarity(self, move: Move | None = None, primal: float = 0.0, dual: float = 0.0) -> float:
        return 0.0

    def take(self, move: Move, primal: float, dual: float) -> float:
        """Take the step, and return the primal length that it had."""
        while (at := self.mean.at(x := self.x + primal * move.x)).value < tuning.MOST_FALL * self.at.value:
            primal /= 2
        self._go(x, at)
        return primal


class Least(Smooth):
    """The greatest level t with C(x) >= t B. The level is one more unknown, which `rows` couples to x."""

    def __init__(self, mean: SmoothMean, x: Array, earlier: Array, warm: float) -> None:
        """Start with the level `warm` below the least eigenvalue, and the dual near an `earlier` witness."""
        cone, self.mean, self.order = cone_of(mean.block), mean, mean.block.size
        assert isinstance(cone, MatrixCone)
        least = float(la.eigvalsh(cone.combine(x), cone.bound, subset_by_index=[0, 0], check_finite=False)[0])
        self._cone, self._level, self._mass = cone, least * (1 - warm), 1 / least
        cone.start(x, 1.0, -self._level)
        cone.centre(warm / self.order)
        cone.add_to_dual(earlier / np.sqrt(least * mean.block.bound_inner(earlier)))
        self._settle(x)

    def _settle(self, x: Array) -> None:
        cone = self._cone
        point, self.x, part = cone.as_matrix(cone.point), x, cone.part()
        value = self._level + 1 / float(
            np.linalg.eigvalsh(cone.bound / np.sqrt(np.outer(*[cone.point] * 2)))[-1]
        )
        scale = 1 / (value * float(np.vdot(cone.bound, point)))
        self.at, self.prices = (
            MeanAt(value, part, part * np.sqrt(scale)),
            self.mean.gradient(MeanAt(value, part, part)),
        )
        self.worth, root = self.prices * scale, part / np.sqrt(cone.point) * self.order**0.25
        self.curved = MeanAt(value, root, root / np.sqrt(self.order))
        self.rows, self.diagonal = -cone.inner(cone.bound)[None], np.array([-np.sum(cone.bound**2)])

    def target(self, centre: float, predicted: Move | None) -> Array:
        if predicted is None:
            return -self._cone.as_matrix(self._cone.point)
        return self._cone.target(centre, predicted.slack, predicted.dual)

    def pulls(self, target: Array) -> tuple[Array | float, Array]:
        cone = self._cone
        mass = np.vdot(cone.bound, cone.as_matrix(cone.point) + target)
        return cone.inner(target), np.array([mass - self._mass])

    def move(self, x: Array, level: Array, target: Array) -> Move:
        slack = self._cone.combine(x) - level[0] * self._cone.bound
        primal, dual = (
            tuning.CONE_BOUNDARY / max(-self._cone.least(step), tuning.CONE_BOUNDARY)
            for step in (slack, target - slack)
        )
        return Move(x, level, slack, target - slack, (primal, dual))

    def complementarity(self, move: Move | None = None, primal: float = 0.0, dual: float = 0.0) -> float:
        point = self._cone.as_matrix(self._cone.point)
        if move is None:
            return float(np.vdot(point, point))
        return float(np.vdot(point + primal * move.slack, point + dual * move.dual))

    def take(self, move: Move, primal: float, dual: float) -> float:
        self._cone.move(primal * move.slack, dual * move.dual)
        self._level += primal * float(move.level[0])
        self._settle(self.x + primal * move.x)
        return primal
