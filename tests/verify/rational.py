"""The bounds that x and a witness show, in exact rational arithmetic on dense matrices."""

import math
from fractions import Fraction

import numpy as np

from sdpcli.base.arrays import to_dense


def fractions(array):
    array = np.asarray(to_dense(array), float)
    return np.array([Fraction(entry) for entry in array.ravel()], object).reshape(array.shape)


def real_matrix(matrix):
    """Every block is doubled, real ones too, so that there is one case."""
    matrix = to_dense(matrix)
    return fractions(np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]))


def real_columns(columns):
    return fractions(np.r_[columns.real, columns.imag])


def matrices(block):
    n, d = block.size, block.variables
    if block.kind == "factored":
        found = [real_matrix(np.zeros((n, n))) for _ in range(d)]
        owners = range(d) if block.owner is None else block.owner
        for owner, v in zip(owners, to_dense(block.vectors), strict=True):
            pair = real_columns(np.c_[v, 1j * v])
            found[owner] = found[owner] + pair @ pair.T
        return found
    return [real_matrix(block.combine(unit)) for unit in np.eye(d)]


def projector(block):
    result = fractions(np.eye(2 * block.size))
    if block.ignore is not None:
        for direction in real_columns(np.c_[block.ignore.T, 1j * block.ignore.T]).T:
            rest = result @ direction
            if rest.any():
                result = result - np.outer(rest, rest) / (rest @ rest)
    return result


def is_semidefinite(matrix):
    while len(matrix):
        pivot, column = matrix[0, 0], matrix[1:, 0]
        if pivot < 0 or (pivot == 0 and column.any()):
            return False
        matrix = matrix[1:, 1:] - (np.outer(column, column) / pivot if pivot else 0)
    return True


def slack_test(block, x):
    """Return f(s, t): whether s A(x) + t B is semidefinite off the ignored directions."""
    total = sum(weight * matrix for weight, matrix in zip(fractions(x), matrices(block), strict=True))
    off = projector(block)
    total, bound = off @ total @ off, off @ real_matrix(block.bound_matrix()) @ off
    return lambda s, t: is_semidefinite(Fraction(s) * total + Fraction(t) * bound)


def masses(block, part):
    """Return (<A_i, W> for each i, <B, W>)."""
    if part.ndim == 1:
        gram = np.diag(fractions(np.r_[part, 0 * part]))
    else:
        factor = projector(block) @ real_columns(part)
        gram = factor @ factor.T
    each = np.array([(matrix * gram).sum() for matrix in matrices(block)], object)
    return each, (real_matrix(block.bound_matrix()) * gram).sum()


def lower_bound(instance, witness):
    """For data on which every <C_i, Z> is nonnegative."""
    packing = [masses(*pair) for pair in zip(instance.packing, witness.packing, strict=True)]
    covering = [masses(*pair) for pair in zip(instance.covering, witness.covering, strict=True)]
    a, b = (sum(each for each, _ in side) for side in (packing, covering))
    ratio = min((p / c for p, c in zip(a, b, strict=True) if c > 0), default=math.inf)
    limits = sum(mass for (_, mass), block in zip(packing, instance.packing, strict=True) if block.limit)
    budget = sum(mass for _, mass in packing) - limits
    return (ratio * sum(mass for _, mass in covering) - limits) / budget
