"""Between CVXPY's cone program, min c'x + d with A x + b in the cones, and a `Program`."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import PSD, ExpCone, Zero

from sdpcli.base.arrays import Array, Matrix
from sdpcli.certify.conic.duals import Dual, completed, residuals, square_multiplier
from sdpcli.cvxpy.naming import Naming
from sdpcli.model.program import Entries, Names, Program, laid_out, quarter_turn

ASYMMETRY = 1e-12
"""The share of a matrix's largest entry up to which its two triangles differ only by rounding."""


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """`program` has one block of all the linear rows, an equality as two, and then one for each PSD cone.

    Attributes:
        declared: each row's place in those blocks, which begin at `starts`. Rows of zeros are left out.
        cones: the constraint of each block after the first, and its place in that constraint's batch.
        signed: takes the rows of the cone program to those of the first block.
        symmetrised: whether an equality was left out that only rounding keeps from being 0 == 0.
        logarithms: (2, k), the variables t and d of each t <= log d, which `program` lacks.
    """

    program: Program
    declared: Array
    starts: Array
    constraints: list[Any]
    cones: list[tuple[int, int]]
    signed: Matrix
    symmetrised: bool
    logarithms: Array

    @staticmethod
    def of(data: dict[str, Any], naming: Naming) -> "ConeProgram":
        constraints = data[cp.settings.PARAM_PROB].constraints
        costs = np.asarray(data[cp.settings.C], float)
        # Line 0 gives F_0, and line i + 1 the matrix of x_i.
        table = sp.vstack(
            [sp.csr_array(-np.atleast_2d(data[cp.settings.B])), sp.csr_array(data[cp.settings.A].T)], "csr"
        )
        logarithms = _logarithms(data[cp.settings.A], constraints)
        if logarithms.size:
            constraints = [each for each in constraints if not isinstance(each, ExpCone)]
            table = table[:, : sum(each.size for each in constraints)]
        if not (np.isfinite(table.data).all() and np.isfinite(costs).all()):
            table = _without_open_rows(table, costs, constraints)
        firsts = np.cumsum([0, *(constraint.size for constraint in constraints)])
        noise = _rounded_symmetry(table, constraints, firsts, naming)
        linear = sum(constraint.size for constraint in constraints if not isinstance(constraint, PSD))
        equal = np.flatnonzero(~noise[: sum(c.size for c in constraints if isinstance(c, Zero))])
        sources = np.r_[np.flatnonzero(~noise[:linear]), equal]
        each = np.arange(len(sources))
        signs = np.r_[np.ones(len(sources) - len(equal)), -np.ones(len(equal))]
        signed = sp.csr_array((signs, (sources, each)), shape=(firsts[-1], len(each)))

        cones = [
            (k, j) for k, c in enumerate(constraints) if isinstance(c, PSD) for j in range(c.num_cones())
        ]
        starts = np.cumsum([0, len(each), *(constraints[k].shape[-1] for k, _ in cones)])
        halves, row, col = _triangles(constraints, cones, firsts, starts)
        entries = Entries.of(table @ sp.hstack([signed, halves], "csr"), np.r_[each, row], np.r_[each, col])

        def block_name(number: int) -> str:
            return naming.constraint(cones[number - 2][0])

        def row_name(index: int) -> str:
            if index >= len(sources):
                return block_name(int(np.searchsorted(starts, index, "right")))
            number = int(np.searchsorted(firsts, sources[index], "right")) - 1
            return naming.row(number, sources[index] - firsts[number])

        def matrix_name(column: int) -> str:
            return f"the matrix of {naming.variable(column)}"

        names = Names("the model", "SDP", naming.variable, row_name, row_name, matrix_name, block_name)
        program, declared = laid_out(costs + 0.0, entries, starts, names)
        offset = float(data[cp.settings.OFFSET]) if costs.any() else 0.0
        symmetrised = bool(noise.any() and abs(table[:, np.flatnonzero(noise)]).max())
        return ConeProgram(
            replace(program, offset=offset),
            declared,
            starts,
            constraints,
            cones,
            signed,
            symmetrised,
            logarithms,
        )

    def duals(self, dual: Dual, *, priced: bool) -> dict[int, Array]:
        """Return each constraint's dual value, by its id. Those that show infeasibility are not `priced`."""
        program, starts = self.program, self.starts
        costs = program.costs * priced
        implied = {}
        left = residuals(program, dual, costs)
        for inequality in program.matrix_variables:
            if not dual.weights[program.matrix_at[inequality.number]]:
                implied[inequality.number] = inequality, left[inequality.variables] / inequality.squared_norms
                costs[inequality.variables] -= left[inequality.variables]
        dual = completed(program, dual, costs)
        cuts = np.searchsorted(self.declared, starts)
        flat = self.signed[:, self.declared[: cuts[1]]] @ dual.rows[: cuts[1]]
        parts = np.split(flat, np.cumsum([constraint.size for constraint in self.constraints]))
        for constraint, part in zip(self.constraints, parts, strict=False):
            part *= -1 if isinstance(constraint, Zero) else 1  # CVXPY prices the side A x + b <= 0
        probe = np.random.default_rng(0).integers(1, 2**20, program.variables).astype(float)
        for number, (k, j) in enumerate(self.cones, 2):
            rows = np.arange(cuts[number - 1], cuts[number])
            size = starts[number] - starts[number - 1]
            at = self.declared[rows] - starts[number - 1]
            square = np.zeros((size, size))
            square[np.ix_(at, at)] = square_multiplier(program, dual, rows)
            if number in implied:
                inequality, shares = implied[number]
                coupled = self.declared[inequality.rows] - starts[number - 1]
                square[np.ix_(coupled, coupled)] += inequality.block.combine(shares).toarray()
            # CVXPY reads a complex dual off one half of the real one, and so needs both halves to agree.
            if size % 2 == 0 and self._is_complex(rows, at, size, probe):
                square = (square + quarter_turn(square)) / 2
            parts[k][j :: self.constraints[k].num_cones()] = square.ravel("F")
        return {
            c.id: part.reshape(c.shape, order="F") for c, part in zip(self.constraints, parts, strict=False)
        }

    def _is_complex(self, rows: Array, at: Array, size: int, probe: Array) -> bool:
        """Whether the block of these rows, which lie `at` those of its cone, is [[Re, -Im], [Im, Re]]."""
        program = self.program
        square = np.zeros((size, size))
        matrix, right = program.linear
        square[at, at] = matrix[rows] @ probe - right[rows]
        if len(coupled := np.flatnonzero(program.block[rows])):
            inequality = program.matrices[program.matrix_at[int(program.block[rows[coupled[0]]])]]
            slack = inequality.block.combine(probe[inequality.variables]) - inequality.block.bound_matrix()
            square[np.ix_(at[coupled], at[coupled])] = slack.toarray()
        return bool((square == quarter_turn(square)).all())


