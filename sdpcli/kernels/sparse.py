"""Products of a real matrix in compressed rows with a vector or a block of columns."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from sdpcli.kernels import loops
from sdpcli.kernels.dense import Array, contiguous, new_block
from sdpcli.kernels.threads import free_threads

Matrix: TypeAlias = Any
"""Anything with the `indptr`, `indices`, `data` and `shape` of a `scipy.sparse.csr_array`."""

MOST_ENTRIES = 2**31 - 2


def narrow(indices: Array) -> Array:
    """Return indices in the 32 bits that the kernels count in."""
    if indices.dtype != np.int32 and len(indices) and max(indices.max(), -indices.min()) > MOST_ENTRIES:
        raise MemoryError(f"a sparse matrix may have at most {MOST_ENTRIES:,} entries")
    return contiguous(indices, np.int32)


def narrowed(matrix: Matrix) -> Matrix:
    """Return a CSR matrix whose indices the kernels can take as they are."""
    matrix = sp.csr_array(matrix)
    matrix.indptr, matrix.indices = narrow(matrix.indptr), narrow(matrix.indices)
    return matrix


def rows_of(matrix: Matrix, dtype: DTypeLike) -> tuple[Array, Array, Array]:
    return narrow(matrix.indptr), narrow(matrix.indices), contiguous(matrix.data, dtype)


def product(matrix: Matrix, block: Array) -> Array:
    """Return `matrix` @ `block`. The matrix may be dense; if not, a block in single precision stays so."""
    if isinstance(matrix, np.ndarray):
        return matrix @ block
    block = _fitted(matrix, block, np.float32 if block.dtype == np.float32 else matrix.data.dtype)
    out = new_block((matrix.shape[0], *block.shape[1:]), block.dtype)
    loops.product(rows_of(matrix, block.dtype), block, out, False, free_threads())
    return out


def add_product(matrix: Matrix, block: Array, out: Array, rows: slice | None = None) -> None:
    """out += `matrix`[`rows`] @ `block`, for contiguous arrays of one type."""
    pointers, indices, values = rows_of(matrix, out.dtype)
    pointers = pointers if rows is None else pointers[rows.start : rows.stop + 1]
    loops.product((pointers, indices, values), block, out, True, free_threads())


def squared_images(matrix: Matrix, block: Array) -> Array:
    """Return the squared norm of each row of `matrix` @ `block`, without forming that."""
    return _scores(matrix, block, squared=True)


def row_forms(matrix: Matrix, block: Array) -> Array:
    """Return the diagonal of `matrix` @ `block` @ `block`', without forming a product."""
    return _scores(matrix, block, squared=False)


def rescaled(matrix: Matrix, left: Array, right: Array, dtype: DTypeLike = np.float64) -> Matrix:
    """Return diag(`left`) @ `matrix` @ diag(`right`), with the same indices."""
    pointers, indices, values = rows_of(matrix, float)
    out = np.empty(len(values), dtype)
    loops.rescale((pointers, indices, values), left, right, out, free_threads())
    return sp.csr_array((out, indices, pointers), shape=matrix.shape)


def taken_rows(matrix: Matrix, rows: Array) -> Matrix:
    """Return `matrix`[`rows`]."""
    pointers = np.zeros(len(rows) + 1, np.int32)
    np.cumsum(np.diff(matrix.indptr).take(rows), out=pointers[1:])
    indices = np.empty(pointers[-1], np.int32)
    values = np.empty(pointers[-1])
    loops.take_rows(rows_of(matrix, float), narrow(rows), (pointers, indices, values), free_threads())
    return sp.csr_array((values, indices, pointers), shape=(len(rows), matrix.shape[1]))


def stable_order(keys: Array, count: int) -> Array:
    """Return the stable order of whole numbers below `count`, in linear time: it is a transposition."""
    places = np.arange(len(keys) + 1, dtype=np.int32)
    order = np.empty(len(keys), np.int32)
    unused = np.empty(len(keys))
    loops.transpose(
        (places, narrow(keys), np.zeros(len(keys))), (np.empty(count + 1, np.int32), order, unused)
    )
    return order


def _scores(matrix: Matrix, block: Array, *, squared: bool) -> Array:
    """The sums are in single precision only if both the matrix and the block are."""
    block = _fitted(matrix, block, block.dtype)
    out = np.empty(matrix.shape[0])
    loops.scores(rows_of(matrix, np.result_type(matrix.data, block)), block, out, squared, free_threads())
    return out


def _fitted(matrix: Matrix, block: Array, dtype: DTypeLike) -> Array:
    if len(block) != matrix.shape[1]:
        raise ValueError(f"a matrix of shape {matrix.shape} cannot multiply a block of shape {block.shape}")
    return contiguous(block, np.float32 if dtype == np.float32 else np.float64)
