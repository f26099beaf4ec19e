"""The bound of `dual.py` in fractions: the last resort for a small program, where the bound is tight."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.model.certificate import Multipliers
from sdpcli.model.program import MatrixInequality, Program
from sdpcli.verify.exact import Exact, Number
from sdpcli.verify.program.implied import is_absorbed_exactly

MOST_PRODUCTS = 60_000
"""A few tenths of a second's worth, for the inner products and again for the elimination."""

MOST_MOVE = 1e-6
"""The largest share by which a weight is moved, so that what is checked is what the certificate lists."""

OTHER_MOVES = Fraction(1, 10**13)
"""What another choice of moves might add to the bound, relative to its terms."""

Row = dict[int, Fraction]


def shown_exactly(
    program: Program, multipliers: Multipliers, costs: Array, implied: Sequence[MatrixInequality] = ()
) -> tuple[Number, Number] | None:
    """Return a certain bound on costs'x and the most that the multipliers might show. None if too large.

    The multipliers of the `implied` matrices of variables are those that their residuals make.
    """
    if sum(inequality.block.size**3 for inequality in implied) > MOST_PRODUCTS / 2:
        return None
    rank = max([1, *(factor.shape[1] for factor in multipliers.factors)])
    if (len(program.entries) + program.constant.nnz) * (1 + rank / 8) + program.variables > MOST_PRODUCTS:
        return None
    table, masses = _weighted_products(program, multipliers)
    bounds = _variable_bounds(program)
    prices = [Fraction(cost) for cost in costs.tolist()]
    if any(lower > upper for lower, upper in bounds):
        return math.inf, math.inf

    absorbed = {i for inequality in implied for i in inequality.variables.tolist()}

    def terms(moves: Row) -> tuple[list[Fraction], list[Number]]:
        """Return the residuals, and the least value of each r_i x_i, once the weights have moved."""
        pairs = zip(prices, table, strict=True)
        residuals = [price - sum(g * (1 + moves.get(k, 0)) for k, g in row.items()) for price, row in pairs]
        if not all(is_absorbed_exactly(inequality, residuals) for inequality in implied):
            return residuals, [-math.inf] * len(residuals)
        residuals = [Fraction(0) if i in absorbed else r for i, r in enumerate(residuals)]
        ends = [ends[r < 0] if r else 0 for r, ends in zip(residuals, bounds, strict=True)]
        return residuals, [
            -math.inf if abs(b) == math.inf else r * b for r, b in zip(residuals, ends, strict=True)
        ]

    def total(moves: Row) -> Number:
        least = terms(moves)[1]
        if -math.inf in least:
            return -math.inf
        return sum(least) + sum(h * (1 + moves.get(k, 0)) for k, h in masses.items())

    residuals, least = terms({})
    small = [i for i, row in enumerate(table) if abs(residuals[i]) <= sum(map(abs, row.values())) / 10**9]
    small = [i for i in small if i not in absorbed]
    # Those without a bound come first, then those with the largest, which would lose the most.
    small.sort(key=lambda i: (least[i] > -math.inf, min(bounds[i][0], -bounds[i][1])))
    plain = total({})
    if len(small) * min(len(small), len(masses)) * len(masses) > 4 * MOST_PRODUCTS:
        return None if plain == -math.inf else (plain, plain)
    moves = _solved([(dict(table[i]), residuals[i]) for i in small])
    moved = total(moves) if max(map(abs, moves.values()), default=0) <= MOST_MOVE else -math.inf
    if moved <= plain:
        return plain, math.inf if plain == -math.inf and _only_small(least, small) else plain
    return moved, moved + OTHER_MOVES * sum(map(abs, masses.values()))


def _only_small(least: list[Number], small: list[int]) -> bool:
    return {i for i, term in enumerate(least) if term == -math.inf} <= set(small)


def _weighted_products(program: Program, multipliers: Multipliers) -> tuple[list[Row], Row]:
    """Return G_ik w_k as one row for each variable, and h_k w_k. k is the first row of an inequality."""
    weights = program.weights(multipliers.rows)
    key = program.constraints().tolist()
    vectors = [Exact.of(1.0)] * program.size
    for inequality, factor, weight in zip(
        program.matrices, multipliers.factors, multipliers.weights, strict=True
    ):
        exact = Exact.of(factor)
        weights[inequality.rows] = weight
        for row, integers in zip(inequality.rows, exact.integers, strict=True):
            vectors[row] = Exact(integers, exact.exponent)
    own = program.entries
    constant = program.constant.tocoo()
    table: list[Row] = [{} for _ in range(program.variables + 1)]
    columns = (
        np.r_[own.variable, np.full(constant.nnz, -1)],
        np.r_[own.row, constant.row],
        np.r_[own.col, constant.col],
        np.r_[own.value, constant.data],
    )
    used = weights[columns[1]] > 0
    for i, row, col, value in zip(*(column[used].tolist() for column in columns), strict=True):
        pair = int(vectors[row].integers @ vectors[col].integers) * Fraction(4) ** vectors[row].exponent
        table[i][key[row]] = table[i].get(key[row], 0) + Fraction(value) * pair * (1 + (row != col))
    table = [{k: g * Fraction(weights[k]) for k, g in row.items() if g} for row in table]
    return table[:-1], {k: Fraction(0) for row in table for k in row} | table[-1]


def _variable_bounds(program: Program) -> list[list[Number]]:
    bounds: list[list[Number]] = [[-math.inf, math.inf] for _ in range(program.variables)]
    lone = program.lone_entries
    for i, slope, constant in zip(
        lone.variable, lone.value, program.constant.diagonal()[lone.row], strict=True
    ):
        end, tighter = (0, max) if slope > 0 else (1, min)
        bounds[i][end] = tighter(bounds[i][end], Fraction(constant) / Fraction(slope))
    return bounds


def _solved(equations: list[tuple[Row, Fraction]]) -> Row:
    """Solve sparse equations by elimination, leaving out each that depends on those before it."""
    pivots: list[tuple[int, Row, Fraction]] = []
    for row, right in equations:
        for pivot, earlier, earlier_right in pivots:
            if multiple := row.get(pivot, 0) / earlier[pivot]:
                row |= {k: row.get(k, 0) - multiple * g for k, g in earlier.items()}
                right -= multiple * earlier_right
        if row := {k: g for k, g in row.items() if g}:
            pivot = max(row, key=lambda k: abs(row[k]))
            if abs(right) <= abs(row[pivot]) * Fraction(MOST_MOVE):
                pivots.append((pivot, row, right))
    moves: Row = {}
    for pivot, row, right in reversed(pivots):
        moves[pivot] = (right - sum(g * moves.get(k, 0) for k, g in row.items())) / row[pivot]
    return moves
