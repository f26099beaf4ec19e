"""The Newton engine, for one small covering block of many variables beside packing rows: optimal designs.

Each round solves a small working set by second-order steps and prices the other variables, as Yang,
Biedermann and Tang (2013) do. The first set comes from a few of Titterington's multiplicative steps.
"""

import math
from contextlib import suppress

import numpy as np

from sdpcli.backends.means import MeanAt, SmoothMean, bound_root, mean_at
from sdpcli.base.arrays import Array, to_dense
from sdpcli.certify.claims import Point
from sdpcli.engines.budgets import Budgets, Rows, shared_rows
from sdpcli.engines.engine import Ending, Engine
from sdpcli.engines.newton import tuning
from sdpcli.engines.newton.steps import Round
from sdpcli.engines.working_set import highest, scattered
from sdpcli.model.blocks import Block, FactoredBlock
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP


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
        count, size = self.problem.variables, self.problem.covering[0].size
        return 48 * count + 80 * size**2 + 24 * min(count, 10 * size) ** 2

    def run(self) -> Ending:
        (self._block,), self._rows = self.problem.covering, Rows(self.problem.packing)
        self._bound, self._budgets = bound_root(self._block), self._rows.budgets
        try:
            return self._rounds()
        except np.linalg.LinAlgError:
            return Ending.ROUNDING

    def _rounds(self) -> Ending:
        search, budgets = self.search, self._budgets
        y = np.full(budgets.rows.shape[0], 1 / max(budgets.rows.shape[0], 1))
        x = _within(1 / budgets.sizes if search.start is None else search.start, budgets)
        matrix = to_dense(self._block.combine(x))
        at = mean_at(self._block, matrix, self._bound)
        if not self._block.has_mean:  # the harmonic mean's gradient is a witness for the least eigenvalue too
            least = 1 / float(np.linalg.norm(at.root.T @ self._bound, 2)) ** 2
            at = MeanAt(least, at.root, at.part / math.sqrt(least * self._block.bound_inner(at.part)))
        load = budgets.load(x)
        self._offer_point(x, at, load)
        prices, gap = self._price_all(at, y, load)
        self._count()
        aim = (
            min(search.aim, tuning.POLISHED) if self._block.has_mean and not search.threshold else search.aim
        )
        polishing = aim < search.aim
        if (gap < aim or not polishing) and search.try_to_finish():
            return Ending.FINISHED
        active, x, at = self._first_set(x, prices, at)
        del prices
        pool: _Pool | None = None
        record, idle, drops = math.inf, 0, np.zeros(self._block.variables, np.uint8)
        for _ in range(tuning.MOST_ROUNDS):
            own = budgets.select(active)
            found = Round(SmoothMean(self._block.select(active), self._bound), own, x, y, at.part, gap)
            found.run(max(tuning.ROUND_SHARE * min(gap, 3), tuning.LAST_SHARE * aim), self._count)
            x, y, at, load = found.criterion.x, found.y, found.criterion.at, own.load(found.criterion.x)
            if pool is not None:
                gap = pool.price(at, y, load)
            if pool is None or gap < aim or gap < pool.until:
                self._offer_point(scattered(x, active, self._block.variables), at, load)
                prices, gap = self._price_all(at, y, load)
                if (gap < aim or not polishing) and search.try_to_finish():
                    return Ending.FINISHED
                pool = _Pool(self._block, budgets, active, prices, y, gap)
                del prices
                record, idle = min(record, gap), 0 if gap < record else idle + 1
                if idle > tuning.PATIENCE:
                    return Ending.ROUNDING
            stays, entering = pool.renewal(active, x, y, gap, drops[active] >= tuning.MOST_DROPS)
            drops[active[~stays]] += 1
            active, x = np.r_[active[stays], entering], np.r_[x[stays], np.zeros(len(entering))]
        return Ending.PATIENCE

    def _first_set(self, x: Array, prices: Array, at: MeanAt) -> tuple[Array, Array, MeanAt]:
        """Thin the variables out by sampling, which keeps every direction that x covers."""
        block, budgets, rng = self._block, self._budgets, self.search.rng
        power = 1.0 if block.mean == "geometric" else 0.5
        wanted = tuning.FIRST_PER_ROW * block.size
        if budgets.caps is not None:
            wanted += math.ceil(2 / np.median((budgets.caps * budgets.sizes)[:: 1 + len(x) // 1000]))
        active: Array | None = None
        if len(x) > 10 * (few := max(tuning.MOST_POOL // 4, 30 * wanted)):
            picks = (
                highest(prices / budgets.sizes, few),
                highest(x * prices, few),
                rng.integers(len(x), size=few),
            )
            with suppress(np.linalg.LinAlgError):
                part, own = block.select(kept := np.unique(np.concatenate(picks))), budgets.select(kept)
                at = mean_at(part, to_dense(part.combine(thinned := _within(x[kept], own))), self._bound)
                block, budgets, active, x, prices = part, own, kept, thinned, part.inner(at.part)
        active = np.arange(len(x)) if active is None else active
        for step in range(tuning.FIRST_STEPS, -1, -1):
            worths = np.maximum(prices, 0) / budgets.sizes
            x = _within(x * (worths / worths.max() + 1e-9) ** power, budgets)
            count = math.ceil(wanted / tuning.FIRST_SHARE**step)
            while count < len(x):
                kept, weights = _sample(x * budgets.sizes, x * prices, worths, count, rng)
                part, own = block.select(kept), budgets.select(kept)
                thinned = _within(x[kept] * weights, own)
                try:
                    then = mean_at(part, to_dense(part.combine(thinned)), self._bound)
                except np.linalg.LinAlgError:
                    then = None
                if then is not None and then.value > at.value / 4:
                    block, budgets, active, x, at = part, own, active[kept], thinned, then
                    break
                count *= 2
            else:
                at = mean_at(block, to_dense(block.combine(x)), self._bound)
            prices = block.inner(at.part)
            self._count()
        return active, x, at

    def _count(self) -> None:
        self.search.step(1, self.name)

    def _offer_point(self, x: Array, at: MeanAt, load: float) -> None:
        self.search.offer_point(Point(x, load / at.value))

    def _price_all(self, at: MeanAt, y: Array, load: float) -> tuple[Array, float]:
        """Offer the gradient as a witness. Return every variable's price, and the gap at this point."""
        prices = self._block.inner(at.part)
        total, level = self._budgets.bound(prices, y)
        if (lower := 1 / (at.value * total)) > self.search.lower:
            self.search.offer_witness(Witness(self._rows.parts(prices, y, level), (at.part,)), lower)
        return prices, max(total * load - 1, 1e-16)


class _Pool:
    """The variables that were worth most when all were last priced. They stand in `until` a gap."""

    def __init__(
        self, block: Block, budgets: Budgets, active: Array, prices: Array, y: Array, gap: float
    ) -> None:
        count = max(int(tuning.POOL_SHARE * len(prices)), tuning.POOL_PER_ROW * block.size)
        count = min(count, tuning.MOST_POOL) + 2 * len(active)
        self._block, self._budgets, self._prices, self.until = block, budgets, prices, math.inf
        self._members: Array | None = None
        if len(prices) > max(tuning.POOL_FROM, 3 * count):
            worths = budgets.worths(prices, y)
            worths[active] = math.inf
            self._members = members = np.sort(highest(worths, count))
            self._block, self._budgets, self._prices = (
                block.select(members),
                budgets.select(members),
                prices[members],
            )
            self.until = min(gap / 10, gap**2 / 10)

    def price(self, at: MeanAt, y: Array, load: float) -> float:
        """Price the pool, and return the gap within it. A pool of all variables leaves that to the engine."""
        if self._members is None:
            return 0.0
        self._prices = self._block.inner(at.part)
        return self._budgets.bound(self._prices, y)[0] * load - 1

    def renewal(self, active: Array, x: Array, y: Array, gap: float, held: Array) -> tuple[Array, Array]:
        """Mark the variables that weigh, pay or are `held`, and name the others that would pay most."""
        places = active if self._members is None else np.searchsorted(self._members, active)
        worths = self._budgets.worths(self._prices, y)
        weights = x * self._prices[places]
        level = self._budgets.select(places).bound(self._prices[places], y)[1] / (
            1 + tuning.ROUND_SHARE * gap
        )
        # On the central path, a variable that belongs has a larger share than the loss that it makes.
        stays = weights / weights.mean() > np.minimum(tuning.LEAVING_SHARE, 1 - worths[places] / level)
        stays |= held
        worths[places[stays]] = 0.0
        entering = highest(
            worths, max(tuning.ENTERING_PER_ROW * self._block.size, int(tuning.ENTERING_SHARE * len(x)))
        )
        entering = entering[worths[entering] > level]
        return stays, entering if self._members is None else self._members[entering]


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


def _within(x: Array, budgets: Budgets) -> Array:
    """Scale x to the rows, and cut it off at the caps."""
    load = (budgets.rows @ x).max(initial=0.0)
    x = x / load if load > 0 else x
    return x if budgets.caps is None else np.minimum(x, budgets.caps)


def _sample(
    spent: Array, gained: Array, worths: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return about `count` variables, half of them the worthiest, and weights that make up for the rest."""
    chances = np.minimum((np.maximum(gained, 0) / gained.sum() + spent / spent.sum()) * (count / 4), 1.0)
    chances[highest(worths, count // 2)] = 1.0
    kept = np.flatnonzero(rng.random(len(chances)) < chances)
    return kept, 1 / chances[kept]
