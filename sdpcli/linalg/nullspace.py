"""The kernel of a positive semidefinite matrix, as a basis with one unit row for each direction."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack, solve_triangular

from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.kernels.factor import SparseFactor, factor_within, symmetrised
from sdpcli.kernels.ordering import component_labels

SINGULAR = 1e-13
"""A pivot below this share of its diagonal entry is rounding."""

CLEAR = 1e-5
"""With every pivot above this share, there is no kernel."""

DENSE_UP_TO = 200
FULL_UP_TO = 3000
DENSE_SPEED = 30
"""Up to this size a factor that fills in is found densely, which multiplies so many times faster."""

LARGEST_BASIS = 50_000_000
MOST_WORK = 1e10


@dataclass(frozen=True)
class Kernel:
    """`basis` is a sparse (n, g) matrix, and its rows at `ground` are the identity."""

    basis: Matrix
    ground: Array

    def __len__(self) -> int:
        return len(self.ground)

    def columns(self, chosen: Array) -> "Kernel":
        return Kernel(self.basis[:, chosen], self.ground[chosen])


def kernel(matrix: Matrix) -> Kernel:
    """Find the kernel. Where no factor fits, that is only the part due to empty rows and to Laplacians."""
    size = matrix.shape[0]
    diagonal = matrix.diagonal()
    empty = np.flatnonzero(diagonal <= 0)
    bases = [sp.csc_array((np.ones(len(empty)), (empty, np.arange(len(empty)))), (size, len(empty)))]
    grounds = [empty]
    used = np.flatnonzero(diagonal > 0)
    if len(used) and (matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix)) > len(used):
        part = matrix[used][:, used] if len(empty) else matrix
        dense = len(used) <= DENSE_UP_TO or not sp.issparse(part)
        basis, ground = _dense_kernel(to_dense(part)) if dense else _sparse_kernel(sp.csr_array(part))
        if len(ground):
            basis = sp.coo_array(basis)
            bases.append(sp.csc_array((basis.data, (used[basis.row], basis.col)), (size, len(ground))))
            grounds.append(used[ground])
    return Kernel(bases[0] if len(bases) == 1 else sp.hstack(bases, format="csc"), np.concatenate(grounds))


def _dense_kernel(matrix: Array) -> tuple[Array, Array]:
    scales = matrix.diagonal() ** -0.5
    matrix = matrix * scales * scales[:, None]
    if (
        len(matrix) > DENSE_UP_TO
    ):  # without pivoting it is quicker, and enough where there is plainly no kernel
        root, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not failed and root.diagonal().min() ** 2 > CLEAR:
            return np.empty((len(matrix), 0)), np.empty(0, int)
    root, order, rank, _ = lapack.dpstrf(matrix, SINGULAR)
    kept = order[:rank] - 1
    ground = order[rank:] - 1
    basis = np.zeros((len(matrix), len(ground)))
    if len(ground):
        basis[kept] = -solve_triangular(root[:rank, :rank], root[:rank, rank:])
    return _unscaled(basis, scales, ground), ground


def _sparse_kernel(matrix: Matrix) -> tuple[Matrix, Array]:
    size = matrix.shape[0]
    diagonal = matrix.diagonal()
    sums = matrix @ np.ones(size)
    if np.count_nonzero(matrix.data > 0) == size and (sums > -SINGULAR * diagonal).all():
        return _laplacian_kernel(matrix, sums > SINGULAR * diagonal)
    scales = diagonal**-0.5
    matrix = symmetrised(matrix * scales * scales[:, None])
    ground = np.empty(0, int)
    if trial := factor_within(matrix, MOST_WORK if size > FULL_UP_TO else size**3 / DENSE_SPEED):
        ground = _vanishing_pivots(matrix, trial)
    elif size <= FULL_UP_TO:
        basis, ground = _dense_kernel(matrix.toarray())
        return _unscaled(basis, scales, ground), ground
    if not 0 < size * len(ground) <= LARGEST_BASIS:
        return np.empty((size, 0)), ground[:0]
    kept = np.setdiff1d(np.arange(size), ground)
    rest = matrix[kept][:, kept].sorted_indices()
    factor = SparseFactor(rest)
    basis = np.zeros((size, len(ground)))
    factor.update(rest.data)
    basis[kept] = -factor.solve(matrix[kept][:, ground].toarray())
    return _unscaled(basis, scales, ground), ground


def _laplacian_kernel(matrix: Matrix, anchored: Array) -> tuple[Matrix, Array]:
    """A diagonally dominant M-matrix vanishes only on components whose rows all sum to zero."""
    graph = matrix.copy()
    graph.eliminate_zeros()
    labels = component_labels(graph)
    floating = np.bincount(labels, anchored) == 0
    members = np.flatnonzero(floating[labels])
    _, first, column = np.unique(labels[members], return_index=True, return_inverse=True)
    return sp.coo_array((np.ones(len(members)), (members, column)), (len(labels), len(first))), members[first]


def _vanishing_pivots(matrix: Matrix, factor: SparseFactor) -> Array:
    """Return the rows whose pivots are due to nothing but a small shift of the unit diagonal."""
    on_diagonal = matrix.indices == np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    factor.update(matrix.data + SINGULAR / 8 * on_diagonal)
    small = factor.pivots
    if small.min() > CLEAR:
        return np.empty(0, int)
    factor.update(matrix.data + SINGULAR * on_diagonal)
    return np.flatnonzero(factor.pivots > 3 * abs(small))


def _unscaled(basis: Array, scales: Array, ground: Array) -> Array:
    """Undo the scaling, and restore entries that are short binary fractions but for rounding."""
    basis[abs(basis) < 1e-12] = 0.0
    basis[ground, np.arange(len(ground))] = 1.0
    basis = basis * scales[:, None] / scales[ground]
    simple, fits = _shortened(basis)
    return np.where(fits.all(axis=0), simple, basis)


def exact_multiple(vector: Array) -> Array:
    """Return a multiple of `vector` with short entries, if it has one but for rounding.

    The kernel of exact data often has such a basis, and products with it then vanish exactly.
    """
    vector = np.where(abs(vector) > 1e-13 * abs(vector).max(), vector, 0.0)
    if not vector.any():
        return vector
    entries = np.unique(np.frexp(abs(vector[vector != 0]) / abs(vector).max())[0])[:64]
    odd = np.arange(1, 4096, 2.0)
    works = _shortened(odd[:, None] * entries)[1].all(axis=1)
    simple, fits = _shortened(vector / abs(vector).max() * odd[works.argmax()])
    return simple if fits.all() else vector


def _shortened(values: Array) -> tuple[Array, Array]:
    """Return `values` cut to 14 bits, and where that changes them by no more than rounding."""
    mantissas, exponents = np.frexp(values)
    simple = np.round(mantissas * 2**14) / 2**14
    return np.ldexp(simple, exponents), abs(mantissas - simple) < 1e-11
