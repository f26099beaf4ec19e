"""Arithmetic beyond double precision: the widest type, and residuals that need none.

On Windows and on Apple silicon, `long double` is `double`. The environment variable SDPCLI_LONG_DOUBLE=off
makes it so on any machine, to test what happens there.
"""

import os
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix

_is_off = os.environ.get("SDPCLI_LONG_DOUBLE", "").strip().lower() == "off"

# A pair of doubles, which is the long double of some platforms, does not round as IEEE types do.
_is_wider = np.finfo(np.longdouble).nmant in (63, 112)

WIDEST: Any = np.longdouble if _is_wider and not _is_off else np.float64
"""x87 extended or IEEE quadruple precision where the platform has one, and otherwise double precision."""

SPLITTER = 2.0**27 + 1

SAFE = 2.0**400
"""Products of numbers within this factor of 1 neither overflow nor lose their last bits to underflow."""


def accurate_residual(matrix: Matrix, vector: Array, right: Array) -> tuple[Array, Array]:
    """Return matrix @ vector - right as if in twice the precision, and a bound on each entry's error.

    Each product is split into two floats without error (Dekker). The leading parts of a row's terms are then
    cut at a common unit, in which they add up exactly (Rump, Ogita and Oishi), so only the rest is rounded.
    The bound is infinite in a row with a number that is not `SAFE`.
    """
    entries = sp.coo_array(matrix)
    count = len(right)
    row = np.r_[entries.row, np.arange(count)]
    a = np.r_[entries.data, right]
    b = np.r_[vector[entries.col], -np.ones(count)]

    def sums(terms: Array) -> Array:
        return np.bincount(row, terms, count)

    with np.errstate(all="ignore"):
        product = a * b
        (a_high, a_low) = _halves(a)
        (b_high, b_low) = _halves(b)
        lost = a_low * b_low - (((product - a_high * b_high) - a_low * b_high) - a_high * b_low)
        pivot = np.ldexp(4.0, np.frexp(sums(abs(product)))[1])[row]
        leading = (product + pivot) - pivot
        rest = (product - leading) + lost
        value = sums(leading) + sums(rest)
        error = 2.0**-51 * (abs(value) + (np.bincount(row) + 2) * sums(abs(rest)))
        safe = sums(1.0 * (_is_extreme(a) | _is_extreme(b))) == 0
        return np.where(np.isfinite(value), value, sums(product)), np.where(safe, error, np.inf)


def _halves(numbers: Array) -> tuple[Array, Array]:
    stretched = SPLITTER * numbers
    high = stretched - (stretched - numbers)
    return high, numbers - high


def _is_extreme(numbers: Array) -> Array:
    return (numbers != 0) & ~((abs(numbers) > 1 / SAFE) & (abs(numbers) < SAFE))
