"""What the HDF5 reader and writer must get right."""

import gzip
import io
import signal
import sys
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from sdpcli.base.arrays import to_dense
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.formats.instances import files
from sdpcli.formats.instances.files import open_chunked, parse_instance, read_instance, write_instance
from sdpcli.formats.instances.hdf5 import StreamedInstance, members, read_outline, read_range, reader
from sdpcli.formats.instances.hdf5.heaps import HeapCheckingFile
from sdpcli.model.instance import Application, Instance
from sdpcli.model.objective import Objective
from sdpcli.model.validation.checks import checked
from tests.formats.stored import (
    OUTER,
    STYLES,
    VECTORS,
    matrices_of,
    random_block,
    random_instance,
    total,
    write_design,
    write_plain,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "instance.h5"


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(members, "PIECE_ENTRIES", 7)
    monkeypatch.setattr(reader, "RANGE_BYTES", 300)
    monkeypatch.setattr(files, "STREAM_BYTES", 0)


@pytest.mark.parametrize("seed", range(40))
def test_round_trip_keeps_every_number(path, seed):
    given, expected = random_instance(np.random.default_rng(seed))
    written = checked(given)
    write_instance(written, path)
    read = read_instance(path)
    assert len(read.packing) == len(given.packing)
    for block, before, matrices in zip(read.blocks, written.blocks, expected, strict=True):
        assert (block.kind, block.limit) == (before.kind, before.limit)
        assert_allclose(matrices_of(block), matrices, atol=1e-12)
        for name, member in before.members.items():
            assert_array_equal(to_dense(block.members[name]), to_dense(member))
        assert_array_equal(to_dense(block.bound), to_dense(before.bound))
        assert_array_equal(block.ignore, before.ignore)
    first = path.read_bytes()
    write_instance(read, path)
    assert path.read_bytes() == first


@pytest.mark.parametrize("imaginary", [False, True])
@pytest.mark.parametrize("style", STYLES)
def test_ranges_hold_each_variable_once(path, small_pieces, style, imaginary):
    rng, bound = np.random.default_rng(1), np.array([1.0, 2.0, 3.0])
    block, expected = random_block(
        rng, style, 23, 3, imaginary=imaginary, bound=bound, ignore=np.ones((1, 3))
    )
    write_instance(Instance((block,), (block,), Objective("max", 2.0)), path)
    streamed = open_chunked(path)
    assert isinstance(streamed, StreamedInstance)
    assert (streamed.variables, streamed.source) == (23, read_instance(path).source)
    for _ in range(2):
        starts, parts = zip(*streamed.chunks(), strict=True)
        assert len(parts) > 2
        assert list(starts) == np.cumsum([0] + [part.variables for part in parts[:-1]]).tolist()
        assert_allclose(np.concatenate([matrices_of(p.covering[0]) for p in parts]), expected, atol=1e-12)
    assert_allclose(matrices_of(read_range(path, 5, 9).packing[0]), expected[5:9], atol=1e-12)
    for instance in (read_outline(path), parts[-1]):
        assert (instance.covering[0].kind, instance.objective) == (block.kind, Objective("max", 2.0))
        assert_array_equal(instance.covering[0].bound, bound)
        assert_array_equal(instance.covering[0].ignore, [[1, 1, 1]])
    assert read_outline(path).variables == 0


def test_a_large_sparse_block_is_streamed_only_if_memory_is_short(path, small_pieces, monkeypatch):
    write_design(path, size=2000, vectors=sp.eye_array(3, 2000, format="csr"))
    assert isinstance(open_chunked(path), Instance)
    monkeypatch.setattr(files, "memory_bytes", lambda: 100)
    assert isinstance(open_chunked(path), StreamedInstance)


def test_a_range_names_variables_as_the_file_does(path):
    write_design(path, kind="dense", vectors=None, matrices=OUTER * [[[1]], [[1]], [[-1]]])
    with pytest.raises(InputError, match="covering block 0, variable 2 is not positive"):
        read_range(path, 1, 3)
    with pytest.raises(InputError, match="has 3 variables"):
        read_range(path, 1, 4)


def test_a_stray_owner_is_refused_even_outside_the_range(path):
    with pytest.raises(InputError, match=r"owner is 9 at \[2\]"):
        read_range(write_design(path, owner=[0, 1, 9]), 0, 1)


def test_a_file_rewritten_between_passes_is_refused(path):
    streamed = StreamedInstance(write_design(path))
    write_design(path, bound=[1.0, 2.0])
    with pytest.raises(InputError, match="changed while"):
        list(streamed.chunks())


def test_only_hdf5_on_disk_is_read_in_ranges(path):
    for given, complaint in ((path, "no such file"), ("-", "not a file on disk")):
        with pytest.raises(InputError, match=complaint):
            StreamedInstance(given)
    path.write_text("1\n1\n1\n1\n")
    with pytest.raises(InputError, match="sdpcli convert"):
        StreamedInstance(path)


@pytest.mark.parametrize("labels", [["a", "é", "名前"], ["", " x\n", "long " * 99]])
def test_labels_objective_and_application_survive(path, labels):
    data = {"n": 3, "share": 0.25, "on": True, "title": "é", "names": ["a", "bc"], "none": [], "empty": ""}
    arrays = {"edges": np.array([[0, 1], [1, 2]]), "no edges": np.empty((0, 2)), "graph": sp.eye_array(2)}
    objective = Objective("max", -0.1, 1 / 3, governs_eps=True)
    application = Application("design", data | arrays)
    given = replace(
        read_instance(write_design(path)), labels=labels, objective=objective, application=application
    )
    write_instance(given, path)
    read = read_instance(path)
    assert (read.labels, read.objective, read.application.kind) == (labels, objective, "design")
    assert {key: (read.application.data[key], type(read.application.data[key])) for key in data} == {
        key: (value, type(value)) for key, value in data.items()
    }
    for key, value in arrays.items():
        assert_array_equal(to_dense(read.application.data[key]), to_dense(value), strict=True)


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        (np.array([b"caf\xe9", b"b", b"c"]), ["café", "b", "c"]),
        (np.array([["a"], ["b"], ["c"]], h5py.string_dtype()), ["a", "b", "c"]),
        (np.array([7.0, 8.0, 9.5]), ["7", "8", "9.5"]),
    ],
)
def test_labels_as_people_store_them(path, stored, expected):
    with h5py.File(write_design(path), "r+") as root:
        root["labels"] = stored
    assert read_instance(path).labels == expected


