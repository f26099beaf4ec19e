"""Methods that work on the program itself: for a small one, one without a reduction, or the last digits."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sdpcli.linalg.simplex import LinearProgram, solve_lp
from sdpcli.model.arrays import Array
from sdpcli.model.memory import memory_bytes
from sdpcli.programs.bracket import Bracket
from sdpcli.programs.conic import Candidate, Conic
from sdpcli.programs.lifting import Dual
from sdpcli.verify.program.point import objective_terms
from sdpcli.verify.program.sizes import sizes_of

QUICK_ENTRIES = 30_000
QUICK_NANOSECONDS = 3e8
"""An LP with so few entries, or an SDP with so little work, is not worth a first-order method."""

HOPELESS_NANOSECONDS = 3e12

RADII = (1.0, 1e4, 1e9)
"""The sizes of x, beside the data's own scale, from which the interior-point method starts in turn."""

CHECKING_GAP = 0.1
"""An iterate is checked once its complementarity is this share of what eps allows."""

RELAPSE = 1e3
"""Complementarity that has grown again by this factor follows the rounding of the data, not the program."""

FAINT = 1e-6
"""A multiplier below this share of the largest is tried at zero."""

SNAPS = (1e-9, 1e-6)
"""The distances from a bound, relative to the largest move from one, within which x is tried at the bound."""

