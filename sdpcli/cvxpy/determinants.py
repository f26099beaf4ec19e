"""Read a model that maximises `log_det` as a design with a geometric mean, or as the dual of one.

CVXPY writes log_det(M) as the sum of some t_i <= log d_i, with [[diag(d), Z], [Z', M]] >= 0 for a
triangular Z whose diagonal is d. No SDPA file can state that, so the proof is about the design.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, to_dense
from sdpcli.base.errors import InputError
from sdpcli.certify.claims import Point
from sdpcli.certify.conic.duals import Dual
from sdpcli.model.blocks import DiagonalBlock, SparseBlock
from sdpcli.model.certificate import LOOSENESS, Certificate, Witness
from sdpcli.model.objective import Objective
from sdpcli.model.positive import PositiveSDP
from sdpcli.model.program import MatrixInequality, Program
from sdpcli.model.validation.checks import checked
from sdpcli.transforms.conic.definitions import definitions
from sdpcli.transforms.conic.design import Design, principal
from sdpcli.transforms.conic.positivity import NotPositiveError
from sdpcli.transforms.conic.recognise import MOST_ROUNDS
from sdpcli.transforms.conic.substitute import substituted
from sdpcli.transforms.conic.table import without_blocks
from sdpcli.transforms.transform import Chain, Solution, Transform
from sdpcli.verify.program.point import check_feasible

INSIDE = 1 - 1e-12
"""Keeps a scaled matrix within its rows."""


class Criterion:
    """The sum of the `logarithms` is the log_det of `matrix`, the lower right part of the `blocks`."""

    def __init__(self, program: Program, logarithms: Array, numbers: Array) -> None:
        self.program = program
        self.logarithms = logarithms
        self.numbers = numbers.tolist()
        self.blocks = [program.matrices[program.matrix_at[number]] for number in numbers]
        self.matrix = principal(program, [(each, _lower_half(each)) for each in self.blocks])
        self.price = -float(program.costs[logarithms[0]])
        factors = (m.variables[m.block.variable[~_lower_half(m)[m.block.row]]] for m in self.blocks)
        self.others = np.union1d(logarithms, np.concatenate(list(factors)))

    def require_objective(self) -> None:
        program, own = self.program, self.logarithms
        is_alone = np.count_nonzero(program.costs) == len(own) and (program.costs[own] == -self.price).all()
        if not is_alone or self.price <= 0 or np.isin(program.entries.variable, own).any():
            fault = (
                "log_det is taken only as the whole objective, so state any cost as a budget that it keeps to"
            )
            raise NotPositiveError(program.names, fault)

    def completed(self, x: Array) -> Array:
        """Return x with the value of log_det."""
        sign, value = np.linalg.slogdet(to_dense(self.matrix.combine(x) - self.matrix.bound_matrix()))
        x[self.logarithms] = value / len(self.logarithms) if sign > 0 else -np.inf
        return x

    def with_gradient(self, dual: Dual, factor: Array) -> Dual:
        """Return the multipliers with W W', for this factor W, as that of the matrix."""
        factors = list(dual.factors)
        weights = dual.weights.copy()
        start = 0
        for inequality in self.blocks:
            k = self.program.matrix_at[inequality.number]
            own = factor[start : start + inequality.block.size // 2]
            factors[k] = np.r_[0 * own, own]
            weights[k] = 1.0
            start += len(own)
        return Dual(dual.rows, tuple(factors), weights)


class Determinant(Transform[Program, PositiveSDP], ABC):
    """The objective of `after` is det(M)^(1/n)."""

    about: str

    def __init__(self, criterion: Criterion, after: PositiveSDP) -> None:
        super().__init__(criterion.program, after)
        self.criterion = criterion

    def undo(self, found: Solution) -> Iterator[Solution]:
        if found.point is not None and found.witness is not None:
            x, dual = self._solution(found.point, found.witness)
            yield Solution(Point(self.criterion.completed(x), np.nan), dual=dual)

    def push(self, start: Solution) -> Solution:
        return Solution()

    @abstractmethod
    def _solution(self, point: Point, witness: Witness) -> tuple[Array, Dual]: ...


class GreatestDeterminant(Determinant):
    """M is a sum of PSD matrices, whose weights keep to budgets."""

    about = "the D-optimal design that the model is read as, with its budgets as inequalities"

    def __init__(self, criterion: Criterion) -> None:
        self._design = Design.of(
            criterion.program, criterion.matrix, "geometric", None, criterion.others, criterion.numbers
        )
        super().__init__(criterion, self._design.problem)

    def _solution(self, point: Point, witness: Witness) -> tuple[Array, Dual]:
        dual, part, budget = self._design.dual(witness)
        scale = self.criterion.price * len(part) / budget  # the gradient has <M, W W'> = price n
        dual = replace(dual, rows=scale * dual.rows, weights=scale * dual.weights)
        return self._design.point(point), self.criterion.with_gradient(dual, np.sqrt(scale) * part)


class CentredEllipsoid(Determinant):
    """M is a matrix of variables with <A_k, M> <= b_k. The dual is the design of the A_k at the costs b_k."""

    about = "the D-optimal design that is the dual of the model"

    def __init__(self, criterion: Criterion) -> None:
        program, own = criterion.program, criterion.matrix
        matrix, right = program.linear
        is_lower_side = (program.opposites >= 0) & (right > 0)  # an equality is taken as a budget
        self._rows = np.flatnonzero(((np.diff(matrix.indptr) > 0) | (right > 0)) & ~is_lower_side)
        self._limits = -right[self._rows]
        # The entries of A_k, from what its row pays for each entry of M.
        shares = -1 / own.value / np.where(own.row == own.col, 1, 2)
        table = (matrix[self._rows][:, own.variable] @ sp.diags_array(shares)).tocoo()
        places = (own.row[table.col], own.col[table.col])
        shape = (len(self._rows), own.size)
        self._measures = SparseBlock(table.row, *places, table.data, shape, mean="geometric")
        objective = Objective("min", 1 / own.size, governs_eps=True, dual=True)
        try:
            problem = checked(PositiveSDP((DiagonalBlock(self._limits[None]),), (self._measures,), objective))
        except InputError:
            raise NotPositiveError(program.names, self._fault(program)) from None
        super().__init__(criterion, problem)

    def _fault(self, program: Program) -> str:
        for k, row in enumerate(self._rows):
            values = np.linalg.eigvalsh(self._measures.select(np.array([k])).combine(np.ones(1)).toarray())
            if self._limits[k] <= 0 or values[0] < -1e-9 * abs(values).max():
                return f"{program.constraint(int(row))} is not trace(A @ X) <= b for a PSD A and a positive b"
        return "nothing limits the matrix under log_det"

    def _solution(self, point: Point, witness: Witness) -> tuple[Array, Dual]:
        criterion = self.criterion
        part = witness.covering[0].astype(float)
        own = criterion.matrix
        x = np.zeros(self.before.variables)
        dual = Dual.zero(self.before)
        square = part @ part.T * INSIDE / (self._measures.inner(part) / self._limits).max()
        x[own.variable] = square[own.row, own.col] / own.value
        weights = criterion.price * own.size * point.x / (self._limits @ point.x)
        dual.rows[self._rows] = weights
        return x, criterion.with_gradient(dual, np.linalg.cholesky(to_dense(self._measures.combine(weights))))


def determinant_chain(program: Program, logarithms: Array, diagonals: Array) -> Chain:
    """Return the substitutions and then the `Determinant`, given the variables t and d."""
    lone = program.lone_entries
    chain = Chain(program)
    numbers = np.unique(program.block[lone.row[np.isin(lone.variable, diagonals)]])
    while True:
        program = chain.problem
        try:
            return chain.then(_read(Criterion(program, logarithms, numbers)))
        except NotPositiveError:
            found = (each[~np.isin(each.variable, logarithms)] for each in definitions(program))
            step = next(filter(None, (substituted(program, each) for each in found)), None)
            if step is None or len(chain.transforms) >= MOST_ROUNDS:
                raise
        chain = chain.then(step)
        logarithms = np.searchsorted(step.kept, logarithms)


def model_solution(chain: Chain, certificate: Certificate) -> tuple[Array, Dual]:
    """Return the model's x and multipliers, if x is feasible and reaches the design's bracket."""
    program = chain.given
    last = chain.transforms[-1]
    assert (
        isinstance(program, Program) and isinstance(last, Determinant) and certificate.objective is not None
    )
    if certificate.x is None or certificate.witness is None:
        raise InputError(f"it stopped without an answer: {certificate.reason}")
    found = next(last.undo(Solution(Point(certificate.x, certificate.upper or 0.0), certificate.witness)))
    assert found.point is not None
    reached = np.exp(found.point.x[last.criterion.logarithms[0]])
    earlier = Chain(last.before, chain.transforms[:-1])
    point = earlier.undo(Solution(found.point)).point
    dual = earlier.undo(Solution(dual=found.dual)).dual
    assert point is not None and dual is not None
    if not np.isfinite(point.x).all():
        raise InputError("the matrix under log_det is singular at the answer")
    if not (finding := check_feasible(without_blocks(program, last.criterion.numbers), point.x)).holds:
        fault = f"the best design within the budgets breaks another constraint. {finding.reasons[0]}"
        raise NotPositiveError(program.names, fault.rstrip("."))
    if reached < certificate.objective.lower * (1 - max(certificate.eps, LOOSENESS)):
        raise NotPositiveError(
            program.names, "with log_det, an equality must be a budget that the optimum uses up"
        )
    return point.x, dual


def _read(criterion: Criterion) -> Determinant:
    criterion.require_objective()
    program, matrix = criterion.program, criterion.matrix
    size = matrix.size
    count = program.variables - len(criterion.others)
    is_variable = size > 1 and len(np.unique(matrix.variable)) == len(matrix.value) == size * (size + 1) // 2
    if not is_variable or count != len(matrix.value) or matrix.bound_matrix().count_nonzero():
        return GreatestDeterminant(criterion)
    for inequality in program.matrices:
        if inequality not in criterion.blocks and not inequality.is_variable:
            name = program.names.block(inequality.number)
            raise NotPositiveError(program.names, f"the matrix under log_det is also in {name}")
    return CentredEllipsoid(criterion)


def _lower_half(inequality: MatrixInequality) -> Array:
    return np.arange(inequality.block.size) >= inequality.block.size // 2
