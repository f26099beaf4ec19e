"""The sparsity pattern that all of a block's slacks share."""

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.kernels.sparse import narrow, stable_order
from sdpcli.model.blocks import Block, DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock


def term_count(block: Block) -> float:
    """Return the number of products in P(x), formed entry by entry; infinite for dense data."""
    if not block.is_local or (isinstance(block.bound, np.ndarray) and block.bound.ndim == 2):
        return np.inf
    if isinstance(block, SparseBlock):
        return 2.0 * len(block.value)
    if isinstance(block, DiagonalBlock):
        return float(block.matrix.size)
    if isinstance(block, FactoredBlock) and sp.issparse(block.vectors):
        return float(np.square(np.diff(block.vectors.indptr), dtype=float).sum())
    return np.inf


class Assembly:
    """The linear map from x to the values of P(x) on one pattern, which also holds B and the diagonal."""

    def __init__(self, block: Block) -> None:
        n = block.size
        variable, row, col, value = terms(block)
        bound = sp.coo_array(block.bound_matrix())
        rows, columns = (
            np.concatenate([narrow(each) for each in (own, given, np.arange(n))])
            for own, given in ((row, bound.row), (col, bound.col))
        )
        order = stable_order(columns, n)
        order = order.take(stable_order(rows.take(order), n))
        rows = rows.take(order)
        columns = columns.take(order)
        is_first = np.r_[True, (rows[1:] != rows[:-1]) | (columns[1:] != columns[:-1])]
        starts = np.flatnonzero(is_first)
        rows = rows.take(starts)
        self._columns = columns.take(starts)
        self._pointers = np.searchsorted(rows, np.arange(n + 1, dtype=np.int32)).astype(np.int32)
        self.diagonal = narrow(np.flatnonzero(rows == self._columns))

        # The terms come first in the list that was sorted, and then the bound's entries.
        is_term = order < len(value)
        sources = order[is_term]
        pointers = np.r_[0, np.cumsum(is_term, dtype=np.int32)].take(np.r_[starts, len(order)])
        parts = value.take(sources), narrow(variable).take(sources), narrow(pointers)
        self.spread = sp.csr_array(parts, shape=(len(starts), block.variables))
        others = np.flatnonzero(~is_term)
        values = np.r_[bound.data, np.zeros(n)].take(order.take(others) - len(value))
        self.bound = np.bincount(np.searchsorted(starts, others, "right") - 1, values, len(starts))

    def matrix(self, values: Array) -> Matrix:
        size = len(self.diagonal)
        return sp.csr_array((values, self._columns, self._pointers), shape=(size, size))


def terms(block: Block) -> tuple[Array, Array, Array, Array]:
    """Return (variable, row, col, value) over both triangles. Entries may repeat, and then add up."""
    if isinstance(block, SparseBlock):
        off = block.row != block.col
        row = np.r_[block.row, block.col[off]]
        col = np.r_[block.col, block.row[off]]
        variable, value = (np.r_[values, values[off]] for values in (block.variable, block.value))
        return variable, row.astype(np.int64), col, value
    if isinstance(block, FactoredBlock):
        vectors = sp.csr_array(block.vectors)
        lengths = np.diff(vectors.indptr)
        if len(lengths) and lengths.min() == lengths.max():
            return _terms_of_equal_lengths(block, vectors, int(lengths[0]))
        vector = np.repeat(np.arange(len(lengths)), lengths)
        repeats = lengths[vector]
        first = np.repeat(np.arange(len(vector)), repeats)
        second = np.arange(len(first)) - (np.cumsum(repeats) - repeats - vectors.indptr[vector])[first]
        variable = vector[first] if block.owner is None else block.owner[vector[first]]
        row = vectors.indices[first].astype(np.int64)
        col = vectors.indices[second]
        return variable, row, col, vectors.data[first] * vectors.data[second]
    entries = sp.coo_array(block.diagonals())
    return entries.col, entries.row.astype(np.int64), entries.row, entries.data


def _terms_of_equal_lengths(
    block: FactoredBlock, vectors: Matrix, length: int
) -> tuple[Array, Array, Array, Array]:
    """As of a graph's edges. Their pairs of entries need no searching."""
    count = vectors.shape[0]
    places = narrow(vectors.indices).reshape(count, length)
    values = vectors.data.reshape(count, length)
    first, second = np.divmod(np.arange(length**2), length)
    owner = np.arange(count, dtype=np.int32) if block.owner is None else block.owner
    products = values.T[first] * values.T[second]
    return np.tile(owner, length**2), places.T[first].ravel(), places.T[second].ravel(), products.ravel()


def stack(block: Block) -> Array:
    """Return the (d, n, n) matrices of a real block."""
    if isinstance(block, DenseBlock):
        return block.matrices
    matrices = np.zeros((block.variables, block.size, block.size))
    diagonal = np.arange(block.size)
    if isinstance(block, SparseBlock):
        matrices[block.variable, block.row, block.col] = matrices[block.variable, block.col, block.row] = (
            block.value
        )
    elif isinstance(block, DiagonalBlock):
        matrices[:, diagonal, diagonal] = to_dense(block.matrix).T
    elif isinstance(block, FactoredBlock):
        vectors = to_dense(block.vectors)
        owner = np.arange(len(vectors)) if block.owner is None else block.owner
        for row in range(block.size):
            np.add.at(matrices[:, row], owner, vectors * vectors[:, [row]])
    return matrices
