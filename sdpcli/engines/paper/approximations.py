"""The approximations of section 5.3: exp(M / 2) and exp(-M / 2) times a block of vectors, and the sketch."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebfit, chebpts1

from sdpcli.base.arrays import Array

Operator = Callable[[Array], Array]

RATIONAL_DEGREE = 34
POLE = RATIONAL_DEGREE / math.sqrt(2)
RATIONAL_ERROR = 1e-12
"""Lemma 5.14's delta, which this degree reaches. With this pole the error falls by 2.4 a degree."""


def taylor_degree(bound: float, error: float) -> int:
    """Return a degree at which Taylor's series is within a factor 1 - `error` of exp on [0, `bound`].

    The share left out is the tail of a Poisson distribution, which Bernstein's inequality bounds.
    """
    log = -math.log(error)
    return math.ceil(bound + log / 3 + math.sqrt(log**2 / 9 + 2 * bound * log))


def polynomial_exp(times: Operator, bound: float, error: float, block: Array) -> tuple[Array, float]:
    """Lemma 5.11. Return (V, s) with e^s V = p(M) `block`, where exp(M) <= p(M) <= (1 + `error`) exp(M).

    `times` multiplies by M, and 0 <= M <= `bound` I. No term of the series is negative, so nothing cancels.
    """
    term = block
    total = block.copy()
    log_scale = math.log1p(error)
    growth = 0.0  # a bound on the logarithm of the term's growth since it was last scaled down
    for power in range(1, taylor_degree(bound, error / (1 + error)) + 1):
        term = times(term)
        term *= 1 / power
        total += term
        growth += math.log(max(bound / power, 1.0))
        if growth > 200:
            scale = float(abs(total).max())
            term = term / scale
            total = total / scale
            log_scale = log_scale + math.log(scale)
            growth = 0.0
    return total, log_scale


def rational_exp(solve: Operator, block: Array) -> Array:
    """Lemma 5.14. Return p((I + M / POLE)^-1) `block`, where p is within `RATIONAL_ERROR` of exp(-M).

    `solve` applies that inverse, and M >= 0. This is Clenshaw's recurrence.
    """
    coefficients = _rational_coefficients()
    later = np.zeros_like(block)
    current = coefficients[-1] * block
    for coefficient in coefficients[-2:0:-1]:
        later, current = current, coefficient * block + 4 * solve(current) - 2 * current - later
    return coefficients[0] * block + 2 * solve(current) - current - later


@cache
def _rational_coefficients() -> list[float]:
    """Return the Chebyshev coefficients of exp(-m), in t = 2 / (1 + m / POLE) - 1."""
    nodes = chebpts1(RATIONAL_DEGREE + 1)
    return chebfit(nodes, np.exp(-POLE * (1 - nodes) / (1 + nodes)), RATIONAL_DEGREE).tolist()


def probes_needed(error: float, failure: float) -> int:
    """Lemma 5.17. Return the k with which a Gaussian sketch keeps a trace within a factor 1 +- `error`.

    Each tail has probability at most exp(-k (error^2 / 2 - error^3 / 3) / 2).
    """
    return math.ceil(2 * math.log(2 / failure) / (error**2 / 2 - error**3 / 3))


def gaussian_probes(size: int, count: int, rng: np.random.Generator) -> Array:
    """Return the (n, k) matrix Q of Lemma 5.17."""
    return rng.standard_normal((size, count)) / math.sqrt(count)
