"""A guard for the one structure on whose damage the HDF5 library loops for ever, deaf to Ctrl-C.

Strings of variable length, which is how h5py stores every text attribute, lie in "global heaps". Those have
no checksum, and the library walks their objects without noticing one of size zero.
"""

import io
import os
from typing import IO

from sdpcli.base.errors import InputError

_SIGNATURE = b"GCOL\x01"
_HEADER_BYTES = 16


class HeapCheckingFile:
    """A file for h5py to read through. It checks each global heap at the moment that the library loads it."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.read = file.read
        self.seek = file.seek
        self.tell = file.tell
        self._descriptor = (
            file.fileno() if hasattr(os, "pread") and isinstance(file, io.BufferedReader) else None
        )
        self.size = file.seek(0, os.SEEK_END)
        self.length_bytes = 8  # the width of a length in this file, known once it is open

    def read_at(self, address: int, length: int) -> bytes:
        if self._descriptor is not None:  # a seek would refill the file's whole buffer for a few bytes
            return os.pread(self._descriptor, length, address)
        self.seek(address)
        return self.read(length)

    def readinto(self, buffer: memoryview) -> int:
        view = memoryview(buffer).cast("B")
        count = self._file.readinto(view)  # type: ignore[attr-defined]
        view[count:] = bytes(len(view) - count)  # as the library's own driver does past the end
        if view[: len(_SIGNATURE)] == _SIGNATURE:
            start = self.tell() - count
            size = self._length(bytes(view[:_HEADER_BYTES]), 0)
            self.seek(start)
            if start + size > self.size or not self._is_sound(self.read(size)):
                raise InputError(f"the strings at byte {start} are damaged; copy or write the file again.")
        return len(view)

    def _is_sound(self, heap: bytes) -> bool:
        at = _HEADER_BYTES
        while at + _HEADER_BYTES <= len(heap):
            size = self._length(heap, at)
            is_free_space = heap[at : at + 2] == b"\0\0"
            step = size if is_free_space else _HEADER_BYTES + (size + 7) // 8 * 8
            at += step
            if step == 0 or at > len(heap):
                return False
        return True

    def _length(self, data: bytes, header: int) -> int:
        return int.from_bytes(data[header + 8 : header + 8 + self.length_bytes], "little")
