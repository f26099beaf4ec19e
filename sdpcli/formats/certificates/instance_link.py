"""The link from a certificate to its instance: a path and a digest, or the file itself."""

import io
import os
import re
import warnings
import zlib
from dataclasses import replace
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, Literal, overload

from sdpcli.base.errors import CertificateError, InputError, InputWarning
from sdpcli.base.memory import format_bytes
from sdpcli.base.text import printable
from sdpcli.formats.certificates.strict_json import decode_base64, describe, dumps, encode_base64, expect
from sdpcli.formats.instances.files import open_chunked, parse_instance, read_instance
from sdpcli.formats.io import limits, source
from sdpcli.formats.io.output import is_stream
from sdpcli.formats.io.source import PathName
from sdpcli.model.certificate import Certificate
from sdpcli.model.formats import TEXT_FORMATS
from sdpcli.model.instance import Instance
from sdpcli.model.program import Program
from sdpcli.model.source import Source

if TYPE_CHECKING:
    from sdpcli.formats.instances.hdf5 import StreamedInstance


@overload
def find_instance(
    certificate: Certificate, path: PathName | None, override: PathName | None = None, *, whole: Literal[True]
) -> Instance | Program: ...
@overload
def find_instance(
    certificate: Certificate, path: PathName | None, override: PathName | None = None, *, whole: bool = False
) -> "Instance | Program | StreamedInstance": ...
def find_instance(
    certificate: Certificate, path: PathName | None, override: PathName | None = None, *, whole: bool = False
) -> "Instance | Program | StreamedInstance":
    """Return the instance of the certificate that was read from `path`.

    It is `override`, where a different digest only warns; else the embedded file; else the file that the
    certificate names. A large HDF5 file is left on disk, without its labels, unless `whole` is set.
    """
    origin = certificate.instance
    options: dict[str, Any] = {
        "format": origin and origin.format,
        "nonnegative": origin is not None and origin.nonnegative,
    }
    read = read_instance if whole else open_chunked
    if override is not None:
        if (
            origin
            and origin.format
            and source.is_regular_file(override)
            and source.file_digest(override) != origin.sha256
        ):
            options["format"] = None  # it was said of another file
        instance = read(override, **options)
        if origin is not None and instance.source is not None and instance.source.sha256 != origin.sha256:
            message = f"{source.display_name(override)} is not the file that was solved: its digest differs."
            warnings.warn(f"{message} The claims are checked against it all the same.", InputWarning, 2)
        return instance
    if origin is not None and origin.embedded is not None:
        if source.bytes_digest(origin.embedded) != origin.sha256:
            raise CertificateError("the embedded instance does not have the digest in `instance.sha256`.")
        return parse_instance(origin.embedded, "the embedded instance", **options)
    if origin is None or not origin.path:
        raise InputError("the certificate does not say where its instance is; give it with --instance FILE.")
    candidates = _candidates(origin.path, path)
    for candidate in candidates:
        # The digest comes first, so that no message quotes a file that the certificate merely points at.
        stamp = source.file_stamp(candidate)
        if source.file_digest(candidate) == origin.sha256:
            instance = read(candidate, **options)
            source.require_unchanged(candidate, stamp)
            return instance
    raise CertificateError(
        f"{source.display_name(candidates[0])} is not the instance that was solved: its SHA-256 digest "
        "differs from the certificate's. To check the claims against it anyway, give it with --instance."
    )


def seen_from(origin: Source, certificate_path: PathName) -> Source:
    """Return `origin` with a relative path rewritten to start from the certificate's folder."""
    if origin.path is None or os.path.isabs(origin.path) or is_stream(certificate_path):
        return origin
    # Real folders, because ".." leaves a linked folder by its real parent. The file itself may be a link.
    folder, name = os.path.split(origin.path)
    target = os.path.join(os.path.realpath(folder), name)
    try:
        relative = os.path.relpath(target, os.path.dirname(os.path.realpath(certificate_path)))
    except ValueError:  # another drive
        relative = target
    return replace(origin, path=PurePath(relative).as_posix())


