"""Carry the answer for a rewritten program back to the program as it was given."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdpcli.model.arrays import Array
from sdpcli.model.certificate import Certificate
from sdpcli.model.program import Program
from sdpcli.model.rewriting import Dualisation, Rewriting, Substitution
from sdpcli.programs.bracket import Bracket
from sdpcli.programs.lifting import Dual
from sdpcli.programs.repair import Signs
from sdpcli.programs.residuals import completed, residuals, square_multiplier
from sdpcli.verify.program.claims import minimised

INWARDS = 2.0**-50
"""Times n^2, the share by which a matrix is moved towards its diagonal, so that Cholesky can show it PSD."""

MARGINS = (1e-13, 1e-11, 1e-9)
"""The shares of the data's own scale by which multipliers are moved in turn, until they can be proved."""

ROOM = 1e-12
"""The share of its right-hand side by which a scaled matrix keeps inside a row."""


def start_for(rewriting: Rewriting, program: Program, start: Certificate | None) -> Certificate | None:
    """Return the certificate to start the rewritten program from."""
    step = rewriting.step
    if start is None or start.x is None or start.multipliers is None:
        return None
    if isinstance(step, Substitution):
        x = start.x[step.kept]
    elif start.multipliers.rows.shape == (program.sides.count,):
        weights = np.r_[program.weights(start.multipliers.rows), 0.0]
        x = weights[step.rows] - weights[step.opposites]
    else:
        return None
    return replace(start, x=x, witness=None, multipliers=None, lower=0.0, upper=1.0)


def offer(bracket: Bracket, rewriting: Rewriting, found: Certificate) -> None:
    """Give `bracket` what a certificate for the rewritten program stands for."""
    inner, step = rewriting.instance.program, rewriting.step
    assert inner is not None and found.multipliers is not None and found.objective is not None
    dual, low = Dual.of(inner, found.multipliers), minimised(found.objective)[0]
    if isinstance(step, Substitution):
        _offer_substituted(bracket, step, inner, found, dual, low)
    else:
        _offer_dualised(bracket, step, inner, found, dual, low)


def _offer_substituted(
    bracket: Bracket, step: Substitution, inner: Program, found: Certificate, dual: Dual, low: float
) -> None:
    program = bracket.program
    if found.x is not None:
        bracket.offer_point(step.matrix @ found.x + step.shift)
    if found.ray is not None:
        bracket.offer_ray(step.matrix @ found.ray)
    if low > -math.inf:
        # A row that bounds a variable of the rewritten program may be no bound in this one.
        dual = replace(
            dual, rows=completed(inner, dual, inner.costs * (low < math.inf)).rows * (inner.block == 0)
        )
        owed = residuals(program, dual, program.costs * (low < math.inf))[step.variables] / step.slopes
        rows = dual.rows + _on_either_side(program, step.rows, program.opposites[step.rows], owed)
        (bracket.offer_bound if low < math.inf else bracket.offer_refutation)(replace(dual, rows=rows))


def _offer_dualised(
    bracket: Bracket, step: Dualisation, inner: Program, found: Certificate, dual: Dual, low: float
) -> None:
    program = bracket.program

    def multipliers(y: Array) -> Dual:
        return replace(Dual.zero(program), rows=_on_either_side(program, step.rows, step.opposites, y))

    if found.ray is not None:
        bracket.offer_refutation(multipliers(found.ray), as_given=True)
        return
    if low > -math.inf:
        x = _variables(program, step, inner, completed(inner, dual, inner.costs * (low < math.inf)))
        if low == math.inf:
            bracket.offer_ray(x)
            x = _identities(program)
        for point in _fitted(bracket, x):
            if bracket.offer_point(point) and (best := bracket.point) is not None and best.exact:
                break
    for y in () if found.x is None else _with_margins(inner, found.x):
        before = bracket.low
        bracket.offer_bound(multipliers(y), as_given=True)
        if bracket.low > before:
            break


def _with_margins(inner: Program, y: Array) -> Iterator[Array]:
    """Yield y, and then points further inside the dual's inequalities, where a singular slack is none."""
    yield y
    harmless, largest = Signs(inner).harmless, np.zeros(inner.variables)
    np.maximum.at(largest, inner.entries.variable, abs(inner.entries.value))
    reach = abs(inner.constant.data).max(initial=0) / np.where(largest > 0, largest, np.inf)
    inwards = np.where(harmless != 0, harmless * (reach + abs(y)), -y)
    for margin in MARGINS:
        yield y + margin * inwards


def _on_either_side(program: Program, rows: Array, opposites: Array, signed: Array) -> Array:
    """Return the weight of every row, where a negative multiplier is that of an equality's other side."""
    weights = np.zeros(program.size + 1)
    np.add.at(weights, rows, np.maximum(signed, 0.0))
    np.add.at(weights, opposites, np.maximum(-signed, 0.0))
    return weights[:-1]


def _variables(program: Program, step: Dualisation, inner: Program, dual: Dual) -> Array:
    """Return the x that the dual's own multipliers are, with each matrix a little inside its cone."""
    x = step.scalars @ dual.rows
    for inequality in program.matrix_variables:
        block, own = inequality.block, np.flatnonzero(np.isin(step.origins, inequality.rows))
        at, square = np.searchsorted(inequality.rows, step.origins[own]), np.zeros((block.size, block.size))
        square[np.ix_(at, at)] = square_multiplier(inner, dual, own)
        share = np.where(block.row == block.col, 1.0, 2 * (1 - INWARDS * (block.size + 8) ** 2))
        products = np.bincount(block.variable, block.value * square[block.row, block.col] * share)
        x[inequality.variables] = products / inequality.squared_norms
    return x


def _identities(program: Program) -> Array:
    lone, x = program.lone_entries, np.zeros(program.variables)
    diagonal = lone[program.block[lone.row] > 0]
    x[diagonal.variable] = 1 / diagonal.value
    return x


def _fitted(bracket: Bracket, x: Array) -> Iterator[Array]:
    """Yield x scaled to meet the inequalities, and then as it is. Both are put within their bounds."""
    program, signs = bracket.program, bracket.signs
    matrix, right = program.linear
    activity = matrix @ x
    inequality = (program.opposites < 0) & (
        right != 0
    )  # only the scale 0 would mend a row without a constant
    ratios = np.divide(right, activity, out=np.zeros(program.size), where=activity != 0)
    least = ratios[inequality & (activity > 0)].max(initial=0.0) * (1 + ROOM)
    most = ratios[inequality & (activity < 0)].min(initial=np.inf) * (1 - ROOM)
    for scale in dict.fromkeys([max(0.0, min(max(1.0, least), most)), 1.0]):
        yield np.clip(scale * x, signs.lower, signs.upper)
