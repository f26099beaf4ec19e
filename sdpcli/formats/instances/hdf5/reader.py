"""Read an HDF5 instance: whole, or a range of variables at a time."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.formats.instances.hdf5.layout import Layout, read_layout
from sdpcli.formats.instances.hdf5.members import StoredArray, open_member, read_strings
from sdpcli.formats.instances.hdf5.nodes import Node, visit
from sdpcli.formats.io.source import (
    PathName,
    display_name,
    file_digest,
    file_stamp,
    is_hdf5,
    is_regular_file,
    naming,
    open_input,
    require_unchanged,
)
from sdpcli.model.instance import Application, Instance
from sdpcli.model.source import Source
from sdpcli.model.validation.checks import checked

RANGE_BYTES = 16 << 20
"""The mean size of one range of a streamed instance."""

_Result = TypeVar("_Result")


def read_hdf5(content: PathName | bytes, name: str) -> Instance:
    """Return the checked instance in the HDF5 file at a path, or in one held in memory."""
    with naming(name):
        return checked(visit(content, lambda root: _whole(root, read_layout(root))))


def open_hdf5(path: PathName, streams: Callable[[Layout], bool]) -> "Instance | StreamedInstance":
    """Leave the file on disk if its layout `streams`. Otherwise read it in the same visit."""

    def whole_if_small(root: Node) -> Instance | None:
        layout = read_layout(root)
        return None if streams(layout) else _whole(root, layout)

    stamp = file_stamp(path)
    with naming(display_name(path)):
        try:
            found = visit(path, whole_if_small)
        finally:
            require_unchanged(path, stamp)
        instance = None if found is None else checked(found)
    if instance is None:
        return StreamedInstance(path)
    digest = file_digest(path)
    require_unchanged(path, stamp)
    return replace(instance, source=Source(os.fspath(path), digest))


def read_outline(path: PathName) -> Instance:
    """Return the instance without its variables: sizes, bounds, ignored directions and objective."""
    return StreamedInstance(path).outline


def read_range(path: PathName, start: int, stop: int) -> Instance:
    """Return the checked instance of the variables from `start` to `stop` - 1, with the file's kinds."""
    return StreamedInstance(path).read_range(start, stop)


class StreamedInstance:
    """An HDF5 instance that stays on disk, and is read and checked a range at a time. It is `Chunked`.

    The file is open only while it is being read. `nbytes` is what all variables would take in memory,
    and `sparse_size` the largest size of a block of sparse matrices that are not diagonal, or 0.
    """

    def __init__(self, path: PathName) -> None:
        self.path = path
        self._stamp = file_stamp(path)
        if not is_regular_file(path) and (self._stamp is not None or path == "-"):
            raise InputError(f"{display_name(path)} is not a file on disk; give the path of an HDF5 file.")
        with open_input(path) as file:
            if not is_hdf5(file):
                raise InputError(
                    f"{display_name(path)} is not an HDF5 file, so it cannot be read in ranges; "
                    "turn it into one with `sdpcli convert`."
                )
        self._memory: dict[str, Any] = {}
        with naming(display_name(path)):
            self.variables, self.nbytes, self.sparse_size = self._visit(_sizes)

    @cached_property
    def outline(self) -> Instance:
        with naming(display_name(self.path)):
            return checked(self._visit(lambda layout: _read(layout, 0, 0)), keep_kinds=True)

    @cached_property
    def source(self) -> Source:
        digest = file_digest(self.path)
        require_unchanged(self.path, self._stamp)
        return Source(str(self.path), digest)

    def read_range(self, start: int, stop: int) -> Instance:
        if not 0 <= start <= stop <= self.variables:
            raise InputError(
                f"{display_name(self.path)} has {self.variables} variables, so none from {start} to {stop}."
            )
        outline = self.outline
        # The bounds, which may be large, were read and checked once, with the outline.
        with naming(display_name(self.path)):
            require_memory(self.nbytes * (stop - start) / self.variables, "this range of variables")
            bare = self._visit(lambda layout: _read(layout, start, stop, conditions=False))
            pairs = zip(checked(bare, start, keep_kinds=True).blocks, outline.blocks, strict=True)
        blocks = tuple(
            replace(b, bound=o.bound, ignore=o.ignore, limit=o.limit, mean=o.mean) for b, o in pairs
        )
        return replace(
            outline, packing=blocks[: len(outline.packing)], covering=blocks[len(outline.packing) :]
        )

    def chunks(self) -> Iterator[tuple[int, Instance]]:
        step = max(1, self.variables * RANGE_BYTES // max(1, self.nbytes))
        for start in range(0, self.variables, step):
            yield start, self.read_range(start, min(self.variables, start + step))

    def _visit(self, action: Callable[[Layout], _Result]) -> _Result:
        try:
            return visit(self.path, lambda root: action(read_layout(root)), self._memory)
        finally:
            require_unchanged(self.path, self._stamp)


def _sizes(layout: Layout) -> tuple[int, int, int]:
    return layout.variables, layout.nbytes, layout.sparse_size


def _whole(root: Node, layout: Layout) -> Instance:
    require_memory(layout.nbytes, "the instance")
    return replace(_read(layout, 0, layout.variables), labels=_labels(root), application=_application(root))


def _read(layout: Layout, start: int, stop: int, conditions: bool = True) -> Instance:
    packing, covering = (
        tuple(replace(block.read(start, stop), **block.conditions() if conditions else {}) for block in side)
        for side in (layout.packing, layout.covering)
    )
    return Instance(packing, covering, layout.objective, whole=layout.whole)


def _labels(root: Node) -> list[str] | None:
    node = root.child("labels")
    if node is None:
        return None
    if node.holds_text:
        strings = read_strings(node)
        return [strings] if isinstance(strings, str) else strings
    if node.is_group or node.word("MATLAB_class") in ("cell", "char", "string"):
        return None
    numbers = StoredArray.open(node).as_list().read().tolist()
    return [str(number).removesuffix(".0") for number in numbers]


def _application(root: Node) -> Application | None:
    group = root.child("application")
    if group is None or not group.is_group or (kind := group.word("kind")) is None:
        return None
    return Application(kind, {name: _plain(group.require(name)) for name in group.names})


def _plain(node: Node) -> Any:
    if node.holds_text:
        return read_strings(node)
    value = open_member(node).read()
    return value if value.ndim else value.item()
