"""The lower bound: multipliers repaired on the working set and measured on the whole program."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.certify.bounds import Masses, least_ratio
from sdpcli.engines.primal_dual.program import Pair, StackedLP
from sdpcli.engines.primal_dual.repair import cover, fill, fill_up_to, pack, shrink
from sdpcli.engines.primal_dual.screening import Part
from sdpcli.engines.primal_dual.translation import Translation
from sdpcli.search.search import Search


@dataclass(frozen=True, eq=False)
class RowPrices:
    """A witness in the program's terms: weights on the matrix, on the row `cost` and on x <= ceiling."""

    multipliers: Array
    cost_weight: float
    ceiling_prices: Array | None
    lower: float


def repaired_witness(program: StackedLP, at: Pair, cost_weight: float = 1.0) -> RowPrices:
    """Return the best witness that repair finds near `at`."""
    candidates = _candidates(program, at, cost_weight)
    return max((measure(program, z, cost_weight) for z in candidates), key=lambda dual: dual.lower)


def refutation(program: StackedLP, at: Pair) -> RowPrices:
    """Leave the objective out. The bound is infinite if the limits alone forbid covering, and else 0."""
    multipliers = at.multipliers.copy()
    multipliers[program.packing] = 0
    return repaired_witness(_without_cost(program), replace(at, multipliers=multipliers), 0.0)


def whole_witness(part: Part, dual: RowPrices) -> RowPrices:
    """Repair a witness of `part` in the variables that were left out."""
    whole = part.whole if dual.cost_weight else _without_cost(part.whole)
    transpose = whole.matrix.flipped
    multipliers = part.extend_multipliers(dual.multipliers)
    if part.program.shape[1] < whole.shape[1] or dual.lower == 0:
        multipliers = _without_negative_costs(whole, multipliers, dual.cost_weight)
        if whole.form == "packing":
            multipliers = fill(transpose, multipliers, whole.cost, np.ones(len(multipliers)))
        else:
            covering = multipliers * (whole.signs > 0)
            capacity = whole.costs(multipliers).copy()
            capacity[part.columns] = np.inf
            multipliers = multipliers - covering + shrink(transpose, covering, capacity)
    return measure(whole, multipliers, dual.cost_weight)


def measure(program: StackedLP, multipliers: Array, cost_weight: float = 1.0) -> RowPrices:
    """Return the witness of these multipliers. A variable with a ceiling pays for any gain above its cost."""
    costs = program.costs(multipliers)
    gains = program.gains(multipliers)
    prices = None
    limits = multipliers[program.limits].sum()
    if program.ceiling is not None:
        free = np.isinf(program.ceiling)
        ratio = min(1.0, least_ratio(costs[free], gains[free])) if free.any() else 1.0
        # The rounding in this sum must not leave a cost below zero.
        prices = np.where(free, 0, np.maximum(ratio * np.maximum(gains, 0) - costs, 0) * (1 + 1e-9))
        limits += prices[~free] @ program.ceiling[~free]
        costs = costs + prices
    objective = cost_weight if program.form == "covering" else multipliers[program.packing].sum()
    covering = 1.0 if program.form == "packing" else multipliers[program.covering].sum()
    lower = Masses(objective, limits, covering).bound(least_ratio(costs, gains))
    return RowPrices(multipliers, cost_weight, prices, float(lower))


def offer(translation: Translation, dual: RowPrices, search: Search) -> None:
    if dual.lower > search.lower:
        witness = translation.witness(dual.multipliers, dual.cost_weight, dual.ceiling_prices)
        search.offer_witness(witness, dual.lower)


def _without_cost(program: StackedLP) -> StackedLP:
    return replace(program, cost=np.zeros_like(program.cost))


def _candidates(program: StackedLP, at: Pair, cost_weight: float) -> Iterator[Array]:
    transpose = program.matrix.flipped
    multipliers = at.multipliers
    if program.form == "packing":
        prices = np.ones(len(multipliers))
        covered = cover(transpose, multipliers, program.cost, prices)
        yield (
            fill_up_to(transpose, covered, program.cost, prices, np.inf) if program.has_negatives else covered
        )
        return
    multipliers = _without_negative_costs(program, multipliers, cost_weight)
    costs = program.costs(multipliers)
    gains = program.gains(multipliers)
    covering = multipliers * (program.signs > 0)
    others = multipliers - covering
    capacity = costs
    if program.ceiling is not None:
        yield multipliers
        capacity = np.where(at.x >= program.ceiling * (1 - 1e-9), np.maximum(costs, gains), costs)
    yield others + pack(transpose, covering, capacity)
    if program.covering.stop < program.shape[0]:
        need = gains - program.cost - (capacity - costs)
        yield covering + fill(transpose, others, need, _prices(program, at.mu, cost_weight))


def _without_negative_costs(program: StackedLP, multipliers: Array, cost_weight: float) -> Array:
    """One variable of negative cost voids a witness, and lowering its gain cannot repair that."""
    if not program.has_negatives or program.covering.stop == program.shape[0]:
        return multipliers
    others = multipliers * (program.signs < 0)
    need = 1e-3 * (program.magnitudes.columns @ others) - (0 if program.form == "packing" else program.cost)
    prices = _prices(program, 1.0, cost_weight)
    return multipliers - others + fill_up_to(program.matrix.flipped, others, need, prices, np.inf)


def _prices(program: StackedLP, mu: float, cost_weight: float) -> Array:
    """Return what a unit of each packing or limit multiplier takes from the bound. Others may not rise."""
    prices = np.where(program.signs > 0, np.inf, 1.0)
    prices[program.packing] = mu if cost_weight else np.inf
    return prices
