"""The bound that multipliers show on a program's minimum.

With a weight w_k >= 0 for each linear row and each matrix W W', let G_ik be its inner product with F_i, h_k
that with F_0, and r = c - G w. Every feasible x has c'x >= h'w + r'x, and each r_i x_i is bounded through a
diagonal entry in which x_i stands alone (Jansson, Chaykin and Keil, "Rigorous error bounds for the optimal
value in semidefinite programming", 2007). Where there is no such bound, r_i must vanish: the weights are then
moved a little, by an amount that is only enclosed, so that it does. Multipliers with a cutoff also
lean on the bounds of `bounds.py`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array
from sdpcli.base.precision import WIDEST, accurate_residual
from sdpcli.model.batches import apart, batches, joined_apart, joined_parts, shape_key
from sdpcli.model.certificate import Multipliers
from sdpcli.model.positive import PositiveSDP
from sdpcli.model.program import MatrixInequality, Program
from sdpcli.verify.balls import Ball, ball
from sdpcli.verify.exact import Number, fraction
from sdpcli.verify.lower import UNCOVERED, inner_products, row_masses
from sdpcli.verify.program.bounds import implied_bounds
from sdpcli.verify.program.exact_dual import MOST_MOVE, shown_exactly
from sdpcli.verify.program.implied import is_absorbed
from sdpcli.verify.program.sizes import sizes_of
from sdpcli.verify.terms import Data

BALANCING_ENTRIES = 4e6
"""The size of the dense system up to which weights are moved."""

EXTENDED_ENTRIES = 3e7
"""The products that are worth making again, more precisely."""

REACH = 1e8
"""A conditional bound is for the x whose terms F_i x_i are at most this many times the constant terms."""

BEYOND = 1e4
"""It is also for all x up to this many times the largest size that a row suggests, a linear one included."""


@dataclass(frozen=True)
class Shown:
    """`least` is a certain lower bound, and the multipliers show no more than `most`."""

    least: Number
    most: Number
    assumption: str | None = None


def shown(program: Program, multipliers: Multipliers, wanted: Number, *, priced: bool = True) -> Shown:
    """Bound costs'x over the feasible x, or 0 if not `priced`. Slower ways are tried to reach `wanted`."""
    if multipliers.cutoff is None:
        return _best(program, multipliers, wanted, priced)
    if not priced:  # a point is feasible whatever it costs
        return _best(program, replace(multipliers, cutoff=math.inf), wanted, priced)
    found = _best(program, multipliers, wanted, priced)
    cutoff = Fraction(multipliers.cutoff)
    return Shown(min(found.least, cutoff), min(found.most, cutoff), found.assumption)


def _best(program: Program, multipliers: Multipliers, wanted: Number, priced: bool) -> Shown:
    best = Shown(-math.inf, math.inf)
    costs = program.costs * priced
    blocks = [inequality.block for inequality in program.matrices]
    together = batches(blocks, map(shape_key, multipliers.factors))
    for found in _attempts(program, multipliers, costs, together):
        if found.least > best.least or best.least == -math.inf:
            best = found
        if best.least >= wanted:
            break
    if len(together) < len(blocks) and -math.inf < best.least < wanted <= best.most < math.inf:
        # The rounding bound of a batch is that of its longest sum, so single blocks may be a little tighter.
        alone = _Enclosure(program, multipliers, costs, np.float64, [[k] for k in range(len(blocks))]).shown()
        return alone if alone.least >= wanted else best
    return best


def _attempts(
    program: Program, multipliers: Multipliers, costs: Array, together: list[list[int]]
) -> Iterator[Shown]:
    double = _Enclosure(program, multipliers, costs, np.float64, together)
    weights = multipliers.weights
    if implied := [m for m in program.matrix_variables if not weights[program.matrix_at[m.number]]]:
        yield double.shown(implied)
    yield (found := double.shown())
    if multipliers.cutoff is not None:
        return
    if implied and (exact := shown_exactly(program, multipliers, costs, implied)) and exact[0] > -math.inf:
        yield Shown(*exact)
    exact = shown_exactly(program, multipliers, costs)
    products = len(program.entries) * max([1, *(f.shape[1] for f in multipliers.factors)])
    if exact is not None:
        yield (found := Shown(*exact))
    elif found.most > -math.inf and products <= EXTENDED_ENTRIES:
        yield (found := _Enclosure(program, multipliers, costs, WIDEST, together, careful=True).shown())
    if found.least == -math.inf and (conditional := double.within_reach()) is not None:
        yield conditional


