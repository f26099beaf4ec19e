"""A program's multipliers in working form, and those that a certificate leaves to its checker."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdpcli.base.arrays import Array, to_dense
from sdpcli.model.certificate import Multipliers
from sdpcli.model.program import Program

MOST_BALANCED = 1e7
"""The entries of the dense system up to which residuals are removed."""


@dataclass(frozen=True, eq=False)
class Dual:
    """Multipliers in working form: `rows` has a weight, never negative, for each of the program's rows."""

    rows: Array
    factors: tuple[Array, ...]
    weights: Array

    @staticmethod
    def zero(program: Program) -> "Dual":
        factors = tuple(np.zeros((len(inequality.rows), 1)) for inequality in program.matrices)
        return Dual(np.zeros(program.size), factors, np.zeros(len(factors)))

    @staticmethod
    def of(program: Program, multipliers: Multipliers) -> "Dual":
        return Dual(program.weights(multipliers.rows), multipliers.factors, multipliers.weights)

    def multipliers(self, program: Program) -> Multipliers:
        return Multipliers(program.duals(self.rows), self.factors, self.weights)


def residuals(program: Program, dual: Dual, costs: Array) -> Array:
    """Return c_i - <F_i, Y> for each variable."""
    left = costs - program.linear[0].T @ dual.rows
    for inequality, factor, weight in zip(program.matrices, dual.factors, dual.weights, strict=True):
        if weight:
            left[inequality.variables] -= weight * inequality.block.inner(factor.astype(float))
    return left


def completed(program: Program, dual: Dual, costs: Array) -> Dual:
    """Give each residual to the diagonal entry that bounds its variable, a linear row if there is a choice.

    In a matrix inequality, the result's `rows` are then an addition to the multiplier's diagonal.
    """
    left = residuals(program, dual, costs)
    lone = program.lone_entries
    lone = lone[lone.value * left[lone.variable] > 0]
    bound = program.constant.diagonal()[lone.row] / abs(lone.value)
    lone = lone[np.lexsort((program.block[lone.row], -bound))]
    lone = lone[np.unique(lone.variable, return_index=True)[1]]
    rows = dual.rows.copy()
    rows[lone.row] += left[lone.variable] / lone.value
    return replace(dual, rows=rows)


def explicit(program: Program, dual: Dual, costs: Array, numbers: Sequence[int]) -> Dual:
    """Return multipliers that leave nothing to a checker in the linear rows and in these blocks."""
    left = residuals(program, dual, costs)
    costs = costs.copy()
    factors = list(dual.factors)
    weights = dual.weights.copy()
    for inequality in program.matrix_variables:
        own = inequality.variables
        k = program.matrix_at[inequality.number]
        if not weights[k]:
            costs[own] -= left[own]
            if inequality.number in numbers:
                implied = to_dense(inequality.block.combine(left[own] / inequality.squared_norms))
                values, vectors = np.linalg.eigh(implied)
                factors[k] = vectors * np.sqrt(np.maximum(values, 0.0))
                weights[k] = 1.0
    rows = completed(program, dual, costs).rows
    for k in (program.matrix_at[number] for number in numbers):
        if (diagonal := rows[program.matrices[k].rows]).any():
            added = np.diag(np.sqrt(diagonal))[:, diagonal > 0]
            factors[k] = np.c_[factors[k] * np.sqrt(weights[k]), added]
            weights[k] = 1.0
    return Dual(rows * (program.block == 0), tuple(factors), weights)


def rebalanced(program: Program, dual: Dual, chosen: Array) -> Dual:
    """Return multipliers without a residual for the `chosen` variables, if a small change makes them so.

    Each W W' becomes W (I + S) W', and each row's weight w becomes w (1 + s), with the least S and s.
    """
    variables = np.flatnonzero(chosen)
    sizes = [factor.shape[1] for factor in dual.factors]
    if not 0 < len(variables) * (program.size + sum(size**2 for size in sizes)) <= MOST_BALANCED:
        return dual
    factors = [factor * np.sqrt(weight) for factor, weight in zip(dual.factors, dual.weights, strict=True)]
    parts = [to_dense(program.linear[0][:, variables]).T * dual.rows]
    for inequality, factor in zip(program.matrices, factors, strict=True):
        matrices = (inequality.block.combine(1.0 * (inequality.variables == each)) for each in variables)
        parts.append(np.array([(factor.T @ (matrix @ factor)).ravel() for matrix in matrices]))
    system = np.hstack(parts)
    left = residuals(program, dual, program.costs)[variables]
    if not (np.isfinite(system).all() and np.isfinite(left).all()):
        return dual
    moves = np.linalg.lstsq(system, left)[0]
    if not np.linalg.norm(moves) < 0.5:
        return dual
    rows, *squares = np.split(moves, np.cumsum([part.shape[1] for part in parts[:-1]]))
    pairs = zip(squares, sizes, strict=True)
    roots = (np.linalg.cholesky(np.eye(size) + square.reshape(size, size)) for square, size in pairs)
    moved = tuple(factor @ root for factor, root in zip(factors, roots, strict=True))
    return Dual(dual.rows * (1 + rows), moved, 1.0 * (dual.weights > 0))


def on_either_side(program: Program, rows: Array, opposites: Array, signed: Array) -> Array:
    """Return the weight of every row, where a negative multiplier is that of an equality's other side."""
    weights = np.zeros(program.size + 1)
    np.add.at(weights, rows, np.maximum(signed, 0.0))
    np.add.at(weights, opposites, np.maximum(-signed, 0.0))
    return weights[:-1]


def square_multiplier(program: Program, dual: Dual, rows: Array) -> Array:
    """Return the multiplier on these ascending rows, which are linear ones and one whole block at most."""
    square = np.diag(dual.rows[rows])
    if len(coupled := np.flatnonzero(program.block[rows])):
        k = program.matrix_at[int(program.block[rows[coupled[0]]])]
        factor = dual.factors[k].astype(float)
        square[np.ix_(coupled, coupled)] += dual.weights[k] * (factor @ factor.T)
    return square
