"""What goes wrong with a cluster gives one message. Every address here is one that the test itself holds."""

import os
import socket
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest

from sdpcli.base.errors import InputError
from sdpcli.cluster import clients, connect, loading, session, shards
from sdpcli.model.blocks import DiagonalBlock
from tests.cluster.conftest import start_cluster
from tests.cluster.examples import design, saved


@pytest.fixture
def path(tmp_path):
    return saved(design(10), tmp_path)


def refused(message, scheduler, path):
    with pytest.raises(InputError, match=message), connect(scheduler, path):
        pass


@pytest.mark.parametrize("listens", [False, True], ids=["closed", "silent"])
def test_an_unreachable_scheduler(listens, path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(clients, "CONNECT_SECONDS", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if listens:
            held.listen()
        port = held.getsockname()[1]
        refused("no Dask scheduler answers", f"tcp://127.0.0.1:{port}", path)
        refused("cannot use the scheduler address", f"nonsense://127.0.0.1:{port}", path)


def test_an_empty_address(path):
    pytest.importorskip("distributed")
    refused("address is empty", " ", path)


def test_a_missing_extra(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    refused("extra `cluster`", "local", path)


def test_input_that_workers_cannot_read_in_ranges(tmp_path):
    (tmp_path / "f.dat-s").write_text("1\n1\n1\n1\n0 1 1 1 1\n1 1 1 1 1\n")
    refused("not an HDF5 file.*convert", "local", tmp_path / "f.dat-s")
    refused("not a file on disk", "local", "-")
    refused("no such file", "local", tmp_path / "absent.h5")


def test_a_scheduler_without_workers(path, tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "JOIN_SECONDS", 0.1)
    with start_cluster(tmp_path, 0) as empty:
        refused("has no workers", empty.scheduler_address, path)
        cancel = threading.Event()
        cancel.set()
        monkeypatch.setattr(loading, "JOIN_SECONDS", 60)
        with pytest.raises(KeyboardInterrupt), connect(empty.scheduler_address, path, cancel=cancel):
            pass


def test_losing_every_worker_and_then_the_scheduler(path, tmp_path, monkeypatch):
    monkeypatch.setattr(session, "EMPTY_SECONDS", 0.3)
    monkeypatch.setattr(clients, "CONNECT_SECONDS", 2)
    with start_cluster(tmp_path, 1) as doomed, connect(doomed.scheduler_address, path) as instance:
        doomed.scale(0)
        doomed.sync(doomed._correct_state)
        with pytest.raises(InputError, match="has had no workers"):
            instance.covering[0].combine(np.ones(10))
        doomed.close()
        with pytest.raises(InputError, match="scheduler was lost"):
            instance.covering[0].combine(np.ones(10))


@pytest.mark.skipif(
    not os.path.exists("/proc/self/cwd"), reason="needs a path that differs between processes"
)
def test_workers_that_see_no_file_another_file_or_a_copy(address, client, path, tmp_path, monkeypatch):
    theirs, alias, home = tmp_path / "theirs", f"/proc/self/cwd/{path.name}", os.getcwd()
    theirs.mkdir()
    monkeypatch.chdir(tmp_path)
    client.run(os.chdir, str(theirs))
    try:
        refused("the worker at .* cannot read", address, alias)
        saved(design(500), theirs)
        refused("sees other contents", address, alias)
        other = saved(replace(design(10), packing=(DiagonalBlock(np.full((1, 10), 2.0)),)), theirs)
        assert other.stat().st_size == path.stat().st_size
        refused("sees other contents", address, alias)
        other.write_bytes(path.read_bytes())
        with connect(address, alias) as instance:
            assert instance.packing[0].inner(np.ones(1)).tolist() == [1] * 10
    finally:
        client.run(os.chdir, home)


def test_workers_with_another_version(address, path, monkeypatch):
    monkeypatch.setattr(shards, "__version__", "99.0")
    refused("install 99.0 there", address, path)