class _Enclosure:
    """A `careful` one in double precision makes up for the lack of a wider type, in its sums."""

    def __init__(
        self,
        program: Program,
        multipliers: Multipliers,
        costs: Array,
        dtype: Any,
        together: list[list[int]],
        *,
        careful: bool = False,
    ) -> None:
        self.compensated = careful and dtype is np.float64
        self.program = program
        self.multipliers = multipliers
        self.costs = ball(costs, dtype)
        self.weights = ball(np.r_[program.weights(multipliers.rows), multipliers.weights], dtype)
        self.lower, self.upper = _variable_bounds(program, dtype)
        if multipliers.cutoff is not None:
            lower, upper = implied_bounds(program, multipliers.cutoff)
            self.lower, self.upper = np.maximum(self.lower, lower), np.minimum(self.upper, upper)
        matrix, right = program.linear
        count = len(program.matrices)
        mids, radii = ([np.zeros(len(m.variables), dtype) for m in program.matrices] for _ in range(2))
        self.masses = Ball(np.r_[right, np.zeros(count)].astype(dtype), np.zeros(len(right) + count, dtype))
        for batch in together:
            if not multipliers.weights[batch].any():  # a weight of zero is never moved
                continue
            blocks = [program.matrices[k].block for k in batch]
            factor = joined_parts([multipliers.factors[k] for k in batch])
            data = Data(PositiveSDP((), (joined_apart(blocks),)))
            part = ball(factor, dtype)
            ((_, (terms,)),) = data.ranges(data.frames)
            low, high = inner_products(data.frames[0], terms, factor, part)
            mid = low / 2 + high / 2
            radius = np.maximum((Ball(high) - Ball(mid)).upper, (Ball(mid) - Ball(low)).upper)
            for k, *own in zip(batch, apart(mid, blocks), apart(radius, blocks), strict=True):
                mids[k], radii[k] = own
            by_row = row_masses(data.frames[0].enclosed_bound(dtype), part)
            masses = by_row[np.arange(len(factor)).reshape(len(batch), -1)].sums()
            at = len(right) + np.array(batch)
            self.masses.mid[at], self.masses.radius[at] = masses.mid, masses.radius
        rows = sp.csr_array(matrix, dtype=dtype)
        self.table = Ball(self._stacked(rows, mids), self._stacked(0 * rows, radii) if radii else None)

    def _stacked(self, rows: Any, columns: list[Array]) -> Any:
        """Return G, or its radius, given the linear rows and a column for each matrix inequality."""
        if columns:
            present = [inequality.variables for inequality in self.program.matrices]
            layout = np.concatenate(columns), np.concatenate(present), np.cumsum([0, *map(len, present)])
            rows = sp.vstack([rows, sp.csr_array(layout, (len(columns), rows.shape[1]))], format="csr")
        rows = rows.T.tocsr()
        rows.eliminate_zeros()
        return rows

    def shown(self, implied: Sequence[MatrixInequality] = ()) -> Shown:
        """The multipliers of the `implied` matrices of variables are those that their residuals make."""
        if (self.lower > self.upper).any():
            return Shown(math.inf, math.inf)
        weights = self.weights
        balanced = np.zeros(len(self.lower), bool)
        absorbed = balanced.copy()
        for inequality in implied:
            absorbed[inequality.variables] = True
        first = self._residual(weights)
        for _ in range(4):
            whole = self._residual(weights)
            residual = _zeroed(whole, balanced | absorbed)
            stray = self._stray(residual)
            if not stray.any():
                if not all(is_absorbed(inequality, whole) for inequality in implied):
                    return Shown(-math.inf, -math.inf)
                return self._total(weights, residual, self.lower, self.upper)
            balanced |= stray
            if (moved := self._balancing(first, np.flatnonzero(balanced))) is None:
                break
            weights = moved
        # Some other move of the weights might still remove residuals that are this small.
        small = first.magnitude <= MOST_MOVE * (abs(self.table.mid) @ self.weights.mid)
        rest = _zeroed(first, small | absorbed)
        return Shown(-math.inf, self._total(self.weights, rest, self.lower, self.upper).most)

    def within_reach(self) -> Shown | None:
        """Assume bounds on the variables whose residuals are only the rounding of a singular matrix."""
        program = self.program
        residual = self.costs - self.table @ self.weights
        sizes, largest = np.zeros((2, program.variables))
        multipliers = zip(self.multipliers.factors, self.multipliers.weights, strict=True)
        for inequality, (factor, weight) in zip(program.matrices, multipliers, strict=True):
            block, own = inequality.block, inequality.variables
            sizes[own] += weight * (abs(block.diagonals()).T @ (factor.astype(float) ** 2).sum(axis=1))
            np.maximum.at(largest, own[block.variable], abs(block.value))
        stray = np.flatnonzero(self._stray(residual))
        if not (len(stray) and (residual.magnitude <= UNCOVERED * sizes)[stray].all()):
            return None
        reach = np.full(program.variables, np.inf)
        constant = max(abs(inequality.block.bound_matrix()).max() for inequality in program.matrices)
        reach[stray] = REACH * (constant or 1.0) / largest[stray]
        reach = np.maximum(reach, BEYOND * sizes_of(program).farthest)
        lower = np.where(np.isinf(self.lower), -reach, self.lower)
        upper = np.where(np.isinf(self.upper), reach, self.upper)
        total = self._total(self.weights, residual, lower, upper)
        at = int(stray[reach[stray].argmin()])
        others = f", and {len(stray) - 1} more variables below bounds no smaller" if len(stray) > 1 else ""
        assumption = (
            f"A matrix is singular only up to rounding, so the bound is for the x with "
            f"{program.names.variable(at)} below {reach[at]:.2g} in size{others}."
        )
        return Shown(total.least, total.most, assumption) if (lower <= upper)[stray].all() else None

    def _residual(self, weights: Ball) -> Ball:
        return -self._product(self.table, weights, self.costs)

    def _product(self, table: Ball, vector: Ball, less: Ball) -> Ball:
        """Enclose table @ vector - less, where `less` has no radius."""
        if not self.compensated:
            return table @ vector - less
        found = Ball(*accurate_residual(table.mid, vector.mid, less.mid))
        if table.radius is not None:
            found = found.widened((Ball(table.radius) @ Ball(vector.magnitude)).upper)
        if vector.radius is not None:
            found = found.widened((Ball(abs(table.mid)) @ Ball(vector.radius)).upper)
        return found

    def _summed(self, terms: Ball) -> Ball:
        """Add the terms that are not zero, since the rounding bound grows with their number."""
        terms = terms[terms.magnitude != 0]
        if not self.compensated:
            return terms.sums()
        return self._product(terms[None], Ball(np.ones(len(terms.mid))), Ball(np.zeros(1)))[0]

    def _stray(self, residual: Ball) -> Array:
        """Mark the variables along which r_i x_i may fall without end."""
        return (~(residual.upper <= 0) & np.isinf(self.lower)) | (
            ~(residual.lower >= 0) & np.isinf(self.upper)
        )

    def _balancing(self, residual: Ball, chosen: Array) -> Ball | None:
        """Enclose weights w (1 + d) at which the `chosen` residuals vanish.

        With A = G diag(w) and any R, d = R inv(A R) r does that. If |I - A R| <= defect < 1/2, then inv(A R)
        r is within 2 defect |r| of r, in the maximum norm.
        """
        rows = self.table[chosen]
        moving = np.flatnonzero((rows.magnitude.sum(axis=0) > 0) & (self.weights.mid > 0))
        if not len(chosen) <= len(moving) <= BALANCING_ENTRIES / len(chosen):
            return None
        system = rows[:, moving].dense() * self.weights[moving]
        scale = Ball(1 / system.magnitude.max(axis=1))
        system = system * scale[:, None]
        right = residual[chosen] * scale
        if not np.isfinite(system.magnitude).all():
            return None
        dtype = system.mid.dtype
        inverse = ball(np.linalg.pinv(system.mid.astype(float)), dtype)
        defect = (
            Ball((system @ inverse - Ball(np.eye(len(chosen), dtype=dtype))).magnitude).sums().upper.max()
        )
        move = inverse @ right.widened((Ball(right.magnitude.max()) * Ball(2 * defect)).upper)
        if not (defect < 0.5 and move.magnitude.max() <= MOST_MOVE):
            return None
        part = self.weights[moving] + self.weights[moving] * move
        mid = self.weights.mid.copy()
        radius = np.zeros_like(self.weights.mid)
        mid[moving], radius[moving] = part.mid, part.radius
        return Ball(mid, radius)

    def _total(self, weights: Ball, residual: Ball, lower: Array, upper: Array) -> Shown:
        def least_term(slope: Array) -> Ball:
            return Ball(slope) * Ball(np.where(slope > 0, lower, np.where(slope < 0, upper, 0)))

        # The least of r x over x is concave in r: it is least at an end of r's range, and greatest there or
        # at 0.
        low, high = residual.lower, residual.upper
        ends = least_term(low), least_term(high)
        worst = np.minimum(*(term.lower for term in ends))
        best = np.fmax.reduce([term.upper for term in (*ends, least_term(np.clip(0, low, high)))])
        least, most = (
            self._summed(self.masses * weights) + self._summed(Ball(terms)) for terms in (worst, best)
        )
        certain = fraction(least.lower) if np.isfinite(least.lower) else -math.inf
        hopeless = (np.isinf(lower) & (low > 0)) | (np.isinf(upper) & (high < 0))
        possible = fraction(most.upper) if np.isfinite(most.upper) else math.inf
        return Shown(certain, -math.inf if hopeless.any() else possible)


def _zeroed(vector: Ball, chosen: Array) -> Ball:
    return vector.map(lambda entries: np.where(chosen, 0, entries))


def _variable_bounds(program: Program, dtype: Any) -> tuple[Array, Array]:
    lone = program.lone_entries
    constant = program.constant.diagonal()[lone.row].astype(dtype)
    slope = abs(lone.value).astype(dtype)
    bound = constant / slope
    bound = np.where((slope == 1) | (constant == 0), bound, np.nextafter(bound, dtype(-np.inf)))
    ends = np.full((2, program.variables), -np.inf, dtype)
    np.maximum.at(ends, ((lone.value < 0).astype(int), lone.variable), bound)
    return ends[0], -ends[1]
