"""Enclose the harmonic or geometric mean of C(x) relative to B, and the mass of a witness for it.

Every definite M has <M, Z> >= mean(M) mass(Z), with these masses (Pukelsheim, "Optimal Design of
Experiments", chapter 6):

    harmonic:  mean = n / trace(B M^-1),        mass = trace((W' B W)^(1/2))^2 / n
    geometric: mean = (det M / det B)^(1/n),    mass = n (det Z det B)^(1/n)

All rests on one step. Floating point guesses a matrix R with R A R' near I, and an enclosure of R A R' bounds
its eigenvalues. A bad guess only widens the result.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.linalg as la

from sdpcli.base.arrays import Array, to_dense
from sdpcli.base.precision import WIDEST
from sdpcli.verify.balls import Ball, add, ball
from sdpcli.verify.exact import Exact, Number, fraction
from sdpcli.verify.terms import PIECE, Data, Frame, Outer, pieces

Range = tuple[Number, Number]
UNKNOWN: Range = Fraction(0), math.inf

RIDGE = 1e-10
"""Both the mean and the mass grow with their matrix, so adding this share bounds a singular one's."""

EXTENDED_UP_TO = 400
"""Rows up to which products are worth making in extended precision, for which there is no BLAS."""

EXACT_UP_TO, CANCELLED = 64, 100
"""Up to these rows, a product is made exactly if its terms exceed its entries by more than this factor."""


def precisions(frame: Frame, affordable: tuple[Any, ...]) -> tuple[Any, ...]:
    return affordable if frame.size <= EXTENDED_UP_TO else affordable[:1]


def mean(frame: Frame, matrix: Ball, dtype: Any) -> Range:
    """Enclose the mean of `matrix`. It counts as 0 if the matrix is not definite."""
    if (matrix.upper.diagonal() <= 0).any():
        return 0, 0
    if (found := _mean(frame, matrix, dtype)) != UNKNOWN:
        return found
    return 0, _mean(frame, matrix + Ball(np.diag(RIDGE * abs(matrix.mid.diagonal()))), dtype)[1]


def mean_of_vectors(data: Data, frame: Frame, x: Array, matrix: Ball) -> Range:
    """Enclose the mean of C(x), which is in `matrix`, by whitening each vector before they are added.

    That loses half as many digits to ill-conditioning as their sum does.
    """
    first = _inverse_factor(matrix.mid, np.float64)
    nearly = first and _whitened_sum(data, frame, x, first)
    step = nearly and _inverse_factor(nearly.mid, np.float64)
    if first is None or step is None:
        return UNKNOWN
    root = Ball(np.tril(step.mid @ first.mid))
    return _whitened_mean(frame, root, _whitened_sum(data, frame, x, root), np.float64)


