"""Eigenvalues for the searches and comparisons of `make` and `show`. They are estimates; a claim rests on
one only after `rounding.py` has confirmed it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.kernels.factor import factor_within, symmetrised

DENSE_SIZE = 500
FACTOR_WORK = 2e10
"""Multiply-adds that a sparse factorisation may take: about a second."""

ENDS = 8
"""The eigenpairs that stand for one end of a large matrix's spectrum."""


class Solver(NamedTuple):
    """A factored matrix, with the multiply-adds of its factorisation and the entries of its factor."""

    solve: Callable[[Array], Array]
    work: float
    entries: float


class Modes(NamedTuple):
    """A Laplacian's least eigenpairs off the constant vector, and its inverse there."""

    values: Array
    vectors: Array
    inverse: Solver


class NotDefinite(ArithmeticError):
    """A matrix is singular to working precision, or indefinite."""


def definite_solver(matrix: Matrix, work: float | None = None) -> Solver | None:
    """Factor a Hermitian matrix, or raise `NotDefinite`. Return None if that takes more than `work`."""
    diagonal = matrix.diagonal().real
    if diagonal.min() <= 0:
        raise NotDefinite
    if _is_dense(matrix):
        try:
            factor = scipy.linalg.cho_factor(to_dense(matrix))
        except np.linalg.LinAlgError:
            raise NotDefinite from None
        _check_pivots(factor[0].diagonal().real ** 2 / diagonal)
        size = len(diagonal)
        return Solver(lambda right: scipy.linalg.cho_solve(factor, right), size**3 / 3, size**2 / 2)
    if np.iscomplexobj(matrix):
        real = definite_solver(
            sp.block_array([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]).tocsr()
        )
        return real and real._replace(
            solve=lambda v: [1, 1j] @ real.solve(np.r_[v.real, v.imag]).reshape(2, -1)
        )
    matrix = symmetrised(matrix)
    if (sparse := factor_within(matrix, work or FACTOR_WORK)) is None:
        return None
    sparse.update(matrix.data)
    _check_pivots(sparse.pivots / diagonal)
    return Solver(sparse.solve, sparse.work, sparse.entries)


def condition_number(matrix: Matrix, against: Matrix | None = None) -> float | None:
    """Return the ratio of the extreme eigenvalues of the pencil; None if it is too large to compute."""
    against = sp.eye_array(matrix.shape[0], dtype=matrix.dtype, format="csr") if against is None else against
    try:
        ends = _top(matrix, against), _top(against, matrix)
    except NotDefinite:
        return np.inf
    return None if ends[0] is None or ends[1] is None else ends[0] * ends[1]


def least_eigenvalue(matrix: Matrix) -> float | None:
    """Return that of a definite matrix, or raise `NotDefinite`; None if it is sparse and too costly."""
    if _is_dense(matrix):
        return float(scipy.linalg.eigvalsh(to_dense(matrix), subset_by_index=(0, 0))[0])
    top = _top(sp.eye_array(matrix.shape[0], dtype=matrix.dtype, format="csr"), matrix)
    return None if top is None else 1 / top


def low_modes(laplacian: Matrix, count: int, tolerance: float = 1e-8) -> Modes | None:
    """Return the `count` least eigenpairs, or None if the Laplacian is too costly to factor."""
    size = laplacian.shape[0]
    shift = 1e-10 * laplacian.diagonal().max()
    if (solver := definite_solver(laplacian + shift * sp.eye_array(size))) is None:
        return None

    def centred(right: Array) -> Array:
        solution = solver.solve(right - right.mean(axis=0))
        return solution - solution.mean(axis=0)

    if size <= max(DENSE_SIZE // 4, 2 * count + 2):
        # Adding a multiple of the all-ones matrix moves the constant vector to the top of the spectrum.
        lifted = to_dense(laplacian) + 3 * laplacian.diagonal().max() / size
        values, vectors = scipy.linalg.eigh(lifted, subset_by_index=(0, min(count, size - 1) - 1))
        return Modes(values, vectors, solver._replace(solve=centred))
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    try:
        inverse = LinearOperator(laplacian.shape, centred, dtype=float)
        values, vectors = eigsh(inverse, count, v0=_start(size), tol=tolerance, maxiter=200)
    except ArpackError:
        return None
    return Modes(1 / values[::-1] - shift, vectors[:, ::-1], solver._replace(solve=centred))


def spectrum_ends(matrix: Matrix) -> tuple[Array, Array, float] | None:
    """Return eigenpairs from both ends of a definite matrix, all if it is small, and the modelled
    nanoseconds.
    """
    if (size := matrix.shape[0]) <= DENSE_SIZE:
        try:
            values, vectors = scipy.linalg.eigh(to_dense(matrix))
        except np.linalg.LinAlgError:
            return None
        if not values[0] > 1e-15 * values[-1]:
            raise NotDefinite
        return values, vectors, 1e6 + 100 * size**2 + 0.3 * size**3
    if (solver := definite_solver(matrix)) is None:
        return None
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    inverse = LinearOperator(matrix.shape, solver.solve, dtype=matrix.dtype)
    try:
        low, high = (eigsh(each, ENDS, v0=_start(size), tol=1e-4, maxiter=100) for each in (inverse, matrix))
    except ArpackError:
        return None
    nanoseconds = 2e7 + 1e4 * size + solver.work * (0.05 if _is_dense(matrix) else 2) + 300 * solver.entries
    return np.r_[1 / low[0], high[0]], np.c_[low[1], high[1]], nanoseconds


def _top(matrix: Matrix, against: Matrix) -> float | None:
    if (solver := definite_solver(against)) is None:
        return None
    if (size := matrix.shape[0]) <= DENSE_SIZE:
        return float(scipy.linalg.eigvalsh(to_dense(matrix), to_dense(against))[-1])
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    inverse = LinearOperator(against.shape, solver.solve, dtype=against.dtype)
    try:
        found = eigsh(matrix, 1, against, Minv=inverse, v0=_start(size), ncv=40, tol=1e-5, maxiter=100)
    except ArpackError:
        return None
    return float(found[0][0])


def _is_dense(matrix: Matrix) -> bool:
    return not sp.issparse(matrix) or matrix.shape[0] <= DENSE_SIZE or 4 * matrix.nnz > matrix.shape[0] ** 2


def _check_pivots(relative: Array) -> None:
    if not relative.min() > 1e-15 * max(10, len(relative) ** 0.5):
        raise NotDefinite


def _start(size: int) -> Array:
    return np.random.default_rng(0).standard_normal(size)
