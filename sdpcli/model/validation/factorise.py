"""Check that a block's matrices are PSD and, on the way, find low-rank factors of them.

Matrices of equal support size are stacked and factored together by pivoted Cholesky. A small residual
settles both questions at once; only what is left over needs eigenvalues.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import CHUNK_ENTRIES, Array, Matrix, row_chunks
from sdpcli.model.blocks import DenseBlock, FactoredBlock, SparseBlock
from sdpcli.model.validation.definite import ROUNDING, TOLERATED, Defect, graver, matrix_defect, stack_defect

EXHAUSTED = 1e-13
"""A diagonal entry that has shrunk to this share of its first value is rounding error, not a pivot."""

PRINTED = 1e-5
"""The largest residual that factors may leave, relative to the matrix: a few roundings to six digits."""

MEAN_RANK = 12
"""Past this mean rank, matrix products with the factors cost more than a pass over the matrices."""

SMALL_SUPPORT = 24
"""A matrix on this few rows is stacked as a dense one, however sparse it is."""

STACKED_SUPPORT = 200
"""A sparse matrix on more rows than this is examined by itself."""

Examined = tuple[Defect | None, FactoredBlock | None]


@dataclass
class _Findings:
    """What has been found so far. The search for factors ends when either budget is spent."""

    row_scales: Array  # (n,): how large a row's entries get, relative to their matrix
    vectors_left: float
    entries_left: float
    defect: Defect | None = None
    owners: list[Array] = field(default_factory=list)
    vectors: list[Matrix] = field(default_factory=list)

    @property
    def factoring(self) -> bool:
        return self.vectors_left >= 0 and self.entries_left >= 0

    @property
    def refused(self) -> bool:
        return self.defect is not None and self.defect.share > TOLERATED

    def note(self, defect: Defect | None) -> None:
        self.defect = graver(self.defect, defect)

    def give_up(self) -> None:
        self.vectors_left = -1
        self.owners = []
        self.vectors = []

    def add(self, owners: Array, columns: Array, values: Array) -> None:
        """Keep one vector for each of the (m,) `owners`, with (m, s) `values` at the (m, s) `columns`."""
        count, width = values.shape
        pointers = np.arange(count + 1, dtype=np.int32) * width
        parts = values.ravel(), columns.astype(np.int32).ravel(), pointers
        vectors = sp.csr_array(parts, shape=(count, len(self.row_scales)))
        vectors.eliminate_zeros()
        self.entries_left -= vectors.nnz
        self.owners.append(owners)
        self.vectors.append(vectors)


def examine(block: SparseBlock | DenseBlock) -> Examined:
    """Return the gravest defect of a canonical block's matrices, and their factors if those are cheaper."""
    found = _findings(block)
    return found.defect, _assemble(block, found) if found.factoring and found.owners else None


def examine_together(blocks: Sequence[SparseBlock]) -> list[Examined] | None:
    """Examine small real blocks as one block-diagonal block, in which each has variables of its own.

    Only the gravest defect of them all is reported. None means that they must be examined one at a time: one
    is refused, or has no cheap factors.
    """
    lengths = [len(block.value) for block in blocks]
    which = np.repeat(np.arange(len(blocks)), lengths)
    starts = np.cumsum([0, *(b.size for b in blocks)])
    variable, row, col, value = (
        np.concatenate([block.members[name] for block in blocks])
        for name in ("variable", "row", "col", "value")
    )
    first = (np.diff(variable, prepend=-1) != 0) | (np.diff(which, prepend=-1) != 0)
    home, name = which[first], variable[first]
    shape = len(name), int(starts[-1])
    joined = SparseBlock(np.cumsum(first) - 1, row + starts[which], col + starts[which], value, shape)
    found = _findings(joined)
    if found.refused or not (found.factoring and found.owners):
        return None
    owner, vectors = _sorted_vectors(found)
    cuts = np.searchsorted(home[owner], np.arange(len(blocks) + 1))
    of_entry = np.repeat(np.arange(len(owner)), np.diff(vectors.indptr))
    dense = np.zeros((len(owner), max(block.size for block in blocks)))
    dense[of_entry, vectors.indices - starts[home[owner[of_entry]]]] = vectors.data
    examined: list[Examined] = []
    for block, start, stop in zip(blocks, cuts[:-1], cuts[1:], strict=True):
        own = np.ascontiguousarray(dense[start:stop, : block.size])
        own = own if 4 * np.count_nonzero(own) > own.size else sp.csr_array(own)
        examined.append((None, _factored(block, own, name[owner[start:stop]]) if stop > start else None))
    if found.defect is not None:
        at = found.defect.variable
        examined[home[at]] = replace(found.defect, variable=int(name[at])), examined[home[at]][1]
    return examined


