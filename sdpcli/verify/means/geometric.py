"""The geometric mean (det M / det B)^(1/n), whose mass is n (det Z det B)^(1/n)."""

from fractions import Fraction
from typing import Any

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.verify.balls import Ball
from sdpcli.verify.means.mean import Mean
from sdpcli.verify.means.whitening import (
    RIDGE,
    UNKNOWN,
    Range,
    determinant_root,
    diagonal_mean,
    lower_inverse,
    near_identity,
    product,
    reciprocal,
    times,
)


class Geometric(Mean):
    def of_whitened(self, root: Ball) -> Range:
        scale = determinant_root(self.bound, self.dtype)
        if not scale[0] > 0:
            return UNKNOWN
        return times(reciprocal(diagonal_mean(root)), reciprocal(scale))

    def mass(self, factor: Ball) -> Range:
        size, columns = factor.mid.shape
        if columns < size or not factor.mid.any(axis=1).all():
            return 0, 0
        if (gram := _gram_root(factor.mid, self.dtype)) == UNKNOWN:
            ridge = np.diag(RIDGE * abs(factor.mid).max(axis=1))
            gram = 0, _gram_root(np.c_[factor.mid, ridge], self.dtype)[1]
        scale = determinant_root(self.bound, self.dtype)
        return times(times(gram, scale), (Fraction(size), Fraction(size)))


def _gram_root(factor: Array, dtype: Any) -> Range:
    """Enclose the n-th root of det(W W'), without squaring the condition number of W."""
    triangle = np.asarray(np.linalg.qr(factor.T.astype(float), mode="r"))
    if (root := lower_inverse(triangle.T, dtype)) is None:
        return UNKNOWN
    image = product(root, Ball(factor))
    if (near := near_identity(image @ image.T)) is None:
        return UNKNOWN
    return times(near, reciprocal(diagonal_mean(root)))
