"""Sparse L D L' that analyses its pattern once, and solves for whole blocks."""

import math
from contextlib import nullcontext

import numpy as np

from sdpcli.kernels import loops
from sdpcli.kernels.dense import Array, contiguous, new_block
from sdpcli.kernels.ordering import fill_reducing_order
from sdpcli.kernels.sparse import Matrix, narrow
from sdpcli.kernels.threads import free_threads, one_blas_thread

BLAS_WORK = 2e8
"""A factor with less work has too few large supernodes to be worth loading BLAS for."""


class SparseFactor:
    """The factors, without pivoting, of symmetric matrices that share a pattern.

    `pattern` is CSR with sorted indices and both triangles. Before anything is factored, `entries` counts
    those of L, and `work` the multiplications that finding it takes. `pivots` are in the order of the rows.
    """

    def __init__(self, pattern: Matrix, order: Array | None = None) -> None:
        order = fill_reducing_order(pattern, math.inf) if order is None else order
        assert order is not None
        self._factor = loops.Factor(narrow(pattern.indptr), narrow(pattern.indices), narrow(order))
        self.entries = int(self._factor.entries)
        self.work = self._factor.work
        self.pivots = np.empty(0)
        self._size = pattern.shape[0]

    def update(self, values: Array) -> int | None:
        """Factor the matrix with these values. Count its negative eigenvalues; None if it is singular."""
        self.pivots = np.empty(self._size)
        on_blas = self.work > BLAS_WORK
        with one_blas_thread() if on_blas else nullcontext():
            self._factor.update(contiguous(values, float), self.pivots, on_blas, free_threads())
        if not (np.isfinite(self.pivots).all() and self.pivots.all()):
            return None
        return int(np.count_nonzero(self.pivots < 0))

    def solve(self, right: Array) -> Array:
        """Solve for a vector or an (n, k) block, in single precision if that is."""
        right, out = _with_output(right)
        self._factor.solve(right, out, free_threads())
        return out

    def root_times(self, block: Array) -> Array:
        """Return R `block`, where R R' is the matrix with the signs of its pivots dropped."""
        block, out = _with_output(block)
        self._factor.root_times(block, out, free_threads())
        return out

    def magnitudes(self) -> tuple[Array, Array, Array]:
        """Return the row sums of |L| |D| |L'|, the entries in each row of L, and any measured residual."""
        sums, counts, residuals = np.empty((3, self._size))
        self._factor.magnitudes(sums, counts, residuals)
        return sums, counts, residuals


def symmetrised(matrix: Matrix) -> Matrix:
    """Return a matrix that is symmetric but for rounding, as a factor needs it.

    A sum of products can cancel exactly on one side of the diagonal alone, and so lose that entry.
    """
    whole = (matrix.tocsr() + matrix.T.tocsr()) * 0.5
    whole.sum_duplicates()
    return whole


def factor_within(pattern: Matrix, budget: float) -> SparseFactor | None:
    """Analyse a pattern, and return its factor unless that has more `work` than `budget`."""
    order = fill_reducing_order(pattern, budget)
    factor = None if order is None else SparseFactor(pattern, order)
    return factor if factor is not None and factor.work <= budget else None


def _with_output(block: Array) -> tuple[Array, Array]:
    block = contiguous(block, np.float32 if block.dtype == np.float32 else np.float64)
    return block, new_block(block.shape, block.dtype)
