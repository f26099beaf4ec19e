"""The best x and multipliers so far, and the bracket that the verifier's own arithmetic gives them.

An estimate counts only once it has passed against the file's program. So a solve prints what `verify` will
prove.
"""

import copy
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.certify.claims import Point
from sdpcli.certify.conic.duals import Dual, rebalanced
from sdpcli.certify.conic.ranged import Ranged
from sdpcli.certify.conic.signs import Signs, balanced
from sdpcli.model.certificate import Multipliers, Status
from sdpcli.model.objective import Objective, ObjectiveBounds
from sdpcli.model.program import Program
from sdpcli.search.checker import Checker
from sdpcli.search.settings import Settings
from sdpcli.search.stopping import STRICTLY
from sdpcli.transforms.conic.reduction import Reduction
from sdpcli.transforms.transform import Solution

MU_MARGIN = 1e-9
"""The share by which bounds on mu are weakened, when they are read off the objective's."""

NEAR_MISS = 1e-9
"""The share of its value that is added to the objective at an x which misses a row by rounding."""

NEAR_MISS_IN_BLOCKS = 0.01
"""The share of eps instead, with matrix inequalities: missing one by d can gain the root of d."""

PLAIN_TRIES = 3
"""After so many multipliers that leave the question open, the next are also tried with a cutoff."""

FEW_FREE = 50
"""With more free variables than this, only the bounds that the rows imply can pay for their residuals."""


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
    cutoff: float | None = None

    def multipliers(self, program: Program) -> Multipliers:
        return replace(self.dual.multipliers(program), cutoff=self.cutoff)


