"""Blocks whose bound has been scaled to the identity, stored so that an iteration is cheap.

With T' B T = I, the inequality A(x) <= B becomes sum_i x_i T' A_i T <= I (the paper's footnote 6), and a
witness W W' of the scaled block is (T W)(T W)' in the given one. The columns of T span the directions that
the block does not ignore.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from sdpcli.backends.pattern import Assembly, term_count
from sdpcli.base.arrays import Array, Matrix, row_chunks, squared_row_norms, take_rows, to_dense
from sdpcli.linalg.lanczos import Lanczos, steps_needed
from sdpcli.model.blocks import Block, DenseBlock, FactoredBlock, SparseBlock

STACK_ENTRIES = 1 << 18
"""Up to this many entries in all, the scaled matrices are stored dense, whatever their kind."""

SMALL_SIZE = 48
"""Up to this size, the eigenvalues of many matrices are found in one call."""

DENSE_SUPPORT = 400
"""A sparse matrix that touches more rows than this has its largest eigenvalue found by Lanczos."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Diagonal matrices: A_i = diag(column i of `matrix`), which is (n, d)."""

    matrix: Matrix

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def entries(self) -> int:
        return int(self.matrix.size)

    @cached_property
    def transposed(self) -> Matrix:
        return sp.csr_array(self.matrix.T) if sp.issparse(self.matrix) else self.matrix.T

    def times(self, factor: float) -> "Rows":
        return Rows(self.matrix * factor)

    def matrix_at(self, x: Array) -> Matrix:
        return sp.diags_array(self.matrix @ x, format="csr")

    def ends(self, tick: Callable[[], None]) -> tuple[Array, Array]:
        return to_dense(self.matrix.min(axis=0)).ravel(), to_dense(self.matrix.max(axis=0)).ravel()


class Matrices(ABC):
    """Any symmetric matrices A_i."""

    @property
    @abstractmethod
    def size(self) -> int:
        """n"""

    @property
    @abstractmethod
    def entries(self) -> int:
        """The numbers that one pass over the matrices reads."""

    @abstractmethod
    def times(self, factor: float) -> Self:
        """Return the matrices factor * A_i."""

    @abstractmethod
    def matrix_at(self, x: Array) -> Matrix:
        """Return A(x), as CSR where both the data and the scaling are sparse."""

    @abstractmethod
    def inner(self, factor: Array) -> Array:
        """Return <A_i, W W'> for each i, given the (n, k) factor W."""

    @abstractmethod
    def ends(self, tick: Callable[[], None]) -> tuple[Array, Array]:
        """Return the least and the largest eigenvalue of each A_i. `tick` is called during long work."""


@dataclass(frozen=True, eq=False)
class Stacked(Matrices):
    """Row i of `flat` is A_i, already scaled, so that each linear map is one call of BLAS."""

    flat: Array
    shape: tuple[int, int]

    @property
    def size(self) -> int:
        return self.shape[0]

    @property
    def entries(self) -> int:
        return self.flat.size

    def times(self, factor: float) -> Self:
        return replace(self, flat=self.flat * factor)

    def matrix_at(self, x: Array) -> Matrix:
        return x.dot(self.flat).reshape(self.shape)

    def inner(self, factor: Array) -> Array:
        return self.flat.dot(factor.dot(factor.T).ravel())

    def ends(self, tick: Callable[[], None]) -> tuple[Array, Array]:
        values = np.linalg.eigvalsh(self.flat.reshape(-1, *self.shape))
        return values[:, 0], values[:, -1]


