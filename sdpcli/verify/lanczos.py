"""A randomised test of positive definiteness, for matrices whose factor would not fit.

It is the Lanczos process in its conjugate gradient form, started from k Gaussian columns G as one system. If
M has a unit eigenvector u with eigenvalue <= 0, steps of positive length never shrink the residual along u.
So a residual that falls below t shows |u'G| < t, which has probability less than (t^2 / 2)^(k/2) / (k/2)!.
The steps needed follow from the margin that there is, and unlike a bound on Ritz values the argument survives
rounding.
"""

import math
from collections.abc import Callable

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.kernels.dense import add_outer, along, combined, dot
from sdpcli.kernels.sparse import narrowed, product
from sdpcli.verify.balls import Ball, gamma
from sdpcli.verify.factor import Outcome

FAILURE = 1e-9
"""The most probability with which `verify` accepts a false inequality."""

COLUMNS = (2, 8)
"""Those of the first run, and of a second. More columns tolerate more rounding, and cost more a step."""

ATTEMPTS = 6
"""One inequality is put to this test at most so many times."""

MAX_STEPS = 50_000
"""In one run."""


def by_lanczos(matrix: Ball, left: Ball, right: Ball, budget: float) -> Outcome:
    """Decide the sparse symmetric ball M + U'X + X'U, where U is `left` and X is `right`, of few rows.

    A run is given up after `budget` multiplications.
    """
    mid = narrowed(matrix.mid)
    size = matrix.mid.shape[0]
    outer, inner = np.r_[left.mid, right.mid], np.r_[right.mid, left.mid]

    def times(vector: Array) -> Array:
        image = product(mid, vector)
        return add_outer(outer, along(inner, vector), image) if len(outer) else image

    # `error` bounds |times(p) - (exact matrix) p| / |p|.
    terms = np.diff(mid.indptr).max()
    error = Ball(matrix.radius).sums().upper.max() + gamma(terms, float) * abs(mid).sum(axis=1).max()
    lengths = np.linalg.norm(left.magnitude, axis=1) @ np.linalg.norm(right.magnitude, axis=1)
    error += 2 * gamma(size + len(outer), float) * lengths
    if len(outer):
        error += 2 * np.linalg.norm(left.radius, axis=1) @ np.linalg.norm(right.magnitude, axis=1)

    rng = np.random.default_rng()  # from the operating system, so that no certificate can anticipate it
    steps = int(min(MAX_STEPS, budget / (mid.nnz + outer.size + 4 * size)))
    for columns in COLUMNS:
        target = _least_overlap(columns, FAILURE / ATTEMPTS / len(COLUMNS))
        if (outcome := _run(times, error, rng.standard_normal((size, columns)), target, steps)) is not None:
            return outcome
    return Outcome(False)


def _least_overlap(columns: int, probability: float) -> float:
    """Return a t such that |u'G| < t has less than this probability. The columns are even in number."""
    return math.sqrt(2) * (probability * math.factorial(columns // 2)) ** (1 / columns)


def _run(
    times: Callable[[Array], Array], error: float, residual: Array, target: float, steps: int
) -> Outcome | None:
    """Bring the residual below `target`. Return None if rounding could have done that."""
    direction = residual.copy()
    squared = dot(residual, residual)
    drift = 0.0
    unit = gamma(1, float)
    for _ in range(steps):
        image = times(direction)
        curvature = dot(direction, image)
        if not curvature > 0:
            return Outcome(False, direction[:, np.einsum("ij,ij->j", direction, image).argmin()])
        step = squared / curvature
        before = squared
        length = np.sqrt(dot(direction, direction))
        combined(1.0, residual, -step, image, residual)
        squared = dot(residual, residual)
        # What this step's rounding can take from u'r, and what the last step's took from u'p.
        drift += step * error * length + 2 * unit * (np.sqrt(before) + np.sqrt(squared) + length)
        if np.sqrt(squared) + drift < target:
            return Outcome(True)
        if not drift < 0.9 * target:
            return None
        combined(squared / before, direction, 1.0, residual, direction)
    return Outcome(False)
