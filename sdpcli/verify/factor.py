"""Prove a matrix positive definite by factoring it less a shift that exceeds every rounding error.

After Rump, "Verification of positive definiteness" (2006), with one shift for each row. Elimination in any
order gives L D L' = A + E with |E| <= gamma |L| |D| |L'|, where gamma counts the entries in a row of L. A
symmetric E is at most the diagonal matrix of its absolute row sums.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.kernels.factor import SparseFactor, factor_within
from sdpcli.verify.balls import Ball, gamma

BORDER_SHIFT = 2.0**-20
"""Keeps the pivot of an ignored direction from zero. A shift can only make the proof harder."""

UNDERFLOW = 1e-200
"""More than underflow can add to a row of E, while entries and pivots are below `LARGEST`."""

LARGEST = 1e40

AMPLE_SHIFT = 2.0**-30
"""Above most errors and below most margins, so that with it one factorisation usually settles the matter."""


@dataclass(frozen=True)
class Outcome:
    """A proof, or else perhaps a vector along which the matrix seems to be negative."""

    proved: bool
    suspect: Array | None = None


def by_cholesky(matrix: Ball) -> Outcome:
    """Decide a dense symmetric ball, in its own precision."""
    mid = matrix.mid
    size = len(matrix.mid)

    def factor(diagonal: Array) -> Array | None:
        shifted = mid.copy()
        np.fill_diagonal(shifted, diagonal)
        lower = _cholesky(shifted)
        if lower is None:
            return None
        return _error(abs(lower) @ abs(lower).sum(axis=0), np.count_nonzero(lower, axis=1))

    if _shift_suffices(matrix, np.zeros(size), factor):
        return Outcome(True)
    return Outcome(False, la.eigh(mid.astype(float), subset_by_index=(0, 0))[1][:, 0])


def by_stacked_cholesky(stack: Ball) -> Array:
    """Mark the symmetric balls of a (count, n, n) stack that are proved. Their diagonals are at most about 2.

    No entry of |L| |L'| is then much above 2, so one shift does for all. That is checked, not assumed.
    """
    size = stack.mid.shape[-1]
    dtype = stack.mid.dtype
    on = np.arange(size)
    share = gamma(size + 2, dtype)
    shift = dtype.type(2.5 * size * share)
    rest = stack.mid.copy()
    lower = np.zeros_like(stack.mid)
    rest[:, on, on] = (Ball(rest[:, on, on]) - Ball(Ball(stack.radius).sums().upper) - Ball(shift)).lower
    positive = np.ones(len(rest), bool)
    for j in range(size):
        column = rest[:, j:, j] - np.einsum("bik,bk->bi", lower[:, j:, :j], lower[:, j, :j])
        positive &= column[:, 0] > 0
        lower[:, j:, j] = column / np.sqrt(np.where(positive, column[:, 0], np.inf))[:, None]
    sums = np.einsum("bij,bj->bi", abs(lower), abs(lower).sum(axis=1))
    error = (share * sums + UNDERFLOW) * (1 + gamma(2 * size + 8, float))
    return positive & (error <= shift).all(axis=1)


class Bordered:
    """A sparse symmetric ball M beside the rows Q of `ignored`: the matrix [[M, Q'], [Q, 0]].

    That has n positive eigenvalues only if M is positive definite where Q y = 0.
    """

    def __init__(self, matrix: Ball, ignored: Ball) -> None:
        self._size = matrix.mid.shape[0]
        self._ignored = ignored.mid
        if len(ignored.mid):
            matrix = Ball(_bordered(matrix.mid, ignored.mid), _bordered(matrix.radius, ignored.radius))
        self._matrix = matrix
        self._pattern = _with_diagonal(matrix.mid)

    def analysed(self, budget: float) -> SparseFactor | None:
        """Return a factor for the pattern, unless it would take more than `budget` multiplications."""
        return factor_within(self._pattern, budget)

    def by_ldl(self, factor: SparseFactor) -> Outcome:
        pattern = self._pattern
        size = self._size
        border = len(self._ignored)
        on_diagonal = pattern.indices == np.repeat(np.arange(size + border), np.diff(pattern.indptr))
        values = pattern.data.copy()
        suspects = []

        def errors(diagonal: Array) -> Array | None:
            values[on_diagonal] = diagonal
            if (negative := factor.update(values)) is None:
                return None
            if negative > border:
                suspects.append(self._negative_direction(factor))
                return None
            sums, counts, residuals = factor.magnitudes()
            return _error(sums, counts, residuals) if abs(factor.pivots).max() < LARGEST else None

        shift = np.r_[np.zeros(size), np.full(border, BORDER_SHIFT)]
        return Outcome(_shift_suffices(self._matrix, shift, errors), suspects[-1] if suspects else None)

    def _negative_direction(self, factor: SparseFactor) -> Array | None:
        """The form is negative on some columns of inv(L'), and some combination of them has Q y = 0."""
        rows = np.flatnonzero(factor.pivots < 0)[: len(self._ignored) + 1]
        units = np.zeros((len(factor.pivots), len(rows)))
        units[rows, np.arange(len(rows))] = 1
        columns = factor.solve(factor.root_times(units))[: self._size]
        if not np.isfinite(columns).all():
            return None
        return columns @ la.svd(self._ignored @ columns)[2][-1] if len(self._ignored) else columns[:, 0]


def _shift_suffices(matrix: Ball, shift: Array, factor: Callable[[Array], Array | None]) -> bool:
    """Look for a shift that exceeds the error that it leads to.

    `factor` factors the midpoint with the given diagonal. It returns the row sums of the bound on |E|, or
    None if the pivots have the wrong signs.
    """
    diagonal = (Ball(matrix.mid.diagonal()) - Ball(Ball(matrix.radius).sums().upper)).lower
    starts = (AMPLE_SHIFT,) * (diagonal.dtype == np.float64) + (gamma(8, diagonal.dtype),)
    for start in starts:
        trial = shift + start
        for _ in range(4):
            error = factor((Ball(diagonal) - Ball(trial.astype(diagonal.dtype))).lower)
            if error is None or not np.isfinite(error).all():
                break
            if (error <= trial.astype(diagonal.dtype)).all():
                return True
            trial = np.maximum(trial, 1.5 * error)
    return False


def _error(sums: Array, counts: Array, residuals: Array | float = 0.0) -> Array:
    """Bound the row sums of |E|, given those of |L| |D| |L'|. The last factor covers their own rounding."""
    if not sums.max() < LARGEST:
        return sums * np.inf
    return (gamma(counts + 2, sums.dtype) * sums + residuals + UNDERFLOW) * (
        1 + gamma(2 * len(sums) + 8, float)
    )


def _cholesky(matrix: Array) -> Array | None:
    """Return the lower factor, or None if a pivot is not positive. `matrix` is overwritten."""
    if matrix.dtype == np.float64:
        lower, failed = la.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        return None if failed else lower
    for j in range(len(matrix)):
        column = matrix[j:, j] - matrix[j:, :j] @ matrix[j, :j]
        if not column[0] > 0:
            return None
        matrix[j:, j] = column / np.sqrt(column[0])
    return np.tril(matrix)


def _with_diagonal(matrix: Matrix) -> Matrix:
    """Return the entries off the diagonal as they are, sorted, with a place for each diagonal one."""
    ones = sp.eye_array(matrix.shape[0], format="csr")
    whole = sp.csr_array(matrix + ones * (1 + 2 * abs(matrix.diagonal()).max()))
    whole.sum_duplicates()
    return whole


def _bordered(matrix: Matrix, rows: Array) -> Matrix:
    border = sp.csr_array(rows)
    return sp.block_array([[matrix, border.T], [border, None]], format="csr")
