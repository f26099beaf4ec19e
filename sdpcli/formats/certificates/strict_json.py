"""Strict JSON, with numbers and arrays in the forms that a certificate gives them."""

import base64
import binascii
import itertools
import json
import math
from typing import Any

import numpy as np

from sdpcli.base.arrays import Array, row_chunks
from sdpcli.base.errors import CertificateError, InputError
from sdpcli.base.memory import require_memory
from sdpcli.base.text import quoted
from sdpcli.formats.io import limits

LISTED_ENTRIES = 4096
"""A witness array with more entries than this is written in base64."""

BYTES_PER_VALUE = 48
"""What a parsed number takes, as an object in a list and then in an array. A container counts as four."""

_DTYPES = ("<f4", "<f8")


def loads(text: str) -> Any:
    """Parse `text`. What is not JSON is an `InputError`, and what is loosely so a `CertificateError`."""
    values = text.count(",") + 4 * (text.count("[") + text.count("{"))
    require_memory(len(text) + BYTES_PER_VALUE * values, "the JSON text")
    too_deep = InputError(
        f"the JSON is nested more than {limits.MAX_JSON_DEPTH} deep, the limit; check the file."
    )
    try:
        document = json.loads(text, object_pairs_hook=_object, parse_constant=_constant)
    except RecursionError:
        raise too_deep from None
    except json.JSONDecodeError as error:
        cut = not text[error.pos :].strip() or error.msg.startswith("Unterminated")
        remedy = "the file seems to be cut short" if cut else f"found {quoted(text[error.pos :][:20])}"
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg.removesuffix(' at')}); "
            f"{remedy}. Give a certificate as `sdpcli optimize` or `decide` wrote it."
        ) from None
    except InputError:
        raise
    except ValueError:
        raise CertificateError("a number has thousands of digits; a double needs 17.") from None
    level = [document]
    for _ in range(limits.MAX_JSON_DEPTH + 1):
        nested = [value for value in level if type(value) in (list, dict)]
        if not nested:
            return document
        level = list(itertools.chain.from_iterable(v.values() if type(v) is dict else v for v in nested))
    raise too_deep


def describe(value: Any) -> str:
    """Return what a message calls a JSON value."""
    if isinstance(value, str):
        flattened = value.startswith(("System.", "@{"))
        return quoted(value) + (" (PowerShell's ConvertTo-Json needs -Depth 10)" if flattened else "")
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    return "missing or null" if value is None else json.dumps(value)[:40]


def expect(value: Any, kind: type, place: str) -> Any:
    if type(value) is not kind:
        wanted = {dict: "an object", list: "a list", str: "a string", bool: "true or false"}[kind]
        raise CertificateError(f"`{place}` is {describe(value)}; it must be {wanted}.")
    return value


def number(value: Any, place: str) -> float:
    """Return a finite number."""
    if type(value) not in (int, float):
        raise CertificateError(f"`{place}` is {describe(value)}; it must be a number.")
    try:
        if math.isfinite(value):
            return float(value)
    except OverflowError:
        pass
    raise CertificateError(f"`{place}` is too large for double precision; it must be finite.")


def vector(value: Any, place: str) -> Array:
    """Return a list of finite numbers."""
    # NumPy alone would take true for 1, and "1" too.
    if set(map(type, expect(value, list, place))) <= {int, float}:
        try:
            if np.isfinite(array := np.array(value, float)).all():
                return array
        except OverflowError:
            pass
    return np.array([number(item, f"{place}[{at}]") for at, item in enumerate(value)])


def decode_array(value: Any, ndim: int, place: str) -> Array:
    """Return a real array of one or two dimensions, given as lists or in base64."""
    if type(value) is dict:
        return _unpack(value, ndim, place)
    if ndim == 1:
        return vector(value, place)
    rows = [vector(row, f"{place}[{at}]") for at, row in enumerate(expect(value, list, place))]
    if len({len(row) for row in rows}) != 1:
        raise CertificateError(f"`{place}` must have one or more rows, all of the same length.")
    return np.array(rows)


def encode_array(array: Array) -> list[bytes]:
    """Return the pieces of a real array's JSON. Either form gives back exactly the same numbers."""
    if array.size <= LISTED_ENTRIES:
        return [dumps(array.tolist())]
    dtype = "<f4" if array.dtype == np.float32 else "<f8"
    head = dumps({"dtype": dtype, "shape": array.shape})[:-1]
    return [head, b', "base64": "', *encode_base64(np.ascontiguousarray(array, dtype).data.cast("B")), b'"}']


def encode_list(array: Array) -> list[bytes]:
    """Return the pieces of a plain list of any length."""
    return [b"[", b", ".join(_listed(array[rows]) for rows in row_chunks(len(array), 8)), b"]"]


def _listed(array: Array) -> bytes:
    """A long x is nearly all zeros, which are written without being formatted one by one."""
    if array.ndim > 1 or array.dtype.kind != "f" or 20 * np.count_nonzero(array) > len(array):
        return dumps(array.tolist())[1:-1]
    places = np.flatnonzero(array)
    gaps = (np.diff(places, prepend=-1, append=len(array)) - 1).tolist()
    values = [dumps(value) + b", " for value in array[places].tolist()]
    return b"".join(b"0.0, " * gap + value for gap, value in zip(gaps, [*values, b""], strict=True))[:-2]


def encode_base64(data: bytes | memoryview) -> list[bytes]:
    step = 3 << 20
    view = memoryview(data)
    return [base64.b64encode(view[start : start + step]) for start in range(0, len(view), step)]


def decode_base64(value: Any, place: str) -> bytes:
    try:
        return binascii.a2b_base64(expect(value, str, place), strict_mode=True)
    except CertificateError:
        raise
    except ValueError:
        raise CertificateError(f"`{place}` is not valid base64; it may have been cut or wrapped.") from None


def dumps(value: Any) -> bytes:
    # ASCII survives a shell that recodes what it redirects.
    return json.dumps(value, allow_nan=False).encode("ascii")


def _unpack(value: dict[str, Any], ndim: int, place: str) -> Array:
    dtype = value.get("dtype")
    shape = vector(value.get("shape"), f"{place}.shape")
    if dtype not in _DTYPES:
        raise CertificateError(f"`{place}.dtype` is {describe(dtype)}; it must be {' or '.join(_DTYPES)}.")
    if len(shape) != ndim or not all(0 <= n <= limits.MAX_BLOCK_SIZE and n.is_integer() for n in shape):
        raise CertificateError(f"`{place}.shape` must be {'one whole number' if ndim == 1 else '[n, k]'}.")
    extents = [int(extent) for extent in shape]
    data = decode_base64(value.get("base64"), f"{place}.base64")
    if len(data) != (needed := math.prod(extents) * np.dtype(dtype).itemsize):
        raise CertificateError(
            f"`{place}.base64` holds {len(data)} bytes, but shape {extents} needs {needed}."
        )
    array = np.frombuffer(data, dtype).reshape(extents)
    if not all(np.isfinite(array.reshape(-1)[part]).all() for part in row_chunks(array.size, 1)):
        raise CertificateError(f"`{place}` holds NaN or infinity; every entry must be finite.")
    return array


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Refuse a repeated key, as two readers could take different values for it."""
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise CertificateError(f"the key {quoted(key)} is given twice in one object.")
        result[key] = value
    return result


def _constant(word: str) -> None:
    raise CertificateError(f"it holds {word}, which is not a finite number and not JSON.")
