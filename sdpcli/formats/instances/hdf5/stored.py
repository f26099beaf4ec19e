"""Blocks that still lie in the file. Each kind knows how to read a range of its variables."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Matrix, row_chunks
from sdpcli.formats.instances.hdf5.members import Member, StoredArray, StoredIndices
from sdpcli.model.blocks import Block, DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredBlock(ABC):
    bound: Member | None = None
    ignore: Member | None = None
    limit: bool = False
    mean: str = "least"

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The memory that the matrices of all variables take."""

    @property
    def sparse_size(self) -> int:
        """n, if the matrices are sparse and not diagonal."""
        return 0

    @abstractmethod
    def read(self, start: int, stop: int) -> Block:
        """Return the unchecked matrices of a range of variables, without the `conditions`."""

    def conditions(self) -> dict[str, Any]:
        """Read what all ranges share."""
        return {
            "bound": None if self.bound is None else self.bound.read(),
            "ignore": None if self.ignore is None else self.ignore.read(),
            "limit": self.limit,
            "mean": self.mean,
        }


@dataclass(frozen=True, eq=False)
class StoredDiagonal(StoredBlock):
    matrix: Member

    @property
    def nbytes(self) -> int:
        return self.matrix.nbytes

    def read(self, start: int, stop: int) -> Block:
        return DiagonalBlock(self.matrix.widened().read(1, start, stop))


@dataclass(frozen=True, eq=False)
class StoredDense(StoredBlock):
    matrices: StoredArray

    @property
    def nbytes(self) -> int:
        return self.matrices.nbytes

    def read(self, start: int, stop: int) -> Block:
        return DenseBlock(self.matrices.read(0, start, stop))


@dataclass(frozen=True, eq=False)
class StoredFactored(StoredBlock):
    vectors: Member
    owner: StoredIndices | None

    @property
    def nbytes(self) -> int:
        return self.vectors.nbytes + (0 if self.owner is None else 4 * len(self.owner))

    @property
    def sparse_size(self) -> int:
        return 0 if isinstance(self.vectors, StoredArray) else self.vectors.shape[1]

    def read(self, start: int, stop: int) -> Block:
        vectors = self.vectors.widened()
        if self.owner is None:
            return FactoredBlock(vectors.read(0, start, stop))
        if stop - start == self.owner.count:
            return FactoredBlock(vectors.read(), self.owner.read(), stop - start)
        rows = [vectors.read(0, 0, 0)]
        owners = [self.owner.read(0, 0)]
        width = vectors.nbytes // max(1, 8 * vectors.shape[0])
        for part, found, shifted in self.owner.within(start, stop):
            owners.append(shifted)
            for run in row_chunks(part.stop - part.start, width):
                wanted = found[np.searchsorted(found, run.start) : np.searchsorted(found, run.stop)]
                if len(wanted):
                    piece = vectors.read(0, part.start + run.start, part.start + run.stop)
                    rows.append(piece[wanted - run.start])
        stacked: Matrix = sp.vstack(rows, format="csr") if sp.issparse(rows[0]) else np.concatenate(rows)
        return FactoredBlock(stacked, np.concatenate(owners), stop - start)


@dataclass(frozen=True, eq=False)
class StoredSparse(StoredBlock):
    variable: StoredIndices
    row: StoredIndices
    col: StoredIndices
    value: StoredArray

    @property
    def nbytes(self) -> int:
        return self.value.nbytes + 12 * len(self.variable)

    @property
    def sparse_size(self) -> int:
        return self.row.count

    def read(self, start: int, stop: int) -> Block:
        shape = (stop - start, self.row.count)
        if stop - start == self.variable.count:
            return SparseBlock(
                self.variable.read(), self.row.read(), self.col.read(), self.value.read(), shape
            )
        parts = [
            (self.variable.read(0, 0), self.row.read(0, 0), self.col.read(0, 0), self.value.read(0, 0, 0))
        ]
        for part, found, shifted in self.variable.within(start, stop):
            row, col = (indices.read(part.start, part.stop)[found] for indices in (self.row, self.col))
            parts.append((shifted, row, col, self.value.read(0, part.start, part.stop)[found]))
        variable, row, col, value = map(np.concatenate, zip(*parts, strict=True))
        return SparseBlock(variable, row, col, value, shape)
