"""Array types, and the few helpers that treat dense and sparse matrices alike."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A numpy array. Its shape is given where it is used."""

Matrix: TypeAlias = Any
"""A two-dimensional numpy array, or a `scipy.sparse.csr_array`."""

CHUNK_ENTRIES = 1 << 19
"""Entries in one piece of a temporary that would otherwise grow with the number of variables."""


def to_dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def in_double(array: Array) -> Array:
    return array.astype(np.result_type(array, np.float64), copy=False)


def diagonal_matrix(values: Array) -> Matrix:
    """Return what `diags_array` does as CSR, in a fifth of the time."""
    used = values != 0
    pointers = np.zeros(len(values) + 1, np.int32)
    np.cumsum(used, out=pointers[1:])
    return sp.csr_array((values[used], np.flatnonzero(used).astype(np.int32), pointers), (len(values),) * 2)


def squared_row_norms(matrix: Matrix) -> Array:
    if sp.issparse(matrix):
        return abs(matrix).power(2) @ np.ones(matrix.shape[1])
    return np.einsum("ij,ij->i", matrix, matrix.conj()).real


def greatest_in_rows(pattern: Matrix, values: Array) -> Array:
    """Return, for each row of a CSR `pattern`, the greatest of `values` at its columns; 0 if it has none."""
    greatest = np.zeros(pattern.shape[0])
    used = np.flatnonzero(np.diff(pattern.indptr))
    greatest[used] = np.maximum.reduceat(values.take(pattern.indices), pattern.indptr[used])
    return greatest


def orthonormal(columns: Array) -> Array:
    """Return an orthonormal basis of the span of these nonzero columns."""
    left, values, _ = np.linalg.svd(columns / abs(columns).max(axis=0), full_matrices=False)
    return np.asfortranarray(left[:, values > 1e-13 * values[0]])


def stored_bytes(matrix: Matrix | None) -> int:
    if matrix is None:
        return 0
    if sp.issparse(matrix):
        return int(matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes)
    return int(matrix.nbytes)


def row_chunks(rows: int, entries_per_row: int) -> list[slice]:
    """Split `rows` into consecutive slices of about `CHUNK_ENTRIES` entries each."""
    step = max(1, CHUNK_ENTRIES // max(1, entries_per_row))
    return [slice(start, min(rows, start + step)) for start in range(0, rows, step)]


def take_rows(matrix: Matrix, rows: slice) -> Matrix:
    """Return `matrix[rows]`, without scipy's copy when that is all of it."""
    return matrix if rows.stop - rows.start == matrix.shape[0] else matrix[rows]
