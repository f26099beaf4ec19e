"""The Newton engine, for one small covering block of many variables beside packing rows: optimal designs.

Each round follows the path of a small working set from a warm start, and prices the other variables, as Yang,
Biedermann and Tang (2013) do.
"""

import math

import numpy as np

from sdpcli.backends.means.factors import bound_root
from sdpcli.backends.means.harmonic import Harmonic
from sdpcli.backends.means.mean import MeanAt
from sdpcli.backends.means.table import mean_of
from sdpcli.base.arrays import Array, to_dense
from sdpcli.certify.claims import Point
from sdpcli.engines.budgets import Rows, shared_rows
from sdpcli.engines.engine import Ending, Engine
from sdpcli.engines.interior import tuning
from sdpcli.engines.interior.first_set import Design, first_set, within
from sdpcli.engines.interior.pool import Pool
from sdpcli.engines.interior.rounds import Round
from sdpcli.linalg.columns import Columns
from sdpcli.model.blocks import FactoredBlock
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.search.search import Search


class Newton(Engine):
    name = "newton"

    @staticmethod
    def applies(problem: PositiveSDP) -> bool:
        block = problem.covering[0]
        if len(problem.covering) > 1 or problem.has_limits or not (block.has_mean or _is_design(problem)):
            return False
        rows = all(block.is_rows for block in problem.packing)
        return rows and sum(map(shared_rows, problem.packing)) <= tuning.MOST_ROWS

    def memory_bytes(self) -> int:
        count = self.problem.variables
        size = self.problem.covering[0].size
        return 48 * count + 80 * size**2 + 24 * min(count, 10 * size) ** 2

    def run(self) -> Ending:
        try:
            return _Run(self.search).rounds()
        except np.linalg.LinAlgError:
            return Ending.ROUNDING


class _Run:
    def __init__(self, search: Search) -> None:
        (block,) = search.problem.covering
        self._search = search
        self._block = block
        self._rows = Rows(search.problem.packing)
        self._budgets = self._rows.budgets
        # The harmonic mean guides the start of an E-optimal design.
        self._mean = mean_of(block) if block.has_mean else Harmonic(bound_root(block))
        self._polishes = block.has_mean and not search.threshold and search.target_gap > tuning.POLISHED
        self._target_gap = tuning.POLISHED if self._polishes else search.target_gap

    def rounds(self) -> Ending:
        block = self._block
        budgets = self._budgets
        height = budgets.rows.shape[0]
        y = np.full(height, 1 / max(height, 1))
        design = self._start()
        prices, gap = self._offer(design.x, design.at, y, budgets.load(design.x))
        self._count()
        if self._is_finished(gap):
            return Ending.FINISHED
        design = first_set(design, prices, self._mean, self._search.rng, self._count)
        del prices
        working = Columns(block.variables, design.variables)
        x = design.x
        at = design.at
        pool: Pool | None = None
        record = math.inf
        idle = 0
        for _ in range(tuning.MOST_ROUNDS):
            own = budgets.select(working.members)
            path = Round(block.select(working.members), self._mean, own, x, y, at.part, gap)
            path.run(max(tuning.ROUND_SHARE * min(gap, 3), tuning.LAST_SHARE * self._target_gap), self._count)
            x = path.weights
            y = path.y
            at = path.criterion.at
            load = own.load(x)
            if pool is not None:
                gap = pool.price(at.part, y, load)
            if pool is None or gap < max(self._target_gap, pool.until):
                prices, gap = self._offer(working.everywhere(x), at, y, load)
                if self._is_finished(gap):
                    return Ending.FINISHED
                pool = Pool(block, budgets, working, prices, y, gap)
                del prices
                idle = 0 if gap < record else idle + 1
                record = min(record, gap)
                if idle > tuning.PATIENCE:
                    return Ending.ROUNDING
            x = pool.renew(x, y, gap)
        return Ending.PATIENCE

    def _start(self) -> Design:
        start = self._search.start
        x = within(1 / self._budgets.sizes if start is None else start, self._budgets)
        at = self._mean.at(to_dense(self._block.combine(x)))
        if not self._block.has_mean:  # the harmonic mean's gradient is a witness for the least eigenvalue too
            least = 1 / float(np.linalg.norm(at.root.T @ self._mean.bound_root, 2)) ** 2
            at = MeanAt(least, at.root, at.part / math.sqrt(least * self._block.bound_inner(at.part)))
        return Design(None, self._block, self._budgets, x, at)

    def _offer(self, x: Array, at: MeanAt, y: Array, load: float) -> tuple[Array, float]:
        """Offer x, and the gradient as a witness. Return every variable's price, and the gap at x."""
        search = self._search
        search.offer_point(Point(x, load / at.value))
        prices = self._block.inner(at.part)
        total, level = self._budgets.bound(prices, y)
        if (lower := 1 / (at.value * total)) > search.lower:
            search.offer_witness(Witness(self._rows.parts(prices, y, level), (at.part,)), lower)
        return prices, max(total * load - 1, 1e-16)

    def _is_finished(self, gap: float) -> bool:
        return (gap < self._target_gap or not self._polishes) and self._search.try_to_finish()

    def _count(self) -> None:
        self._search.step(1, Newton.name)


def _is_design(problem: PositiveSDP) -> bool:
    """Whether this is an E-optimal design with caps, whose many rows slow the multipliers engine."""
    block = problem.covering[0]
    plain = block.ignore is None and (
        block.bound is None or (block.bound.ndim == 1 and block.bound.min() > 0)
    )
    tall = isinstance(block, FactoredBlock) and isinstance(block.vectors, np.ndarray)
    if not (plain and tall and 1 < block.size <= tuning.MOST_LEAST_ROWS):
        return False
    return any(rows.is_rows and shared_rows(rows) < rows.size for rows in problem.packing)
