"""The simplex method of HiGHS, on a linear program as it is written."""

import math
from dataclasses import replace

from sdpcli.base.arrays import Array
from sdpcli.engines.conic.stage import Finisher
from sdpcli.linalg.simplex import solve_lp


class ProgramSimplex(Finisher):
    name = "simplex"

    def run(self, merit: Array | None) -> None:
        bracket = self.bracket
        vertex = solve_lp(self.lp, merit, self.step)
        if vertex.outcome in ("unbounded", "failed"):  # HiGHS does not always recognise the first
            bracket.offer_ray(solve_lp(self.conic.directions().lp, None, self.step).x)
            vertex = solve_lp(replace(self.lp, costs=0 * self.lp.costs), merit, self.step)
        if vertex.outcome == "infeasible":
            bracket.offer_refutation(self._dual(vertex.duals))
        if bracket.low < math.inf and bracket.offer_point(vertex.x) | (vertex.outcome == "optimal"):
            bracket.offer_bound(self._dual(vertex.duals))
