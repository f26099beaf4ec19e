"""The variables of a singular covariance that others determine.

If Sigma v = 0, then diag(s) <= 2 Sigma makes s vanish wherever v does not. Such variables get the share 0,
but they still constrain the others. A basis of them does that as well as all, and leaves a definite matrix.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from sdpcli.base.arrays import Array


@dataclass(frozen=True, eq=False)
class Dependence:
    """Indices of the variables: those in no dependence, a basis of the others, and the rest of those."""

    free: Array
    basis: Array
    dropped: Array


def dependence(correlations: Array, tolerance: float) -> Dependence:
    """Eigenvalues up to `tolerance` count as 0."""
    null = la.eigh(correlations, subset_by_value=(-np.inf, tolerance))[1]
    involved = np.square(null).sum(axis=1) > tolerance
    dropped = np.sort(la.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]])
    return Dependence(np.flatnonzero(~involved), np.setdiff1d(np.flatnonzero(involved), dropped), dropped)


def is_exact(covariance: Array, found: Dependence) -> bool:
    """Tell whether the dependence surely holds of these very numbers: of constants, and of plain copies."""
    originals = {(sign * covariance[k] + 0.0).tobytes(): k for k in found.basis for sign in (1, -1)}
    copied = {originals.get((row + 0.0).tobytes()) for row in covariance[found.dropped] if row.any()}
    return copied == set(found.basis) and np.array_equal(covariance, covariance.T)
