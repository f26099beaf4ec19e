"""The diagonal scaling of least condition number.

Source: Qu, Gao, Hinder, Ye and Zhou, "Optimal diagonal preconditioning".
Rows of A: I <= A* diag(x) A <= mu I, so S = diag(x)^(1/2). Both sides of a definite M: M <= diag(x) <= mu M,
so S = diag(x)^(-1/2). Columns of A are both sides of A* A. Both sides of any other A: a local search fixes
the columns' scaling C, and C^-2 <= A* diag(x) A <= mu C^-2 gives the rows' best for it.
"""

import math

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.numerics import rounding
from sdpcli.apps.numerics.spectra import NotDefinite, condition_number, definite_solver
from sdpcli.apps.precondition import two_sided
from sdpcli.apps.reporting import claims, shapes
from sdpcli.apps.reporting.answer import Answer, AtLeast, AtMost, Bars, Curve, Fact, Listing, Solved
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
"""What an instance records for "both" if the matrix is not symmetric."""

ASYMMETRY = 1e-12
"""Mirrored entries that differ by no more than this share are taken for rounding in the file."""

LISTING = 16 * rounding.UNIT
"""The listed scalings are rounded roots, which moves a condition number by no more than this share."""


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
    if scale == "both" and not symmetric:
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


def _jacobi(squares: Array) -> Array:
    return 1 / np.sqrt(np.where(squares > 0, squares, 1))


def _unit_rows(matrix: Matrix) -> Matrix:
    return sp.diags_array(_jacobi(squared_row_norms(matrix)), format="csr") @ matrix


def _require_definite(square: Matrix, name: str, scale: str) -> None:
    try:
        definite_solver(square)
    except NotDefinite:
        diagonal = square.diagonal().real
        at = int(diagonal.argmin())
        if scale == "both":
            cause = f" (diagonal entry {at + 1} is {diagonal[at]:g})" if diagonal[at] <= 0 else ""
            raise InputError(
                f"{name} is symmetric, but not positive definite to working precision{cause}; "
                "if it is invertible, give --scale rows."
            ) from None
        cause = (
            f"column {at + 1} is zero"
            if diagonal[at] <= 0
            else "its columns are dependent to working precision"
        )
        raise InputError(
            f"{name}: {cause}, so no scaling has a finite condition number; "
            "remove the columns that add nothing."
        ) from None


def explain(solved: Solved) -> Answer:
    (scale,), x = solved.names("scale", 1), solved.x
    block = shapes.factored(solved, solved.instance.covering[0])
    _require_form(solved, block, scale)
    if scale == TWO_SIDED:
        return _explain_two_sided(solved, block)
    solved.require(scale == "rows" or x.min() > 0, "scale")
    if scale == "rows":
        jacobi, scaling = _jacobi(np.asarray(block.diagonals().sum(axis=0))), np.sqrt(x)
        matrices = block.combine(np.ones(len(x))), block.combine(jacobi**2)
    else:
        jacobi, scaling = _jacobi(block.bound_diagonal()), 1 / np.sqrt(x)
        both_sides = sp.diags_array(jacobi, format="csr")
        matrices = block.bound_matrix(), both_sides @ block.bound_matrix() @ both_sides
    facts, bars = _comparison(
        solved, SCALED[scale], dict(zip(("before", "Jacobi"), matrices, strict=True)), "no diagonal S"
    )
    if scale != "rows":
        facts += claims.caveat(solved, "A'A" if scale == "columns" else "the symmetric part of M")
    noun = "column" if scale == "columns" else "row"
    return Answer(
        facts,
        Listing({noun: np.arange(1, len(x) + 1), "scaling": scaling, "jacobi": jacobi}, np.arange(len(x))),
        [bars, Curve("The scaling, relative to Jacobi's", (noun, "ratio"), scaling / jacobi)],
    )


def _require_form(solved: Solved, block: FactoredBlock, scale: str) -> None:
    solved.require(scale in (*SCALED, TWO_SIDED), "scale")
    if scale == "rows":
        expected = FactoredBlock(block.vectors)
    elif scale == TWO_SIDED:
        solved.require(block.bound_diagonal().min() > 0, "bound")
        expected = FactoredBlock(block.vectors, bound=block.bound_diagonal())
    else:
        expected = FactoredBlock(shapes.identity(block.size), bound=block.bound)
    shapes.require_blocks(solved, (expected,), (expected,))
    shapes.require_objective(solved, "min")
    rows, columns = solved.numbers("shape", 2)
    fits = rows >= columns if scale == "columns" else rows == block.variables
    solved.require(fits and columns == block.size, "shape")
    solved.require(solved.labels[0] == ("column 1" if scale == "columns" else "row 1"), "scale")


def _bounds(solved: Solved) -> tuple[AtLeast, AtMost]:
    return claims.bounds(solved, relative_error=LISTING + solved.instance.objective.relative_error)


def _explain_two_sided(solved: Solved, block: FactoredBlock) -> Answer:
    matrix, scaling = block.vectors, np.r_[np.sqrt(solved.x), _jacobi(block.bound_diagonal())]
    even = two_sided.scaled(matrix, *(balancing := two_sided.balanced(matrix)))
    facts, bars = _comparison(
        solved,
        "the condition number of (R A C)'(R A C), which is the square of that of R A C",
        {"before": matrix.conj().T @ matrix, "balanced": even.conj().T @ even},
        "with this C, no diagonal R",
    )
    root = AtMost(math.nextafter(math.sqrt(_bounds(solved)[1].value), math.inf))
    facts.append(("R A C", "has a condition number of at most ", root))
    facts.append(("columns", "C is from a local search; that no other C does better is not proved"))
    columns = {
        "side": np.repeat(["row", "column"], matrix.shape).tolist(),
        "index": np.concatenate([np.arange(1, size + 1) for size in matrix.shape]),
        "scaling": scaling,
        "balanced": np.concatenate(balancing),
    }
    curve = Curve(
        "The scaling, relative to balancing", ("rows, then columns", "ratio"), scaling / columns["balanced"]
    )
    return Answer(facts, Listing(columns, np.arange(len(scaling))), [bars, curve])


def _comparison(
    solved: Solved, measure: str, others: dict[str, Matrix], rivals: str
) -> tuple[list[Fact], Bars]:
    """Set the certificate's bounds beside the condition numbers of the `others`."""
    (rows, columns), (low, high) = solved.numbers("shape", 2), _bounds(solved)
    facts: list[Fact] = [("matrix", f"{rows:,.0f} by {columns:,.0f}"), ("measure", measure)]
    compared = {}
    for name, matrix in others.items():
        value = condition_number(matrix)
        if value is None:
            facts.append((name, "not computed, as the matrix is too costly to factor"))
        else:
            facts.append((name, "about ", value) if np.isfinite(value) else (name, value))
        if value is not None and np.isfinite(value):
            compared[name] = value
    facts.append(("after", "at most ", high, f"; {rivals} goes below ", low))
    if compared.get("Jacobi", np.inf) < high.value:
        facts.append(("note", "Jacobi's scaling seems as good here; a smaller --eps may improve on it"))
    compared["after"] = high.value
    return facts, Bars(
        "Condition number", "", list(compared), np.array(list(compared.values())), logarithmic=True
    )
