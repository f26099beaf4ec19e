"""A block's matrices as real data in one of two forms, and the verifier's own sums over them.

A complex block becomes a real one of twice the size, through A -> [[Re A, -Im A], [Im A, Re A]] and
w -> [Re w; Im w]. That keeps every value w* A w, and rounds nothing.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.model.batches import batches, entries, joined_bounds, joined_matrices
from sdpcli.model.blocks import Block, DenseBlock, DiagonalBlock, FactoredBlock, Mean, SparseBlock
from sdpcli.model.directions import independent
from sdpcli.model.positive import Chunked, PositiveSDP
from sdpcli.verify.balls import PRECISIONS, Ball, add, ball
from sdpcli.verify.scores import enclosed_squares, largest_in_rows, suits_kernels
from sdpcli.verify.verdict import Finding, assuming

PIECE = 1 << 16
"""Entries in a temporary that should stay in cache."""

EXTENDED_WORK = 3e9
"""Multiplications that are worth making in extended precision, for which there is no BLAS."""


@dataclass(frozen=True)
class Outer:
    """A_i is the sum of v v' over the rows v of `vectors` whose `owner` is i."""

    vectors: Matrix
    owner: Array
    variables: int

    def total(self, x: Ball) -> Ball:
        """Enclose sum_i x_i A_i."""
        rows = np.flatnonzero(x.magnitude[self.owner])
        size = self.vectors.shape[1]
        total = None
        for piece in pieces(len(rows), len(rows) if sp.issparse(self.vectors) else max(size, PIECE // size)):
            vectors = ball(self.vectors[rows[piece]], x.mid.dtype)
            total = add(total, vectors.T @ (vectors * x[self.owner[rows[piece]], None]))
        assert total is not None
        return total

    def inner(self, part: Ball) -> Ball:
        """Enclose <A_i, W W'> for each i, given (n, k) W; or <A_i, diag(w)>, given (n,) w."""
        dtype = part.mid.dtype
        count = len(self.owner)
        if part.mid.ndim == 1:
            found = [_squares(vectors) @ part for vectors in self._pieces(part)]
        elif suits_kernels(self.vectors, part):
            found = [enclosed_squares(self.vectors, part)]
        else:
            found = [image.dots(image) for image in self._images(part)]
        owns = sp.csr_array((np.ones(count, dtype), (self.owner, np.arange(count))), (self.variables, count))
        return Ball(owns) @ joined(found)

    def rows(self, used: Array) -> tuple[Matrix, Array]:
        """Return rows and their owners: the kernel of each `used` A_i is that of the rows that i owns."""
        chosen = np.flatnonzero(used[self.owner])
        return self.vectors[chosen], self.owner[chosen]

    def _images(self, factor: Ball) -> Iterator[Ball]:
        """Enclose `vectors @ factor`, a few rows at a time."""
        if sp.issparse(self.vectors):
            return (image for _, image in product_rows(ball(self.vectors, factor.mid.dtype), factor))
        return (vectors @ factor for vectors in self._pieces(factor))

    def _pieces(self, part: Ball) -> Iterator[Ball]:
        """Yield the vectors, as many at a time as suit a product with `part`."""
        width = 1 if sp.issparse(self.vectors) else max(part.mid.shape)
        for piece in pieces(len(self.owner), max(PIECE, part.mid.size) // width):
            yield ball(self.vectors[piece], part.mid.dtype)


@dataclass(frozen=True)
class Table:
    """A_i has the entry `table[p, i]` at (`row[p]`, `col[p]`). Both triangles are listed, no place twice."""

    table: Matrix
    row: Array
    col: Array
    size: int

    def total(self, x: Ball) -> Ball:
        entries = joined([table @ x for table in self._tables(x.mid.dtype)])
        if len(self.row) == self.size**2 > 1:
            return entries.map(lambda values: values.reshape(self.size, self.size))
        return entries.map(lambda values: sp.csr_array((values, (self.row, self.col)), (self.size,) * 2))

    def inner(self, part: Ball) -> Ball:
        if part.mid.ndim == 1:
            gram = part.map(lambda weights: np.where(self.row == self.col, weights[self.row], 0))
        elif self.size**2 <= 4 * len(self.row):
            gram = (part @ part.T)[self.row, self.col]
        else:
            spans = pieces(len(self.row), PIECE // max(1, part.mid.shape[1]))
            gram = joined([part[self.row[piece]].dots(part[self.col[piece]]) for piece in spans])
        return joined([table @ gram for table in self._tables(part.mid.dtype, transposed=True)])

    def rows(self, used: Array) -> tuple[Matrix, Array]:
        chosen = np.flatnonzero(used)
        entries = sp.coo_array(self.table[:, chosen])
        keys = entries.col.astype(np.int64) * self.size + self.row[entries.row]
        distinct, row = np.unique(keys, return_inverse=True)
        matrix = sp.csr_array((entries.data, (row, self.col[entries.row])), (len(distinct), self.size))
        return matrix, chosen[distinct // self.size]

    def _tables(self, dtype: Any, transposed: bool = False) -> Iterator[Ball]:
        table = self.table.T if transposed else self.table
        if sp.issparse(table):
            yield ball(table.tocsr(), dtype)
        else:
            step = max(64, 16 * PIECE // max(1, table.shape[1]))
            yield from (ball(table[piece], dtype) for piece in pieces(len(table), step))


@dataclass(frozen=True)
class Frame:
    """What a block has besides its matrices, as real data. `index` counts packing blocks first.

    The frame of a batch lists the indices of its blocks as `members`.
    """

    index: int
    name: str
    covering: bool
    limit: bool
    doubled: bool
    size: int
    given_bound: Matrix | None
    ignore: Array  # (k, n), where k may be 0. The rows are independent
    given_ignore: Array
    rounded: bool  # `ignore` spans what `given_ignore` does only up to rounding
    assumed: bool  # a further direction was taken to lie in their span
    mean: Mean = "least"
    members: tuple[int, ...] = ()

    @cached_property
    def bound(self) -> Matrix:
        bound = self.given_bound
        if bound is None or bound.ndim == 1:
            bound = sp.diags_array(np.ones(self.size) if bound is None else bound, format="csr")
        return _doubled(bound) if self.doubled else bound

    def enclosed_bound(self, dtype: Any) -> Ball:
        return ball(self.bound, dtype)

    def rounded_basis(self) -> Finding:
        note = (
            f"The ignored directions of {self.name} are nearly dependent, so a rounded basis stands for them."
        )
        return assuming(f"{note} List distinct ones to get a proof.")


class Data:
    """An instance as the verifier reads it: a frame for each block, and its matrices a range at a time."""

    def __init__(self, instance: Chunked) -> None:
        self.instance = instance
        self.in_memory = isinstance(instance, PositiveSDP)
        self.outline = instance if isinstance(instance, PositiveSDP) else instance.outline
        self.variables = instance.variables
        # One range of a complex block may happen to be real, so all of them are asked.
        doubled = [block.is_complex for block in self.outline.blocks]
        work = 0.0
        self._entries = [0] * len(doubled)
        for _, chunk in instance.chunks():
            doubled = [known or block.is_complex for known, block in zip(doubled, chunk.blocks, strict=True)]
            self._entries = [n + entries(block) for n, block in zip(self._entries, chunk.blocks, strict=True)]
            dense = (b for b in chunk.blocks if isinstance(b, FactoredBlock) and not sp.issparse(b.vectors))
            work += sum(block.vectors.size * block.size for block in dense)
        self._work = work
        packing = len(self.outline.packing)
        self.frames = [_frame(b, k, packing, doubled[k]) for k, b in enumerate(self.outline.blocks)]

    def precisions(self, share: float = 1.0) -> tuple[Any, ...]:
        """Return the precisions worth trying in a sum over this share of the variables."""
        return PRECISIONS if share * self._work <= EXTENDED_WORK else PRECISIONS[:1]

    def batched(self, keys: Sequence[Hashable] | None = None) -> list[Frame]:
        """Return frames that cover each block once, joining small real blocks of one role and one key."""
        blocks = self.outline.blocks
        found = []
        roles = (None if f.doubled else (f.covering, f.limit, keys and keys[f.index]) for f in self.frames)
        for batch in batches(blocks, roles, self._entries):
            frame = self.frames[batch[0]]
            if len(batch) > 1:
                bound = joined_bounds([blocks[index] for index in batch])
                size = bound.shape[0]
                none = np.empty((0, size))
                frame = replace(
                    frame, size=size, given_bound=bound, ignore=none, given_ignore=none, members=tuple(batch)
                )
            found.append(frame)
        return found

    def ranges(self, frames: list[Frame]) -> Iterator[tuple[slice, list[Outer | Table]]]:
        """Yield each range of variables, with their matrices in these blocks."""
        for first, chunk in self.instance.chunks():
            yield slice(first, first + chunk.variables), [_terms(_block(chunk, f), f.doubled) for f in frames]


def _block(chunk: PositiveSDP, frame: Frame) -> Block:
    side, first = (chunk.covering, len(chunk.packing)) if frame.covering else (chunk.packing, 0)
    if frame.members:
        return joined_matrices([side[index - first] for index in frame.members])
    return side[frame.index - first]


def pieces(count: int, step: int) -> list[slice]:
    """Split a range into slices: at least one, so that an empty sum has a shape."""
    return [slice(start, start + max(1, step)) for start in range(0, max(1, count), max(1, step))]


def product_rows(matrix: Ball, factor: Ball) -> Iterator[tuple[slice, Ball]]:
    """Enclose `matrix @ factor`, a few rows at a time.

    A product's radius grows with the magnitudes in it. So the radius for one column that holds the largest
    magnitude of each row of `factor` serves all its columns, and saves a second pass over them.
    """
    radius = (matrix @ largest_in_rows(factor)).radius
    columns = np.ascontiguousarray(factor.mid)
    for piece in pieces(len(radius), PIECE // max(1, columns.shape[1])):
        mid = matrix.mid[piece] @ columns
        yield piece, Ball(mid, np.broadcast_to(radius[piece, None], mid.shape))


def joined(parts: list[Ball]) -> Ball:
    return Ball(np.concatenate([p.mid for p in parts]), np.concatenate([p.radius for p in parts]))


def _squares(exact: Ball) -> Ball:
    if not sp.issparse(exact.mid):
        return exact * exact
    matrix = exact.mid
    entries = Ball(exact.mid.data)
    return (entries * entries).map(
        lambda data: sp.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
    )


def _doubled(matrix: Matrix) -> Matrix:
    parts = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]
    return sp.block_array(parts, format="csr") if sp.issparse(matrix) else np.block(parts)


def _frame(block: Block, index: int, packing: int, doubled: bool) -> Frame:
    directions = block.directions
    ignore = np.empty((0, block.size)) if block.ignore is None else block.ignore
    if directions is None and len(ignore):
        ignore, directions = independent(ignore[ignore.any(axis=1)])
    given = ignore if directions is None else directions.given
    if doubled:
        ignore, given = _doubled(ignore.conj()), _doubled(given.conj())
    name = f"packing block {index}" if index < packing else f"covering block {index - packing}"
    doubts = (False, False) if directions is None else (directions.rounded, directions.assumed)
    roles = index >= packing, block.limit, doubled
    return Frame(index, name, *roles, block.size, block.bound, ignore, given, *doubts, block.mean)


def _terms(block: Block, doubled: bool) -> Outer | Table:
    size = block.size * (1 + doubled)
    copies = 1 + doubled
    if isinstance(block, FactoredBlock):
        owner = np.arange(block.variables) if block.owner is None else block.owner
        vectors = _doubled(block.vectors.conj()) if doubled else block.vectors
        return Outer(vectors, np.tile(owner, copies), block.variables)
    if isinstance(block, DiagonalBlock):
        table = sp.vstack([sp.csr_array(block.matrix)] * 2, format="csr") if doubled else block.matrix
        return Table(table, np.arange(size), np.arange(size), size)
    if isinstance(block, DenseBlock):
        matrices = _doubled(block.matrices) if doubled else block.matrices
        return Table(matrices.reshape(-1, size**2).T, *np.divmod(np.arange(size**2), size), size)
    assert isinstance(block, SparseBlock)
    off = block.row != block.col
    row = np.r_[block.row, block.col[off]].astype(np.int64)
    col = np.r_[block.col, block.row[off]]
    value = np.r_[block.value, block.value[off].conj()]
    variable = np.r_[block.variable, block.variable[off]]
    if doubled:
        n = block.size
        row = np.r_[row, row, row + n, row + n]
        col = np.r_[col, col + n, col, col + n]
        value = np.r_[value.real, -value.imag, value.imag, value.real]
        variable = np.tile(variable, 4)
    keys = row * size + col
    if size**2 <= len(keys):
        places = np.arange(size**2)
        place = keys
    else:
        places, place = np.unique(keys, return_inverse=True)
    table = sp.csr_array((value, (place, variable)), (len(places), block.variables))
    return Table(table, *np.divmod(places, size), size)
