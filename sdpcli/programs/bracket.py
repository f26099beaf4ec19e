"""The best x and multipliers so far, and the bracket that the verifier's own arithmetic gives them.

An estimate counts only once it has passed against the file's program. So a solve prints what `verify` will
prove.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from sdpcli.formats.instances.reduction.assemble import balanced
from sdpcli.model.arrays import Array
from sdpcli.model.certificate import Status
from sdpcli.model.objective import Objective, ObjectiveBounds
from sdpcli.model.program import Program
from sdpcli.programs.lifting import Dual
from sdpcli.programs.ranged import Ranged
from sdpcli.programs.repair import Signs
from sdpcli.solver.settings import Settings
from sdpcli.solver.stopping import STRICTLY
from sdpcli.verify.exact import Number, rounded
from sdpcli.verify.program.dual import Shown, shown
from sdpcli.verify.program.point import check_feasible, check_ray, is_near_zero, is_too_cheap, objective_at

MU_MARGIN = 1e-9
"""The share by which bounds on mu are weakened, when they are read off the objective's."""

NEAR_MISS = 1e-9
"""The share of its value that is added to the objective at an x which misses a row by rounding."""

NEAR_MISS_IN_BLOCKS = 0.01
"""The share of eps instead, with matrix inequalities: missing one by d can gain the root of d."""


@dataclass(frozen=True, eq=False)
class Reached:
    """x, and the objective there, rounded up."""

    x: Array
    value: float
    exact: bool


