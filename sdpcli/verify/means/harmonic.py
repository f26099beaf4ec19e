"""The harmonic mean n / trace(B M^-1), whose mass is trace((W' B W)^(1/2))^2 / n."""

import math
from typing import Any

import numpy as np
import scipy.linalg as la

from sdpcli.verify.balls import Ball, ball
from sdpcli.verify.exact import fraction
from sdpcli.verify.means.mean import Mean
from sdpcli.verify.means.whitening import (
    UNKNOWN,
    Range,
    determinant_root,
    near_identity,
    product,
    reciprocal,
    times,
    whitener,
)


class Harmonic(Mean):
    def of_whitened(self, root: Ball) -> Range:
        if not determinant_root(self.bound, self.dtype)[0] > 0:
            return UNKNOWN
        trace = product(root, self.bound).dots(root).sums()
        if not 0 < trace.lower <= trace.upper < math.inf:
            return UNKNOWN
        size = len(root.mid)
        return size / fraction(trace.upper), size / fraction(trace.lower)

    def mass(self, factor: Ball) -> Range:
        least, most = _squared_nuclear_norm(self.bound, factor, self.dtype)
        size = len(factor.mid)
        return least / size, most / size


def _squared_nuclear_norm(bound: Ball, factor: Ball, dtype: Any) -> Range:
    """With U' B U and V' V near I, the singular values of B^(1/2) W are near those of U' B W V.

    Their sum is at least its trace, and at most the sum of its entries' magnitudes.
    """
    if (root := whitener(bound.mid, dtype)) is None:
        return UNKNOWN
    image = product(factor.T, bound).T
    if not np.isfinite(guess := (root.mid @ image.mid).astype(float)).all():
        return UNKNOWN
    outer, _, inner = la.svd(guess, lapack_driver="gesvd")
    left = ball(outer.T @ root.mid, dtype)
    right = ball(inner, dtype)
    nears = near_identity(product(left, bound) @ left.T), near_identity(right @ right.T)
    if nears[0] is None or nears[1] is None:
        return UNKNOWN
    core = left @ image @ right.T
    least = core.map(np.diagonal).sums().lower
    most = Ball(core.magnitude.ravel()).sums().upper
    if not (np.isfinite(least) and np.isfinite(most)):
        return UNKNOWN
    return times(
        (fraction(least * (least > 0)) ** 2, fraction(most) ** 2), reciprocal(times(nears[0], nears[1]))
    )
