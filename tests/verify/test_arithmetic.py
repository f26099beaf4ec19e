"""What the proofs assume of the arithmetic, of LAPACK and of the kernels, held against fractions."""

import operator
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from sdpcli.base.arrays import to_dense
from sdpcli.kernels.factor import SparseFactor
from sdpcli.model.directions import orthogonal
from sdpcli.verify import terms
from sdpcli.verify.balls import PRECISIONS, Ball
from sdpcli.verify.directions import orthonormal, project
from sdpcli.verify.exact import Exact, nonzero_rows, times
from sdpcli.verify.factor import Bordered, _cholesky, _error, by_cholesky
from sdpcli.verify.scores import enclosed_forms, enclosed_squares
from tests.verify import cases


def exactly(array):
    array = np.asarray(to_dense(array))
    return np.array([Fraction(*entry.as_integer_ratio()) for entry in array.ravel()]).reshape(array.shape)


def encloses(ball, exact):
    return (abs(exactly(ball.mid) - exact) <= exactly(ball.radius)).all()


def operand(rng, dtype, exponent, spread, is_sparse):
    """Return a ball, and a corner of it in fractions."""
    mid = np.ldexp((rng.standard_normal((4, 4)) * (rng.random((4, 4)) < 0.7)).astype(dtype) / 3, exponent)
    radius = abs(mid) * spread
    corner = exactly(mid) + exactly(radius) * rng.choice([-1, 1], (4, 4))
    return Ball(mid, radius if spread else None).map(sp.csr_array if is_sparse else np.asarray), corner


@pytest.mark.parametrize("dtype", PRECISIONS)
@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("spread", [0, 1e-15, 0.5])
def test_results_enclose_the_exact_ones(dtype, is_sparse, spread):
    rng = np.random.default_rng(0)
    for exponents in [
        (0, 0),
        (40, -40),
        (-530, -530),
        (-600, -600),
        (500, -1060),
        (-1070, 0),
        (-1060, -1060),
    ]:
        (a, exact_a), (b, exact_b) = (operand(rng, dtype, e, spread, is_sparse) for e in exponents)
        for apply in (operator.add, operator.sub, operator.matmul):
            assert encloses(apply(a, b), apply(exact_a, exact_b))
        assert encloses(a * b.dense()[0], exact_a * exact_b[0])
        assert encloses(a * b.dense()[:, :1], exact_a * exact_b[:, :1])
        dots, exact = a.dense().dots(b.dense()), (exact_a * exact_b).sum(axis=1)
        assert (exactly(dots.lower) <= exact).all()
        assert (exact <= exactly(dots.upper)).all()


@pytest.mark.parametrize("dtype", PRECISIONS)
@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("spread", [0, 1e-15, 0.5])
@pytest.mark.parametrize("exponent", [0, -540, -1060])
def test_one_radius_a_row_encloses_columns_of_any_size(dtype, is_sparse, spread, exponent, monkeypatch):
    monkeypatch.setattr(terms, "PIECE", 12)
    rng = np.random.default_rng(0)
    for _ in range(5):
        matrix, exact_matrix = operand(rng, dtype, exponent, spread, is_sparse)
        factor, exact_factor = operand(rng, dtype, rng.choice([0, 30, -540, -1060], 4), spread, False)
        exact, found = exact_matrix @ exact_factor, list(terms.product_rows(matrix, factor))
        assert [len(image.mid) for _, image in found] == [3, 1]
        assert all(encloses(image, exact[rows]) for rows, image in found)


def test_a_long_sum_that_always_rounds_down():
    row = np.r_[1.0, np.full(5000, 2.0**-53)]
    assert encloses(Ball(sp.csr_array(row[None])).sums(), exactly(row).sum())


def test_zeros_stay_exact():
    product = Ball(np.array([[1e-300, 0]])) @ Ball(np.array([[0, 1e-300], [1e-300, 0]]))
    assert product.upper[0, 0] == 0 < product.upper[0, 1]


@pytest.mark.parametrize("angle", [1, 1e-8])
def test_the_projection_encloses_the_exact_one(angle):
    rng = np.random.default_rng(0)
    rows, columns = rng.standard_normal(6) + angle * rng.standard_normal((3, 6)), rng.standard_normal((6, 2))
    exact = exactly(columns)
    for direction in filter(np.any, orthogonal(rows)):
        exact = exact - np.outer(direction, direction @ exact) / (direction @ direction)
    assert not (exactly(rows) @ exact).any()
    found = project(orthonormal(Ball(rows)), Ball(columns))
    assert encloses(found, exact)
    assert found.radius.max() < 1e-12 / angle


