"""Primal-dual steps along the central path, by the predictor and corrector of Mehrotra.

Source: Mehrotra, "On the implementation of a primal-dual interior point method", 1992. Neither side need be
feasible at the start.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sdpcli.base.arrays import Array
from sdpcli.engines.interior.cones import BoundsCone, Cone, MatrixCone, cone_of
from sdpcli.kernels.threads import Result, in_parallel, one_blas_thread
from sdpcli.linalg.lanczos import Operator
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP

MOST_STEPS = 150

LEAST_GAP = 1e-14
"""Below this relative complementarity, a step is only rounding."""

SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8)
"""The shares by which the diagonal of Newton's system is raised, until it can be factored."""

PARALLEL_ROWS, MOST_PARALLEL = 80, 8
"""Matrix cones of so many rows take a thread each, if there are no more cones than this."""


@dataclass(frozen=True)
class Slack:
    """`sign` (A(x[`variables`]) - x[`level`] B) + `constant` B, which must lie in `cone`."""

    cone: Cone
    variables: Array | slice
    sign: float
    constant: float
    level: int | None = None

    def linear_part(self, x: Array) -> Array:
        part = self.cone.combine(x[self.variables])
        if self.level is not None:
            part = part - x[self.level] * self.cone.bound
        return part if self.sign > 0 else -part

    def add_gram(self, gram: Array, schur: Array) -> None:
        """Add the cone's `gram` to Newton's system, with the row and the column of the level."""
        own = self.variables
        schur[(own, own) if isinstance(own, slice) else np.ix_(own, own)] += gram
        if self.level is not None:
            schur[self.level, own] -= self.cone.inner(self.cone.bound)
            schur[own, self.level] = schur[self.level, own]
            schur[self.level, self.level] += np.vdot(self.cone.bound, self.cone.bound)


@dataclass(frozen=True)
class Direction:
    x: Array
    prices: Array
    slacks: list[Array]
    duals: list[Array]


@dataclass(frozen=True)
class StepRule:
    """Each pair is for a predictor whose `reach`, its length, is 0 and 1.

    Attributes:
        shares: of the way to the boundary, which a step takes.
        powers: of the predicted fall in complementarity, at which the corrector aims.
    """

    shares: tuple[float, float]
    powers: tuple[float, float]

    def share(self, reach: float) -> float:
        short, full = self.shares
        return short + (full - short) * reach

    def power(self, reach: float) -> float:
        short, full = self.powers
        return max(short, full * reach**2)


COLD = StepRule(shares=(0.9, 0.98), powers=(1.0, 3.0))
"""The rule for a start that is far from the path."""


