"""The one place where input becomes bytes and text: paths, standard input, compression and encodings."""

import codecs
import hashlib
import io
import os
import re
import stat
import sys
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, TypeAlias, cast

from sdpcli.base.errors import InputError, InputWarning
from sdpcli.base.memory import format_bytes
from sdpcli.base.text import printable
from sdpcli.formats.io import limits

PathName: TypeAlias = str | os.PathLike[str]

PIECE_BYTES = 1 << 22
"""Large input is handled in pieces of this size, between which Python can act on a signal."""

_DESCRIPTOR = re.compile(r"/(dev|proc/[^/]+)/fd/")

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NOT_TEXT = (
    (b"PK\x03\x04", "is a zip archive or a workbook; unpack it, or save the sheet as CSV"),
    (b"\x28\xb5\x2f\xfd", "is compressed with zstd; decompress it, or use gzip, bzip2 or xz"),
    (b"\x1f\x9d", "is compressed with compress (.Z); decompress it, or use gzip, bzip2 or xz"),
    (b"7z\xbc\xaf", "is a 7-Zip archive; unpack it"),
    (b"\xd0\xcf\x11\xe0", "is an Office document; save it as text or CSV"),
    (b"\x89HDF\r\n\x1a\n", "is an HDF5 file, where text is expected; check the order of the arguments"),
    (b"\x93NUMPY", "is one NumPy array (.npy), where text is expected; check the file name"),
    (b"\x89HDF", "is an HDF5 file that was copied as text, which damages it; copy it again as binary"),
    (b"\x80\x04\x95", "is a Python pickle, which is never opened; save the arrays with numpy.savez"),
    (b"\x80\x05\x95", "is a Python pickle, which is never opened; save the arrays with numpy.savez"),
    (b"%PDF-", "is a PDF document; check the file name"),
)
# Windows-1252, with its five unassigned bytes kept distinct so that no two labels become one.
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}
"""From the surrogates that stand for stray bytes. A file edited in two programs has them amid good UTF-8."""


def display_name(path: PathName) -> str:
    """Return what messages call the input at `path`."""
    return "standard input" if os.fspath(path) == "-" else printable(os.fspath(path))


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the name of a file before the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


@contextmanager
def damaged(place: str) -> Iterator[None]:
    """Turn a library's failure to parse `place`, which may be of nearly any type, into an `InputError`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        detail = printable(str(error.args[-1] if error.args else type(error).__name__)[:200])
        raise InputError(
            f"{place} cannot be read ({detail}). The file is truncated or damaged; copy or write it again."
        ) from None


def is_regular_file(path: PathName) -> bool:
    """Whether `path` can be read now and again later, unlike standard input or a pipe."""
    text = os.fspath(path)
    return text not in ("-", "/dev/stdin") and not _DESCRIPTOR.match(text) and os.path.isfile(text)


@contextmanager
def open_input(path: PathName) -> Iterator[IO[bytes]]:
    """Open `path`, or standard input for "-". A failure to open or to read becomes an `InputError`."""
    name = display_name(path)
    if "\0" in os.fspath(path):
        raise InputError(f"{name} is not a possible file name; check the path.")
    try:
        if os.fspath(path) != "-":
            with open(path, "rb") as file:
                yield file
        elif sys.stdin is None or sys.stdin.closed or sys.stdin.isatty():
            raise InputError("nothing is piped to standard input; pipe a file in, or give its path for '-'.")
        else:
            yield sys.stdin.buffer
    except FileNotFoundError:
        raise InputError(f"{name or 'an empty path'}: no such file; check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{name} is a folder; give the path of a file.") from None
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"cannot read {name}: {reason}; check the path and its permissions.") from None


def read_bytes(path: PathName) -> bytes:
    """Return the whole of the file at `path`, or of standard input for "-". It is never empty."""
    name = display_name(path)
    limit = limits.whole_file_limit()
    with open_input(path) as file:
        status = _status(file)
        if status and stat.S_ISREG(status.st_mode) and status.st_size > limit:
            data = None
        elif status and stat.S_ISCHR(status.st_mode) and file.read(1):
            raise InputError(f"{name} is a device; give the path of a file.")
        else:
            data = read_at_most(file, limit)
    if data is None:
        raise InputError(
            f"{name} is larger than {format_bytes(limit)}, the size cap for input that is read whole; "
            "give an instance of this size as the path of an HDF5 file."
        )
    if not data:
        piped = os.fspath(path) == "-"
        raise InputError(f"{name} is empty; check the {'command that feeds it' if piped else 'path'}.")
    return data


def file_digest(path: PathName) -> str:
    """Return the SHA-256 of the file at `path`, in hexadecimal."""
    with open_input(path) as file:
        return hashlib.file_digest(cast(io.BufferedReader, file), "sha256").hexdigest()


def bytes_digest(data: bytes) -> str:
    digest = hashlib.sha256()
    for piece in pieces(data):
        digest.update(piece)
    return digest.hexdigest()


def pieces(data: bytes) -> Iterator[memoryview]:
    view = memoryview(data)
    return (view[start : start + PIECE_BYTES] for start in range(0, len(data), PIECE_BYTES))


def file_stamp(path: PathName) -> tuple[int, int] | None:
    """Return what changes when a file is rewritten."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def require_unchanged(path: PathName, stamp: tuple[int, int] | None) -> None:
    """Refuse a file that was rewritten since `stamp`: its digest would not be that of the numbers read."""
    if file_stamp(path) != stamp:
        raise InputError(f"{display_name(path)} changed while it was being read; run the command again.")


