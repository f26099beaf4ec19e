"""The directions that a block ignores: a nearly orthonormal basis, and the projection off them."""

import numpy as np
import scipy.linalg as la

from sdpcli.base.arrays import Array
from sdpcli.verify.balls import Ball, ball

UNRESOLVED = 1e-12
"""A unit row this close to the span of the others adds no direction that floating point can resolve."""


def unit_rows(rows: Ball) -> Ball:
    """Scale each row to about length 1, and drop those that are zero."""
    rows = rows[rows.magnitude.any(axis=1)]
    rows = rows * Ball(1 / abs(rows.mid).max(axis=1, keepdims=True, initial=0))
    return rows * Ball(1 / np.linalg.norm(rows.mid, axis=1, keepdims=True))


def orthonormal(rows: Ball, *, all_of_them: bool = True) -> Ball:
    """Enclose nearly orthonormal combinations of `rows`, with the same span.

    To prove an inequality on more vectors than are asked, those that add too little may be left out.
    """
    rows = unit_rows(rows)
    if len(rows.mid) < 2 or not np.isfinite(rows.mid).all():
        return rows
    triangle, order = la.qr(rows.mid.T.astype(float), mode="raw", pivoting=True)[1:]
    rank = int((abs(triangle.diagonal()) > UNRESOLVED).sum())
    if all_of_them and rank < len(order):
        return rows  # `project` finds them far from orthonormal, and encloses nothing
    inverse = la.solve_triangular(triangle[:rank, :rank], np.eye(rank))
    return ball(inverse.T, rows.mid.dtype) @ rows[order[:rank]]


def project(basis: Ball, columns: Ball) -> Ball:
    """Enclose the exact orthogonal projection of `columns` off the rows U of `basis`.

    It is W - U' inv(G) U W with G = U U'. If |I - G| <= defect < 1/2, then |inv(G) - I| <= 2 defect, both in
    the maximum norm.
    """
    if not len(basis.mid):
        return columns
    identity: Array = np.eye(len(basis.mid), dtype=basis.mid.dtype)
    defect = Ball((basis @ basis.T - Ball(identity)).magnitude).sums().upper.max()
    along = basis @ columns
    error = Ball(along.magnitude.max(axis=0)) * Ball(2 * defect if defect < 0.5 else defect * np.inf)
    return columns - basis.T @ along.widened(error.upper)
