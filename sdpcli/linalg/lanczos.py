"""The Lanczos recurrence, for the ends of a spectrum.

Sources: Golub and Van Loan, "Matrix Computations", for the recurrence; Kuczynski and Wozniakowski for its
error from a random start, as Fact 5.16 of the paper states it.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal, eigvalsh_tridiagonal

from sdpcli.base.arrays import Array
from sdpcli.kernels.dense import add_outer, combined, dot, scaled

Operator = Callable[[Array], Array]

FAILURE_PROBABILITY = 1e-9

ALL_VALUES_UP_TO = 60
"""With more steps, bisection for two Ritz values is quicker than finding them all."""


class Lanczos:
    """The Lanczos recurrence for a Hermitian operator A, or for the pencil (A, M) given `solve` = M^-1.

    It can be continued, and stores a basis, of real vectors, only for `keep` steps. Ritz values lie inside
    the spectrum, so they bound nothing by themselves: see `relative_error`. With `solve`, `start` is a
    right-hand side M v. `times` returns a new array. The recurrence ends at a coupling of `breakdown`, or
    else of rounding.
    """

    def __init__(
        self,
        times: Operator,
        start: Array,
        solve: Operator | None = None,
        *,
        keep: int = 0,
        breakdown: float | None = None,
    ) -> None:
        self._times = times
        self._solve = solve
        self._breakdown = breakdown
        self._basis = np.empty((keep, len(start)), start.dtype)
        self.diagonal: list[float] = []
        self.couplings: list[float] = []
        self.residual = start
        self._previous: Array | None = None
        self.exhausted = False

    @property
    def steps(self) -> int:
        return len(self.diagonal)

    def advance(self, steps: int) -> "Lanczos":
        """Take up to `steps` more steps. It stops short only on an invariant subspace."""
        precision = 50 * float(np.finfo(self.residual.dtype).eps)
        for _ in range(steps):
            image = self.residual
            vector = image if self._solve is None else self._solve(image)
            norm = math.sqrt(max(_inner(vector, image), 0.0))
            rounding = precision * abs(self.diagonal[-1]) if self.diagonal else 0.0
            if not norm > (self._breakdown or rounding):
                self.exhausted = True
                break
            image = scaled(1 / norm, image) if image.dtype.kind == "f" else image / norm
            vector = image if self._solve is None else vector / norm
            if len(self._basis):
                self._basis[self.steps] = vector
            residual = self._times(vector)
            if self._previous is not None:
                _subtract(norm, self._previous, residual)
                self.couplings.append(norm)
            self.diagonal.append(_inner(vector, residual))
            _subtract(self.diagonal[-1], image, residual)
            self.residual = residual
            self._previous = image
        return self

    def extremes(self) -> tuple[float, float]:
        """Return the least and the greatest Ritz value, or NaN if the operator overflowed."""
        diagonal = np.array(self.diagonal or [0.0])
        couplings = np.array(self.couplings)
        if not (np.isfinite(diagonal).all() and np.isfinite(couplings).all()):
            return math.nan, math.nan
        if len(diagonal) <= ALL_VALUES_UP_TO:
            values = eigvalsh_tridiagonal(diagonal, couplings, lapack_driver="sterf", check_finite=False)
            return float(values[0]), float(values[-1])
        least, greatest = (
            float(eigvalsh_tridiagonal(diagonal, couplings, "i", (k, k), check_finite=False)[0])
            for k in (0, len(diagonal) - 1)
        )
        return least, greatest

    def lowest_vector(self) -> Array:
        """Return the Ritz vector of the least Ritz value. This needs `keep`."""
        weights = eigh_tridiagonal(self.diagonal, self.couplings, select="i", select_range=(0, 0))[1][:, 0]
        return add_outer(self._basis[: self.steps], weights, np.zeros_like(self.residual))


def _inner(left: Array, right: Array) -> float:
    return (
        dot(left, right) if left.dtype.kind == right.dtype.kind == "f" else float(np.vdot(left, right).real)
    )


def _subtract(factor: float, vector: Array, out: Array) -> None:
    if out.dtype == vector.dtype and out.dtype.kind == "f" and out.flags.c_contiguous:
        combined(1.0, out, -factor, vector, out)
    else:
        out -= factor * vector


def least_overlap(columns: int, failure: float = FAILURE_PROBABILITY) -> float:
    """Return a t such that |u'G| < t has at most this probability, for a unit u and Gaussian columns G.

    The density of a chi-square with k degrees gives (t^2 / 2)^(k/2) / Gamma(k/2 + 1). So a few columns,
    taken as one long vector, show an eigenvalue in far fewer steps than one does.
    """
    return math.sqrt(2) * (failure * math.gamma(columns / 2 + 1)) ** (1 / columns)


def steps_needed(size: int, error: float) -> int:
    """Return the steps after which the top Ritz value of a PSD operator is within a relative `error`.

    From a Gaussian start this fails with probability at most 1.648 sqrt(n) exp(-sqrt(error) (2k - 1)).
    """
    return math.ceil((math.log(1.648 * math.sqrt(size) / FAILURE_PROBABILITY) / math.sqrt(error) + 1) / 2)


def relative_error(size: int, steps: int) -> float:
    """Invert `steps_needed`."""
    return (math.log(1.648 * math.sqrt(size) / FAILURE_PROBABILITY) / (2 * steps - 1)) ** 2
