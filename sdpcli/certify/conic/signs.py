"""Make estimates fit to be proved, by the signs with which variables act on the inequalities."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.certify.conic.duals import Dual, residuals
from sdpcli.certify.snapping import missing_variables
from sdpcli.linalg.simplex import LinearProgram
from sdpcli.linalg.sums import summing_to_zero
from sdpcli.model.batches import apart, batches, joined_apart, joined_parts, shape_key
from sdpcli.model.blocks import SparseBlock
from sdpcli.model.certificate import LOOSENESS
from sdpcli.model.program import Program
from sdpcli.model.shifts import variable_bounds

ROUNDING = 2.0**-50
"""The error of a sum of products, as a share of its terms, for each term."""

MOST_SHIFT = 0.01
"""The largest share by which multipliers are shifted to put the residuals' signs right."""

MOST_SUMS = 1000
"""The equalities up to which x is put onto them one by one."""

DENSE_UP_TO = 2000
"""The size of block up to which a multiplier is projected onto a kernel."""

NEARLY_ZERO = 1e-10
"""The share of the largest term up to which an estimate of a bound passes over a residual."""

BALANCED = 1e-13
"""The entries of a Laplacian add up to at most this share of its trace, which is rounding."""


def balanced(block: SparseBlock) -> Array:
    """Mark the matrices whose entries add up to zero, as a Laplacian's do."""
    return abs(block.inner(np.ones((block.size, 1)))) <= BALANCED * abs(block.diagonals().sum(axis=0))