def test_exact_products():
    rng = np.random.default_rng(0)
    matrix = np.ldexp(rng.standard_normal((5, 4)), rng.integers(-1070, 900, (5, 4))) * [
        [1],
        [0],
        [1],
        [1],
        [0],
    ]
    vector = rng.standard_normal(4)
    assert (times(matrix, Exact.of(vector)).fractions() == exactly(matrix) @ exactly(vector)).all()
    rows = np.array([[0.1, -0.1, 0], [2.0**60, 1, -(2.0**60)], [0.1, 0.2, -(0.1 + 0.2)]])
    assert nonzero_rows(rows, np.ones(3)).tolist() == [False, True, True]
    assert nonzero_rows(rows[1:2], np.ones(3)).tolist() == [True]


@pytest.mark.skipif(len(PRECISIONS) < 2, reason="no extended precision on this platform")
def test_the_dense_factorisation_keeps_its_error_bound():
    """At a size where LAPACK works in blocks, with badly conditioned blocks."""
    rng = np.random.default_rng(0)
    root = rng.standard_normal((300, 300)) * np.logspace(0, -6, 300)
    root[1:20] = root[0] + 1e-3 * root[1:20]
    matrix = root @ root.T + 1e-12 * np.eye(300)
    lower = _cholesky(matrix.copy())
    wide = lower.astype(np.longdouble)
    bound = _error(abs(lower) @ abs(lower).sum(axis=0), np.count_nonzero(lower, axis=1))
    assert (abs(wide @ wide.T - matrix).sum(axis=1) <= bound).all()


@pytest.mark.skipif(len(PRECISIONS) < 2, reason="no extended precision on this platform")
@pytest.mark.parametrize("lowered", [0, 1])
def test_the_sparse_factorisation_keeps_its_error_bound(lowered, kernels):
    """With supernodes of every size, and pivots of both signs."""
    edges, rng = cases.hypercube(9), np.random.default_rng(0)
    matrix = sp.csr_array(
        edges.T @ edges - sp.diags_array(lowered * rng.uniform(2, 4, 512) - 1e-9)
    ).sorted_indices()
    factor = SparseFactor(matrix)
    assert bool(factor.update(matrix.data)) == lowered
    root = factor.root_times(np.eye(512)).astype(np.longdouble)
    residual = abs((root * np.sign(factor.pivots)) @ root.T - matrix.toarray()).sum(axis=1)
    bound = _error(*factor.magnitudes())
    assert (residual <= bound).all() and (residual > bound / 1e5).any()


@pytest.mark.parametrize("scale", [1.0, 1e-160, 1e-310])
@pytest.mark.parametrize("width", [0.0, 1e-9])
def test_fused_scores_are_enclosed(scale, width, kernels):
    rng = np.random.default_rng(0)
    dense = rng.standard_normal((12, 12)) * (rng.random((12, 12)) < 0.4) * np.logspace(-8, 0, 12)[:, None]
    dense[0], dense[1] = 0, np.eye(12)[2] - np.eye(12)[3]
    mid = scale * (1 + 1e-7 * rng.standard_normal((12, 21)))  # rows that nearly cancel
    factor = Ball(mid, width * abs(mid) if width else None)
    corner = exactly(mid) + exactly(width * abs(mid)) * rng.choice([-1, 1], (12, 1))
    image = exactly(dense) @ corner
    squares, forms = (each(sp.csr_array(dense), factor) for each in (enclosed_squares, enclosed_forms))
    assert encloses(squares, (image * image).sum(axis=1)) and encloses(forms, (image * corner).sum(axis=1))
    assert squares.radius[0] == forms.radius[0] == 0
    assert max(squares.radius.max(), forms.radius.max()) < 1e3 * (1e-14 + width) * scale**2 + 1e-290


def test_a_factorisation_that_succeeds_by_rounding_is_no_proof():
    rng, fooled = np.random.default_rng(0), 0
    for _ in range(60):
        root = rng.integers(-9, 10, (6, 5)) * 1.0
        singular = root @ root.T
        fooled += _cholesky(singular.copy()) is not None
        ball = Ball(singular, 0 * singular)
        assert not by_cholesky(ball).proved
        bordered = Bordered(ball.map(sp.csr_array), Ball(np.empty((0, 6))))
        assert not bordered.by_ldl(bordered.analysed(1e9)).proved
    assert fooled > 10