@pytest.mark.parametrize(
    "dtype", ["u1", ">i2", "<i8", ">u8", "f2", ">f4", ">f8", np.longdouble, "c8", ">c16"]
)
@pytest.mark.parametrize("storage", [{}, {"chunks": (2, 1), "compression": "gzip", "shuffle": True}])
def test_any_width_byte_order_and_compression(path, small_pieces, dtype, storage):
    with h5py.File(write_design(path, vectors=None), "r+") as root:
        root.create_dataset("covering/0/vectors", data=VECTORS.astype(dtype), **storage)
    assert_array_equal(read_instance(path).covering[0].vectors, VECTORS, strict=True)
    assert_array_equal(read_range(path, 1, 3).covering[0].vectors, VECTORS[1:])


def test_csr_of_narrow_types_with_unsorted_indices(path):
    with h5py.File(write_design(path, vectors=None), "r+") as root:
        group = root.create_group("covering/0/vectors")
        group.update(data=np.array([1, 3, 2, 4], ">f2"), indices=np.array([0, 1, 0, 1], "u8"))
        group["indptr"], group.attrs["shape"] = np.array([[0.0, 1, 3, 4]]), [[3.0], [2.0]]
    assert_array_equal(matrices_of(read_instance(path).covering[0]), OUTER)


def as_column_major(path):
    """Rewrite a file as MATLAB's h5write and h5writeatt would have written the same arrays."""
    with h5py.File(path, "r+") as root:
        names = []
        root.visit(names.append)
        for item in (root, *(root[name] for name in names)):
            for key, value in list(item.attrs.items()):
                item.attrs[key] = np.bytes_(value) if isinstance(value, str) else np.array([value], float)
        for name in (name for name in names if isinstance(root[name], h5py.Dataset)):
            value = np.atleast_2d(root.pop(name)[()]).T
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            root[name] = value if value.dtype.names else value.astype(float)
    return path


