"""One array as NumPy saves it (.npy)."""

import io
import math
import warnings

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.formats.content.objects import as_numbers


def looks_like(data: bytes, _name: str) -> bool:
    return data.startswith(b"\x93NUMPY")


def parse_npy(data: bytes, name: str) -> Array:
    """Return the array as two-dimensional float64 or complex128. A vector is one column."""
    array = stored_array(data, name, "biufc")
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{name} has shape {array.shape}; give an array of rows and columns.")
    return as_numbers(array.reshape(len(array), -1))


def stored_array(data: bytes, name: str, kinds: str) -> Array:
    """`numpy.load` would allocate whatever the header claims, before it finds that the data is not there."""
    file = io.BytesIO(data)
    format = np.lib.format
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            first_version = format.read_magic(file) == (1, 0)
            read_header = format.read_array_header_1_0 if first_version else format.read_array_header_2_0
            shape, by_columns, dtype = read_header(file)
    except Exception:  # the header is Python source, and numpy lets its tokenizer's errors through
        raise InputError(f"{name} is not a readable .npy file; save it again with numpy.save.") from None
    if dtype.kind not in kinds or not dtype.itemsize:
        raise InputError(f"{name} holds values of type {dtype.name}; save a plain array of numbers.")
    if len(shape) > 3 or min(shape, default=0) < 0 or math.prod(filter(None, shape)) > 2**56:
        raise InputError(f"{name} has shape {shape}; give an array of rows and columns.")
    if math.prod(shape) * dtype.itemsize > len(data) - file.tell():
        raise InputError(f"{name} is cut short: it is too small for its shape {shape}; copy it again.")
    array = np.frombuffer(data, dtype, math.prod(shape), file.tell())
    return array.reshape(shape, order="F" if by_columns else "C")