@dataclass(frozen=True, eq=False)
class Scaled(Matrices):
    """T' A_i T for the matrices of `block`. They are summed and then scaled, to keep their sparsity."""

    block: Block
    scaling: Matrix

    @property
    def size(self) -> int:
        return int(self.scaling.shape[1])

    @property
    def entries(self) -> int:
        return int(self.block.nbytes // 8 + self.scaling.size)

    def times(self, factor: float) -> Self:
        return replace(self, scaling=self.scaling * factor**0.5)

    def matrix_at(self, x: Array) -> Matrix:
        assembly = self._assembly
        matrix = self.block.combine(x) if assembly is None else assembly.matrix(assembly.spread @ x)
        if not sp.issparse(self.scaling):
            return self.scaling.T @ (matrix @ self.scaling)
        diagonal = self.scaling.data
        if not sp.issparse(matrix):
            return diagonal[:, None] * matrix * diagonal
        matrix.data *= diagonal[matrix.indices] * np.repeat(diagonal, np.diff(matrix.indptr))
        return matrix

    @cached_property
    def _assembly(self) -> Assembly | None:
        return Assembly(self.block) if term_count(self.block) <= 16 * self.entries else None

    def inner(self, factor: Array) -> Array:
        return self.block.inner(self.scaling @ factor)

    def ends(self, tick: Callable[[], None]) -> tuple[Array, Array]:
        found = []
        for ends in self._ends_in_turn():
            found.append(ends)
            tick()
        least, largest = np.hstack(found)
        return least, largest

    def _ends_in_turn(self) -> Iterator[Array]:
        """Yield (2, k) arrays, for k variables at a time."""
        block = self.block
        variables = np.arange(self.block.variables)
        if isinstance(block, FactoredBlock) and block.owner is None:
            for chunk in row_chunks(len(variables), 1 if sp.issparse(self.scaling) else block.size):
                norms = squared_row_norms(take_rows(block.vectors, chunk) @ self.scaling)
                yield np.array([norms * (self.size == 1), norms])
        elif block.size <= SMALL_SIZE:
            for chunk in row_chunks(len(variables), block.size**2):
                yield np.array(_stacked(block.select(variables[chunk]), self.scaling).ends(lambda: None))
        else:
            for variable in variables[:, None]:
                yield np.array(self._ends_of(block.select(variable).combine(np.ones(1))))[:, None]

    def _ends_of(self, matrix: Matrix) -> tuple[float, float]:
        support = np.flatnonzero(abs(matrix) @ np.ones(matrix.shape[0]))
        if not len(support):
            return 0.0, 0.0
        if sp.issparse(matrix) and len(support) > DENSE_SUPPORT:
            start = np.random.default_rng(0).standard_normal(self.size)
            lanczos = Lanczos(lambda v: self.scaling.T @ (matrix @ (self.scaling @ v)), start)
            return 0.0, lanczos.advance(steps_needed(self.size, 0.01)).extremes()[1]
        # T' A T has the nonzero eigenvalues of R A R', where Q R is the support's rows of T, transposed.
        if sp.issparse(self.scaling):
            triangle = np.diag(self.scaling.diagonal()[support])
        else:
            triangle = np.linalg.qr(self.scaling[support].T).R
        values = np.linalg.eigvalsh(triangle @ to_dense(matrix[support][:, support]) @ triangle.T)
        return (values[0] if len(values) == self.size else 0.0), values[-1]


Piece = Rows | Matrices


def scaled_matrices(block: Block, scaling: Matrix) -> Matrices:
    """Return T' A_i T, where T is `scaling`: a sparse diagonal matrix, or a dense (n, r) one."""
    if block.variables * block.size**2 <= STACK_ENTRIES:
        return _stacked(block, scaling)
    return Scaled(block, scaling)


def _stacked(block: Block, scaling: Matrix) -> Stacked:
    scaling = to_dense(scaling)
    count = block.variables
    size = scaling.shape[1]
    if isinstance(block, FactoredBlock):
        vectors = block.vectors @ scaling  # before squaring, which would lose the small directions
        owner = np.arange(count) if block.owner is None else block.owner
        stack = np.zeros((count, size, size))
        for chunk in row_chunks(len(owner), size**2):
            np.add.at(stack, owner[chunk], vectors[chunk, :, None] * vectors[chunk, None, :])
    elif isinstance(block, DenseBlock):
        stack = scaling.T @ block.matrices @ scaling
    elif isinstance(block, SparseBlock):
        stack = np.zeros((count, block.size, block.size))
        stack[block.variable, block.row, block.col] = stack[block.variable, block.col, block.row] = (
            block.value
        )
        stack = scaling.T @ stack @ scaling
    else:
        stack = (scaling.T * to_dense(block.diagonals()).T[:, None, :]) @ scaling
    return Stacked(stack.reshape(count, size * size), (size, size))