class Signs:
    """How each variable acts on the inequalities, judged by the diagonals of its matrices."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.lower, self.upper = variable_bounds(program)
        self.open = np.isinf(self.upper) * 1.0 - np.isinf(self.lower)  # the one direction without a bound
        self.free = np.isinf(self.lower) & np.isinf(self.upper)
        own = program.entries[program.entries.row == program.entries.col]
        in_block = program.block[own.row] > 0
        self.rises, self.falls, self.rises_in_block, self.falls_in_block = (
            np.bincount(own.variable[chosen & sign], minlength=program.variables) > 0
            for chosen in (True, in_block)
            for sign in (own.value > 0, own.value < 0)
        )

    @cached_property
    def harmless(self) -> Array:
        """+1 or -1 where a variable can move that way for ever and only loosen the inequalities, else 0."""
        way = np.where(np.isinf(self.upper) & ~self.falls, 1.0, -1.0 * (np.isinf(self.lower) & ~self.rises))
        entries = self.program.entries
        coupling = np.bincount(entries.variable[entries.row != entries.col], minlength=len(way)) > 0
        return way * (self.rises_in_block | self.falls_in_block | ~coupling)

    @cached_property
    def unsettled(self) -> int:
        """How many variables have no bound, and are in no matrix of variables."""
        return int(np.count_nonzero(self.free & ~self._in_matrix))

    @cached_property
    def unstated(self) -> Array:
        """Mark the variables that neither a linear row nor a matrix of variables bounds."""
        lone, marked = self.program.lone_entries, ~self._in_matrix
        marked[lone.variable[self.program.block[lone.row] == 0]] = False
        return marked

    @property
    def may_bound_objective(self) -> bool:
        """Whether the variables' own bounds and cones can bound the objective, or contradict each other."""
        costs = self.program.costs
        is_open = (costs != 0) & np.isinf(np.where(costs > 0, self.lower, self.upper)) & ~self._in_matrix
        return bool((self.lower > self.upper).any() or not is_open.any())

    @cached_property
    def _in_matrix(self) -> Array:
        marked = np.zeros(self.program.variables, bool)
        for inequality in self.program.matrix_variables:
            marked[inequality.variables] = True
        return marked

    def estimate(self, dual: Dual, sizes: Array) -> float:
        """Return the bound without a proof, taking as zero the residuals that are nearly so."""
        program = self.program
        left = residuals(program, dual, program.costs)
        ends = np.where(left > 0, self.lower, self.upper)
        scale = (abs(program.costs) + abs(program.linear[0]).T @ dual.rows) * sizes
        if (abs(left * sizes) > NEARLY_ZERO * scale.max())[np.isinf(ends)].any():
            return -np.inf
        return float(self.masses(dual).sum() + left @ np.where(np.isinf(ends), 0.0, ends)) + program.offset

    def masses(self, dual: Dual) -> Array:
        """Return each multiplier's inner product with F_0."""
        pairs = zip(self.program.matrices, dual.factors, strict=True)
        of_blocks = [inequality.block.bound_inner(factor) for inequality, factor in pairs]
        return np.r_[self.program.linear[1] * dual.rows, dual.weights * of_blocks]

    def keeping_blocks(self, lp: LinearProgram, x: Array) -> LinearProgram:
        """Return `lp` with each variable kept to the side of x on which no matrix inequality gets tighter."""
        lower = np.where(self.rises_in_block, np.clip(x, lp.lower, lp.upper), lp.lower)
        return replace(
            lp, lower=lower, upper=np.where(self.falls_in_block, np.clip(x, lp.lower, lp.upper), lp.upper)
        )

    def on_sums(self, x: Array) -> Array:
        """Return x with each plain sum that is an equality, as sum(w) == 1, met exactly if it nearly is.

        Its terms are cut to multiples of a unit in which they add up without rounding.
        """
        program = self.program
        x = x.copy()
        matrix, right = program.linear
        rows = np.flatnonzero((program.opposites > np.arange(program.size)) & (np.diff(matrix.indptr) > 1))
        for row in rows if len(rows) <= MOST_SUMS else ():
            own = slice(matrix.indptr[row], matrix.indptr[row + 1])
            variables, signs = matrix.indices[own], matrix.data[own]
            terms = abs(x[variables]).sum() + abs(right[row])
            unit = np.spacing(terms)
            cut = np.trunc(x[variables] / unit) * unit
            missing = right[row] - signs @ cut
            if (abs(signs) == 1).all() and right[row] % unit == 0 and abs(missing) <= LOOSENESS * terms:
                roomiest = np.minimum(cut - self.lower[variables], self.upper[variables] - cut).argmax()
                cut[roomiest] += signs[roomiest] * missing
                x[variables] = cut
        return x

    def on_face(self, dual: Dual, costs: Array) -> Dual:
        """Return multipliers that miss the variables which loosen inequalities at no cost, as they must."""
        program = self.program
        idle = (self.harmless != 0) & (costs == 0)
        if not idle.any():
            return dual
        factors = list(dual.factors)
        for k, inequality in enumerate(program.matrices):
            block = inequality.block
            own = idle[inequality.variables]
            if own.any() and factors[k].any():
                factors[k] = _missing(block, factors[k], own * self.harmless[inequality.variables])
        return Dual(np.where(abs(program.linear[0]) @ idle > 0, 0.0, dual.rows), tuple(factors), dual.weights)

    def provable(self, dual: Dual, costs: Array) -> list[Dual]:
        """Return forms of these multipliers to try, the likeliest to be proved first.

        In a positive program, less weight on covering constraints and more on packing ones raises every
        residual.
        """
        program, lone = self.program, self.program.lone_entries
        dual = self.on_face(dual, costs)
        rows = program.weights(program.duals(dual.rows))
        rows[lone.row] = 0.0
        weights = np.r_[rows, dual.weights]
        (table, sizes) = self._products(dual)
        level = self.free & (costs != 0)
        if level.sum() == 1 and (paid := (table @ weights)[level][0] / costs[level][0]) > 0:
            weights = weights / paid
        error = ROUNDING * (abs(costs) + sizes @ weights) * (np.diff(table.indptr) + 4)
        idle = (self.harmless != 0) & (costs == 0)  # no shift helps where the residual must be exactly 0
        need = np.where((self.open != 0) & ~idle, error - self.open * (costs - table @ weights), 0.0)
        choices = [weights]
        for held in (self.free, self.free | (costs != 0) if np.count_nonzero(costs) == 1 else None):
            if held is not None and (need > 0).any():
                change = -np.sign(table.T @ self.open) * (abs(table).T @ held == 0) * weights
                gain = -self.open * (table @ change)
                shift = (need / np.where(gain > 0, gain, np.inf)).max()
                choices[:0] = [weights + 1.001 * shift * change] if 0 < shift <= MOST_SHIFT else []
        split = [(w[: program.size], w[program.size :], costs - table @ w) for w in choices]
        return [Dual(self._with_bounds(own, r, error), dual.factors, matrices) for own, matrices, r in split]

    def _products(self, dual: Dual) -> tuple[Matrix, Matrix]:
        """Return each variable's inner product with each row and each matrix multiplier, and their terms."""
        program = self.program
        blocks = [inequality.block for inequality in self.program.matrices]
        inner, terms = ([np.empty(0)] * (len(blocks) + 1) for _ in range(2))
        for batch in batches(blocks, map(shape_key, dual.factors)):
            own = [blocks[k] for k in batch]
            factors = [dual.factors[k] for k in batch]
            block = joined_apart(own)
            factor = joined_parts(factors).astype(float)
            counts = np.bincount(block.members["variable"], minlength=block.variables)
            counts += np.repeat([each.shape[1] for each in factors], [each.variables for each in own])
            sizes = abs(block.diagonals()).T @ (factor**2).sum(axis=1) * counts
            for k, *found in zip(batch, apart(block.inner(factor), own), apart(sizes, own), strict=True):
                inner[k], terms[k] = found
        present = [np.empty(0, int), *(inequality.variables for inequality in program.matrices)]
        layout = (np.concatenate(present), np.cumsum(list(map(len, present))))
        shape = (len(dual.factors), program.variables)
        table, sizes = (
            sp.vstack([rows, sp.csr_array((np.concatenate(values), *layout), shape)], format="csr").T.tocsr()
            for rows, values in ((program.linear[0], inner), (abs(program.linear[0]), terms))
        )
        return table, sizes

    def _with_bounds(self, rows: Array, left: Array, error: Array) -> Array:
        """Give each residual to the row that states the variable's bound, less what rounding may take."""
        program = self.program
        rows = rows.copy()
        lone = program.lone_entries[program.sides.row[program.lone_entries.row] >= 0]
        bound = program.linear[1][lone.row] / lone.value
        side = np.sign(lone.value)
        stated = np.where(side > 0, bound >= self.lower[lone.variable], bound <= self.upper[lone.variable])
        lone = lone[stated & (side * left[lone.variable] > 2 * error[lone.variable])]
        lone = lone[np.unique(lone.variable, return_index=True)[1]]
        rows[lone.row] = (abs(left) - 2 * error)[lone.variable] / abs(lone.value)
        return rows


