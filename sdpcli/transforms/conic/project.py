"""Project out a free variable that costs nothing and only loosens one matrix inequality, as c in L + c 11'.

Once it is large enough, the inequality binds only on the kernel of its matrix.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.certify.conic.duals import Dual, explicit
from sdpcli.model.program import MatrixInequality, Program
from sdpcli.transforms.conic.table import Table, renumbered
from sdpcli.transforms.transform import Solution, Transform

NEGLIGIBLE = 1e-11
"""An eigenvalue or an image below this share of its matrix is rounding."""

MOST_ROWS, MOST_ENTRIES = 3000, 2e7
"""The size of block up to which a kernel is computed, and the entries that projected matrices may have."""


class Projection(Transform[Program, Program]):
    """The matrix of `variable` is `sign` times `root` `root`'. The block keeps the rows that are `kept`."""

    def __init__(
        self,
        before: Program,
        after: Program,
        variable: int,
        number: int,
        sign: float,
        root: Array,
        kept: Array,
    ) -> None:
        super().__init__(before, after)
        self._variable = variable
        self._inequality = before.matrices[before.matrix_at[number]]
        self._sign = sign
        self._root = root
        self._basis = _projector(root)[:, kept]

    def undo(self, found: Solution) -> Iterator[Solution]:
        if (point := found.point) is not None:
            with suppress(np.linalg.LinAlgError):
                yield Solution(replace(point, x=self._lifted(point.x, self._inequality.block.bound_matrix())))
        if found.ray is not None:
            with suppress(np.linalg.LinAlgError):
                yield Solution(ray=self._lifted(found.ray, 0 * self._inequality.block.bound_matrix()))
        if found.dual is not None:
            inner, number = self.after, self._inequality.number
            dual = explicit(inner, found.dual, inner.costs * (not found.refutes), [number])
            factors = list(dual.factors)
            at = inner.matrix_at[number]
            factors[at] = self._basis @ factors[at]
            rows = dual.rows * (self.before.block == 0)
            yield Solution(dual=Dual(rows, tuple(factors), dual.weights), refutes=found.refutes)

    def push(self, start: Solution) -> Solution:
        return Solution(start.point and replace(start.point, x=np.delete(start.point.x, self._variable)))

    def _lifted(self, z: Array, bound: Matrix) -> Array:
        """Give the variable twice what the Schur complement asks for, and the size of the rest besides."""
        x = np.insert(z, self._variable, 0.0)
        inequality = self._inequality
        slack = to_dense(inequality.block.combine(x[inequality.variables])) - to_dense(bound)
        across = np.linalg.pinv(self._root).T
        coupling = self._basis.T @ slack @ across
        size = float(np.linalg.norm(slack))
        inner = self._basis.T @ slack @ self._basis + 1e-15 * size * np.eye(self._basis.shape[1])
        needed = coupling.T @ np.linalg.solve(inner, coupling) - across.T @ slack @ across
        spare = size * np.linalg.norm(across, 2) ** 2 / len(slack) ** 0.5
        x[self._variable] = self._sign * (2 * max(np.linalg.eigvalsh(needed)[-1], 0.0) + spare)
        return x


def projected(program: Program) -> Projection | None:
    for inequality, variable in _idle(program):
        matrix = to_dense(inequality.block.combine(1.0 * (inequality.variables == variable)))
        sign = float(np.sign(matrix.trace()))
        values, vectors = np.linalg.eigh(sign * matrix)
        used = values > NEGLIGIBLE * values[-1]
        if values[0] < -NEGLIGIBLE * values[-1] or used.all() or not used.any():
            continue
        root = vectors[:, used] * np.sqrt(values[used])
        # A matrix that vanishes on the range of `root` is semidefinite if it is so without these rows.
        pivots = la.qr(root.T, mode="r", pivoting=True)[1][: root.shape[1]]
        kept = np.setdiff1d(np.arange(len(root)), pivots)
        if (after := _without(program, inequality, variable, root, kept)) is not None:
            return Projection(program, after, variable, inequality.number, sign, root, kept)
    return None


