"""The diagonal scaling of least condition number.

Source: Qu, Gao, Hinder, Ye and Zhou, "Optimal diagonal preconditioning".
Rows of A: I <= A* diag(x) A <= mu I, so S = diag(x)^(1/2). Both sides of a definite M: M <= diag(x) <= mu M,
so S = diag(x)^(-1/2). Columns of A are both sides of A* A. Both sides of any other A: a local search fixes
the columns' scaling C, and C^-2 <= A* diag(x) A <= mu C^-2 gives the rows' best for it.
"""

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.numerics import rounding
from sdpcli.apps.numerics.spectra import NotDefinite, definite_solver
from sdpcli.apps.precondition import two_sided
from sdpcli.apps.reporting import claims, shapes
from sdpcli.base.arrays import Array, Matrix, squared_row_norms
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.formats.io.number_text import assume
from sdpcli.model.blocks import FactoredBlock
from sdpcli.model.instance import Application, Instance
from sdpcli.model.objective import Objective
from sdpcli.model.validation.canonical import asymmetric_entry

KIND = "precondition"

SCALED = {
    "both": "the condition number of S M S",
    "rows": "the condition number of (S A)'(S A), which is the square of that of S A",
    "columns": "the condition number of (A S)'(A S), which is the square of that of A S",
}
TWO_SIDED = "rows and columns"
"""What an instance records for "both" if the matrix is not symmetric and positive definite."""

ASYMMETRY = 1e-12
"""Mirrored entries that differ by no more than this share are taken for rounding in the file."""


def build(matrix: Matrix, name: str, scale: str | None = None) -> Instance:
    """`scale` is a key of `SCALED`. By default it is "both" for a symmetric matrix, else "rows"."""
    rows, columns = matrix.shape
    if rows < columns:
        raise InputError(
            f"{name} has {rows:,} rows and {columns:,} columns; transpose it, so that it is tall."
        )
    if not 1e-100 < (largest := abs(matrix).max()) < 1e100:
        raise InputError(f"{name}: the largest entry has the size {largest:g}; rescale it to be nearer to 1.")
    symmetric = rows == columns and asymmetric_entry(matrix, ASYMMETRY) is None
    if scale == "both" and not (symmetric and _may_be_definite((matrix + matrix.conj().T) / 2)):
        return _build_two_sided(matrix, name)
    if scale is None and not symmetric:
        shape = "tall" if rows > columns else "not symmetric"
        assume(f"{name} is {shape}, so its rows are scaled; for least squares, give --scale columns.")
    scale = scale or ("both" if symmetric else "rows")
    if scale == "rows":
        _require_definite(_gram(_unit_rows(matrix), name), name, scale)
        return _instance(FactoredBlock(matrix), scale, matrix)
    if scale == "both":
        square = (matrix + matrix.conj().T) / 2
        error = 0.0 if shapes.same_matrix(matrix, matrix.conj().T) else rounding.UNIT
    else:
        _require_room(matrix, name)
        square, error = rounding.gram(matrix)
    _require_definite(square, name, scale)
    if (change := rounding.relative_change(square, error)) is not None:
        remedy = "remove the columns that the others nearly determine"
        change = rounding.require_slight(rounding.combined(change, change), name, remedy)
    if scale == "both" and error:
        assume(f"{name} is symmetric but for rounding, so M is the mean of it and its transpose.")
    return _instance(FactoredBlock(shapes.identity(columns), bound=square), scale, matrix, change)


def _build_two_sided(matrix: Matrix, name: str) -> Instance:
    _require_definite(_gram(two_sided.scaled(matrix, *two_sided.balanced(matrix)), name), name, TWO_SIDED)
    bound = sp.diags_array(two_sided.column_scaling(matrix) ** -2.0, format="csr")
    return _instance(FactoredBlock(matrix, bound=bound), TWO_SIDED, matrix)


def _instance(block: FactoredBlock, scale: str, matrix: Matrix, error: float | None = 0.0) -> Instance:
    """`error` is relative, or None if it would cost too much to bound."""
    labels = [f"{'column' if scale == 'columns' else 'row'} {k + 1}" for k in range(block.variables)]
    data = {"scale": [scale], "shape": np.array(matrix.shape)} | ({} if error is None else claims.WIDENED)
    objective = Objective(relative_error=error or 0.0)
    return Instance((block,), (block,), objective, labels, application=Application(KIND, data))


def _require_room(matrix: Matrix, name: str) -> None:
    if sp.issparse(matrix):
        entries = min(np.square(np.diff(matrix.indptr), dtype=float).sum(), matrix.shape[1] ** 2)
        require_memory(50 * entries, f"{name}: the product A'A")


def _gram(matrix: Matrix, name: str) -> Matrix:
    _require_room(matrix, name)
    square = matrix.conj().T @ matrix
    return sp.csr_array(square) if sp.issparse(matrix) else square


def jacobi_scaling(squares: Array) -> Array:
    return 1 / np.sqrt(np.where(squares > 0, squares, 1))


def _unit_rows(matrix: Matrix) -> Matrix:
    return sp.diags_array(jacobi_scaling(squared_row_norms(matrix)), format="csr") @ matrix


def _may_be_definite(square: Matrix) -> bool:
    """A matrix that is too costly to factor gets the benefit of the doubt."""
    try:
        definite_solver(square)
    except NotDefinite:
        return False
    return True


def _require_definite(square: Matrix, name: str, scale: str) -> None:
    if not _may_be_definite(square):
        diagonal = square.diagonal().real
        at = int(diagonal.argmin())
        if scale == "both":
            cause = f" (diagonal entry {at + 1} is {diagonal[at]:g})" if diagonal[at] <= 0 else ""
            raise InputError(
                f"{name} is symmetric, but not positive definite to working precision{cause}; "
                "if it is invertible, give --scale both, or rows."
            )
        cause = (
            f"column {at + 1} is zero"
            if diagonal[at] <= 0
            else "its columns are dependent to working precision"
        )
        raise InputError(
            f"{name}: {cause}, so no scaling has a finite condition number; "
            "remove the columns that add nothing."
        )
