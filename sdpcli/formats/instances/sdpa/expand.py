"""Any block as SDPA needs it: real entries, one by one, and no ignored directions."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sdpcli.base.arrays import CHUNK_ENTRIES, Array, Matrix, to_dense
from sdpcli.base.memory import require_memory
from sdpcli.model.blocks import Block, DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock
from sdpcli.model.program import Entries

KERNEL = 1e-13
"""A matrix vanishes on a direction if its image there is this small, relative to the terms that make it."""


class RealBlock:
    """The matrices Re(T* A T), where the columns of T span, over the reals, the directions that count.

    For a complex block T ends in [I, iI], which gives the usual real form of twice the size.
    """

    def __init__(self, block: Block) -> None:
        self._block = block
        self._bound = block.bound_matrix()
        self.is_diagonal = block.is_rows or (block.size == 1 and block.ignore is None)
        self._basis = None if block.ignore is None else self._complement(block.ignore)
        if block.is_complex and not self.is_diagonal:
            basis = sp.eye_array(block.size, format="csr") if self._basis is None else self._basis
            self._basis = sp.hstack([basis, 1j * basis], format="csr")
        self.size = block.size if self._basis is None else int(self._basis.shape[1])

    def bound(self) -> Entries:
        return self._upper(_of_matrix(self._bound))

    def matrices(self) -> Iterator[Entries]:
        """Yield the upper triangles, some variables at a time."""
        return map(self._upper, _pieces(self._block))

    def _upper(self, entries: Entries) -> Entries:
        if self._basis is not None:
            entries = _adjoint(_times(_adjoint(_times(entries, self._basis)), self._basis))
        entries = entries[(entries.row <= entries.col) & (entries.value.real != 0)]
        return Entries(entries.variable, entries.row, entries.col, entries.value.real)

    def _complement(self, ignore: Array) -> Matrix:
        """Return a sparse T that leaves out one row for each ignored direction."""
        size = self._block.size
        ignored = scipy.linalg.orth(ignore.T / abs(ignore).max(axis=1))
        triangle, order = scipy.linalg.qr(ignored.conj().T, mode="r", pivoting=True)
        count = ignored.shape[1]
        ascending = np.argsort(order[count:])
        identity = sp.eye_array(size, format="csc")
        kept = sp.csr_array(identity[:, order[count:][ascending]])
        if not all(_vanish(entries, ignored) for entries in _pieces(self._block)):
            tied = -scipy.linalg.solve_triangular(triangle[:, :count], triangle[:, count:][:, ascending])
            return sp.csr_array(kept + identity[:, order[:count]] @ sp.csr_array(tied))
        # As for Laplacians: once the bound shares the matrices' kernel, rows can simply be deleted.
        if not _vanish(_of_matrix(self._bound), ignored):
            what = f"writing a block of size {size} with ignored directions as SDPA"
            require_memory(120 * size**2, what)
            bound = to_dense(self._bound) - ignored @ (ignored.conj().T @ self._bound)
            self._bound = bound - (bound @ ignored) @ ignored.conj().T
        return kept


def _pieces(block: Block) -> Iterator[Entries]:
    """Yield both triangles of the matrices, in pieces that split no variable."""
    if isinstance(block, FactoredBlock):
        vectors = block.vectors
        lengths = np.diff(vectors.indptr) if sp.issparse(vectors) else np.count_nonzero(vectors, axis=1)
        work = block.sum_by_owner(lengths.astype(float) ** 2)
    else:
        work = np.full(block.variables, block.size**2 if isinstance(block, DenseBlock) else 0)
    cuts = np.flatnonzero(np.diff(np.cumsum(work) // (4 * CHUNK_ENTRIES))) + 1
    for start, stop in pairwise([0, *cuts, block.variables]):
        entries = _expanded(block.select(np.arange(start, stop)) if len(cuts) else block)
        yield Entries(entries.variable.astype(np.int64) + start, entries.row, entries.col, entries.value)


def _expanded(block: Block) -> Entries:
    if isinstance(block, DiagonalBlock):
        table = sp.csr_array(block.matrix.T).tocoo()
        return Entries(table.row, table.col, table.col, table.data)
    if isinstance(block, DenseBlock):
        at = np.nonzero(block.matrices)
        return Entries(at[0], at[1], at[2], block.matrices[at])
    if isinstance(block, SparseBlock):
        upper = Entries(block.variable, block.row, block.col, block.value)
        lower = _adjoint(upper[upper.row != upper.col])
        return Entries(
            *(np.r_[a, b] for a, b in zip(vars(upper).values(), vars(lower).values(), strict=True))
        )
    assert isinstance(block, FactoredBlock)
    vectors = sp.coo_array(block.vectors)
    owner = vectors.row if block.owner is None else block.owner[vectors.row]
    return _times(Entries(owner, vectors.col, vectors.row, vectors.data), vectors.conj().tocsr())


def _of_matrix(matrix: Matrix) -> Entries:
    entries = sp.coo_array(matrix)
    return Entries(np.zeros(entries.nnz, int), entries.row, entries.col, entries.data)


def _adjoint(entries: Entries) -> Entries:
    return Entries(entries.variable, entries.col, entries.row, entries.value.conj())


def _stacked(entries: Entries, width: int) -> tuple[Matrix, Array, Array]:
    """Return the rows in use of all matrices, one under another, with the variable and number of each."""
    height = int(entries.row.max(initial=0)) + 1
    keys, row = np.unique(entries.variable.astype(np.int64) * height + entries.row, return_inverse=True)
    stack = sp.csr_array((entries.value, (row, entries.col)), shape=(len(keys), width))
    return stack, keys // height, keys % height


def _times(entries: Entries, right: Matrix) -> Entries:
    """Multiply each matrix by the sparse `right`."""
    stack, variable, row = _stacked(entries, right.shape[0])
    require_memory(
        40.0 * min(np.diff(right.indptr)[entries.col].sum(dtype=float), len(row) * right.shape[1]),
        "writing the matrices entry by entry",
    )
    product = (stack @ right).sorted_indices().tocoo()
    return Entries(variable[product.row], row[product.row], product.col, product.data)


def _vanish(entries: Entries, directions: Array) -> bool:
    stack = _stacked(entries, len(directions))[0]
    return bool(
        (abs(stack @ directions) <= KERNEL * (abs(stack) @ abs(directions).max(axis=1))[:, None]).all()
    )
