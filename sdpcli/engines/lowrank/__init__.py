"""The engine for max-cut and its kin: optimise a low-rank witness, and read x off its multipliers.

The sweeps are the mixing method of Wang, Chang and Kolter (arXiv:1706.00476). The loop sweeps until the
factor settles, tries to close the gap, and widens a factor that is too narrow.
"""

import math

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array
from sdpcli.certify.claims import Point
from sdpcli.engines.engine import Ending, Engine
from sdpcli.engines.lowrank import witness
from sdpcli.engines.lowrank.ascent import Ascent
from sdpcli.engines.lowrank.repair import repair
from sdpcli.engines.lowrank.schedule import SweepSchedule, first_rank, wider_rank, working_type
from sdpcli.engines.lowrank.standard_form import build_form, is_dense
from sdpcli.engines.lowrank.structure import find_structure
from sdpcli.engines.lowrank.tuning import CHOLESKY_ROWS, DROPPED, EPS_STEP, FIRST_EPS, MARGINS, SPARE
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.search.stopping import Stopped


class LowRank(Engine):
    name = "low-rank"
    _stage = "ordering"
    _fraction: float | None = None
    _witnessed = 0  # the sweep after which the whole factor was last offered

    @staticmethod
    def applies(problem: PositiveSDP) -> bool:
        return not problem.has_means and find_structure(problem) is not None

    def memory_bytes(self) -> int:
        """It is that of the rank which the factor starts with."""
        (cover,), eps = self.problem.covering, self.search.settings.eps
        bound, size = cover.bound_matrix(), cover.size
        entries = int(bound.nnz if sp.issparse(bound) else np.count_nonzero(bound))
        matrices = 20 * size**2 if is_dense(bound) else 36 * entries
        factors = size * first_rank(size, eps) * (8 + 3 * np.dtype(working_type(eps)).itemsize)
        return matrices + factors + 280 * size + (8 * size**2 if size <= CHOLESKY_ROWS else 0)

    def run(self) -> Ending:
        search, structure = self.search, find_structure(self.problem)
        assert structure is not None
        self._form = form = build_form(structure, search.rng, self._tick)
        self._stage, size = "sweeping", len(form.rows)
        # Diagonal dominance gives a first point, which is optimal for a bipartite graph.
        self._offer_point(form.strength * (1 + SPARE * search.aim))
        if not size:
            self._offer_witness(np.zeros((0, 1)))
            return Ending.FINISHED if search.try_to_finish() else Ending.ROUNDING
        self._eps = eps = max(search.settings.eps, FIRST_EPS)
        ascent = Ascent(form, first_rank(size, eps), working_type(eps), search.rng, self._tick)
        schedule = SweepSchedule(eps)
        try:
            while not search.try_to_finish():
                if not self._advance(ascent, schedule):
                    return Ending.PATIENCE
                if self._eps > search.settings.eps and search.upper <= search.lower * (1 + self._eps):
                    self._tighten(ascent, schedule)
            return Ending.FINISHED
        except Stopped:
            if schedule.sweeps > self._witnessed:
                self._offer_witness(ascent.factor, stoppable=False)
            raise

    def _tighten(self, ascent: Ascent, schedule: SweepSchedule) -> None:
        """Aim at a smaller gap. Taking a fine eps in steps leaves a good answer for a solve that stops."""
        eps, reached = self.search.settings.eps, self.search.upper / self.search.lower - 1
        self._eps = reached * EPS_STEP if reached * EPS_STEP > 2 * eps else eps
        ascent.convert(working_type(self._eps))
        ascent.widen(max(ascent.rank, first_rank(len(ascent.factor), self._eps)), self._tick)
        schedule.tighten()

    def _advance(self, ascent: Ascent, schedule: SweepSchedule) -> bool:
        """Take one sweep, and whatever is due after it. Return whether to go on."""
        form, search = self._form, self.search
        search.clock.engine = f"low-rank (rank {ascent.rank})"
        self._stage, self._fraction = "sweeping", None
        ascent.sweep(schedule.overshoot, schedule.wary, self._tick)
        slack = ascent.slack()
        value = form.value(slack)
        schedule.swept(value, form.product_cost * ascent.rank)
        search.step(1, self._stage)

        aim = self._aim(value)
        due = schedule.repair_due(aim)
        if not (due or (value > self._decisive_lower() and schedule.sweeps > 1.3 * self._witnessed + 1)):
            if schedule.sweeps == 1:
                self._offer_witness(witness.with_norms_of(form, ascent.factor[:, :1], ascent.factor))
            return True
        used = self._offer_compressed(ascent.factor, slack, aim)
        if due and used < ascent.rank and search.lower < value * (1 - aim / 3) and not search.try_to_finish():
            # Beside a large negative diagonal, even a faint direction can matter.
            self._offer_witness(ascent.factor)
        self._witnessed = schedule.sweeps
        if not due or search.try_to_finish():
            return True

        gap = self._repair(slack, insist=schedule.last_chance or schedule.long_unconfirmed) - search.lower
        narrow = used > 0.75 * ascent.rank and gap > aim * value / 2 and schedule.stalled(gap)
        if narrow and not search.try_to_finish():
            ascent.widen(wider_rank(ascent.rank, len(slack), self._eps), self._tick)
        return schedule.repaired(gap)

    def _repair(self, slack: Array, insist: bool) -> float:
        """Offer the points that these multipliers give, and return the least cost that they could reach."""
        search, estimate = self.search, math.inf
        target = search.lower * (1 + self._aim(search.lower))
        self._stage = "confirming"
        for look in repair(self._form, slack, search.lower, target, insist, search.rng, self._tick):
            estimate, self._fraction = look.estimate, look.fraction
            if look.slack is not None:
                self._offer_point(look.slack)
            if search.try_to_finish():
                break
        return estimate

    def _aim(self, lower: float) -> float:
        """Return the gap above `lower` that answers the question. A high threshold leaves more than eps."""
        search = self.search
        aim = search.aim if self._eps == search.settings.eps else self._eps * (1 - MARGINS)
        if 0 < lower < search.threshold:
            return max(aim, min(search.threshold / lower * (1 + search.aim) - 1, 1.0))
        return aim

    def _decisive_lower(self) -> float:
        """Return the lower bound that would answer the question without a better point."""
        return self.search.threshold or self.search.upper / (1 + self._aim(0.0))

    def _offer_point(self, slack: Array) -> None:
        search, cost = self.search, self._form.structure.cost
        x = self._form.point(slack)
        # No variable is left at 0, so that even a row that B leaves empty is covered with room to spare.
        x = (x + 0.1 * search.margin * (cost @ x) / len(x) / cost) * (1 + search.margin)
        search.offer_point(Point(x, float(cost @ x) * (1 + search.margin)), confirmed=True)

    def _offer_compressed(self, factor: Array, slack: Array, aim: float) -> int:
        """Offer the factor without its faint directions, and return how many columns that leaves."""
        small = witness.compressed(self._form, factor, slack, DROPPED * math.sqrt(aim))
        self._offer_witness(small)
        return int(small.shape[1])

    def _offer_witness(self, factor: Array, stoppable: bool = True) -> None:
        if stoppable:
            self._tick()
        stored = witness.stored_factor(self._form, factor)
        lower = witness.lower_bound(self._form, self.problem.covering[0], stored)
        cost_part = np.ones(1 if self.problem.packing[0].is_rows else (1, 1))
        self.search.offer_witness(Witness((cost_part,), (stored,)), lower)

    def _tick(self) -> None:
        self.search.step(0, self._stage, self._fraction)