def is_hdf5(file: IO[bytes]) -> bool:
    """Look for the signature at the start, and after a user block such as MATLAB's header."""
    offset = 0
    size = file.seek(0, os.SEEK_END)
    while offset < size:
        file.seek(offset)
        if file.read(8) == b"\x89HDF\r\n\x1a\n":
            return True
        offset = max(512, 2 * offset)
    return False


def compression(data: bytes) -> str | None:
    """Return "gzip", "bzip2" or "xz" if `data` begins as such a file does."""
    if data.startswith(b"\x1f\x8b"):
        return "gzip"
    if data.startswith(b"BZh") and data[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        return "bzip2"
    return "xz" if data.startswith(b"\xfd7zXZ\x00") else None


def compressed_file(file: IO[bytes], method: str, mode: str) -> Any:
    """Wrap `file` to read ("rb") or write ("wb") it with the given compression."""
    if method == "gzip":
        import gzip

        # No name and no time in the header: the same instance always has the same digest.
        return gzip.GzipFile("", mode, 6, file, mtime=0)
    if method == "bzip2":
        import bz2

        return bz2.open(file, mode)
    import lzma

    return lzma.open(file, mode)


def decompress(data: bytes, name: str) -> bytes:
    """Undo gzip, bzip2 or xz, told from the content. Anything else is returned as it is."""
    if compression(data) is None:
        return data
    import lzma

    limit = min(limits.expansion_limit(len(data)), limits.whole_file_limit())
    # Twice, because web servers compress files that are compressed already.
    for _ in range(2):
        if (method := compression(data)) is None:
            break
        try:
            with compressed_file(io.BytesIO(data), method, "rb") as file:
                expanded = read_at_most(file, limit)
        except (OSError, EOFError, zlib.error, lzma.LZMAError, MemoryError):
            raise InputError(f"{name}: the {method} data is truncated or damaged; copy it again.") from None
        if expanded is None:
            raise InputError(
                f"{name} expands to more than {format_bytes(limit)}, the size cap for a compressed file "
                "of its size; if that is intended, decompress it first."
            )
        data = expanded
    if compression(data):
        raise InputError(f"{name} is compressed more than twice over; decompress it first.")
    return data


def decode_text(data: bytes, name: str, *, warn: bool = True) -> str:
    """Return the text of a file, decompressed, without a byte-order mark and with "\\n" ending its lines.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252, with a warning unless
    `warn` is false: that suits formats whose only free text is comments.
    """
    data = decompress(data, name)
    for magic, complaint in _NOT_TEXT:
        if data.startswith(magic):
            raise InputError(f"{name} {complaint}.")
    if data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
        raise InputError(f"{name} is a tar archive; unpack it.")
    encoding = _wide_encoding(data)
    if encoding is None and b"\0" in data:
        raise InputError(f"{name} is not text: byte {data.index(0)} is zero; check the file and its format.")
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{name} begins as {encoding.upper()} text, but byte {error.start} is not valid in it; "
                "the file may be cut short. Save it again as UTF-8."
            ) from None
        if warn:
            line = data.count(b"\n", 0, error.start) + 1
            message = f"{name}, line {line}: not UTF-8, so such bytes are read as Windows-1252."
            warnings.warn(message, InputWarning, stacklevel=2)
        text = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
    if encoding and "\0" in text:
        raise InputError(f"{name} is not text: it holds zero characters; check the file and its format.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")  # DOS editors end a file with Ctrl-Z


def _wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by their mark, or by where the zero bytes of ASCII characters fall."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if b"\0" not in head:
        return None
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        sample = head.decode(encoding, "replace")
        if "\0" not in sample and 2 * sum(character.isascii() for character in sample) > len(sample):
            return encoding
    return None


def _status(file: IO[bytes]) -> os.stat_result | None:
    try:
        return os.fstat(file.fileno())
    except io.UnsupportedOperation:
        return None


def read_at_most(file: IO[bytes], limit: int) -> bytes | None:
    """Return the rest of `file`, or None if that is more than `limit` bytes."""
    collected = io.BytesIO()
    while piece := file.read(PIECE_BYTES):
        if collected.tell() + len(piece) > limit:
            return None
        collected.write(piece)
    return collected.getvalue()
