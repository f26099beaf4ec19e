"""Arrays that lie in an HDF5 file, read a piece at a time: whole, or a range of rows or columns."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.formats.instances.hdf5.nodes import Node, decoded

PIECE_ENTRIES = 1 << 19
PIECE_CHUNKS = 1 << 10
"""One read covers about this many entries, and at most this many chunks: HDF5 spends kilobytes on each."""

SHORT_LIST = 1 << 14
"""A list this short is read whole sooner than its two ends are."""

ONE_BASED = "It seems to count from 1, as MATLAB and Julia do; subtract 1."

_COMPLEX_FIELDS = (("r", "i"), ("real", "imag"), ("re", "im"))


@dataclass(frozen=True, eq=False)
class StoredArray:
    """A numeric dataset. `axes` gives the dataset's axis for each of ours, or None for one of length 1."""

    node: Node
    extents: tuple[int, ...]
    chunk: tuple[int, ...] | None
    dtype: np.dtype
    axes: tuple[int | None, ...]

    @classmethod
    def open(cls, node: Node) -> Self:
        extents, dtype, chunk = node.admit()
        return cls(node, extents, chunk, _native(dtype, node), tuple(range(len(extents))))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else self.extents[axis] for axis in self.axes)

    @property
    def nbytes(self) -> int:
        """The size once in double precision."""
        return math.prod(self.extents) * (16 if self.dtype.kind == "c" else 8)

    @cached_property
    def is_one_piece(self) -> bool:
        """Whether the axes are the dataset's own, and a single read may cover all of it."""
        chunks = math.prod(-(-n // step) for n, step in zip(self.extents, self.chunk or (), strict=False))
        small = math.prod(self.extents) <= PIECE_ENTRIES and chunks <= PIECE_CHUNKS
        return small and self.axes == tuple(range(len(self.extents)))

    def arranged(self, axes: tuple[int | None, ...]) -> Self:
        """Permute the axes, adding (None) or dropping any of length 1."""
        return replace(self, axes=tuple(None if axis is None else self.axes[axis] for axis in axes))

    def transposed(self) -> Self:
        return replace(self, axes=self.axes[::-1])

    def widened(self) -> Self:
        """Read in double precision at once, so that the narrow array never exists beside the wide one."""
        wide = np.dtype(complex if self.dtype.kind == "c" else float)
        return self if wide == self.dtype else replace(self, dtype=wide)

    def as_list(self) -> Self:
        """Accept a row or a column as a list: MATLAB has no arrays of one dimension."""
        if len(self.axes) == 1:
            return self
        long = [axis for axis, extent in enumerate(self.shape) if extent != 1]
        if len(long) > 1 and 0 not in self.shape:
            raise InputError(f"{self.node} has shape {self.extents}; it must be a list of numbers.")
        return self.arranged((min(long, key=self.shape.__getitem__, default=None),))

    def read(self, axis: int = 0, start: int = 0, stop: int | None = None) -> Array:
        """Return a new C-contiguous array: all of it, or `start` to `stop` along `axis`."""
        shape = list(self.shape)
        corner = [0] * len(self.extents)
        box = list(self.extents)
        if stop is not None:
            shape[axis] = stop - start
            if (stored := self.axes[axis]) is not None:
                corner[stored] = start
                box[stored] = stop - start
        require_memory(math.prod(shape) * self.dtype.itemsize, str(self.node))
        if self.is_one_piece and 0 not in box:
            piece = self.node.read(tuple(slice(low, low + n) for low, n in zip(corner, box, strict=True)))
            if piece.dtype == self.dtype:
                return piece
            if not piece.dtype.names:
                with np.errstate(over="ignore", invalid="ignore"):
                    return piece.astype(self.dtype, copy=False)
        result = np.empty(shape, self.dtype)
        if result.size == 0:
            return result
        order = np.argsort([-1 if stored is None else stored for stored in self.axes])
        view = result.transpose(order.tolist()).reshape(box)  # only axes of length 1 change: never a copy
        for tile in _tiles(corner, box, self.chunk):
            piece = self.node.read(tile)
            at = tuple(
                slice(part.start - low, part.stop - low) for part, low in zip(tile, corner, strict=True)
            )
            with np.errstate(over="ignore", invalid="ignore"):
                if piece.dtype.names:
                    view.real[at], view.imag[at] = (piece[name] for name in piece.dtype.names)
                else:
                    view[at] = piece
        return result


@dataclass(frozen=True, eq=False)
class StoredIndices:
    """A list of whole numbers from 0 to `count` - 1."""

    array: StoredArray
    count: int

    @classmethod
    def open(cls, node: Node, count: int) -> Self:
        return cls(StoredArray.open(node).as_list(), count)

    def __len__(self) -> int:
        return self.array.shape[0]

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        stop = len(self) if stop is None else stop
        require_memory(8 * (stop - start), str(self.array.node))
        result = np.empty(stop - start, np.int32 if self.count < 2**31 else np.int64)
        for part in self._pieces(start, stop):
            values = self.array.read(0, part.start, part.stop)
            self._check(values, part.start)
            result[part.start - start : part.stop - start] = values
        return result

    def within(self, low: int, high: int) -> Iterator[tuple[slice, Array, Array]]:
        """Find the values in [low, high). Yield a piece, their positions in it, and them less `low`."""
        if low == high:
            return
        for part, least, greatest in self._spans():
            if least < high and greatest >= low:
                values = self.read(part.start, part.stop)
                found = np.flatnonzero((values >= low) & (values < high))
                if len(found):
                    first = int(found[0])
                    last = int(found[-1])
                    yield slice(part.start + first, part.start + last + 1), found - first, values[found] - low

    def _spans(self) -> list[tuple[slice, int, int]]:
        """The extremes of each piece. Where the list is nearly sorted, they let `within` skip most of it."""
        node = self.array.node
        if node.path not in node.memory:
            pieces = ((part, self.read(part.start, part.stop)) for part in self._pieces(0, len(self)))
            node.memory[node.path] = [(part, int(values.min()), int(values.max())) for part, values in pieces]
        return node.memory[node.path]

    def _pieces(self, start: int, stop: int) -> Iterator[slice]:
        if self.array.is_one_piece:
            return iter([slice(start, stop)] if start < stop else [])
        axis = self.array.axes[0]
        chunk = self.array.chunk
        unit = (chunk[axis],) if chunk and axis is not None else None
        return (part for (part,) in _tiles([start], [stop - start], unit))

    def _check(self, values: Array, offset: int) -> None:
        node = self.array.node
        if values.dtype.kind in "fc":
            with np.errstate(invalid="ignore"):
                if values.dtype.kind == "c" or (values != np.floor(values)).any():
                    raise InputError(f"{node} must hold whole numbers.")
        least, greatest = float(values.min()), float(values.max())
        if least < 0 or greatest >= self.count:
            at = int(values.argmin() if least < 0 else values.argmax())
            hint = f" {ONE_BASED}" if least > 0 and greatest == self.count else ""
            raise InputError(
                f"{node} is {values[at]} at [{offset + at}]; it counts from 0, and must be below "
                f"{self.count}.{hint}"
            )


@dataclass(frozen=True, eq=False)
class StoredCsr:
    """A matrix in compressed sparse rows; or, if `flipped`, the transpose of one."""

    node: Node
    data: StoredArray
    indices: StoredIndices
    pointers: StoredIndices
    flipped: bool = False

    @classmethod
    def open(cls, node: Node) -> Self:
        data, indices, pointers = (node.require(name) for name in ("data", "indices", "indptr"))
        rows, columns = node.extents("shape", 2, 0, 2**53)
        stored = cls.of(node, data, indices, pointers, columns)
        declared = (node.word(name) or "" for name in ("format", "encoding-type", "h5sparse_format"))
        by_columns = len(stored.pointers) == columns + 1 != rows + 1
        if by_columns or any(word.startswith("csc") for word in declared):
            raise InputError(
                f"{node} is stored by columns (CSC), as MATLAB and Julia do; it must be stored by rows "
                "(CSR), so write the arrays of its transpose."
            )
        if len(stored.pointers) != rows + 1:
            raise InputError(f"{pointers} has {len(stored.pointers)} entries; {rows} rows need {rows + 1}.")
        return stored

    @classmethod
    def of(cls, node: Node, data: Node, indices: Node, pointers: Node, columns: int) -> Self:
        values = StoredArray.open(data).as_list()
        count = values.shape[0]
        stored = cls(
            node, values, StoredIndices.open(indices, columns), StoredIndices.open(pointers, count + 1)
        )
        if len(stored.indices) != count:
            raise InputError(f"{indices} has {len(stored.indices)} entries, but {data} has {count}.")
        length = len(stored.pointers)
        if 0 < length <= SHORT_LIST:
            ends = stored.pointers.array.read()[[0, -1]].tolist()
        else:
            ends = [stored.pointers.array.read(0, at, at + 1)[0] for at in (0, length - 1)] if length else []
        if ends != [0, count]:
            hint = f" {ONE_BASED}" if ends == [1, count + 1] else ""
            raise InputError(f"{pointers} must run from 0 to {count}, the number of entries.{hint}")
        node.allowance.spend(8 * columns, f"{node}, with {columns:,} columns,")
        return stored

    @property
    def shape(self) -> tuple[int, ...]:
        shape = (len(self.pointers) - 1, self.indices.count)
        return shape[::-1] if self.flipped else shape

    @property
    def nbytes(self) -> int:
        return self.data.nbytes + 4 * (len(self.indices) + len(self.pointers))

    def transposed(self) -> Self:
        return replace(self, flipped=not self.flipped)

    def widened(self) -> Self:
        return replace(self, data=self.data.widened())

    def read(self, axis: int = 0, start: int = 0, stop: int | None = None) -> Matrix:
        if stop is None or stop - start == self.shape[axis]:
            matrix = self._rows(0, len(self.pointers) - 1)
        else:
            matrix = (self._rows if axis == self.flipped else self._columns)(start, stop)
        return sp.csr_array(matrix.T) if self.flipped else matrix

    def _rows(self, start: int, stop: int) -> Matrix:
        pointers = self._pointers(start, stop)
        first = int(pointers[0])
        last = int(pointers[-1])
        parts = self._values(first, last), self.indices.read(first, last), pointers - first
        return sp.csr_array(parts, shape=(stop - start, self.indices.count))

    def _columns(self, start: int, stop: int) -> Matrix:
        rows = len(self.pointers) - 1
        values = [self._values(0, 0)]
        columns = [self.indices.read(0, 0)]
        positions = [np.empty(0, int)]
        for part, found, shifted in self.indices.within(start, stop):
            values.append(self._values(part.start, part.stop)[found])
            columns.append(shifted)
            positions.append(part.start + found)
        pointers = self._pointers(0, rows)
        pointers = np.searchsorted(np.concatenate(positions), pointers).astype(pointers.dtype)
        return sp.csr_array((np.concatenate(values), np.concatenate(columns), pointers), (rows, stop - start))

    def _values(self, start: int, stop: int) -> Array:
        values = self.data.read(0, start, stop)
        return values.astype(np.float32) if values.dtype == np.float16 else values  # scipy has no float16

    def _pointers(self, start: int, stop: int) -> Array:
        pointers = self.pointers.read(start, stop + 1)
        if (pointers[1:] < pointers[:-1]).any():
            raise InputError(f"{self.pointers.array.node} must not decrease; write the matrix again.")
        return pointers


Member: TypeAlias = StoredArray | StoredCsr


def open_member(node: Node) -> Member:
    return StoredCsr.open(node) if node.is_group else StoredArray.open(node)


def read_strings(node: Node) -> list[str] | str:
    """Return a dataset of strings as a list, or as one string if it has no dimensions."""
    shape, dtype, chunk = node.admit()
    if not node.holds_text or sum(extent != 1 for extent in shape) > 1:
        raise InputError(f"{node} must be a list of strings.")
    require_memory(math.prod(shape) * (64 + dtype.itemsize), str(node))
    # Strings of variable length may all be one long string, so what a piece can come to is bounded first.
    most = node.allowance.limit // node.allowance.file_bytes
    strings: list[str] = []
    for tile in _tiles([0] * len(shape), list(shape), chunk if dtype.kind == "S" else None, most):
        piece = node.read(tile).reshape(-1).tolist()
        node.allowance.spend(sum(map(len, piece)) if dtype.kind == "O" else 0, str(node))
        strings += map(decoded, piece)
    return strings if shape else strings[0]


def _native(dtype: np.dtype, node: Node) -> np.dtype:
    """Return the type to read into. Narrow floats stay so: the input check allows for their rounding."""
    parts = [dtype[name] for name in dtype.names or ()]
    if tuple(name.lower() for name in dtype.names or ()) in _COMPLEX_FIELDS:
        if all(part.kind in "iuf" for part in parts):
            return np.dtype(np.complex64 if all(part.char in "ef" for part in parts) else np.complex128)
    elif dtype.kind in "fc" and dtype.char not in "efdFD":
        return np.dtype(complex if dtype.kind == "c" else float)
    elif dtype.kind in "biufc":
        return np.dtype(dtype.str).newbyteorder("=")
    what = "text" if node.holds_text else "records, references or other objects"
    raise InputError(f"{node} holds {what}; store an array of numbers.")


def _tiles(
    corner: list[int], box: list[int], chunk: tuple[int, ...] | None, entries: int | None = None
) -> Iterator[tuple[slice, ...]]:
    """Cover a box with tiles made of whole chunks, so that no chunk is decompressed twice."""
    if 0 in box:
        return
    steps = list(chunk or [1] * len(box))
    room = min((entries or PIECE_ENTRIES) // math.prod(steps), PIECE_CHUNKS if chunk else math.inf)
    cuts = []
    for low, extent, unit in reversed(list(zip(corner, box, steps, strict=True))):
        first = low - low % unit
        high = low + extent
        units = int(max(1, min(room, -(-(high - first) // unit))))
        room //= units
        step = units * unit
        cuts.append([slice(max(at, low), min(at + step, high)) for at in range(first, high, step)])
    yield from itertools.product(*reversed(cuts))
