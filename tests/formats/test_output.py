"""Files are written whole or not at all."""

import gzip
import os
import resource
import stat
import threading
from contextlib import contextmanager
from dataclasses import replace

import h5py
import numpy as np
import pytest

import sdpcli
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.formats.certificates.files import read_certificate, write_certificate
from sdpcli.formats.instances.files import parse_instance, read_instance, write_instance
from sdpcli.formats.instances.shorthand import from_arrays
from sdpcli.formats.io.output import atomic_write, check_writable
from tests.conftest import ROOT


@pytest.fixture
def earlier(tmp_path):
    """A file that must be as it was, and alone, when the test ends."""
    (path := tmp_path / "earlier").write_bytes(b"earlier")
    yield path
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (b"earlier", [path])


@contextmanager
def room_for(size):
    """Make writes fail past `size` bytes of a file, as they do on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("room", [0, 1000, 20_000])
@pytest.mark.parametrize("format", ["hdf5", "sdpa", "mps", "certificate"])
def test_a_full_disk(earlier, format, room):
    numbers = np.random.default_rng(0).random(3000)
    certificate = replace(read_certificate(ROOT / "formats/certificate-v1.json"), x=numbers)
    with pytest.raises(InputError, match=r"cannot write .*earlier"), room_for(room):
        if format == "certificate":
            write_certificate(certificate, earlier)
        else:
            write_instance(from_arrays(numbers, numbers), earlier, format)


def test_an_interrupt_while_writing_hdf5(earlier, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(h5py.Dataset, "__setitem__", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_instance(from_arrays([1], [1]), earlier)


@pytest.mark.parametrize(
    ("suffix", "complaint"),
    [
        ("/below", "Not a directory"),
        ("-folder/new", "create its folder"),
        ("/", "path of a file"),
        ("\0", "name"),
    ],
)
def test_unwritable_paths(earlier, suffix, complaint):
    with pytest.raises(InputError, match=complaint):
        check_writable(f"{earlier}{suffix}")
    with pytest.raises(InputError, match=complaint), atomic_write(f"{earlier}{suffix}"):
        pytest.fail("there is nowhere to write")
    check_writable(earlier)


def test_a_read_only_file_is_not_replaced(earlier, monkeypatch):
    earlier.chmod(0o444)
    if os.geteuid() == 0:  # root may write anything
        monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(InputError, match="permissions"):
        write_instance(from_arrays([1], [1]), earlier)


def test_links_and_permissions_are_kept(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    with atomic_write(link) as file:
        file.write(b"new")
    assert (link.is_symlink(), target.read_bytes(), stat.S_IMODE(target.stat().st_mode)) == (
        True,
        b"new",
        0o600,
    )


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=write_instance, args=(from_arrays([1, 2], [3, 4]), pipe), daemon=True)
    writer.start()
    assert parse_instance(pipe.read_bytes(), "pipe").covering[0].matrix.tolist() == [[3, 4]]
    writer.join()
    assert pipe.is_fifo()


@pytest.mark.parametrize(
    ("name", "mark"), [("a.H5.gz", b"\x89HDF"), ("a.dat-s.gz", b"\n0 "), ("a.mps.gz", b"ROWS")]
)
def test_the_name_chooses_format_and_compression(tmp_path, name, mark):
    write_instance(from_arrays([1, 2], [[3, 4], [1, 0]]), tmp_path / name)
    assert mark in gzip.decompress((tmp_path / name).read_bytes())
    assert read_instance(tmp_path / name).variables == 2


def test_formats_that_are_only_read(tmp_path):
    with pytest.raises(InputError, match=r"not written as \.npz"):
        write_instance(from_arrays([1], [1]), tmp_path / "a.npz")
    assert not list(tmp_path.iterdir())


def test_converting_keeps_the_objective_and_says_what_x_means(tmp_path):
    # max 3a + b with 2a + b <= 4 and a >= 1/2: the optimum is 6, at a = 2.
    text = (
        "NAME\nOBJSENSE\n MAX\nROWS\n N gain\n L room\nCOLUMNS\n a gain 3 room 2\n b gain 1 room 1\n"
        "RHS\n rhs room 4\nBOUNDS\n LO bnd a 0.5\nENDATA\n"
    )
    (tmp_path / "a.mps").write_text(text)
    with pytest.warns(InputWarning, match="shifted"):
        sdpcli.write(sdpcli.read(tmp_path / "a.mps"), tmp_path / "a.h5")
    read = read_instance(tmp_path / "a.h5")
    (packing,), (covering,) = read.packing, read.covering
    mu = min(
        (packing.matrix @ unit / packing.bound_diagonal()).max()
        / (covering.matrix @ unit / covering.bound_diagonal()).min()
        for unit in np.eye(2)
    )
    assert read.objective.value(mu) == pytest.approx(6)
    assert (read.labels, read.objective.governs_eps, type(read)) == (["a", "b"], True, sdpcli.Instance)
