"""A scaling beside the usual ones."""

import math

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.numerics import rounding
from sdpcli.apps.numerics.spectra import condition_number
from sdpcli.apps.precondition import two_sided
from sdpcli.apps.precondition.instance import SCALED, TWO_SIDED, jacobi_scaling
from sdpcli.apps.precondition.steps import step_facts
from sdpcli.apps.reporting import claims, shapes
from sdpcli.apps.reporting.answer import Answer, AtLeast, AtMost, Bars, Curve, Fact, Listing, Solved
from sdpcli.base.arrays import Matrix
from sdpcli.model.blocks import FactoredBlock

LISTING = 16 * rounding.UNIT
"""The listed scalings are rounded roots, which moves a condition number by no more than this share."""


def explain(solved: Solved) -> Answer:
    (scale,) = solved.names("scale", 1)
    x = solved.x
    block = shapes.factored(solved, solved.instance.covering[0])
    _require_form(solved, block, scale)
    if scale == TWO_SIDED:
        return _explain_two_sided(solved, block)
    solved.require(scale == "rows" or x.min() > 0, "scale")
    if scale == "rows":
        jacobi = jacobi_scaling(np.asarray(block.diagonals().sum(axis=0)))
        scaling = np.sqrt(x)
        matrices = block.combine(np.ones(len(x))), block.combine(jacobi**2)
    else:
        jacobi = jacobi_scaling(block.bound_diagonal())
        scaling = 1 / np.sqrt(x)
        both_sides = sp.diags_array(jacobi, format="csr")
        matrices = block.bound_matrix(), both_sides @ block.bound_matrix() @ both_sides
    facts, bars = _comparison(
        solved, SCALED[scale], dict(zip(("before", "Jacobi"), matrices, strict=True)), "no diagonal S"
    )
    if scale != "rows":
        facts += step_facts(block.bound_matrix(), scaling, jacobi)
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
    matrix = block.vectors
    scaling = np.r_[np.sqrt(solved.x), jacobi_scaling(block.bound_diagonal())]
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
    if shapes.same_matrix(matrix, matrix.conj().T):
        # S A S is Hermitian and similar to R A C, so its norm is no larger, and nor is that of its inverse.
        columns["symmetric"] = np.tile(np.sqrt(np.prod(np.split(scaling, 2), axis=0)), 2)
        most = AtMost(math.nextafter(root.value * (1 + LISTING), math.inf))
        facts.append(("S A S", "stays symmetric with S the root of R C, and has at most ", most))
    curve = Curve(
        "The scaling, relative to balancing", ("rows, then columns", "ratio"), scaling / columns["balanced"]
    )
    return Answer(facts, Listing(columns, np.arange(len(scaling))), [bars, curve])


def _comparison(
    solved: Solved, measure: str, others: dict[str, Matrix], rivals: str
) -> tuple[list[Fact], Bars]:
    """Set the certificate's bounds beside the condition numbers of the `others`."""
    (rows, columns) = solved.numbers("shape", 2)
    (low, high) = _bounds(solved)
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
