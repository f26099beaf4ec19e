"""Move a witness part into a kernel exactly, for claims that leave no room for rounding.

A variable that costs nothing must cover nothing, and an infinite bound needs a product that is zero. Floats
can hold such a part if the kernel has a basis of short fractions, as it has for most whole-number data.
"""

import math
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.linalg.sums import summing_to_zero
from sdpcli.model.blocks import Block, DenseBlock, FactoredBlock, SparseBlock

MOST_PRODUCTS = 3e6
MOST_ELIMINATION = 3e5
"""Operations on Python's numbers that a check, and a search for a basis, may take."""


def missing_variables(block: Block, part: Array, chosen: Array) -> Array | None:
    """Return a part on which the `chosen` variables' matrices vanish exactly: near `part`, if it can be."""
    if not part.any() or not len(chosen):
        return part
    return _missing(block, part, _rows(block.select(chosen)))


def missing_bound(block: Block, part: Array) -> Array | None:
    """The same for the block's bound. Both return None if floats cannot hold such a part."""
    if not part.any():
        return part
    return _missing(block, part, block.bound_matrix())


def _rows(block: Block) -> Matrix:
    """Return rows whose common kernel is that of the block's matrices."""
    if isinstance(block, FactoredBlock):
        return block.vectors.conj()
    if isinstance(block, DenseBlock):
        return block.matrices.reshape(-1, block.size)
    if isinstance(block, SparseBlock):
        off = block.row != block.col
        keys = np.r_[block.variable, block.variable[off]].astype(np.int64) * block.size
        distinct, row = np.unique(keys + np.r_[block.row, block.col[off]], return_inverse=True)
        entries = np.r_[block.value, block.value[off].conj()], (row, np.r_[block.col, block.row[off]])
        return sp.csr_array(entries, (len(distinct), block.size))
    return sp.diags_array(1.0 * (abs(block.diagonals()) @ np.ones(block.variables) > 0))


def _missing(block: Block, part: Array, rows: Matrix) -> Array | None:
    rows = sp.csr_array(rows)
    rows.eliminate_zeros()
    if part.ndim == 1:
        return None if part[rows.indices].any() else part
    if block.ignore is not None and not _vanishes(_real(rows), _stacked(block.ignore.T)):
        # A checker projects off the ignored directions, and that must not move the part out of the kernel.
        rows = sp.vstack([rows, sp.csr_array(block.ignore.conj())], format="csr")
    if not np.iscomplexobj(rows) and not np.iscomplexobj(part):
        return _snapped(rows, part)
    found = _snapped(_real(rows), _stacked(part))
    return None if found is None else found[: len(part)] + 1j * found[len(part) :]


def _real(rows: Matrix) -> Matrix:
    doubled = sp.block_array([[rows.real, -rows.imag], [rows.imag, rows.real]], format="csr")
    doubled.eliminate_zeros()
    return doubled


def _stacked(columns: Array) -> Array:
    return np.vstack([columns.real, columns.imag])


def _snapped(rows: Matrix, part: Array) -> Array | None:
    if _vanishes(rows, part):
        return part
    whole = rows
    touched = np.unique(rows.indices)
    rows = rows[np.diff(rows.indptr) > 0][:, touched]
    if len(touched) ** 2 * (rows.shape[0] + part.shape[1]) > MOST_ELIMINATION:
        return summing_to_zero(whole, part)
    dense = rows.toarray()
    scales = _column_scales(dense)
    free, basis = _kernel(_fractions(dense * scales))
    target = part[touched] / scales[:, None]
    sizes = np.ldexp(1.0, np.frexp(abs(target).max(axis=0))[1])
    for bits in (36, 28, 22, 17, 13):
        steps = _fractions(sizes * 2.0**-bits)
        counts = _fractions(target[free]) / (basis[free].diagonal()[:, None] * steps)
        exact = basis @ (np.frompyfunc(round, 1, 1)(counts) * steps) if len(free) else 0 * _fractions(target)
        rounded = exact.astype(float)
        if (_fractions(rounded) == exact).all():
            found = part.astype(float)
            found[touched] = rounded * scales[:, None]
            return found if _vanishes(rows, found[touched]) else None
    return None


def _kernel(matrix: Array) -> tuple[Array, Array]:
    """Return the free coordinates, and for each a kernel vector of binary fractions that is about 1 there."""
    size = matrix.shape[1]
    pivots = []
    for rank in range(min(matrix.shape)):
        row, column = divmod(int(abs(matrix[rank:]).argmax()), size)
        if not matrix[rank + row, column]:
            break
        pivot = matrix[rank + row] / matrix[rank + row, column]
        matrix[rank + row] = matrix[rank]
        matrix = matrix - np.outer(matrix[:, column], pivot)
        matrix[rank] = pivot
        pivots.append(column)
    free = np.setdiff1d(np.arange(size), pivots)
    basis = np.zeros((size, len(free)), object)
    basis[pivots] = -matrix[: len(pivots), free]
    basis[free, np.arange(len(free))] = 1
    for vector in basis.T:
        multiple = math.lcm(*(entry.denominator for entry in vector))
        vector *= Fraction(multiple, 1 << multiple.bit_length())
    return free, basis


def _column_scales(matrix: Array) -> Array:
    """Return powers of two that even out the entries, once the rows are scaled too (Curtis and Reid)."""
    present = matrix != 0
    exponents = np.frexp(matrix)[1]
    columns = np.zeros(matrix.shape[1])
    for _ in range(100):
        rows = (exponents - columns).mean(axis=1, where=present)
        columns = (exponents - rows[:, None]).mean(axis=0, where=present)
    return np.ldexp(1.0, -columns.round().astype(int))


def _vanishes(rows: Matrix, columns: Array) -> bool:
    """Whether `rows` @ `columns` is exactly zero. False if that would take too long to tell."""
    if not columns[rows.indices].any():
        return True
    if rows.nnz * columns.shape[1] > MOST_PRODUCTS or not np.isfinite(columns).all():
        return False
    products = _integers(rows.data)[:, None] * _integers(columns)[rows.indices]
    return not np.add.reduceat(products, rows.indptr[:-1][np.diff(rows.indptr) > 0]).any()


def _integers(values: Array) -> Array:
    """Return `values` times a power of two, as Python's integers."""
    mantissas, exponents = np.frexp(values.astype(float))
    return np.ldexp(mantissas, 53).astype(np.int64).astype(object) << (exponents - exponents.min()).astype(
        object
    )


def _fractions(values: Array) -> Array:
    return np.frompyfunc(Fraction, 1, 1)(values.astype(float))
