"""Primal-dual steps along the central path, by the predictor and corrector of Mehrotra.

Source: Mehrotra, "On the implementation of a primal-dual interior point method", 1992. Neither side need be
feasible at the start.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sdpcli.base.arrays import Array
from sdpcli.engines.interior.cones import Cone, MatrixCone, SignCone, cone_of
from sdpcli.kernels.threads import Result, in_parallel, one_blas_thread
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP

MOST_STEPS = 150

LEAST_GAP = 1e-14
"""Below this relative complementarity, a step is only rounding."""

SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8)
"""The shares by which the diagonal of Newton's system is raised, until it can be factored."""

PARALLEL_ROWS, MOST_PARALLEL = 80, 8
"""Matrix cones of so many rows take a thread each, if there are no more cones than this."""

CAUTIOUS, BOLD = 0.9, 0.98
"""The share of the way to the boundary that a step takes, after a short and after a full predictor."""


@dataclass(frozen=True)
class Slack:
    """`sign` A(x[`variables`]) + (`constant` + x[`level`], if there is one) B, which must lie in `cone`."""

    cone: Cone
    variables: Array | slice
    sign: float
    constant: float
    level: int | None = None


@dataclass(frozen=True)
class Direction:
    x: Array
    prices: Array
    slacks: list[Array]
    duals: list[Array]


class Path:
    """Minimise costs'x with every slack in its cone, and with E x = e for orthonormal rows E.

    The cones hold the slacks and their duals, and must have been started. `prices` are the duals of E.
    """

    def __init__(
        self, costs: Array, slacks: list[Slack], x: Array, equalities: tuple[Array, Array] | None = None
    ) -> None:
        self.costs, self.slacks, self.x = costs, slacks, x
        self.cones = [slack.cone for slack in slacks]
        none: tuple[Array, Array] = np.empty((0, len(x))), np.empty(0)
        self._rows, self._right = equalities or none
        self.prices = np.zeros(len(self._right))
        large = [
            k
            for k, cone in enumerate(self.cones)
            if isinstance(cone, MatrixCone) and len(cone.bound) >= PARALLEL_ROWS
        ]
        self._large = large if len(large) > 1 and len(slacks) <= MOST_PARALLEL else []

    @property
    def complementarity(self) -> float:
        return sum(float(np.vdot(cone.point, cone.point)) for cone in self.cones)

    def _each(self, task: Callable[[int, Cone], Result]) -> list[Result]:
        """Apply `task` to every cone and its number, with the large cones side by side."""
        with one_blas_thread() if self._large else nullcontext():
            done = in_parallel(lambda k: task(k, self.cones[k]), self._large, math.inf)
        large = dict(zip(self._large, done, strict=True))
        return [large[k] if k in large else task(k, cone) for k, cone in enumerate(self.cones)]

    def adjoint(self, matrices: list[Array]) -> Array:
        total = np.zeros(len(self.x))
        inners = self._each(lambda k, cone: cone.inner(matrices[k]))
        for slack, matrix, inner in zip(self.slacks, matrices, inners, strict=True):
            total[slack.variables] += slack.sign * inner
            if slack.level is not None:
                total[slack.level] += np.vdot(slack.cone.bound, matrix)
        return total

    def steps(self) -> Iterator[None]:
        """Follow the path until floating point gives out."""
        for _ in range(MOST_STEPS):
            try:
                self._advance()
            except np.linalg.LinAlgError:
                return
            if not (self.complementarity < math.inf and np.isfinite(self.x).all()):
                return
            yield

    def _advance(self) -> None:
        cones = self.cones
        for slack in self.slacks:
            slack.cone.linearise(self.x[slack.variables])
        points = [cone.as_matrix(cone.point) for cone in cones]
        linear = zip(self._apply(self.x), self.slacks, points, strict=True)
        self._residuals = [part + slack.constant * slack.cone.bound - point for part, slack, point in linear]
        self._dual_residual = self.costs - self.adjoint(points) - self.prices @ self._rows
        self._factor()

        step = self._newton([-point for point in points])
        primal, dual = self._lengths(step, 1.0)
        now, order = self.complementarity, sum(cone.point.size for cone in cones)
        triples = zip(points, step.slacks, step.duals, strict=True)
        then = sum(float(np.vdot(point + primal * s, point + dual * d)) for point, s, d in triples)
        centre = min(1.0, max(then / now, 0.0)) ** max(1.0, 3 * min(primal, dual) ** 2) * now / order
        predicted = step
        step = self._newton(
            self._each(lambda k, cone: cone.target(centre, predicted.slacks[k], predicted.duals[k]))
        )
        primal, dual = self._lengths(step, CAUTIOUS + (BOLD - CAUTIOUS) * min(primal, dual))
        self._each(lambda k, cone: cone.move(primal * step.slacks[k], dual * step.duals[k]))
        self.x, self.prices = self.x + primal * step.x, self.prices + dual * step.prices

    def _apply(self, x: Array) -> list[Array]:
        def apply(k: int, cone: Cone) -> Array:
            slack = self.slacks[k]
            level = 0.0 if slack.level is None else x[slack.level] * cone.bound
            return cone.combine(slack.sign * x[slack.variables]) + level

        return self._each(apply)

    def _factor(self) -> None:
        schur = np.zeros((len(self.x),) * 2)
        # Many cones are added one by one, since each has a matrix as large as the sum.
        grams = (
            self._each(lambda _, cone: cone.gram()) if self._large else (cone.gram() for cone in self.cones)
        )
        for slack, gram in zip(self.slacks, grams, strict=True):
            cone, own, level = slack.cone, slack.variables, slack.level
            schur[(own, own) if isinstance(own, slice) else np.ix_(own, own)] += gram
            if level is not None:
                schur[level, own] += slack.sign * cone.inner(cone.bound)
                schur[own, level] = schur[level, own]
                schur[level, level] += np.vdot(cone.bound, cone.bound)
        diagonal = np.where(schur.diagonal() > 0, schur.diagonal(), 1.0)
        for shift in SHIFTS:
            np.fill_diagonal(schur, diagonal * (1 + shift))
            self._root, failed = lapack.dpotrf(schur.T, lower=True, clean=False)
            if not failed and math.isfinite(self._root[-1, -1]):
                return
        raise np.linalg.LinAlgError

    def _newton(self, targets: list[Array]) -> Direction:
        wanted = [target - residual for target, residual in zip(targets, self._residuals, strict=True)]
        step = lapack.dpotrs(self._root, self.adjoint(wanted) - self._dual_residual, lower=True)[0]
        prices = np.zeros_like(self.prices)
        if len(prices):
            images = lapack.dpotrs(self._root, self._rows.T, lower=True)[0]
            coupling = self._rows @ images
            for _ in range(2):  # the second pass removes the rounding of the first
                change = np.linalg.solve(coupling, self._right - self._rows @ (self.x + step))
                step, prices = step + images @ change, prices + change
        slacks = [
            change + residual for change, residual in zip(self._apply(step), self._residuals, strict=True)
        ]
        return Direction(step, prices, slacks, [t - s for t, s in zip(targets, slacks, strict=True)])

    def _lengths(self, step: Direction, share: float) -> tuple[float, float]:
        least = np.min(
            self._each(lambda k, cone: (cone.least(step.slacks[k]), cone.least(step.duals[k]))), axis=0
        )
        primal, dual = (share / np.maximum(share, -least)).tolist()
        return primal, dual


