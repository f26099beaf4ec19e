"""Without the compiled kernels everything still works, and says once that it could be faster."""

import json
import subprocess
import sys

import pytest
import scipy.sparse as sp

import sdpcli
from sdpcli.kernels import are_compiled
from sdpcli.model.blocks import FactoredBlock
from tests.cli.running import PATIENCE, environment
from tests.solver.support import connectivity, solved
from tests.verify.cases import covering, cycle, hypercube


def run(*words, kernels):
    command = [sys.executable, "-m", "sdpcli", *map(str, words)]
    settings = {"env": environment() | {"SDPCLI_KERNELS": kernels}, "timeout": PATIENCE}
    return subprocess.run(command, capture_output=True, text=True, check=True, **settings)


def test_the_version_says_when_the_kernels_are_plain():
    plain = run("--version", kernels="plain")
    assert plain.stdout == f"sdpcli {sdpcli.__version__}\n" and "compiled kernels" in plain.stderr
    if are_compiled():
        assert run("--version", kernels="baseline").stderr == ""


@pytest.mark.parametrize(("size", "warnings"), [(400, 0), (6000, 1)])
def test_only_a_large_solve_says_so_and_only_once(size, warnings, tmp_path):
    edges = cycle(size)
    cut = FactoredBlock(sp.eye_array(size, format="csr"), bound=sp.csr_array(edges.T @ edges / 4))
    sdpcli.write(covering(cut), tmp_path / "ring.h5")
    solve = run("optimize", tmp_path / "ring.h5", "-o", tmp_path / "ring.json", kernels="plain")
    assert solve.stderr.count("warning: the compiled kernels") == warnings
    verdict = json.loads(run("verify", tmp_path / "ring.json", "--json", kernels="plain").stdout)
    assert verdict["assurance"] == "proved" and verdict["lower"] <= size <= verdict["upper"]


@pytest.mark.parametrize(("dimension", "backend"), [(7, "sketched"), (11, "sketched, iterative")])
def test_both_sparse_back_ends_solve_on_any_kernels(dimension, backend, kernels):
    instance = connectivity(hypercube(dimension))
    assert sdpcli.width(instance).blocks[-1].backend == backend
    solved(instance, dimension * 2 ** (dimension - 2), eps=0.1)
