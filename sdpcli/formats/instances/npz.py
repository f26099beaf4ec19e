"""The shorthand in a NumPy archive. Nothing is ever unpickled."""

import math
import os
import warnings
import zipfile
from typing import IO

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.memory import require_memory
from sdpcli.formats.instances import shorthand
from sdpcli.formats.io import limits
from sdpcli.formats.io.source import damaged, naming
from sdpcli.model.instance import Instance


def looks_like(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def read_npz(file: IO[bytes], name: str) -> Instance:
    allowance = limits.Allowance(file.seek(0, os.SEEK_END))
    with naming(name):
        with damaged("the archive"), zipfile.ZipFile(file) as archive:
            names = [entry.removesuffix(".npy") for entry in archive.namelist() if entry.endswith(".npy")]
            if not names:
                raise InputError("this zip archive or workbook holds no NumPy arrays; unpack the instance.")
            shorthand.require_names(names)
            arrays = [_read_array(archive, array, allowance) for array in shorthand.NAMES]
        return shorthand.from_arrays(*arrays)


def _read_array(archive: zipfile.ZipFile, name: str, allowance: limits.Allowance) -> Array:
    if archive.getinfo(f"{name}.npy").compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is not compressed as NumPy does it; save it with numpy.savez_compressed.")
    with archive.open(f"{name}.npy") as entry, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NumPy's remarks on headers from Python 2
        version = np.lib.format.read_magic(entry)
        read = (
            np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read(entry)
        if dtype.hasobject:
            raise InputError(
                f"{name} holds pickled Python objects, which are never opened. Save one array of numbers; "
                "a sparse matrix needs .toarray(), or the HDF5 format."
            )
        allowance.spend(math.prod(shape) * dtype.itemsize, f"{name}, of shape {shape},")
        require_memory(math.prod(shape) * max(8, dtype.itemsize), name)
        entry.seek(0)
        array = np.lib.format.read_array(entry, allow_pickle=False)
        if entry.read(1):  # reaching the end is also what tests the checksum
            raise InputError(f"{name} is longer than its header says; save the archive again.")
        return array
