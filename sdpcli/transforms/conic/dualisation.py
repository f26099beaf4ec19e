"""The transform to a program's dual. Undoing it turns points into multipliers, and the other way round."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sdpcli.base.arrays import Array, Matrix
from sdpcli.certify.claims import Point
from sdpcli.certify.conic.duals import Dual, completed, on_either_side, square_multiplier
from sdpcli.certify.conic.signs import Signs
from sdpcli.model.program import Program
from sdpcli.model.shifts import variable_bounds
from sdpcli.transforms.transform import Solution, Transform

INWARDS = 2.0**-50
"""Times n^2, the share by which a matrix is moved towards its diagonal, so that Cholesky can show it PSD."""

MARGINS = (1e-13, 1e-11, 1e-9)
"""The shares of the data's own scale by which multipliers are moved in turn, until they can be proved."""

RESERVE = 1e-12
"""The share of its right-hand side by which a scaled matrix keeps inside a row."""


class Dualisation(Transform[Program, Program]):
    """Variable k of the dual is the multiplier of `rows[k]`, less that of its other side in an equality.

    Row j of the dual is row `origins[j]` of the program, if it belongs to a matrix variable. `scalars` takes
    the weights of the dual's rows to the variables that are in no matrix.
    """

    unit = -1.0

    def __init__(self, before: Program, after: Program, rows: Array, origins: Array, scalars: Matrix) -> None:
        super().__init__(before, after)
        self._rows = rows
        self._opposites = before.opposites[rows]
        self._origins = origins
        self._scalars = scalars

    def undo(self, found: Solution) -> Iterator[Solution]:
        program, inner = self.before, self.after
        if found.ray is not None:
            yield Solution(dual=self._multipliers(found.ray), refutes=True, is_repaired=True)
            return
        if found.dual is not None:
            x = self._variables(completed(inner, found.dual, inner.costs * (not found.refutes)))
            if found.refutes:
                yield Solution(ray=x)
                x = _identities(program)
            yield from (Solution(Point(each, math.nan)) for each in _fitted(program, x))
        for y in () if found.point is None else _with_margins(inner, found.point.x):
            yield Solution(dual=self._multipliers(y), is_repaired=True)

    def push(self, start: Solution) -> Solution:
        if start.dual is None:
            return Solution()
        weights = np.r_[start.dual.rows, 0.0]
        return Solution(Point(weights[self._rows] - weights[self._opposites], 1.0))

    def _multipliers(self, y: Array) -> Dual:
        rows = on_either_side(self.before, self._rows, self._opposites, y)
        return replace(Dual.zero(self.before), rows=rows)

    def _variables(self, dual: Dual) -> Array:
        """Return the x that the dual's own multipliers are, with each matrix a little inside its cone."""
        program, inner = self.before, self.after
        x = self._scalars @ dual.rows
        for inequality in program.matrix_variables:
            block = inequality.block
            own = np.flatnonzero(np.isin(self._origins, inequality.rows))
            at = np.searchsorted(inequality.rows, self._origins[own])
            square = np.zeros((block.size, block.size))
            square[np.ix_(at, at)] = square_multiplier(inner, dual, own)
            share = np.where(block.row == block.col, 1.0, 2 * (1 - INWARDS * (block.size + 8) ** 2))
            products = np.bincount(block.variable, block.value * square[block.row, block.col] * share)
            x[inequality.variables] = products / inequality.squared_norms
        return x


def _with_margins(inner: Program, y: Array) -> Iterator[Array]:
    """Yield y, and then points further inside the dual's inequalities, where a singular slack is none."""
    yield y
    harmless = Signs(inner).harmless
    largest = np.zeros(inner.variables)
    np.maximum.at(largest, inner.entries.variable, abs(inner.entries.value))
    reach = abs(inner.constant.data).max(initial=0) / np.where(largest > 0, largest, np.inf)
    inwards = np.where(harmless != 0, harmless * (reach + abs(y)), -y)
    for margin in MARGINS:
        yield y + margin * inwards


def _identities(program: Program) -> Array:
    lone = program.lone_entries
    x = np.zeros(program.variables)
    diagonal = lone[program.block[lone.row] > 0]
    x[diagonal.variable] = 1 / diagonal.value
    return x


def _fitted(program: Program, x: Array) -> Iterator[Array]:
    """Yield x scaled to meet the inequalities, and then as it is. Both are put within their bounds."""
    lower, upper = variable_bounds(program)
    matrix, right = program.linear
    activity = matrix @ x
    # Only the scale 0 would mend a row without a constant.
    inequality = (program.opposites < 0) & (right != 0)
    ratios = np.divide(right, activity, out=np.zeros(program.size), where=activity != 0)
    least = ratios[inequality & (activity > 0)].max(initial=0.0) * (1 + RESERVE)
    most = ratios[inequality & (activity < 0)].min(initial=np.inf) * (1 - RESERVE)
    for scale in dict.fromkeys([max(0.0, min(max(1.0, least), most)), 1.0]):
        yield np.clip(scale * x, lower, upper)
