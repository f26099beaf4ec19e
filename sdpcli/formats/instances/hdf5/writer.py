"""Write an instance as HDF5. The same instance always gives the same bytes."""

import os
import re
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO

import h5py
import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, row_chunks
from sdpcli.base.text import printable
from sdpcli.formats.instances.hdf5 import signals
from sdpcli.formats.instances.hdf5.layout import FORMAT
from sdpcli.model.blocks import Block
from sdpcli.model.instance import Instance
from sdpcli.model.objective import Objective

_INDICES = ("owner", "variable", "row", "col")
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def write_hdf5(instance: Instance, file: BinaryIO) -> None:
    """Write to an empty binary file that can be read and sought as well."""
    target = _Patient(file)
    # The 1.8 layout has checksums on its metadata, and every library since 2008 reads it.
    with signals.held(), h5py.File(target, "w", libver=("v108", "v108")) as root:
        _write_instance(root, instance)
    if target.failure is not None:
        raise target.failure


def _write_instance(root: Any, instance: Instance) -> None:
    root.attrs.update(format=FORMAT, version=_version(instance), variables=instance.variables)
    if (objective := instance.objective) != Objective():
        root.attrs["objective_sense"] = objective.sense
        root.attrs.update(objective_scale=objective.scale, objective_offset=objective.offset)
        root.attrs["objective_governs_eps"] = int(objective.governs_eps)
        if objective.dual:
            root.attrs["objective_dual"] = 1
        if objective.error or objective.relative_error:
            root.attrs["rounding_error"] = objective.error
            root.attrs["rounding_relative_error"] = objective.relative_error
    if instance.whole is not None:
        root.attrs.update(whole=instance.whole.kind, whole_total=instance.whole.total)
    for side, blocks in (("packing", instance.packing), ("covering", instance.covering)):
        for index, block in enumerate(blocks):
            _write_block(root.require_group(side).create_group(str(index)), block)
    if instance.labels is not None:
        _write(root, "labels", _strings(instance.labels))
    if instance.application is not None:
        group = root.create_group("application")
        group.attrs["kind"] = instance.application.kind
        for name, value in instance.application.data.items():
            _write(group, name, value)


def _version(instance: Instance) -> int:
    if not instance.objective.is_nearly_exact:
        return 3
    version = 2 if instance.has_means or instance.objective.dual else 1
    return version if instance.application is None else max(version, instance.application.version)


class _Patient:
    """A file that keeps its first failure for later. HDF5 cannot close a file whose writes fail."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.failure: OSError | None = None

    def read(self, size: int) -> bytes:
        return self._attempt(self._file.read, size) or bytes(size)

    def write(self, data: bytes) -> None:
        self._attempt(self._file.write, data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> None:
        self._attempt(self._file.seek, offset, whence)

    def tell(self) -> int:
        return self._attempt(self._file.tell) or 0

    def truncate(self, size: int) -> None:
        self._attempt(self._file.truncate, size)

    def flush(self) -> None:
        self._attempt(self._file.flush)

    def _attempt(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments) if self.failure is None else None
        except OSError as error:
            self.failure = error.with_traceback(None)
            return None


def _write_block(group: Any, block: Block) -> None:
    group.attrs.update(kind=block.kind, size=block.size)
    if block.limit:
        group.attrs["limit"] = 1
    if block.has_mean:
        group.attrs["mean"] = block.mean
    for name, value in (block.members | {"bound": block.bound, "ignore": block.ignore}).items():
        _write(group, name, _narrowed(value) if name in _INDICES else value)


def _narrowed(indices: Any) -> Array:
    return indices.astype(np.int32 if indices.max(initial=0) < 2**31 else np.int64, copy=False)


def _write(group: Any, name: str, value: Any) -> None:
    if value is None:
        return
    if sp.issparse(value):
        matrix, inner = sp.csr_array(value), group.create_group(name)
        inner.attrs["shape"] = matrix.shape
        _write(inner, "data", matrix.data)
        for part in ("indices", "indptr"):
            _write(inner, part, _narrowed(getattr(matrix, part)))
        return
    if isinstance(value, str):
        array = _strings([value]).reshape(())
    elif isinstance(value, Sequence) and all(isinstance(item, str) for item in value):
        array = _strings(value)
    else:
        array = np.asarray(value)
        array = _strings(array.tolist()) if array.dtype.kind == "U" else array
    dataset = group.create_dataset(name, array.shape, array.dtype)
    if array.ndim == 0:
        dataset[()] = array
    elif array.size:
        for rows in row_chunks(len(array), array.size // len(array)):
            signals.deliver()
            dataset[rows] = array[rows]


def _strings(texts: Sequence[str]) -> Array:
    """Return UTF-8 strings of one length, which are quick to read, unless a long one makes that wasteful."""
    encoded = [_UNSTORABLE.sub(lambda match: printable(match[0]), str(text)).encode() for text in texts]
    longest = max(map(len, encoded), default=0)
    wasteful = longest * len(encoded) > 2 * sum(map(len, encoded)) + 32 * len(encoded)
    return np.array(encoded, h5py.string_dtype("utf-8", None if wasteful else max(1, longest)))
