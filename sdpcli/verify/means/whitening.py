"""The one step on which the enclosure of every mean rests.

Floating point guesses a matrix R with R A R' near I, and an enclosure of R A R' bounds its eigenvalues. A bad
guess only widens the result.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.linalg as la

from sdpcli.base.arrays import Array
from sdpcli.base.precision import WIDEST
from sdpcli.verify.balls import Ball, ball
from sdpcli.verify.exact import Exact, Number, fraction

Range = tuple[Number, Number]
UNKNOWN: Range = Fraction(0), math.inf

RIDGE = 1e-10
"""Both the mean and the mass grow with their matrix, so adding this share bounds a singular one's."""

EXACT_UP_TO, CANCELLED = 64, 100
"""Up to these rows, a product is made exactly if its terms exceed its entries by more than this factor."""


def determinant_root(matrix: Ball, dtype: Any) -> Range:
    """Enclose the n-th root of the determinant of a definite matrix."""
    root = whitener(matrix.mid, dtype)
    if root is None or (near := near_identity(product(root, matrix) @ root.T)) is None:
        return UNKNOWN
    return times(near, reciprocal(diagonal_mean(root)))


def whitener(matrix: Array, dtype: Any) -> Ball | None:
    """Guess the inverse of a Cholesky factor. Given accurate products, a second pass corrects the first."""
    root = inverse_factor(matrix, dtype)
    if root is None or (dtype == np.float64 and len(matrix) > EXACT_UP_TO):
        return root
    step = inverse_factor(product(root, Ball(matrix)).mid @ root.mid.T, dtype)
    return None if step is None else Ball(np.tril(step.mid @ root.mid))


def inverse_factor(matrix: Array, dtype: Any) -> Ball | None:
    try:
        return lower_inverse(np.linalg.cholesky(matrix.astype(float)), dtype)
    except np.linalg.LinAlgError:
        return None


def product(left: Ball, matrix: Ball) -> Ball:
    """Enclose `left` @ `matrix`. A whitener's product cancels by the root of the condition number."""
    plain = left @ matrix
    if plain.mid.dtype != np.float64 or len(matrix.mid) > EXACT_UP_TO:
        return plain
    sizes = abs(left.mid) @ abs(matrix.mid)
    cancelled = (sizes.max(axis=0) > CANCELLED * abs(plain.mid).max(axis=0)).any()
    if not (cancelled and sizes.max() < 1e300 and np.isfinite(plain.radius).all()):
        return plain
    first, second = Exact.of(left.mid), Exact.of(matrix.mid)
    mid = Exact(first.integers @ second.integers, first.exponent + second.exponent).fractions().astype(float)
    found = Ball(mid, np.finfo(float).eps * abs(mid) + np.finfo(float).tiny)
    if left.radius is not None:
        found += Ball(np.zeros_like(left.mid), left.radius) @ matrix
    if matrix.radius is not None:
        found += Ball(left.mid) @ Ball(np.zeros_like(matrix.mid), matrix.radius)
    return found


def lower_inverse(lower: Array, dtype: Any) -> Ball | None:
    inverse, failed = la.lapack.dtrtri(lower, lower=True)
    usable = not failed and np.isfinite(inverse).all() and inverse.diagonal().all()
    return ball(np.tril(inverse), dtype) if usable else None


def near_identity(matrix: Ball) -> Range | None:
    """Bound the eigenvalues of a symmetric matrix by Gershgorin's discs, if those show it to be definite."""
    away = matrix - Ball(np.eye(len(matrix.mid), dtype=matrix.mid.dtype))
    spread = Ball(away.magnitude).sums().upper.max()
    return (1 - fraction(spread), 1 + fraction(spread)) if spread < 1 else None


def diagonal_mean(triangle: Ball) -> Range:
    """Enclose the n-th root of the squared determinant. A guess is confirmed by its exact n-th power."""
    entries = abs(triangle.mid.diagonal())
    tops, bottoms = zip(*(entry.as_integer_ratio() for entry in entries), strict=True)
    top = math.prod(tops)
    bottom = math.prod(bottoms)
    count = len(entries)
    guess = np.exp(np.log(entries.astype(WIDEST)).mean())
    for error in (2.0**-48, 2.0**-38):
        low, high = (Fraction(float(guess * (1 + side * error))) for side in (-1, 1))
        below = low.numerator**count * bottom <= top * low.denominator**count
        if below and high.numerator**count * bottom >= top * high.denominator**count:
            return low**2, high**2
    return UNKNOWN


def times(first: Range, second: Range) -> Range:
    unbounded = math.inf in (first[1], second[1])
    return first[0] * second[0], math.inf if unbounded else first[1] * second[1]


def reciprocal(ends: Range) -> Range:
    low, high = ends
    return Fraction(0) if high == math.inf else 1 / Fraction(high), 1 / Fraction(low) if low else math.inf
