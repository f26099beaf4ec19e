"""Guarded access to the objects of one HDF5 file. Nothing reached through a `Node` lies in another file."""

import io
import math
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeVar

import h5py
import numpy as np
from h5py import h5a, h5d, h5g, h5o, h5s, h5t

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.base.text import printable, quoted
from sdpcli.formats.instances.hdf5 import signals
from sdpcli.formats.instances.hdf5.headers import Header, read_headers
from sdpcli.formats.instances.hdf5.heaps import HeapCheckingFile
from sdpcli.formats.io import limits
from sdpcli.formats.io.source import PathName, damaged

_SELF_CONTAINED = "an instance must hold all its data, so copy the data into this file."

MANY_MEMBERS = 50
"""From so many blocks on a side, their headers are read without the library if they are plain."""

_Result = TypeVar("_Result")


def visit(
    content: PathName | bytes, action: Callable[["Node"], _Result], memory: dict[str, Any] | None = None
) -> _Result:
    """Apply `action` to the root of the file at a path, or of one held in memory.

    `memory` keeps what was learnt about the file for the next visit.
    """
    with signals.held(), ExitStack() as stack:
        with damaged("the HDF5 header"):
            raw = (
                io.BytesIO(content)
                if isinstance(content, bytes)
                else stack.enter_context(open(content, "rb"))
            )
            guarded = HeapCheckingFile(raw)
            file = stack.enter_context(h5py.File(guarded, "r"))
            settings = file.id.get_create_plist()
            guarded.length_bytes = settings.get_sizes()[1]
            direct = guarded if settings.get_sizes() == (8, 8) and not settings.get_userblock() else None
            allowance = limits.Allowance(guarded.size)
            root = Node(h5o.open(file.id, b"/"), "", allowance, {} if memory is None else memory, direct)
        try:
            return action(root)
        finally:
            del root, file  # their finalisers must run while signals are held


