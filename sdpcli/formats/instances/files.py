"""Read and write instances in any format. A format is told from the content, and chosen by the name."""

import io
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import PurePath
from types import ModuleType
from typing import IO, TYPE_CHECKING, BinaryIO

from sdpcli.base.errors import InputError
from sdpcli.base.memory import memory_bytes
from sdpcli.base.text import quoted
from sdpcli.formats.io import source
from sdpcli.formats.io.output import atomic_write
from sdpcli.formats.io.source import PathName
from sdpcli.model.formats import INSTANCE_FORMATS, INSTANCES, TEXT_FORMATS, WRITTEN_FORMATS
from sdpcli.model.instance import Instance
from sdpcli.model.program import Program
from sdpcli.model.source import Source

if TYPE_CHECKING:
    from sdpcli.formats.instances.hdf5 import StreamedInstance
    from sdpcli.formats.instances.hdf5.layout import Layout

STREAM_BYTES = 48 << 20
"""`open_chunked` streams an HDF5 instance whose matrices take more memory than this."""

SPARSE_SIZE = 1000
"""With a sparse block larger than this, it streams only what would take a quarter of the memory."""

MANY_BLOCKS = 100
"""Likewise with more blocks than this, since every range opens each of them again."""

_SUFFIXES = {suffix: name for name, format in INSTANCES.items() for suffix in format.suffixes}
_READ_ONLY = (".dat", ".npz", ".npy", ".mat", ".json", ".lp", ".csv", ".cbf")
_COMPRESSIONS = {".gz": "gzip", ".bz2": "bzip2", ".xz": "xz"}


def read_instance(
    path: PathName,
    *,
    format: str | None = None,
    nonnegative: bool = False,
    embed: bool = False,
) -> Instance | Program:
    """Return the checked instance at `path`, or the program that it states, with its `source`.

    Args:
        path: "-" is standard input.
        format: one of `INSTANCE_FORMATS`, in place of the one that the content shows.
        nonnegative: add x >= 0 to an SDPA, MPS or LP file that does not state it.
        embed: keep the file's bytes for the certificate, as is always done for standard input and pipes.
    """
    _require_known(format, INSTANCE_FORMATS)
    name, lasting = source.display_name(path), source.is_regular_file(path)
    if lasting and not embed:
        stamp = source.file_stamp(path)
        with source.open_input(path) as file:
            instance = _read_binary(file, path, name, format)
        if instance is not None:
            digest = source.file_digest(path)
            source.require_unchanged(path, stamp)
            return replace(instance, source=Source(os.fspath(path), digest))
    data = source.read_bytes(path)
    found = parse_instance(data, name, format=format, nonnegative=nonnegative)
    assert found.source is not None
    origin = replace(found.source, path=os.fspath(path) if lasting else None)
    return replace(found, source=origin if embed or not lasting else replace(origin, embedded=None))


def parse_instance(
    data: bytes, name: str, *, format: str | None = None, nonnegative: bool = False
) -> Instance | Program:
    """Return the checked instance in a file's bytes, which its `source` embeds. Messages call it `name`."""
    origin = Source(None, source.bytes_digest(data), data)
    data = source.decompress(data, name)
    instance = _read_binary(io.BytesIO(data), data, name, format)
    if instance is not None:
        return replace(instance, source=origin)
    if data.startswith(b"\x93NUMPY"):
        raise InputError(f"{name} is one NumPy array; save both with numpy.savez(path, P=P, C=C).")
    program = _parse_text(source.decode_text(data, name, warn=False), name, format)
    origin = replace(origin, nonnegative=nonnegative, format=format)
    return replace(program.nonnegative() if nonnegative else program, source=origin)


def open_chunked(
    path: PathName, *, format: str | None = None, nonnegative: bool = False
) -> "Instance | Program | StreamedInstance":
    """Return the instance at `path` as a `Chunked`: left on disk if it is a large HDF5 file, else read."""
    if format in (None, "hdf5") and source.is_regular_file(path):
        with source.open_input(path) as file:
            streamable = source.is_hdf5(file)
        if streamable:
            from sdpcli.formats.instances.hdf5 import open_hdf5

            return open_hdf5(path, _is_worth_streaming)
    return read_instance(path, format=format, nonnegative=nonnegative)


def _is_worth_streaming(layout: "Layout") -> bool:
    # The sum of a large sparse block is about as big as its data, so streaming would save little.
    if layout.sparse_size > SPARSE_SIZE or len(layout.blocks) > MANY_BLOCKS:
        return layout.nbytes > memory_bytes() // 4
    return layout.nbytes > STREAM_BYTES


