"""The kernels in plain SciPy. They define what the compiled ones compute, and stand in for missing ones.

A sparse `matrix` is the tuple (pointers, indices, values) of its compressed rows, with int32 indices. A
`block` is a vector or an (n, k) array, contiguous and by rows, in single or double precision. Results go into
`out`. The number of `threads` changes no result, and is ignored here.
"""

from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Rows: TypeAlias = tuple[Array, Array, Array]
Splitting: TypeAlias = tuple[Rows, Rows, Array]

PIECE = 1 << 19
"""The entries of a temporary that would otherwise be as large as a whole product."""


def instructions() -> str:
    return "plain"


def _csr(matrix: Rows, columns: int | None = None) -> Any:
    pointers, indices, values = matrix
    used = slice(pointers[0], pointers[-1])
    rows = len(pointers) - 1
    shape = rows, rows if columns is None else columns
    found = sp.csr_array((values[used], indices[used], pointers - pointers[0]), shape=shape)
    found.check_format()
    return found


def _columns(block: Array) -> Array:
    return block if block.ndim == 2 else block[:, None]


def product(matrix: Rows, block: Array, out: Array, adding: bool, threads: int) -> None:
    """out = A block, or out += A block."""
    image = _csr(matrix, len(block)) @ block
    out[:] = out + image if adding else image


def scores(matrix: Rows, block: Array, out: Array, squared: bool, threads: int) -> None:
    """Each row of A block, times itself if `squared`, and otherwise times that row of `block`.

    Sums are in the precision of A, which may be the wider, and `out` is in double precision.
    """
    pointers, indices, values = matrix
    block = _columns(block).astype(values.dtype, copy=False)
    step = 1 + PIECE // max(1, block.shape[1])
    for first in range(0, len(out), step):
        image = _csr((pointers[first : first + step + 1], indices, values), len(block)) @ block
        other = image if squared else block[first : first + step]
        out[first : first + step] = np.einsum("ij,ij->i", image, other)


def rescale(matrix: Rows, left: Array, right: Array, out: Array, threads: int) -> None:
    """The values of diag(left) A diag(right). Only `out` may be in single precision."""
    whole = _csr(matrix, len(right))
    out[:] = whole.data * left.repeat(np.diff(whole.indptr)) * right[whole.indices]


def add_transposed_product(matrix: Rows, vector: Array, out: Array) -> None:
    """out += A' vector, in double precision."""
    out += vector @ _csr(matrix, len(out))


def take_rows(matrix: Rows, rows: Array, out: Rows, threads: int) -> None:
    """Copy these rows to where the pointers of `out` already say."""
    pointers, indices, values = matrix
    places = np.repeat(pointers[rows] - out[0][:-1], np.diff(out[0])) + np.arange(len(out[1]))
    out[1][:], out[2][:] = indices[places], values[places]


def transpose(matrix: Rows, out: Rows) -> None:
    turned = _csr(matrix, len(out[0]) - 1).tocsc()
    out[0][:], out[1][:], out[2][:] = turned.indptr, turned.indices, turned.data


def dot(left: Array, right: Array, threads: int) -> float:
    """The sum of all products. Only short runs of it are added in single precision."""
    return float(np.einsum("ij,ij->i", _columns(left), _columns(right)).sum(dtype=float))


def combine(a: float, left: Array, b: float, right: Array, out: Array, threads: int) -> None:
    """out = a left + b right. `out` may be either of them."""
    np.add(float(a) * left, float(b) * right, out=out)


def multiply_add(
    a: float, left: Array, right: Array, b: float, added: Array, out: Array, threads: int
) -> None:
    """out = a left right + b added, for vectors in double precision. If b is 0, `added` is not read."""
    out[:] = a * (left * right) + (b * added if b else 0.0)


def scale_rows(block: Array, scales: Array, out: Array, threads: int) -> None:
    """out = diag(scales) block. The two may differ in precision, and be some columns of wider blocks."""
    np.multiply(_columns(block), scales[:, None], out=_columns(out), casting="same_kind")