def _missing(block: SparseBlock, factor: Array, signs: Array) -> Array:
    """Project `factor` onto the kernel of the PSD matrix sum_i signs_i F_i: exactly, if floats allow."""
    if block.size > DENSE_UP_TO:
        return factor
    traces = np.maximum(abs(block.diagonals()).sum(axis=0), 1e-300)
    total = to_dense(block.combine(signs / traces))
    if not (total @ factor).any():
        return factor
    # A unit diagonal keeps a row in small units from passing for part of the kernel.
    touched = np.flatnonzero(total.diagonal() > 0)
    units = np.sqrt(total.diagonal()[touched])[:, None]
    values, vectors = np.linalg.eigh(total[np.ix_(touched, touched)] / units / units.T)
    kernel = vectors[:, values <= 1e-12 * values.max(initial=0)]
    kernel[abs(kernel).sum(axis=1) <= 1e-14] = 0.0
    factor = factor.astype(float)
    factor[touched] = kernel @ (kernel.T @ (factor[touched] * units)) / units
    exact = summing_to_zero(sp.csr_array(block.combine(signs)), factor)
    if exact is None:
        exact = missing_variables(block, factor, np.flatnonzero(signs))
    if exact is None or exact.shape != factor.shape or abs(exact - factor).max() > 1e-6 * abs(factor).max():
        return factor
    return exact
