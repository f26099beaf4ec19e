"""From a path or an object to text, a matrix, typed columns or a network."""

from typing import TypeAlias

from sdpcli.base.arrays import Matrix
from sdpcli.formats.content.archives import is_archive, members
from sdpcli.formats.content.npy import parse_npy, parse_npz
from sdpcli.formats.content.objects import Frame, Network, Source, data_name, from_object, is_path
from sdpcli.formats.content.parquet import is_parquet, read_parquet
from sdpcli.formats.content.workbooks import Worksheet, is_workbook, read_workbook
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.io.source import decode_text, decompress, read_bytes

Content: TypeAlias = str | Worksheet | Matrix | Frame | Network


def read_content(
    source: Source, format: str | None, sheet: str | None = None, *, warn: bool = True
) -> Content:
    """`warn` is whether to tell of text that is not UTF-8."""
    name = data_name(source)
    if not is_path(source):
        return from_object(source, name)
    data = decompress(read_bytes(source), name)
    format = format if format in ("npy", "npz", "xlsx", "parquet") else _binary_format(data, name)
    if format == "xlsx":
        return read_workbook(data, name, sheet)
    if sheet is not None:
        assume(f"{name} is no workbook, so --sheet does not apply to it.")
    if format is None:
        return decode_text(data, name, warn=warn)
    return {"npy": parse_npy, "npz": parse_npz, "parquet": read_parquet}[format](data, name)


def _binary_format(data: bytes, name: str) -> str | None:
    if is_archive(data):
        parts = members(data, name)
        if is_workbook(parts):
            return "xlsx"
        return "npz" if parts and all(part.endswith(".npy") for part in parts) else None
    return "npy" if data.startswith(b"\x93NUMPY") else "parquet" if is_parquet(data) else None