def along(basis: Array, block: Array, out: Array, threads: int) -> None:
    """out = basis block, in double precision, for a few long rows that may be the narrower."""
    out[:] = basis @ block


def add_outer(basis: Array, weights: Array, block: Array, threads: int) -> None:
    """block += basis' weights, where `weights` has the precision of `block`."""
    block += np.dot(basis.T, weights)


def relaxed_start(
    matrix: Splitting, off: Array, panels: tuple[Array, ...], guessed: bool
) -> tuple[float, float]:
    """Start conjugate gradients on M^-1 A M'^-1, off the orthonormal rows of `off`, in single precision.

    `matrix` is (L, L', c), for A = M + M' + diag(c) and M = I + L, where L is strictly lower triangular.
    `panels` have 8, 16 or 32 columns: the solution, the residual, the direction, the start, and two for
    scratch. The residual comes in as a right-hand side b, and the solution as a guess, if `guessed`. The
    solution x becomes the best multiple of that, and the start M'x. Return <x, b>, and the residual's squared
    norm.
    """
    solution, residual, _, start, _, _ = panels
    length = 0.0
    if guessed and 0 < (curvature := dot(solution, _times(matrix, solution), 1)) < np.inf:
        length = dot(solution, residual, 1) / curvature
    solution[:] = length * solution if length else 0
    start[:] = solution + _csr(matrix[1]) @ solution
    energy = dot(solution, residual, 1)
    residual[:] = _substituted(matrix[0], residual - _times(matrix, solution), lower=True)
    residual -= np.dot(off.T, off @ residual)
    return energy, dot(residual, residual, 1)


def relaxed_step(
    matrix: Splitting, off: Array, panels: tuple[Array, ...], kept: float, norm: float
) -> tuple[float, float]:
    """Take a step, given the residual's squared `norm`, and the share of the last direction that is `kept`.

    Return the curvature along the new direction, and the new residual's squared norm. If the curvature is not
    positive, no step is taken and that norm is 0.
    """
    solution, residual, direction, *_ = panels
    direction[:] = residual + kept * direction if kept else residual
    step = _substituted(matrix[1], direction, lower=False)
    image = _substituted(matrix[0], _times(matrix, step), lower=True)
    curvature = dot(direction, image, 1)
    if not curvature > 0:
        return curvature, 0.0
    solution += norm / curvature * step
    residual -= norm / curvature * (image - np.dot(off.T, off @ image))
    return curvature, dot(residual, residual, 1)


def _times(matrix: Splitting, panel: Array) -> Array:
    return _csr(matrix[0]) @ panel + _csr(matrix[1]) @ panel + (2 + matrix[2][:, None]) * panel


def _substituted(triangle: Rows, right: Array, lower: bool) -> Array:
    from scipy.sparse.linalg import spsolve_triangular

    whole = _csr(triangle) + sp.eye_array(len(right), dtype=right.dtype)
    return spsolve_triangular(whole, right, lower, overwrite_A=True, unit_diagonal=True)


def sweep(
    matrix: Rows, classes: Array, shifts: Array, floors: Array, factor: Array, out: Array, threads: int
) -> None:
    """Replace each row of V by that of (A + diag(shifts)) V over its length, or over its floor if greater.

    `out` gets those divisors. The classes, whose ends are listed, go in turn, and A joins no two rows of one.
    """
    pointers, indices, values = matrix
    for first, last in pairwise(classes):
        gradient = _csr((pointers[first : last + 1], indices, values), len(factor)) @ factor
        gradient += shifts[first:last, None] * factor[first:last]
        out[first:last] = np.maximum(np.sqrt(np.einsum("ij,ij->i", gradient, gradient)), floors[first:last])
        factor[first:last] = gradient / out[first:last, None]


