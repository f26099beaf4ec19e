"""One run of the low-rank engine: sweep until the factor settles, try to close the gap, and widen."""

import math

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.certify.claims import Point
from sdpcli.engines.engine import Ending
from sdpcli.engines.lowrank import witness
from sdpcli.engines.lowrank.ascent import Ascent
from sdpcli.engines.lowrank.repair import repair
from sdpcli.engines.lowrank.schedule import SweepSchedule, first_rank, wider_rank, working_type
from sdpcli.engines.lowrank.standard_form import UnitForm
from sdpcli.engines.lowrank.tuning import DROPPED, EPS_STEP, FIRST_EPS, MARGINS
from sdpcli.model.certificate import Witness
from sdpcli.search.search import Search
from sdpcli.search.stopping import Stopped


class Run:
    def __init__(self, search: Search, form: UnitForm) -> None:
        self._search = search
        self._form = form
        self._stage = "sweeping"
        self._fraction: float | None = None
        self._witnessed = 0  # the sweep after which the whole factor was last offered
        self._eps = max(search.settings.eps, FIRST_EPS)
        self._schedule = SweepSchedule(self._eps)
        rank = first_rank(len(form.rows), self._eps)
        self._ascent = Ascent(form, rank, working_type(self._eps), search.rng, self._tick)

    def finish(self) -> Ending:
        search = self._search
        try:
            while not search.try_to_finish():
                if not self._advance():
                    return Ending.PATIENCE
                if self._eps > search.settings.eps and search.upper <= search.lower * (1 + self._eps):
                    self._tighten()
            return Ending.FINISHED
        except Stopped:
            if self._schedule.sweeps > self._witnessed:
                offer_witness(search, self._form, self._ascent.factor)
            raise

    def _tighten(self) -> None:
        """Lower the target. Taking a fine eps in steps leaves a good answer for a solve that stops."""
        ascent = self._ascent
        eps = self._search.settings.eps
        reached = self._search.upper / self._search.lower - 1
        self._eps = reached * EPS_STEP if reached * EPS_STEP > 2 * eps else eps
        ascent.convert(working_type(self._eps))
        ascent.widen(max(ascent.rank, first_rank(len(ascent.factor), self._eps)), self._tick)
        self._schedule.tighten()

    def _advance(self) -> bool:
        """Take one sweep, and whatever is due after it. Return whether to go on."""
        form = self._form
        search = self._search
        ascent = self._ascent
        schedule = self._schedule
        search.clock.engine = f"low-rank (rank {ascent.rank})"
        self._stage = "sweeping"
        self._fraction = None
        ascent.sweep(schedule.overshoot, schedule.wary, self._tick)
        slack = ascent.slack()
        value = form.value(slack)
        schedule.swept(value, form.product_cost * ascent.rank)
        search.step(1, self._stage)

        target_gap = self._target_gap(value)
        due = schedule.repair_due(target_gap)
        decisive = value > self._decisive_lower() and schedule.sweeps > 1.3 * self._witnessed + 1
        if not (due or decisive):
            if schedule.sweeps == 1:
                self._offer_witness(witness.with_norms_of(form, ascent.factor[:, :1], ascent.factor))
            return True
        used = self._offer_compressed(ascent.factor, slack, target_gap)
        if (
            due
            and used < ascent.rank
            and search.lower < value * (1 - target_gap / 3)
            and not search.try_to_finish()
        ):
            # Beside a large negative diagonal, even a faint direction can matter.
            self._offer_witness(ascent.factor)
        self._witnessed = schedule.sweeps
        if not due or search.try_to_finish():
            return True

        gap = self._repair(slack, insist=schedule.last_chance or schedule.long_unconfirmed) - search.lower
        saturated = used > 0.75 * ascent.rank
        narrow = saturated and gap > target_gap * value / 2 and schedule.stalled(gap)
        if narrow and not search.try_to_finish():
            ascent.widen(wider_rank(ascent.rank, len(slack), self._eps), self._tick)
        return schedule.repaired(gap)

    def _repair(self, slack: Array, insist: bool) -> float:
        """Offer the points that these multipliers give, and return the least cost that they could reach."""
        search = self._search
        estimate = math.inf
        target = search.lower * (1 + self._target_gap(search.lower))
        self._stage = "confirming"
        for look in repair(self._form, slack, search.lower, target, insist, search.rng, self._tick):
            estimate = look.estimate
            self._fraction = look.fraction
            if look.slack is not None:
                offer_point(search, self._form, look.slack)
            if search.try_to_finish():
                break
        return estimate

    def _target_gap(self, lower: float) -> float:
        """Return the gap above `lower` that answers the question. A high threshold leaves more than eps."""
        search = self._search
        target_gap = search.target_gap if self._eps == search.settings.eps else self._eps * (1 - MARGINS)
        if 0 < lower < search.threshold:
            return max(target_gap, min(search.threshold / lower * (1 + search.target_gap) - 1, 1.0))
        return target_gap

    def _decisive_lower(self) -> float:
        """Return the lower bound that would answer the question without a better point."""
        return self._search.threshold or self._search.upper / (1 + self._target_gap(0.0))

    def _offer_compressed(self, factor: Array, slack: Array, target_gap: float) -> int:
        """Offer the factor without its faint directions, and return how many columns that leaves."""
        small = witness.compressed(self._form, factor, slack, DROPPED * math.sqrt(target_gap))
        self._offer_witness(small)
        return int(small.shape[1])

    def _offer_witness(self, factor: Array) -> None:
        self._tick()
        offer_witness(self._search, self._form, factor)

    def _tick(self) -> None:
        self._search.step(0, self._stage, self._fraction)


def offer_point(search: Search, form: UnitForm, slack: Array) -> None:
    """Offer the point of a `slack` that is known to cover the coupling."""
    cost = form.structure.cost
    x = form.point(slack)
    # No variable is left at 0, so that even a row that B leaves empty is strictly covered.
    x = (x + 0.1 * search.margin * (cost @ x) / len(x) / cost) * (1 + search.margin)
    search.offer_point(Point(x, float(cost @ x) * (1 + search.margin)), confirmed=True)


def offer_witness(search: Search, form: UnitForm, factor: Array) -> None:
    stored = witness.stored_factor(form, factor)
    lower = witness.lower_bound(form, search.problem.covering[0], stored)
    cost_part = np.ones(1 if search.problem.packing[0].is_rows else (1, 1))
    search.offer_witness(Witness((cost_part,), (stored,)), lower)