def _findings(block: SparseBlock | DenseBlock) -> _Findings:
    count, size = block.variables, block.size
    if isinstance(block, SparseBlock):
        found = _Findings(_row_scales(block), MEAN_RANK * count, 2 * len(block.value))
        for entries in _whole_variables(block.variable):
            _examine_entries(block, entries, found)
            if found.refused:
                break
    else:
        found = _Findings(_row_scales(block), min(MEAN_RANK, size / 2) * count, np.inf)
        for chunk in row_chunks(count, size * size):
            variables = np.arange(chunk.start, chunk.stop)
            support = np.broadcast_to(np.arange(size), (len(variables), size))
            _examine_stack(block.matrices[chunk], variables, support, found)
            if found.refused:
                break
    return found


def _row_scales(block: SparseBlock | DenseBlock) -> Array:
    diagonals = sp.coo_array(abs(block.diagonals()))
    largest, scales = np.zeros(block.variables), np.zeros(block.size)
    np.maximum.at(largest, diagonals.col, diagonals.data)
    np.maximum.at(scales, diagonals.row, diagonals.data / np.maximum(largest[diagonals.col], 1e-300))
    return np.sqrt(scales)


def _whole_variables(variable: Array) -> Iterator[slice]:
    """Cut the sorted entries into chunks that split no variable."""
    cuts = np.unique(np.searchsorted(variable, variable[::CHUNK_ENTRIES]))
    return map(slice, cuts, [*cuts[1:], len(variable)])


def _examine_entries(block: SparseBlock, entries: slice, found: _Findings) -> None:
    """Examine some whole variables. A node is one row in the support of one variable's matrix."""
    row, col, value = block.row[entries], block.col[entries], block.value[entries]
    base = block.variable[entries].astype(np.int64) * block.size
    nodes = (base + row)[row == col]
    first, second = np.searchsorted(nodes, base + row), np.searchsorted(nodes, base + col)
    padded = np.append(nodes, -1)
    if (padded[first] != base + row).any() or (padded[second] != base + col).any():
        nodes, inverse = np.unique(np.r_[base + row, base + col], return_inverse=True)
        first, second = inverse[: len(row)], inverse[len(row) :]
    node_variable, node_row = np.divmod(nodes, block.size)
    starts = np.flatnonzero(np.diff(node_variable, prepend=-1))
    variables = node_variable[starts]
    supports = np.diff(starts, append=len(nodes))
    entry_starts = np.searchsorted(first, starts)
    counts = np.diff(entry_starts, append=len(row))

    pending = np.ones(len(starts), bool)
    thin = (supports > SMALL_SUPPORT) & (supports**2 > 16 * counts)
    if thin.any():
        off = np.where(row == col, 0.0, abs(value))
        slack = np.bincount(first, np.where(row == col, value.real, -off), len(nodes))
        slack -= np.bincount(second, off, len(nodes))
        slack[abs(slack) <= EXHAUSTED * np.bincount(first, abs(value) * (row == col), len(nodes))] = 0
        dominant = thin & (np.minimum.reduceat(slack, starts) >= 0)
        pending &= ~dominant
        if found.factoring:
            # A diagonally dominant matrix is a sum of one term an edge and one a row.
            edges = np.repeat(dominant, counts) & (row != col)
            root = np.sqrt(off[edges])
            ends = np.c_[row[edges], col[edges]]
            found.add(node_variable[first[edges]], ends, np.c_[root, value[edges].conj() / root])
            loops = np.repeat(dominant, supports) & (slack > 0)
            found.add(node_variable[loops], node_row[loops, None], np.sqrt(slack[loops, None]))

    for at in np.flatnonzero(pending & thin & (supports > STACKED_SUPPORT)):
        own = slice(entry_starts[at], entry_starts[at] + counts[at])
        indices = first[own] - starts[at], second[own] - starts[at]
        upper = sp.csr_array((value[own], indices), shape=(supports[at],) * 2)
        found.note(matrix_defect(upper + sp.triu(upper, 1).conj().T, variable=int(variables[at])))
        found.give_up()
        pending[at] = False

    for support in np.unique(supports[pending]):
        alike = np.flatnonzero(pending & (supports == support))
        for chunk in row_chunks(len(alike), support * support):
            batch = alike[chunk]
            slot = np.repeat(np.arange(len(batch)), counts[batch])
            own = (
                np.arange(len(slot)) + (entry_starts[batch] + counts[batch] - np.cumsum(counts[batch]))[slot]
            )
            i, j = first[own] - starts[batch][slot], second[own] - starts[batch][slot]
            stack = np.zeros((len(batch), support, support), value.dtype)
            stack[slot, j, i] = value[own].conj()
            stack[slot, i, j] = value[own]
            _examine_stack(stack, variables[batch], node_row[starts[batch, None] + np.arange(support)], found)


