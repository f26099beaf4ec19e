"""The interior-point method on a program as it is written: its optimum, or else a point, or else a ray."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdpcli.base.arrays import Array, to_dense
from sdpcli.base.memory import memory_bytes
from sdpcli.certify.conic.duals import Dual
from sdpcli.engines.conic.mirrors import mirrored
from sdpcli.engines.conic.path import Candidate, Conic
from sdpcli.engines.conic.repairs import Inside
from sdpcli.engines.conic.stage import Finisher
from sdpcli.linalg.simplex import LinearProgram, solve_lp
from sdpcli.model.program import MatrixInequality

HOPELESS_NANOSECONDS = 3e12

RADII = (1.0, 1e4, 1e9)
"""The sizes of x, beside the data's own scale, from which the interior-point method starts in turn."""

CHECKING_GAP = 0.1
"""An iterate is checked once its complementarity is this share of what eps allows."""

RELAPSE = 1e3
"""Complementarity that has grown again by this factor follows the rounding of the data, not the program."""

FAINT = 1e-6
"""A multiplier below this share of the largest is tried at zero."""

SCREENED_UP_TO = 1000

SNAPS = (1e-9, 1e-6)
"""The distances from a bound, relative to the largest move from one, within which x is tried at the bound."""


class ProgramInteriorPoint(Finisher):
    name = "interior point"

    def run(self, merit: Array | None) -> None:
        vertex = solve_lp(replace(self.lp, costs=0 * self.lp.costs), merit, self.step)
        if vertex.outcome == "infeasible":
            self.bracket.offer_refutation(self._dual(vertex.duals))
        elif self.bracket.point is None and not any(_is_broken(m, vertex.x) for m in self.program.matrices):
            self.bracket.offer_point(vertex.x)
        if self.bracket.done:
            return
        conic = mirrored(self.conic).factored()
        nanoseconds, memory = conic.cost()
        if nanoseconds > HOPELESS_NANOSECONDS or memory > memory_bytes() / 2:
            self.bracket.is_too_large = True
            return
        for radius in RADII:
            if self.bracket.ray is None and self.program.costs.any():
                self._minimise(conic, merit, radius)
            if self.bracket.point is None and not self.bracket.done:
                self._find_point(self.conic, merit, radius)
            if self.bracket.low == -math.inf and self.bracket.ray is None and self.bracket.point is not None:
                self._find_ray(self.conic.factored(), radius)
            if (inside := Inside(self.bracket, self.step, patient=True)).is_needed():
                inside.attempt()
            if self.bracket.status != "stopped":
                break

    def _minimise(self, conic: Conic, merit: Array | None, radius: float) -> None:
        bracket, last, least_checked = self.bracket, None, math.inf
        rows, count = self.lp.matrix.shape
        merit = None if merit is None else np.r_[merit, np.zeros(len(conic.sizes) - count)]
        try:
            for wider in conic.candidates(merit, radius, self.step):
                last = replace(wider, x=wider.x[:count], duals=wider.duals[:rows])
                if last.gap > RELAPSE * least_checked and bracket.status != "stopped":
                    return
                if self._is_close(last):
                    least_checked = min(least_checked, last.gap)
                    self._offer(last)
                    if bracket.done and not bracket.bound.conditional:
                        return
        finally:  # a limit, or a path that ends early, must not lose what was reached
            if last is not None and least_checked == math.inf:
                self._offer(last)

    def _is_close(self, candidate: Candidate) -> bool:
        bracket, program = self.bracket, self.program
        value = program.costs @ candidate.x + program.offset
        # mu is to be within eps too, and an objective of 0 is measured by its terms.
        size = min(abs(value), abs(value - program.turn * bracket.scale.offset))
        size = max(size, 1e-6 * bracket.checker.terms(candidate.x))
        return bool(candidate.gap <= CHECKING_GAP * bracket.settings.eps * size)

    def _offer(self, candidate: Candidate) -> None:
        bracket = self.bracket
        for x in self._near(self.lp, candidate.x):
            bracket.offer_point(x)
            if bracket.low > -math.inf and bracket.done and not bracket.bound.conditional:
                return
        bracket.offer_bound(self._dual(candidate.duals, candidate))

    def _find_point(self, conic: Conic, merit: Array | None, radius: float) -> None:
        bracket = self.bracket
        for candidate in conic.least_violation().candidates(merit, radius, self.step):
            violation = candidate.x[-1]
            if violation > 10 * candidate.gap:
                bracket.offer_refutation(dual := self._dual(candidate.duals, candidate))
                if not bracket.is_refuted:
                    bracket.offer_refutation(_without_faint(dual))
            if violation < 1e-8:
                any(map(bracket.offer_point, self._near(conic.lp, candidate.x[:-1])))
            point = bracket.point
            if bracket.is_refuted or (point is not None and (point.exact or violation < 0)):
                return

    def _find_ray(self, conic: Conic, radius: float) -> None:
        directions = conic.directions()
        for candidate in directions.candidates(None, radius, self.step):
            if self.program.costs @ candidate.x < -10 * candidate.gap:
                for snap in (0.0, 1e-6, 1e-3):
                    self.bracket.offer_ray(np.where(abs(candidate.x) > snap * conic.sizes, candidate.x, 0.0))
            if self.bracket.ray is not None:
                return

    def _near(self, lp: LinearProgram, x: Array) -> Iterator[Array]:
        """Yield x within its bounds, and then with what is nearly at a bound, or at zero, put there."""
        yield (x := np.clip(x, lp.lower, lp.upper))
        ends = np.array([lp.lower, lp.upper, np.clip(0.0, lp.lower, lp.upper)])
        nearest = np.take_along_axis(ends, abs(ends - x).argmin(axis=0)[None], 0)[0]
        distances = abs(nearest - x) / self.bracket.checker.sizes
        for snap in SNAPS:
            snapped = np.where(distances <= snap * max(1.0, distances.max()), nearest, x)
            if (snapped != x).any():
                yield (x := snapped)


def _is_broken(inequality: MatrixInequality, x: Array) -> bool:
    """Whether a small inequality plainly fails. The checker takes far longer to rule a point out."""
    block = inequality.block
    if block.size > SCREENED_UP_TO or not np.isfinite(x).all():
        return False
    total = to_dense(block.combine(x[inequality.variables]))
    bound = to_dense(block.bound_matrix())
    return bool(np.linalg.eigvalsh(total - bound)[0] < -FAINT * max(abs(total).max(), abs(bound).max()))


def _without_faint(dual: Dual) -> Dual:
    """Drop the multipliers that are on their way to zero, which only disturb the residuals of the rest."""
    masses = dual.weights * [np.vdot(factor, factor) for factor in dual.factors]
    least = FAINT * max(masses.max(initial=0), dual.rows.max(initial=0))
    return Dual(dual.rows * (dual.rows > least), dual.factors, dual.weights * (masses > least))
