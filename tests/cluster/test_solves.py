"""Whole solves on two worker processes, each verified."""

import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from sdpcli import api
from sdpcli.api import solve
from sdpcli.base.errors import InputWarning
from sdpcli.cluster import connect, loading
from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance
from sdpcli.search.progress import Hooks
from sdpcli.search.settings import Settings
from tests.cluster.examples import design, every_kind, saved


def awkward():
    """Presolve must scale this, and drop a row and some variables."""
    rows = design(30, 3).covering[0].vectors * 1e30 * (np.arange(30) % 7 > 0)[:, None]
    block = FactoredBlock(np.c_[rows, np.zeros(30)], bound=np.array([1.0, 2, 3, 0]))
    return replace(design(30), covering=(block,))


def limited():
    cap = DiagonalBlock(np.eye(20), bound=np.full(20, 0.2), limit=True)
    return replace(design(20, 2), packing=(*design(20).packing, cap))


def linear():
    tables = np.random.default_rng(2).uniform(size=(2, 6, 2000))
    return Instance((DiagonalBlock(tables[0]),), (DiagonalBlock(tables[1]),))


def determinant():
    plain, caps = design(300, 3), DiagonalBlock(20 * np.eye(300))
    return Instance((*plain.packing, caps), (replace(plain.covering[0], mean="geometric"),))


def assert_agrees(certificate, path):
    alone = api.optimize(path, certificate.eps)
    assert (certificate.status, alone.status) == ("optimal", "optimal")
    assert api.verify(certificate).valid
    assert max(certificate.lower, alone.lower) <= min(certificate.upper, alone.upper)


@pytest.mark.parametrize("example", [design, every_kind, awkward, limited, linear, determinant])
def test_a_sharded_solve_agrees_with_one_process(example, address, tmp_path):
    path = saved(example(), tmp_path)
    assert_agrees(api.optimize(path, 0.05, scheduler=address), path)


def test_one_variable_needs_only_one_worker(address, tmp_path):
    path = saved(design(1, 1), tmp_path)
    assert_agrees(api.optimize(path, 0.05, scheduler=address), path)


def test_a_large_block_runs_on_the_client(address, tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "LARGEST_DENSE", 4)
    path = saved(design(50, 5), tmp_path)
    with (
        pytest.warns(InputWarning, match="covering block 0 .* on the client"),
        connect(address, path) as found,
    ):
        assert [block.is_local for block in found.blocks] == [False, True]
        assert_agrees(solve(found, Settings(eps=0.05), Hooks(), None), path)


def test_a_killed_worker_costs_only_time(address, client, tmp_path):
    path, victims = saved(design(), tmp_path), [min(client.run(os.getpid).values())]

    def kill(progress):
        if victims and progress.iterations:
            os.kill(victims.pop(), signal.SIGKILL)

    with connect(address, path) as instance:
        instance = replace(
            instance, covering=(instance.covering[0].mapped(lambda block, x: block, np.ones(4000)),)
        )
        certificate = solve(instance, Settings(eps=0.01), Hooks(progress=kill), None)
    assert not victims
    assert_agrees(certificate, path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_writes_the_certificate_and_leaves_no_process(tmp_path):
    psutil = pytest.importorskip("psutil")
    path, output, log = saved(design(20000, 30), tmp_path), tmp_path / "cert.json", tmp_path / "stderr"
    command = [sys.executable, "-m", "sdpcli", "optimize", path, "--eps", "1e-9", "-o", output, "-v"]
    with log.open("w") as errors:
        process = subprocess.Popen(
            [*command, "--scheduler", "local", "--threads", "2"], stderr=errors, start_new_session=True
        )
    try:
        deadline = time.monotonic() + 120
        while "gap" not in log.read_text():
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.05)
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        listening = {c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"}
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        assert process.wait(60) == 130
    finally:
        process.kill()
    assert listening == {"127.0.0.1"}
    assert len(family) >= 3
    assert all(p.status() == psutil.STATUS_ZOMBIE for p in psutil.wait_procs(family, 10)[1])
    assert "Traceback" not in log.read_text() and "leaked" not in log.read_text()
    assert json.loads(output.read_text())["status"] == "stopped"
    assert api.verify(output).valid
