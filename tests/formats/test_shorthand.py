"""P and C alone: from Python, in HDF5, in npz and in MATLAB files."""

import io
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from sdpcli.base.arrays import to_dense
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.formats.instances import matlab
from sdpcli.formats.instances.files import read_instance
from sdpcli.formats.instances.hdf5 import read_range
from sdpcli.formats.instances.shorthand import from_arrays
from tests.formats.stored import OUTER, matrices_of

pytestmark = pytest.mark.filterwarnings("error")

COSTS = np.array([1, 2, 3])
ROWS = np.array([[1.0, 0.0, 2.0], [0.0, 3.0, 4.0]])
SQUARE = np.triu(np.arange(1.0, 10).reshape(3, 3))
HERMITIAN = OUTER + np.array([[1, 1j], [-1j, 1]])
CUBE = SQUARE[:, :, None] * SQUARE[:, None, :] + np.ones((3, 3)) + np.diag([1, 2, 3])


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as root:
        root.update(arrays)


def save_matlab73(path, arrays):
    """Lay the arrays out as `save -v7.3` does."""
    with h5py.File(path, "w", userblock_size=512) as root:
        for name, array in arrays.items():
            if sp.issparse(array):
                array, group = sp.csc_array(array), root.create_group(name)
                group.update(data=array.data, ir=array.indices.astype("u8"), jc=array.indptr.astype("u8"))
                group.attrs["MATLAB_sparse"] = np.uint64(array.shape[0])
            elif np.iscomplexobj(array):
                root[name] = np.rec.fromarrays([array.real.T, array.imag.T], names="real,imag")
            else:
                root[name] = np.atleast_2d(array).T
            root[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "hdf5": save_hdf5,
    "npz": lambda path, arrays: np.savez(path, **arrays),
    "npz compressed": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v5": scipy.io.savemat,
    "v7": lambda path, arrays: scipy.io.savemat(path, arrays, do_compression=True),
    "v7.3": save_matlab73,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "arrays.npz"


@pytest.fixture(params=[*SAVERS, "python"])
def load(request, path):
    def through_file(packing, covering):
        SAVERS[request.param](path, {"P": packing, "C": covering})
        return read_instance(path)

    return from_arrays if request.param == "python" else through_file


def diagonal(rows):
    return np.array([np.diag(column) for column in np.atleast_2d(rows).T])


@pytest.mark.parametrize("covering", [OUTER, HERMITIAN, CUBE, ROWS, SQUARE, ROWS > 0, COSTS])
def test_each_shape(load, covering):
    instance = load(COSTS, covering)
    assert_array_equal(matrices_of(instance.packing[0]), diagonal(COSTS))
    assert_array_equal(
        matrices_of(instance.covering[0]), covering if covering.ndim == 3 else diagonal(covering)
    )


@pytest.mark.parametrize("matrices", [OUTER, HERMITIAN, CUBE])
def test_variables_last_with_a_column_of_costs(load, matrices):
    with pytest.warns(InputWarning, match="C has shape .* n x n x d"):
        instance = load(COSTS[:, None], matrices.transpose(1, 2, 0))
    assert_array_equal(instance.packing[0].matrix, [COSTS])
    assert_array_equal(matrices_of(instance.covering[0]), matrices)


@pytest.mark.parametrize(
    ("packing", "covering", "complaint"),
    [
        (np.ones(4), OUTER, r"4 variables, but C has shape \(3, 2, 2\)"),
        (COSTS, ROWS.T, "may be transposed"),
        (COSTS, np.ones((3, 2, 4)), "C has shape .* must be d x n x n"),
        (np.ones((3, 2, 2, 2)), OUTER, "P has shape"),
        (COSTS, np.triu(OUTER), "variable 1 is not symmetric"),
        (-COSTS, OUTER, "not positive semidefinite"),
    ],
)
def test_bad_arrays(load, packing, covering, complaint):
    with pytest.raises(InputError, match=complaint):
        load(packing, covering)


@pytest.mark.parametrize("version", ["v5", "v7", "v7.3"])
def test_sparse_matlab_matrices(path, version):
    SAVERS[version](path, {"P": sp.csc_array(COSTS[:, None] * 1.0), "C": sp.csc_array(ROWS)})
    instance = read_instance(path)
    assert_array_equal(instance.packing[0].matrix.toarray(), [COSTS])
    assert_array_equal(instance.covering[0].matrix.toarray(), ROWS)
    if version == "v7.3":
        assert_array_equal(matrices_of(read_range(path, 1, 3).covering[0]), diagonal(ROWS)[1:])


def test_plain_column_major_hdf5_is_not_guessed(path):
    save_hdf5(path, {"P": COSTS[:, None], "C": SQUARE.T})
    with pytest.raises(InputError, match="order = 'column-major'"):
        read_instance(path)
    with h5py.File(path, "r+") as root:
        root.attrs["order"] = "column-major"
    assert_array_equal(read_instance(path).covering[0].matrix, SQUARE)


def test_lists_of_sparse_matrices():
    instance = from_arrays([1, 2, 3], [sp.csr_array(matrix) for matrix in HERMITIAN])
    assert_array_equal(matrices_of(instance.covering[0]), HERMITIAN)
    for covering, complaint in (
        ([sp.csr_array(np.triu(matrix)) for matrix in OUTER], "must be symmetric"),
        ([sp.eye_array(2), sp.eye_array(3)], "of one size"),
        ([[1, 2], [3]], "ragged"),
        (["1", "2", "3"], "does not hold numbers"),
    ):
        with pytest.raises(InputError, match=complaint):
            from_arrays(COSTS, covering)


@pytest.mark.parametrize("kind", SAVERS)
def test_missing_array_and_truncation(path, kind):
    SAVERS[kind](path, {"P": COSTS, "c": OUTER})
    with pytest.raises(InputError, match="named P and C, but this file holds 'P', 'c'"):
        read_instance(path)
    SAVERS[kind](path, {"P": COSTS, "C": OUTER})
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="truncated or damaged"):
        read_instance(path)


