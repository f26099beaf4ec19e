"""The headers of plain HDF5 groups, read straight from the file.

The library spends a tenth of a millisecond on each object that it opens, which is most of a solve with
thousands of small blocks. This reads only what h5py writes by default and what we write: hard links,
contiguous little-endian numbers, and attributes in the header. At anything else, damage included, it gives
up, and the library reads the file and has the last word.

Source: The HDF Group, "HDF5 File Format Specification Version 3.0".
"""

import math
import struct
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from h5py import h5t

from sdpcli.base.arrays import Array

DATASPACE, LINK_INFO, DATATYPE, LINK, LAYOUT, ATTRIBUTE = 0x01, 0x02, 0x03, 0x06, 0x08, 0x0C
CONTINUATION, SYMBOL_TABLE, ATTRIBUTE_INFO = 0x10, 0x11, 0x15
IRRELEVANT = frozenset({0x00, 0x04, 0x05, 0x0A, 0x12})
"""The types of a header's messages. Padding, fill values, hints and times mean nothing to written data."""

SHARED, UNDEFINED = 0x02, b"\xff" * 8

DEEPEST = 2
"""A block holds matrices, which hold arrays."""

NUMBERS = {
    h5t.py_create(np.dtype(code)).encode()[2:].rstrip(b"\0"): np.dtype(code)
    for code in ("<f8", "<f4", "<i8", "<i4", "<u8", "<u4")
}
TEXT = (b"\x19\x01\x00\x00\x10\x00\x00\x00", b"\x19\x01\x01\x00\x10\x00\x00\x00")
"""How the message of a datatype begins for strings of variable length, in ASCII and in UTF-8."""


class Unusual(Exception):
    """The file is not as plain as this module needs."""


@dataclass(slots=True)
class Header:
    """A group, which has `members`, or a dataset, whose numbers start at `address`."""

    attributes: dict[str, Array] = field(default_factory=dict)
    members: "dict[str, Header] | None" = None
    shape: tuple[int, ...] | None = None
    dtype: np.dtype | None = None
    address: int = 0


def read_headers(
    read_at: Callable[[int, int], bytes], size: int, addresses: list[int]
) -> list[Header] | None:
    """Return the objects at these addresses of a file with 8-byte offsets, or None unless all are plain."""
    reader = _Reader(read_at, size)
    try:
        found = [reader.header(address, 0) for address in addresses]
    except (Unusual, struct.error, LookupError, ValueError):
        return None
    return found if all(map(_have_their_checksums, reader.summed.values())) else None


def _require(holds: object) -> None:
    if not holds:
        raise Unusual


