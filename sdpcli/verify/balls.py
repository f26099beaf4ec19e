"""Midpoint-radius arithmetic on dense and sparse arrays: every result encloses the exact one.

It assumes IEEE arithmetic, and that a product of matrices is made of sums of products in any order. An entry
to which no nonzero term contributes has radius zero. Overflow gives infinities or NaN, which fail every test.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.base.precision import WIDEST

PRECISIONS: tuple[Any, ...] = (np.float64,) if WIDEST is np.float64 else (np.float64, WIDEST)
"""Double precision, and then x87 extended or IEEE quadruple precision where the platform has one."""


def gamma(roundings: Any, dtype: Any) -> Any:
    """Return a bound on the relative error that this many roundings make together, with two to spare."""
    return (roundings + 2) * 0.505 * np.finfo(dtype).eps


def values(array: Matrix) -> Array:
    return array.data if sp.issparse(array) else array


@dataclass(frozen=True)
class Ball:
    """The arrays that differ from `mid` by at most `radius` in every entry. A radius of None is zero."""

    mid: Matrix
    radius: Matrix = None

    def map(self, exact: Callable[[Matrix], Matrix]) -> "Ball":
        """Apply a function that only moves, copies or drops entries."""
        return Ball(exact(self.mid), None if self.radius is None else exact(self.radius))

    def __getitem__(self, index: Any) -> "Ball":
        return self.map(lambda array: array[index])

    @property
    def T(self) -> "Ball":
        return self.map(lambda array: array.T.tocsr() if sp.issparse(array) else array.T)

    def dense(self) -> "Ball":
        return self.map(to_dense)

    @property
    def lower(self) -> Array:
        """A lower bound on each entry of a dense ball."""
        if self.radius is None:
            return self.mid
        end = self.mid - self.radius
        return end - abs(end) * (2 * np.finfo(end.dtype).eps)

    @property
    def upper(self) -> Array:
        return -(-self).lower

    @property
    def magnitude(self) -> Matrix:
        """An upper bound on the absolute value of each entry."""
        return _total(_scaled_sizes(self.mid), self.radius)

    def widened(self, radius: Matrix | None) -> "Ball":
        return self if radius is None else Ball(self.mid, _total(radius, self.radius))

    def __neg__(self) -> "Ball":
        return Ball(-self.mid, self.radius)

    def __add__(self, other: "Ball") -> "Ball":
        if sp.issparse(self.mid) != sp.issparse(other.mid):
            return self.dense() + other.dense()
        mid = _plus(self.mid, other.mid)
        # A sum is exact where it underflows, and eps is twice the error elsewhere.
        return Ball(mid, _total(_scaled_sizes(mid, np.finfo(mid.dtype).eps), self.radius, other.radius))

    def __sub__(self, other: "Ball") -> "Ball":
        return self + -other

    def __mul__(self, other: "Ball") -> "Ball":
        """Multiply entry by entry. `other` is dense, and a scalar, a row or a column if `self` is sparse."""
        return _product(_entrywise, self, other, 1)

    def __matmul__(self, other: "Ball") -> "Ball":
        left = self.mid
        terms = np.diff(left.tocsr().indptr).max(initial=0) if sp.issparse(left) else left.shape[-1]
        return _product(operator.matmul, self, other, int(terms))

    def dots(self, other: "Ball") -> "Ball":
        """Return the inner product of each row with the same row of `other`. Both are dense."""
        return _product(lambda a, b: np.einsum("ij,ij->i", a, b), self, other, self.mid.shape[1])

    def sums(self) -> "Ball":
        """Sum over the last axis."""
        return self @ Ball(np.ones(self.mid.shape[-1], self.mid.dtype))


def ball(array: Any, dtype: Any) -> Ball:
    """Return exactly these numbers, in a type at least as wide as theirs."""
    return Ball(array.astype(dtype, copy=False) if sp.issparse(array) else np.asarray(array, dtype))


def add(total: Ball | None, term: Ball) -> Ball:
    return term if total is None else total + term


def _total(*radii: Matrix | None) -> Matrix:
    """Add up to three nonnegative arrays, rounding up."""
    first, *others = (radius for radius in radii if radius is not None)
    if not others:
        return first
    return _inflated(reduce(_plus, others, first), 4 * np.finfo(first.dtype).eps)


def _plus(a: Matrix, b: Matrix) -> Matrix:
    """Return a + b. Sparse arrays with the same places need no merging."""
    if (
        _is_sorted(a)
        and _is_sorted(b)
        and np.array_equal(a.indptr, b.indptr)
        and np.array_equal(a.indices, b.indices)
    ):
        return _with_values(a, a.data + b.data)
    return a + b


def _scaled_sizes(array: Matrix, factor: Any = None) -> Matrix:
    """Return the absolute values, times `factor`."""
    if not _is_sorted(array):
        return abs(array) if factor is None else abs(array) * factor
    sizes = abs(array.data)
    return _with_values(array, sizes if factor is None else np.multiply(sizes, factor, out=sizes))


def _is_sorted(array: Matrix) -> bool:
    return getattr(array, "format", "") == "csr" and array.has_canonical_format


def _with_values(pattern: Matrix, entries: Array) -> Matrix:
    """Indices that are sorted are shared, since nothing will move them."""
    if not _is_sorted(pattern):
        return sp.csr_array((entries, pattern.indices.copy(), pattern.indptr.copy()), shape=pattern.shape)
    shared = sp.csr_array((entries, pattern.indices, pattern.indptr), shape=pattern.shape)
    shared.has_canonical_format = True
    return shared


def _inflated(fresh: Matrix, share: Any) -> Matrix:
    fresh *= 1 + share
    return fresh


def _product(times: Callable[[Matrix, Matrix], Matrix], a: Ball, b: Ball, terms: int) -> Ball:
    """Enclose a bilinear map, each entry of which is a sum of at most `terms` nonzero products."""
    mid = times(a.mid, b.mid)
    error = gamma(terms, mid.dtype)
    tiny = 1024 * np.finfo(mid.dtype).tiny

    def bound(left: Matrix, right: Matrix) -> Matrix:
        """Multiply nonnegative arrays. A nonzero term counts as at least `tiny`, to cover underflow."""
        product = times(left, right)
        if not _least(left) * _least(right) >= tiny:  # a NaN must not switch this off for other entries
            product = product + times((left != 0) * tiny, (right != 0).astype(mid.dtype))
        return _inflated(product, gamma(terms + 6, mid.dtype))

    size = abs(b.mid)
    spread = size * error
    if not _least(size) * error >= tiny:
        spread = spread + (size != 0) * tiny
    radius = bound(_scaled_sizes(a.mid), _total(spread, b.radius))
    return Ball(mid, radius if a.radius is None else _total(radius, bound(a.radius, _total(size, b.radius))))


def _least(array: Matrix) -> Any:
    """Return the least entry that is not zero."""
    entries = np.asarray(values(array))
    return entries.min(initial=np.inf) or entries.min(initial=np.inf, where=entries != 0)


def _entrywise(a: Matrix, b: Array) -> Matrix:
    if not sp.issparse(a) or not np.ndim(b):
        return a * b
    spread = b.take(a.indices) if b.ndim == 1 else np.repeat(b[:, 0], np.diff(a.indptr))
    return _with_values(a, a.data * spread)