def anneal(matrix: Rows, temperatures: Array, noise: Array, offsets: Array, signs: Array) -> None:
    """Sweep the n vertices in order, once for each temperature.

    A is symmetric, without a diagonal, and a flip adds the gain s_i (A s)_i to the cut. It is made if it
    loses less than the temperature times the vertex's entry of `noise` (2 n,), from the sweep's offset.
    """
    whole = _csr(matrix)
    runs = [(slice(*ends), whole[slice(*ends)]) for ends in pairwise(_independent_runs(whole))]
    for temperature, offset in zip(temperatures, offsets, strict=True):
        least = -temperature * noise[offset : offset + len(signs)]
        for run, rows in runs:
            moves = signs[run] * (rows @ signs) > least[run]
            signs[run][moves] *= -1


def _independent_runs(matrix: Any) -> list[int]:
    """Cut the vertices into stretches that hold no edge, so that those of one can all move at once."""
    earlier = sp.tril(matrix, -1, format="coo")
    latest = np.full(matrix.shape[0], -1)
    starts = [0]
    np.maximum.at(latest, earlier.row, earlier.col)
    for vertex, neighbour in enumerate(latest.tolist()):
        if neighbour >= starts[-1]:
            starts.append(vertex)
    return [*starts, len(latest)]


def tabu(matrix: Rows, tenures: Array, firsts: Array, tolerance: float, signs: Array, out: Array) -> None:
    """At each step flip the vertex that gains most, as in `anneal`, and bar it for that step's tenure.

    A barred vertex may still flip if that beats the best cut by `tolerance`. `out` gets the best cut. Ties go
    to the first vertex from the step's entry of `firsts`, going round.
    """
    pointers, indices, values = matrix
    fields = _csr(matrix) @ signs
    barred_until = np.zeros(len(signs))
    behind = 0.0
    out[:] = signs
    for step, (tenure, first) in enumerate(zip(tenures.tolist(), firsts.tolist(), strict=True)):
        gains = signs * fields
        gains[(barred_until > step) & (gains <= behind + tolerance)] = -np.inf
        vertex = max(first + gains[first:].argmax(), gains.argmax(), key=gains.__getitem__)
        if gains[vertex] == -np.inf:
            continue
        row = slice(pointers[vertex], pointers[vertex + 1])
        fields[indices[row]] -= 2 * signs[vertex] * values[row]
        signs[vertex] *= -1
        barred_until[vertex] = step + 1 + tenure
        behind -= gains[vertex]
        if behind < -tolerance:
            out[:] = signs
            behind = 0.0


def colour(pointers: Array, indices: Array, out: Array) -> None:
    """Give each vertex in turn the least colour that none of its earlier neighbours has."""
    colours = [-1] * len(out)
    neighbours = _csr((pointers, indices, indices)).indices.tolist()
    for vertex, (first, last) in enumerate(pairwise(pointers.tolist())):
        taken = {colours[other] for other in neighbours[first:last]}
        colours[vertex] = next(free for free in range(len(taken) + 1) if free not in taken)
    out[:] = colours


def breadth_first(pointers: Array, indices: Array, seeds: Array, levels: Array, out: Array) -> int:
    """Search the graph on the vertices in `seeds`, from each in turn that has not been reached yet.

    `out` gets them as they are reached, and `levels` their distances from their seeds. Return their number.
    """
    unseen = set(seeds.tolist())
    queue = []
    taken = 0
    starts = pointers.tolist()
    neighbours = _csr((pointers, indices, indices)).indices.tolist()
    for seed in seeds.tolist():
        queue += [(seed, 0)] * (seed in unseen)
        unseen.discard(seed)
        while taken < len(queue):
            vertex, level = queue[taken]
            taken += 1
            for other in neighbours[starts[vertex] : starts[vertex + 1]]:
                if other in unseen:
                    unseen.remove(other)
                    queue.append((other, level + 1))
    out[:taken], levels[:taken] = np.reshape(queue, (taken, 2)).T
    return taken


