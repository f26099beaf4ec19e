"""The few matrix operations that the primal-dual engine needs, for sparse and for dense data.

It makes thousands of small products and selections, so it calls the kernels on bare arrays:
the checks in scipy's matrix classes would cost more than the arithmetic.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from sdpcli.base.arrays import Array, row_chunks
from sdpcli.kernels import loops
from sdpcli.kernels.dense import contiguous
from sdpcli.kernels.sparse import narrow
from sdpcli.kernels.threads import free_threads

SMALL = 30_000
"""Entries below which a whole product is quicker than selecting the columns that it needs."""


@dataclass(frozen=True, eq=False)
class SparseRows:
    """A float64 matrix in compressed rows."""

    indptr: Array
    indices: Array
    data: Array
    shape: tuple[int, int]

    @cached_property
    def lengths(self) -> Array:
        return self.indptr[1:] - self.indptr[:-1]

    @cached_property
    def _rows(self) -> tuple[Array, Array, Array]:
        return narrow(self.indptr), narrow(self.indices), contiguous(self.data, float)

    def add_product(self, vector: Array, out: Array) -> None:
        """out += A vector"""
        loops.product(self._rows, contiguous(vector, float), out, True, free_threads())

    def __matmul__(self, vector: Array) -> Array:
        out = np.empty(self.shape[0])
        loops.product(self._rows, contiguous(vector, float), out, False, free_threads())
        return out

    def combine(self, weights: Array) -> Array:
        """Return A' weights."""
        out = np.zeros(self.shape[1])
        loops.add_transposed_product(self._rows, contiguous(weights, float), out)
        return out

    def take(self, rows: Array) -> "SparseRows":
        indptr = np.zeros(len(rows) + 1, np.int32)
        np.cumsum(self.lengths[rows], out=indptr[1:])
        taken = indptr, np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
        loops.take_rows(self._rows, rows.astype(np.int32), taken, free_threads())
        return SparseRows(*taken, (len(rows), self.shape[1]))

    def transposed(self) -> "SparseRows":
        entries = self.indptr[-1]
        turned = np.empty(self.shape[1] + 1, np.int32), np.empty(entries, np.int32), np.empty(entries)
        loops.transpose(self._rows, turned)
        return SparseRows(*turned, self.shape[::-1])

    def column_maxima(self, values: Array) -> Array:
        """Return, for each column, the largest of `values` over the rows where it is positive, or 0."""
        out = np.zeros(self.shape[1])
        each = values.repeat(self.lengths)
        np.maximum.at(out, self.indices, each * (self.data > 0))
        return out

    def best_entries(self, weights: Array) -> tuple[Array, Array, Array]:
        """Return the row, column and value of the largest A_ij weights_j in each row with a positive one."""
        scores = self.data * weights.take(self.indices)
        filled = np.flatnonzero(self.lengths)
        best = np.zeros(self.shape[0])
        best[filled] = np.maximum.reduceat(scores, self.indptr[filled])
        rows = np.flatnonzero(best > 0)
        hits = np.flatnonzero(scores == best.repeat(self.lengths))
        at = hits[np.searchsorted(hits, self.indptr[rows])]
        return rows, self.indices[at], self.data[at]


@dataclass(frozen=True, eq=False)
class DenseRows:
    """A float64 array with the methods of `SparseRows`."""

    data: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.data.shape[0], self.data.shape[1]

    @property
    def lengths(self) -> Array:
        return np.full(self.shape[0], self.shape[1])

    def add_product(self, vector: Array, out: Array) -> None:
        out += self.data @ vector

    def __matmul__(self, vector: Array) -> Array:
        return self.data @ vector

    def combine(self, weights: Array) -> Array:
        return weights @ self.data

    def take(self, rows: Array) -> "DenseRows":
        return DenseRows(self.data[rows])

    def transposed(self) -> "DenseRows":
        return DenseRows(self.data.T)

    def column_maxima(self, values: Array) -> Array:
        out = np.zeros(self.shape[1])
        for chunk in row_chunks(*self.shape):
            np.maximum(out, (values[chunk, None] * (self.data[chunk] > 0)).max(axis=0), out=out)
        return out

    def best_entries(self, weights: Array) -> tuple[Array, Array, Array]:
        columns = np.zeros(self.shape[0], int)
        for chunk in row_chunks(*self.shape):
            columns[chunk] = (self.data[chunk] * weights).argmax(axis=1)
        values = self.data[np.arange(len(columns)), columns]
        rows = np.flatnonzero(values * weights[columns] > 0)
        return rows, columns[rows], values[rows]


Rows: TypeAlias = SparseRows | DenseRows


@dataclass(frozen=True, eq=False)
class TwoWay:
    """A matrix, stored by rows and by columns."""

    rows: Rows
    columns: Rows

    @classmethod
    def of(cls, rows: Rows) -> "TwoWay":
        return cls(rows, rows.transposed())

    @property
    def flipped(self) -> "TwoWay":
        return TwoWay(self.columns, self.rows)

    @property
    def entries(self) -> int:
        return self.rows.data.size

    def magnitudes(self) -> "TwoWay":
        return TwoWay.of(replace(self.rows, data=np.abs(self.rows.data)))

    def part(self, rows: Array, columns: Array) -> "TwoWay":
        """Return the submatrix, in the order given."""
        height, width = self.rows.shape
        if len(rows) * width < len(columns) * height:
            return self.flipped.part(columns, rows).flipped
        return TwoWay.of(self.columns.take(columns).transposed().take(rows))

    def times(self, vector: Array) -> Array:
        """Return A vector, reading only the columns that it uses if they are few."""
        if self.entries < SMALL:
            return self.rows @ vector
        nonzero = vector != 0
        if 5 * np.count_nonzero(nonzero) < len(vector):
            used = np.flatnonzero(nonzero)
            return self.columns.take(used).combine(vector[used])
        # The routines lose time at the end of every row or column, so run along the longer ones.
        return self.columns.combine(vector) if self.rows.shape[0] > 4 * len(vector) else self.rows @ vector
