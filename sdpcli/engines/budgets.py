"""Packing rows at mu = 1, as G x <= 1 and x <= caps, and their best multipliers for given prices."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.linalg.columns import highest
from sdpcli.model.blocks import Block


@dataclass(frozen=True, eq=False)
class Budgets:
    """`caps` is None if there are none, and otherwise infinite for a variable without one."""

    rows: Matrix
    caps: Array | None

    def select(self, indices: Array) -> "Budgets":
        return Budgets(self.rows[:, indices], None if self.caps is None else self.caps[indices])

    def load(self, x: Array) -> float:
        capped = 0.0 if self.caps is None else (x / self.caps).max()
        return float(max((self.rows @ x).max(initial=0.0), capped))

    def costs(self, y: Array) -> Array:
        return self.rows[0] * y[0] if self._is_one_row else y @ self.rows

    def price_ratios(self, prices: Array, y: Array) -> Array:
        """Return each variable's price over its cost."""
        costs = self.costs(y)
        return np.divide(prices, np.maximum(costs, 1e-300, out=costs), out=costs)

    @cached_property
    def _is_one_row(self) -> bool:
        return self.rows.shape[0] == 1 and not sp.issparse(self.rows)

    @cached_property
    def sizes(self) -> Array:
        """What a unit of each variable takes of the budgets, in a measure that is positive for all."""
        sums = self.rows[0] if self._is_one_row else self.costs(np.ones(self.rows.shape[0]))
        return sums if self.caps is None else np.where(sums > 0, sums, 1 / self.caps / len(sums))

    def bound(self, prices: Array, y: Array) -> tuple[float, float]:
        """Return the least of t sum(y) + sum caps (prices - t G'y)+ over t, which bounds prices'x; and t."""
        price_ratios = self.price_ratios(prices, y)
        if self.caps is None:
            return float((level := price_ratios.max()) * y.sum()), float(level)
        # As in a knapsack, t is the worth at which the best variables, each at its cap, use up the budget.
        costs = self.costs(y)
        budget = float(y.sum())
        count = 256
        while True:
            best = highest(price_ratios, count)
            best = best[(-price_ratios[best]).argsort()]
            each = costs[best]
            spent = np.where(each > 0, self.caps[best] * each, 0.0).cumsum()
            if spent[-1] > budget or count >= len(price_ratios):
                break
            count = math.ceil(count * min(1.5 * budget / spent[-1] + 1, 16)) if spent[-1] else 16 * count
        last = int(spent.searchsorted(budget, "right"))
        level = float(price_ratios[best[last]]) if last < len(best) else 0.0
        above = best[:last]
        return float(level * budget + self.caps[above] @ (prices[above] - level * costs[above])), level


class Rows:
    """The `budgets` of some packing blocks of separate rows, and the way back to their witness."""

    def __init__(self, blocks: tuple[Block, ...]) -> None:
        self._blocks = blocks
        count = blocks[0].variables
        self._shared: list[Array] = []
        self._singles: list[tuple[Array, Array, Array]] = []
        rows = []
        caps = None
        for block in blocks:
            matrix = block.diagonals()
            bound = block.bound_diagonal()
            lengths = _lengths(matrix := sp.csr_array(matrix) if sp.issparse(matrix) else matrix)
            self._shared.append(shared := np.flatnonzero(lengths > 1))
            part = matrix if len(shared) == block.size else matrix[shared]
            if len(shared):
                rows.append(part if (bound == 1).all() else part / bound[shared, None])
            singles = sp.coo_array(matrix[single := np.flatnonzero(lengths == 1)])
            positive = singles.data > 0
            row = single[singles.row[positive]]
            variable = singles.col[positive]
            self._singles.append((row, variable, cap := bound[row] / singles.data[positive]))
            if len(row):
                caps = np.full(count, np.inf) if caps is None else caps
                np.minimum.at(caps, variable, cap)
        if any(map(sp.issparse, rows)):
            self.budgets = Budgets(sp.vstack([sp.csr_array(part) for part in rows], format="csc"), caps)
        else:
            self.budgets = Budgets(
                rows[0] if len(rows) == 1 else np.vstack([np.empty((0, count)), *rows]), caps
            )

    def parts(self, prices: Array, y: Array, level: float) -> tuple[Array, ...]:
        """Return the Y in which the rows of G have `level` y, and each cap pays the rest of its price."""
        caps = self.budgets.caps
        parts = []
        first = 0
        owed = prices[:0] if caps is None else np.maximum(prices - level * self.budgets.costs(y), 0)
        for block, shared, (row, variable, cap) in zip(
            self._blocks, self._shared, self._singles, strict=True
        ):
            masses = np.zeros(block.size)
            masses[shared] = level * y[first : first + len(shared)]
            first += len(shared)
            if caps is not None:
                paying = np.flatnonzero((owed[variable] > 0) & (cap == caps[variable]))
                paying = paying[np.unique(variable[paying], return_index=True)[1]]
                masses[row[paying]] = owed[variable[paying]] * cap[paying]
                owed[variable[paying]] = 0.0
            parts.append(masses / block.bound_diagonal())
        return tuple(parts)


def shared_rows(block: Block) -> int:
    """Count the rows that hold more than one variable."""
    return int(np.count_nonzero(_lengths(block.diagonals()) > 1))


def _lengths(matrix: Matrix) -> Array:
    return np.diff(sp.csr_array(matrix).indptr) if sp.issparse(matrix) else (matrix != 0).sum(axis=1)
