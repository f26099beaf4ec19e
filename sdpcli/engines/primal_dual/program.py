"""A positive LP as one matrix with unit bounds, and the iterates on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.engines.primal_dual.matrices import TwoWay
from sdpcli.engines.primal_dual.tuning import IDLE_PRICE

LPForm = Literal["covering", "packing", "mixed"]


TINY = 1e-290
"""Added to divisors that may be zero."""


@dataclass(frozen=True, eq=False)
class Pair:
    """Variables, nonnegative multipliers, and the bound on the packing rows (1 in the packing form)."""

    x: Array
    multipliers: Array
    mu: float


@dataclass(frozen=True, eq=False)
class StackedLP:
    """A positive LP in one of three forms, with 0 <= x <= `ceiling`.

        covering   min cost'x   subject to  C x >= 1,             L x <= 1
        packing    max cost'x   subject to            P x <= 1
        mixed      min mu       subject to  C x >= 1, P x <= mu,  L x <= 1

    `matrix` is C above P above L. Each row has one nonnegative multiplier, and those of C, P and L are the
    witness: Z, Y and the limits' part of Y. `cost` is zero in the mixed form. `ceiling` is infinite for a
    variable without one, and None if no variable has one.
    """

    form: LPForm
    matrix: TwoWay
    covering_rows: int
    packing_rows: int
    cost: Array
    ceiling: Array | None
    has_negatives: bool

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.rows.shape

    @cached_property
    def covering(self) -> slice:
        return slice(0, self.covering_rows)

    @cached_property
    def packing(self) -> slice:
        return slice(self.covering_rows, self.covering_rows + self.packing_rows)

    @cached_property
    def limits(self) -> slice:
        return slice(self.packing.stop, self.shape[0])

    @cached_property
    def has_limit_rows(self) -> bool:
        return self.packing.stop < self.shape[0]

    @property
    def has_limits(self) -> bool:
        return self.has_limit_rows or self.ceiling is not None

    @cached_property
    def signs(self) -> Array:
        """+1 for a covering row, -1 for the others."""
        return np.where(np.arange(self.shape[0]) < self.covering_rows, 1.0, -1.0)

    @cached_property
    def magnitudes(self) -> TwoWay:
        return self.matrix.magnitudes() if self.has_negatives else self.matrix

    def bounds(self, mu: float) -> Array:
        """Return the right-hand side of every row."""
        bounds = np.ones(self.shape[0])
        bounds[self.packing] = mu
        return bounds

    def costs(self, multipliers: Array) -> Array:
        """Return <P_i, Y> for each variable, with the limits but without its ceiling."""
        if self.form == "packing":
            return self.matrix.flipped.times(multipliers)
        if self.covering.stop == self.shape[0]:
            return self.cost
        return self.cost + self.matrix.flipped.times(multipliers * (self.signs < 0))

    def gains(self, multipliers: Array) -> Array:
        """Return <C_i, Z> for each variable."""
        return (
            self.cost if self.form == "packing" else self.matrix.flipped.times(multipliers * (self.signs > 0))
        )

    def prices(self, multipliers: Array) -> Array:
        """Return the cost of raising each variable, counting also rows that are not yet binding."""
        if self.covering.stop == self.shape[0]:
            return self.cost
        others = multipliers * (self.signs < 0)
        others[self.covering.stop :] += IDLE_PRICE * others.sum() / (self.shape[0] - self.covering.stop)
        return self.cost + self.magnitudes.flipped.times(others)

    def row_pressures(self, activity: Array, mu: float) -> Array:
        return self.signs * pressure(self.bounds(mu), activity)

    def clipped(self, x: Array) -> Array:
        return x if self.ceiling is None else np.minimum(x, self.ceiling)

    def part(self, rows: Array, columns: Array) -> "StackedLP":
        """Return the program of these rows, which keep the order C, P, L, and these variables."""
        covering = np.count_nonzero(rows < self.covering.stop)
        packing = np.count_nonzero(rows < self.packing.stop) - covering
        return StackedLP(
            self.form,
            self.matrix.part(rows, columns),
            int(covering),
            int(packing),
            self.cost[columns],
            None if self.ceiling is None else self.ceiling[columns],
            self.has_negatives,
        )


def pressure(demand: Array, supply: Array) -> Array:
    """Say how hard each demand <= supply binds: -1 if it is idle, 0 if tight, and up to 1 if broken."""
    return (demand - supply - TINY) / (np.abs(demand) + np.abs(supply) + TINY)