@dataclass(frozen=True)
class Iterate:
    """`gap` is the complementarity, relative to mu. It says little until both sides are feasible."""

    x: Array
    mu: float
    witness: Witness
    gap: float


class CentralPath(Path):
    """The path of an instance, with mu as the last variable.

    `x` must cover with room to spare, and `tops` are those of its packing blocks. It need not keep to the
    limits.
    """

    def __init__(self, problem: PositiveSDP, x: Array, tops: list[float]) -> None:
        self._split, count, own = len(problem.packing), len(x), slice(len(x))
        mu = 2 * max(top for top, block in zip(tops, problem.packing, strict=True) if not block.limit)
        slacks = [
            Slack(cone_of(b), own, -1.0, 1.0 * b.limit, None if b.limit else count) for b in problem.packing
        ]
        slacks += [Slack(cone_of(block), own, 1.0, -1.0) for block in problem.covering]
        slacks.append(Slack(SignCone(count), own, 1.0, 0.0))
        super().__init__(np.r_[np.zeros(count), 1.0], slacks, np.r_[x, mu])
        for k, slack in enumerate(slacks):
            weight = slack.constant if slack.level is None else mu
            slack.cone.start(x, slack.sign, max(weight, 2 * tops[k]) if k < self._split else weight)
        product = 1 / self.adjoint([cone.as_matrix(cone.point) for cone in self.cones])[-1]
        for cone in self.cones:
            cone.centre(product)

    def __iter__(self) -> Iterator[Iterate]:
        for _ in self.steps():
            x, mu = self.x[:-1], self.x[-1]
            if not (LEAST_GAP < (gap := self.complementarity / mu) < math.inf and x.min() > 0):
                return
            parts = tuple(cone.part() for cone in self.cones[:-1])
            yield Iterate(x, mu, Witness(parts[: self._split], parts[self._split :]), gap)
