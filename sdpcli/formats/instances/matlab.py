"""The shorthand in a MATLAB file of version 5 to 7. Version 7.3 is HDF5, and is read as such.

`scipy.io.loadmat` is not used because one wrong type code in a file crashes the interpreter.
A file is a header and a list of elements, each a type, a length and data. An array is one element, perhaps
compressed, of further ones: flags, shape, name, and then values by columns.
"""

import math
import os
import struct
import zlib
from collections.abc import Iterator
from typing import IO

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.formats.instances import shorthand
from sdpcli.formats.io import limits
from sdpcli.formats.io.source import PIECE_BYTES, damaged, naming
from sdpcli.model.instance import Instance

_HEADER_BYTES = 128
_ARRAY, _COMPRESSED = 14, 15
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    16: "u1",
}
_SPARSE, _OPAQUE = 5, 17
_CLASSES = {1: "cell", 2: "struct", 4: "char"} | dict.fromkeys(range(_SPARSE, 16), "double")
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200


def looks_like(head: bytes) -> bool:
    return head[124:_HEADER_BYTES] in (b"\x00\x01IM", b"\x01\x00MI")


def read_matlab(file: IO[bytes], name: str) -> Instance:
    with naming(name):
        with damaged("the MATLAB data"):
            arrays = read_arrays(file, shorthand.NAMES)
        shorthand.require_names(arrays)
        return shorthand.from_arrays(*(arrays[array] for array in shorthand.NAMES))


def read_arrays(file: IO[bytes], wanted: tuple[str, ...]) -> dict[str, Matrix | None]:
    """Return every variable's name, with its value if it is `wanted`."""
    arrays: dict[str, Matrix | None] = {}
    for variable in _variables(file):
        flags = int(variable.element()[0])
        shape = () if flags & 0xFF == _OPAQUE else tuple(variable.element().tolist())
        name = variable.element().tobytes().decode("latin-1")
        if name in wanted:
            shorthand.require_numeric_class(name, _CLASSES.get(flags & 0xFF, "object"))
        arrays[name] = _value(variable, name, shape, flags) if name in wanted else None
    return arrays


class _Variable:
    """The elements of one array, which are decompressed only as far as they are read."""

    def __init__(self, file: IO[bytes], length: int, order: str, allowance: limits.Allowance) -> None:
        self._file = file
        self._left = length
        self._order = order
        self.allowance = allowance
        self._inflater: zlib._Decompress | None = None

    def inflate(self) -> None:
        self._inflater = zlib.decompressobj()
        self._take(8)  # the array's own type and length

    def element(self, as_bytes: bool = False) -> Array:
        tag = self._take(8)
        code, length = struct.unpack(f"{self._order}II", tag.tobytes())
        short = code >> 16  # up to four bytes share the tag
        if (code := code & 0xFFFF) not in _TYPES:
            raise ValueError(f"an element has the unknown type {code}")
        dtype = self._order + ("u1" if as_bytes else _TYPES[code])
        if short:
            return tag[4 : 4 + short].view(dtype)
        self.allowance.spend(length, "an array")
        require_memory(length, "an array")
        return self._take(length + -length % 8)[:length].view(dtype)

    def finish(self) -> None:
        """Read to the end of compressed data, where its checksum is."""
        if self._inflater is not None and (self._piece(8) or not self._inflater.eof):
            raise ValueError("compressed data does not end with its array")

    def _take(self, count: int) -> Array:
        data = np.empty(count, np.uint8)
        at = 0
        while at < count:
            if not (piece := self._piece(min(count - at, PIECE_BYTES))):
                raise ValueError("an array ends early")
            data[at : at + len(piece)] = np.frombuffer(piece, np.uint8)
            at += len(piece)
        return data

    def _piece(self, most: int) -> bytes:
        if self._inflater is None:
            return self._stored(most)
        while not self._inflater.eof:
            stored = self._inflater.unconsumed_tail or self._stored(1 << 16)
            if (piece := self._inflater.decompress(stored, most)) or not stored:
                return piece
        return b""

    def _stored(self, most: int) -> bytes:
        piece = self._file.read(min(most, self._left))
        self._left -= len(piece)
        return piece


def _variables(file: IO[bytes]) -> Iterator[_Variable]:
    size = file.seek(0, os.SEEK_END)
    at = file.seek(_HEADER_BYTES - 2) + 2
    order = "<" if file.read(2) == b"IM" else ">"
    allowance = limits.Allowance(size)
    while at < size:
        file.seek(at)
        code, length = struct.unpack(f"{order}II", file.read(8))
        at += 8 + length
        if code not in (_ARRAY, _COMPRESSED) or at > size:
            raise ValueError("a variable is incomplete")
        variable = _Variable(file, length, order, allowance)
        if code == _COMPRESSED:
            variable.inflate()
        yield variable


def _value(variable: _Variable, name: str, shape: tuple[int, ...], flags: int) -> Matrix:
    if not 2 <= len(shape) <= 32 or min(shape) < 0:
        raise ValueError(f"{name} has no valid shape")
    sparse = flags & 0xFF == _SPARSE
    if sparse:
        variable.allowance.spend(8 * sum(shape), f"{name}, of shape {shape},")
        rows, pointers = (variable.element().astype(np.int64, casting="safe") for _ in range(2))
    # MATLAB writes a sparse logical matrix as bytes, under the type code of doubles.
    values = variable.element(as_bytes=sparse and bool(flags & _LOGICAL_FLAG))
    require_memory(8 * values.size, name)
    if flags & _COMPLEX_FLAG:
        values = values.astype(np.result_type(values, np.complex64))
        values.imag = variable.element().reshape(values.shape)
    variable.finish()
    if sparse:
        if flags & _LOGICAL_FLAG and len(values) == 8 * len(rows):  # Octave writes the doubles
            values = values.view(np.uint64) != 0
        values = values.astype(complex if np.iscomplexobj(values) else float, copy=False)
        matrix = sp.csc_array((values[: pointers[-1]], rows[: pointers[-1]], pointers), shape=shape)
        matrix.check_format(full_check=True)
        return matrix
    if values.size != math.prod(shape):
        raise InputError(f"{name} has {values.size} values for its shape {shape}; save the file again.")
    return values.reshape(shape, order="F")
