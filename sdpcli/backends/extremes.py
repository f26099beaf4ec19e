"""The least and greatest eigenvalue, and the trace, of each of a block's matrices relative to its bound."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sdpcli.backends import tuning
from sdpcli.base.arrays import Array, Matrix, row_chunks, squared_row_norms, to_dense
from sdpcli.linalg.lanczos import Lanczos
from sdpcli.model.blocks import Block, DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock


@dataclass(frozen=True)
class Extremes:
    least: Array
    greatest: Array
    trace: Array


class Metric:
    """A block's coordinates in which its bound is the identity, as the paper has it.

    `exact` is False where there are none, because the bound is not definite, or where they would be too
    costly. The matrices are then measured against the positive part of the bound's diagonal.
    """

    def __init__(self, block: Block) -> None:
        diagonal = block.bound_diagonal()
        self.scales = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
        self.dimension = block.size
        self.basis = None
        plain = block.ignore is None and (block.bound is None or block.bound.ndim == 1)
        self.exact = plain and bool(diagonal.min() > 0)
        if plain or block.size > tuning.WHITENED_UP_TO:
            return
        basis = np.diag(self.scales)
        if block.ignore is not None:
            _, values, vectors = np.linalg.svd(block.ignore.conj() * self.scales)
            basis = self.scales[:, None] * vectors[np.count_nonzero(values > 1e-13 * values[0]) :].conj().T
        values, vectors = np.linalg.eigh(basis.conj().T @ (block.bound_matrix() @ basis))
        if len(values) and values[0] > 1e-13 * values[-1]:
            self.basis = basis @ (vectors / np.sqrt(values))
            self.dimension = len(values)
            self.exact = True

    def extremes(self, block: Block) -> Extremes:
        count = block.variables
        block = block.for_search
        found = Extremes(np.zeros(count), np.zeros(count), np.zeros(count))
        if isinstance(block, DiagonalBlock) and self.basis is None:
            rows = block.matrix * (self.scales**2)[:, None]
            return Extremes(*(to_dense(f(axis=0)).ravel() for f in (rows.min, rows.max, rows.sum)))
        for variables, stack in self._stacks(block):
            if isinstance(stack, np.ndarray):
                values = stack[:, 0].real if stack.shape[1] == 1 else np.linalg.eigvalsh(stack)
                found.greatest[variables] = values[:, -1]
                found.trace[variables] = values.sum(axis=1)
                if stack.shape[1] >= self.dimension:
                    least = values[:, -self.dimension]
                    found.least[variables] = least * (least > 1e-14 * values[:, -1])
            else:
                found.greatest[variables] = _greatest(stack)
                found.trace[variables] = stack.diagonal().real.sum()
        return found

    def _stacks(self, block: Block) -> Iterator[tuple[Array, Matrix]]:
        """Yield variables with a stack of matrices that have their nonzero eigenvalues, or one sparse one."""
        if isinstance(block, FactoredBlock):
            yield from self._grams(block)
        elif isinstance(block, SparseBlock) and self.basis is None:
            yield from self._on_supports(block)
        else:
            for chunk in row_chunks(block.variables, block.size**2):
                variables = np.arange(chunk.start, chunk.stop)
                if isinstance(block, DenseBlock):
                    stack = block.matrices[chunk]
                else:
                    some = block.select(variables)
                    stack = np.array([to_dense(some.combine(1.0 * (variables == i))) for i in variables])
                if self.basis is None:
                    yield variables, stack * self.scales * self.scales[:, None]
                else:
                    yield variables, self.basis.conj().T @ stack @ self.basis

    def _grams(self, block: FactoredBlock) -> Iterator[tuple[Array, Matrix]]:
        owner = np.arange(block.variables) if block.owner is None else block.owner
        order = np.argsort(owner, kind="stable")
        ranks = np.bincount(owner, minlength=block.variables)
        starts = np.cumsum(ranks) - ranks
        sparse = sp.issparse(block.vectors) and self.basis is None and block.size > tuning.DENSE_UP_TO
        for rank in np.unique(ranks[ranks > 0]):
            alike = np.flatnonzero(ranks == rank)
            for chunk in row_chunks(len(alike), rank * (rank if sparse else block.size)):
                variables = alike[chunk]
                rows = block.vectors[order[(starts[variables, None] + np.arange(rank)).ravel()]]
                rows = rows * self.scales if self.basis is None else rows @ self.basis.conj()
                if rank == 1:
                    yield variables, squared_row_norms(rows)[:, None, None]
                elif not sparse:
                    stack = to_dense(rows).reshape(len(variables), rank, -1)
                    stack = stack if rank <= self.dimension else stack.transpose(0, 2, 1)
                    yield variables, stack @ stack.conj().transpose(0, 2, 1)
                else:
                    yield from _sparse_grams(sp.coo_array(rows), variables, rank)

    def _on_supports(self, block: SparseBlock) -> Iterator[tuple[Array, Matrix]]:
        base = block.variable.astype(np.int64) * block.size
        nodes, places = np.unique(np.r_[base + block.row, base + block.col], return_inverse=True)
        sizes = np.bincount(nodes // block.size, minlength=block.variables)
        row, col = places.reshape(2, -1)
        halves = (
            block.value * self.scales[block.row] * self.scales[block.col] * np.where(row == col, 0.5, 1.0)
        )
        half = sp.csr_array((halves, (row, col)), shape=(len(nodes),) * 2)
        whole = sp.csr_array(half + half.conj().T)
        starts = np.cumsum(sizes) - sizes
        for size in np.unique(sizes[sizes > 0]):
            alike = np.flatnonzero(sizes == size)
            for chunk in row_chunks(len(alike), size * size):
                chosen = (starts[alike[chunk], None] + np.arange(size)).ravel()
                yield from _diagonal_blocks(whole[chosen][:, chosen], alike[chunk], size)


def _sparse_grams(rows: Matrix, variables: Array, rank: int) -> Iterator[tuple[Array, Matrix]]:
    """Give each variable's vectors columns of their own, so that one product holds all the Gram matrices."""
    columns = np.unique(rows.row // rank * np.int64(rows.shape[1]) + rows.col, return_inverse=True)[1]
    apart = sp.csr_array((rows.data, (rows.row, columns)), shape=(rows.shape[0], columns.max(initial=0) + 1))
    yield from _diagonal_blocks(sp.csr_array(apart @ apart.conj().T), variables, rank)


def _diagonal_blocks(matrix: Matrix, variables: Array, size: int) -> Iterator[tuple[Array, Matrix]]:
    if size > tuning.DENSE_UP_TO:
        for k in range(len(variables)):
            yield variables[k : k + 1], matrix[k * size : (k + 1) * size, k * size : (k + 1) * size]
        return
    entries = sp.coo_array(matrix)
    stack = np.zeros((len(variables), size, size), matrix.dtype)
    stack[entries.row // size, entries.row % size, entries.col % size] = entries.data
    yield variables, stack


def _greatest(matrix: Matrix) -> float:
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    return Lanczos(matrix.__matmul__, start).advance(200).extremes()[1]