class Bracket:
    """`low` and `high` bound the objective that is minimised.

    `scale` is how the file's own follows from mu.
    """

    def __init__(self, program: Program, scale: Objective, settings: Settings) -> None:
        self.program, self.scale, self.settings, self.signs = program, scale, settings, Signs(program)
        self.low, self.dual = -math.inf, Dual.zero(program)
        self.ray: Array | None = None
        self._points: dict[bool, Reached] = {}

    @cached_property
    def ranged(self) -> Ranged:
        return Ranged.of(self.program)

    @cached_property
    def _has_no_room(self) -> bool:
        """Whether an equality, or a block of only Laplacians, may keep x from meeting the rows exactly."""
        blocks = (inequality.block for inequality in self.program.matrices)
        return self.ranged.has_equalities or any(
            not abs(block.bound_matrix()).max() and balanced(block).all() for block in blocks
        )

    @property
    def point(self) -> Reached | None:
        """The best point, but one that meets the rows exactly if that answers the question too."""
        exact = self._points.get(True)
        if exact is not None and self._status(self._high(exact), exact) != "stopped":
            return exact
        usable = (point for point in self._points.values() if not self._is_too_cheap(point))
        return min(usable, key=self._high, default=None)

    @property
    def claimed_low(self) -> float:
        """`low`, or less where an x that misses the rows only by rounding does much better."""
        near = self._points.get(False)
        return near.value if near is not None and self.point is None and self.low < math.inf else self.low

    @property
    def high(self) -> float:
        return self._high(self.point)

    @property
    def status(self) -> Status:
        return self._status(self.high, self.point)

    @property
    def done(self) -> bool:
        """Whether the question is answered as well as it could be, so that no method need go on."""
        status, point = self.status, self.point
        if (
            status == "optimal"
            and ObjectiveBounds("min", self.low, self.high).gap > self.settings.eps * STRICTLY
        ):
            return False
        return status != "stopped" and (
            point is None or point.exact or status == "infeasible" or self._has_no_room
        )

    def mu_bounds(self) -> tuple[float, float | None]:
        """Return the bracket in terms of mu."""
        return self._mu(self.claimed_low, -1), upper if (upper := self._mu(self.high, 1)) < math.inf else None

    def offer_point(self, x: Array) -> bool:
        """Take x if it is feasible, and return whether it is."""
        if self.program.matrices and ((moved := self.signs.on_sums(x)) != x).any() and self._take(moved):
            return True
        return self._take(x)

    def _take(self, x: Array) -> bool:
        if not np.isfinite(x).all() or not (finding := check_feasible(self.program, x)).holds:
            return False
        value = rounded(objective_at(self.program, x) + Fraction(self.program.offset), math.inf)
        point = Reached(x + 0.0, value, finding.assurance != "conditional")
        if point.exact not in self._points or value < self._points[point.exact].value:
            self._points[point.exact] = point
        return True

    def offer_ray(self, ray: Array) -> None:
        if self.ray is None and np.isfinite(ray).all() and check_ray(self.program, ray).holds:
            self.ray = ray + 0.0

    def offer_bound(self, dual: Dual, *, as_given: bool = False) -> None:
        """Take multipliers that may raise `low`. Unless `as_given`, they are first made fit to be proved."""
        program = self.program
        for each in self._forms(dual, program.costs, as_given):
            found = shown(program, each.multipliers(program), self._wanted())
            if (low := rounded(_claim(found) + Fraction(program.offset), -math.inf)) > self.low:
                self.low, self.dual = low, each
            if self.status != "stopped" or (found.least > -math.inf and not self._points):
                return

    def offer_refutation(self, dual: Dual, *, as_given: bool = False) -> None:
        """Take multipliers that may show that no point is feasible."""
        program = self.program
        for each in self._forms(dual, 0 * program.costs, as_given) if True not in self._points else ():
            if _claim(shown(program, each.multipliers(program), Fraction(1, 2**2000), priced=False)) > 0:
                self.low, self.dual = math.inf, each
                return

    def _forms(self, dual: Dual, costs: Array, as_given: bool) -> list[Dual]:
        def finite(each: Dual) -> bool:
            return all(np.isfinite(part).all() for part in (each.rows, each.weights, *each.factors))

        if not finite(dual):
            return []
        return [dual] if as_given else list(filter(finite, self.signs.provable(dual, costs)))

    def _wanted(self) -> Number:
        """The bound at which slower arithmetic has nothing to add."""
        high = min((point.value for point in self._points.values()), default=math.inf)
        near = high - abs(high) * self.settings.eps / (1 + self.settings.eps) * 0.999
        return Fraction(near) - Fraction(self.program.offset) if math.isfinite(near) else -1e308

    def _is_too_cheap(self, point: Reached) -> bool:
        return is_too_cheap(self.program, point.x, self.low, self.settings.eps / 4)

    def _high(self, point: Reached | None) -> float:
        if point is None or self.ray is not None:
            return math.inf if point is None else -math.inf
        if point.exact or not self.program.costs.any():
            return point.value
        # Such an x can beat the optimum, by no more than the bound from the multipliers allows.
        value, terms = max(point.value, self.low), float(abs(self.program.costs) @ abs(point.x))
        share = max(NEAR_MISS, NEAR_MISS_IN_BLOCKS * self.settings.eps * bool(self.program.matrices))
        return value + min(share, self.settings.eps / 4) * abs(value) + 1e-14 * terms

    def _mu(self, end: float, outwards: int) -> float:
        # The objective's scale is rounded too, which matters where its offset dwarfs the rest.
        value = end + outwards * 2.0**-51 * abs(self.scale.offset) * (
            self.scale.offset != self.program.turn * end
        )
        return self.scale.mu(self.program.turn * value) * (1 + outwards * MU_MARGIN)

    def _status(self, high: float, point: Reached | None) -> Status:
        asked, low = self.settings, self.low
        if low == math.inf or high == -math.inf:
            return "infeasible" if low == math.inf else "unbounded"
        if asked.problem == "decide":
            if self._mu(low, -1) * STRICTLY > asked.mu * (1 - asked.eps if asked.method == "paper" else 1):
                return "infeasible"
            return "feasible" if self._mu(high, 1) <= (1 + asked.eps) * asked.mu * STRICTLY else "stopped"
        if point is None:
            return "stopped"
        within = ObjectiveBounds("min", low, high).gap <= asked.eps * STRICTLY
        return (
            "optimal"
            if within or is_near_zero(self.program, point.x, low / STRICTLY, high / STRICTLY)
            else "stopped"
        )


def _claim(found: Shown) -> Number:
    """Leave as much again as rounding has taken, since another machine may add in another order."""
    spread = found.most - found.least if math.isfinite(found.least) and found.most < math.inf else 0
    return found.least - spread
