"""Cheap stages around a program's engines: what is plain to see, and moving x into the feasible set."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.certify.conic.duals import Dual
from sdpcli.engines.conic.stage import ProgramStage
from sdpcli.linalg.simplex import solve_lp
from sdpcli.search.bracket import Bracket

BLENDS = (1e-14, 1e-12, 1e-10, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
"""The shares of the way to a strictly feasible point by which x is moved in turn."""


class Obvious(ProgramStage):
    def is_needed(self) -> bool:
        return self.bracket.status == "stopped"

    def attempt(self) -> None:
        """Find bounds that cross, a variable that gains for ever, and what the bounds alone allow."""
        bracket = self.bracket
        gains = self.bracket.signs.harmless * self.program.costs
        if bracket.signs.may_bound_objective:
            bracket.offer_bound(Dual.zero(self.program))
        for variable in np.argsort(gains)[: min(3, np.count_nonzero(gains < 0))]:
            bracket.offer_ray(np.where(np.arange(len(gains)) == variable, bracket.signs.harmless, 0.0))


class Polish(ProgramStage):
    """Moves the blocks' x onto the linear rows, in directions that loosen the matrix inequalities."""

    def is_needed(self) -> bool:
        bracket = self.bracket
        is_lost = bracket.guide is not None and bracket.point is None
        return is_lost and bracket.status == "stopped" and bool(self.program.matrices)

    def attempt(self) -> None:
        x = self.bracket.guide
        assert x is not None
        lp = self.bracket.signs.keeping_blocks(self.lp, x)
        vertex = solve_lp(lp, x - self.lp.lower, self.step)
        if vertex.outcome == "optimal":
            self.bracket.offer_point(vertex.x)


class Inside(ProgramStage):
    """Replaces an x that only nearly meets the rows by one that is a little nearer to a point inside.

    Unless it is `patient`, it searches for such a point only where that is quick.
    """

    def __init__(self, bracket: Bracket, step: Callable[..., None], *, patient: bool = False) -> None:
        super().__init__(bracket, step)
        self._patient = patient

    def is_needed(self) -> bool:
        bracket, near = self.bracket, self.bracket.point
        return not (near is None or near.exact or bracket.has_no_room or bracket.low == math.inf)

    def attempt(self) -> None:
        bracket, near = self.bracket, self.bracket.point
        assert near is not None
        for inside in self._inner_points(near.x, search=self._patient or self.is_quick()):
            for share in BLENDS:
                bracket.offer_point(near.x + share * (inside - near.x))
                if (best := bracket.point) is not None and best.exact:
                    return

    def _inner_points(self, x: Array, *, search: bool) -> Iterator[Array]:
        """Yield points that may be strictly feasible, the cheapest to find first."""
        if (loosening := self.bracket.signs.harmless).any():
            yield x + loosening * self.bracket.checker.sizes
        if (exact := self.bracket.exact_point) is not None:
            yield exact.x
        if search and self.program.matrices:
            conic = self.conic.factored()
            for candidate in conic.least_violation().candidates(None, 1.0, self.step):
                if candidate.x[-1] < -candidate.gap:
                    yield candidate.x[:-1]
                    return
