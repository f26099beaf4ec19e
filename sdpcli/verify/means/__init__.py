"""Enclose the mean of C(x) relative to B, and the mass of a witness for it. Each mean has a file."""

from typing import Any

import numpy as np

from sdpcli.base.arrays import Array, to_dense
from sdpcli.base.errors import InputError
from sdpcli.verify.balls import Ball, add, ball
from sdpcli.verify.means.geometric import Geometric
from sdpcli.verify.means.harmonic import Harmonic
from sdpcli.verify.means.mean import Mean
from sdpcli.verify.means.whitening import (
    RIDGE,
    UNKNOWN,
    Range,
    inverse_factor,
    near_identity,
    product,
    times,
    whitener,
)
from sdpcli.verify.terms import PIECE, Data, Frame, Outer, pieces

MEANS: dict[str, type[Mean]] = {
    "harmonic": Harmonic,
    "geometric": Geometric,
}

EXTENDED_UP_TO = 400
"""Rows up to which products are worth making in extended precision, for which there is no BLAS."""


def precisions(frame: Frame, affordable: tuple[Any, ...]) -> tuple[Any, ...]:
    return affordable if frame.size <= EXTENDED_UP_TO else affordable[:1]


def value(frame: Frame, matrix: Ball, dtype: Any) -> Range:
    """Enclose the mean of `matrix`. It counts as 0 if the matrix is not definite."""
    if (matrix.upper.diagonal() <= 0).any():
        return 0, 0
    if (found := _mean(frame, matrix, dtype)) != UNKNOWN:
        return found
    return 0, _mean(frame, matrix + Ball(np.diag(RIDGE * abs(matrix.mid.diagonal()))), dtype)[1]


def value_of_vectors(data: Data, frame: Frame, x: Array, matrix: Ball) -> Range:
    """Enclose the mean of C(x), which is in `matrix`, by whitening each vector before they are added.

    That loses half as many digits to ill-conditioning as their sum does.
    """
    first = inverse_factor(matrix.mid, np.float64)
    nearly = first and _whitened_sum(data, frame, x, first)
    step = nearly and inverse_factor(nearly.mid, np.float64)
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
    root = whitener(matrix.mid, dtype)
    return UNKNOWN if root is None else _whitened_mean(frame, root, product(root, matrix) @ root.T, dtype)


def _whitened_mean(frame: Frame, root: Ball, whitened: Ball | None, dtype: Any) -> Range:
    """Enclose the mean of M, given a triangular `root` R and R M R'."""
    if whitened is None or (near := near_identity(whitened)) is None:
        return UNKNOWN
    return times(near, _mean_of(frame, dtype).of_whitened(root))


def mass(frame: Frame, factor: Ball, dtype: Any) -> Range:
    """Enclose the mass of Z = W W', for the `factor` W."""
    if dtype not in precisions(frame, (np.float64, dtype)):
        dtype = np.float64  # a certificate's numbers are doubles
        factor = ball(factor.mid, dtype)
    return _mean_of(frame, dtype).mass(factor)


def _mean_of(frame: Frame, dtype: Any) -> Mean:
    if frame.mean not in MEANS:
        raise InputError(f"the verifier has no smooth mean {frame.mean!r}; give one of {', '.join(MEANS)}")
    return MEANS[frame.mean](frame.enclosed_bound(dtype).dense(), dtype)
