"""An instance as a general conic program, in the forms that suit other solvers best.

A pure problem is given without the variable mu, x >= 0 is left out where it follows, and ignored
directions are removed, so that the program has an interior.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sdpcli.base.arrays import to_dense
from sdpcli.model.blocks import DenseBlock, DiagonalBlock, FactoredBlock


class Unsupported(Exception):
    """The instance cannot be given to other solvers. The message says why."""


@dataclass
class Cone:
    """`matrix` @ y - `constant` >= 0 entry by entry or, if `semidefinite`, as a symmetric matrix.

    Such a matrix is listed by its upper triangle: entry k is at (`row[k]`, `col[k]`), and the rest are 0.
    """

    size: int
    semidefinite: bool
    row: np.ndarray
    col: np.ndarray
    matrix: sp.csr_array
    constant: np.ndarray

    @property
    def dimension(self):
        return self.size * (self.size + 1) // 2 if self.semidefinite else self.size

    def positions(self, by_rows=False):
        """Return where each entry lies in the upper triangle, packed by columns or by rows."""
        if not self.semidefinite:
            return self.row
        if by_rows:
            return self.row * self.size - self.row * (self.row + 1) // 2 + self.col
        return self.col * (self.col + 1) // 2 + self.row


@dataclass
class Program:
    """Minimise `cost` @ y over y >= 0 in all the `cones`. With `signs_follow`, the cones imply y >= 0.

    The optimum is mu* itself, or -1 / mu* if `reciprocal`.
    """

    cost: np.ndarray
    cones: list[Cone]
    reciprocal: bool
    signs_follow: bool

    def mu(self, value):
        return value if not self.reciprocal else -1 / value if value else float("inf")

    def all_cones(self):
        """Return the linear rows as one cone, y >= 0 included, and then the semidefinite cones."""
        linear = [(cone.matrix, cone.constant) for cone in self.cones if not cone.semidefinite]
        if not self.signs_follow:
            linear.append((sp.eye_array(len(self.cost)), np.zeros(len(self.cost))))
        rest = [cone for cone in self.cones if cone.semidefinite]
        if not linear:
            return rest
        matrices, constants = zip(*linear, strict=True)
        return [_linear(sp.vstack(matrices), np.concatenate(constants)), *rest]


def formulate(instance):
    """Return the `Program` of a checked instance."""
    if any(block.is_complex for block in instance.blocks):
        raise Unsupported("complex data")
    costs = [block for block in instance.packing if not block.limit]
    if _is_one_row(costs):
        cost, blocks, reciprocal = _row(costs[0]), [b for b in instance.blocks if b.limit], False
        cones = [_cone(block, -1) for block in blocks] + [_cone(block, 1) for block in instance.covering]
    elif _is_one_row(instance.covering) and not instance.has_limits:
        cost, reciprocal = -_row(instance.covering[0]), True
        cones = [_cone(block, -1) for block in instance.packing]
    else:
        cost, reciprocal = np.r_[np.zeros(instance.variables), 1.0], False
        cones = [_with_mu(_cone(block, -1), not block.limit) for block in instance.packing]
        cones += [_with_mu(_cone(block, 1), False) for block in instance.covering]
    return Program(cost, cones, reciprocal, _signs_follow(cones, instance.variables))


def _is_one_row(blocks):
    return len(blocks) == 1 and blocks[0].size == 1 and blocks[0].bound_diagonal()[0] > 0


def _row(block):
    return to_dense(block.diagonals())[0] / block.bound_diagonal()[0]


def _linear(matrix, constant):
    rows = np.arange(len(constant))
    return Cone(len(rows), False, rows, rows, sp.csr_array(matrix), constant)


def _cone(block, sign):
    """Return sign * (A(x) - B) >= 0."""
    if block.is_rows or block.size == 1:
        return _linear(sign * block.diagonals(), sign * block.bound_diagonal())
    kept, bound = _without_ignored(block)
    size, number = int(kept.sum()), np.cumsum(kept) - 1
    row, col, matrix = _entries(block)
    used = np.flatnonzero(kept[row] & kept[col])
    bound = sp.triu(bound, format="coo")
    keys = np.r_[number[row[used]] * size + number[col[used]], bound.row.astype(np.int64) * size + bound.col]
    places, index = np.unique(keys, return_inverse=True)
    gather = sp.csr_array((np.full(len(used), sign), (index[: len(used)], used)), (len(places), len(row)))
    constant = np.bincount(index[len(used) :], sign * bound.data, len(places))
    return Cone(size, True, *np.divmod(places, size), sp.csr_array(gather @ matrix), constant)


def _entries(block):
    """Return places in the upper triangle, which may repeat, and each variable's value at each."""
    if isinstance(block, DiagonalBlock):
        return np.arange(block.size), np.arange(block.size), sp.csr_array(block.matrix)
    if isinstance(block, DenseBlock):
        row, col = np.triu_indices(block.size)
        return row, col, sp.csr_array(block.matrices[:, row, col].T)
    if not isinstance(block, FactoredBlock):
        return block.row, block.col, _selection(block.variable, block.variables, block.value)
    columns = sp.csr_array(block.vectors.T)
    pattern = sp.triu(abs(columns) @ abs(columns).T, format="coo")
    owners = np.arange(columns.shape[1]) if block.owner is None else block.owner
    products = columns[pattern.row].multiply(columns[pattern.col])
    return pattern.row, pattern.col, products @ _selection(owners, block.variables, np.ones(len(owners)))


def _selection(variables, count, values):
    return sp.csr_array((values, (np.arange(len(values)), variables)), (len(values), count))


def _without_ignored(block):
    """Return which coordinates to keep, and the bound on them: for a graph, this grounds one vertex."""
    kept, bound = np.ones(block.size, bool), block.bound_matrix()
    if block.ignore is None:
        return kept, bound
    basis = scipy.linalg.orth(block.ignore.T)
    if block.inner(basis).sum() > 1e-12 * block.diagonals().sum():
        raise Unsupported("ignored directions outside the matrices' kernel")
    kept[scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]] = False
    if abs(bound @ basis).max() > 1e-12 * abs(bound).max():
        half = bound @ basis - basis @ (basis.T @ (bound @ basis)) / 2
        bound = to_dense(bound) - half @ basis.T - basis @ half.T
    return kept, bound[kept][:, kept]


def _with_mu(cone, scaled):
    """Add a column for mu, which takes over the constant of a packing cone that it scales."""
    column = -cone.constant if scaled else np.zeros(len(cone.constant))
    cone.matrix = sp.hstack([cone.matrix, sp.csr_array(column[:, None])], format="csr")
    cone.constant = cone.constant + column
    return cone


def _signs_follow(cones, variables):
    """Whether each variable stands alone in some diagonal entry that keeps it from being negative."""
    settled = np.zeros(cones[0].matrix.shape[1], bool)
    for cone in cones:
        alone = (np.diff(cone.matrix.indptr) == 1) & (cone.row == cone.col) & (cone.constant >= 0)
        first = cone.matrix.indptr[:-1][alone]
        settled[cone.matrix.indices[first][cone.matrix.data[first] > 0]] = True
    return bool(settled[:variables].all())
