"""The triangular factors that a mean is computed from, and the rounding that they leave in it."""

import numpy as np
from scipy.linalg import lapack

from sdpcli.backends import tuning
from sdpcli.backends.dense import ROUNDING, WIDEST_ROUNDING
from sdpcli.base.arrays import Array, to_dense
from sdpcli.model.blocks import Block

LEADING_BITS = 25
"""Rows that are cut to so many bits of their length have inner products that fit a double."""


def bound_root(block: Block) -> Array:
    """Return the lower triangular K with B = K K'. A complex block is taken in its real form."""
    if block.bound is None or block.bound.ndim == 1:
        return np.diag(np.tile(np.sqrt(block.bound_diagonal()), 1 + block.is_complex))
    return _refined_cholesky(_real_bound(block))


def _refined_cholesky(matrix: Array) -> Array:
    """Correct the factor by its residual, which ill-conditioning would magnify.

    The leading bits of the factor's rows multiply exactly, so the residual is far more accurate than usual.
    """
    lower = np.linalg.cholesky(matrix)
    if np.count_nonzero(lower) == len(lower):
        return lower
    units = np.ldexp(1.0, np.frexp(matrix.diagonal() ** 0.5)[1] - LEADING_BITS)[:, None]
    leading = np.round(lower / units) * units
    rest = lower - leading
    residual = matrix - leading @ leading.T - leading @ rest.T - rest @ lower.T
    inverse = lapack.dtrtri(lower, lower=True)[0]
    correction, failed = lapack.dpotrf(np.eye(len(lower)) + inverse @ residual @ inverse.T, lower=True)
    return lower if failed else lower @ correction


def triangle(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def checkers_rounding(rows: int) -> float:
    return WIDEST_ROUNDING if rows <= tuning.EXTENDED_ROWS else ROUNDING


def _real_bound(block: Block) -> Array:
    bound = to_dense(block.bound_matrix())
    return np.block([[bound.real, -bound.imag], [bound.imag, bound.real]]) if block.is_complex else bound


def bound_doubt(block: Block) -> float:
    """Return the relative error that an ill-conditioned bound brings to a mean, or to a mass."""
    if block.bound is None or block.bound.ndim == 1:
        return 0.0
    bound = _real_bound(block)
    growth = error_growth(lapack.dtrtri(np.linalg.cholesky(bound), lower=True)[0].T, bound)
    # What is left after `_refined_cholesky`, or a checker's exact products, grows only as the root.
    own = 4 * (len(bound) + 4) * ROUNDING * float(len(bound) * growth.max())
    if len(bound) <= tuning.EXACT_ROWS:
        return own
    unit = checkers_rounding(len(bound))
    return own + (2 * len(bound) + 8) * unit * float(growth.max() * growth.sum())


def error_growth(root: Array, matrix: Array) -> Array:
    """With `root`' M `root` = I, return g: a relative error in M grows by g_i g_j in entry (i, j) of that."""
    return np.sqrt(matrix.diagonal()) @ abs(root)
