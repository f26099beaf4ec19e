"""Bounds on what `make` loses to rounding, where it cannot be exact.

Source: Higham, "Accuracy and stability of numerical algorithms", for the errors of inner products (chapter 3)
and of Cholesky's factorisation (chapter 10). A matrix A that is off by at most `change` times itself, in the
order of definite matrices, moves every value that is built on it by about that share.
"""

import math

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.numerics.spectra import NotDefinite, definite_solver, least_eigenvalue
from sdpcli.base.arrays import Array, Matrix, row_chunks, squared_row_norms
from sdpcli.base.errors import InputError

UNIT = 2.0**-53
"""The relative error of one rounding."""

ROOM = 1 + 2.0**-10
"""A factor that covers the rounding in a bound itself, and products of two errors."""

MOST_CHANGE = 0.1
"""Data that rounding changes by a larger share is refused as ill-conditioned."""


def is_short(values: Array, bits: int = 26) -> bool:
    """Tell whether no value has more significant `bits`. The product of two with 26 is exact."""
    scaled = np.ldexp(np.frexp(values)[0], bits)
    return np.array_equal(scaled, np.rint(scaled))


def product_error(factor: float, values: Array) -> float:
    """Bound the relative error of `factor * values`."""
    exact = math.frexp(factor)[0] == 0.5 or (is_short(np.array(factor)) and is_short(values))
    return 0.0 if exact else UNIT


def gram(matrix: Matrix) -> tuple[Matrix, float]:
    """Return A* A, and a bound on the error of each entry, relative to the norms of its two columns.

    A is split into leading bits, whose products add up exactly, and a small rest. So the bound is about one
    rounding however many rows there are, and is 0 for small whole numbers.
    """
    norms = np.sqrt(squared_row_norms(matrix.T))
    pivots = np.ldexp(1.5, np.frexp(norms)[1] + 27)  # adding one leaves multiples of 2^-25 of the norm
    pivots = pivots * (1 + 1j) if np.iscomplexobj(matrix) else pivots
    exact: Matrix = 0
    rest: Matrix = 0
    rest_squares = np.zeros(len(norms))
    for rows in [matrix] if sp.issparse(matrix) else (matrix[k] for k in row_chunks(*matrix.shape)):
        leading = _leading(rows, pivots)
        trailing = rows - leading
        exact = exact + leading.conj().T @ leading
        if (squares := squared_row_norms(trailing.T)).any():
            rest = rest + leading.conj().T @ trailing + trailing.conj().T @ rows
            rest_squares = rest_squares + squares
    share = float((np.sqrt(rest_squares) / np.where(norms > 0, norms, 1)).max())
    total: Matrix = exact + rest
    total = (total + total.conj().T) / 2
    error = ROOM * UNIT * (2 + 6 * (matrix.shape[0] + 4) * share) if share else 0.0
    return sp.csr_array(total) if sp.issparse(total) else total, error


def _leading(rows: Matrix, pivots: Array) -> Matrix:
    if not sp.issparse(rows):
        return (rows + pivots) - pivots
    each = pivots[rows.indices]
    return sp.csr_array(((rows.data + each) - each, rows.indices, rows.indptr), rows.shape)


def relative_change(matrix: Matrix, error: float) -> float | None:
    """Bound the change of a definite matrix whose entries are off by `error` times the diagonal's roots.

    Return None if the matrix is too costly to factor.
    """
    if not error:
        return 0.0
    if (least := least_scaled_eigenvalue(matrix, error)) is None:
        return None
    return ROOM * error * _widest_row(matrix) / least if least > 0 else math.inf


def information_change(vectors: Array, errors: Array, weight: float, inexact: float = 0.0) -> float:
    """Bound the change of M = V'V by adding the errors of rows that weigh `weight` together.

    The entries of such a row are off by at most `errors`. If those of all rows have the norm r relative to M,
    then M moves by a factor between (1 - r)^2 and (1 + r)^2. The same holds for the best design, under any
    criterion, if M is that of a feasible one and no design weighs more than `weight`: mix the two.
    `inexact` is the error that the entries of M have already, as `gram` measures it.
    """
    if not errors.any():
        return 0.0
    square, error = gram(vectors)
    if not (least := least_scaled_eigenvalue(square, error + inexact)):
        return math.inf
    norm = ROOM * math.sqrt(weight * float((errors**2 / square.diagonal()).sum()) / least)
    return norm * (2 + norm)


def combined(*changes: float) -> float:
    """Bound the relative error of a value that each of these changes multiplies or divides by 1 +- it."""
    total = sum(changes)
    return ROOM * total / (1 - total) if total < 1 else math.inf


def require_slight(change: float, name: str, remedy: str) -> float:
    if not change <= MOST_CHANGE:
        raise InputError(
            f"{name} is too ill-conditioned: rounding to double precision may change the answer by more than "
            f"{MOST_CHANGE:.0%}; {remedy}."
        )
    return change


def least_scaled_eigenvalue(matrix: Matrix, error: float = 0.0) -> float | None:
    """Bound from below the least eigenvalue after scaling to a unit diagonal, with entries off by `error`.

    An estimate is confirmed by factoring. Return 0 if that fails, and None if it is too costly.
    """
    size = matrix.shape[0]
    diagonal = matrix.diagonal().real
    if not diagonal.min() > 0:
        return 0.0
    scales = sp.diags_array(diagonal**-0.5, format="csr")
    unit = scales @ matrix @ scales
    try:
        if (estimate := least_eigenvalue(unit)) is None:
            return None
        shift = 0.9 * estimate
        if definite_solver(unit - shift * sp.eye_array(size, format="csr")) is None:
            return None
    except NotDefinite:
        return 0.0
    factoring = cholesky_error(size) * (4 if np.iscomplexobj(matrix) else 1)
    return max(shift - factoring - ROOM * (error + 8 * UNIT) * _widest_row(matrix), 0.0)


def cholesky_error(size: int) -> float:
    """Bound how far below 0 a matrix that was factored can reach, if its diagonal is at most 1."""
    return ROOM * UNIT * size * (size + 2)


def _widest_row(matrix: Matrix) -> int:
    return int(np.diff(sp.csr_array(matrix).indptr).max()) if sp.issparse(matrix) else len(matrix)