def write_instance(instance: Instance, path: PathName, format: str | None = None) -> None:
    """Write `instance` whole or not at all. "-" is standard output.

    Without `format`, a name in .dat-s or .sdpa gives SDPA, one in .mps gives MPS, and any other HDF5.
    A further .gz, .bz2 or .xz compresses the file.
    """
    format, compression = output_format(path, format)
    if format != "hdf5":
        instance.require_no_means(f"an {INSTANCES[format].title} file", "write HDF5 instead")
    with atomic_write(path) as file, _compressing(file, compression) as target:
        if format == "hdf5":
            _write_hdf5(instance, target, seekable=compression is None)
        else:
            getattr(_module(format), f"write_{format}")(instance, target)


def output_format(path: PathName, format: str | None = None) -> tuple[str, str | None]:
    """Return the format and the compression that `write_instance` would use, or refuse them."""
    name = PurePath(os.fspath(path).lower())
    compression = _COMPRESSIONS.get(name.suffix)
    suffix = PurePath(name.stem).suffix if compression else name.suffix
    if format is None and suffix in _READ_ONLY and suffix not in _SUFFIXES:
        suffixes = _alternatives([INSTANCES[written].suffixes[0] for written in WRITTEN_FORMATS])
        raise InputError(
            f"cannot write {source.display_name(path)}: instances are not written as {suffix} files; "
            f"end the name in {suffixes}."
        )
    _require_known(format, WRITTEN_FORMATS)
    return format or _SUFFIXES.get(suffix, "hdf5"), compression


def _module(format: str) -> ModuleType:
    return import_module(f"sdpcli.formats.instances.{format}")


def _alternatives(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} or {words[-1]}"


def _require_known(format: str | None, choices: tuple[str, ...]) -> None:
    if format not in (None, *choices):
        raise InputError(f"the format is {quoted(format)}; choose one of {', '.join(choices)}.")


def _read_binary(
    file: IO[bytes], content: PathName | bytes, name: str, format: str | None
) -> Instance | None:
    """Return None for a file that is compressed or is text. A binary format is never without its mark."""
    head = file.read(128)
    if source.compression(head):
        return None
    # HDF5's mark need not be in the head, and its module loads h5py.
    others = (other for other in INSTANCE_FORMATS if other not in ("hdf5", *TEXT_FORMATS))
    found = next((other for other in others if _module(other).looks_like(head)), None)
    found = found or ("hdf5" if source.is_hdf5(file) else None)
    if format not in (None, found) and (found or format not in TEXT_FORMATS):
        instead = f"is in the {found} format" if found else "lacks its signature"
        raise InputError(f"{name} is to be read as {format}, but {instead}; leave out --format.")
    if found is None:
        return None
    if found != "hdf5":
        return getattr(_module(found), f"read_{found}")(file, name)
    from sdpcli.formats.instances.hdf5 import read_hdf5

    return read_hdf5(content, name)


def _parse_text(text: str, name: str, format: str | None) -> Program:
    format = format or _text_format(text, name)
    return getattr(_module(format), f"parse_{format}")(text, name)


def _text_format(text: str, name: str) -> str:
    head = text[:4096].lstrip()
    if head.startswith("{") and '"sdpcli-certificate"' in head:
        raise InputError(f"{name} is a certificate, not an instance; check it with `sdpcli verify`.")
    if head.startswith(("# Created by Octave", "MATLAB ")):
        raise InputError(f"{name} is an Octave text file, or a damaged MATLAB one; use save -v7 FILE P C.")
    # A module's `begins_like` claims a damaged file that no format takes, so that its parser names the fault.
    for test in ("looks_like", "begins_like"):
        for format in reversed(TEXT_FORMATS):
            if (claims := getattr(_module(format), test, None)) and claims(text):
                return format
    titles = _alternatives([format.title for format in INSTANCES.values()])
    beginning = f"it begins {quoted(head.splitlines()[0])}" if head else "it is blank"
    raise InputError(
        f"{name} is not an instance in {titles} format: {beginning}. "
        "If it is one, give --format. To build an instance from a graph, a table or a matrix, use "
        "`sdpcli make`."
    )


@contextmanager
def _compressing(file: BinaryIO, method: str | None) -> Iterator[BinaryIO]:
    if method is None:
        yield file
    else:
        with source.compressed_file(file, method, "wb") as compressed:
            yield compressed


def _write_hdf5(instance: Instance, file: BinaryIO, seekable: bool) -> None:
    from sdpcli.formats.instances.hdf5 import write_hdf5

    if seekable:
        write_hdf5(instance, file)
    else:
        whole = io.BytesIO()
        write_hdf5(instance, whole)
        whole.seek(0)
        shutil.copyfileobj(whole, file, source.PIECE_BYTES)
