"""Two products with a tall dense V, in single precision: V' diag(w) V, and the rows' norms in V W."""

from collections.abc import Callable

import numpy as np

from sdpcli.base.arrays import CHUNK_ENTRIES, Array, squared_row_norms
from sdpcli.kernels.threads import even_slices, in_parallel, one_blas_thread

SHARES = 4
"""Sums are taken in this many parts whatever the threads, so that their number changes no digit."""

NEGLIGIBLE = 1e-10
"""The root of a relative weight that cannot matter. Smaller ones would bring subnormals, which are slow."""


class Tall:
    """Holds V with its rows and columns scaled to like norms, so that no scale over- or underflows."""

    def __init__(self, vectors: Array) -> None:
        self._chunks = even_slices(len(vectors), SHARES * (1 + vectors.size // (SHARES * CHUNK_ENTRIES)))
        self._squares = np.maximum(squared_row_norms(vectors), 1e-300)
        sample = vectors[:: 1 + len(vectors) // 500] / np.sqrt(
            self._squares[:: 1 + len(vectors) // 500, None]
        )
        self._columns = np.maximum(np.linalg.norm(sample, axis=0), 1e-8)
        self._unit = np.empty(vectors.shape, np.float32)
        for rows in self._chunks:
            np.multiply(
                vectors[rows], self._squares[rows, None] ** -0.5, out=self._unit[rows], casting="same_kind"
            )
        self._unit /= self._columns.astype(np.float32)

    def gram(self, weights: Array) -> Array:
        """`weights` are not negative. Rows whose weight is too small to show in the sum are left out."""
        weights = weights * self._squares
        roots = np.sqrt(weights / (largest := weights.max() or 1.0)).astype(np.float32)

        def share(chunks: list[slice]) -> Array:
            total = np.zeros((len(self._columns),) * 2)
            for rows in chunks:
                used = np.flatnonzero(roots[rows] > NEGLIGIBLE) + rows.start
                if len(used) == rows.stop - rows.start:
                    part = self._unit[rows] * roots[rows, None]
                else:
                    part = self._unit.take(used, axis=0)
                    part *= roots[used, None]
                total += part.T @ part
            return total

        return sum(self._in_shares(share)) * (largest * self._columns * self._columns[:, None])

    def squared_norms(self, factor: Array) -> Array:
        factor = factor * self._columns[:, None]
        largest = abs(factor).max() or 1.0
        single = np.where(abs(factor) > 1e-12 * largest, factor / largest, 0).astype(np.float32, order="C")

        def share(chunks: list[slice]) -> Array:
            return np.concatenate([squared_row_norms(self._unit[rows] @ single) for rows in chunks])

        return np.concatenate(self._in_shares(share)) * self._squares * largest**2

    def _in_shares(self, task: Callable[[list[slice]], Array]) -> list[Array]:
        """BLAS shares out so short a product badly, so each of our threads takes some rows instead."""
        shares = [self._chunks[span] for span in even_slices(len(self._chunks), SHARES)]
        with one_blas_thread():
            return in_parallel(task, shares, self._unit.size * len(self._columns) / 16)
