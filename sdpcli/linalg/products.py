"""Products with tall blocks of columns, threaded over rows and without temporaries."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from scipy.linalg.blas import daxpy, saxpy
from threadpoolctl import ThreadpoolController

from sdpcli.linalg.compiled import routines
from sdpcli.model.arrays import Array, Matrix, row_chunks

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

Item = TypeVar("Item")
Result = TypeVar("Result")

THREADED_WORK = 1_000_000
"""Multiply-adds below which handing work to another thread costs more than it saves."""

SHORT = 1 << 16
"""Entries that one BLAS call passes over before another thread would miss the GIL."""

_AXPY = {"f": saxpy, "d": daxpy}
_ONE_ENTRY = np.array([0, 1]), np.array([0])

_threads: ContextVar[int] = ContextVar("threads", default=1)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Let the products called from this thread use `count` threads."""
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


class _Libraries(ThreadpoolController):
    def _make_controller_from_path(self, filepath: str) -> None:
        """Pass over Python's extension modules. Resolving all their paths takes longer than a small solve."""
        if not any(mark in os.path.basename(filepath) for mark in (".cpython-", ".abi3.")):
            super()._make_controller_from_path(filepath)


@cache
def blas_libraries() -> ThreadpoolController:
    return _Libraries()


def one_blas_thread() -> AbstractContextManager[object]:
    """Keep BLAS to one thread while ours call it side by side. Inside a task of theirs it already is."""
    return blas_libraries().limit(limits=1) if _threads.get() > 1 else nullcontext()


def thread_count(work: float) -> int:
    """Return the number of threads worth using for `work` multiply-adds."""
    return max(1, int(min(_threads.get(), 2 * work / THREADED_WORK)))


@cache
def _pool() -> "ThreadPoolExecutor":
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(available_cores(), "sdpcli")


def in_parallel(task: Callable[[Item], Result], items: Sequence[Item], work: float) -> list[Result]:
    """Map `task` over `items`, on threads if `work` repays them. Tasks themselves run unthreaded."""
    threads = min(thread_count(work), len(items))
    if threads <= 1:
        return [task(item) for item in items]
    shares = [items[span] for span in even_slices(len(items), threads)]
    errors = np.geterr()

    def run(share: Sequence[Item]) -> list[Result]:
        with using_threads(1), np.errstate(**errors):
            return [task(item) for item in share]

    futures = [_pool().submit(run, share) for share in shares[1:]]
    try:
        results = run(shares[0])
    finally:
        for future in futures:  # so that nothing is still running when an exception leaves
            future.exception()
    for future in futures:
        results += future.result()
    return results


def even_slices(length: int, count: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(length * i // count for i in range(count + 1))]


def add_product(matrix: Matrix, rows: slice, block: Array, out: Array) -> None:
    """out += matrix[rows] @ block, for a CSR matrix and contiguous arrays, all of one dtype."""
    count, pointers = rows.stop - rows.start, matrix.indptr[rows.start : rows.stop + 1]
    if block.ndim == 1:
        routines().csr_matvec(count, len(block), pointers, matrix.indices, matrix.data, block, out)
    else:
        n, k = block.shape
        routines().csr_matvecs(count, n, k, pointers, matrix.indices, matrix.data, block.ravel(), out.ravel())


def add_scaled(factor: float, block: Array, out: Array) -> None:
    """out += factor * block, in one pass. scipy's BLAS holds the GIL, so it takes only short blocks."""
    if (
        0 < block.size <= SHORT
        and block.dtype == out.dtype
        and out.flags.c_contiguous
        and out.dtype.char in _AXPY
    ):
        _AXPY[out.dtype.char](block.ravel(), out.ravel(), a=factor)
        return
    routines().csr_matvecs(
        1, 1, block.size, *_ONE_ENTRY, np.array([factor], out.dtype), block.ravel(), out.ravel()
    )


def product(matrix: Matrix, block: Array) -> Array:
    """Return matrix @ block, for a dense or CSR matrix and a vector or an (n, k) block.

    With a CSR matrix, a block in single precision stays so.
    """
    if isinstance(matrix, np.ndarray):
        return matrix @ block
    if block.dtype == np.float32 != matrix.dtype:
        matrix = type(matrix)((matrix.data.astype(np.float32), matrix.indices, matrix.indptr), matrix.shape)
    block = np.ascontiguousarray(block, matrix.dtype)
    out = np.zeros((matrix.shape[0], *block.shape[1:]), block.dtype)
    work = len(matrix.data) * (2 + block[:1].size / 2)
    if (threads := thread_count(work)) == 1:
        add_product(matrix, slice(0, len(out)), block, out)
    else:
        in_parallel(
            lambda rows: add_product(matrix, rows, block, out[rows]), even_slices(len(out), threads), work
        )
    return out


def squared_images(matrix: Matrix, block: Array) -> Array:
    """Return the squared norms of the rows of matrix @ block, for a CSR matrix of the block's type."""
    block, norms = np.ascontiguousarray(block), np.empty(matrix.shape[0], block.dtype)

    def share(rows: slice) -> None:
        image = np.zeros((rows.stop - rows.start, block.shape[1]), block.dtype)
        add_product(matrix, rows, block, image)
        np.einsum("ij,ij->i", image, image, out=norms[rows])

    in_parallel(share, row_chunks(len(norms), 8 * block.shape[1]), matrix.nnz * block.shape[1] / 2)
    return norms


def trace_form(matrix: Matrix, block: Array, tick: Callable[[], None] = lambda: None) -> float:
    """Return <matrix, block block'> for a real (n, k) block, without forming their whole product."""
    if isinstance(matrix, np.ndarray):
        return float(np.vdot(block, matrix @ block))
    block = np.ascontiguousarray(block)

    def share(rows: slice) -> float:
        image = np.zeros(block[rows].shape)
        add_product(matrix, rows, block, image)
        return float(np.einsum("ij,ij->", image, block[rows]))

    pieces, total = row_chunks(len(block), 8 * block.shape[1]), 0.0
    for start in range(0, len(pieces), 32):
        tick()
        total += sum(in_parallel(share, pieces[start : start + 32], matrix.nnz * block.shape[1]))
    return total


def principal_part(block: Array, share: float, weights: Array | None = None) -> Array:
    """Drop the principal directions of a real (n, k) block that together hold at most `share` of its mass.

    The mass is the sum of the rows' squared norms, times their `weights`.
    """
    chunks = row_chunks(*block.shape)
    gram = block.T @ block if weights is None else sum((block[c].T * weights[c]) @ block[c] for c in chunks)
    masses, directions = np.linalg.eigh(gram)
    dropped = np.count_nonzero(np.cumsum(masses[:-1]) <= share * masses.sum())
    return block @ directions[:, dropped:] if dropped else block
