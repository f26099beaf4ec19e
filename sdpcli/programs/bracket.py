"""The best x and multipliers so far, and the bracket that the verifier's own arithmetic gives them.

An estimate counts only once it has passed against the file's program. So a solve prints what `verify` will
prove.
"""

import copy
import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from sdpcli.formats.instances.reduction.assemble import balanced
from sdpcli.model.arrays import Array
from sdpcli.model.certificate import Certificate, Status
from sdpcli.model.objective import Objective, ObjectiveBounds
from sdpcli.model.program import Program
from sdpcli.programs.lifting import Dual
from sdpcli.programs.ranged import Ranged
from sdpcli.programs.repair import Signs
from sdpcli.solver.settings import Settings
from sdpcli.solver.stopping import STRICTLY
from sdpcli.verify.exact import Number, rounded
from sdpcli.verify.program.dual import Shown, shown
from sdpcli.verify.program.point import (
    SHARES,
    check_ray,
    check_with_miss,
    is_near_zero,
    is_too_cheap,
    objective_at,
)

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


@dataclass(frozen=True, eq=False)
class Bound:
    """Multipliers, and what they show of the minimum. A `conditional` bound assumes that x is not huge."""

    value: float
    dual: Dual
    conditional: bool = False


class Bracket:
    """`low` and `high` bound the objective that is minimised.

    `scale` is how the file's own follows from mu.
    """

    def __init__(self, program: Program, scale: Objective, settings: Settings) -> None:
        self.program, self.scale, self.settings, self.signs = program, scale, settings, Signs(program)
        self.bound = Bound(-math.inf, Dual.zero(program))
        self.ray: Array | None = None
        self._points: dict[float, Reached] = {}  # the best that misses by no more than each share
        self._bounds = {False: self.bound, True: self.bound}

    def copy(self) -> "Bracket":
        """Return a bracket that starts from this one's claims, for another thread or a checkpoint."""
        other = copy.copy(self)
        other._points, other._bounds = self._points.copy(), self._bounds.copy()
        other._choose_bound()
        return other

    @property
    def low(self) -> float:
        return self.bound.value

    @property
    def is_refuted(self) -> bool:
        """Whether it is proved that no point is feasible, with no assumption."""
        return self.low == math.inf and not self.bound.conditional

    @property
    def exact_point(self) -> Reached | None:
        """The best point that meets the rows exactly."""
        return self._points.get(0)

    @cached_property
    def ranged(self) -> Ranged:
        return Ranged.of(self.program)

    @cached_property
    def has_no_room(self) -> bool:
        """Whether an equality, or a block of only Laplacians, may keep x from meeting the rows exactly."""
        blocks = (inequality.block for inequality in self.program.matrices)
        return self.ranged.has_equalities or any(
            not abs(block.bound_matrix()).max() and balanced(block).all() for block in blocks
        )

    @property
    def point(self) -> Reached | None:
        """The point that misses the rows least and answers the question. If none answers it, the best."""
        usable = [point for _, point in sorted(self._points.items()) if not self._is_too_cheap(point)]
        answering = (point for point in usable if self._status(self._high(point), point) != "stopped")
        return next(answering, None) or min(usable, key=self._high, default=None)

    @property
    def claimed_low(self) -> float:
        """`low`, or less where every x that misses the rows only by rounding does much better."""
        if self.point is not None or self.low == math.inf:
            return self.low
        return max((point.value for point in self._points.values()), default=self.low)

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
            point is None or point.exact or status == "infeasible" or self.has_no_room
        )

    def mu_bounds(self) -> tuple[float, float | None]:
        """Return the bracket in terms of mu."""
        return self._mu(self.claimed_low, -1), upper if (upper := self._mu(self.high, 1)) < math.inf else None

    def resume(self, start: Certificate) -> None:
        """Take both ends of an earlier certificate, as far as they fit the program and hold for it."""
        program, given = self.program, start.multipliers
        if start.x is not None:
            self.offer_point(start.x)
        if (
            given is not None
            and given.rows.shape == (program.sides.count,)
            and given.weights.shape == (len(program.matrices),)
            and (given.weights >= 0).all()
            and [factor.shape[:-1] for factor in given.factors] == [m.rows.shape for m in program.matrices]
            and not any(map(np.iscomplexobj, (given.rows, *given.factors)))
        ):
            self.offer_bound(Dual.of(program, given), as_given=True)

    def offer_point(self, x: Array) -> bool:
        """Take x if it is feasible, and return whether it is."""
        if self.program.matrices and ((moved := self.signs.on_sums(x)) != x).any() and self._take(moved):
            return True
        return self._take(x)

    def _take(self, x: Array) -> bool:
        if not np.isfinite(x).all():
            return False
        finding, miss = check_with_miss(self.program, x)
        if not finding.holds:
            return False
        value = rounded(objective_at(self.program, x) + Fraction(self.program.offset), math.inf)
        point = Reached(x + 0.0, value, finding.assurance != "conditional")
        share = 0.0 if point.exact else next(share for share in SHARES if miss <= share)
        cheaper, dearer = sorted((self._points.get(share, point), point), key=lambda each: each.value)
        self._points[share] = dearer if self._is_too_cheap(cheaper) else cheaper
        self._choose_bound()
        return True

    def offer_ray(self, ray: Array) -> None:
        if self.ray is None and np.isfinite(ray).all() and check_ray(self.program, ray).holds:
            self.ray = ray + 0.0

    def offer_bound(self, dual: Dual, *, as_given: bool = False) -> None:
        """Take multipliers that may raise `low`. Unless `as_given`, they are first made fit to be proved."""
        program = self.program
        for each in self._forms(dual, program.costs, as_given):
            found = shown(program, each.multipliers(program), self._wanted())
            low = rounded(_claim(found) + Fraction(program.offset), -math.inf)
            self._hold(Bound(low, each, found.assumption is not None))
            enough = self.status != "stopped" or (found.least > -math.inf and not self._points)
            if enough and not self.bound.conditional:
                return

    def offer_refutation(self, dual: Dual, *, as_given: bool = False) -> None:
        """Take multipliers that may show that no point is feasible."""
        program = self.program
        for each in self._forms(dual, 0 * program.costs, as_given) if self.exact_point is None else ():
            found = shown(program, each.multipliers(program), Fraction(1, 2**2000), priced=False)
            if _claim(found) > 0:
                self._hold(Bound(math.inf, each, found.assumption is not None))
                if found.assumption is None:
                    return

    def _hold(self, bound: Bound) -> None:
        if bound.value > self._bounds[bound.conditional].value:
            self._bounds[bound.conditional] = bound
            self._choose_bound()

    def _choose_bound(self) -> None:
        """Take the best bound, but one that assumes nothing if that answers the question too."""
        self.bound, assuming = self._bounds[False], self._bounds[True]
        exact = self.exact_point
        if assuming.value > self.low and self.status == "stopped":
            # A point that is feasible and does better shows that the assumption is false.
            self.bound = assuming if exact is None or assuming.value <= exact.value else self.bound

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
        return not point.exact and is_too_cheap(self.program, point.x, self.low, self.settings.eps / 4)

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
