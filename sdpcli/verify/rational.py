"""Inner products and matrix inequalities in fractions: the last resort for a small instance."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, to_dense
from sdpcli.model.directions import orthogonal
from sdpcli.verify.exact import EXACT_TERMS, Exact, times
from sdpcli.verify.terms import Data, Frame, Outer, Table

MOST_PRODUCTS = 300_000
"""About a second's worth."""

FRACTION, ENTRY = 16, 4
"""What a step in fractions, and an entry of a table, cost in products of integers."""

MOST_ROWS = 40
"""The size up to which a matrix inequality is settled exactly."""


@dataclass(frozen=True)
class Gram:
    """The matrix `integers` * `scale`."""

    integers: Array
    scale: Fraction


def affordable(data: Data, parts: list[Array]) -> bool:
    """Whether `gram`, `inner` and `mass` on all blocks take at most `EXACT_TERMS`."""
    pairs = list(zip(data.frames, parts, strict=True))
    in_fractions = FRACTION * data.variables * len(pairs)
    in_fractions += FRACTION * sum(part.size * len(frame.ignore) for frame, part in pairs)
    work = in_fractions + sum(len(part) ** 2 * (part[0].size + 1) for part in parts)
    for _, blocks in data.ranges(data.frames) if work <= EXACT_TERMS else ():
        work += sum(
            b.vectors.size * b.vectors.shape[1] if isinstance(b, Outer) else ENTRY * b.table.size
            for b in blocks
        )
    return work <= EXACT_TERMS


def gram(frame: Frame, part: Array) -> Gram:
    """Return the matrix that `part` stands for, projected off the ignored directions."""
    exact = Exact.of(part)
    scale = Fraction(2) ** exact.exponent
    if part.ndim == 1:
        return Gram(np.diag(exact.integers), scale)
    columns, multiple = _whole(projected(frame, exact.integers))
    return Gram(columns @ columns.T, (scale / multiple) ** 2)


def projected(frame: Frame, columns: Array) -> Array:
    for row in orthogonal(frame.given_ignore):
        if row.any():
            columns = columns - np.outer(row, row @ columns / (row @ row))
    return columns


def inner(block: Outer | Table, matrix: Gram) -> Array:
    """Return <A_i, `matrix`> for each i."""
    if isinstance(block, Table):
        entries = Exact(matrix.integers[block.row, block.col], 0)
        return times(block.table.T, entries).fractions() * matrix.scale
    vectors = sp.csr_array(block.vectors)
    each = np.zeros(block.variables, object)
    exact = Exact.of(vectors.data)
    for owner, start, stop in zip(block.owner, vectors.indptr, vectors.indptr[1:], strict=False):
        columns, values = vectors.indices[start:stop], exact.integers[start:stop]
        each[owner] += values @ matrix.integers[np.ix_(columns, columns)] @ values if stop > start else 0
    return Exact(each, 2 * exact.exponent).fractions() * matrix.scale


def mass(frame: Frame, matrix: Gram) -> Fraction:
    """Return <B, `matrix`>."""
    entries = Exact(matrix.integers.ravel(), 0)
    return Fraction(times(frame.bound.reshape((1, -1)), entries).fractions()[0] * matrix.scale)


def total(data: Data, frame: Frame, x: Array) -> Array | None:
    """Return sum_i x_i A_i, or None if that and `is_semidefinite` would take too long."""
    size = frame.bound.shape[0]
    work = 0
    if size > MOST_ROWS:
        return None
    found = np.full((size, size), Fraction(0))
    for span, (block,) in data.ranges([frame]):
        used = np.flatnonzero(x[span] if isinstance(block, Table) else x[span][block.owner])
        part = block.table[:, used] if isinstance(block, Table) else block.vectors[used]
        if (work := work + part.size * (1 if isinstance(block, Table) else size)) > MOST_PRODUCTS:
            return None
        if isinstance(block, Table):
            found[block.row, block.col] += times(part, Exact.of(x[span][used])).fractions()
        elif len(used):
            vectors = Exact.of(to_dense(part))
            weights = Exact.of(x[span][block.owner[used]])
            products = (vectors.integers.T * weights.integers) @ vectors.integers
            found += Exact(products, 2 * vectors.exponent + weights.exponent).fractions()
    return found


def is_semidefinite(matrix: Array) -> bool:
    """Decide a symmetric matrix of fractions, by Bareiss's elimination in integers."""
    rest = _whole(matrix)[0]
    before = 1
    while len(rest):
        pivot = rest[0, 0]
        column = rest[1:, 0]
        rest = rest[1:, 1:]
        if pivot < 0 or (pivot == 0 and column.any()):
            return False
        if pivot:
            rest = (pivot * rest - np.outer(column, column)) // before
            before = pivot
    return True


def _whole(matrix: Array) -> tuple[Array, int]:
    """Return the least multiple of a matrix of fractions that has whole entries, and the factor."""
    multiple = math.lcm(*(entry.denominator for entry in matrix.flat))
    return np.frompyfunc(int, 1, 1)(matrix * multiple), multiple