def _logarithms(matrix: Matrix, constraints: list[Any]) -> Array:
    """The exponential cones come last. Each has rows for t, then for a constant, then for d."""
    sizes = [each.size for each in constraints if isinstance(each, ExpCone)]
    if not sizes:
        return np.empty((2, 0), int)
    rows = sp.csr_array(matrix[-sum(sizes) :])
    rows.eliminate_zeros()
    parts = np.split(rows.indices, np.cumsum(sizes[:-1], dtype=int) * 2 // 3)
    return np.hstack([part.reshape(2, -1) for part in parts])


def _triangles(
    constraints: list[Any], cones: list[tuple[int, int]], firsts: Array, starts: Array
) -> tuple[Matrix, Array, Array]:
    """Return the map from the cone program's rows to the upper triangles of the cones' symmetric parts.

    And the row and column of each place in those. CVXPY interleaves the matrices of a batch.
    """
    found = [np.empty((4, 0), np.int64)]
    for (k, j), start in zip(cones, starts[1:], strict=False):
        size = constraints[k].shape[-1]
        count = constraints[k].num_cones()
        row, col = np.triu_indices(size)
        sources = [firsts[k] + j + count * (a + size * b) for a, b in ((row, col), (col, row))]
        found.append(np.array([start + row, start + col, *sources]))
    row, col, upper, lower = np.concatenate(found, axis=1)
    places = np.r_[upper, lower], np.tile(np.arange(len(row)), 2)
    return sp.csr_array((np.full(2 * len(row), 0.5), places), shape=(firsts[-1], len(row))), row, col


def _without_open_rows(table: Matrix, costs: Array, constraints: list[Any]) -> Matrix:
    """Empty the inequalities that have an infinite limit, and refuse any other number that is not finite."""
    kinds = [not isinstance(constraint, Zero | PSD) for constraint in constraints]
    is_open = np.repeat(kinds, [constraint.size for constraint in constraints]) & (
        table[[0]].toarray()[0] == -np.inf
    )
    table.data[is_open[table.indices]] = 0.0
    if not (np.isfinite(table.data).all() and np.isfinite(costs).all()):
        raise cp.SolverError("The model's data has a number that is not finite.")
    return table


def _rounded_symmetry(table: Matrix, constraints: list[Any], firsts: Array, naming: Naming) -> Array:
    """Mark the equalities by which an atom asks for symmetry, where they hold but for rounding."""
    noise = np.zeros(firsts[-1], bool)
    asked = [
        k
        for k, constraint in enumerate(constraints)
        if isinstance(constraint, Zero)
        and constraint.id not in naming.written
        and _compares_triangles(constraint)
    ]
    for k in asked:
        own = abs(table[:, firsts[k] : firsts[k + 1]])
        if not own.count_nonzero():
            noise[firsts[k] : firsts[k + 1]] = True
            continue
        # The matrix in question has the same variables, and is within a cone that is large enough.
        sizes = [
            abs(table[:, firsts[j] : firsts[j + 1]]).max(axis=1).toarray().ravel()
            for j, cone in enumerate(constraints)
            if isinstance(cone, PSD) and cone.size - cone.size // cone.shape[-1] >= 2 * constraints[k].size
        ]
        largest = own.max(axis=1).toarray().ravel()
        noise[firsts[k] : firsts[k + 1]] = any((largest <= ASYMMETRY * size).all() for size in sizes)
    return noise


def _compares_triangles(constraint: Any) -> bool:
    left = constraint.args[0].args[:1]
    return bool(left) and isinstance(left[0], cp.upper_tri)
