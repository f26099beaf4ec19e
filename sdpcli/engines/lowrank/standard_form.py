"""The problem at unit costs and weights, with its rows in the order of a sweep.

With y = cost * x and M = S B S, where S^2 = cost / weight, the problem is min sum(y) subject to
diag(y[owner]) >= M and y >= 0. A row of M with no entry off the diagonal only puts a floor under its
variable, so y is counted from that floor and the row is left out. A group is what remains of one variable's
rows. The dual is max <M, V V'> over factors V whose groups each have norm at most 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix, row_chunks, to_dense
from sdpcli.engines.lowrank import tuning
from sdpcli.engines.lowrank.structure import Structure
from sdpcli.kernels import sparse
from sdpcli.kernels.factor import SparseFactor, factor_within, symmetrised
from sdpcli.kernels.ordering import greedy_colours
from sdpcli.kernels.threads import even_slices


@dataclass(frozen=True, eq=False)
class UnitForm:
    """Arrays of length m follow the sweep. Those of length n or d follow the instance."""

    structure: Structure
    scale: Array  # (n,): S
    floor: Array  # (d,)
    floor_rows: Array  # the rows that set the positive floors, one for each
    rows: Array  # (m,): where each row is in the instance
    coupling: Matrix  # (m, m): M without its diagonal, dense or CSR with unsorted indices
    diagonal: Array  # (m,): that of M, less the floor
    strength: Array  # (m,): the absolute row sums of `coupling`, all positive
    group: Array  # (m,): ascending
    starts: Array  # the first row of each group, and then m
    variables: Array  # the variable of each group
    classes: list[slice]  # runs of whole groups with little coupling inside a run

    @property
    def grouped(self) -> bool:
        return len(self.variables) < len(self.rows)

    @property
    def product_cost(self) -> float:
        """The cost of a product of `coupling` with a vector, in sparse multiply-adds."""
        return float(self.coupling.size * (1.0 if sp.issparse(self.coupling) else 0.25))

    def by_group(self, operation: np.ufunc, values: Array) -> Array:
        """Reduce one value a row to one a group."""
        return operation.reduceat(values, self.starts[:-1]) if self.grouped else values

    def by_row(self, values: Array) -> Array:
        """Give each row the value of its group."""
        return values[self.group] if self.grouped else values

    def multipliers(self, slack: Array) -> Array:
        """Return the least y >= 0, a value a group, that exceeds the diagonal by `slack` in each row."""
        return np.maximum(self.by_group(np.maximum, self.diagonal + slack), 0.0)

    def value(self, slack: Array) -> float:
        """Return the cost of `point(slack)`."""
        return float(self.floor.sum() + self.multipliers(slack).sum())

    def point(self, slack: Array) -> Array:
        """Return an x that covers if diag(`slack`) >= `coupling`."""
        y = self.floor.copy()
        y[self.variables] += self.multipliers(slack)
        return y / self.structure.cost

    def is_covered_by(self, slack: Array) -> bool:
        """Whether a sparse factor is cheap, and shows that diag(`slack`) > `coupling` up to rounding."""
        return self._factor is not None and self._factor.update(self._difference(slack).data) == 0

    @cached_property
    def _factor(self) -> SparseFactor | None:
        if isinstance(self.coupling, np.ndarray):
            return None
        return factor_within(self._difference(self.strength), tuning.SPARSE_FACTOR_WORK * self.product_cost)

    def _difference(self, slack: Array) -> Matrix:
        """A diagonal entry that is not positive keeps its place, as one below zero."""
        return symmetrised(sp.diags_array(np.where(slack > 0, slack, -1.0)) - self.coupling)


def is_dense(bound: Matrix) -> bool:
    entries = bound.nnz if sp.issparse(bound) else np.count_nonzero(bound)
    return bool(entries >= tuning.DENSE_SHARE * bound.shape[0] ** 2)


def rescaled(matrix: Matrix, left: Array, right: Array | None = None, dtype: type = np.float64) -> Matrix:
    """Return diag(left) @ matrix @ diag(right). A CSR result shares the indices of `matrix`."""
    if isinstance(matrix, np.ndarray):
        dense = np.multiply(matrix, left[:, None], out=np.empty(matrix.shape, dtype), casting="same_kind")
        return dense if right is None else np.multiply(dense, right, out=dense)
    return sparse.rescaled(matrix, left, np.ones(matrix.shape[1]) if right is None else right, dtype)


def build_form(structure: Structure, rng: np.random.Generator, tick: Callable[[], None]) -> UnitForm:
    tick()
    owner = structure.owner
    owned = structure.weight > 0
    scale = np.zeros(len(owner))
    scale[owned] = np.sqrt(structure.cost[owner[owned]]) / np.sqrt(structure.weight[owned])
    diagonal = structure.bound.diagonal() * scale * scale
    tick()
    coupling = _off_diagonal(structure.bound, scale)
    tick()
    strength = _absolute_row_sums(coupling)
    tick()

    alone = np.flatnonzero((strength == 0) & (diagonal > 0))
    alone = alone[np.argsort(-diagonal[alone], kind="stable")]
    floor_rows = alone[np.unique(owner[alone], return_index=True)[1]]
    floor = np.zeros(len(structure.cost))
    floor[owner[floor_rows]] = diagonal[floor_rows]

    rows = np.flatnonzero(strength)
    if isinstance(coupling, np.ndarray):
        rows, colours = _dense_order(rows, owner, rng)
        coupling = coupling.take(rows, axis=0).take(rows, axis=1)
    else:
        rows, colours = _sparse_order(coupling, rows, owner)
        tick()
        position = np.zeros(len(owner), coupling.indices.dtype)
        position[rows] = np.arange(len(rows))
        taken = sparse.taken_rows(coupling, rows)
        tick()
        coupling = sp.csr_array((taken.data, position.take(taken.indices), taken.indptr), (len(rows),) * 2)
    tick()

    owner = owner[rows]
    starts = _run_ends(owner)
    return UnitForm(
        structure,
        scale,
        floor,
        floor_rows,
        rows,
        coupling,
        diagonal[rows] - floor[owner],
        strength[rows],
        np.repeat(np.arange(len(starts) - 1), np.diff(starts)),
        starts,
        owner[starts[:-1]],
        [slice(*ends) for ends in pairwise(_run_ends(colours).tolist())],
    )


def _off_diagonal(bound: Matrix, scale: Array) -> Matrix:
    if is_dense(bound):
        dense = to_dense(bound)
        dense = rescaled(dense, scale, scale) if dense is bound or (scale != 1).any() else dense
        np.fill_diagonal(dense, 0.0)
        return dense
    whole = sparse.narrowed(bound)
    own = whole.indices == np.repeat(np.arange(len(scale), dtype=np.int32), np.diff(whole.indptr))
    part = sp.csr_array(
        (np.where(own, 0.0, whole.data), whole.indices.copy(), whole.indptr.copy()), whole.shape
    )
    part.eliminate_zeros()
    return part if (scale == 1).all() else rescaled(part, scale, scale)


def _absolute_row_sums(matrix: Matrix) -> Array:
    size = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        return np.concatenate([abs(matrix[rows]).sum(axis=1) for rows in row_chunks(size, size)])
    return sparse.product(
        sp.csr_array((abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape), np.ones(size)
    )


def _dense_order(rows: Array, owner: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Deal the groups into classes that are small enough to need little damping."""
    groups, group = np.unique(owner[rows], return_inverse=True)
    place = rng.permutation(len(groups))[group]
    colour = np.empty(len(groups), int)
    for index, span in enumerate(
        even_slices(len(groups), 1 + int(tuning.DENSE_CLASSES * math.sqrt(len(rows))))
    ):
        colour[span] = index
    order = np.argsort(place, kind="stable")
    return rows[order], colour[place[order]]


def _sparse_order(coupling: Matrix, rows: Array, owner: Array) -> tuple[Array, Array]:
    """Sort the rows by colour. The sort is stable, so a mesh keeps the locality of its numbering."""
    if np.bincount(owner[rows]).max(initial=0) <= 1:
        colours = greedy_colours(coupling)[rows]
        # Short rows of equal length run together, which lets the processor predict where each ends.
        keys = colours << 5 | np.minimum(np.diff(coupling.indptr)[rows], 31)
        order = np.argsort(keys.astype(np.min_scalar_type(keys.max(initial=0))), kind="stable")
    else:
        edges = coupling.tocoo()
        tails = owner[edges.row]
        heads = owner[edges.col]
        across = tails != heads
        graph = sp.csr_array((across[across], (tails[across], heads[across])), shape=(owner.max() + 1,) * 2)
        colours = greedy_colours(graph)[owner[rows]]
        order = np.lexsort((owner[rows], colours))
    return rows[order], colours[order]


def _run_ends(values: Array) -> Array:
    """Return where each run of equal values starts, and then the length."""
    return np.flatnonzero(np.diff(values.astype(np.intp, copy=False), prepend=-1, append=-2))
