"""An archive (.npz) of one dense or sparse matrix, as NumPy or SciPy saves it."""

import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.base.text import listed
from sdpcli.formats.content.archives import is_archive, members, open_archive
from sdpcli.formats.content.npy import parse_npy, stored_array
from sdpcli.formats.content.objects import as_numbers, sparse_matrix
from sdpcli.formats.io import limits
from sdpcli.formats.io.source import damaged


def looks_like(data: bytes, name: str) -> bool:
    parts = members(data, name) if is_archive(data) else []
    return bool(parts) and all(part.endswith(".npy") for part in parts)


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
            {key: stored_array(archive.read(file), name, "biufcSU") for key, file in files.items()}, name
        )


def _sparse(arrays: dict[str, Array], name: str) -> Matrix:
    """SciPy trusts indices, and would read and write outside its arrays by wrong ones."""
    layout = arrays["format"].astype(str).item()
    shape = tuple(arrays["shape"].tolist())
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
