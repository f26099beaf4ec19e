"""Many small blocks as one block-diagonal block. Numbers are only moved here, so nothing is rounded."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.model.blocks import Block, DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock

MOST_ROWS = 40
MOST_ENTRIES = 1 << 14
"""Past either, the arithmetic on a block outweighs the calls that it takes."""

FEWEST = 4
"""Fewer blocks than this are quicker one at a time."""

BATCH_ENTRIES = 1 << 19
"""Bounds the memory of one batch."""


def entries(block: Block) -> int:
    """Count the numbers that a block stores for its matrices."""
    return int(max(member.size for member in block.members.values()))


def batches(
    blocks: Sequence[Block], keys: Iterable[Hashable], counts: Iterable[int] | None = None
) -> list[list[int]]:
    """Divide the blocks' indices into batches. Those that join no other are batches of one.

    Blocks are joined if they are small, ignore nothing, and agree in size, form and key. The key None keeps a
    block apart, as a complex one must be. `counts` are the blocks' `entries`, if these are only outlines.
    """
    found: list[list[int]] = []
    filling: dict[Hashable, tuple[list[int], int]] = {}
    each = zip(blocks, keys, map(entries, blocks) if counts is None else counts, strict=True)
    for index, (block, key, count) in enumerate(each):
        apart = key is None or block.ignore is not None or block.has_mean
        if apart or block.size > MOST_ROWS or count > MOST_ENTRIES:
            found.append([index])
            continue
        sort = key, block.size, isinstance(block, FactoredBlock)
        batch, load = filling.get(sort, ([], BATCH_ENTRIES))
        if load >= BATCH_ENTRIES:
            batch = []
            load = 0
            found.append(batch)
        batch.append(index)
        filling[sort] = batch, load + count + block.size**2
    return [part for batch in found for part in ([batch] if len(batch) >= FEWEST else [[k] for k in batch])]


def shape_key(part: Array) -> Hashable:
    """Return what parts of a witness must share to be stacked. Padding then at most doubles them."""
    return part.ndim, part.shape[-1].bit_length()


def joined_matrices(blocks: Sequence[Block]) -> Block:
    """Return the block whose A_i has the A_i of a batch along its diagonal. It has no bound."""
    size, variables = blocks[0].size, blocks[0].variables
    if not isinstance(blocks[0], FactoredBlock):
        return _joined_entries(blocks, variables)
    owners, lengths, columns, values = zip(*map(_vectors, blocks), strict=True)
    pointers = np.r_[0, np.cumsum(np.concatenate(lengths))]
    shifted = np.concatenate(columns) + _offsets(columns, size)
    vectors = sp.csr_array(
        (np.concatenate(values), shifted, pointers), (len(pointers) - 1, len(blocks) * size)
    )
    return FactoredBlock(vectors, np.concatenate(owners), variables)


def _joined_entries(blocks: Sequence[Block], variables: int, firsts: Array | None = None) -> SparseBlock:
    """Variable i of block k becomes `firsts[k]` + i, if those are given."""
    size = blocks[0].size
    variable, row, col, value = zip(*map(_upper_entries, blocks), strict=True)
    if firsts is not None:
        variable = tuple(first + own for first, own in zip(firsts, variable, strict=True))
    offsets = _offsets(row, size)
    places = np.concatenate(row) + offsets, np.concatenate(col) + offsets
    return SparseBlock(
        np.concatenate(variable), *places, np.concatenate(value), (variables, len(blocks) * size)
    )


def joined_apart(blocks: Sequence[Block]) -> Block:
    """Join blocks that are not factored, with their bounds. Each has variables of its own, in turn."""
    if len(blocks) == 1:
        return blocks[0]
    ends = np.cumsum([0, *(block.variables for block in blocks)])
    return replace(_joined_entries(blocks, int(ends[-1]), ends[:-1]), bound=joined_bounds(blocks))


def apart(values: Array, blocks: Sequence[Block]) -> list[Array]:
    """Cut one value for each variable of `joined_apart` into those of each block."""
    return np.split(values, np.cumsum([block.variables for block in blocks[:-1]], dtype=int))


def joined_bounds(blocks: Sequence[Block]) -> Matrix:
    size = blocks[0].size
    stack = np.zeros((len(blocks), size, size))
    diagonals = np.zeros((len(blocks), size))
    for k, block in enumerate(blocks):
        if block.bound is not None and block.bound.ndim == 2:
            stack[k] = to_dense(block.bound)
        else:
            diagonals[k] = 1 if block.bound is None else block.bound
    stack[:, np.arange(size), np.arange(size)] += diagonals  # one of the two is zero
    which, row, col = np.nonzero(stack)
    places = which * size + row, which * size + col
    return sp.csr_array((stack[which, row, col], places), (len(blocks) * size,) * 2)


def joined_parts(parts: Sequence[Array]) -> Array:
    """Put real parts of one `shape_key` below each other, with zero columns where they have too few."""
    if len(parts) == 1:
        return parts[0]
    if parts[0].ndim == 1:
        return np.concatenate(parts)
    width = max(part.shape[1] for part in parts)
    stack = np.zeros((len(parts), len(parts[0]), width), np.result_type(*{part.dtype for part in parts}))
    for k, part in enumerate(parts):
        stack[k, :, : part.shape[1]] = part
    return stack.reshape(len(parts) * len(parts[0]), width)


def unjoined(matrix: Matrix, count: int) -> Array:
    """Return the `count` diagonal blocks of a block-diagonal matrix, as a (count, n, n) array."""
    size = matrix.shape[0] // count
    listed = sp.coo_array(matrix)
    stack = np.zeros((count * size, size), matrix.dtype)
    stack[listed.row, listed.col % size] = listed.data
    return stack.reshape(count, size, size)


def _offsets(pieces: Sequence[Array], size: int) -> Array:
    """Return, for each element of each block's piece, the block's first row."""
    return np.repeat(np.arange(len(pieces)) * size, [len(piece) for piece in pieces])


def _vectors(block: Block) -> tuple[Array, Array, Array, Array]:
    """Return the owner and the length of each vector that is not empty, and their columns and values."""
    assert isinstance(block, FactoredBlock)
    if sp.issparse(block.vectors):
        matrix = block.vectors.tocsr()
        lengths = matrix.indptr[1:] - matrix.indptr[:-1]
        columns = matrix.indices
        values = matrix.data
    else:
        rows, columns, values = _listed(block.vectors)
        lengths = np.bincount(rows)
    (filled,) = (lengths != 0).nonzero()
    return filled if block.owner is None else block.owner[filled], lengths[filled], columns, values


def _upper_entries(block: Block) -> tuple[Array, Array, Array, Array]:
    if isinstance(block, DiagonalBlock):
        row, variable, value = _listed(block.matrix)
        return variable, row, row, value
    if isinstance(block, DenseBlock):
        variable, row, col = np.triu(block.matrices).nonzero()
        return variable, row, col, block.matrices[variable, row, col]
    assert isinstance(block, SparseBlock)
    return block.variable, block.row, block.col, block.value


def _listed(matrix: Matrix) -> tuple[Array, Array, Array]:
    """Return the rows, columns and values of a matrix's entries, row by row."""
    if sp.issparse(matrix):
        matrix = matrix.tocsr()
        return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr)), matrix.indices, matrix.data
    rows, columns = matrix.nonzero()
    return rows, columns, matrix[rows, columns]