class _Reader:
    def __init__(self, read_at: Callable[[int, int], bytes], size: int) -> None:
        self._read_at, self._size = read_at, size
        self._unspent = 4 * size  # so that links to the same bytes cannot multiply the work
        self._heaps: dict[int, dict[int, bytes]] = {}
        self._attributes: dict[bytes, tuple[str, Array]] = {}
        self.summed: dict[int, list[bytes]] = defaultdict(list)

    def _bytes(self, address: int, length: int) -> bytes:
        self._unspent -= length
        if self._unspent < 0 or length < 0 or address + length > self._size:
            raise Unusual
        return self._read_at(address, length)

    def header(self, address: int, depth: int) -> Header:
        found = Header()
        stored = None
        links: dict[str, int] = {}
        is_group = False
        for kind, body in self._messages(address):
            if kind == DATASPACE:
                found.shape = _shape(body)
            elif kind == DATATYPE:
                found.dtype = NUMBERS[body.rstrip(b"\0")]
            elif kind == LAYOUT:
                _require(body[:2] == b"\x03\x01")  # version 3, contiguous
                found.address, stored = struct.unpack_from("<QQ", body, 2)
            elif kind == ATTRIBUTE:
                name, values = self._attributes.get(body) or self._attribute(body)
                _require(found.attributes.setdefault(name, values) is values)
            elif kind in (SYMBOL_TABLE, LINK):
                for name, target in self._symbols(body) if kind == SYMBOL_TABLE else [_link(body)]:
                    _require(links.setdefault(name, target) == target)
            else:  # links and attributes must not lie in a heap of their own
                _require(kind in (LINK_INFO, ATTRIBUTE_INFO) and body[1] == 0 and body[2:10] == UNDEFINED)
            is_group |= kind in (SYMBOL_TABLE, LINK_INFO)
        if is_group:
            _require(depth < DEEPEST and stored is None)
            found.members = {name: self.header(links[name], depth + 1) for name in sorted(links)}
        elif found.shape is None or found.dtype is None or links:
            raise Unusual
        else:
            length = math.prod(found.shape) * found.dtype.itemsize
            _require(stored == length and (not length or found.address + length <= self._size))
        return found

    def _messages(self, address: int) -> Iterator[tuple[int, bytes]]:
        start = self._bytes(address, 32)
        if is_old := start[0] == 1:
            prefix = struct.Struct("<HHB3x")
            chunks = [self._bytes(address + 16, int.from_bytes(start[8:12], "little"))]
        else:
            _require(start[:5] == b"OHDR\x02" and not start[5] & ~0x23)
            prefix = struct.Struct("<BHB")
            at = 22 if start[5] & 0x20 else 6
            end = at + (1 << (start[5] & 3))
            chunks = [self._summed(address, end + int.from_bytes(start[at:end], "little") + 4)[end:]]
        for chunk in chunks:
            at = 0
            while at + prefix.size <= len(chunk):
                kind, length, flags = prefix.unpack_from(chunk, at)
                at += prefix.size + length
                if at > len(chunk) or flags & SHARED:
                    raise Unusual
                if kind == CONTINUATION:
                    place, extent = struct.unpack_from("<QQ", chunk, at - length)
                    chunks.append(self._bytes(place, extent) if is_old else self._summed(place, extent)[4:])
                elif kind not in IRRELEVANT:
                    yield kind, chunk[at - length : at]

    def _summed(self, address: int, length: int) -> bytes:
        """Return a piece without its checksum, which is put aside to be checked with all the others."""
        _require(8 <= length <= 4096)
        self.summed[length].append(piece := self._bytes(address, length))
        return piece[:-4]

    def _symbols(self, body: bytes) -> Iterator[tuple[str, int]]:
        """Yield the links of an old group that is small enough for its tree to have one leaf."""
        tree, heap = struct.unpack_from("<QQ", body)
        mark, leaves, leaf = struct.unpack("<6sH24xQ", self._bytes(tree, 40))
        _require(mark == b"TREE\0\0" and leaves == 1)
        mark, length, place = struct.unpack("<8sQ8xQ", self._bytes(heap, 32))
        _require(mark == b"HEAP\0\0\0\0")
        names = self._bytes(place, length)
        mark, count = struct.unpack("<6sH", self._bytes(leaf, 8))
        _require(mark == b"SNOD\x01\0")
        for offset, target, cached in struct.iter_unpack("<QQI20x", self._bytes(leaf + 8, 40 * count)):
            _require(cached < 2)  # 2 marks a soft link
            yield names[offset : names.index(0, offset)].decode("ascii"), target

    def _attribute(self, body: bytes) -> tuple[str, Array]:
        version, flags, *lengths = struct.unpack_from("<BBHHH", body)
        _require(version in (1, 3) and not flags)
        at = 8 + (version == 3)
        parts = []
        for length in lengths:
            parts.append(body[at : at + length])
            at += -(-length // 8) * 8 if version == 1 else length
        name = parts[0][:-1].decode("ascii")
        datatype = parts[1]
        count = math.prod(_shape(parts[2]))
        _require(0 < count <= 256 and "\0" not in name)
        if not datatype.startswith(TEXT):
            self._attributes[body] = name, np.frombuffer(body, NUMBERS[datatype.rstrip(b"\0")], count, at)
            return self._attributes[body]
        length, heap, index = struct.unpack_from("<IQI", body, at)
        text = self._strings(heap)[index]
        _require(count == 1 and len(text) == length and 0 not in text)
        return name, np.array([text], object)

    def _strings(self, address: int) -> dict[int, bytes]:
        if address not in self._heaps:
            mark, length = struct.unpack("<8sQ", self._bytes(address, 16))
            _require(mark == b"GCOL\x01\0\0\0")
            heap = self._bytes(address, length)
            at = 16
            self._heaps[address] = {}
            while at + 16 <= length and (entry := struct.unpack_from("<H6xQ", heap, at))[0]:
                self._heaps[address][entry[0]] = heap[at + 16 : at + 16 + entry[1]]
                at += 16 + -(-entry[1] // 8) * 8
        return self._heaps[address]


@lru_cache(256)
def _shape(body: bytes) -> tuple[int, ...]:
    version, rank, flags, kind = body[:4]
    _require(version == 1 or (version == 2 and kind == min(rank, 1)))
    # With the flag, the greatest extents follow. Contiguous data cannot grow, so they are the same.
    extents = struct.unpack_from(f"<{rank * (1 + flags)}Q", body, 8 if version == 1 else 4)
    _require(rank <= 3 and extents == extents[:rank] * (1 + flags) and flags <= 1)
    return extents[:rank]


def _link(body: bytes) -> tuple[str, int]:
    _require(
        body[0] == 1 and not body[1] & ~0x10
    )  # a hard link with a short name, in a stated encoding or not
    at = 3 + (body[1] >> 4)
    end = at + body[at - 1]
    return body[at:end].decode("ascii"), struct.unpack_from("<Q", body, end)[0]


def _have_their_checksums(pieces: list[bytes]) -> bool:
    """Check pieces of one length, all at once, by Jenkins's hash lookup3."""
    rows = np.frombuffer(b"".join(pieces), np.uint8).reshape(len(pieces), -1)
    length = rows.shape[1] - 4
    words = np.pad(rows[:, :length], ((0, 0), (0, -length % 12))).view("<u4").T
    state = np.full((3, len(pieces)), 0xDEADBEEF + length, np.uint32)

    def rotated(k: int, bits: int) -> Array:
        return state[k % 3] << bits | state[k % 3] >> 32 - bits

    for first in range(0, len(words) - 3, 3):
        state += words[first : first + 3]
        for k, bits in enumerate((4, 6, 8, 16, 19, 4)):
            state[k % 3] = state[k % 3] - state[(k + 2) % 3] ^ rotated(k + 2, bits)
            state[(k + 2) % 3] += state[(k + 1) % 3]
    state += words[-3:]
    for k, bits in enumerate((14, 11, 25, 16, 4, 14, 24), 2):
        state[k % 3] = (state[k % 3] ^ state[(k + 2) % 3]) - rotated(k + 2, bits)
    return bool((state[2] == rows[:, length:].copy().view("<u4").ravel()).all())
