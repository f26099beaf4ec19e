"""Zip archives, such as workbooks and .npz files. Their size is checked before they are unpacked."""

import io
import zipfile
from copy import copy

from sdpcli.base.errors import InputError
from sdpcli.base.memory import format_bytes, require_memory
from sdpcli.formats.io import limits
from sdpcli.formats.io.source import PIECE_BYTES, damaged


def is_archive(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def members(data: bytes, name: str) -> list[str]:
    with damaged(name):
        return zipfile.ZipFile(io.BytesIO(data)).namelist()


def open_archive(data: bytes, name: str, ratio: int) -> zipfile.ZipFile:
    """Refuse an archive that expands more than `ratio` allows. No member gives more than it declares."""
    with damaged(name):
        archive = zipfile.ZipFile(io.BytesIO(data))
    entries = archive.infolist()
    if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
        raise InputError(f"{name} is compressed by another method than deflate; save it again.")
    require_expansion(sum(entry.file_size for entry in entries), len(data), ratio, name)
    # Reading a member whole would inflate all of it before its declared size is applied.
    with damaged(name):
        for entry in entries:
            _require_declared_size(archive, entry, name)
    return archive


def require_expansion(size: int, stored: int, ratio: int, name: str) -> None:
    if size > (limit := limits.expansion_limit(stored, ratio)):
        raise InputError(
            f"{name} expands to more than {format_bytes(limit)}, the size cap for a file of "
            f"{format_bytes(stored)}; if that is intended, save it as text or without compression."
        )
    require_memory(size, name)


def _require_declared_size(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, name: str) -> None:
    longer = copy(entry)
    longer.file_size += 1 << 30  # so that what lies beyond the declared end is not cut off unseen
    with archive.open(longer) as member:
        size = 0
        while size <= entry.file_size and (piece := member.read(PIECE_BYTES)):
            size += len(piece)
    if size != entry.file_size:
        raise InputError(f"{name} has a part that is not of the size it declares; save the file again.")
