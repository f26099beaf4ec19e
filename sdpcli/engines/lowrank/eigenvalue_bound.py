"""An upper bound on the top eigenvalue of a symmetric matrix, from the Lanczos polynomial.

After k steps from a unit vector v, the next Lanczos vector is p(A) v, where p(t) = det(t - T) / prod(beta).
It has norm 1, so |p(top)| <= 1 / |g|, where g is the component of v along the top eigenvector. For a random
v, |g| < delta is unlikely, as `least_overlap` says. Since p rises beyond the Ritz values, the t
with p(t) = 1 / delta is above the top, at every k at once, except with that probability (van Dorsselaer,
Hochstenbach and van der Vorst, "Computing probabilistic bounds for extreme eigenvalues of symmetric matrices
with the Lanczos method", CWI, 1999).

This takes fewer steps than the Kuczynski-Wozniakowski bound, which must allow for the widest spectrum that A
could have. It does not need the vectors to stay orthogonal.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.linalg.blas import dsymv
from scipy.linalg.lapack import dpotrf, dpttrf

from sdpcli.base.arrays import Array, Matrix
from sdpcli.engines.lowrank import tuning
from sdpcli.kernels.dense import dot, scaled_rows
from sdpcli.kernels.sparse import add_product
from sdpcli.linalg.lanczos import Lanczos, Operator, least_overlap

RESOLUTION = 1e-7
"""The least distance from Ritz value to bound, for a matrix of norm about 1.

An eigenvalue at distance d shows in a step as d g, which has to stand out from the rounding in float64.
"""


BREAKDOWN = 1e-30
"""The coupling at which the recurrence ends. Above it, even rounding noise is a usable next vector."""


class EigenvalueBound:
    """Brackets the top eigenvalue of `matrix` + diag(`diagonal`), in the matrix's precision.

    `matrix` is dense or CSR. A sparse one multiplies a few columns for little more than the cost of one.
    """

    def __init__(self, matrix: Matrix, diagonal: Array, rng: np.random.Generator) -> None:
        self._matrix = matrix
        self._diagonal = diagonal
        size = len(diagonal)
        columns = 1 if isinstance(matrix, np.ndarray) else tuning.COLUMNS[size > tuning.CACHED_ROWS]
        start = rng.standard_normal(size if columns == 1 else (size, columns), matrix.dtype)
        self._lanczos = Lanczos(_operator(matrix, diagonal), start, breakdown=BREAKDOWN)
        self._needed = math.log(math.sqrt(dot(start, start)) / least_overlap(columns))
        self._alphas: Array = np.empty(0)  # the recurrence's diagonal and couplings so far
        self._betas: Array = np.empty(0)

    @property
    def exhausted(self) -> bool:
        return bool(self._betas[-1] <= BREAKDOWN)

    def advance(self, steps: int, tick: Callable[[], None]) -> float:
        """Go on to step number `steps`. Return the top Ritz value, which is at most the top eigenvalue."""
        lanczos = self._lanczos
        while lanczos.steps < steps and not lanczos.exhausted:
            tick()
            lanczos.advance(min(steps - lanczos.steps, 1 + tuning.TICK_WORK // (1 + self._matrix.size)))
        self._alphas = np.array(lanczos.diagonal)
        residual = math.sqrt(dot(lanczos.residual, lanczos.residual))
        self._betas = np.array([*lanczos.couplings, max(residual, BREAKDOWN)])
        last = (lanczos.steps - 1,) * 2
        return float(eigvalsh_tridiagonal(self._alphas, self._betas[:-1], "i", last, check_finite=False)[0])

    def bound(self, ritz: float) -> float:
        """Return a value that is at least the top eigenvalue, but for a chance of 1e-9."""
        # No root of p is above `ritz`, so p(ritz + high) >= high^k / prod(beta) = 1 / delta.
        low = RESOLUTION
        high = math.exp((self._needed + np.log(self._betas).sum()) / len(self._betas))
        while high > 1.01 * low:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if self._growth(ritz + middle) >= self._needed else (middle, high)
        return ritz + max(high, RESOLUTION)

    def steps_left(self, ritz: float, target: float) -> float:
        """Estimate the further steps after which `bound` is down to `target`, which is above `ritz`."""
        rate = math.acosh(1 + (target - ritz) / (2 * self._betas[len(self._betas) // 2 :].mean()))
        return (self._needed - max(self._growth(target), 0.0)) / max(rate, BREAKDOWN)

    def is_below(self, target: float) -> bool:
        """Tell by dense Cholesky whether the top eigenvalue is below `target`, up to rounding."""
        negated = -self._matrix if isinstance(self._matrix, np.ndarray) else (-self._matrix).toarray()
        np.fill_diagonal(negated, negated.diagonal() + target - self._diagonal)
        return bool(dpotrf(negated.T, lower=True, clean=False, overwrite_a=True)[1] == 0)

    def _growth(self, value: float) -> float:
        """Return the greatest log p(value) of any step so far, or -inf unless it is above all Ritz values."""
        pivots = value - self._alphas
        failed = False
        if len(pivots) > 1:
            pivots, _, failed = dpttrf(pivots, self._betas[:-1])
        return -math.inf if failed or pivots[-1] <= 0 else float(np.log(pivots / self._betas).cumsum().max())


def _operator(matrix: Matrix, diagonal: Array) -> Operator:
    """Return the product with `matrix` + diag(`diagonal`)."""
    if isinstance(matrix, np.ndarray):
        return lambda vector: dsymv(1.0, matrix.T, vector, 1.0, diagonal * vector, overwrite_y=True)

    def times(vector: Array) -> Array:
        add_product(matrix, vector, image := scaled_rows(vector, diagonal))
        return image

    return times
