"""The multipliers engine: multiplicative steps on a barrier whose multipliers are the witness.

The barrier is Polyak's modified one (1992), as Kocvara and Stingl (2003) apply it to matrices. Each stage
takes a few L-BFGS steps in log x, offers the bounds, and makes the witness the next multiplier.
"""

import math

import numpy as np

from sdpcli.backends.dense import DensePencil, share_sums
from sdpcli.backends.pencil import RowsPencil
from sdpcli.base.arrays import Array
from sdpcli.certify import bounds
from sdpcli.certify.bounds import Masses, log_ratio
from sdpcli.certify.claims import Point
from sdpcli.certify.projection import is_linear
from sdpcli.certify.start import starting_point
from sdpcli.engines.engine import Ending, Engine
from sdpcli.engines.multipliers import hessian, tuning
from sdpcli.engines.multipliers.caps import Caps
from sdpcli.engines.multipliers.curvature import memory_for
from sdpcli.engines.multipliers.descent import Descent, State
from sdpcli.engines.multipliers.lower import LowerBounds
from sdpcli.engines.multipliers.schedule import Gaps, Schedule
from sdpcli.engines.multipliers.screening import Screen
from sdpcli.engines.multipliers.sides import Side, SidePair, side_of


class MultiplierMethod(Engine):
    name = "multipliers"

    def memory_bytes(self) -> int:
        """It is that of the back ends, and of the vectors over the variables."""
        problem, d, choices = self.problem, self.problem.variables, self.search.backends.choices
        screened = all(choice.name in (DensePencil.name, RowsPencil.name) for choice in choices)
        active = min(d, 100 * sum(block.size for block in problem.blocks)) if screened else d
        copies = problem.nbytes * active // d if screened else 0
        vectors = 72 * d + 16 * (memory_for(active) + 12) * active
        blended = 8 * min(tuning.MOST_BLENDED * 2 * d, tuning.BLENDED_ENTRIES)
        return sum(choice.memory_bytes for choice in choices) + copies + vectors + blended

    def _prepare(self) -> None:
        problem, search, self.schedule = self.problem, self.search, Schedule()
        self.pencils = search.backends.pencils(search.pulse)
        self.working, self._shared = Screen(problem, self.pencils), share_sums(self.pencils)
        for pencil in self.pencils:
            pencil.rounding = tuning.ROUNDING / 100
        split = len(problem.packing)
        self.packing, self.covering = side_of(self.pencils[:split]), side_of(self.pencils[split:])
        self.sides = SidePair(self.packing, self.covering)
        checking = search.backends.pencils(search.pulse, confirming=True)
        margins = sum(max(p.least_margin for p in side) - 1 for side in (checking[:split], checking[split:]))
        self.caps = Caps(problem)
        self.lower = LowerBounds(search, self.pencils, self.working, self.caps)
        # The mass of a witness in a large dense bound costs half an evaluation.
        dense = (b.bound for b in problem.blocks if isinstance(b.bound, np.ndarray) and b.bound.ndim == 2)
        self._offers_each_step = all(len(bound) < tuning.LARGE_BOUND for bound in dense)
        search.surcharge = max(search.surcharge, margins * search.margin)
        self.budget = 1.0  # the value of mu against which limits are weighed
        self.work = 0.0
        slowest = max(0 if choice.exact else choice.nanoseconds for choice in search.backends.choices)
        self._confirm_after = 10 * slowest if slowest > tuning.SLOW_TO_CONFIRM else math.inf

    def run(self) -> Ending:
        self._prepare()
        x = self._start()
        self.descent = Descent(self.sides, len(x), self._count)
        while not self.search.try_to_finish():
            if self.schedule.hopeless:
                return Ending.PATIENCE
            if self.work >= self.allowance:
                return Ending.ALLOWANCE
            if (state := self.descent.begin(x, self.schedule)) is None:
                return Ending.ROUNDING
            # The Hessian is used once the steps so far have cost far more.
            self._hessian_cost = hessian.nanoseconds(self.search.backends, self.sides)
            self.schedule.second_order = (
                self.schedule.steps > 0 and self._hessian_cost < tuning.HESSIAN_AFTER * self.work
            )
            if self.schedule.second_order:
                self._take_hessian(state)
            state, taken = self._descend(state)
            self.sides.each(Side.end_stage)
            prices = state.packing.each, state.covering.each
            if self.working.active is not None:
                prices = bounds.prices(self.working.blocks, state.witness)
            gaps = self._offer(state, prices)
            if self.search.try_to_finish():
                break
            self.schedule.advance(gaps, self.search.aim, taken)
            for pencil in self.pencils:
                pencil.accuracy = min(tuning.ACCURACY * max(gaps.best, self.search.aim), tuning.ROUGHEST)
                pencil.rounding = tuning.ROUNDING * min(gaps.best, 0.1) ** 2
            self.sides.each(lambda side: side.adapt(self.schedule))
            if self.work > self._confirm_after:
                self._confirm_after = 4 * self.work
                # Its margin is wide, so the estimates must stand as they are.
                self.search.claims = self.search.confirmed_aside(seconds=math.inf)
                self._load(state.x, warm=True)
            x = self._clip(self._screen(state, prices, gaps.current))
        return Ending.FINISHED

    def _start(self) -> Array:
        whole = starting_point(self.problem) if self.search.start is None else self.search.start
        rng = self.search.rng

        def take(active: Array | None) -> Array:
            self.working.use(active)
            self._load(x := whole if active is None else whole[active], warm=False)
            return x

        x = take(self.working.sample(whole, rng))
        if self.working.active is not None and self.covering.top == math.inf:
            # Few variables reach some direction, such as a rare category of a design.
            x = take(None)
            if self.covering.top < math.inf:
                x = take(self.working.sample(whole, rng, whole * self.covering.leverage()))
                x = x if self.covering.top < math.inf else take(None)
        if self.covering.top == math.inf:
            whole = starting_point(self.problem, safe=True)
            x = take(None)
        point = self._offer_point(x)
        if self.problem.has_limits:
            self._weigh_limits(max(self.search.lower, point.upper / max(point.load, 1.0)))
        return x

    def _take_hessian(self, state: State) -> None:
        self.search.pulse()
        self.work += self._hessian_cost
        self.descent.take_hessian(state)

    def _descend(self, state: State) -> tuple[State, int]:
        """Take a stage's steps. Return where they end, and their number."""
        search, schedule, first, count = self.search, self.schedule, state, 0
        settling = 0 if schedule.second_order else schedule.settling
        for count, state in enumerate(self.descent.steps(first, schedule.most_steps, settling), 1):
            residual = state.residual(ratio := state.ratio)
            whole = self._offers_each_step and self.working.active is None
            if whole and residual < log_ratio(search.upper, search.lower):
                search.offer_witness(state.witness, Masses.of(self.problem, state.witness).bound(ratio))
            residual = self.lower.lasting(state, (state.packing.each, state.covering.each), residual)
            closed = search.upper <= search.lower * (1 + search.aim)
            balanced = (
                residual * (1.0 if schedule.second_order else self.lower.kept**tuning.TRUST)
                < schedule.tolerance
            )
            if (count > 1 or schedule.second_order) and (closed or balanced):
                break
            if schedule.second_order and count < schedule.most_steps:
                self._take_hessian(state)
        return state, count

    def _offer(self, state: State, prices: tuple[Array, Array]) -> Gaps:
        search, masses = self.search, Masses.of(self.problem, state.witness)
        point = self._offer_point(state.x)
        # The level that the witness would show, with the limits counted as ordinary packing blocks.
        shown = state.balance * masses.covering / (masses.objective + masses.limits / self.budget)
        residual = self.lower.offer(state, prices, masses, shown)
        aiming = self.problem.has_limits and not self.caps.places
        top = self.packing.top * self.covering.top if aiming else self._weighed(point)
        smoothing = log_ratio(top, shown)
        best = log_ratio(search.upper, search.lower)
        if not self.problem.has_limits:
            hoped = max(log_ratio(search.upper, shown), 0.0) + residual
            return Gaps(min(best, hoped), smoothing, residual)
        best = min(max(best, 0.0), smoothing + residual + abs(log_ratio(shown, self.budget)))
        # Newton's step towards the budget that equals its own optimum, from below.
        newton = masses.bound(state.balance / (1 + self.schedule.barrier / 2))
        self._weigh_limits(max(search.lower, min(max(newton, self.budget / 2), 4 * self.budget)))
        self._aim_inside(state, masses, best)
        return Gaps(best, smoothing, residual)

    def _offer_point(self, x: Array) -> Point:
        point = Point.of(self.problem, self.working.everywhere(x), (*self.packing.tops, *self.covering.tops))
        if (self.caps.places or not self.problem.has_limits) and (fitted := self.sides.fitted(x)) is not None:
            local = Point.of(self.problem, self.working.everywhere(fitted[0]), fitted[1])
            point = min(point, local, key=self._weighed)
        self.search.offer_point(point)
        return point

    def _weighed(self, point: Point) -> float:
        return max(point.upper, self.budget * point.load)

    def _weigh_limits(self, budget: float) -> None:
        self.budget = budget if 0 < budget < math.inf else 1.0
        self.packing.budgets = [self.budget if block.limit else 1.0 for block in self.problem.packing]

    def _aim_inside(self, state: State, masses: Masses, gap: float) -> None:
        """Tighten the matrix blocks that a projection cannot mend, by as much as a share of `gap` buys."""
        limits = [block for block in self.problem.packing if block.limit]
        if not masses.objective > 0 or (all(map(is_linear, limits)) and self.search.limits.rows.only_caps):
            return
        blocks, split = self.problem.blocks, len(self.problem.packing)
        tight = np.array([(p.covering or p.block.limit) and not is_linear(p.block) for p in self.pencils])
        # Tightening a block by a small share raises mu* by that share of its mass in the witness.
        parts = state.packing.parts + state.covering.parts
        mass = sum(
            blocks[k].bound_inner(parts[k]) * (state.balance if k >= split else 1.0)
            for k in np.flatnonzero(tight)
        )
        sensitivity = mass / (masses.objective * self.budget)
        share = tuning.INSIDE * max(self.search.aim, min(gap, 0.1)) / max(sensitivity, 1.0)
        budget = self.budget * (1 + share * sensitivity)
        budgets = ((1 + share * tight) * [budget if block.limit else 1.0 for block in blocks]).tolist()
        self.packing.budgets, self.covering.budgets = budgets[:split], budgets[split:]

    def _screen(self, state: State, prices: tuple[Array, Array], gap: float) -> Array:
        """Move to the next working set, without its drops if they turn out to uncover something."""
        leverage, before = state.x * self.covering.stiffness, self.working.active
        tops, top = [side.tops for side in self.sides], self.covering.top
        for dropping in (True, False):
            renewal = self.working.renewal(state, prices, leverage, gap, dropping=dropping)
            if renewal is None and dropping:
                return state.x
            active, source, x = renewal or (before, np.arange(len(state.x)), state.x)
            self.working.use(active)
            self._load(x, warm=True)
            if self.covering.top < tuning.MOST_UNCOVERING * top or not dropping:
                break
            self.working.active = before
            self.packing.tops, self.covering.tops = tops
        self.descent.rearrange(np.r_[source, len(state.x), len(state.x) + 1])
        return x

    def _clip(self, x: Array) -> Array:
        """Cut x down to its caps. A cap that had no multiplier would otherwise raise the level for all."""
        if self.caps.places and (fitted := self.sides.fitted(x)) is not None:
            cut = fitted[0] * float((x / fitted[0]).min())
            if (cut < (1 - 0.1 * self.schedule.room) * x).any():
                self._load(x := cut, warm=True)
        return x

    def _load(self, x: Array, *, warm: bool) -> None:
        pairs, split = zip(self.search.backends.choices, self.pencils, strict=True), len(self.problem.packing)
        costs = [c.nanoseconds + p.maps.nbytes * (1 + min(p.block.size, 100) / 50) / 8 for c, p in pairs]
        self._cost = sum(costs)
        self.sides.work = 0.0 if self._shared else min(sum(costs[:split]), sum(costs[split:]))
        self.sides.each(lambda side: side.load(x, warm=warm))

    def _count(self) -> None:
        self.work += self._cost + 1e5
        self.search.step()
