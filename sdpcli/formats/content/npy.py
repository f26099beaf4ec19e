"""A matrix that NumPy or SciPy saved: one array (.npy), or an archive (.npz) of a dense or sparse one."""

import io
import math
import warnings

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.base.text import listed
from sdpcli.formats.content.archives import open_archive
from sdpcli.formats.content.objects import as_numbers, sparse_matrix
from sdpcli.formats.io import limits
from sdpcli.formats.io.source import damaged


def parse_npy(data: bytes, name: str) -> Array:
    """Return the array as two-dimensional float64 or complex128. A vector is one column."""
    array = _array(data, name, "biufc")
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{name} has shape {array.shape}; give an array of rows and columns.")
    return as_numbers(array.reshape(len(array), -1))


def parse_npz(data: bytes, name: str) -> Matrix:
    """Return what `scipy.sparse.save_npz` wrote, or the only array of `numpy.savez`."""
    with open_archive(data, name, limits.MAX_ARRAY_EXPANSION) as archive, damaged(name):
        files = {entry.removesuffix(".npy"): entry for entry in archive.namelist()}
        if len(files) == 1:
            return parse_npy(archive.read(archive.namelist()[0]), name)
        if not {"format", "shape", "data"} <= set(files):
            raise InputError(
                f"{name} holds the arrays {listed(list(files))}; save one matrix, with numpy.save or "
                "scipy.sparse.save_npz."
            )
        return _sparse(
            {key: _array(archive.read(file), name, "biufcSU") for key, file in files.items()}, name
        )


def _sparse(arrays: dict[str, Array], name: str) -> Matrix:
    """SciPy trusts indices, and would read and write outside its arrays by wrong ones."""
    layout, shape = arrays["format"].astype(str).item(), tuple(arrays["shape"].tolist())
    require_memory(200 * max(shape), f"{name}: a matrix of shape {shape}")
    indices = [
        arrays[key] for key in ("indices", "indptr", "offsets", "row", "col", "coords") if key in arrays
    ]
    if any(index.dtype.kind not in "iu" for index in indices):
        raise ValueError("its indices are not whole numbers")
    values = as_numbers(arrays["data"])
    if layout in ("csr", "csc", "bsr"):
        if (arrays["indptr"][1:] < arrays["indptr"][:-1]).any():
            raise ValueError("indptr decreases")
        parts = values, arrays["indices"].copy(), arrays["indptr"].copy()
        matrix = getattr(sp, f"{layout}_array")(parts, shape=shape)
        matrix.check_format(full_check=True)
    elif layout == "coo":
        matrix = sp.coo_array((values, tuple(arrays.get("coords", indices))), shape=shape)
    elif layout == "dia" and all(abs(offset) <= max(shape) for offset in arrays["offsets"].tolist()):
        matrix = sp.dia_array((values, arrays["offsets"]), shape=shape)
    else:
        raise ValueError("its layout is not one of SciPy's")
    return sparse_matrix(matrix, name)


def _array(data: bytes, name: str, kinds: str) -> Array:
    """`numpy.load` would allocate whatever the header claims, before it finds that the data is not there."""
    file, format = io.BytesIO(data), np.lib.format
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