def _whitened_sum(data: Data, frame: Frame, x: Array, root: Ball) -> Ball | None:
    """Enclose R C(x) R', if the block is given by vectors."""
    total = None
    for span, (block,) in data.ranges([frame]):
        if not isinstance(block, Outer):
            return None
        weights = x[span][block.owner]
        used = np.flatnonzero(weights)
        for piece in pieces(len(used), max(frame.size, PIECE // frame.size)):
            images = ball(to_dense(block.vectors[used[piece]]), np.float64) @ root.T
            total = add(total, images.T @ (images * ball(weights[used[piece], None], np.float64)))
    return total


def _mean(frame: Frame, matrix: Ball, dtype: Any) -> Range:
    root = _whitener(matrix.mid, dtype)
    return UNKNOWN if root is None else _whitened_mean(frame, root, _product(root, matrix) @ root.T, dtype)


def _whitened_mean(frame: Frame, root: Ball, whitened: Ball | None, dtype: Any) -> Range:
    """Enclose the mean of M, given a triangular `root` R and R M R'."""
    if whitened is None or (near := _near_identity(whitened)) is None:
        return UNKNOWN
    bound = frame.enclosed_bound(dtype).dense()
    if not (scale := _determinant_root(bound, dtype))[0] > 0:
        return UNKNOWN
    if frame.mean == "harmonic":
        trace = _product(root, bound).dots(root).sums()
        if not 0 < trace.lower <= trace.upper < math.inf:
            return UNKNOWN
        return _times(near, (len(root.mid) / fraction(trace.upper), len(root.mid) / fraction(trace.lower)))
    return _times(_times(near, _inverse(_diagonal_mean(root))), _inverse(scale))


def mass(frame: Frame, factor: Ball, dtype: Any) -> Range:
    """Enclose the mass of Z = W W', for the `factor` W."""
    size, columns = factor.mid.shape
    if dtype not in precisions(frame, (np.float64, dtype)):
        factor, dtype = ball(factor.mid, np.float64), np.float64  # a certificate's numbers are doubles
    bound = frame.enclosed_bound(dtype).dense()
    if frame.mean == "harmonic":
        least, most = _squared_nuclear_norm(bound, factor, dtype)
        return least / size, most / size
    if columns < size or not factor.mid.any(axis=1).all():
        return 0, 0
    if (gram := _gram_root(factor.mid, dtype)) == UNKNOWN:
        ridge = np.diag(RIDGE * abs(factor.mid).max(axis=1))
        gram = 0, _gram_root(np.c_[factor.mid, ridge], dtype)[1]
    return _times(_times(gram, _determinant_root(bound, dtype)), (Fraction(size), Fraction(size)))


def _gram_root(factor: Array, dtype: Any) -> Range:
    """Enclose the n-th root of det(W W'), without squaring the condition number of W."""
    triangle = np.asarray(np.linalg.qr(factor.T.astype(float), mode="r"))
    if (root := _lower_inverse(triangle.T, dtype)) is None:
        return UNKNOWN
    image = _product(root, Ball(factor))
    if (near := _near_identity(image @ image.T)) is None:
        return UNKNOWN
    return _times(near, _inverse(_diagonal_mean(root)))


def _squared_nuclear_norm(bound: Ball, factor: Ball, dtype: Any) -> Range:
    """With U' B U and V' V near I, the singular values of B^(1/2) W are near those of U' B W V.

    Their sum is at least its trace, and at most the sum of its entries' magnitudes.
    """
    if (root := _whitener(bound.mid, dtype)) is None:
        return UNKNOWN
    image = _product(factor.T, bound).T
    if not np.isfinite(guess := (root.mid @ image.mid).astype(float)).all():
        return UNKNOWN
    outer, _, inner = la.svd(guess, lapack_driver="gesvd")
    left, right = ball(outer.T @ root.mid, dtype), ball(inner, dtype)
    nears = _near_identity(_product(left, bound) @ left.T), _near_identity(right @ right.T)
    if nears[0] is None or nears[1] is None:
        return UNKNOWN
    core = left @ image @ right.T
    least, most = core.map(np.diagonal).sums().lower, Ball(core.magnitude.ravel()).sums().upper
    if not (np.isfinite(least) and np.isfinite(most)):
        return UNKNOWN
    return _times(
        (fraction(least * (least > 0)) ** 2, fraction(most) ** 2), _inverse(_times(nears[0], nears[1]))
    )


def _determinant_root(matrix: Ball, dtype: Any) -> Range:
    """Enclose the n-th root of the determinant of a definite matrix."""
    root = _whitener(matrix.mid, dtype)
    if root is None or (near := _near_identity(_product(root, matrix) @ root.T)) is None:
        return UNKNOWN
    return _times(near, _inverse(_diagonal_mean(root)))


def _whitener(matrix: Array, dtype: Any) -> Ball | None:
    """Guess the inverse of a Cholesky factor. Given accurate products, a second pass corrects the first."""
    root = _inverse_factor(matrix, dtype)
    if root is None or (dtype == np.float64 and len(matrix) > EXACT_UP_TO):
        return root
    step = _inverse_factor(_product(root, Ball(matrix)).mid @ root.mid.T, dtype)
    return None if step is None else Ball(np.tril(step.mid @ root.mid))


def _inverse_factor(matrix: Array, dtype: Any) -> Ball | None:
    try:
        return _lower_inverse(np.linalg.cholesky(matrix.astype(float)), dtype)
    except np.linalg.LinAlgError:
        return None


def _product(left: Ball, matrix: Ball) -> Ball:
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


def _lower_inverse(lower: Array, dtype: Any) -> Ball | None:
    inverse, failed = la.lapack.dtrtri(lower, lower=True)
    usable = not failed and np.isfinite(inverse).all() and inverse.diagonal().all()
    return ball(np.tril(inverse), dtype) if usable else None


def _near_identity(matrix: Ball) -> Range | None:
    """Bound the eigenvalues of a symmetric matrix by Gershgorin's discs, if those show it to be definite."""
    away = matrix - Ball(np.eye(len(matrix.mid), dtype=matrix.mid.dtype))
    spread = Ball(away.magnitude).sums().upper.max()
    return (1 - fraction(spread), 1 + fraction(spread)) if spread < 1 else None


def _diagonal_mean(triangle: Ball) -> Range:
    """Enclose the n-th root of the squared determinant. A guess is confirmed by its exact n-th power."""
    entries = abs(triangle.mid.diagonal())
    tops, bottoms = zip(*(entry.as_integer_ratio() for entry in entries), strict=True)
    top, bottom, count = math.prod(tops), math.prod(bottoms), len(entries)
    guess = np.exp(np.log(entries.astype(WIDEST)).mean())
    for error in (2.0**-48, 2.0**-38):
        low, high = (Fraction(float(guess * (1 + side * error))) for side in (-1, 1))
        below = low.numerator**count * bottom <= top * low.denominator**count
        if below and high.numerator**count * bottom >= top * high.denominator**count:
            return low**2, high**2
    return UNKNOWN


def _times(first: Range, second: Range) -> Range:
    unbounded = math.inf in (first[1], second[1])
    return first[0] * second[0], math.inf if unbounded else first[1] * second[1]


def _inverse(ends: Range) -> Range:
    low, high = ends
    return Fraction(0) if high == math.inf else 1 / Fraction(high), 1 / Fraction(low) if low else math.inf
