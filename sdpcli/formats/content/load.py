"""From a path or an object to text, a matrix, typed columns or a network."""

from importlib import import_module
from types import ModuleType
from typing import TypeAlias

from sdpcli.base.arrays import Matrix
from sdpcli.formats.content.objects import Frame, Network, Source, Worksheet, data_name, from_object, is_path
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.io.source import decode_text, decompress, read_bytes
from sdpcli.model.formats import BINARY_TABLES

Content: TypeAlias = str | Worksheet | Matrix | Frame | Network


def read_content(
    source: Source, format: str | None, sheet: str | None = None, *, warn: bool = True
) -> Content:
    """`warn` is whether to tell of text that is not UTF-8."""
    name = data_name(source)
    if not is_path(source):
        return from_object(source, name)
    data = decompress(read_bytes(source), name)
    if format not in BINARY_TABLES:
        format = next((binary for binary in BINARY_TABLES if _module(binary).looks_like(data, name)), None)
    if format == "xlsx":
        return _module(format).parse_xlsx(data, name, sheet)
    if sheet is not None:
        assume(f"{name} is no workbook, so --sheet does not apply to it.")
    if format is None:
        return decode_text(data, name, warn=warn)
    return getattr(_module(format), f"parse_{format}")(data, name)


def _module(format: str) -> ModuleType:
    return import_module(f"sdpcli.formats.content.{format}")
