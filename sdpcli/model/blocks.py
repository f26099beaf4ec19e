"""The four kinds of block. Each holds d Hermitian matrices A_i of size n, and a bound B.

A block offers the two linear maps that every method is built on: `combine`, x -> sum_i x_i A_i, and its
adjoint `inner`, W -> (<A_i, W>)_i. Arrays are float64 or complex128, and are checked once, by
`validation/`, so nothing here checks them again. A witness part may be in single precision, but its
products are always taken in double.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import ClassVar, Literal, Self

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import (
    Array,
    Matrix,
    diagonal_matrix,
    in_double,
    row_chunks,
    squared_row_norms,
    stored_bytes,
    take_rows,
)
from sdpcli.kernels.sparse import row_forms, squared_images
from sdpcli.model.directions import Directions

Mean = Literal["least", "harmonic", "geometric"]

NARROW = 12
"""Sums along rows this short are slow, so they are taken down the columns of the transpose."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Block(ABC):
    """One matrix inequality.

    Attributes:
        bound: None for the identity, (n,) for a diagonal bound, or an (n, n) Hermitian matrix.
        ignore: (k, n), dense. The inequality holds on the orthogonal complement of these rows.
        limit: a packing block that must hold as P(x) <= B, without mu.
        mean: in a covering block, the mean of the eigenvalues of C(x) relative to B that must reach 1.
        directions: how `ignore` came from the rows that were given, if it is not those rows.
    """

    kind: ClassVar[str]
    bound: Matrix | None = None
    ignore: Array | None = None
    limit: bool = False
    mean: Mean = "least"
    directions: Directions | None = None

    @property
    @abstractmethod
    def size(self) -> int:
        """n"""

    @property
    @abstractmethod
    def variables(self) -> int:
        """d"""

    @property
    @abstractmethod
    def members(self) -> dict[str, Matrix]:
        """The arrays that hold the matrices, under their names in the instance format."""

    @abstractmethod
    def combine(self, x: Array) -> Matrix:
        """Return sum_i x_i A_i as an (n, n) matrix, sparse if the data is."""

    @abstractmethod
    def inner(self, part: Array) -> Array:
        """Return <A_i, W W*> for each i, given the (n, k) factor W; or <A_i, diag(w)>, given (n,) w."""

    @abstractmethod
    def diagonals(self) -> Matrix:
        """Return the real (n, d) matrix whose column i is the diagonal of A_i."""

    @abstractmethod
    def select(self, indices: Array) -> Self:
        """Return the block of the variables at `indices`, which are distinct, in that order."""

    def mapped(self, function: Callable[..., "Block"], *per_variable: Array) -> "Block":
        """Return `function(self, *per_variable)`, computed where the matrices are.

        `function` must treat variables independently, since a sharded block applies it to each shard.
        """
        return function(self, *per_variable)

    @property
    def is_local(self) -> bool:
        """Whether this process holds the matrices."""
        return True

    @property
    def for_search(self) -> "Block":
        """The same matrices in the form whose maps are cheapest, which may be accurate but not exact."""
        return getattr(self, "factors", None) or self

    @property
    def has_mean(self) -> bool:
        """Whether the block asks for less than the matrix inequality."""
        return self.mean != "least"

    @property
    def is_rows(self) -> bool:
        """Whether the block is n separate linear inequalities, so that its witness is a vector."""
        return False

    @property
    def is_complex(self) -> bool:
        arrays = (*self.members.values(), self.bound, self.ignore)
        return any(a is not None and np.iscomplexobj(a) for a in arrays)

    @property
    def nbytes(self) -> int:
        return sum(stored_bytes(a) for a in (*self.members.values(), self.bound, self.ignore))

    def bound_matrix(self) -> Matrix:
        """Return B as an (n, n) matrix, sparse unless it was given dense."""
        if self.bound is not None and self.bound.ndim == 2:
            return self.bound
        return diagonal_matrix(self.bound_diagonal())

    def bound_diagonal(self) -> Array:
        if self.bound is None:
            return np.ones(self.size)
        return self.bound.real if self.bound.ndim == 1 else self._diagonal_of_bound

    @cached_property
    def _diagonal_of_bound(self) -> Array:
        diagonal = self.bound_matrix().diagonal().real
        diagonal.flags.writeable = False
        return diagonal

    def bound_inner(self, part: Array) -> float:
        """Return <B, W W*> or <B, diag(w)>, as `inner` does for the A_i."""
        if part.ndim == 1:
            return float(self.bound_diagonal() @ part)
        if self.bound is None or self.bound.ndim == 1:
            return float(self.bound_diagonal() @ _diagonal(part))
        if _suits_kernels(self.bound, part):
            return float(row_forms(self.bound, part).sum())
        return float(np.vdot(in_double(part), self.bound @ in_double(part)).real)


