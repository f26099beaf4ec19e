"""Every back end for matrix blocks passes the same tests, against dense eigenvalues."""

import math
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from sdpcli.backends.choice import choose
from sdpcli.base.arrays import to_dense
from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from tests.verify.cases import as_kind, cycle, hypercube, incidence, spectrum

BACKENDS = ("dense", "sketched", "sketched, iterative")


def example(name, size):
    rng = np.random.default_rng(size)
    chords = rng.integers(size, size=(2 * size, 2))
    edges = sp.vstack([cycle(size), incidence(size, chords[chords[:, 0] != chords[:, 1]])], format="csr")
    laplacian, ones = sp.csr_array(edges.T @ edges), np.ones((1, size))
    if name == "ignore":
        return FactoredBlock(edges, ignore=ones)
    if name == "bound and ignore":
        return FactoredBlock(edges, bound=laplacian + sp.eye_array(size), ignore=ones)
    if name == "matrix bound":
        return FactoredBlock(sp.eye_array(size, format="csr"), bound=laplacian + sp.eye_array(size))
    vectors = np.r_[edges.toarray(), np.eye(size)][:, None]
    return as_kind("sparse", vectors, bound=rng.uniform(1, 3, size))


@pytest.fixture(params=BACKENDS)
def backend(request):
    return request.param


@pytest.fixture(
    params=[("ignore", 30), ("ignore", 170), ("bound and ignore", 40), ("matrix bound", 40), ("entries", 25)],
    ids=str,
)
def block(request):
    return example(*request.param)


def loaded(block, backend, covering):
    rng = np.random.default_rng(0)
    pencil, x = choose(block, only=backend).pencil(block, covering, rng), rng.uniform(1, 3, block.variables)
    assert pencil.name == backend
    pencil.load(x)
    values = spectrum(block, x)
    return pencil, x, 1 / values[0] if covering else values[-1]


@pytest.mark.parametrize("covering", [False, True])
def test_a_confirmed_top_is_above_the_top_and_close_to_it(block, backend, covering):
    pencil, _, top = loaded(block, backend, covering)
    assert 0.5 * top < pencil.largest_eigenvalue() <= top * (1 + 1e-6)
    assert top < pencil.confirmed_eigenvalue(1e-4) < top * (1 + 3e-4 * pencil.least_margin)


@pytest.mark.parametrize("covering", [False, True])
def test_definiteness_changes_at_the_top(block, backend, covering):
    pencil, _, top = loaded(block, backend, covering)
    assert pencil.is_clearly_definite(top * 1.001)
    assert not pencil.is_clearly_definite(top * (1 - 1e-7))


@pytest.mark.parametrize("covering", [False, True])
def test_solves_stay_off_the_ignored_directions(block, backend, covering):
    pencil, x, top = loaded(block, backend, covering)
    pencil.accuracy = 1e-6
    assert pencil.factor(1.2 * top)
    a, b = (1.2 * top, -1) if covering else (-1 / (1.2 * top), 1)
    slack = a * to_dense(block.combine(x)) + b * to_dense(block.bound_matrix())
    basis = np.eye(block.size) if block.ignore is None else la.null_space(block.ignore)
    right = np.random.default_rng(1).standard_normal((block.size, 20))
    exact = basis @ np.linalg.solve(basis.T @ slack @ basis, basis.T @ right)
    found = pencil.solve(right)
    assert np.linalg.norm(found - exact) < 1e-3 * np.linalg.norm(exact)
    assert basis @ (basis.T @ found) == pytest.approx(found, abs=1e-10 * abs(found).max())


def test_a_graph_in_two_pieces_covers_at_no_scale(backend):
    block = FactoredBlock(sp.block_diag([cycle(9), cycle(8)], format="csr"), ignore=np.ones((1, 17)))
    pencil = choose(block, only=backend).pencil(block, True, np.random.default_rng(0))
    pencil.load(np.ones(17))
    assert pencil.confirmed_eigenvalue(1e-4) == math.inf


def test_rows():
    block = DiagonalBlock(np.array([[1.0, 2], [3, 0]]), bound=np.array([1.0, 6]))
    packing, covering = (
        choose(block).pencil(block, side, np.random.default_rng(0)) for side in (False, True)
    )
    for pencil, top in ((packing, 3), (covering, 2)):
        pencil.load(np.ones(2))
        assert (pencil.name, pencil.largest_eigenvalue()) == ("diagonal", top)


@pytest.mark.parametrize(
    ("vectors", "name"),
    [
        (cycle(40), "dense"),
        (np.ones((5, 500)), "dense"),
        (cycle(5000), "sketched"),
        (hypercube(14), "sketched, iterative"),
    ],
)
def test_the_choice_follows_structure_and_size(vectors, name):
    assert choose(FactoredBlock(vectors)).name == name


def test_rotating_no_columns_prints_nothing():
    """LAPACK's complaints go to standard output, where a certificate may be, and only as the process ends."""
    code = (
        "import numpy as np; from sdpcli.backends.dense import Rotation;"
        "print(Rotation(np.ones((1, 4))).restrict(np.zeros((4, 0))).shape)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "(3, 0)\n"