@dataclass(frozen=True, eq=False)
class Node:
    """A group or a dataset. `path` is empty for the root.

    `item` is h5py's low-level identifier: its high-level objects cost more than reading a small block does.
    `file` gives the bytes themselves, if its addresses are plain offsets.
    """

    item: Any
    path: str
    allowance: limits.Allowance
    memory: dict[str, Any]
    file: HeapCheckingFile | None

    def __str__(self) -> str:
        return printable(self.path[:200]) or "the root group"

    @property
    def is_group(self) -> bool:
        return isinstance(self.item, h5g.GroupID)

    @property
    def holds_text(self) -> bool:
        with damaged(str(self)):
            return isinstance(self.item, h5d.DatasetID) and bool(h5py.check_string_dtype(self._dtype))

    @cached_property
    def _dtype(self) -> np.dtype:
        return self.item.dtype

    @cached_property
    def _shape(self) -> Any:
        return self.item.shape

    @cached_property
    def names(self) -> list[str]:
        if not self.is_group:
            raise InputError(f"{self} is a dataset; it must be a group.")
        with damaged(str(self)):
            if self.item.get_num_objs() > limits.MAX_BLOCKS:
                raise InputError(
                    f"{self} has more than {limits.MAX_BLOCKS:,} members, the limit; "
                    "put all linear inequalities in one diagonal block."
                )
            found: list[bytes] = []
            self.item.links.iterate(found.append)
            return [decoded(name) for name in found]

    def child(self, name: str) -> "Node | None":
        signals.deliver()
        path = f"{self.path}/{name}"
        with damaged(place := printable(path)):
            item = _follow(self.item, name.encode(errors="surrogateescape"), place)
        return None if item is None else Node(item, path, self.allowance, self.memory, self.file)

    def require(self, name: str) -> "Node":
        child = self.child(name)
        if child is None:
            found = ", ".join(quoted(other) for other in self.names[:8]) or "nothing"
            raise InputError(f"{self} has no member `{name}` (it holds {found}); add it.")
        return child

    def require_all(self, names: list[str]) -> "list[Node]":
        """Return these members, which `names` has listed."""
        if self.file is not None and len(names) >= MANY_MEMBERS:
            with damaged(str(self)):
                links = [self.item.links.get_info(name.encode()) for name in names]
            if all(link.type == h5py.h5l.TYPE_HARD for link in links):
                headers = read_headers(self._read_at, self.file.size, [link.u for link in links])
                if headers is not None:
                    return [self._plain(*pair) for pair in zip(names, headers, strict=True)]
        return [self.require(name) for name in names]

    def _read_at(self, address: int, length: int) -> bytes:
        assert self.file is not None
        signals.deliver()
        return self.file.read_at(address, length)

    def _plain(self, name: str, header: Header) -> "Node":
        return PlainNode(header, f"{self.path}/{name}", self.allowance, self.memory, self.file)

    def attribute_names(self) -> list[str]:
        with damaged(f"the attributes of {self}"):
            found: list[bytes] = []
            h5a.iterate(self.item, found.append)
            return [decoded(name) for name in found]

    def attribute(self, name: str) -> Array | None:
        """Return an attribute as a flat array: MATLAB and Julia store even one value as an array."""
        with damaged(f"the attribute `{name}` of {self}"):
            if not h5a.exists(self.item, name.encode()):
                return None
            stored = h5a.open(self.item, name.encode())
            shape = stored.shape
            if shape is None or math.prod(shape) > 256 or not _is_plain(dtype := stored.dtype):
                raise InputError(f"the attribute `{name}` of {self} must be one number or one word.")
            values = np.zeros(shape, dtype)
            stored.read(values, _memory_type(dtype))
            return values.reshape(-1)

    def word(self, name: str) -> str | None:
        """Return a text attribute, trimmed and in lower case."""
        values = self.attribute(name)
        if values is None:
            return None
        if values.dtype.kind in "iu" and len(values) > 1 and 0 <= values.min() <= values.max() < 128:
            values = values.astype(np.uint8).view("S1")  # MATLAB's character codes
        if values.dtype.kind not in "SUO":
            raise InputError(f"the attribute `{name}` of {self} is {quoted(values[:4])}; it must be text.")
        return "".join(decoded(value) for value in values.tolist()).strip("\0 \t\r\n").lower()

    def numbers(self, name: str, count: int) -> list[float] | None:
        values = self.attribute(name)
        if values is None:
            return None
        items = [decoded(v) if isinstance(v, bytes) else v for v in values.tolist()]
        try:
            if len(items) == count and values.dtype.kind != "c":
                return [float({"true": 1, "false": 0}.get(str(item).lower(), item)) for item in items]
        except (ValueError, TypeError):
            pass
        raise InputError(
            f"the attribute `{name}` of {self} is {quoted(', '.join(map(str, items)))}; "
            f"it must be {'one number' if count == 1 else f'{count} numbers'}."
        )

    def number(self, name: str, default: float) -> float:
        values = self.numbers(name, 1)
        return default if values is None else values[0]

    def flag(self, name: str) -> bool:
        value = self.number(name, 0.0)
        if value not in (0, 1):
            raise InputError(f"the attribute `{name}` of {self} is {value:g}; it must be 0 or 1.")
        return bool(value)

    def extents(self, name: str, count: int, least: int, most: int) -> list[int]:
        """Return a required attribute of `count` whole numbers."""
        values = self.numbers(name, count)
        if values is None:
            raise InputError(f"{self} has no attribute `{name}`; add it.")
        for value in values:
            if not (least <= value <= most and value.is_integer()):
                raise InputError(
                    f"the attribute `{name}` of {self} is {value:.15g}; "
                    f"it must be a whole number from {least} to the limit of {most:,}."
                )
        return [int(value) for value in values]

    def admit(self) -> tuple[tuple[int, ...], np.dtype, tuple[int, ...] | None]:
        """Return a dataset's shape, type and chunk shape, once its storage is known to be safe to read."""
        if not isinstance(self.item, h5d.DatasetID):
            raise InputError(f"{self} is not a dataset; store it as one array.")
        with damaged(str(self)):
            storage = self.item.get_create_plist()
            # Before the shape: finding the extent of a virtual dataset may open its sources.
            if (layout := storage.get_layout()) == h5d.VIRTUAL:
                raise InputError(f"{self} is a virtual dataset; {_SELF_CONTAINED}")
            if storage.get_external_count():
                raise InputError(f"{self} has external storage; {_SELF_CONTAINED}")
            self._check_filters([storage.get_filter(k) for k in range(storage.get_nfilters())])
            shape = self._shape
            dtype = self._dtype
            chunk = storage.get_chunk() if layout == h5d.CHUNKED else None
            unwritten = self.item.get_space_status() == h5d.SPACE_STATUS_NOT_ALLOCATED
        if shape is None:
            raise InputError(f"{self} has no values and no shape; write its data.")
        if chunk and (len(chunk) != len(shape) or 0 in chunk):
            raise InputError(f"{self} has chunks that do not fit its shape; the file is damaged.")
        entries = max(math.prod(shape), math.prod(chunk or ()))
        count = math.prod(-(-n // step) for n, step in zip(shape, chunk, strict=True)) if chunk else 0
        self.allowance.spend(entries * dtype.itemsize, f"{self}, of shape {shape},", count)
        if unwritten and math.prod(shape):
            message = f"{self} was created but never written, so it is read as its fill value."
            warnings.warn(message, InputWarning, stacklevel=2)
        return shape, dtype, chunk

    def read(self, selection: tuple[slice, ...]) -> Array:
        """Return a box of an admitted dataset, as a new array. Each slice has both its ends."""
        signals.deliver()
        with damaged(str(self)):
            box = tuple(int(part.stop - part.start) for part in selection)
            values = np.zeros(box, self._dtype)
            spaces = (h5s.ALL, h5s.ALL)
            if box != self._shape:
                spaces = h5s.create_simple(box), self.item.get_space()
                spaces[1].select_hyperslab(tuple(int(part.start) for part in selection), box)
            self.item.read(*spaces, values, _memory_type(self._dtype))
            return values

    def _check_filters(self, filters: list[tuple[Any, ...]]) -> None:
        codes = [code for code, *_ in filters]
        if len(set(codes)) < len(codes):
            raise InputError(f"{self} is compressed twice over; store it with gzip once.")
        for code, _, _, name in filters:
            if not h5py.h5z.filter_avail(code):
                raise InputError(
                    f"{self} is compressed with the filter {code} {quoted(decoded(name))}, which is not "
                    "installed; store it with gzip, or without compression."
                )


class PlainNode(Node):
    """A node whose `item` is its `Header`, and which has no use for the library."""

    @property
    def is_group(self) -> bool:
        return self.item.members is not None

    @property
    def holds_text(self) -> bool:
        return False

    @property
    def names(self) -> list[str]:
        return list(self.item.members) if self.is_group else super().names

    def child(self, name: str) -> Node | None:
        header = (self.item.members or {}).get(name)
        return None if header is None else self._plain(name, header)

    def attribute_names(self) -> list[str]:
        return sorted(self.item.attributes)

    def attribute(self, name: str) -> Array | None:
        return self.item.attributes.get(name)

    def admit(self) -> tuple[tuple[int, ...], np.dtype, tuple[int, ...] | None]:
        if self.is_group:
            return super().admit()
        shape, dtype = self.item.shape, self.item.dtype
        self.allowance.spend(math.prod(shape) * dtype.itemsize, f"{self}, of shape {shape},")
        return shape, dtype, None

    def read(self, selection: tuple[slice, ...]) -> Array:
        """Read the bytes from the first entry of the box to its last."""
        shape, dtype = self.item.shape, self.item.dtype
        box = tuple(int(part.stop - part.start) for part in selection)
        first = 0
        length = math.prod(box) * dtype.itemsize
        strides = None
        if length and box != shape:
            strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
            first = int(np.dot([part.start for part in selection], strides))
            length = int(np.dot([extent - 1 for extent in box], strides)) + dtype.itemsize
        stored = self._read_at(self.item.address + first, length) if length else b""
        if len(stored) < length:
            raise InputError(f"{self} ends early, so the file was cut while it was read; try again.")
        return np.ndarray(box, dtype, stored, strides=strides).copy()


def decoded(text: bytes | str) -> str:
    """Return a string from a file: UTF-8 or, failing that, Windows-1252."""
    raw = text.encode(errors="surrogateescape") if isinstance(text, str) else text
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def _is_plain(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc" or h5py.check_string_dtype(dtype) is not None


def _memory_type(dtype: np.dtype) -> Any:
    """Return the HDF5 type to read numbers into, or None to have h5py make one for this read."""
    return _number_type(dtype.str) if dtype.kind in "iuf" and dtype.metadata is None else None


@cache
def _number_type(code: str) -> Any:
    return h5t.py_create(np.dtype(code))


def _follow(group: Any, name: bytes, place: str) -> Any:
    """Resolve `name` one link at a time, because a soft link's path may pass through an external link."""
    pending = [name]
    hops = 0
    while pending:
        step = pending.pop()
        if not isinstance(group, h5g.GroupID) or not group.links.exists(step):
            if hops:
                raise InputError(f"{place} is a link to something that is not there; store the data itself.")
            return None
        link = group.links.get_info(step).type
        if link == h5py.h5l.TYPE_HARD:
            group = h5o.open(group, step)
            continue
        if link != h5py.h5l.TYPE_SOFT:
            raise InputError(f"{place} is an external link to another file; {_SELF_CONTAINED}")
        if (hops := hops + 1) > limits.MAX_LINK_HOPS:
            raise InputError(
                f"{place} leads through more than {limits.MAX_LINK_HOPS} links, the limit; look for a loop."
            )
        target = group.links.get_val(step)
        pending += [part for part in reversed(target.split(b"/")) if part not in (b"", b".")]
        group = h5o.open(group, b"/") if target.startswith(b"/") else group
    return group
