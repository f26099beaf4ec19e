"""Passes over tall dense blocks, each on every core and without temporaries."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sdpcli.kernels import loops
from sdpcli.kernels.threads import free_threads

Array: TypeAlias = NDArray[Any]

LINE = 64
SMALL = 1 << 14
"""The bytes of a cache line, and the entries below which a block stays in cache however it lies."""


def contiguous(array: Array, dtype: DTypeLike | None = None) -> Array:
    """Return the array by rows and aligned, as the kernels need it. It is copied only if it is not."""
    found = np.ascontiguousarray(array, dtype)
    return found if found.flags.aligned else found.copy()


def new_block(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return an empty array that starts a cache line, so that gathering a row reads the fewest lines."""
    if len(shape) == 1 or (size := math.prod(shape)) < SMALL:
        return np.empty(shape, dtype)
    memory = np.empty(size + LINE, dtype)
    start = -memory.ctypes.data % LINE // memory.itemsize
    return memory[start : start + size].reshape(shape)


def dot(left: Array, right: Array) -> float:
    """Return the sum of all products. Even in single precision, its rounding does not grow with the size."""
    return loops.dot(*_alike(left, right), free_threads())


def combined(a: float, left: Array, b: float, right: Array, out: Array | None = None) -> Array:
    """Return a `left` + b `right`. `out` may be one of them."""
    left, right = _alike(left, right)
    out = new_block(left.shape, left.dtype) if out is None else out
    loops.combine(a, left, b, right, out, free_threads())
    return out


def multiplied(
    a: float, left: Array, right: Array, plus: Array | None = None, out: Array | None = None
) -> Array:
    """Return a `left` `right` + `plus`, for vectors in double precision. `out` may be one of them."""
    out = np.empty(len(left)) if out is None else out
    loops.multiply_add(
        a, left, right, float(plus is not None), left if plus is None else plus, out, free_threads()
    )
    return out


def scaled(factor: float, block: Array) -> Array:
    return combined(factor, block, 0.0, block)


def scaled_rows(block: Array, scales: Array, out: Array | None = None) -> Array:
    """Return diag(`scales`) `block`. It and `out` may differ in precision, and be columns of wider blocks."""
    out = new_block(block.shape, block.dtype) if out is None else out
    by_rows = block if block.strides[-1] == block.itemsize and block.flags.aligned else contiguous(block)
    loops.scale_rows(by_rows, contiguous(scales, float), out, free_threads())
    return out


def along(basis: Array, block: Array) -> Array:
    """Return `basis` @ `block` in double precision, for a few long rows."""
    out = np.empty((len(basis), *block.shape[1:]))
    loops.along(_no_wider(basis, block), contiguous(block), out, free_threads())
    return out


def add_outer(basis: Array, weights: Array, block: Array) -> Array:
    """Add `basis`' @ `weights` to a contiguous `block`, and return it."""
    loops.add_outer(_no_wider(basis, block), contiguous(weights, block.dtype), block, free_threads())
    return block


def project(block: Array, off: Array | None) -> Array:
    """Project a contiguous block, in place, off the orthonormal rows of `off`."""
    return block if off is None or not len(off) else add_outer(off, -along(off, block), block)


def _alike(left: Array, right: Array) -> tuple[Array, Array]:
    dtype = left.dtype if left.dtype == right.dtype else float
    return contiguous(left, dtype), contiguous(right, dtype)


def _no_wider(basis: Array, block: Array) -> Array:
    return contiguous(basis, basis.dtype if basis.itemsize < block.itemsize else block.dtype)
