"""Partial pricing: between two pricings of all variables of a design, only the most promising are priced."""

import math

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.engines.budgets import Budgets
from sdpcli.engines.interior import tuning
from sdpcli.linalg.columns import Columns, highest
from sdpcli.model.blocks import Block


class Pool:
    """The variables that were worth most when all were last priced. They stand in `until` a gap."""

    def __init__(
        self, block: Block, budgets: Budgets, working: Columns, prices: Array, y: Array, gap: float
    ) -> None:
        count = max(int(tuning.POOL_SHARE * len(prices)), tuning.POOL_PER_ROW * block.size)
        count = min(count, tuning.MOST_POOL) + 2 * len(working.members)
        members = None
        if len(prices) > max(tuning.POOL_FROM, 3 * count):
            price_ratios = budgets.price_ratios(prices, y)
            price_ratios[working.members] = math.inf
            members = np.sort(highest(price_ratios, count))
        self._working = working
        self._members = members
        self._block = block if members is None else block.select(members)
        self._budgets = budgets if members is None else budgets.select(members)
        self._prices = prices if members is None else prices[members]
        self.until = min(gap, gap**2) / 10

    def price(self, witness: Array, y: Array, load: float) -> float:
        """Price the pool, and return the gap within it. A pool of all variables leaves that to the engine."""
        if self._members is None:
            return 0.0
        self._prices = self._block.inner(witness)
        return self._budgets.bound(self._prices, y)[0] * load - 1

    def renew(self, x: Array, y: Array, gap: float) -> Array:
        """Keep the working variables that weigh or pay, and add those that pay most. Return their x."""
        working = self._working
        places = working.members if self._members is None else np.searchsorted(self._members, working.members)
        prices = self._prices[places]
        price_ratios = self._budgets.price_ratios(self._prices, y)
        _, level = self._budgets.select(places).bound(prices, y)
        level /= 1 + tuning.ROUND_SHARE * gap
        # On the central path, a variable that belongs has a larger share than the loss that it makes.
        shares = x * prices * (len(x) / (x @ prices))
        stays = shares > np.minimum(tuning.LEAVING_SHARE, 1 - price_ratios[places] / level)
        stays |= working.returned(times=1)
        most = max(tuning.LEAST_ENTERING, self._block.size, int(tuning.ENTERING_SHARE * len(x)))
        entering = working.entering(price_ratios, level, most, self._members)
        working.renew(entering, stays)
        return np.concatenate([x[stays], np.zeros(len(entering))])
