"""The interior-point method on a program with matrix inequalities, whatever its signs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, to_dense
from sdpcli.engines.interior.cones import Cone, RowsCone, cone_of, matrix_cost
from sdpcli.engines.interior.path import Path, Slack
from sdpcli.engines.interior.tuning import ALL_UP_TO, MOST_VARIABLES
from sdpcli.linalg.columns import Columns
from sdpcli.linalg.simplex import LinearProgram
from sdpcli.model.blocks import Block, SparseBlock
from sdpcli.model.program import MatrixInequality
from sdpcli.model.validation.factorise import examine

LEAST_GAP = 1e-15
"""The complementarity, relative to the objective's terms, below which a step is only rounding."""

PRICING_GAP = 1e-7
"""A working set is solved this well before the other variables are priced."""

DIVERGED = 1e14
"""Complementarity that has grown by this factor suggests that one side has no solution."""

PATIENCE = 12
"""The steps in which the complementarity must fall by half."""

TYPICAL_STEPS = 25


@dataclass(frozen=True, eq=False)
class Candidate:
    """An iterate. `duals` are those of the LP's rows, and `gap` is the complementarity."""

    x: Array
    duals: Array
    factors: tuple[Array, ...]
    gap: float


@dataclass(frozen=True, eq=False)
class Conic:
    """`sizes` are those that the data suggests for the variables, so that no step depends on their units."""

    lp: LinearProgram
    matrices: list[MatrixInequality]
    sizes: Array

    def cost(self) -> tuple[float, float]:
        """Model the nanoseconds and the bytes of one solve."""
        count = min(len(self.lp.costs), ALL_UP_TO)
        step = count**3 / 100 + 1e6 + self.lp.matrix.nnz * count / 10
        memory = 32.0 * min(len(self.lp.costs), MOST_VARIABLES) ** 2
        for inequality in self.matrices:
            nanoseconds, held = matrix_cost(inequality.block, min(inequality.block.variables, count))
            step += 2e5 + nanoseconds
            memory += held
        return TYPICAL_STEPS * step, memory

    def factored(self) -> "Conic":
        """Return the same program with low-rank factors, where a block's matrices all have one sign."""
        return replace(self, matrices=[replace(m, block=_with_factors(m.block)) for m in self.matrices])

    def least_violation(self) -> "Conic":
        """Return the program that minimises a last variable, by which every matrix inequality is loosened."""
        lp = self.lp
        count = len(lp.costs)
        matrices = []
        for inequality in self.matrices:
            block = inequality.block
            each = np.arange(block.size)
            terms = _terms(
                block.diagonals(), self.sizes[inequality.variables], block.bound_matrix().diagonal()
            )
            members = (
                np.r_[block.variable, 0 * each + block.variables],
                np.r_[block.row, each],
                np.r_[block.col, each],
            )
            values = np.r_[block.value, terms]
            shape = (block.variables + 1, block.size)
            wider = SparseBlock(*members, values, shape, bound=block.bound)
            matrices.append(replace(inequality, variables=np.r_[inequality.variables, count], block=wider))
        matrix = sp.hstack([lp.matrix, sp.csr_array((lp.matrix.shape[0], 1))], format="csr")
        costs = np.r_[np.zeros(count), 1.0]
        lower = np.r_[lp.lower, -1.0]
        upper = np.r_[lp.upper, np.inf]
        loosened = LinearProgram(costs, matrix, lp.row_lower, lp.row_upper, lower, upper)
        return Conic(loosened, matrices, np.r_[self.sizes, 1.0])

    def directions(self) -> "Conic":
        """Return the program of the directions, within `sizes`, in which a feasible point stays feasible."""
        lp = self.lp
        sides = (np.where(np.isfinite(end), 0.0, end) for end in (lp.row_lower, lp.row_upper))
        bounds = (np.where(np.isfinite(end), 0.0, np.sign(end) * self.sizes) for end in (lp.lower, lp.upper))
        matrices = [
            replace(m, block=replace(m.block, bound=0 * m.block.bound_matrix())) for m in self.matrices
        ]
        return Conic(LinearProgram(lp.costs, lp.matrix, *sides, *bounds), matrices, self.sizes)

    def candidates(self, merit: Array | None, radius: float, step: Callable[[], None]) -> Iterator[Candidate]:
        """Yield the iterates. The start suits an x that is up to `radius` times the data's own scale."""
        lp = self.lp
        count = len(lp.costs)
        movable = lp.lower < lp.upper
        batch = ALL_UP_TO // 3
        working = Columns(count, np.flatnonzero(movable & (np.isinf(lp.lower) | (count <= ALL_UP_TO))))
        scores = np.random.default_rng(0).random(count) if merit is None else np.r_[merit, np.inf][:count]
        working.renew(working.entering(np.where(movable, scores, -np.inf), -np.inf, batch))
        while True:
            whole = len(working.members) == movable.sum()
            last = None
            for last in _Restricted(self, working.mask, radius).candidates():
                step()
                if whole:
                    yield last
                elif last.gap <= PRICING_GAP * (abs(lp.costs) @ abs(last.x)):
                    break
            if whole or last is None:
                return
            yield last
            entering = working.entering(np.where(movable, self._price_ratios(last), 0.0), 0.0, batch)
            if not len(entering) or len(working.members) >= MOST_VARIABLES:
                return
            working.renew(entering)

    def _price_ratios(self, candidate: Candidate) -> Array:
        """Return each variable's negative reduced cost, relative to its terms."""
        lp = self.lp
        gain = lp.matrix.T @ candidate.duals - lp.costs
        terms = abs(lp.matrix).T @ abs(candidate.duals) + abs(lp.costs)
        for inequality, factor in zip(self.matrices, candidate.factors, strict=True):
            gain[inequality.variables] += (inner := inequality.block.inner(factor))
            terms[inequality.variables] += abs(inner)
        return gain / np.maximum(terms, 1e-300)


