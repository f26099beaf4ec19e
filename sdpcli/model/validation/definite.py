"""How far Hermitian matrices are from positive semidefinite. This guards input; it proves nothing."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.linalg.lanczos import Lanczos

TOLERATED = 1e-3
"""A matrix is accepted while its least eigenvalue is above minus this share of its spectral norm."""

ROUNDING = 1e-10
"""A smaller share is put down to rounding, and not mentioned."""

DENSE_SIZE = 600
"""A larger sparse matrix is examined by Lanczos, whose cost does not depend on fill."""

LANCZOS_STEPS = 200


@dataclass(frozen=True)
class Defect:
    """A negative eigenvalue of one variable's matrix, and its `share` of the spectral norm."""

    variable: int
    eigenvalue: float
    share: float


def graver(first: Defect | None, second: Defect | None) -> Defect | None:
    """Choose the one to report: the earliest beyond tolerance, and otherwise the largest."""
    found = [defect for defect in (first, second) if defect is not None]
    refused = [defect for defect in found if defect.share > TOLERATED]
    if refused:
        return min(refused, key=lambda defect: defect.variable)
    return max(found, key=lambda defect: defect.share, default=None)


def gravest(variables: Array, least: Array, norms: Array) -> Defect | None:
    """Apply `graver` to the least eigenvalues and norms of the matrices of ascending `variables`."""
    shares = -least / np.where(norms > 0, norms, 1.0)
    if shares.max(initial=0) <= ROUNDING:
        return None
    at = (shares > TOLERATED).argmax() if shares.max() > TOLERATED else shares.argmax()
    return Defect(int(variables[at]), float(least[at]), float(shares[at]))


def stack_defect(stack: Array, variables: Array, scales: Array) -> Defect | None:
    """Examine the matrices `scales[i] * stack[i]`, where each `stack[i]` has largest entry about 1."""
    if _has_cholesky(stack):
        return None
    eigenvalues = np.linalg.eigvalsh(stack)
    return gravest(variables, eigenvalues[:, 0] * scales, abs(eigenvalues).max(axis=1) * scales)


def matrix_defect(matrix: Matrix, ignore: Array | None = None, variable: int = 0) -> Defect | None:
    """Examine one (n, n) matrix of any size, on the orthogonal complement of the rows of `ignore`."""
    magnitudes = abs(matrix)
    diagonal = matrix.diagonal().real
    scale = float(magnitudes.max())
    if scale == 0 or ((magnitudes @ np.ones(len(diagonal))) <= (2 + ROUNDING / 4) * diagonal).all():
        return None
    matrix = matrix / scale
    basis = np.empty((len(diagonal), 0))
    if ignore is not None:
        basis = scipy.linalg.orth(ignore.T / abs(ignore).max(axis=1))
    if sp.issparse(matrix) and len(diagonal) > DENSE_SIZE:
        least, greatest = _ritz_ends(matrix, basis)
        if ignore is None:
            least = min(least, diagonal.min() / scale)
        return gravest(np.array([variable]), np.array([least * scale]), np.array([max(greatest, 1) * scale]))
    matrix = to_dense(matrix)
    if ignore is not None:
        matrix = matrix - basis @ (basis.conj().T @ matrix)
        matrix = matrix - (matrix @ basis) @ basis.conj().T
    return stack_defect(matrix[None], np.array([variable]), np.array([scale]))


def _has_cholesky(stack: Array) -> bool:
    try:
        np.linalg.cholesky(stack + ROUNDING / 2 * np.eye(stack.shape[1]))
    except np.linalg.LinAlgError:
        return False
    return True


def _ritz_ends(matrix: Matrix, basis: Array) -> tuple[float, float]:
    """Return the least Ritz value and the largest magnitude of one, off the columns of `basis`.

    Both lie inside the spectrum, so a PSD matrix is never blamed. ARPACK would insist on convergence,
    which the crowded low end of a Laplacian's spectrum makes slow, and which is not needed here.
    """

    def projected(vector: Array) -> Array:
        return vector - basis @ (basis.conj().T @ vector) if basis.size else vector

    start = projected(np.random.default_rng(0).standard_normal(matrix.shape[0]))
    lanczos = Lanczos(lambda vector: projected(matrix @ projected(vector)), start, breakdown=1e-8)
    least, greatest = lanczos.advance(LANCZOS_STEPS).extremes()
    return least, max(-least, greatest)
