"""A linear program solved by the simplex method of HiGHS, on a growing set of its columns.

Columns enter by their reduced costs, which is known as sifting. HiGHS meets rows only to a tolerance, so its
vertex is then refined: the program is solved again around it, magnified (Gleixner, Steffy and Wolter,
"Iterative refinement for linear programming", 2016). Nothing returned here is trusted without a check.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.precision import accurate_residual
from sdpcli.linalg.columns import Columns

TOLERANCE = 1e-9
"""HiGHS's absolute tolerance on rows and reduced costs, once the program is scaled to entries near 1."""

LEAST_COLUMNS = 1000
"""So few columns cost too little to be worth leaving out."""

BACKOFF = 2.0**-44
"""The share of its terms by which a row is tightened, so that rounding x cannot break it again."""

REFINEMENTS = 6
MAGNIFIED = 1e-4
"""The size to which refinement magnifies the least violation: far above `TOLERANCE`."""

MOST_MAGNIFICATION = 2.0**50

Outcome = Literal["optimal", "infeasible", "unbounded", "failed"]


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """min costs'x subject to row_lower <= matrix x <= row_upper and lower <= x <= upper."""

    costs: Array
    matrix: Matrix
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Vertex:
    """A dual is positive where a row's lower side binds. If "infeasible", the duals show that."""

    outcome: Outcome
    x: Array
    duals: Array


def solve_lp(
    program: LinearProgram, merit: Array | None = None, tick: Callable[[], None] = lambda: None
) -> Vertex:
    """Return an optimal vertex that meets inequalities exactly where it can, and other rows to rounding.

    The columns of greatest `merit` are tried first; without it, all are. `tick` may raise to end the solve.
    """
    rows, columns = _equilibration(sp.csr_array(program.matrix))
    costs = program.costs * columns
    unit = _power_of_two(np.median(abs(costs[costs != 0]))) if costs.any() else 1.0
    scaled = LinearProgram(
        costs / unit,
        sp.csc_array(sp.diags_array(rows) @ sp.csr_array(program.matrix) @ sp.diags_array(columns)),
        program.row_lower * rows,
        program.row_upper * rows,
        program.lower / columns,
        program.upper / columns,
    )
    vertex = _Sifting(scaled, merit, tick).solve()
    return Vertex(vertex.outcome, vertex.x * columns, vertex.duals * rows * unit)


