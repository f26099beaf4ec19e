"""The multiplier that the residuals imply for a matrix of variables.

Let a matrix inequality have no constant term, and no two variables in one entry. Then R = sum r_i F_i /
<F_i, F_i> has <F_i, R> = r_i for each of its variables. So if R is PSD, their sum r_i x_i is <F(x), R> >= 0.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.model.program import MatrixInequality
from sdpcli.verify.balls import Ball, gamma
from sdpcli.verify.rational import is_semidefinite
from sdpcli.verify.semidefinite import balancing, prove

EXTREME = 1e100
"""Entries within this factor of 1 have squares and quotients that neither overflow nor underflow."""


def is_absorbed(inequality: MatrixInequality, residual: Ball) -> bool:
    """Whether R is certainly PSD, for every r in `residual`."""
    block = inequality.block
    if not 1 / EXTREME < abs(block.value).min() <= abs(block.value).max() < EXTREME:
        return False
    quotients = block.value / inequality.squared_norms[block.variable]
    roundings = np.bincount(block.variable)[block.variable] + 2
    shares = Ball(quotients, abs(quotients) * gamma(roundings, np.float64))
    entries = residual[inequality.variables[block.variable]] * shares

    def square(values: Array) -> Array:
        matrix = np.zeros((block.size, block.size))
        matrix[block.row, block.col] = matrix[block.col, block.row] = values
        return matrix

    matrix = entries.map(square)
    used = np.flatnonzero((matrix.magnitude != 0).any(axis=1))
    matrix = matrix[used][:, used]
    return prove(matrix, np.empty((0, len(used))), balancing(matrix))[0] == "proved"


def is_absorbed_exactly(inequality: MatrixInequality, residuals: Sequence[Fraction]) -> bool:
    """Whether R is PSD, in fractions. Only they can tell where R is singular, as at an optimum of 0."""
    block = inequality.block
    entries = list(
        zip(block.variable, block.row, block.col, map(Fraction, block.value.tolist()), strict=True)
    )
    norms = [Fraction(0)] * block.variables
    for variable, row, col, value in entries:
        norms[variable] += value**2 * (1 if row == col else 2)
    matrix = np.full((block.size, block.size), Fraction(0), object)
    for variable, row, col, value in entries:
        matrix[row, col] = matrix[col, row] = (
            residuals[inequality.variables[variable]] * value / norms[variable]
        )
    return is_semidefinite(matrix)
