"""Conjugate gradients, Lanczos and null spaces, against dense computation."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import chdtr

from sdpcli.apps.numerics.spectra import definite_solver
from sdpcli.linalg.conjugate_gradients import Relaxed
from sdpcli.linalg.lanczos import Lanczos, least_overlap, relative_error, steps_needed
from sdpcli.linalg.nullspace import kernel
from sdpcli.model.validation.definite import matrix_defect
from tests.kernels.support import diagonal_places
from tests.verify.cases import cycle, hypercube


def relaxed(shift, ignoring):
    """A hypercube's Laplacian less `shift`. Its eigenvalues are 0 on the constants, and then 2 to 12."""
    edges = hypercube(6)
    matrix = sp.csr_array(edges.T @ edges - shift * sp.eye_array(64)).sorted_indices()
    ignored = np.full((1, 64), 1 / 8) if ignoring else None
    return matrix, Relaxed(matrix, diagonal_places(matrix), matrix.diagonal() ** -0.5, ignored, 1.15)


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize(("columns", "size"), [(3, 1.0), (21, 1e-60), (40, 1e60)])
def test_conjugate_gradients_solve_off_the_given_directions(warm, columns, size, kernels):
    rng, (matrix, operator) = np.random.default_rng(3), relaxed(1, ignoring=True)
    right = rng.standard_normal((64, columns))
    exact = np.linalg.solve(matrix.toarray(), right - right.mean(axis=0))
    noise = 0.1 * rng.standard_normal(right.shape)
    guess = size * (3 * exact + noise - noise.mean(axis=0)) if warm else None
    assert operator.solve(size * right, guess, 1e-4, lambda: None) / size == pytest.approx(exact, abs=1e-3)
    assert relaxed(1, ignoring=False)[1].solve(np.ones((64, 1)), None, 1e-4, lambda: None) is None


def test_a_rough_solution_gives_its_product_with_the_right_side_to_second_order():
    rng, (matrix, operator) = np.random.default_rng(3), relaxed(-0.1, ignoring=False)
    right = rng.standard_normal((64, 8))
    exact = np.linalg.solve(matrix.toarray(), right)
    found = operator.solve(right, exact + 0.2 * rng.standard_normal((64, 8)), 0.1, lambda: None)
    error = np.vdot(found - exact, matrix @ (found - exact))
    assert 1e-7 < error / np.vdot(exact, right) < 0.01
    assert np.vdot(exact - found, right) == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize(("shift", "expected"), [(1.99, True), (2.01, False), (2 - 1e-9, None)])
def test_conjugate_gradients_tell_a_definite_matrix(shift, expected, kernels):
    assert relaxed(shift, True)[1].is_definite(np.random.default_rng(0), 1000, lambda: None) is expected


@pytest.mark.parametrize("columns", [1, 2, 8])
def test_the_least_overlap_bounds_the_chi_distribution_closely(columns):
    assert 0.7e-9 < chdtr(columns, least_overlap(columns) ** 2) <= 1e-9 * (1 + 1e-9)


def test_lanczos_finds_both_ends_within_its_bound():
    values = np.linspace(1, 2, 500)
    steps = steps_needed(500, 0.01)
    lanczos = Lanczos(lambda v: values * v, np.random.default_rng(4).standard_normal(500), keep=steps)
    least, greatest = lanczos.advance(steps).extremes()
    assert 1 - 1e-12 <= least < 1.01 and 2 * 0.99 < greatest <= 2 + 1e-12
    assert relative_error(500, steps) <= 0.01 < relative_error(500, steps - 1)
    vector = lanczos.lowest_vector()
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


@pytest.mark.parametrize("phase", [1.0, np.exp(0.3j)])
@pytest.mark.parametrize("ignored", [False, True])
def test_the_input_check_finds_a_negative_direction_unless_it_is_ignored(phase, ignored):
    edges, turn = hypercube(10), sp.diags_array(phase ** np.arange(1024))
    matrix = sp.csr_array(turn @ (edges.T @ edges - sp.eye_array(1024)) @ turn.conj())  # -1, then 1 to 19
    defect = matrix_defect(matrix, turn.diagonal()[None] if ignored else None)
    assert defect is None if ignored else (defect.eigenvalue, defect.share) == pytest.approx((-1, 1 / 19))


def test_an_entry_that_cancelled_on_one_side_alone_does_not_stop_a_factor():
    edges = abs(cycle(300))
    matrix = sp.lil_array(edges.T @ edges)
    matrix[0, 150] = 1e-17
    assert len(kernel(sp.csr_array(matrix))) == 1
    solver = definite_solver(sp.csr_array(sp.block_diag([matrix] * 2) + sp.eye_array(600)))
    assert solver.solve(np.full(600, 5.0)) == pytest.approx(np.ones(600))
