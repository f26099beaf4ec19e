"""Sparse LDL factorisation that keeps its ordering and solves for whole blocks, and a guard on its cost."""

import numpy as np
import scipy.sparse as sp

from sdpcli.linalg.compiled import routines
from sdpcli.model.arrays import Array, Matrix

ALWAYS_TRIED, LARGEST_SEPARATOR = 1200, 2500
"""A factorisation is tried up to so many rows, being brief at worst, and never past such a separator."""

FULL_DEGREE = 20
"""Above this many entries a row, a large separator means a dense factor."""

HARMLESS_SEPARATOR = 600
"""A separator this small fits a budget of 1e10, so its size need not be known more closely."""


class SparseFactor:
    """L D L' of symmetric matrices that share one pattern, by qdldl, without pivoting.

    `pattern` is CSR with sorted indices, both triangles and a full diagonal. `update` takes the values in
    the order of `pattern.data`.
    """

    def __init__(self, pattern: Matrix) -> None:
        import qdldl

        size = pattern.shape[0]
        counts = np.diff(pattern.indptr)
        rows = np.repeat(np.arange(size), counts)
        # The lower triangle by rows is the upper triangle by columns, which is what qdldl reads.
        self._lower = np.flatnonzero(pattern.indices <= rows)
        rows, columns = rows[self._lower], pattern.indices[self._lower]
        dominant = np.where(rows == columns, counts[rows] + 1.0, -1.0)
        pointers = np.searchsorted(rows, np.arange(size + 1))
        self._upper = sp.csc_matrix((dominant, columns, pointers), shape=pattern.shape)
        self._solver = qdldl.Solver(self._upper, upper=True)

        lower, self.pivots, self._order = self._solver.factors()
        index = np.int32 if lower.nnz < 2**31 else np.int64
        self._forward = lower.indptr.astype(index), lower.indices.astype(index)
        # Back substitution is forward substitution with every index counted from the other end.
        self._backward = lower.nnz - self._forward[0][::-1], size - 1 - self._forward[1][::-1]
        self._position = np.empty(size, np.intp)
        self._position[self._order] = np.arange(size)[::-1]
        self._values = lower.data
        self._cast: dict[np.dtype, tuple[Array, Array, Array]] = {}
        self.entries = int(lower.nnz)
        self.work = float(np.square(np.diff(lower.indptr), dtype=float).sum())

    def update(self, values: Array) -> int | None:
        """Factor the matrix with these values. Count its negative eigenvalues; None if it is singular."""
        self._upper.data = values[self._lower]
        self._solver.update(self._upper, upper=True)
        lower, self.pivots, _ = self._solver.factors()
        self._values, self._cast = lower.data, {}
        if not (np.isfinite(self.pivots).all() and self.pivots.all()):
            return None
        return int(np.count_nonzero(self.pivots < 0))

    def solve(self, right: Array) -> Array:
        """Solve for a vector, or for an (n, k) block in the block's own precision."""
        if right.ndim == 1:
            return self._solver.solve(right)
        if right.dtype not in self._cast:
            negated = np.negative(self._values, dtype=right.dtype)
            inverse = (1 / self.pivots[::-1, None]).astype(right.dtype)
            self._cast[right.dtype] = negated, negated[::-1].copy(), inverse
        forward, backward, inverse = self._cast[right.dtype]
        n, k = right.shape
        block = right.take(self._order, axis=0)
        routines().csc_substitute(n, n, k, *self._forward, forward, block.ravel(), block.ravel())
        block = np.multiply(block[::-1], inverse, order="C")
        routines().csr_substitute(n, n, k, *self._backward, backward, block.ravel(), block.ravel())
        return block.take(self._position, axis=0)

    def root_times(self, block: Array) -> Array:
        """Return R `block`, where R R' is the matrix with the signs of its pivots dropped."""
        n, k = block.shape
        scaled = block * np.sqrt(abs(self.pivots)).astype(block.dtype)[:, None]
        total = scaled.copy()
        values = self._values.astype(block.dtype, copy=False)
        routines().csc_matvecs(n, n, k, *self._forward, values, scaled.ravel(), total.ravel())
        return total.take(n - 1 - self._position, axis=0)

    def pivots_by_row(self) -> Array:
        return self.pivots[::-1][self._position]


def factor_within(pattern: Matrix, budget: float, separator: int | None = None) -> SparseFactor | None:
    """Return the pattern's factor, unless it is seen beforehand to take more than `budget` multiply-adds.

    A factorisation cannot be interrupted. So where the `separator_size` leaves doubt, growing parts of the
    graph are factored first.
    """
    size = pattern.shape[0]
    if size <= ALWAYS_TRIED:
        return SparseFactor(pattern)
    separator = separator_size(pattern, HARMLESS_SEPARATOR) if separator is None else separator
    # A search overrates the separators of a graph with few edges, but with many, its core does fill in.
    is_full = pattern.nnz > FULL_DEGREE * size and 2 * separator > size
    if separator > LARGEST_SEPARATOR or separator**3 / (3 if is_full else 100) > budget:
        return None
    if min(30 * separator**3, size**3 / 3) > budget:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        order = reverse_cuthill_mckee(pattern, symmetric_mode=True)[::-1]
        for share in (0.12, 0.25, 0.5, 0.75):
            part = order[: 1 + int(share * size)]
            if SparseFactor(pattern[part][:, part].sorted_indices()).work > budget * share**2:
                return None
    return SparseFactor(pattern)


def separator_size(pattern: Matrix, enough: int) -> int:
    """Estimate the size of the dense core of a sparse factor, without factoring; stop at `enough` or less.

    Vertices of low degree cost a minimum-degree ordering nothing, so they are peeled off first. The widest
    level of a breadth-first search then separates what is left.
    """
    if pattern.shape[0] <= max(enough, 0):
        return int(pattern.shape[0])
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    graph = sp.csr_array((np.ones(len(pattern.indices)), pattern.indices, pattern.indptr), pattern.shape)
    hubs = np.diff(graph.indptr) > 10 * np.sqrt(graph.shape[0])
    if hubs.any():  # the ordering puts them last, and they would make every level of the search wide
        return int(hubs.sum()) + separator_size(graph[~hubs][:, ~hubs], enough - int(hubs.sum()))
    alive = np.ones(graph.shape[0])
    for _ in range(12):
        alive *= graph @ alive > 2
    # A vertex with two neighbours only joins them, so it links the search but does not widen it.
    counted = (alive > 0) & (graph @ alive > 3)
    if counted.sum() <= enough:
        return int(counted.sum())
    labels = connected_components(graph, connection="strong")[1]
    start = int(np.argmax(labels == np.bincount(labels, counted).argmax()))
    start = breadth_first_order(graph, start, return_predecessors=False)[-1]
    order, parents = breadth_first_order(graph, start)
    position = np.empty(len(labels), np.intp)
    position[order] = np.arange(len(order))
    # The queue as each vertex leaves it is a separator too, and needs no levels.
    reached = np.searchsorted(position[parents[order[1:]]], np.arange(len(order))) + 1
    before = np.r_[0, np.cumsum(counted[order])]
    return int((before[reached] - before[:-1]).max())