class _Sifting:
    """HiGHS's model has the `columns` that have entered. The others rest at their lower bounds.

    Its variables are (x - `origin`) * `zoom`. A column numbered -1 is a row's violation, in the first phase.
    """

    def __init__(self, program: LinearProgram, merit: Array | None, tick: Callable[[], None]) -> None:
        import highspy

        self.program = program
        self.tick = tick
        self.statuses = highspy.HighsModelStatus
        self.highs = highspy.Highs()
        self.columns = np.empty(0, int)
        options = {"output_flag": False, "presolve": "off", "solver": "simplex", "small_matrix_value": 1e-12}
        options |= {"primal_feasibility_tolerance": TOLERANCE, "dual_feasibility_tolerance": TOLERANCE}
        for option, value in options.items():
            self.highs.setOptionValue(option, value)
        height, width = program.matrix.shape
        self.batch = max(LEAST_COLUMNS, 2 * height)
        self.working = Columns(width, np.flatnonzero((merit is None) | np.isinf(program.lower)))
        if merit is not None:
            self.working.renew(self.working.entering(merit, -np.inf, self.batch))
        self.origin = np.where(self.working.mask, 0.0, program.lower)
        self.zoom = 1.0
        none = np.empty(0, np.int32)
        self.highs.addRows(height, program.row_lower, program.row_upper, 0, none, none, np.empty(0))
        self._enter(np.sort(self.working.members), program.costs)
        self._centre(self.origin, 1.0, np.zeros((2, height)))

    def solve(self) -> Vertex:
        vertex = self._sift(self.program.costs)
        if vertex.outcome != "optimal":
            least_violation = self._first_phase()
            violation = self.highs.getInfo().objective_function_value
            if least_violation.outcome == "optimal" and violation > TOLERANCE:
                return Vertex("infeasible", least_violation.x, least_violation.duals)
            self._price(self.program.costs, 0.0)
            vertex = self._sift(self.program.costs)
        return self._refined(vertex) if vertex.outcome == "optimal" else vertex

    def _first_phase(self) -> Vertex:
        """Minimise the sum of the rows' violations."""
        height = self.program.matrix.shape[0]
        free = np.zeros_like(self.program.costs)
        count = 2 * height
        rows = np.tile(np.arange(height, dtype=np.int32), 2)
        zeros = np.zeros(count)
        starts = np.arange(count, dtype=np.int32)
        self.highs.addCols(count, zeros, zeros, zeros, count, starts, rows, np.repeat([1.0, -1.0], height))
        self.columns = np.r_[self.columns, np.full(count, -1)]
        self._price(free, np.inf)
        return self._sift(free)

    def _price(self, costs: Array, most_violation: float) -> None:
        places = np.arange(len(self.columns), dtype=np.int32)
        self.highs.changeColsCost(len(places), places, np.r_[costs, 1.0][self.columns])
        extra = places[self.columns < 0]
        zeros = np.zeros(len(extra))
        self.highs.changeColsBounds(len(extra), extra, zeros, zeros + most_violation)

    def _sift(self, costs: Array) -> Vertex:
        while (vertex := self._run()).outcome == "optimal":
            gains = self.program.matrix.T @ vertex.duals - costs
            entering = self.working.entering(gains, TOLERANCE, self.batch)
            if not len(entering):
                break
            self.working.renew(entering)
            self._enter(entering, costs)
        return vertex

    def _run(self) -> Vertex:
        """Run in stretches that double, so that `tick` is heard."""
        stretch = 500
        status = self.statuses.kIterationLimit
        while status == self.statuses.kIterationLimit and stretch < 2**24:
            self.tick()
            self.highs.setOptionValue("simplex_iteration_limit", stretch := 2 * stretch)
            self.highs.run()
            status = self.highs.getModelStatus()
        solution = self.highs.getSolution()
        x = self.origin.copy()
        own = self.columns >= 0
        if status != self.statuses.kOptimal:
            unbounded = status in (self.statuses.kUnbounded, self.statuses.kUnboundedOrInfeasible)
            return Vertex("unbounded" if unbounded else "failed", x, np.zeros(self.program.matrix.shape[0]))
        x[self.columns[own]] += np.array(solution.col_value)[own] / self.zoom
        x = np.clip(x, self.program.lower, self.program.upper)
        return Vertex("optimal", x, np.array(solution.row_dual))

    def _enter(self, columns: Array, costs: Array) -> None:
        part = self.program.matrix[:, columns]
        layout = part.indptr[:-1].astype(np.int32), part.indices.astype(np.int32), part.data
        self.highs.addCols(len(columns), costs[columns], *self._bounds(columns), part.nnz, *layout)
        self.columns = np.r_[self.columns, columns]

    def _bounds(self, columns: Array) -> list[Array]:
        return [(end - self.origin)[columns] * self.zoom for end in (self.program.lower, self.program.upper)]

    def _slacks(self, x: Array) -> Array:
        """Return how far each row is inside its lower and its upper side, to the last bit."""
        program = self.program
        below = accurate_residual(program.matrix, x, program.row_lower)[0]
        return np.array([below, -accurate_residual(program.matrix, x, program.row_upper)[0]])

    def _centre(self, origin: Array, zoom: float, backoff: Array) -> None:
        self.origin = origin
        self.zoom = zoom
        places = np.flatnonzero(self.columns >= 0).astype(np.int32)
        self.highs.changeColsBounds(len(places), places, *self._bounds(self.columns[places]))
        for row, (below, above) in enumerate(((self._slacks(origin) - backoff) * zoom).T.tolist()):
            self.highs.changeRowBounds(row, -below, above)

    def _refined(self, vertex: Vertex) -> Vertex:
        """Solve again around the vertex, with each inequality that it breaks tightened."""
        program = self.program
        backoff = np.zeros((2, len(program.row_lower)))
        inequality = program.row_lower < program.row_upper
        for round in range(REFINEMENTS):
            slacks = self._slacks(vertex.x)
            terms = abs(program.matrix) @ abs(vertex.x)
            broken = slacks < 0
            serious = broken & (inequality | (slacks < -BACKOFF * terms)) if round else broken
            if not serious.any():
                break
            # The first round only removes HiGHS's error, which is enough where the vertex has few digits.
            tightened = broken & inequality & (round > 0)
            tighter = np.where(tightened, np.maximum(4 * backoff, BACKOFF * terms), backoff)
            least = np.maximum(tighter - slacks, 0)[broken].min()
            self._centre(vertex.x, min(_power_of_two(MAGNIFIED / least), MOST_MAGNIFICATION), tighter)
            better = self._run()
            if better.outcome == "optimal":
                vertex = better
                backoff = tighter
            elif round:
                inequality = inequality & ~broken.any(axis=0)
        return vertex


def _equilibration(matrix: Matrix) -> tuple[Array, Array]:
    """Return powers of two for the rows and columns that bring the entries' geometric means near 1."""
    entries = matrix.tocoo()
    row, col, logs = (a[entries.data != 0] for a in (entries.row, entries.col, entries.data))
    logs = np.log2(abs(logs))
    height, width = matrix.shape
    rows = np.zeros(height)
    columns = np.zeros(width)
    for _ in range(4):
        rows = np.bincount(row, logs - columns[col], height) / np.maximum(np.bincount(row, None, height), 1)
        columns = np.bincount(col, logs - rows[row], width) / np.maximum(np.bincount(col, None, width), 1)
    return 2.0 ** -np.rint(rows), 2.0 ** -np.rint(columns)


def _power_of_two(value: float) -> float:
    return float(np.ldexp(1.0, np.frexp(min(value, 1e300))[1]))