@dataclass(frozen=True, eq=False)
class DiagonalBlock(Block):
    """A_i = diag(column i of `matrix`), which is real and (n, d)."""

    kind: ClassVar[str] = "diagonal"
    matrix: Matrix

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def variables(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def members(self) -> dict[str, Matrix]:
        return {"matrix": self.matrix}

    @property
    def is_rows(self) -> bool:
        return not self.has_mean and self.ignore is None and (self.bound is None or self.bound.ndim == 1)

    def combine(self, x: Array) -> Matrix:
        return diagonal_matrix(self.matrix @ x)

    def inner(self, part: Array) -> Array:
        return self.matrix.T @ (part if part.ndim == 1 else _diagonal(part))

    def diagonals(self) -> Matrix:
        return self.matrix

    def select(self, indices: Array) -> Self:
        return replace(self, matrix=self.matrix[:, indices])


@dataclass(frozen=True, eq=False)
class FactoredBlock(Block):
    """A_i = the sum of v v* over the rows v of `vectors` (m, n) whose `owner` (m,) is i.

    Without `owner`, row i belongs to variable i. With it, `count` is d.
    """

    kind: ClassVar[str] = "factored"
    vectors: Matrix
    owner: Array | None = None
    count: int | None = None

    @property
    def size(self) -> int:
        return int(self.vectors.shape[1])

    @property
    def variables(self) -> int:
        if self.owner is None:
            return int(self.vectors.shape[0])
        return int(self.owner.max(initial=-1)) + 1 if self.count is None else self.count

    @property
    def members(self) -> dict[str, Matrix]:
        return {"vectors": self.vectors} | ({} if self.owner is None else {"owner": self.owner})

    def combine(self, x: Array) -> Matrix:
        weights = x if self.owner is None else x[self.owner]
        if sp.issparse(self.vectors):
            if self.is_diagonal:
                return diagonal_matrix(weights @ self._squares())
            return sp.csr_array(self.vectors.T @ (self.vectors.conj() * weights[:, None]).tocsr())
        total = np.zeros((self.size, self.size), self.vectors.dtype)
        used = np.flatnonzero(weights)
        positive = weights.min(initial=0.0) >= 0
        for chunk in row_chunks(len(used), self.size):
            at = chunk if len(used) == len(weights) else used[chunk]
            if positive:  # a product of one array with its own transpose takes half the work
                rows = self.vectors[at] * np.sqrt(weights[at])[:, None]
                total += rows.T @ rows.conj()
            else:
                total += (self.vectors[at].T * weights[at]) @ self.vectors[at].conj()
        return total

    def inner(self, part: Array) -> Array:
        if sp.issparse(self.vectors) and (part.ndim == 1 or self.is_diagonal):
            return self.sum_by_owner(self._squares() @ (part if part.ndim == 1 else _diagonal(part)))
        if _suits_kernels(self.vectors, part):
            return self.sum_by_owner(squared_images(self.vectors, part))
        each = np.empty(self.vectors.shape[0])
        conjugate = np.ascontiguousarray(in_double(part).conj())
        # With smaller chunks, the images stay in cache.
        cached = 6 if isinstance(self.vectors, np.ndarray) and part.ndim == 2 else 1
        for chunk in row_chunks(len(each), cached * part.shape[-1]):
            rows = take_rows(self.vectors, chunk)
            if part.ndim == 1:
                each[chunk] = (rows * rows.conj()).real @ part
            elif (
                part.shape[1] <= NARROW
                and isinstance(rows, np.ndarray)
                and np.isrealobj(conjugate)
                and np.isrealobj(rows)
            ):
                images = conjugate.T @ rows.T
                np.einsum("ji,ji->i", images, images, out=each[chunk], casting="same_kind")
            else:
                each[chunk] = squared_row_norms(rows @ conjugate)
        return self.sum_by_owner(each)

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether the vectors are sparse, with at most one entry each."""
        return sp.issparse(self.vectors) and bool(np.diff(self.vectors.indptr).max(initial=0) <= 1)

    def _squares(self) -> Matrix:
        vectors = self.vectors
        return sp.csr_array((abs(vectors.data) ** 2, vectors.indices, vectors.indptr), vectors.shape)

    def sum_by_owner(self, each: Array) -> Array:
        """Turn one number a row into one a variable."""
        return each if self.owner is None else np.bincount(self.owner, each, self.variables).astype(float)

    def diagonals(self) -> Matrix:
        squares = self._squares() if sp.issparse(self.vectors) else abs(self.vectors) ** 2
        if self.owner is None:
            return squares.T
        rows = np.arange(len(self.owner))
        owns = sp.csr_array((np.ones(len(rows)), (self.owner, rows)), shape=(self.variables, len(rows)))
        return (owns @ squares).T

    def select(self, indices: Array) -> Self:
        if self.owner is None:
            return replace(self, vectors=self.vectors[indices])
        owner = _renumbering(indices, self.variables)[self.owner]
        kept = np.flatnonzero(owner >= 0)
        return replace(self, vectors=self.vectors[kept], owner=owner[kept], count=len(indices))


@dataclass(frozen=True, eq=False)
class SparseBlock(Block):
    """A_i has the entries (`row`, `col`, `value`) whose `variable` is i, mirrored.

    Entries lie in the upper triangle, and none is given twice. `shape` is (d, n). `factors` is the same
    data in factored form, if the input check found a cheaper one. It is accurate but not exact, so only
    the search may use it, never a claim.
    """

    kind: ClassVar[str] = "sparse"
    variable: Array
    row: Array
    col: Array
    value: Array
    shape: tuple[int, int]
    factors: FactoredBlock | None = field(default=None, repr=False)

    @property
    def size(self) -> int:
        return self.shape[1]

    @property
    def variables(self) -> int:
        return self.shape[0]

    @property
    def members(self) -> dict[str, Matrix]:
        return {"variable": self.variable, "row": self.row, "col": self.col, "value": self.value}

    def combine(self, x: Array) -> Matrix:
        if self.size**2 <= len(self.value):  # adding into an array is far quicker than sorting the entries
            upper = np.zeros(self.size**2, self.value.dtype)
            for chunk in row_chunks(len(self.value), 8):
                np.add.at(upper, self._places(chunk), self.value[chunk] * x.take(self.variable[chunk]))
            square = upper.reshape(self.size, self.size)
            return sp.csr_array(square + np.triu(square, 1).conj().T)
        used = np.flatnonzero((x != 0)[self.variable])
        row, col = self.row[used], self.col[used]
        values = self.value[used] * x[self.variable[used]] * np.where(row == col, 0.5, 1.0)
        half = sp.csr_array((values, (row, col)), shape=(self.size, self.size))
        return sp.csr_array(half + half.conj().T)

    def inner(self, part: Array) -> Array:
        if part.ndim == 1:
            return self.diagonals().T @ part
        part = in_double(part)
        # With more entries than W W* has, forming it once is cheaper than one dot product an entry.
        gram = part.conj() @ part.T * (2 - np.eye(self.size)) if self.size**2 <= 4 * len(self.value) else None
        total = np.zeros(self.variables)
        for chunk in row_chunks(len(self.value), part.shape[1] if gram is None else 8):
            if gram is None:
                row, col = self.row[chunk], self.col[chunk]
                entries = np.einsum("ij,ij->i", part.take(row, 0).conj(), part.take(col, 0)) * (
                    1 + (row != col)
                )
            else:
                entries = gram.take(self._places(chunk))
            np.add.at(total, self.variable[chunk], (self.value[chunk] * entries).real)
        return total

    def _places(self, chunk: slice) -> Array:
        """Return where these entries lie in a flattened n x n array."""
        return self.row[chunk].astype(np.intp) * self.size + self.col[chunk]

    def diagonals(self) -> Matrix:
        on = np.flatnonzero(self.row == self.col)
        return sp.csr_array((self.value[on].real, (self.row[on], self.variable[on])), shape=self.shape[::-1])

    def select(self, indices: Array) -> Self:
        variable = _renumbering(indices, self.variables)[self.variable]
        kept = np.flatnonzero(variable >= 0)
        return replace(
            self,
            variable=variable[kept],
            row=self.row[kept],
            col=self.col[kept],
            value=self.value[kept],
            shape=(len(indices), self.size),
            factors=None if self.factors is None else self.factors.select(indices),
        )


@dataclass(frozen=True, eq=False)
class DenseBlock(Block):
    """A_i = `matrices[i]`, of shape (d, n, n). `factors` is as in `SparseBlock`."""

    kind: ClassVar[str] = "dense"
    matrices: Array
    factors: FactoredBlock | None = field(default=None, repr=False)

    @property
    def size(self) -> int:
        return int(self.matrices.shape[1])

    @property
    def variables(self) -> int:
        return int(self.matrices.shape[0])

    @property
    def members(self) -> dict[str, Matrix]:
        return {"matrices": self.matrices}

    def combine(self, x: Array) -> Matrix:
        return (x @ self._flat()).reshape(self.size, self.size)

    def inner(self, part: Array) -> Array:
        if part.ndim == 1:
            return self.diagonals().T @ part
        part = in_double(part)
        return (self._flat() @ (part.conj() @ part.T).ravel()).real

    def diagonals(self) -> Matrix:
        return np.einsum("ijj->ji", self.matrices).real

    def select(self, indices: Array) -> Self:
        factors = None if self.factors is None else self.factors.select(indices)
        return replace(self, matrices=self.matrices[indices], factors=factors)

    def _flat(self) -> Array:
        return self.matrices.reshape(self.variables, self.size**2)


def _diagonal(factor: Array) -> Array:
    """Return the diagonal of W W*, in double precision."""
    if factor.dtype == np.float32:
        return squared_images(_identity(len(factor)), factor)
    return squared_row_norms(in_double(factor))


@lru_cache(2)
def _identity(size: int) -> Matrix:
    return diagonal_matrix(np.ones(size))


def _suits_kernels(matrix: Matrix, part: Array) -> bool:
    return getattr(matrix, "format", "") == "csr" and matrix.dtype == np.float64 and part.dtype.kind == "f"


def _renumbering(indices: Array, variables: int) -> Array:
    """Return each variable's position in `indices`, or -1."""
    position = np.full(variables, -1)
    position[indices] = np.arange(len(indices))
    return position