def minimum_degree(pointers: Array, indices: Array, stages: Array, budget: float, out: Array) -> float:
    """Order a symmetric pattern for little fill, a stage at a time. Return about its `Factor.work`.

    If that is seen to exceed `budget`, return infinity, perhaps with no order.
    """
    from scipy.sparse.linalg import spilu

    # SuperLU orders the columns of M for the pattern of M'M. With a row for each edge, that is the graph's.
    size = len(out)
    edges = sp.triu(_csr((pointers, indices, np.ones(len(indices)))), 1, format="coo")
    places = np.tile(size + np.arange(edges.nnz), 2), np.r_[edges.row, edges.col]
    ends = sp.csc_array((np.full(2 * edges.nnz, 1e-9), places), (size + edges.nnz,) * 2)
    positions = spilu(ends + sp.eye_array(ends.shape[0]), drop_tol=1, fill_factor=1).perm_c[:size]
    out[:] = np.lexsort((positions, stages))
    return _factor_size(pointers, indices, out, budget)[1]


def _factor_size(pointers: Array, indices: Array, order: Array, budget: float) -> tuple[float, float]:
    """Eliminate on sets: each column hands its rows to the first of them."""
    upper = sp.triu(_csr((pointers, indices, np.ones(len(indices))))[order][:, order], 1, format="csr")
    waiting: dict[int, set[int]] = {}
    entries = work = 0.0
    for column, (first, last) in enumerate(pairwise(upper.indptr.tolist())):
        rows = waiting.pop(column, set())
        rows.update(upper.indices[first:last].tolist())
        rows.discard(column)
        entries += len(rows)
        work += len(rows) ** 2
        if work > budget:
            return np.inf, np.inf
        if rows:
            parent = min(rows)
            fewer, waiting[parent] = sorted((rows, waiting.get(parent, set())), key=len)
            waiting[parent] |= fewer
    return entries, work


class Factor:
    """L D L' without pivoting, of matrices with one symmetric pattern, whose rows are taken in `order`.

    The pattern has sorted indices. Vectors and blocks are in the matrix's own order, not the factor's.
    `entries` counts those of L below the diagonal, and `work` is the sum of their squared counts by column.
    """

    def __init__(self, pointers: Array, indices: Array, order: Array) -> None:
        self._pattern = (pointers, indices)
        self._order = order
        self.entries, self.work = _factor_size(pointers, indices, order, np.inf)
        self._matrix: Any = None
        self._factors: Any = None

    def update(self, values: Array, pivots: Array, on_blas: bool, threads: int) -> None:
        """Factor the matrix with these values. At a zero pivot, some `pivots` are zero or not finite."""
        from scipy.sparse.linalg import splu

        self._matrix = _csr((*self._pattern, values))[self._order][:, self._order].tocsc()
        pivots[:] = np.nan
        try:
            self._factors = splu(self._matrix, "NATURAL", 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            return
        if np.array_equal(self._factors.perm_r, self._factors.perm_c):  # they differ only at a zero pivot
            pivots[self._order] = self._factors.U.diagonal()[self._factors.perm_c]

    def solve(self, right: Array, out: Array, threads: int) -> None:
        out[self._order] = self._factors.solve(right[self._order].astype(float))

    def root_times(self, block: Array, out: Array, threads: int) -> None:
        """out = L |D|^(1/2) block."""
        lower, pivots = self._parts()
        out[self._order] = (lower * np.sqrt(abs(pivots))) @ block[self._order]

    def magnitudes(self, sums: Array, counts: Array, residuals: Array) -> None:
        """Give what bounds A - L D L': the row sums of |L| |D| |L'|, the entries in each row of L, and more.

        The compiled elimination needs no more, and gives zeros. SuperLU's is not symmetric, so here
        `residuals` are the row sums of |A - L D L'| as computed.
        """
        lower, pivots = self._parts()
        sums[self._order] = abs(lower) @ (abs(pivots) * abs(lower).sum(axis=0))
        counts[self._order] = np.diff(lower.indptr)
        residuals[self._order] = abs(self._matrix - sp.csr_array(lower * pivots) @ lower.T).sum(axis=1)

    def _parts(self) -> tuple[Any, Array]:
        moved = self._factors.perm_c
        return sp.csr_array(self._factors.L)[moved][:, moved], self._factors.U.diagonal()[moved]
