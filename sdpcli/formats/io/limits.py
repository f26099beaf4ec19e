"""The size caps on input, as docs/limits.md states them. Each is checked before the memory is allocated."""

from sdpcli.base.errors import InputError
from sdpcli.base.memory import format_bytes, memory_bytes
from sdpcli.base.memory import require_memory as require_memory

MAX_FILE_BYTES = 8 << 30
"""Input that is read whole: text, a certificate, standard input. An HDF5 file on disk has no such cap."""

FREE_EXPANSION_BYTES = 256 << 20
MAX_EXPANSION = 200
"""Compressed data may expand to `FREE_EXPANSION_BYTES`, or to this many times its size if that is more."""

MAX_ARRAY_EXPANSION = 2000
"""The same for the arrays of an HDF5, npz or MATLAB file, which may be mostly zeros. Deflate reaches 1032."""

MAX_VARIABLES = 2**31 - 1
MAX_BLOCK_SIZE = 2**31 - 1
MAX_BLOCKS = 100_000
"""Blocks on one side of an HDF5 instance."""

MAX_LINK_HOPS = 16
"""Soft links followed to reach one HDF5 object."""

FREE_CHUNKS = 1 << 16
"""HDF5 chunks that a file may declare beyond one for each 8 of its bytes. Each costs time, even if absent."""

MAX_JSON_DEPTH = 32
MAX_GRAPH_DEPTH = 64
"""Elements of GraphML, or lists of GML, inside one another."""

MAX_SHEET_ROWS = 1 << 20
"""Excel's own limit. A larger row number would have that many empty rows made."""


class Allowance:
    """What the arrays of one file may expand to, all together, however often it links to the same bytes."""

    def __init__(self, file_bytes: int) -> None:
        self.file_bytes = file_bytes
        self.limit = expansion_limit(file_bytes, MAX_ARRAY_EXPANSION)
        self._bytes = 0
        self._chunks = 0

    def spend(self, size: int, what: str, chunks: int = 0) -> None:
        self._bytes += size
        self._chunks += chunks
        if self._bytes > self.limit:
            raise InputError(
                f"{what} takes the data to {format_bytes(self._bytes)}, past the size cap of "
                f"{format_bytes(self.limit)} for a file of {format_bytes(self.file_bytes)}; check the sizes "
                "in the file, or store it without compression."
            )
        if self._chunks > FREE_CHUNKS + self.file_bytes // 8:
            raise InputError(
                f"{what} has {chunks:,} chunks, past the size cap for this file; use larger chunks."
            )


def whole_file_limit() -> int:
    """Return the most bytes read as one piece. Decoding them takes as much again."""
    return min(MAX_FILE_BYTES, memory_bytes() // 2)


def expansion_limit(stored: int, ratio: int = MAX_EXPANSION) -> int:
    """Return the most bytes that `stored` bytes of a file may expand to."""
    return max(FREE_EXPANSION_BYTES, ratio * stored)
