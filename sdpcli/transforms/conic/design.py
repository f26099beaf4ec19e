"""A design: the greatest harmonic or geometric mean of M(x), within a program's packing constraints."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.certify.claims import Point
from sdpcli.certify.conic.duals import Dual
from sdpcli.model.blocks import Mean, SparseBlock
from sdpcli.model.certificate import Witness
from sdpcli.model.objective import Objective
from sdpcli.model.positive import PositiveSDP
from sdpcli.model.program import Entries, MatrixInequality, Program, mirrored
from sdpcli.model.reduced import Reduced
from sdpcli.model.shifts import UnfitError, variable_bounds
from sdpcli.model.validation.checks import checked
from sdpcli.transforms.conic.assemble import Form, Reading, assemble
from sdpcli.transforms.conic.positivity import NotPositiveError, require_positive
from sdpcli.transforms.conic.reduction import Reduction, witness_ratio
from sdpcli.transforms.conic.table import renumbered, sides_of, without_blocks

MOST_EQUALITIES, TOPPINGS_UP = 1000, 4
"""The equalities that x is moved onto, and in how many steps."""


def principal(program: Program, parts: Sequence[tuple[MatrixInequality, Array]]) -> SparseBlock:
    """Return the marked rows of these inequalities as one block-diagonal block, in all the variables."""
    found = []
    bounds = []
    size = 0
    for inequality, marked in parts:
        block = inequality.block
        position = size + np.cumsum(marked) - 1
        own = marked[block.row] & marked[block.col]
        variables = inequality.variables[block.variable[own]]
        found.append((variables, position[block.row[own]], position[block.col[own]], block.value[own]))
        bounds.append(sp.csr_array(block.bound_matrix())[marked][:, marked])
        size += int(marked.sum())
    variable, row, col, value = map(np.concatenate, zip(*found, strict=True))
    return SparseBlock(
        variable, row, col, value, (program.variables, size), bound=sp.block_diag(bounds, "csr")
    )


@dataclass(frozen=True, eq=False)
class Design:
    """`problem` has the `weights` of the `program`, from their lower bounds up.

    A last variable, of at most 1, carries what M is at those bounds. Covering constraints are left out, since
    more weight never hurts.
    """

    program: Program
    weights: Array
    reduction: Reduction

    @property
    def problem(self) -> PositiveSDP:
        return self.reduction.after

    @staticmethod
    def of(
        program: Program,
        matrix: SparseBlock,
        mean: Mean,
        bound: Matrix | None,
        others: Array,
        blocks: Sequence[int],
    ) -> "Design":
        """Raise `NotPositiveError` unless it is one. The `others` and `blocks` state the criterion."""
        weights = np.setdiff1d(np.arange(program.variables), others)
        matrix = matrix.select(weights)
        rest = _constraints(program, weights, blocks)
        lower, upper = variable_bounds(rest)
        if np.isinf(lower).any():
            raise NotPositiveError(
                rest.names, f"{rest.names.variable(int(lower.argmin()))} has no lower bound"
            )
        least = sp.triu(matrix.combine(lower[:-1]) - matrix.bound_matrix(), format="coo")
        least.eliminate_zeros()
        upper[-1] = 1.0 if least.nnz else 0.0
        try:
            reduced = assemble(rest, Reading(Form.PACKING, lower < upper, np.ones(len(lower)), lower, None))
        except (UnfitError, InputError):
            require_positive(rest, lower, upper, np.zeros(len(lower), bool))
            raise NotPositiveError(rest.names, "the lower bounds alone exceed a budget") from None
        covering = SparseBlock(
            np.r_[matrix.variable, np.full(least.nnz, len(weights))],
            np.r_[matrix.row, least.row],
            np.r_[matrix.col, least.col],
            np.r_[matrix.value, least.data],
            (len(lower), matrix.size),
            bound=bound,
            mean=mean,
        ).select(reduced.variables.index)
        used = sum(block.inner(np.ones(block.size)) for block in reduced.problem.packing)
        if len(
            unlimited := reduced.variables.index[(used == 0) & (covering.inner(np.ones(matrix.size)) > 0)]
        ):
            raise NotPositiveError(rest.names, f"no budget limits {rest.names.variable(int(unlimited[0]))}")
        problem = PositiveSDP(reduced.problem.packing, (covering,), Objective("max", governs_eps=True))
        try:
            problem = checked(problem)
        except InputError:
            raise NotPositiveError(rest.names, _fault(rest, matrix, mirrored(least), reduced)) from None
        return Design(program, weights, Reduction(rest, Reduced(problem, reduced.variables)))

    def point(self, point: Point) -> Array:
        """Return the program's x, with zeros for the variables that state the criterion."""
        rest = self.reduction.before
        x = np.zeros(self.program.variables)
        z = self.reduction.variables.to_file(point.x, point.upper * (1 + 2.0**-50))
        x[self.weights] = _topped_up(rest, z)[:-1]
        return x

    def start(self, x: Array) -> Point:
        return Point(
            np.maximum(self.reduction.variables.from_file(np.r_[x[self.weights], 1.0], 1.0), 0.0), 1.0
        )

    def dual(self, witness: Witness) -> tuple[Dual, Array, float]:
        """Return multipliers of the constraints, and the W and b of <M(x), W W'> <= b, which they show."""
        program, problem, rest = self.program, self.problem, self.reduction.before
        part = witness.covering[0].astype(float)
        part = part / math.sqrt(problem.covering[0].bound_inner(part))
        parts = [each.astype(float) for each in witness.packing]
        budget = sum(block.bound_inner(each) for block, each in zip(problem.packing, parts, strict=True))
        budget /= witness_ratio(problem, [*parts, part])
        own = self.reduction.dual_of(witness, refutes=False)
        dual = Dual.zero(program)
        factors = list(dual.factors)
        for inequality, factor, weight in zip(rest.matrices, own.factors, own.weights, strict=True):
            k = program.matrix_at[inequality.number]
            factors[k], dual.weights[k] = factor, weight
        return Dual(own.rows[: program.size], tuple(factors), dual.weights), part, budget


