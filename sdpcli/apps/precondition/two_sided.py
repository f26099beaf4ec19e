"""Scalings R and C that make the condition number of R A C small, by a local search.

Sources: Sinkhorn and Knopp, for balancing the rows and the columns in turn; Qu, Gao, Hinder, Ye and Zhou,
"Optimal diagonal preconditioning", for the problem. Alternating stalls where singular values meet, as they do
near the optimum. So it only gives the start, and L-BFGS then moves both sides at once, on a smoothed
logarithm of the condition number. The work is modelled and never timed.
"""

import math
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.numerics.spectra import NotDefinite, spectrum_ends
from sdpcli.base.arrays import Array, Matrix

NANOSECONDS = 2e9
"""The modelled time of a search."""

SWEEPS, MANY_SWEEPS = 3, 30
"""Both are tried. A sparse matrix may need many, or may have no balance, and then they only drift."""

SHARPNESS = (2, 8, 32, 128, 1024)
"""The powers p in the norms that stand for the extreme eigenvalues, one for each stage."""

MOST_EVALUATIONS = 150
"""The length of a stage for a small matrix."""

REACH = 7.0
"""No scale moves by more than e to this power. A triangular matrix gains ever less from ever more."""


def balanced(matrix: Matrix, sweeps: int = SWEEPS) -> tuple[Array, Array]:
    """Return scalings after which the rows have equal norms, and so have the columns, or nearly."""
    squares = abs(matrix) ** 2
    (rows, columns) = map(np.ones, matrix.shape)
    for _ in range(sweeps):
        rows = _reciprocal(squares @ columns)
        columns = _reciprocal(rows @ squares) * (len(rows) / len(columns))
    return np.sqrt(rows), np.sqrt(columns)


def scaled(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    return sp.diags_array(rows, format="csr") @ matrix @ sp.diags_array(columns, format="csr")


def column_scaling(matrix: Matrix) -> Array:
    """Return C, from the best pair found."""
    search = _Search(matrix)
    for stage, power in enumerate(SHARPNESS):
        search.descend(power, NANOSECONDS * (1 + stage) / len(SHARPNESS))
    columns = np.exp(search.best[matrix.shape[0] :])
    return columns * np.median(balanced(matrix)[1] / columns)


def _reciprocal(values: Array) -> Array:
    return 1 / np.where(values > 1e-250, values, 1)


class _Stop(Exception):
    """The stage's time is spent, or the spectrum cannot be computed."""


class _Search:
    """A point holds the logarithms of both scalings."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self._record = math.inf
        self._spent = 0.0
        pairs = [
            balanced(matrix),
            balanced(matrix.T)[::-1],
            balanced(matrix, MANY_SWEEPS),
            balanced(matrix, 0),
        ]
        starts = [np.log(np.concatenate(pair)) for pair in pairs]
        self.best = starts[0]
        for point in starts:
            with suppress(_Stop):
                self._smoothed(point, 1, NANOSECONDS)
        self._start = self.best

    def descend(self, power: float, deadline: float) -> None:
        from scipy.optimize import Bounds, minimize

        bounds = Bounds(self._start - REACH, self._start + REACH)
        options = {"maxfun": MOST_EVALUATIONS, "ftol": 1e-7}
        with suppress(_Stop):
            minimize(
                self._smoothed, self.best, (power, deadline), "L-BFGS-B", True, bounds=bounds, options=options
            )

    def _smoothed(self, point: Array, power: float, deadline: float) -> tuple[float, Array]:
        """Return the objective and its gradient, and keep the point if its condition number is the least."""
        if self._spent > deadline:
            raise _Stop
        matrix = scaled(self._matrix, *np.split(np.exp(point), self._matrix.shape[:1]))
        try:
            found = spectrum_ends(matrix.conj().T @ matrix)
        except NotDefinite:
            raise _Stop from None
        if found is None:
            self._spent = math.inf
            raise _Stop
        values, vectors, nanoseconds = found
        self._spent += nanoseconds + 2 * matrix.size * len(values) / (1 if sp.issparse(matrix) else 20)
        if (condition := math.log(values.max() / values.min())) < self._record:
            self.best = point.copy()
            self._record = condition
        high = (values / values.max()) ** power
        low = (values.min() / values) ** power
        slopes = 2 * (high / high.sum() - low / low.sum())
        gradient = np.r_[abs(matrix @ vectors) ** 2 @ (slopes / values), abs(vectors) ** 2 @ slopes]
        return condition + math.log(high.sum() * low.sum()) / power, gradient