@pytest.mark.parametrize("style", ["diagonal", "factored", "owned", "sparse", "dense"])
def test_column_major_files(path, small_pieces, style):
    ignore = np.arange(8.0).reshape(2, 4)
    block, expected = random_block(np.random.default_rng(2), style, 5, 4, imaginary=True)
    stored = {"kind": block.kind, "size": 4, "bound": [1, 2, 3, 4], "ignore": ignore} | block.members
    as_column_major(write_plain(path, total(5), stored, 5))
    with pytest.warns(InputWarning, match="column-major"):
        whole, part = read_instance(path).covering[0], read_range(path, 1, 4).covering[0]
    assert_allclose(matrices_of(whole), expected, atol=1e-12)
    assert_allclose(matrices_of(part), expected[1:4], atol=1e-12)
    assert_array_equal(whole.bound, [1, 2, 3, 4])
    assert_array_equal(whole.ignore, ignore)


def test_a_square_column_major_member_needs_the_order_stated(path):
    matrix = np.array([[1.0, 2.0], [0.0, 3.0]])
    as_column_major(write_plain(path, total(2), {"kind": "diagonal", "size": 2, "matrix": matrix}, 2))
    with pytest.raises(InputError, match="add the root attribute order = 'column-major'"):
        read_instance(path)
    with h5py.File(path, "r+") as root:
        root.attrs["order"] = "column-major"
    assert_array_equal(read_instance(path).covering[0].matrix, matrix)


@pytest.mark.parametrize(
    "kind",
    [np.bytes_("factored"), [b"factored"], " Factored ", np.frombuffer(b"factored", "u1").astype("u2")],
)
def test_attribute_spellings(path, kind):
    write_design(path, kind=kind, size="2", limit="false")
    assert_array_equal(matrices_of(read_instance(path).covering[0]), OUTER)


def test_a_single_row_may_be_a_list(path):
    write_plain(path, total(3) | {"matrix": [1, 2, 3], "bound": 5}, total(3), 3)
    block = read_instance(path).packing[0]
    assert (block.matrix.tolist(), block.bound.tolist()) == ([[1, 2, 3]], [5])


def test_soft_links_within_the_file_are_followed(path):
    with h5py.File(write_design(path, vectors=h5py.SoftLink("/data/./alias")), "r+") as root:
        root["data/rows"], root["data/alias"] = VECTORS, h5py.SoftLink("rows")
    assert_array_equal(read_instance(path).covering[0].vectors, VECTORS)


def test_format_is_told_from_the_content(path, tmp_path, monkeypatch):
    data = write_design(path).read_bytes()
    (other := tmp_path / "misnamed.dat-s").write_bytes(gzip.compress(data))
    assert_array_equal(matrices_of(read_instance(other).covering[0]), OUTER)
    assert read_instance(other).source.embedded is None
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert read_instance("-").source == parse_instance(data, "x").source
    assert read_instance(path, embed=True).source == replace(read_instance(path).source, embedded=data)


@pytest.fixture
def large(path):
    vectors = np.ones((60_000, 50))
    return write_plain(path, total(60_000), {"kind": "factored", "size": 50, "vectors": vectors}, 60_000)


def peak(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_reading_makes_no_copy_and_streaming_holds_one_range(large, monkeypatch):
    monkeypatch.setattr(members, "PIECE_ENTRIES", 1 << 15)
    monkeypatch.setattr(reader, "RANGE_BYTES", 1 << 20)
    size = large.stat().st_size
    assert size * 0.99 < peak(lambda: read_instance(large)) < size * 1.1
    assert peak(lambda: sum(part.variables for _, part in StreamedInstance(large).chunks())) < size * 0.2


def test_ctrl_c_inside_the_library_ends_the_read_after_one_piece(large, monkeypatch):
    sizes, readinto = [], HeapCheckingFile.readinto

    def interrupted(file, buffer):
        if len(buffer) > 1 << 20:
            sizes.append(len(buffer))
            signal.raise_signal(signal.SIGINT)
        return readinto(file, buffer)

    monkeypatch.setattr(HeapCheckingFile, "readinto", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        read_instance(large)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert len(sizes) == 1
    assert sizes[0] <= 8 * members.PIECE_ENTRIES