class Marker:
    """Unpickling this creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(path, tmp_path):
    np.savez(path, P=COSTS, C=np.array([Marker(tmp_path / "marker")]))
    with pytest.raises(InputError, match="pickled"):
        read_instance(path)
    assert not (tmp_path / "marker").exists()


def test_files_that_matlab_wrote_are_read_as_scipy_reads_them():
    folder = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"
    patterns = (
        "test3dmatrix_*",
        "testcomplex_*",
        "testminus_*",
        "testmulti_*",
        "testsparse*",
        "logical_sparse*",
    )
    files = [
        file for pattern in patterns for file in folder.glob(pattern) if matlab.looks_like(file.read_bytes())
    ]
    if not files:
        pytest.skip("this SciPy came without its sample files")
    for file in files:
        names = tuple(name for name, _, _ in scipy.io.whosmat(file))
        ours, theirs = matlab.read_arrays(io.BytesIO(file.read_bytes()), names), scipy.io.loadmat(file)
        for name in names:
            assert_array_equal(to_dense(ours[name]), to_dense(theirs[name]))


def test_an_unknown_type_code_in_a_matlab_file(path):
    scipy.io.savemat(path, {"P": np.ones(3), "C": np.ones(3)})
    path.write_bytes(path.read_bytes().replace(b"\x09\0\0\0\x18", b"\xf0\0\0\0\x18"))
    with pytest.raises(InputError, match="unknown type 240"):
        read_instance(path)


def test_matlab_cells_get_the_remedy(path):
    cells = np.empty(3, object)
    cells[:] = list(OUTER)
    scipy.io.savemat(path, {"P": COSTS, "C": cells})
    with pytest.raises(InputError, match=r"C = cat\(3, C\{:\}\)"):
        read_instance(path)


def test_an_npz_header_cannot_ask_for_memory(path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**9,)})
    with zipfile.ZipFile(path, "w") as archive:
        for name in ("P.npy", "C.npy"):
            archive.writestr(name, header.getvalue())
    with pytest.raises(InputError, match="past the size cap"):
        read_instance(path)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"PK\x05\x06" + bytes(18), "holds no NumPy arrays"),
        (b"\x93NUMPY\x01\x00", "numpy.savez"),
        (b"\x80\x04\x95\x00", "pickle"),
        (b"# Created by Octave 9\n", "save -v7"),
        (b'{"format": "sdpcli-certificate"}', "sdpcli verify"),
        (b"\x1b[2Jname,age\n", r"begins '\\x1b\[2Jname,age'"),
        (b" \n", "blank"),
    ],
)
def test_other_files_are_named(path, content, complaint):
    path.write_bytes(content)
    with pytest.raises(InputError, match=complaint):
        read_instance(path)
