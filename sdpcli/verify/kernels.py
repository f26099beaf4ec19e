"""Find a kernel common to a block's bound and to the matrices that x uses, and prove it where it is exact.

No shift can prove a singular matrix semidefinite. But if M z = 0 and z_j is not 0, then M is semidefinite
exactly when it is so without row and column j.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.verify.balls import Ball
from sdpcli.verify.exact import nonzero_rows

Rows = Callable[[], Iterator[Matrix]]
"""Yields matrices whose common kernel is sought."""

NEAR = 1e-11
"""z is a kernel up to rounding if |A z| <= NEAR |A| |z| in every row: a relative change of the data."""

SEARCH_UP_TO = 2000
"""Rows up to which any kernel is found. Beyond, only one that is constant on connected components."""

DENOMINATOR = 4096
"""The largest denominator tried when reading a computed kernel as fractions."""


@dataclass(frozen=True)
class ExactKernel:
    """Row r of the sparse `vectors` is the only one that is not zero at coordinate `pivots[r]`."""

    vectors: Matrix
    pivots: Array
    exact: bool


def constant_kernel(matrix: Ball, rows: Rows, *, exact: bool) -> ExactKernel | None:
    """Return the connected components whose indicators are in the kernel: Laplacians, and empty rows."""
    magnitude = matrix.magnitude
    size = magnitude.shape[0]
    ones = np.ones(size)
    fails = ~(abs(matrix.mid @ ones) <= NEAR * (magnitude @ ones) + matrix.radius @ ones)
    if fails.all():
        return None
    from scipy.sparse.csgraph import connected_components

    # The radius is positive wherever a term contributes, so no row of the data spans two components.
    component = connected_components(sp.csr_array(magnitude != 0), directed=False)[1]
    inside = ~np.isin(component, component[fails])
    for data in rows() if inside.any() else ():
        wrong = nonzero_rows(data, 1.0 * inside) if exact else _far(data, 1.0 * inside)
        inside &= ~np.isin(component, component[abs(data).T @ (1.0 * wrong) != 0])
    members = np.flatnonzero(inside)
    if not len(members):
        return None
    members = members[np.argsort(-magnitude.diagonal()[members], kind="stable")]
    _, first, which = np.unique(component[members], return_index=True, return_inverse=True)
    return ExactKernel(
        sp.csr_array((ones[members], (which, members)), (len(first), size)), members[first], exact
    )


def any_kernel(rows: Rows, scale: Array) -> ExactKernel | None:
    """Return the numerical kernel, as an exact one if it has a basis of small fractions."""

    def balanced() -> Iterator[Matrix]:
        for data in rows():
            data = sp.csr_array(data) @ sp.diags_array(scale)
            largest = to_dense(abs(data).max(axis=1)) if data.shape[0] else np.ones(0)
            data = sp.diags_array(1 / np.where(largest > 0, largest, 1)) @ data
            yield data.toarray() if 8 * data.nnz > math.prod(data.shape) else data

    gram = sum(to_dense(data.T @ data) for data in balanced())
    if not np.isfinite(gram).all():
        return None
    eigenvalues, eigenvectors = la.eigh(gram)
    null = eigenvalues <= 1e-14 * max(1, eigenvalues[-1])
    if not null.any():
        return None
    basis = eigenvectors[:, null]
    rest = eigenvectors[:, ~null]
    residual = sum(data.T @ (data @ basis) for data in balanced())
    basis = basis - rest @ (rest.T @ residual / eigenvalues[~null, None])  # undoes the squaring's error
    pivots = la.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]]
    vectors = la.solve(basis[pivots].T, basis.T)
    vectors[abs(vectors) < NEAR / 100] = 0
    vectors[:, pivots] = np.eye(len(pivots))
    vectors = vectors * scale / scale[pivots, None]

    near = ~np.any([_far(data, vectors.T).any(axis=0) for data in rows()], axis=0)
    if not near.any():
        return None
    whole = [_as_integers(vector) for vector in vectors[near]]
    if all(z is not None and not nonzero_rows(data, z).any() for data in rows() for z in whole):
        return ExactKernel(sp.csr_array(np.array(whole)), pivots[near], True)
    return ExactKernel(sp.csr_array(vectors[near]), pivots[near], False)


def _far(data: Matrix, vectors: Array) -> Array:
    return ~(abs(data @ vectors) <= NEAR * (abs(data) @ abs(vectors)))


def _as_integers(vector: Array) -> Array | None:
    """Guess a multiple of `vector` whose entries are small integers times powers of two."""
    mantissas, exponents = np.frexp(vector)
    distinct, which = np.unique(mantissas.round(12), return_inverse=True)
    fractions = [Fraction(mantissa).limit_denominator(DENOMINATOR) for mantissa in distinct]
    multiple = math.lcm(*(fraction.denominator for fraction in fractions))
    if multiple > 2**52:
        return None
    guess = np.ldexp(np.array([float(fraction * multiple) for fraction in fractions])[which], exponents)
    return guess if np.isfinite(guess).all() else None