BLENDS = (1e-14, 1e-12, 1e-10, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
"""The shares of the way to a strictly feasible point by which x is moved in turn."""


class Finisher:
    """`step` counts an iteration, and may raise to end the solve."""

    def __init__(self, bracket: Bracket, step: Callable[[], None]) -> None:
        self.bracket, self.program, self.step = bracket, bracket.program, step
        self.name = "interior point" if self.program.matrices else "simplex"

    @property
    def lp(self) -> LinearProgram:
        return self.bracket.ranged.lp

    @property
    def conic(self) -> Conic:
        return Conic(self.lp, self.program.matrices, sizes_of(self.program).typical)

    def is_quick(self) -> bool:
        if len(self.program.entries) > QUICK_ENTRIES:
            return False
        return not self.program.matrices or self.conic.cost()[0] <= QUICK_NANOSECONDS

    def try_the_obvious(self) -> None:
        """Find bounds that cross, a variable that gains for ever, and what the bounds alone allow."""
        bracket, gains = self.bracket, self.bracket.signs.harmless * self.program.costs
        bracket.offer_bound(Dual.zero(self.program))
        for variable in np.argsort(gains)[: min(3, np.count_nonzero(gains < 0))]:
            bracket.offer_ray(np.where(np.arange(len(gains)) == variable, bracket.signs.harmless, 0.0))

    def polish(self, x: Array) -> None:
        """Move x onto the linear rows, in directions that loosen the matrix inequalities."""
        lp = self.bracket.signs.keeping_blocks(self.lp, x)
        vertex = solve_lp(lp, x - self.lp.lower, self.step)
        if vertex.outcome == "optimal":
            self.bracket.offer_point(vertex.x)

    def run(self, guess: Array | None) -> str | None:
        """Solve the program, and return why that was not tried if it was not."""
        merit = None if guess is None else np.where(np.isinf(self.lp.lower), 0.0, guess - self.lp.lower)
        if not self.program.matrices:
            self._run_simplex(merit)
            return None
        vertex = solve_lp(replace(self.lp, costs=0 * self.lp.costs), merit, self.step)
        if vertex.outcome == "infeasible":
            self.bracket.offer_refutation(self._dual(vertex.duals))
        elif self.bracket.point is None:
            self.bracket.offer_point(vertex.x)
        if self.bracket.done:
            return None
        conic = self.conic.factored()
        nanoseconds, memory = conic.cost()
        if nanoseconds > HOPELESS_NANOSECONDS or memory > memory_bytes() / 2:
            return "the program needs the interior-point method, and is too large for it"
        for radius in RADII:
            if self.bracket.ray is None and self.program.costs.any():
                self._minimise(conic, merit, radius)
            if self.bracket.point is None and not self.bracket.done:
                self._find_point(conic, merit, radius)
            if self.bracket.low == -math.inf and self.bracket.ray is None and self.bracket.point is not None:
                self._find_ray(conic, radius)
            self.find_room()
            if self.bracket.status != "stopped":
                break
        return None

    def find_room(self, *, quickly: bool = False) -> None:
        """Replace an x that only nearly meets the rows by one that is a little nearer to a point inside."""
        bracket, near = self.bracket, self.bracket.point
        if near is None or near.exact or bracket.has_no_room or bracket.low == math.inf:
            return
        for inside in self._inner_points(near.x, search=not quickly or self.is_quick()):
            for share in BLENDS:
                bracket.offer_point(near.x + share * (inside - near.x))
                if (best := bracket.point) is not None and best.exact:
                    return

    def _inner_points(self, x: Array, *, search: bool) -> Iterator[Array]:
        """Yield points that may be strictly feasible, the cheapest to find first."""
        if (loosening := self.bracket.signs.harmless).any():
            yield x + loosening * sizes_of(self.program).typical
        if (exact := self.bracket.exact_point) is not None:
            yield exact.x
        if search and self.program.matrices:
            conic = self.conic.factored()
            for candidate in conic.least_violation().candidates(None, 1.0, self.step):
                if candidate.x[-1] < -candidate.gap:
                    yield candidate.x[:-1]
                    return

    def _run_simplex(self, merit: Array | None) -> None:
        bracket, vertex = self.bracket, solve_lp(self.lp, merit, self.step)
        if vertex.outcome in ("unbounded", "failed"):  # HiGHS does not always recognise the first
            bracket.offer_ray(solve_lp(self.conic.directions().lp, None, self.step).x)
            vertex = solve_lp(replace(self.lp, costs=0 * self.lp.costs), merit, self.step)
        if vertex.outcome == "infeasible":
            bracket.offer_refutation(self._dual(vertex.duals))
        if bracket.low < math.inf and bracket.offer_point(vertex.x) | (vertex.outcome == "optimal"):
            bracket.offer_bound(self._dual(vertex.duals))

    def _minimise(self, conic: Conic, merit: Array | None, radius: float) -> None:
        bracket, last, least_checked = self.bracket, None, math.inf
        try:
            for last in conic.candidates(merit, radius, self.step):
                if last.gap > RELAPSE * least_checked and bracket.status != "stopped":
                    return
                if self._is_close(last):
                    least_checked = min(least_checked, last.gap)
                    self._offer(conic, last)
                    if bracket.done and not bracket.bound.conditional:
                        return
        finally:  # a limit, or a path that ends early, must not lose what was reached
            if last is not None and least_checked == math.inf:
                self._offer(conic, last)

    def _is_close(self, candidate: Candidate) -> bool:
        bracket, program = self.bracket, self.program
        value = program.costs @ candidate.x + program.offset
        # mu is to be within eps too, and an objective of 0 is measured by its terms.
        size = min(abs(value), abs(value - program.turn * bracket.scale.offset))
        size = max(size, 1e-6 * objective_terms(program, candidate.x))
        return bool(candidate.gap <= CHECKING_GAP * bracket.settings.eps * size)

    def _offer(self, conic: Conic, candidate: Candidate) -> None:
        bracket = self.bracket
        for x in self._near(conic.lp, candidate.x):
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
        distances = abs(nearest - x) / sizes_of(self.program).typical
        for snap in SNAPS:
            snapped = np.where(distances <= snap * max(1.0, distances.max()), nearest, x)
            if (snapped != x).any():
                yield (x := snapped)

    def _dual(self, duals: Array, candidate: Candidate | None = None) -> Dual:
        dual = replace(Dual.zero(self.program), rows=self.bracket.ranged.weights(duals))
        return (
            dual if candidate is None else replace(dual, factors=candidate.factors, weights=dual.weights + 1)
        )


def _without_faint(dual: Dual) -> Dual:
    """Drop the multipliers that are on their way to zero, which only disturb the residuals of the rest."""
    masses = dual.weights * [np.vdot(factor, factor) for factor in dual.factors]
    least = FAINT * max(masses.max(initial=0), dual.rows.max(initial=0))
    return Dual(dual.rows * (dual.rows > least), dual.factors, dual.weights * (masses > least))
