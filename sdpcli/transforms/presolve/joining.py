"""Many small blocks become the diagonal of one, so that nothing after this loops over them.

The joined instance has exactly the same numbers, so claims about it are claims about the instance as given.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.backends.tuning import LARGEST_TILE
from sdpcli.base.arrays import Array, Matrix
from sdpcli.model.blocks import Block, DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.transforms.presolve.step import Step
from sdpcli.transforms.transform import Solution

LEAST_JOINED = 12
"""Fewer blocks than this are quicker one by one, in dense arithmetic."""


class Join(Step):
    """Leaves one block for each group of like blocks."""

    def __init__(self, before: PositiveSDP) -> None:
        self._sides = before.packing, before.covering
        self._groups = [_groups(side) for side in self._sides]
        packing, covering = (
            tuple(_joined([side[k] for k in group]) for group in groups)
            for side, groups in zip(self._sides, self._groups, strict=True)
        )
        super().__init__(before, PositiveSDP(packing, covering, before.objective))

    def push(self, start: Solution) -> Solution:
        return replace(start, witness=start.witness and self._push_witness(start.witness))

    def undo_witness(self, witness: Witness) -> Witness:
        """Return a witness of the joined instance as one of the given. Each block takes its own rows."""
        sides = []
        for side, groups, parts in zip(
            self._sides, self._groups, (witness.packing, witness.covering), strict=True
        ):
            own: dict[int, Array] = {}
            for group, part in zip(groups, parts, strict=True):
                own |= zip(
                    group,
                    np.split(part, np.cumsum([side[k].size for k in group[:-1]], dtype=int)),
                    strict=True,
                )
            sides.append(tuple(own[k] for k in range(len(side))))
        return Witness(*sides)

    def _push_witness(self, witness: Witness) -> Witness:
        """Invert `undo_witness`. A witness that does not fit is returned as it is, for its user to refuse."""
        sides = []
        for side, groups, parts in zip(
            self._sides, self._groups, (witness.packing, witness.covering), strict=True
        ):
            shapes = [(block.size, 1 if block.is_rows else 2) for block in side]
            if shapes != [(len(part), part.ndim) for part in parts]:
                return witness
            sides.append(tuple(_stacked([parts[k] for k in group]) for group in groups))
        return Witness(*sides)


def _groups(side: Sequence[Block]) -> list[list[int]]:
    """Group the blocks of one form, whose sizes are within a factor of two."""
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for k, block in enumerate(side):
        joinable = (
            len(side) >= LEAST_JOINED and block.is_local and block.ignore is None and not block.has_mean
        )
        if joinable and (block.is_rows or block.size <= LARGEST_TILE):
            form = (
                "rows" if block.is_rows else (isinstance(block, FactoredBlock), (block.size - 1).bit_length())
            )
            alike[form, block.limit].append(k)
        else:
            alike[k].append(k)
    groups = ([group] if len(group) >= LEAST_JOINED else [[k] for k in group] for group in alike.values())
    return sorted(group for each in groups for group in each)


def _joined(blocks: list[Block]) -> Block:
    first = blocks[0]
    count = blocks[0].variables
    if len(blocks) == 1:
        return first
    starts = np.cumsum([0, *(block.size for block in blocks)])
    common: dict[str, Any] = {"bound": _bound(blocks), "limit": first.limit}
    if first.is_rows:
        return DiagonalBlock(sp.vstack([sp.csr_array(b.diagonals()) for b in blocks], format="csr"), **common)
    pieces = [_entries(block) for block in blocks]
    shift = np.repeat(starts[:-1], [len(piece[0]) for piece in pieces])
    variable, row, col, value = map(np.concatenate, zip(*pieces, strict=True))
    if not isinstance(first, FactoredBlock):
        order = np.argsort(variable, kind="stable")
        members = (member[order] for member in (variable, row + shift, col + shift, value))
        return SparseBlock(*members, (count, int(starts[-1])), **common)  # type: ignore[call-arg,arg-type]
    begins = np.flatnonzero((np.diff(row, prepend=-1) != 0) | (np.diff(shift, prepend=-1) != 0))
    vectors = sp.csr_array((value, col + shift, np.r_[begins, len(row)]), (len(begins), starts[-1]))
    return FactoredBlock(vectors, variable[begins], count, **common)


def _entries(block: Block) -> tuple[Array, Array, Array, Array]:
    """Return (variable, row, col, value) of the upper triangles; or of the vectors, if the block has them."""
    if isinstance(block, SparseBlock):
        return block.variable, block.row, block.col, block.value
    if isinstance(block, DenseBlock):
        variable, row, col = np.nonzero(np.triu(block.matrices))
        return variable, row, col, block.matrices[variable, row, col]
    matrix = block.vectors if isinstance(block, FactoredBlock) else block.diagonals()
    if sp.issparse(matrix):
        matrix = matrix.tocsr()
        row = matrix.indptr.searchsorted(np.arange(matrix.nnz), "right") - 1
        col = matrix.indices
        value = matrix.data
    else:
        row, col = np.nonzero(matrix)
        value = matrix[row, col]
    if isinstance(block, FactoredBlock):
        return row if block.owner is None else block.owner[row], row, col, value
    return col, row, row, value


def _bound(blocks: list[Block]) -> Matrix | None:
    if all(block.bound is None for block in blocks):
        return None
    if all(block.bound is None or block.bound.ndim == 1 for block in blocks):
        return np.concatenate([block.bound_diagonal() for block in blocks])
    bounds = [
        b.bound if b.bound is not None and b.bound.ndim == 2 else np.diag(b.bound_diagonal()) for b in blocks
    ]
    joined = sp.csr_array(sp.block_diag(bounds, format="csr"))
    joined.eliminate_zeros()
    return joined


def _stacked(parts: list[Array]) -> Array:
    if parts[0].ndim == 1 or len({part.shape[1] for part in parts}) == 1:
        return np.concatenate(parts)
    width = max(part.shape[1] for part in parts)
    return np.concatenate([np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts])