def _constraints(program: Program, weights: Array, blocks: Sequence[int]) -> Program:
    """Return the other constraints, on the weights and on a last variable between 0 and 1."""
    program, count, ends = without_blocks(program, blocks), len(weights), program.size + np.arange(2)
    own = program.entries[np.isin(program.entries.variable, weights)]  # any other row is only a sign
    entries = Entries(
        np.r_[np.searchsorted(weights, own.variable), count, count],
        np.r_[own.row, ends],
        np.r_[own.col, ends],
        np.r_[own.value, 1.0, -1.0],
    )
    constant = sp.block_diag([program.constant, sp.csr_array(np.diag([0.0, -1.0]))], "csr")
    block = np.r_[program.block, 0, 0]
    names = renumbered(program.names, weights)
    return Program(-np.ones(count + 1), entries, constant, block, sides_of(block), names)


def _fault(rest: Program, matrix: SparseBlock, least: Matrix, reduced: Reduced) -> str:
    index, names = reduced.variables.index, rest.names
    for k in index[index < matrix.variables]:
        values = np.linalg.eigvalsh(matrix.select(np.array([k])).combine(np.ones(1)).toarray())
        if values[0] < -1e-9 * abs(values).max():
            return f"more of {names.variable(int(k))} does not make the criterion's matrix larger"
    if np.linalg.eigvalsh(least.toarray())[0] < 0:
        return "the criterion's matrix is indefinite with the variables at their lower bounds"
    return "the criterion's matrix is too large, or its weights are singular"


def _topped_up(rest: Program, x: Array) -> Array:
    """Move x onto the equalities, each variable by a share of its distance from its nearer bound."""
    (matrix, right) = rest.linear
    (lower, upper) = variable_bounds(rest)
    rows = np.flatnonzero((rest.opposites > np.arange(rest.size)) & (np.diff(matrix.indptr) > 1))
    matrix = matrix[rows]
    right = right[rows]
    x = np.clip(x, lower, upper)
    for _ in range(TOPPINGS_UP if 0 < len(rows) <= MOST_EQUALITIES else 0):
        scaled = matrix @ sp.diags_array(np.minimum(x - lower + 1e-12 * abs(x).max(), upper - x))
        shares = np.linalg.lstsq((scaled @ matrix.T).toarray(), right - matrix @ x)[0]
        x = np.clip(x + scaled.T @ shares, lower, upper)
    return x
