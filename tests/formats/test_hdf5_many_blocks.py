"""The headers of many plain blocks are read without the library, which is their reference here."""

import io
import warnings

import h5py
import numpy as np
import pytest
import scipy.sparse as sp

import sdpcli
from sdpcli.base.arrays import to_dense
from sdpcli.formats.instances.hdf5 import nodes
from sdpcli.formats.instances.hdf5.reader import read_hdf5, read_range

VARIABLES = 7


def write(target, change=lambda block: None, **options):
    """Write a block of each kind on both sides, as a user of h5py would."""
    rng = np.random.default_rng(0)
    with h5py.File(target, "w", **options) as file:
        file.attrs.update(format="sdpcli-instance", version=1, variables=VARIABLES)
        for side in ("packing", "covering"):
            blocks = [file.create_group(f"{side}/{k}") for k in range(4)]
            for block, kind in zip(blocks, ("factored", "factored", "diagonal", "dense"), strict=True):
                block.attrs.update(kind=kind, size=3)
            vectors = sp.csr_array(rng.random((VARIABLES, 3)) * (rng.random((VARIABLES, 3)) < 0.6))
            for name in ("data", "indices", "indptr"):
                blocks[0][f"vectors/{name}"] = getattr(vectors, name)
            blocks[0]["vectors"].attrs["shape"] = vectors.shape
            blocks[1]["vectors"], blocks[1]["owner"] = (
                rng.random((9, 3), np.float32),
                np.arange(9) % VARIABLES,
            )
            blocks[2]["matrix"], blocks[2]["bound"] = rng.random((3, VARIABLES)), [1, 2, 3]
            blocks[3]["matrices"] = np.eye(3) + rng.random((VARIABLES, 1, 1))
        file["packing/2"].attrs["limit"] = 1
        change(file["covering/2"])


def contents(instance):
    def arrays(block):
        return [None if a is None else to_dense(a).tolist() for a in (*block.members.values(), block.bound)]

    return [(block.kind, block.limit, arrays(block)) for block in instance.blocks]


def outcome(read):
    try:
        with warnings.catch_warnings(action="ignore"):
            return contents(read())
    except sdpcli.InputError as error:
        return str(error)


@pytest.fixture
def both_ways(monkeypatch):
    """Return what a call gives directly and by the library, and whether every side was read directly."""

    def call(read):
        by_library, found, read_headers = outcome(read), [], nodes.read_headers
        with monkeypatch.context() as patch:
            patch.setattr(nodes, "MANY_MEMBERS", 1)
            patch.setattr(
                nodes, "read_headers", lambda *given: found.append(read_headers(*given)) or found[-1]
            )
            return outcome(read), by_library, bool(found) and None not in found

    return call


@pytest.mark.parametrize("libver", ["earliest", ("v108", "v108")], ids=str)
def test_plain_files_are_read_directly_whole_and_in_ranges(libver, both_ways, tmp_path):
    write(path := tmp_path / "blocks.h5", libver=libver)
    for read in (lambda: sdpcli.read(path), lambda: read_range(path, 2, 5), lambda: read_range(path, 3, 3)):
        direct, by_library, was_direct = both_ways(read)
        assert was_direct and direct == by_library and len(direct) == 8


def test_our_own_files_are_plain(both_ways, tmp_path):
    write(tmp_path / "theirs.h5")
    sdpcli.write(sdpcli.read(tmp_path / "theirs.h5"), tmp_path / "ours.h5")
    direct, by_library, was_direct = both_ways(lambda: sdpcli.read(tmp_path / "ours.h5"))
    assert was_direct and direct == by_library


def bound_as(make):
    def change(block):
        del block["bound"]
        make(block)

    return change


UNUSUAL = {
    "compressed": bound_as(lambda b: b.create_dataset("bound", data=[1.0, 2, 3], compression="gzip")),
    "big-endian": bound_as(lambda b: b.create_dataset("bound", data=np.array([1, 2, 3], ">f8"))),
    "never written": bound_as(lambda b: b.create_dataset("bound", (3,), float, fillvalue=4)),
    "soft link": bound_as(lambda b: b.update(bound=h5py.SoftLink("/packing/2/bound"))),
    "external link": bound_as(lambda b: b.update(bound=h5py.ExternalLink("other.h5", "/bound"))),
    "external storage": bound_as(lambda b: b.create_dataset("bound", (3,), float, external=[("raw", 0, 24)])),
    "a loop": lambda block: block.update(itself=block),
    "fixed text": lambda block: block.attrs.update(kind=np.bytes_("diagonal")),
    "many members": lambda block: block.update({f"note {k}": k for k in range(20)}),
}


@pytest.mark.parametrize("libver", ["earliest", ("v108", "v108")], ids=str)
@pytest.mark.parametrize("change", UNUSUAL)
def test_anything_else_is_left_to_the_library(change, libver, both_ways):
    write(file := io.BytesIO(), UNUSUAL[change], libver=libver)
    direct, by_library, was_direct = both_ways(lambda: read_hdf5(file.getvalue(), "blocks"))
    assert not was_direct and direct == by_library


@pytest.mark.parametrize(
    "change",
    [
        lambda block: block.attrs.update(size=4),
        lambda block: block.move("bound", "bounds"),
        lambda block: block.attrs.update(limt=1),
        bound_as(lambda block: block.create_group("bound").update(data=[1.0])),
    ],
)
def test_a_mistake_gets_the_same_message(change, both_ways):
    write(file := io.BytesIO(), change)
    direct, by_library, was_direct = both_ways(lambda: read_hdf5(file.getvalue(), "blocks"))
    assert was_direct and isinstance(direct, str) and direct == by_library


@pytest.mark.parametrize("libver", ["earliest", ("v108", "v108")], ids=str)
def test_damage_never_gives_other_numbers(libver, both_ways):
    """The library may object to a field that is not used here. The file then reads as it did undamaged."""
    write(file := io.BytesIO(), libver=libver)
    sound = np.frombuffer(file.getvalue(), np.uint8)
    undamaged, rng = outcome(lambda: read_hdf5(sound.tobytes(), "blocks")), np.random.default_rng(0)
    for place in rng.choice(np.flatnonzero(sound), 150):
        damaged = sound.copy()
        damaged[place] ^= 1 << rng.integers(8)
        direct, by_library, _ = both_ways(lambda content=damaged: read_hdf5(content.tobytes(), "blocks"))
        assert (
            isinstance(direct, str) or direct == by_library or (direct == undamaged and libver == "earliest")
        )
