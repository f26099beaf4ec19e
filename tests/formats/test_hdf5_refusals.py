"""HDF5 files that must be refused, each with its cause."""

import h5py
import numpy as np
import pytest
import scipy.sparse as sp

from sdpcli.base.errors import InputError, InputWarning
from sdpcli.formats.instances.files import read_instance
from sdpcli.formats.instances.hdf5 import nodes
from sdpcli.formats.io import limits
from tests.formats.stored import VECTORS, write_design

BLOCK = "covering/0"
ENTRIES = {
    "kind": "sparse",
    "vectors": None,
    "variable": [0, 2],
    "row": [0, 1],
    "col": [0, 1],
    "value": [1, 1],
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "bad.h5"


def refused(path, complaint):
    with pytest.raises(InputError, match=complaint) as caught:
        read_instance(path)
    assert str(caught.value).startswith(str(path))
    assert str(caught.value).isprintable()


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"kind": None}, "`kind` of /covering/0 is missing"),
        ({"kind": "\x1b[2Jlow-rank"}, "give one of diagonal, factored"),
        ({"kind": 3}, "must be text"),
        ({"size": None}, "no attribute `size`"),
        ({"size": 2.5}, "whole number"),
        ({"size": [2, 2]}, "must be one number"),
        ({"size": 2**40}, "limit of 2,147,483,647"),
        ({"size": 2**30}, "past the size cap"),
        ({"size": 4}, r"vectors has shape \(3, 2\), but .* \(3, 4\)"),
        ({"limit": 2}, "must be 0 or 1"),
        ({"limit": 1}, "only a packing block"),
        ({"vectors": None, "vector": VECTORS}, "no member `vectors` .it holds 'vector'"),
        ({"vectors": VECTORS.T}, "column-major.*/packing/0/matrix are not"),
        ({"vectors": np.full((3, 2), b"1")}, "holds text"),
        ({"vectors": np.zeros((3, 2), "f8,f8")}, "holds records"),
        ({"vectors": h5py.Empty("f8")}, "no values"),
        ({"vectors": VECTORS * [1, np.nan]}, "variable 0: `vectors` is NaN"),
        ({"vectors": sp.csc_array(VECTORS)}, "stored by columns"),
        ({"vectors": h5py.SoftLink("/nowhere")}, "link to something that is not there"),
        ({"vectors": h5py.SoftLink("vectors")}, "look for a loop"),
        ({"owner": [1, 2, 3]}, "count from 1"),
        ({"owner": [0, -1, 2]}, r"owner is -1 at \[1\]"),
        ({"owner": [0, 0.5, 2]}, "whole numbers"),
        ({"owner": np.zeros((3, 2))}, "must be a list"),
        ({"bounds": [1, 1]}, "member 'bounds', where the format has the member `bound`"),
        ({"Limit": 1}, "where the format has the attribute `limit`"),
        ({"bound": [1, 1, 1]}, "`bound` has shape"),
        ({"ignore": np.ones((3, 3))}, "ignore has shape"),
        (ENTRIES | {"row": [1, 2], "col": [1, 2]}, "row is 2 .* count from 1"),
        (ENTRIES | {"col": [0]}, "col has 1 entries, but .*value has 2"),
    ],
)
def test_bad_block(path, changes, complaint):
    refused(write_design(path, **changes), complaint)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"indptr": [1, 2, 4, 5], "indices": [1, 1, 2, 2]}, "count from 1"),
        ({"indptr": [0, 3, 1, 4]}, "must not decrease"),
        ({"indptr": [0, 1, 3, 3]}, "from 0 to 4"),
        ({"indptr": [0, 1, 3, 4, 4]}, "3 rows need 4"),
        ({"indices": [0, 0, 1, 5]}, "must be below 2"),
        ({"indices": [0, 0, 1]}, "has 3 entries"),
    ],
)
def test_bad_csr(path, changes, complaint):
    with h5py.File(write_design(path, vectors=sp.csr_array(VECTORS)), "r+") as root:
        for name, value in changes.items():
            del root[f"{BLOCK}/vectors/{name}"]
            root[f"{BLOCK}/vectors/{name}"] = value
    refused(path, complaint)


@pytest.mark.parametrize(
    ("edit", "complaint"),
    [
        (lambda root: root.attrs.update(version=4), "version 4.*upgrade"),
        (lambda root: root.attrs.pop("format"), "`format` is missing"),
        (lambda root: root.attrs.update(variables=0), "`variables`"),
        (lambda root: root.attrs.update(objective_sense="up"), "'min' or 'max'"),
        (lambda root: root.attrs.update(objective_scale=0), "scale"),
        (lambda root: root.attrs.update(order="F"), "'row-major' or 'column-major'"),
        (lambda root: root.move(BLOCK, "covering/1"), "from 0 and not from 1"),
        (lambda root: root.copy(BLOCK, "covering/2"), "without a gap"),
        (lambda root: root.pop(BLOCK), "/covering is empty"),
        (lambda root: root.pop("packing"), "no member `packing`"),
        (lambda root: root.update(labels=["a", "b"]), "2 labels for 3"),
        (lambda root: (root.clear(), root.attrs.clear()), "/packing and /covering, or arrays named P and C"),
    ],
)
def test_bad_root(path, edit, complaint):
    with h5py.File(write_design(path), "r+") as root:
        edit(root)
    refused(path, complaint)


