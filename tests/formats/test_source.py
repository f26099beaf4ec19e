"""Bytes and text from paths, pipes, compressed files and other systems' encodings."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import sys
import threading

import pytest

from sdpcli.base.errors import InputError, InputWarning
from sdpcli.base.text import printable, quoted
from sdpcli.formats.instances.files import read_instance
from sdpcli.formats.io import limits, source
from tests.formats.stored import write_design

TEXT = "name,größe\n1,2\n"
PACKERS = [gzip.compress, bz2.compress, lzma.compress]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(encoding, ending):
    assert source.decode_text(TEXT.replace("\n", ending).encode(encoding), "f") == TEXT


def test_a_code_page_is_an_assumption():
    with pytest.warns(InputWarning, match="line 2: not UTF-8"):
        assert source.decode_text(b"a\n\x80 \xe9\x81\x1a", "f") == "a\n€ é\x81"


@pytest.mark.parametrize("pack", PACKERS)
def test_compression(pack, monkeypatch):
    data = TEXT.encode()
    assert source.decode_text(pack(data[:5]) + pack(data[5:]), "f") == TEXT
    assert source.decode_text(gzip.compress(pack(data)), "f") == TEXT
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", 1000)
    for bad, complaint in (
        (pack(data)[:-5], "truncated"),
        (pack(pack(pack(data))), "more than twice"),
        (pack(b" " * 10**6), "expands to more than"),
    ):
        with pytest.raises(InputError, match=complaint):
            source.decode_text(bad, "f")


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"PK\x03\x04", "zip"),
        (b"\x28\xb5\x2f\xfd", "zstd"),
        (b"a".ljust(257, b"\0") + b"ustar\0", "tar"),
        (b"\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00", "byte 1 is zero"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_what_is_not_text_is_named(data, complaint):
    with pytest.raises(InputError, match=complaint):
        source.decode_text(data, "f")


def test_unreadable_paths(tmp_path, monkeypatch):
    (tmp_path / "empty").touch()
    (tmp_path / "large").write_bytes(b"x" * 101)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"x" * 101)))
    for path, complaint in (
        (tmp_path / "a\x1bb", r"a\\x1bb: no such file"),
        (tmp_path, "is a folder"),
        (tmp_path / "empty", "is empty"),
        (tmp_path / "large", "larger than 100 bytes"),
        ("-", "standard input is larger"),
        ("a\0b", "not a possible file name"),
    ):
        with pytest.raises(InputError, match=complaint):
            read_instance(path)


def test_digests_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "PIECE_BYTES", 7)
    (tmp_path / "f").write_bytes(data := bytes(range(100)))
    assert source.file_digest(tmp_path / "f") == source.bytes_digest(data) == hashlib.sha256(data).hexdigest()


def test_an_instance_from_a_named_pipe_is_embedded(tmp_path):
    data, pipe = write_design(tmp_path / "a.h5").read_bytes(), tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=(data,), daemon=True).start()
    origin = read_instance(pipe).source
    assert (origin.path, origin.embedded) == (None, data)


def test_users_text_stays_text():
    assert printable("a\x1b[2J\n\u202eb\x9b\udc80") == r"a\x1b[2J\n\u202eb\x9b\udc80"
    assert printable(joined := "é 名 \u0645\u200c\u06cc") == joined
    assert quoted("x" * 50, 3) == "'xxx...'"


def test_a_stray_byte_leaves_the_rest_of_a_file_in_utf8():
    with pytest.warns(InputWarning, match="line 2: not UTF-8"):
        assert source.decode_text("Zoë\n".encode() + "Zoë".encode("cp1252"), "names") == "Zoë\nZoë"