class Path:
    """Minimise costs'x with every slack in its cone, and with E x = e for independent rows E.

    The cones hold the slacks and their duals, and must have been started. `prices` are the duals of E.
    """

    def __init__(
        self,
        costs: Array,
        slacks: list[Slack],
        x: Array,
        equalities: tuple[Array, Array] | None = None,
        rule: StepRule = COLD,
    ) -> None:
        self._rule = rule
        self.costs = costs
        self.slacks = slacks
        self.x = x
        self.cones = [slack.cone for slack in slacks]
        none: tuple[Array, Array] = np.empty((0, len(x))), np.empty(0)
        self._rows, self._right = equalities or none
        self.prices = np.zeros(len(self._right))
        self._order = sum(cone.point.size for cone in self.cones)
        large = [
            k
            for k, cone in enumerate(self.cones)
            if isinstance(cone, MatrixCone) and len(cone.bound) >= PARALLEL_ROWS
        ]
        self._large = large if len(large) > 1 and len(slacks) <= MOST_PARALLEL else []

    @property
    def complementarity(self) -> float:
        return sum(float(np.vdot(cone.point, cone.point)) for cone in self.cones)

    def steps(self) -> Iterator[None]:
        """Follow the path until floating point gives out."""
        for _ in range(MOST_STEPS):
            try:
                self.advance()
            except np.linalg.LinAlgError:
                return
            if not (self.complementarity < math.inf and np.isfinite(self.x).all()):
                return
            yield

    def advance(self) -> None:
        """Take one step, or raise `LinAlgError`."""
        for slack in self.slacks:
            slack.cone.linearise(self.x[slack.variables])
        points = [cone.as_matrix(cone.point) for cone in self.cones]
        direction = self._directions(points)

        predictor = direction([-point for point in points])
        primal, dual = self._lengths(predictor, 1.0)
        reach = min(primal, dual)
        now = self.complementarity
        triples = zip(points, predictor.slacks, predictor.duals, strict=True)
        then = sum(float(np.vdot(point + primal * s, point + dual * d)) for point, s, d in triples)
        centring = min(1.0, max(then / now, 0.0)) ** self._rule.power(reach)
        centre = centring * now / self._order

        step = direction(
            self._each(lambda k, cone: cone.target(centre, predictor.slacks[k], predictor.duals[k]))
        )
        primal, dual = self._lengths(step, self._rule.share(reach))
        self._each(lambda k, cone: cone.move(primal * step.slacks[k], dual * step.duals[k]))
        self.x = self.x + primal * step.x
        self.prices = self.prices + dual * step.prices

    def _directions(self, points: list[Array]) -> Callable[[list[Array]], Direction]:
        """Return the map from each cone's target, the sum of its two steps, to Newton's direction."""
        residuals = [
            part + slack.constant * slack.cone.bound - point
            for part, slack, point in zip(self._apply(self.x), self.slacks, points, strict=True)
        ]
        dual_residual = self.costs - self._adjoint(points) - self.prices @ self._rows
        solve = self._factorise()
        onto_equalities = self._projection(solve)

        def direction(targets: list[Array]) -> Direction:
            wanted = [target - residual for target, residual in zip(targets, residuals, strict=True)]
            step, prices = onto_equalities(solve(self._adjoint(wanted) - dual_residual))
            slacks = [part + residual for part, residual in zip(self._apply(step), residuals, strict=True)]
            return Direction(step, prices, slacks, [t - s for t, s in zip(targets, slacks, strict=True)])

        return direction

    def _factorise(self) -> Operator:
        """Return the inverse of Newton's system. A path that knows of a structure in it overrides this."""
        schur = np.zeros((len(self.x),) * 2)
        # Many cones are added one by one, since each has a matrix as large as the sum.
        grams = (
            self._each(lambda _, cone: cone.gram()) if self._large else (cone.gram() for cone in self.cones)
        )
        for slack, gram in zip(self.slacks, grams, strict=True):
            slack.add_gram(gram, schur)
        diagonal = np.where(schur.diagonal() > 0, schur.diagonal(), 1.0)
        for shift in SHIFTS:
            np.fill_diagonal(schur, diagonal * (1 + shift))
            root, failed = lapack.dpotrf(schur.T, lower=True, clean=False)
            if not failed and math.isfinite(root[-1, -1]):
                break
        else:
            raise np.linalg.LinAlgError
        return lambda right: lapack.dpotrs(root, right, lower=True)[0]

    def _projection(self, solve: Operator) -> Callable[[Array], tuple[Array, Array]]:
        """Return the map from a free step to one that meets the equalities, and to the step of `prices`."""
        if not len(self.prices):
            return lambda step: (step, self.prices)
        images = solve(self._rows.T)
        factors, pivots, singular = lapack.dgetrf(self._rows @ images)
        if singular:
            raise np.linalg.LinAlgError

        def project(step: Array) -> tuple[Array, Array]:
            prices = np.zeros(len(self.prices))
            for _ in range(2):  # the second pass removes the rounding of the first
                change = lapack.dgetrs(factors, pivots, self._right - self._rows @ (self.x + step))[0]
                step = step + images @ change
                prices += change
            return step, prices

        return project

    def _lengths(self, step: Direction, share: float) -> tuple[float, float]:
        """Return the primal and the dual length, up to 1, that go a `share` of the way to the boundary."""
        least = self._each(lambda k, cone: (cone.least(step.slacks[k]), cone.least(step.duals[k])))
        primal, dual = map(min, zip(*least, strict=True))
        return share / max(-primal, share), share / max(-dual, share)

    def _apply(self, x: Array) -> list[Array]:
        return self._each(lambda k, _: self.slacks[k].linear_part(x))

    def _adjoint(self, matrices: list[Array]) -> Array:
        total = np.zeros(len(self.x))
        inners = self._each(lambda k, cone: cone.inner(matrices[k]))
        for slack, matrix, inner in zip(self.slacks, matrices, inners, strict=True):
            total[slack.variables] += inner if slack.sign > 0 else -inner
            if slack.level is not None:
                total[slack.level] -= slack.sign * np.vdot(slack.cone.bound, matrix)
        return total

    def _each(self, task: Callable[[int, Cone], Result]) -> list[Result]:
        """Apply `task` to every cone and its number, with the large cones side by side."""
        if not self._large:
            return [task(k, cone) for k, cone in enumerate(self.cones)]
        with one_blas_thread():
            done = in_parallel(lambda k: task(k, self.cones[k]), self._large, math.inf)
        large = dict(zip(self._large, done, strict=True))
        return [large[k] if k in large else task(k, cone) for k, cone in enumerate(self.cones)]


@dataclass(frozen=True)
class Iterate:
    """`gap` is the complementarity, relative to mu. It says little until both sides are feasible."""

    x: Array
    mu: float
    witness: Witness
    gap: float


class CentralPath(Path):
    """The path of an instance, with mu as the last variable.

    `x` must cover strictly, and `eigenvalues` are those of its packing blocks. It need not keep to the
    limits.
    """

    def __init__(self, problem: PositiveSDP, x: Array, eigenvalues: list[float]) -> None:
        self._split = len(problem.packing)
        count = len(x)
        own = slice(count)
        mu = 2 * max(top for top, block in zip(eigenvalues, problem.packing, strict=True) if not block.limit)
        slacks = [
            Slack(cone_of(b), own, -1.0, 1.0 * b.limit, None if b.limit else count) for b in problem.packing
        ]
        slacks += [Slack(cone_of(block), own, 1.0, -1.0) for block in problem.covering]
        slacks.append(Slack(BoundsCone(np.zeros(count)), own, 1.0, 0.0))
        super().__init__(np.r_[np.zeros(count), 1.0], slacks, np.r_[x, mu])
        for k, slack in enumerate(slacks):
            weight = slack.constant if slack.level is None else mu
            slack.cone.start(x, slack.sign, max(weight, 2 * eigenvalues[k]) if k < self._split else weight)
        product = 1 / self._adjoint([cone.as_matrix(cone.point) for cone in self.cones])[-1]
        for cone in self.cones:
            cone.centre(product)

    def __iter__(self) -> Iterator[Iterate]:
        for _ in self.steps():
            x = self.x[:-1]
            mu = self.x[-1]
            if not (LEAST_GAP < (gap := self.complementarity / mu) < math.inf and x.min() > 0):
                return
            parts = tuple(cone.part() for cone in self.cones[:-1])
            yield Iterate(x, mu, Witness(parts[: self._split], parts[self._split :]), gap)
