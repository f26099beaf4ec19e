"""How many threads a solve uses, in BLAS and in sparse products."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from sdpcli.backends.pattern import term_count
from sdpcli.kernels.threads import available_cores, blas_libraries, using_threads
from sdpcli.model.blocks import Block

THREADED_PRODUCTS = 2e8
"""Multiply-adds in forming one dense block, below which waking BLAS's threads costs more than it saves."""

THREADED_SIZE = 600
"""The same for the rows of a dense factorisation."""


@contextmanager
def limited_threads(blocks: Sequence[Block], threads: int | None) -> Iterator[None]:
    """Use at most `threads`, and in BLAS only where there is dense work to share.

    scipy's wheels bring a BLAS of their own, which does only the factorisations. Its idle threads would spin
    against numpy's, so it stays on one thread unless they are large.
    """
    threads = min(threads or available_cores(), available_cores())
    dense = [b for b in blocks if b.is_local and not b.is_rows and term_count(b) > 4 * b.size**2]
    products = any(block.nbytes / 8 * block.size > THREADED_PRODUCTS for block in dense)
    full = [b for b in blocks if b.bound is not None and b.bound.size > b.size**2 / 4]
    factors = any(block.size > THREADED_SIZE for block in dense + full)
    paths = [library.filepath for library in blas_libraries().lib_controllers]
    scipys = blas_libraries().select(
        filepath=[path for path in paths if {"scipy", "scipy.libs"} & {*Path(path).parts}]
    )
    with (
        blas_libraries().limit(limits=threads if products else 1),
        scipys.limit(limits=threads if factors else 1),
        using_threads(threads),
    ):
        yield
