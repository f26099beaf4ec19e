"""Recognise max-cut and its kin: min c'x subject to diag(A x) >= B, with one entry in each row of A."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.model.blocks import Block, DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock
from sdpcli.model.positive import PositiveSDP

LOCAL_BLOCKS = (DiagonalBlock, FactoredBlock, SparseBlock, DenseBlock)


@dataclass(frozen=True, eq=False)
class Structure:
    """min `cost` @ x subject to diag(`weight` * x[`owner`]) >= `bound`.

    A row that no variable owns has weight 0, and is zero in the bound.
    """

    cost: Array  # (d,), positive
    owner: Array  # (n,)
    weight: Array  # (n,)
    bound: Matrix  # (n, n)


def find_structure(problem: PositiveSDP) -> Structure | None:
    """Return the problem in that form, or None if it has another."""
    if len(problem.packing) != 1 or len(problem.covering) != 1:
        return None
    (budget,) = problem.packing
    (cover,) = problem.covering
    if not all(isinstance(block, LOCAL_BLOCKS) and block.ignore is None for block in problem.blocks):
        return None
    if budget.size != 1 or budget.limit or cover.bound is None or cover.bound.ndim != 2:
        return None
    if not _fits_one_diagonal(cover):
        return None

    entries = sp.coo_array(cover.diagonals())
    entries.eliminate_zeros()
    owner = np.zeros(cover.size, np.intp)
    weight = np.zeros(cover.size)
    owner[entries.row] = entries.col
    weight[entries.row] = entries.data
    unowned = np.flatnonzero(weight <= 0)
    if cover.size - len(unowned) != entries.nnz or (len(unowned) and abs(cover.bound[unowned]).sum()):
        return None

    cost = to_dense(budget.diagonals()).ravel()
    allowance = budget.bound_diagonal()[0]
    if not (allowance > 0 and cost.min(initial=1.0) > 0 and entries.nnz):
        return None
    return Structure(cost / allowance, owner, weight, cover.bound)


def _fits_one_diagonal(block: Block) -> bool:
    """Tell whether all the matrices are diagonal. Data with far more entries than rows is refused unread."""
    if isinstance(block, SparseBlock):
        return not block.value[block.row != block.col].any()
    if isinstance(block, DenseBlock):
        return all(np.count_nonzero(m) == np.count_nonzero(m.diagonal()) for m in block.matrices)
    if isinstance(block, FactoredBlock):
        if block.is_diagonal:
            return True
        first = block.vectors[:8]
        return all((part != 0).sum(axis=1).max(initial=0) <= 1 for part in (first, block.vectors))
    return isinstance(block, DiagonalBlock) and (block.matrix != 0).sum() <= block.size
