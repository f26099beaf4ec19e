"""One run of the multipliers engine: its start, and the loop over its stages."""

import math

from sdpcli.backends.dense import share_sums
from sdpcli.base.arrays import Array
from sdpcli.certify import bounds
from sdpcli.certify.bounds import Masses, least_ratio, log_ratio
from sdpcli.certify.claims import Point
from sdpcli.certify.start import starting_point
from sdpcli.engines.engine import Ending
from sdpcli.engines.multipliers import hessian, tuning
from sdpcli.engines.multipliers.budget import Budget
from sdpcli.engines.multipliers.caps import Caps
from sdpcli.engines.multipliers.descent import Descent, State
from sdpcli.engines.multipliers.lower import LowerBounds
from sdpcli.engines.multipliers.schedule import Gaps, Schedule
from sdpcli.engines.multipliers.screening import Screen
from sdpcli.engines.multipliers.sides import Side, SidePair, side_of
from sdpcli.search.search import Search


class Run:
    """`work` and the costs are in modelled nanoseconds."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.problem = problem = search.problem
        self.schedule = Schedule()
        self.pencils = search.backends.pencils(search.tick)
        for pencil in self.pencils:
            pencil.rounding = tuning.ROUNDING / 100
        self.working = Screen(problem, self.pencils)
        self._shares_sums = share_sums(self.pencils)
        split = len(problem.packing)
        self.packing = side_of(self.pencils[:split])
        self.covering = side_of(self.pencils[split:])
        self.sides = SidePair(self.packing, self.covering)
        self.caps = Caps(problem)
        self.budget = Budget(search, self.sides)
        self.lower = LowerBounds(search, self.pencils, self.working, self.caps)
        self.work = 0.0
        self._evaluation_cost = 0.0
        self._hessian_cost = math.inf
        slowest = max(0 if choice.exact else choice.nanoseconds for choice in search.backends.choices)
        self._confirm_after = 10 * slowest if slowest > tuning.SLOW_TO_CONFIRM else math.inf
        self._expect_margins()
        self._first = self._start()
        self.descent = Descent(self.sides, len(self._first), self._count)

    def finish(self, allowance: float) -> Ending:
        """Take stages until the search is over, or `work` has reached the `allowance`."""
        search = self.search
        x = self._first
        while not search.try_to_finish():
            if self.schedule.hopeless:
                return Ending.PATIENCE
            if self.work >= allowance:
                return Ending.ALLOWANCE
            state = self.descent.begin(x, self.schedule)
            if state is None:
                return Ending.ROUNDING
            self._choose_order(state)
            state, taken = self._descend(state)
            self.sides.each(Side.end_stage)
            prices = self._prices(state)
            gaps = self._offer(state, prices)
            if search.try_to_finish():
                break
            self._adapt(gaps, taken)
            self._confirm_if_due(state.x)
            x = self._clip(self._screen(state, prices, gaps.current))
        return Ending.FINISHED

    def _expect_margins(self) -> None:
        """Tell the search what confirming a point will add, where a back end needs a wider margin."""
        search = self.search
        checking = search.backends.pencils(search.tick, confirming=True)
        split = len(self.problem.packing)
        margins = sum(max(p.least_margin for p in side) - 1 for side in (checking[:split], checking[split:]))
        search.surcharge = max(search.surcharge, margins * search.margin)

    def _start(self) -> Array:
        whole = starting_point(self.problem) if self.search.start is None else self.search.start
        rng = self.search.rng

        def take(active: Array | None) -> Array:
            self.working.use(active)
            x = whole if active is None else whole[active]
            self._load(x, warm=False)
            return x

        x = take(self.working.sample(whole, rng))
        if self.working.active is not None and self.covering.largest_eigenvalue == math.inf:
            # Few variables reach some direction, such as a rare category of a design.
            x = take(None)
            if self.covering.largest_eigenvalue < math.inf:
                x = take(self.working.sample(whole, rng, whole * self.covering.leverage()))
                x = x if self.covering.largest_eigenvalue < math.inf else take(None)
        if self.covering.largest_eigenvalue == math.inf:
            whole = starting_point(self.problem, safe=True)
            x = take(None)
        point = self._offer_point(x)
        if self.problem.has_limits:
            self.budget.move_to(point.upper / max(point.load, 1.0))
        return x

    def _choose_order(self, state: State) -> None:
        """The Hessian is used once the steps so far have cost far more."""
        self._hessian_cost = hessian.nanoseconds(self.search.backends, self.sides)
        affordable = self._hessian_cost < tuning.HESSIAN_AFTER * self.work
        self.schedule.second_order = self.schedule.steps > 0 and affordable
        if self.schedule.second_order:
            self._take_hessian(state)

    def _take_hessian(self, state: State) -> None:
        self.search.tick()
        self.work += self._hessian_cost
        self.descent.take_hessian(state)

    def _descend(self, state: State) -> tuple[State, int]:
        """Take a stage's steps. Return where they end, and their number."""
        schedule = self.schedule
        first = state
        count = 0
        settling = 0 if schedule.second_order else schedule.settling
        for count, state in enumerate(self.descent.steps(first, schedule.most_steps, settling), 1):
            prices = state.packing.each, state.covering.each
            residual = self.lower.lasting(state, prices, state.residual(least_ratio(*prices)))
            expected = residual * (1.0 if schedule.second_order else self.lower.kept**tuning.TRUST)
            if (count > 1 or schedule.second_order) and expected < schedule.tolerance:
                break
            if schedule.second_order and count < schedule.most_steps:
                self._take_hessian(state)
        return state, count

    def _prices(self, state: State) -> tuple[Array, Array]:
        """Return the witness's prices of all variables, in the working set or not."""
        if self.working.active is None:
            return state.packing.each, state.covering.each
        return bounds.prices(self.working.blocks, state.witness)

    def _offer(self, state: State, prices: tuple[Array, Array]) -> Gaps:
        search = self.search
        masses = Masses.of(self.problem, state.witness)
        point = self._offer_point(state.x)
        # The level that the witness would show, with the limits counted as ordinary packing blocks.
        shown = state.balance * masses.covering / (masses.objective + masses.limits / self.budget.value)
        residual = self.lower.offer(state, prices, masses, shown)
        tightened = self.problem.has_limits and not self.caps.places
        upper = (
            self.packing.largest_eigenvalue * self.covering.largest_eigenvalue
            if tightened
            else self.budget.weighed(point)
        )
        smoothing = log_ratio(upper, shown)
        best = log_ratio(search.upper, search.lower)
        if not self.problem.has_limits:
            hoped = max(log_ratio(search.upper, shown), 0.0) + residual
            return Gaps(min(best, hoped), smoothing, residual)
        best = min(max(best, 0.0), smoothing + residual + abs(log_ratio(shown, self.budget.value)))
        self.budget.update(state, masses, self.schedule.barrier, best)
        return Gaps(best, smoothing, residual)

    def _offer_point(self, x: Array) -> Point:
        eigenvalues = (*self.packing.eigenvalues, *self.covering.eigenvalues)
        point = Point.of(self.problem, self.working.everywhere(x), eigenvalues)
        fitted = self.sides.fitted(x) if self.caps.places or not self.problem.has_limits else None
        if fitted is not None:
            local = Point.of(self.problem, self.working.everywhere(fitted[0]), fitted[1])
            point = min(point, local, key=self.budget.weighed)
        self.search.offer_point(point)
        return point

    def _adapt(self, gaps: Gaps, taken: int) -> None:
        """Fit the next stage, the back ends' accuracy and the sketches to the gaps that are left."""
        target_gap = self.search.target_gap
        self.schedule.advance(gaps, target_gap, taken)
        for pencil in self.pencils:
            pencil.accuracy = min(tuning.ACCURACY * max(gaps.best, target_gap), tuning.ROUGHEST)
            pencil.rounding = tuning.ROUNDING * min(gaps.best, 0.1) ** 2
        self.sides.each(lambda side: side.adapt(self.schedule))

    def _confirm_if_due(self, x: Array) -> None:
        """With a slow back end, confirm a point now and then, in case the solve is stopped."""
        if self.work > self._confirm_after:
            self._confirm_after = 4 * self.work
            # Its margin is wide, so the estimates must stand as they are.
            self.search.claims = self.search.confirmed_aside(seconds=math.inf)
            self._load(x, warm=True)

    def _screen(self, state: State, prices: tuple[Array, Array], gap: float) -> Array:
        """Move to the next working set, without its drops if they turn out to uncover something."""
        leverage = state.x * self.covering.stiffness
        before = self.working.active
        eigenvalues = [side.eigenvalues for side in self.sides]
        allowed = tuning.MOST_UNCOVERING * self.covering.largest_eigenvalue
        for dropping in (True, False):
            renewal = self.working.renewal(state, prices, leverage, gap, dropping=dropping)
            if renewal is None and dropping:
                return state.x
            active, x = renewal or (before, state.x)
            self.working.use(active)
            self._load(x, warm=True)
            if self.covering.largest_eigenvalue < allowed or not dropping:
                break
            self.working.active = before
            self.packing.eigenvalues, self.covering.eigenvalues = eigenvalues
        self.descent.restart(len(x))
        return x

    def _clip(self, x: Array) -> Array:
        """Cut x down to its caps. A cap that had no multiplier would otherwise raise the level for all."""
        if self.caps.places and (fitted := self.sides.fitted(x)) is not None:
            cut = fitted[0] * float((x / fitted[0]).min())
            if (cut < (1 - 0.1 * self.schedule.shift) * x).any():
                self._load(cut, warm=True)
                return cut
        return x

    def _load(self, x: Array, *, warm: bool) -> None:
        pairs = zip(self.search.backends.choices, self.pencils, strict=True)
        split = len(self.problem.packing)
        costs = [c.nanoseconds + p.maps.nbytes * (1 + min(p.block.size, 100) / 50) / 8 for c, p in pairs]
        self._evaluation_cost = sum(costs)
        self.sides.work = 0.0 if self._shares_sums else min(sum(costs[:split]), sum(costs[split:]))
        self.sides.each(lambda side: side.load(x, warm=warm))

    def _count(self) -> None:
        self.work += self._evaluation_cost + 1e5
        self.search.step()