class Bracket:
    """`low` and `high` bound the objective that is minimised.

    `scale` is how the program's own follows from mu, which its `reduction` defines if it has one. The bracket
    of a program that `is_rewritten` proves nothing to the user, so it may take an estimate for a bound.
    """

    def __init__(
        self,
        program: Program,
        settings: Settings,
        checker: Checker,
        reduction: Reduction | None = None,
        *,
        is_rewritten: bool = False,
    ) -> None:
        self.program = program
        self.settings = settings
        self.checker = checker
        self.reduction = reduction
        self.is_rewritten = is_rewritten
        self.scale = program.plain_scale if reduction is None else reduction.after.objective
        self.signs = Signs(program)
        self.guide: Array | None = None  # the last x that came from another problem, feasible or not
        self.is_too_large = False  # for the interior-point method
        self.bound = Bound(-math.inf, Dual.zero(program))
        self.ray: Array | None = None
        self._failures = 0  # the multipliers that were offered in vain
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
    def mu_is_of_blocks(self) -> bool:
        """Without an objective, mu says how much the rows leave free, and only the reduction defines that."""
        is_asked = self.reduction is not None or self.settings.problem == "optimize"
        return is_asked and not self.program.costs.any()

    @property
    def needs_blocks(self) -> bool:
        """Whether the engines of the reduction have anything to add."""
        return self.mu_is_of_blocks or (self.ray is None and self.status == "stopped")

    @property
    def solution(self) -> Solution:
        """What is claimed, as a certificate would hold it."""
        program, point, low = self.program, self.point, self.claimed_low
        return Solution(
            None if point is None else Point(point.x, point.value),
            dual=Dual.of(program, self.bound.dual.multipliers(program)) if low > -math.inf else None,
            refutes=low == math.inf,
            ray=self.ray if self.status == "unbounded" else None,
        )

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

    def take(self, tries: Iterable[Solution]) -> None:
        """Offer what another problem's solution stands for, until a point is exact and a bound has risen."""
        has_point, low = False, self.low
        for found in tries:
            if found.point is not None and not has_point:
                self.guide = found.point.x
                has_point = self.offer_point(found.point.x) and self.point is not None and self.point.exact
            if found.ray is not None:
                self.offer_ray(found.ray)
            if found.dual is not None and self.low <= low:
                offer = self.offer_refutation if found.refutes else self.offer_bound
                offer(found.dual, as_given=found.is_repaired)

    def offer_point(self, x: Array) -> bool:
        """Take x if it is feasible, and return whether it is."""
        if self.program.matrices and ((moved := self.signs.on_sums(x)) != x).any() and self._take(moved):
            return True
        return self._take(x)

    def _take(self, x: Array) -> bool:
        if not np.isfinite(x).all() or (reached := self.checker.point(x)) is None:
            return False
        value, share = reached
        point = Reached(x + 0.0, value, exact=share == 0)
        cheaper, dearer = sorted((self._points.get(share, point), point), key=lambda each: each.value)
        self._points[share] = dearer if self._is_too_cheap(cheaper) else cheaper
        self._choose_bound()
        return True

    def offer_ray(self, ray: Array) -> None:
        if self.ray is None and np.isfinite(ray).all() and self.checker.ray(ray):
            self.ray = ray + 0.0

    def offer_bound(self, dual: Dual, *, as_given: bool = False) -> None:
        """Take multipliers that may raise `low`. Unless `as_given`, they are first made fit to be proved."""
        for bound in self._bounds_from(dual, as_given):
            self._hold(bound)
            enough = self.status != "stopped" or (bound.value > -math.inf and not self._points)
            if enough and not self.bound.conditional:
                return
        self._failures += 1

    def _bounds_from(self, dual: Dual, as_given: bool) -> Iterator[Bound]:
        yield from self._readings(dual, as_given)
        if self.reduction is None and self.program.matrices and not as_given:
            # An interior point's residuals can grow again as its gap closes.
            moved = rebalanced(self.program, dual, self.signs.unstated)
            yield from () if moved is dual else self._readings(moved, as_given)

    def _readings(self, dual: Dual, as_given: bool) -> Iterator[Bound]:
        """Yield what each way of checking these multipliers shows, those of version 2 first."""
        program = self.program
        has_many_free = self._needs_cutoff and self.signs.unsettled > FEW_FREE
        for each in () if has_many_free else self._forms(dual, program.costs, as_given):
            yield self._checked(each, None)
        implied = [program.matrix_at[inequality.number] for inequality in program.matrix_variables]
        if dual.weights[implied].any():  # the multiplier that the residuals imply leaves none
            dual = replace(dual, weights=dual.weights * ~np.isin(np.arange(len(dual.weights)), implied))
            yield from (self._checked(each, None) for each in self._forms(dual, program.costs, as_given=True))
        for each in self._forms(dual, program.costs, as_given=True) if self._needs_cutoff else ():
            # Any number above the bound will do. A power of two seldom changes, so its bounds are reused.
            reach = float(abs(self.signs.masses(each)).sum())
            reach += max((abs(point.value - program.offset) for point in self._points.values()), default=0.0)
            yield (bound := self._checked(each, math.ldexp(2.0, math.frexp(reach)[1])))
            if self.is_rewritten and bound.value == -math.inf:
                yield Bound(self.signs.estimate(each, self.checker.sizes), each)

    @property
    def _needs_cutoff(self) -> bool:
        """A matrix multiplier's weight can balance one free variable. A cutoff needs version 3."""
        if not self.program.matrices or self.reduction is not None:
            return False
        is_in_chain = self.is_rewritten or self.guide is not None
        return is_in_chain or self.signs.unsettled > 1 or self._failures >= PLAIN_TRIES

    def _checked(self, dual: Dual, cutoff: float | None) -> Bound:
        multipliers = replace(dual.multipliers(self.program), cutoff=cutoff)
        low, conditional = self.checker.bound(multipliers, self._wanted())
        return Bound(low, dual, conditional, cutoff)

    def offer_refutation(self, dual: Dual, *, as_given: bool = False) -> None:
        """Take multipliers that may show that no point is feasible."""
        program = self.program
        for each in self._forms(dual, 0 * program.costs, as_given) if self.exact_point is None else ():
            for cutoff in (None, 0.0) if self._needs_cutoff else (None,):
                multipliers = replace(each.multipliers(program), cutoff=cutoff)
                refuted, conditional = self.checker.refutation(multipliers)
                if refuted:
                    self._hold(Bound(math.inf, each, conditional, cutoff))
                    if not conditional:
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

    def _wanted(self) -> float:
        """The bound at which slower arithmetic has nothing to add."""
        high = min((point.value for point in self._points.values()), default=math.inf)
        near = high - abs(high) * self.settings.eps / (1 + self.settings.eps) * 0.999
        return near if math.isfinite(near) else -1e308

    def _is_too_cheap(self, point: Reached) -> bool:
        return not point.exact and self.checker.is_too_cheap(point.x, self.low, self.settings.eps / 4)

    def _high(self, point: Reached | None) -> float:
        if point is None or self.ray is not None:
            return math.inf if point is None else -math.inf
        if point.exact or not self.program.costs.any():
            return point.value
        # Such an x can beat the optimum, by no more than the bound from the multipliers allows.
        value = max(point.value, self.low)
        terms = float(abs(self.program.costs) @ abs(point.x))
        share = max(NEAR_MISS, NEAR_MISS_IN_BLOCKS * self.settings.eps * bool(self.program.matrices))
        return value + min(share, self.settings.eps / 4) * abs(value) + 1e-14 * terms

    def _mu(self, end: float, outwards: int) -> float:
        return mu_at(self.program, self.scale, end, outwards)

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
            if within or self.checker.is_near_zero(point.x, low / STRICTLY, high / STRICTLY)
            else "stopped"
        )


def mu_at(program: Program, scale: Objective, end: float, outwards: int) -> float:
    """Return the bound on mu that follows from an `end` of the bracket on what is minimised."""
    # The objective's scale is rounded too, which matters where its offset dwarfs the rest.
    rounding = 2.0**-51 * abs(scale.offset) * (scale.offset != program.turn * end)
    return scale.mu(program.turn * (end + outwards * rounding)) * (1 + outwards * MU_MARGIN)