@pytest.mark.parametrize(
    ("edit", "remark"),
    [
        (lambda root: root.attrs.update(objective_scal=2), "`objective_scale`"),
        (lambda root: root[BLOCK].update(notes="mine"), "no part of a factored block"),
        (lambda root: root[BLOCK].create_dataset("bound", (2,), "f8"), "never written"),
    ],
)
def test_what_is_passed_over_is_mentioned(path, edit, remark):
    with h5py.File(write_design(path), "r+") as root:
        edit(root)
    with pytest.warns(InputWarning, match=remark):
        read_instance(path)


@pytest.mark.parametrize("kept", [8, 100, 2000, -1])
def test_truncated(path, kept):
    path.write_bytes(write_design(path).read_bytes()[:kept])
    refused(path, "truncated or damaged")


def test_a_damaged_string_heap_does_not_hang_the_library(path):
    data = write_design(path).read_bytes()
    objects = data.index(b"GCOL") + 16
    path.write_bytes(data[:objects] + bytes(16) + data[objects + 16 :])
    refused(path, "strings at byte .* are damaged")


def test_copied_as_text(path):
    path.write_bytes(write_design(path).read_bytes().replace(b"\r\n", b"\n"))
    refused(path, "copied as text")


@pytest.mark.parametrize("way", ["link", "soft link through a link", "group", "storage", "virtual"])
def test_no_other_file_is_read(path, tmp_path, way):
    other, raw = str(write_design(tmp_path / "other.h5")), tmp_path / "raw"
    raw.write_bytes(VECTORS.tobytes())
    name = f"{BLOCK}/vectors"
    with h5py.File(write_design(path, vectors=None), "r+") as root:
        if way == "link":
            root[name] = h5py.ExternalLink(other, name)
        elif way == "group":
            del root["covering"]
            root["covering"] = h5py.ExternalLink(other, "covering")
        elif way == "storage":
            root.create_dataset(name, (3, 2), "f8", external=[(str(raw), 0, 48)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((3, 2), "f8")
            layout[:] = h5py.VirtualSource(other, name, (3, 2))
            root.create_virtual_dataset(name, layout)
        else:
            root["door"], root[name] = h5py.ExternalLink(other, "/"), h5py.SoftLink(f"/door/{name}")
    with h5py.File(path, "r") as root:
        np.testing.assert_array_equal(root[name], VECTORS)  # h5py alone does read it
    refused(path, "(external|virtual).*must hold all its data")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"shape": (10**9, 2), "compression": "gzip"}, "past the size cap"),
        ({"shape": (2**62, 2**62), "chunks": (1, 1)}, "past the size cap"),
        ({"shape": (3, 2), "maxshape": (None, None), "chunks": (2**14, 2**14)}, "past the size cap"),
        ({"shape": (10**6, 2), "chunks": (1, 1)}, "use larger chunks"),
        ({"shape": (3, 2), "compression": 32001, "allow_unknown_filter": True}, "filter 32001"),
    ],
)
def test_bombs_are_refused_before_any_data_is_read(path, monkeypatch, options, complaint):
    with h5py.File(write_design(path, vectors=None), "r+") as root:
        root.create_dataset(f"{BLOCK}/vectors", dtype="f8", **options)
    monkeypatch.delattr(nodes.Node, "read")
    refused(path, complaint)


def test_links_to_one_dataset_share_the_allowance(path, monkeypatch):
    with h5py.File(write_design(path), "r+") as root:
        for index in range(1, 20):
            root[f"covering/{index}"] = root[BLOCK]
    assert len(read_instance(path).covering) == 20
    monkeypatch.setattr(limits, "expansion_limit", lambda *_: 500)
    refused(path, "past the size cap")


def test_limits_on_blocks_and_memory(path, monkeypatch):
    with h5py.File(write_design(path, vectors=None, owner=np.zeros(2_000_000, "u1")), "r+") as root:
        root.create_dataset(f"{BLOCK}/vectors", data=np.ones((2_000_000, 2), "u1"), compression="gzip")
    monkeypatch.setattr("sdpcli.base.memory.memory_bytes", lambda: 20 << 20)
    refused(path, "needs 38.1 MiB of memory, and there is 20 MiB")
    monkeypatch.setattr(limits, "MAX_BLOCKS", 1)
    refused(path, "more than 1 members")
