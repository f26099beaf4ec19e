"""The checks of one program, for a solve to hold its estimates against. So it claims what will be proved."""

import math
from dataclasses import dataclass
from fractions import Fraction

from sdpcli.base.arrays import Array
from sdpcli.model.certificate import Multipliers
from sdpcli.model.program import Program
from sdpcli.verify.exact import Number, rounded
from sdpcli.verify.program import point
from sdpcli.verify.program.dual import Shown, shown
from sdpcli.verify.program.sizes import sizes_of


@dataclass(frozen=True)
class ProgramChecker:
    """It is the `Checker` of `sdpcli.search.checker`, which describes each method."""

    program: Program

    @property
    def sizes(self) -> Array:
        return sizes_of(self.program).typical

    def point(self, x: Array) -> tuple[float, float] | None:
        finding, miss = point.check_with_miss(self.program, x)
        if not finding.holds:
            return None
        value = rounded(point.objective_at(self.program, x) + Fraction(self.program.offset), math.inf)
        if not finding.is_conditional:
            return value, 0.0
        return value, next(share for share in point.SHARES if miss <= share)

    def ray(self, ray: Array) -> bool:
        return bool(point.check_ray(self.program, ray).holds)

    def bound(self, multipliers: Multipliers, wanted: float) -> tuple[float, bool]:
        offset = Fraction(self.program.offset)
        found = shown(self.program, multipliers, Fraction(wanted) - offset)
        return rounded(_claim(found) + offset, -math.inf), found.assumption is not None

    def refutation(self, multipliers: Multipliers) -> tuple[bool, bool]:
        found = shown(self.program, multipliers, Fraction(1, 2**2000), priced=False)
        return _claim(found) > 0, found.assumption is not None

    def terms(self, x: Array) -> float:
        return point.objective_terms(self.program, x)

    def is_near_zero(self, x: Array, low: float, high: float) -> bool:
        return point.is_near_zero(self.program, x, low, high)

    def is_too_cheap(self, x: Array, low: float, eps: float) -> bool:
        return point.is_too_cheap(self.program, x, low, eps)


def _claim(found: Shown) -> Number:
    """Leave as much again as rounding has taken, since another machine may add in another order."""
    spread = found.most - found.least if math.isfinite(found.least) and found.most < math.inf else 0
    return found.least - spread
