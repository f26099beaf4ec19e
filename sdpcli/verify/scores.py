"""Enclose a large witness's products with a sparse matrix, from kernels that never form the product itself.

A kernel gives only the midpoints, as sums of products in some order. The radii are found here, from one
column that holds the largest magnitude in each row of the witness's factor.
"""

import numpy as np

from sdpcli.base.arrays import Array, Matrix, row_chunks
from sdpcli.kernels.sparse import row_forms, squared_images
from sdpcli.verify.balls import Ball, gamma

LARGE = 50_000
"""The entries of a factor from which the kernels are used. Their radii are a few times wider."""

UNDERFLOW = 1024 * np.finfo(float).tiny
"""More than underflow can take from one product."""


def suits_kernels(matrix: Matrix, factor: Ball) -> bool:
    is_sparse = getattr(matrix, "format", "") == "csr"
    return is_sparse and matrix.dtype == factor.mid.dtype == np.float64 and factor.mid.size >= LARGE


def largest_in_rows(factor: Ball) -> Ball:
    """Return the largest magnitude in each row of the midpoint, and of the radius."""

    def largest(rows: Array) -> Array:
        # Down the columns of a cached piece, which is several times quicker than along short rows.
        pieces = row_chunks(len(rows), 16 * rows.shape[1]) or [slice(0)]
        return np.concatenate([np.abs(rows[piece].T, order="C").max(axis=0, initial=0) for piece in pieces])

    return factor.map(largest)


def enclosed_squares(matrix: Matrix, factor: Ball) -> Ball:
    """Enclose the squared norm of each row of `matrix` @ `factor`."""
    columns = factor.mid.shape[1]
    squares = squared_images(matrix, factor.mid)
    # Each entry of a computed row errs by at most `error`, which is zero only if all its terms are.
    error = (Ball(matrix) @ largest_in_rows(factor)).radius
    lost = columns * UNDERFLOW * (error != 0)
    crossed = 2 * error * np.sqrt(columns * (squares + lost)) + columns * error * error
    return Ball(squares, _rounded_up(gamma(columns, float) * squares + crossed + lost, columns))


def enclosed_forms(matrix: Matrix, factor: Ball) -> Ball:
    """Enclose the product of each row of `matrix` @ `factor` with that row of `factor`."""
    columns = factor.mid.shape[1]
    own = largest_in_rows(factor)
    # Each of a row's terms is the product of two entries that are within these balls in size.
    term = Ball(abs(matrix)) @ own
    computed = Ball(term.magnitude + term.radius, term.radius) * own
    radius = columns * (computed.radius + gamma(columns, float) * computed.magnitude)
    return Ball(row_forms(matrix, factor.mid), _rounded_up(radius, columns))


def _rounded_up(radius: Array, columns: int) -> Array:
    return radius * (1 + gamma(columns + 16, float))