def encode_source(origin: Source) -> list[bytes]:
    fields: dict[str, Any] = {"path": origin.path, "sha256": origin.sha256}
    if origin.nonnegative:
        fields["nonnegative"] = True
    if origin.format is not None:
        fields["format"] = origin.format
    if origin.embedded is None:
        return [dumps(fields)]
    method, data = _compress(origin.embedded)
    head = dumps(fields | {"embedded": {"compression": method}})[:-2]
    return [head, b', "base64": "', *encode_base64(data), b'"}}']


def decode_source(value: Any, place: str) -> Source:
    fields = expect(value, dict, place)
    path, digest, embedded = (fields.get(key) for key in ("path", "sha256", "embedded"))
    if not isinstance(digest, str) or not re.fullmatch("[0-9a-fA-F]{64}", digest):
        raise CertificateError(f"`instance.sha256` is {describe(digest)}; it must be 64 hexadecimal digits.")
    if (format := fields.get("format")) not in (None, *TEXT_FORMATS):
        raise CertificateError(
            f"`instance.format` is {describe(format)}; give one of {', '.join(TEXT_FORMATS)}."
        )
    return Source(
        None if path is None else expect(path, str, "instance.path"),
        digest.lower(),
        None if embedded is None else _expand(expect(embedded, dict, "instance.embedded")),
        expect(fields.get("nonnegative", False), bool, "instance.nonnegative"),
        format,
    )


def _candidates(written: str, certificate_path: PathName | None) -> list[str]:
    """Return the files that `written` may mean. Devices and pipes, which could never end, are not files."""
    folders = ["."]
    if certificate_path is not None and source.is_regular_file(certificate_path):
        folders[:0] = [os.path.dirname(os.path.realpath(certificate_path)), os.path.dirname(certificate_path)]
    parts = [part for part in re.split(r"[/\\]", written) if part != ".."] or [""]
    # The second list finds an instance that was moved with its certificate, or was named on Windows.
    for names in ([written], [written.replace("\\", "/"), "/".join(parts), parts[-1]]):
        places = [os.path.join(folder or ".", name) for name in names for folder in folders]
        found = {os.path.realpath(place): place for place in places if _holds_data(place)}
        if found:
            return [
                place if os.path.basename(place) == "-" else place.removeprefix("./")
                for place in found.values()
            ]
    where = "the certificate's folder or the current one" if len(folders) > 1 else "the current folder"
    raise InputError(
        f"the instance {printable(written[:300])} is not found from {where}; give it with --instance FILE."
    )


def _holds_data(path: str) -> bool:
    # The kernel's endless pseudo-files pass for regular ones, of size 0.
    return source.is_regular_file(path) and os.path.getsize(path) > 0


def _compress(data: bytes) -> tuple[str, bytes]:
    """Use gzip, unless a sample shows that it gains little, as with measured numbers or a compressed file."""
    step = max(1 << 14, len(data) // 32)
    sample = b"".join(data[start : start + (1 << 14)] for start in range(0, len(data), step))
    if len(zlib.compress(sample, 1)) > 0.9 * len(sample):
        return "none", data
    packer = zlib.compressobj(6 if len(data) < source.PIECE_BYTES else 1, wbits=31)
    return "gzip", b"".join([*map(packer.compress, source.pieces(data)), packer.flush()])


def _expand(embedded: dict[str, Any]) -> bytes:
    method = embedded.get("compression")
    if method not in ("gzip", "none"):
        raise CertificateError(f"`instance.embedded.compression` is {describe(method)}; give gzip or none.")
    data = decode_base64(embedded.get("base64"), "instance.embedded.base64")
    if method == "none":
        return data
    limit = min(limits.expansion_limit(len(data), limits.MAX_ARRAY_EXPANSION), limits.whole_file_limit())
    try:
        with source.compressed_file(io.BytesIO(data), "gzip", "rb") as file:
            expanded = source.read_at_most(file, limit)
    except (OSError, EOFError, zlib.error):
        raise CertificateError("`instance.embedded` is not valid gzip data.") from None
    if expanded is None:
        raise InputError(
            f"the embedded instance expands to more than {format_bytes(limit)}, the limit; "
            "solve it from a file, without --embed."
        )
    return expanded