class _Restricted:
    """The path of the `chosen` variables. The others are at their lower bounds."""

    def __init__(self, conic: Conic, chosen: Array, radius: float) -> None:
        lp = conic.lp
        self.conic = conic
        self.chosen = np.flatnonzero(chosen)
        self.rest = np.where(chosen, 0.0, lp.lower)
        self.position = np.cumsum(chosen) - 1
        x = np.clip(0.0, lp.lower, lp.upper)[chosen]
        matrix = sp.csr_array(lp.matrix[:, self.chosen])
        taken = lp.matrix @ self.rest
        live = np.diff(matrix.indptr) > 0
        equal = lp.row_lower == lp.row_upper
        table = sp.vstack([matrix, sp.eye_array(len(x))], format="csr")
        ends = np.array(
            [np.r_[lp.row_lower - taken, lp.lower[chosen]], -np.r_[lp.row_upper - taken, lp.upper[chosen]]]
        )
        self.side, self.row = np.nonzero(np.isfinite(ends) & np.r_[live & ~equal, np.ones(len(x), bool)])
        table = sp.diags_array(1.0 - 2 * self.side) @ table[self.row]
        right = ends[self.side, self.row]

        # Each inequality has a cone, its variables, the diagonals of their matrices, and that of its
        # constant.
        parts = [self._matrix_part(inequality, chosen) for inequality in conic.matrices]
        self.blocks = [part and part[0].cone for part in parts]
        self.rows = RowsCone(to_dense(table) if math.prod(table.shape) < 1e5 else table, right)
        used = [part for part in parts if part]
        if len(right):
            used.append((Slack(self.rows, slice(None), 1.0, -1.0), table, right))
        self.equal = np.flatnonzero(live & equal)
        equalities, self.unmixing = _orthonormal(
            matrix[self.equal].toarray(), (lp.row_lower - taken)[self.equal]
        )
        self.path = Path(lp.costs[chosen], [slack for slack, _, _ in used], x, equalities)
        self._start(used, radius)

    def _matrix_part(self, inequality: MatrixInequality, chosen: Array) -> tuple[Slack, Array, Array] | None:
        block = inequality.block
        own = chosen[inequality.variables]
        if not own.any():
            return None
        bound = block.bound_matrix() - block.combine(self.rest[inequality.variables])
        part: Block = replace(block.select(np.flatnonzero(own)), bound=bound)
        diagonals = part.diagonals()
        sign = 1.0
        if block.factors is not None and diagonals.sum() < 0:  # they are the factors of the negated matrices
            sign = -1.0
            part = replace(part, value=-part.members["value"])  # type: ignore[call-arg]
        slack = Slack(cone_of(part), self.position[inequality.variables[own]], sign, -1.0)
        return slack, diagonals, bound.diagonal()

    def _start(self, parts: list[tuple[Slack, Array, Array]], radius: float) -> None:
        """Make every slack and every dual larger than the data suggests that it will be."""
        reach = radius * (self.conic.sizes[self.chosen] + abs(self.path.x))
        pull = np.zeros(len(self.chosen))
        for slack, diagonals, constants in parts:
            sizes = _terms(diagonals, reach[slack.variables], constants)
            slack.cone.start_at(sizes)
            pull[slack.variables] += abs(diagonals).T @ (1 / sizes)
        product = 10 * (abs(self.path.costs) / np.where(pull > 0, pull, np.inf)).max(initial=0) or 1.0
        for cone in self.path.cones:
            cone.centre(product)

    def candidates(self) -> Iterator[Candidate]:
        path = self.path
        height = self.conic.lp.matrix.shape[0]
        if not path.cones:
            yield Candidate(self._everywhere(path.x), np.zeros(height), self._factors(), 0.0)
            return
        first = best = path.complementarity
        waited = 0
        for _ in path.steps():
            duals = np.zeros(height + len(path.x))
            if len(self.row):
                np.add.at(duals, self.row, (1 - 2 * self.side) * self.rows.part())
            duals[self.equal] = self.unmixing @ path.prices
            gap = path.complementarity
            yield Candidate(self._everywhere(path.x), duals[:height], self._factors(), gap)
            waited += 1
            if gap < best / 2:
                best = gap
                waited = 0
            floor = LEAST_GAP * max(float(abs(path.costs) @ abs(path.x)), LEAST_GAP * first)
            patience = PATIENCE if best < first else 2 * PATIENCE
            if not floor < gap < DIVERGED * first or waited > patience:
                return

    def _everywhere(self, values: Array) -> Array:
        x = self.rest.copy()
        x[self.chosen] = values
        return x

    def _factors(self) -> tuple[Array, ...]:
        cones: list[Cone | None] = self.blocks
        pairs = zip(cones, self.conic.matrices, strict=True)
        return tuple(np.zeros((len(m.rows), 1)) if cone is None else cone.part() for cone, m in pairs)


def _terms(diagonals: Array, sizes: Array, constants: Array) -> Array:
    """Return the size of each row's terms. A row without any takes the largest."""
    terms = abs(diagonals) @ sizes + abs(constants)
    return np.where(terms > 0, terms, terms.max() or 1.0)


def _with_factors(block: SparseBlock) -> SparseBlock:
    diagonal = block.value[block.row == block.col]
    if not len(diagonal) or diagonal.min() < 0 < diagonal.max():
        return block
    defect, factors = examine(replace(block, value=block.value * np.sign(diagonal[0])))
    return block if defect is not None and defect.share > 1e-12 else replace(block, factors=factors)


def _orthonormal(rows: Array, right: Array) -> tuple[tuple[Array, Array], Array]:
    """Return equivalent orthonormal equalities, and the matrix that takes their duals to those of `rows`."""
    if not len(rows):
        return (rows, right), np.empty((0, 0))
    scale = 1 / np.linalg.norm(rows, axis=1)
    left, values, basis = np.linalg.svd(rows * scale[:, None], full_matrices=False)
    kept = values > 1e-12 * values[0]
    unmixing = scale[:, None] * left[:, kept] / values[kept]
    return (basis[kept], right @ unmixing), unmixing
