"""The span of a block's ignored directions. Its rank is decided here, once, for every user of it."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy.linalg as la

from sdpcli.base.arrays import Array

DEPENDENT = 1e-14
"""A unit row this close to the span of the others differs from it by rounding, and adds no direction."""

DISTINCT = 1e-6
"""Unit rows this far from each other's span are a basis that floating point can use as it is."""

MOST_FRACTIONS = 2e6
"""The products that may be spent on an exact basis."""


@dataclass(frozen=True, eq=False)
class Directions:
    """The independent rows of `ignore`, as they were `given`.

    `rounded` says that the block's own `ignore` is only their exact orthogonal basis, rounded to floats.
    `assumed` says that a row was left out which depends on the others only up to rounding.
    """

    given: Array
    rounded: bool
    assumed: bool


def independent(ignore: Array) -> tuple[Array, Directions | None]:
    """Return a well-conditioned basis of the span of these nonzero rows, and how it differs from them."""
    if len(ignore) < 2:
        return ignore, None
    unit = ignore / abs(ignore).max(axis=1, keepdims=True)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    triangle, order = la.qr(unit.T, mode="raw", pivoting=True)[1:]
    distances = abs(triangle.diagonal())
    rank = int((distances > DEPENDENT).sum())
    given = ignore[np.sort(order[:rank])]
    rounded = bool(distances[rank - 1] < DISTINCT)
    if rank == len(ignore) and not rounded:
        return ignore, None
    if 4 * ignore.size * rank > MOST_FRACTIONS:
        basis = la.qr(unit[order[:rank]].T, mode="economic")[0].T if rounded else given
        return basis, Directions(given, rounded, assumed=True)
    exact = orthogonal(ignore[order])
    assumed = any(row.any() for row in exact[rank:])
    if not rounded or not all(row.any() for row in exact[:rank]):
        return given, Directions(given, False, assumed)
    basis = np.array([row / abs(row).max() for row in exact[:rank]], float)
    if np.iscomplexobj(ignore):
        basis = basis[:, : ignore.shape[1]] + 1j * basis[:, ignore.shape[1] :]
    return basis, Directions(given, True, assumed)


def orthogonal(rows: Array) -> list[Array]:
    """Return, in fractions, what each row has that is orthogonal to those before it.

    A complex row is given as its real and then its imaginary parts.
    """
    is_complex = np.iscomplexobj(rows)
    size = rows.shape[1]
    found: list[Array] = []
    basis: list[Array] = []
    for floats in np.c_[rows.real, rows.imag] if is_complex else rows:
        row = np.array([Fraction(value) for value in floats.tolist()], object)
        for earlier in basis:
            row = row - earlier * ((earlier @ row) / (earlier @ earlier))
        found.append(row)
        if row.any():
            basis += [row, np.r_[-row[size:], row[:size]]] if is_complex else [row]
    return found
