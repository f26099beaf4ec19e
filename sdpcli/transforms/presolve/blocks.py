"""Exact changes to a block of any kind. Each treats variables independently, as `Block.mapped` needs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.model.blocks import Block, DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock


def keep_variables(block: Block, kept: Array) -> Block:
    return block.select(np.flatnonzero(kept))


def keep_rows(block: Block, *, rows: Array, ignore: Array | None) -> Block:
    """Return the principal submatrices on `rows`, with new ignored directions. A sparse block's ascend."""
    bound = block.bound
    if bound is not None:
        bound = bound[rows] if bound.ndim == 1 else bound[rows][:, rows]
    changes: dict[str, Any] = {"bound": bound, "ignore": ignore}
    if isinstance(block, DiagonalBlock):
        changes["matrix"] = block.matrix[rows]
    elif isinstance(block, FactoredBlock):
        changes["vectors"] = _contiguous(block.vectors[:, rows])
    elif isinstance(block, DenseBlock):
        changes["matrices"] = _contiguous(block.matrices[:, rows[:, None], rows])
    elif isinstance(block, SparseBlock):
        position = np.full(block.size, -1)
        position[rows] = np.arange(len(rows))
        row, col = position[block.row], position[block.col]
        kept = (row >= 0) & (col >= 0)
        changes |= {"variable": block.variable[kept], "value": block.value[kept]}
        changes |= {"row": row[kept], "col": col[kept], "shape": (block.variables, len(rows))}
    return _changed(block, changes, lambda factors: keep_rows(factors, rows=rows, ignore=None))


def rescaled(block: Block, roots: Array, *, rows: Array) -> Block:
    """Return the matrices roots[i]^2 R A_i R and the bound R B R, where R = diag(`rows`)."""
    bound = block.bound_diagonal() if block.bound is None else block.bound
    changes: dict[str, Any] = {
        "bound": bound * rows * rows if bound.ndim == 1 else _outer_scaled(bound, rows, rows),
        "ignore": None if block.ignore is None else _unit_rows(_unit_rows(block.ignore) * rows),
    }
    if isinstance(block, DiagonalBlock):
        changes["matrix"] = _outer_scaled(_outer_scaled(block.matrix, rows, roots), rows, roots)
    elif isinstance(block, FactoredBlock):
        changes["vectors"] = _outer_scaled(
            block.vectors, roots if block.owner is None else roots[block.owner], rows
        )
    elif isinstance(block, DenseBlock):
        both = roots[:, None] * rows
        changes["matrices"] = block.matrices * both[:, :, None] * both[:, None, :]
    elif isinstance(block, SparseBlock):
        root = roots[block.variable]
        changes["value"] = block.value * (root * rows[block.row]) * (root * rows[block.col])
    return _changed(block, changes, lambda factors: rescaled(factors, roots, rows=rows))


def realified(block: Block) -> Block:
    """Return the real block of twice the size with the matrices [[Re A, -Im A], [Im A, Re A]]."""
    n, bound = block.size, block.bound
    if bound is not None:
        bound = np.tile(bound, 2) if bound.ndim == 1 else _real_form(bound)
    changes: dict[str, Any] = {
        "bound": bound,
        "ignore": None if block.ignore is None else _real_form(block.ignore.conj()),
    }
    if isinstance(block, DiagonalBlock):
        changes["matrix"] = block.matrix[np.tile(np.arange(n), 2)]
    elif isinstance(block, FactoredBlock):
        owner = np.arange(block.variables) if block.owner is None else block.owner
        changes |= {
            "vectors": _real_form(block.vectors.conj()),
            "owner": np.tile(owner, 2),
            "count": block.variables,
        }
    elif isinstance(block, DenseBlock):
        changes["matrices"] = _real_form(block.matrices)
    elif isinstance(block, SparseBlock):
        row, col, value = block.row, block.col, block.value
        entries = {
            "variable": np.tile(block.variable, 4),
            "row": np.r_[row, row + n, row, col],
            "col": np.r_[col, col + n, col + n, row + n],
            "value": np.r_[value.real, value.real, -value.imag, value.imag],
        }
        changes |= {name: array[entries["value"] != 0] for name, array in entries.items()}
        changes["shape"] = (block.variables, 2 * n)
    return _changed(block, changes, realified)


def _changed(block: Block, changes: dict[str, Any], change_factors: Callable[[Block], Block]) -> Block:
    if block.for_search is not block:
        changes["factors"] = change_factors(replace(block.for_search, bound=None, ignore=None))
    return replace(block, **changes)


def _real_form(matrix: Matrix) -> Matrix:
    parts = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]
    if not sp.issparse(matrix):
        return np.block(parts)
    real = sp.block_array(parts, format="csr")
    real.eliminate_zeros()
    return real


def _outer_scaled(matrix: Matrix, left: Array, right: Array) -> Matrix:
    if not sp.issparse(matrix):
        scaled = matrix * left[:, None]
        return np.multiply(scaled, right, out=scaled)
    scaled = sp.csr_array(matrix, copy=True)
    scaled.data *= np.repeat(left, np.diff(scaled.indptr)) * right[scaled.indices]
    return scaled


def _unit_rows(matrix: Array) -> Array:
    return matrix * np.ldexp(1.0, -np.frexp(abs(matrix).max(axis=1, keepdims=True))[1])


def _contiguous(matrix: Matrix) -> Matrix:
    return matrix if sp.issparse(matrix) else np.ascontiguousarray(matrix)
