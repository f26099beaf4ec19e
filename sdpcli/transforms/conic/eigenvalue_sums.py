"""A sum of the k least eigenvalues of A(x), of which all but one are a constant, as a Laplacian's least is.

Modelling tools write its negative as the least k t + trace Z with A(x) + t I + Z >= 0 and Z >= 0. With K the
projector onto the common kernel of the variables' matrices, where A is -a, the best Z is (a - t) K. So t
alone is left, beside a free multiple of K.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, to_dense
from sdpcli.certify.conic.duals import Dual, explicit
from sdpcli.model.program import MatrixInequality, Program
from sdpcli.transforms.conic.project import NEGLIGIBLE, image_norms
from sdpcli.transforms.conic.table import Table, product, renumbered
from sdpcli.transforms.transform import Solution, Transform

MARGINS = (1e-12, 1e-10, 1e-8)
"""The shares by which Z, and its multiplier, are moved inside their cone in turn."""


class EigenvalueSum(Transform[Program, Program]):
    """Z is the matrix of `slack`, and is added in `host`. The last variable after it multiplies K."""

    def __init__(
        self, before: Program, slack: MatrixInequality, host: MatrixInequality, level: int, kernel: Array
    ) -> None:
        self._slack = slack
        self._host = host
        self._level = level
        self._kernel = kernel
        self._fixed = float(kernel[:, 0] @ (host.block.bound_matrix() @ kernel[:, 0]))
        self._kept = np.setdiff1d(np.arange(before.variables), slack.variables)
        super().__init__(before, self._rewritten(before))

    def undo(self, found: Solution) -> Iterator[Solution]:
        kernel = self._kernel
        size = len(self._kernel)
        if (point := found.point) is not None:
            x = np.zeros(self.before.variables)
            x[self._kept] = point.x[:-1]
            for margin in MARGINS:
                matrix = abs(self._fixed - x[self._level]) * (
                    kernel @ kernel.T + margin / size * np.eye(size)
                )
                x[self._slack.variables] = _entries_of(self._slack, matrix)
                yield Solution(replace(point, x=x.copy()))
        if found.dual is not None:
            program, inner, number = self.before, self.after, self._host.number
            dual = explicit(inner, found.dual, inner.costs * (not found.refutes), [number])
            at = inner.matrix_at[number]
            own = program.matrix_at[self._slack.number]
            factor = dual.factors[at] * np.sqrt(dual.weights[at])
            price = float(np.vdot(factor, factor))
            factor = np.c_[factor, np.sqrt(price) * kernel]
            for margin in MARGINS:
                # Z's implied multiplier is price I less this one, so its eigenvalues are evened out a little.
                evenly = np.sqrt(margin * price * (kernel.shape[1] + 1) / size) * np.eye(size)
                factors = list(dual.factors)
                weights = dual.weights.copy()
                factors[at] = np.c_[np.sqrt(1 - margin) * factor, evenly]
                weights[at] = 1.0
                factors.insert(own, np.zeros((size, 1)))
                whole = Dual(dual.rows, tuple(factors), np.insert(weights, own, 0.0))
                yield Solution(dual=whole, refutes=found.refutes)

    def push(self, start: Solution) -> Solution:
        if (point := start.point) is None:
            return Solution()
        return Solution(
            replace(point, x=np.r_[point.x[self._kept], 2 * abs(self._fixed - point.x[self._level])])
        )

    def _rewritten(self, program: Program) -> Program:
        """Put (a - t) K for Z in the objective and linear rows, and the new variable times K in the host."""
        table = Table.of(program)
        kept = self._kept
        count = program.variables
        table = table.at(program.block[table.row] != self._slack.number)
        multiple = np.zeros((1, count + 1))
        multiple[0, self._slack.variables + 1] = _entries_of(self._slack, self._kernel @ self._kernel.T)
        added = product(sp.csr_array(multiple), table.values)
        in_host = program.block[table.row] == self._host.number
        shares = sp.csr_array(np.r_[self._fixed, kept == self._level][:, None])
        values = table.values[np.r_[0, kept + 1]] - shares @ sp.csr_array(added * ~in_host)
        table = replace(table, values=sp.vstack([values, added * in_host], format="csr"))
        price = float(multiple[0, 1:] @ program.costs)
        costs = program.costs[kept] - price * (kept == self._level)
        offset = program.offset + price * self._fixed
        block = np.where(program.block == self._slack.number, 0, program.block)
        names = renumbered(program.names, np.r_[kept, self._slack.variables[0]])
        return replace(table.into(program, block), costs=np.r_[costs, 0.0], offset=offset, names=names)


def without_eigenvalue_sum(program: Program) -> EigenvalueSum | None:
    for slack in program.matrix_variables:
        hosts = [
            m for m in program.matrices if m is not slack and np.isin(slack.variables, m.variables).any()
        ]
        size = slack.block.size
        if len(hosts) != 1 or hosts[0].block.size != size or slack.block.variables != size * (size + 1) // 2:
            continue
        host = hosts[0]
        probe = np.zeros(program.variables)
        probe[slack.variables] = np.arange(1.0, len(slack.variables) + 1)
        if (host.block.combine(probe[host.variables]) != slack.block.combine(probe[slack.variables])).nnz:
            continue
        for level in _identities(host):
            kernel = _common_kernel(host, ~np.isin(host.variables, np.r_[slack.variables, level]))
            if kernel.shape[1] and _is_priced_as_sum(program, slack, level, kernel.shape[1] + 1):
                return EigenvalueSum(program, slack, host, level, kernel)
    return None


def _entries_of(slack: MatrixInequality, matrix: Array) -> Array:
    """Return the variables at which a matrix of variables is `matrix`."""
    block = slack.block
    values = np.empty(slack.block.variables)
    values[block.variable] = matrix[block.row, block.col] / block.value
    return values


def _identities(host: MatrixInequality) -> list[int]:
    block = host.block
    ones = np.bincount(block.variable, (block.row == block.col) & (block.value == 1))
    return host.variables[(ones == block.size) & (np.bincount(block.variable) == block.size)].tolist()


def _common_kernel(host: MatrixInequality, chosen: Array) -> Array:
    """Return orthonormal columns on which the chosen matrices vanish, and the constant is a multiple of I."""
    block = host.block
    weights = chosen * np.sign(block.inner(np.ones(block.size))) / np.sqrt(host.squared_norms)
    values, vectors = np.linalg.eigh(to_dense(block.combine(weights)))
    kernel = vectors[:, abs(values) <= NEGLIGIBLE * values[-1]]
    constant = block.bound_matrix()
    if not kernel.size:
        return kernel
    reached = image_norms(host, kernel) > NEGLIGIBLE * np.sqrt(host.squared_norms)
    rest = constant @ kernel - kernel * (kernel[:, 0] @ (constant @ kernel[:, 0]))
    return (
        kernel[:, :0]
        if reached[chosen].any() or abs(rest).max() > NEGLIGIBLE * abs(constant).max()
        else kernel
    )


def _is_priced_as_sum(program: Program, slack: MatrixInequality, level: int, count: int) -> bool:
    """Whether the objective and the linear rows have Z and t only as count t + trace Z."""
    rows = sp.vstack([sp.csr_array(program.costs[None]), program.linear[0]], format="csc")
    trace = sp.csr_array(slack.block.inner(np.ones(slack.block.size))[None])
    difference = rows[:, slack.variables] - rows[:, [level]] @ trace / count
    return bool(abs(difference).max() <= NEGLIGIBLE * abs(rows[:, [level]]).max())