def _idle(program: Program) -> Iterator[tuple[MatrixInequality, int]]:
    """Yield the variables without a cost whose only entries, but for a loose sign, are in one block."""
    entries = program.entries
    on = entries[entries.row == entries.col]
    pull = np.sign(np.bincount(on.variable, on.value * (program.block[on.row] > 0), program.variables))
    is_bound = (np.bincount(entries.row, minlength=program.size) == 1) & (program.block == 0)
    is_sign = is_bound & (program.constant.diagonal() <= 0)
    binding = entries[~(is_sign[entries.row] & (entries.value * pull[entries.variable] > 0))]
    counts = np.bincount(binding.variable, minlength=program.variables)
    for inequality in program.matrices:
        own = inequality.variables
        alone = (counts[own] == np.bincount(inequality.block.variable, minlength=len(own))) & (pull[own] != 0)
        if inequality.block.size <= MOST_ROWS and len(own) > 1 and not inequality.lists_variables:
            yield from ((inequality, int(variable)) for variable in own[alone & (program.costs[own] == 0)])


def _projector(root: Array) -> Array:
    return np.eye(len(root)) - root @ np.linalg.pinv(root)


def _without(
    program: Program, inequality: MatrixInequality, variable: int, root: Array, kept: Array
) -> Program | None:
    """Project the matrices that reach the range of `root`. The others, such as Laplacians, stay sparse."""
    block = inequality.block
    table = Table.of(program)
    sizes = np.sqrt(inequality.squared_norms) * np.linalg.norm(root)
    reaching = (image_norms(inequality, root) > NEGLIGIBLE * sizes) & (inequality.variables != variable)
    if np.count_nonzero(reaching) * len(kept) ** 2 / 2 > MOST_ENTRIES:
        return None
    basis = _projector(root)[:, kept]
    (row, col) = np.triu_indices(len(kept))
    dense = np.empty((np.count_nonzero(reaching) + 1, len(row)))
    matrices = (block.select(np.array([k])).combine(np.ones(1)) for k in np.flatnonzero(reaching))
    for line, matrix in zip(dense, [block.bound_matrix(), *matrices], strict=True):
        line[:] = (basis.T @ (matrix @ basis))[row, col]
        line[abs(line) <= 1e-14 * abs(matrix).max()] = 0.0
    lines = np.r_[0, inequality.variables[reaching] + 1]

    count = program.variables + 1
    rows = inequality.rows[kept]
    stays = np.ones(count)
    stays[lines] = 0.0
    outside = table.at(program.block[table.row] != inequality.number)
    inside = table.at(np.isin(table.row, rows) & np.isin(table.col, rows))
    placing = sp.csr_array((np.ones(len(lines)), (lines, np.arange(len(lines)))), (count, len(lines)))
    parts = [outside.values, sp.diags_array(stays) @ inside.values, placing @ sp.csr_array(dense)]
    others = np.delete(np.arange(program.variables), variable)
    table = Table(
        sp.hstack(parts, format="csr")[np.r_[0, others + 1]],
        np.r_[outside.row, inside.row, rows[row]],
        np.r_[outside.col, inside.col, rows[col]],
    )
    numbers = program.block.copy()
    numbers[np.setdiff1d(inequality.rows, rows)] = 0
    return replace(
        table.into(program, numbers), costs=program.costs[others], names=renumbered(program.names, others)
    )


def image_norms(inequality: MatrixInequality, vectors: Array) -> Array:
    """Return the Frobenius norm of F_i `vectors` for each variable."""
    block = inequality.block
    off = block.row != block.col
    lines = np.r_[block.variable, block.variable[off]].astype(np.int64) * block.size
    lines, line = np.unique(lines + np.r_[block.row, block.col[off]], return_inverse=True)
    columns, values = np.r_[block.col, block.row[off]], np.r_[block.value, block.value[off]]
    images = sp.csr_array((values, (line, columns)), (len(lines), block.size)) @ vectors
    return np.sqrt(np.bincount(lines // block.size, (images**2).sum(axis=1), block.variables))
