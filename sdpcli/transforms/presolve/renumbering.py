"""A large sparse block is renumbered, so that its products find their rows in cache.

The order is that of a breadth-first search, as in Cuthill and McKee (1969). Within a level, rows of equal
length run together, which lets the processor predict where each ends.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.certify.claims import Point
from sdpcli.kernels.ordering import from_far_ends
from sdpcli.kernels.sparse import narrowed, stable_order
from sdpcli.model.blocks import Block, FactoredBlock
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP
from sdpcli.transforms.presolve.blocks import keep_rows
from sdpcli.transforms.presolve.step import Step, with_blocks, with_parts

CACHED_ROWS = 10_000
"""The rows up to which a sketch stays in cache in any order."""

LONGEST = 63
"""Longer rows count as equal."""


class Renumbering(Step):
    """`variables` lists them in their new order, and `rows` does so for each block that is renumbered."""

    def __init__(self, before: PositiveSDP, rows: list[Array | None], variables: Array) -> None:
        blocks = [
            _reordered(block, order).select(variables)
            for block, order in zip(before.blocks, rows, strict=True)
        ]
        super().__init__(before, with_blocks(before, blocks))
        self._rows, self._variables = rows, variables

    def undo_point(self, point: Point, margin: float) -> Point:
        return replace(point, x=point.x.take(_inverse(self._variables)))

    def undo_witness(self, witness: Witness) -> Witness:
        pairs = zip(witness.packing + witness.covering, self._rows, strict=True)
        return with_parts(
            self.before, [p if rows is None else p.take(_inverse(rows), axis=0) for p, rows in pairs]
        )

    def push_x(self, x: Array) -> Array:
        return x[self._variables]


def renumber(problem: PositiveSDP) -> Step | None:
    if not all(block.is_local for block in problem.blocks) or not any(map(_is_large, problem.blocks)):
        return None
    supports = [_support(block) if _is_large(block) else None for block in problem.blocks]
    rows = [None if support is None else _row_order(support) for support in supports]
    # The variables follow the first such block, each by the first row that it has an entry in.
    support, order = next(pair for pair in zip(supports, rows, strict=True) if pair[0] is not None)
    assert support is not None and order is not None
    used = np.flatnonzero(np.diff(support.indptr))
    first_rows = np.zeros(problem.variables, np.int32)
    first_rows[used] = np.minimum.reduceat(_inverse(order).take(support.indices), support.indptr[used])
    return Renumbering(problem, rows, stable_order(first_rows, len(order)))


def _is_large(block: Block) -> bool:
    sparse = isinstance(block, FactoredBlock) and sp.issparse(block.vectors) and not block.is_diagonal
    return sparse and block.size > CACHED_ROWS


def _support(block: Block) -> Matrix:
    """Return the (d, n) pattern of the rows that each variable has entries in."""
    return narrowed(block.diagonals().T)


def _row_order(support: Matrix) -> Array:
    """Search the graph that joins each row to its variables."""
    size = support.shape[1]
    by_rows = support.T.tocsr()
    pointers = np.r_[by_rows.indptr, by_rows.nnz + support.indptr[1:]]
    indices = np.r_[by_rows.indices + size, support.indices]
    graph = sp.csr_array((np.ones(len(indices), bool), indices, pointers), (len(pointers) - 1,) * 2)
    search = from_far_ends(graph)
    layers = np.repeat(np.arange(len(search.layers) - 1), np.diff(search.layers))
    is_row = search.order < size
    rows = search.order[is_row]
    return rows[np.lexsort((np.minimum(np.diff(by_rows.indptr)[rows], LONGEST), layers[is_row]))]


def _reordered(block: Block, rows: Array | None) -> Block:
    if rows is None:
        return block
    return keep_rows(block, rows=rows, ignore=None if block.ignore is None else block.ignore[:, rows])


def _inverse(order: Array) -> Array:
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position
