"""Put the variables of several blocks of one kind side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.model.blocks import Block, DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock


def join(blocks: Sequence[Any]) -> Block:
    """Return the matrices of all `blocks`, in order, without their bound."""
    first = blocks[0]
    if isinstance(first, DiagonalBlock):
        return DiagonalBlock(_stacked([block.matrix for block in blocks], axis=1))
    if isinstance(first, FactoredBlock):
        return _factored(blocks)
    factors = [block.factors for block in blocks]
    joined = None if any(own is None for own in factors) else _factored(factors)
    if isinstance(first, DenseBlock):
        return DenseBlock(np.concatenate([block.matrices for block in blocks]), joined)
    variable, count = _renumbered(blocks, [block.variable for block in blocks])
    row, col, value = (np.concatenate([getattr(b, name) for b in blocks]) for name in ("row", "col", "value"))
    return SparseBlock(variable, row, col, value, (count, first.size), joined)


def _factored(blocks: Sequence[FactoredBlock]) -> FactoredBlock:
    vectors = _stacked([block.vectors for block in blocks], axis=0)
    if all(block.owner is None for block in blocks):
        return FactoredBlock(vectors)
    owners = [np.arange(block.variables) if block.owner is None else block.owner for block in blocks]
    return FactoredBlock(vectors, *_renumbered(blocks, owners))


def _renumbered(blocks: Sequence[Block], variables: list[Array]) -> tuple[Array, int]:
    starts = np.cumsum([0, *(block.variables for block in blocks)])
    return np.concatenate([own + starts[k] for k, own in enumerate(variables)]), int(starts[-1])


def _stacked(matrices: list[Matrix], axis: int) -> Matrix:
    if not any(map(sp.issparse, matrices)):
        return np.concatenate(matrices, axis)
    return (sp.hstack if axis else sp.vstack)([sp.csr_array(matrix) for matrix in matrices], format="csr")