def _examine_stack(stack: Array, variables: Array, support: Array, found: _Findings) -> None:
    """Examine (b, s, s) matrices, of which number i lies on the rows `support[i]` of the block."""
    # A power of four changes no digit of a matrix or of its factor.
    roots = np.ldexp(1.0, np.clip(np.frexp(abs(stack).max(axis=(1, 2)))[1] // 2, -510, 510))
    scales = roots**2
    stack = stack / scales[:, None, None]
    factors = _pivoted_cholesky(stack, found) if found.factoring else None
    if factors is not None:
        residual = abs(stack - factors.transpose(0, 2, 1) @ factors.conj())
        reach = found.row_scales[support] * np.sqrt(PRINTED * abs(stack).max(axis=(1, 2)))[:, None]
        # The Frobenius norm of the residual bounds how negative an eigenvalue can be.
        errors = np.sqrt(np.einsum("ijk,ijk->i", residual, residual))
        if (residual <= reach[:, :, None] * reach[:, None, :]).all():
            which, rank = np.nonzero(factors.any(axis=2))
            found.add(variables[which], support[which], factors[which, rank] * roots[which, None])
        else:
            found.give_up()
        doubtful = errors > TOLERATED / 2
        doubtful[errors.argmax()] |= errors.max() > ROUNDING / 2
        stack, variables, scales = stack[doubtful], variables[doubtful], scales[doubtful]
    if len(stack):
        found.note(stack_defect(stack, variables, scales))


def _pivoted_cholesky(stack: Array, found: _Findings) -> Array | None:
    """Return (b, r, s) vectors whose v v* sum to about each matrix, or None if the budget runs out."""
    count, size, _ = stack.shape
    remaining = np.einsum("ijj->ij", stack).real.copy()
    floor = EXHAUSTED * abs(remaining) + 1e-290
    factors = np.zeros((count, 1, size), stack.dtype)
    unused = np.ones((count, size), bool)
    live = np.arange(count)
    for rank in range(size):
        candidates = np.where(remaining[live] > floor[live], remaining[live], 0.0)
        pivot = candidates.argmax(axis=1)
        height = candidates[np.arange(len(live)), pivot]
        live, pivot, height = live[height > 0], pivot[height > 0], height[height > 0]
        earlier = factors[live, :rank]
        vector = stack[live, :, pivot] - (factors[live, :rank, pivot].conj()[:, None, :] @ earlier)[:, 0]
        vector *= unused[live] / np.sqrt(height)[:, None]
        after = remaining[live] - abs(vector) ** 2
        # A small pivot is data if what remains stays PSD, and is the noise of printed digits if not.
        taken = after.min(axis=1) >= -np.where(height > 4 * PRINTED, TOLERATED, 0.01 * height + EXHAUSTED)
        live, pivot = live[taken], pivot[taken]
        if not len(live):
            break
        found.vectors_left -= len(live)
        if not found.factoring:
            found.give_up()
            return None
        if rank == factors.shape[1]:
            factors = np.concatenate([factors, np.zeros_like(factors)], axis=1)
        factors[live, rank], remaining[live] = vector[taken], after[taken]
        remaining[live, pivot], unused[live, pivot] = 0.0, False
    return factors


def _assemble(block: SparseBlock | DenseBlock, found: _Findings) -> FactoredBlock:
    owner, vectors = _sorted_vectors(found)
    return _factored(
        block, vectors.toarray() if 4 * vectors.nnz > len(owner) * block.size else vectors, owner
    )


def _sorted_vectors(found: _Findings) -> tuple[Array, Matrix]:
    owner = np.concatenate(found.owners)
    vectors = sp.vstack(found.vectors, format="csr")
    if (owner[1:] < owner[:-1]).any():
        order = np.argsort(owner, kind="stable")
        owner, vectors = owner[order], vectors[order]
    return owner, vectors


def _factored(block: SparseBlock | DenseBlock, vectors: Matrix, owner: Array) -> FactoredBlock:
    one_each = len(owner) == block.variables and (owner[1:] > owner[:-1]).all()
    return FactoredBlock(
        vectors,
        None if one_each else owner,
        None if one_each else block.variables,
        bound=block.bound,
        ignore=block.ignore,
        limit=block.limit,
        mean=block.mean,
    )
