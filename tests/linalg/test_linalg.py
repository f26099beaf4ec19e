"""Sparse products, factors, Lanczos and null spaces, against dense computation."""

import numpy as np
import pytest
import scipy.sparse as sp

from sdpcli.linalg import products
from sdpcli.linalg.conjugate_gradients import Projected, Relaxed, Triangles, solve_block
from sdpcli.kernels.factor import SparseFactor, separator_size
from sdpcli.linalg.lanczos import Lanczos, relative_error, steps_needed
from sdpcli.linalg.nullspace import kernel
from sdpcli.model.definite import matrix_defect
from tests.verify.cases import cycle, hypercube, incidence


def definite(size, seed=0):
    half = sp.random_array((size, size), density=4 / size, rng=np.random.default_rng(seed))
    return sp.csr_array(half @ half.T + sp.eye_array(size)).sorted_indices()


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(60,), (60, 1), (60, 7)])
def test_products(threads, dtype, shape, monkeypatch):
    monkeypatch.setattr(products, "THREADED_WORK", 10)
    matrix, block = definite(60).astype(dtype), np.random.default_rng(1).standard_normal(shape).astype(dtype)
    with products.using_threads(threads):
        assert products.product(matrix, block) == pytest.approx(matrix.toarray() @ block, abs=1e-4)
    out = np.ones((20, *shape[1:]), dtype)
    products.add_product(matrix, slice(10, 30), block, out)
    products.add_scaled(-2.0, block[:20], out)
    assert out == pytest.approx(1 + matrix.toarray()[10:30] @ block - 2 * block[:20], abs=1e-4)


def test_an_error_on_another_thread_reaches_the_caller():
    with products.using_threads(2), pytest.raises(ZeroDivisionError):
        products.in_parallel(lambda item: 1 / item, [1, 0], work=1e9)


def test_a_factor_solves_blocks_and_counts_negative_eigenvalues():
    matrix = definite(80)
    factor, right = SparseFactor(matrix), np.random.default_rng(2).standard_normal((80, 5))
    assert factor.update(matrix.data) == 0
    assert matrix @ factor.solve(right) == pytest.approx(right)
    root = factor.root_times(np.eye(80))
    assert root @ root.T == pytest.approx(matrix.toarray(), abs=1e-12)
    shifted = sp.csr_array(matrix - 1.3 * sp.eye_array(80)).sorted_indices()
    assert factor.update(shifted.data) == np.count_nonzero(np.linalg.eigvalsh(shifted.toarray()) < 0)


@pytest.mark.parametrize("warm", [False, True])
def test_conjugate_gradients_solve_off_the_given_directions(warm):
    rng, edges = np.random.default_rng(3), hypercube(6)
    matrix = sp.csr_array(edges.T @ edges - sp.eye_array(64), dtype=np.float32)  # -1 on the constants
    right = rng.standard_normal((64, 3), np.float32)
    exact = np.linalg.solve(matrix.toarray(), right - right.mean(axis=0))
    guess = np.float32(3 * exact + 0.1 * rng.standard_normal((64, 3))) if warm else None
    matrix, exact = matrix.sorted_indices() * np.float32(0.2), exact * 5
    operator = Relaxed(Projected(matrix, np.full((64, 1), 1 / 8)), Triangles(matrix), 1.15)
    assert solve_block(operator, right.copy(), guess, 1e-4, lambda: None) == pytest.approx(exact, abs=1e-3)
    ones = np.ones((64, 1), np.float32)
    whole = Relaxed(Projected(matrix, None), Triangles(matrix), 1.15)
    assert solve_block(whole, ones, None, 1e-4, lambda: None) is None


def test_lanczos_finds_both_ends_within_its_bound():
    values = np.linspace(1, 2, 500)
    steps = steps_needed(500, 0.01)
    lanczos = Lanczos(lambda v: values * v, np.random.default_rng(4).standard_normal(500), keep=True)
    least, greatest = lanczos.advance(steps).extremes()
    assert 1 - 1e-12 <= least < 1.01 and 2 * 0.99 < greatest <= 2 + 1e-12
    assert relative_error(500, steps) <= 0.01 < relative_error(500, steps - 1)
    vector = lanczos.lowest_vectors(3)[:, 0]
    assert vector @ (values * vector) / (vector @ vector) == pytest.approx(least, rel=1e-6)


def test_lanczos_ends_on_an_invariant_subspace():
    lanczos = Lanczos(lambda v: np.array([1.0, 1, 5, 5]) * v, np.ones(4)).advance(9)
    assert (lanczos.exhausted, lanczos.steps) == (True, 2)
    assert lanczos.extremes() == pytest.approx((1, 5))


@pytest.mark.parametrize("size", [12, 300])
@pytest.mark.parametrize("signs", [False, True])
def test_the_kernel_of_two_cycles_and_an_empty_row(size, signs):
    edges = sp.block_diag([cycle(size), cycle(size), sp.csr_array((1, 1))], format="csr")
    edges = abs(edges) if signs else edges  # even cycles: the kernel then alternates
    matrix = sp.csr_array(edges.T @ edges)
    null = kernel(matrix)
    assert len(null) == 3
    assert abs(matrix @ null.basis).max() < 1e-9
    assert (null.basis[null.ground].toarray() == np.eye(3)).all()


def test_separators_tell_a_mesh_from_an_expander():
    def pattern(edges):
        return sp.csr_array(edges.T @ edges)

    grid = np.arange(3600).reshape(60, 60)
    mesh = np.r_[np.c_[grid[1:].ravel(), grid[:-1].ravel()], np.c_[grid[:, 1:].ravel(), grid[:, :-1].ravel()]]
    hub = np.c_[np.zeros(3599, int), np.arange(1, 3600)]
    assert separator_size(pattern(incidence(3600, mesh)), 10) <= 120
    assert separator_size(pattern(incidence(3600, np.r_[mesh, hub])), 10) <= 120
    assert separator_size(pattern(hypercube(12)), 10) >= 900


@pytest.mark.parametrize("phase", [1.0, np.exp(0.3j)])
@pytest.mark.parametrize("ignored", [False, True])
def test_the_input_check_finds_a_negative_direction_unless_it_is_ignored(phase, ignored):
    edges, turn = hypercube(10), sp.diags_array(phase ** np.arange(1024))
    matrix = sp.csr_array(turn @ (edges.T @ edges - sp.eye_array(1024)) @ turn.conj())  # -1, then 1 to 19
    defect = matrix_defect(matrix, turn.diagonal()[None] if ignored else None)
    assert defect is None if ignored else (defect.eigenvalue, defect.share) == pytest.approx((-1, 1 / 19))
