"""Local repair of a nonnegative vector v that nearly meets A v <= capacity, or A v >= need.

Scaling all of v pays for the worst row everywhere. These pay for a row only where it is broken, and take up
slack elsewhere. They are heuristics, so their results are always measured afterwards.
"""

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.engines.primal_dual.matrices import TwoWay
from sdpcli.engines.primal_dual.tuning import CAPPED_ROUNDS, PASSES, REACH

ROUNDING = 1e-12
"""The relative violation that is not worth repairing."""


def shrink(matrix: TwoWay, vector: Array, capacity: Array, reach: float = 1.0) -> Array:
    """Divide each entry by the greatest relative load on its rows, or by 1 / `reach` if that is more."""
    load = matrix.times(vector)
    rows = np.flatnonzero(load * reach > np.maximum(capacity * (1 + ROUNDING), 0))
    if reach == 1 and not len(rows):
        return vector
    ratios = np.minimum(load[rows] / np.maximum(capacity[rows], 0), 1e300)
    divisors = np.maximum(matrix.rows.take(rows).column_maxima(ratios), 1 / reach)
    return np.where(divisors < 1e300, vector / divisors, 0)


def stretch(matrix: TwoWay, vector: Array, need: Array, reach: float = 1.0) -> Array:
    """Multiply each entry by the greatest relative shortfall of its rows, and by at least 1 / `reach`."""
    cover = matrix.times(vector)
    rows = np.flatnonzero((cover < need * reach) & (cover > 0))
    return vector * np.maximum(matrix.rows.take(rows).column_maxima(need[rows] / cover[rows]), 1 / reach)


def cheapness(prices: Array) -> Array:
    """Return 1 / prices, finite where an entry is free."""
    return 1 / np.maximum(prices, 1e-100)


def fill(matrix: TwoWay, vector: Array, need: Array, prices: Array, below: float = 1 - ROUNDING) -> Array:
    """Raise each row that has less than `below` of its need to all of it, with its cheapest entry."""
    deficit = need - matrix.times(vector)
    rows = np.flatnonzero(deficit > (1 - below) * np.abs(need))
    if not len(rows):
        return vector
    found, entries, values = matrix.rows.take(rows).best_entries(cheapness(prices))
    added = np.zeros(len(vector))
    np.maximum.at(added, entries, deficit[rows[found]] / values)
    return vector + added


def fill_up_to(matrix: TwoWay, vector: Array, need: Array, prices: Array, ceiling: Array | float) -> Array:
    """Meet every need with entries below their ceilings: first with those in use, then with the cheapest."""
    vector = np.minimum(vector, ceiling)
    for turn in range(CAPPED_ROUNDS):
        deficit = need - matrix.times(vector)
        if not (deficit > ROUNDING * np.abs(need)).any():
            break
        if turn in (0, 1, 3, 5):
            movable = vector * (vector < ceiling)
            cover = matrix.times(movable)
            raised = vector - movable + stretch(matrix, movable, np.minimum(cover + deficit, 2 * cover))
        else:
            raised = fill(matrix, vector, need, np.where(vector < ceiling, prices, np.inf))
        vector = np.minimum(raised, ceiling)
    return vector


def pack(matrix: TwoWay, vector: Array, capacity: Array) -> Array:
    """Return a vector near this one that meets A v <= capacity, with little slack."""
    for _ in range(PASSES):
        vector = shrink(matrix, vector, capacity, REACH)
    return vector


def cover(matrix: TwoWay, vector: Array, need: Array, prices: Array) -> Array:
    """Return a vector near this one that meets A v >= need, with little slack."""
    vector = fill(matrix, vector, need, prices, below=1 / REACH)
    for _ in range(PASSES):
        vector = stretch(matrix, vector, need, REACH)
    return vector
