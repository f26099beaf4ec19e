"""The first working set of a design, by a few of Titterington's multiplicative steps on a shrinking sample.

Sampling thins the variables out, and yet keeps every direction that x covers.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sdpcli.backends.means.mean import Mean, MeanAt
from sdpcli.base.arrays import Array, to_dense
from sdpcli.engines.budgets import Budgets
from sdpcli.engines.interior import tuning
from sdpcli.linalg.columns import highest
from sdpcli.model.blocks import Block


@dataclass(frozen=True, eq=False)
class Design:
    """The weights `x` of some `variables`, or of all if that is None, with their block and their budgets."""

    variables: Array | None
    block: Block
    budgets: Budgets
    x: Array
    at: MeanAt

    def thinned(self, kept: Array, x: Array, mean: Mean) -> "Design | None":
        """Return the design of the `kept` variables at about `x`, unless that is singular."""
        block = self.block.select(kept)
        budgets = self.budgets.select(kept)
        x = within(x, budgets)
        try:
            at = mean.at(to_dense(block.combine(x)))
        except np.linalg.LinAlgError:
            return None
        return Design(kept if self.variables is None else self.variables[kept], block, budgets, x, at)


def first_set(
    design: Design, prices: Array, mean: Mean, rng: np.random.Generator, count_step: Callable[[], None]
) -> Design:
    budgets = design.budgets
    wanted = tuning.FIRST_PER_ROW * design.block.size
    if budgets.caps is not None:
        some = slice(None, None, 1 + len(prices) // 1000)
        wanted += math.ceil(2 / np.median(budgets.caps[some] * budgets.sizes[some]))
    few = max(tuning.MOST_POOL // 4, 30 * wanted)
    if len(prices) > 10 * few:
        best = highest(prices / budgets.sizes, few), highest(design.x * prices, few)
        kept = np.unique(np.concatenate([*best, rng.integers(len(prices), size=few)]))
        if (thinned := design.thinned(kept, design.x[kept], mean)) is not None:
            design = thinned
            prices = design.block.inner(design.at.part)
    for later in range(tuning.FIRST_STEPS, -1, -1):
        design = _step(design, prices, math.ceil(wanted / tuning.FIRST_SHARE**later), mean, rng)
        if later:
            prices = design.block.inner(design.at.part)
        count_step()
    return design


def _step(design: Design, prices: Array, count: int, mean: Mean, rng: np.random.Generator) -> Design:
    """Take a multiplicative step, and keep about `count` variables, or more if those lose too much."""
    budgets = design.budgets
    price_ratios = np.maximum(prices, 0) / budgets.sizes
    x = within(design.x * (price_ratios / price_ratios.max() + 1e-9) ** (1 / mean.degree), budgets)
    while count < len(x):
        kept, weights = _sample(x * budgets.sizes, x * prices, price_ratios, count, rng)
        thinned = design.thinned(kept, x[kept] * weights, mean)
        if thinned is not None and thinned.at.value > design.at.value / 4:
            return thinned
        count *= 2
    return Design(design.variables, design.block, budgets, x, mean.at(to_dense(design.block.combine(x))))


def within(x: Array, budgets: Budgets) -> Array:
    """Scale x to the rows, and cut it off at the caps."""
    load = (budgets.rows @ x).max(initial=0.0)
    x = x / load if load > 0 else x
    return x if budgets.caps is None else np.minimum(x, budgets.caps)


def _sample(
    spent: Array, gained: Array, price_ratios: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return about `count` variables, half of them the worthiest, and weights that make up for the rest."""
    chances = np.minimum((np.maximum(gained, 0) / gained.sum() + spent / spent.sum()) * (count / 4), 1.0)
    chances[highest(price_ratios, count // 2)] = 1.0
    kept = np.flatnonzero(rng.random(len(chances)) < chances)
    return kept, 1 / chances[kept]
