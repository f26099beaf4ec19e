"""Each oracle against a dense computation, within the tolerances of Appendix D."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import logsumexp

from sdpcli.base.errors import InputError
from sdpcli.engines.paper import choice, pieces, sketch
from sdpcli.engines.paper.approximations import probes_needed
from sdpcli.engines.paper.form import standard_form
from sdpcli.engines.paper.oracle import COVERING, PACKING, DirectSum, EigenOracle, RowsOracle
from sdpcli.engines.paper.sketch import PolynomialOracle, RationalOracle
from sdpcli.model.blocks import DenseBlock, DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance
from tests.paper.support import as_matrices, dense, gradient, random_matrices

EPS = 1 / 20
KINDS = [
    (EigenOracle, PACKING),
    (EigenOracle, COVERING),
    (PolynomialOracle, PACKING),
    (PolynomialOracle, COVERING),
    (RationalOracle, COVERING),
]


def make(kind, piece, sign, probes=None, eps=EPS):
    if kind is EigenOracle:
        return kind(piece, sign)
    return kind(piece, sign, eps, probes, np.random.default_rng(0))


def stacked(matrices):
    return pieces.scaled_matrices(DenseBlock(matrices), np.eye(matrices.shape[1]))


def ring(size):
    """Return a sparse block: the edges of a cycle, and a loop at each vertex."""
    identity = sp.eye_array(size, format="csr")
    return FactoredBlock(
        sp.csr_array(sp.vstack([identity - identity[np.roll(np.arange(size), 1)], identity]))
    )


def check(oracle, matrices, x, tolerance):
    oracle.evaluate(x)
    values = np.linalg.eigvalsh(np.tensordot(x, matrices, 1))
    # The absolute term is rounding. It stands for the paper's e^(-10K) Tr C_i.
    np.testing.assert_allclose(
        oracle.gradient, gradient(matrices, x, oracle.sign), rtol=tolerance, atol=1e-13
    )
    assert oracle.soft == pytest.approx(oracle.sign * logsumexp(oracle.sign * values), abs=tolerance)
    extreme = values[-1] if oracle.sign == PACKING else values[0]
    assert oracle.extreme() == pytest.approx(extreme, rel=tolerance)
    assert not oracle.exceeds(1.001 * extreme)
    assert oracle.exceeds(extreme / 2) or extreme < 2 * np.log(len(values))


@pytest.mark.parametrize(("kind", "sign"), KINDS)
@pytest.mark.parametrize("storage", ["stacked", "sparse"])
def test_gradients_and_eigenvalues_while_x_grows_past_overflow(kind, sign, storage):
    if storage == "stacked":
        matrices = random_matrices(12, 7, 3, seed=0)
        piece = stacked(matrices)
    else:
        vectors = ring(20).vectors.toarray()
        matrices = vectors[:, :, None] * vectors[:, None, :]
        piece = pieces.Scaled(ring(20), sp.eye_array(20, format="csr"))
    oracle, rng = make(kind, piece, sign), np.random.default_rng(1)
    x = np.full(len(matrices), 0.02)
    for growth in [1, 1.01, 30, 1.001, 1.05, 20, 1.02, 100, 1.001, 0.01]:
        x = x * growth ** rng.uniform(0.9, 1, len(x))
        check(oracle, matrices, x, 1e-9 if kind is EigenOracle else EPS / 20)


def test_the_rational_oracle_takes_a_width_that_the_polynomial_refuses():
    stretch = np.array([1, 1, 1, 1e5])
    matrices = random_matrices(6, 4, 2, seed=0) * np.outer(stretch, stretch)
    x = np.full(6, 5.0)
    oracle = make(RationalOracle, stacked(matrices), COVERING)
    oracle.evaluate(x)
    np.testing.assert_allclose(oracle.gradient, gradient(matrices, x, -1), rtol=EPS / 20)
    with pytest.raises(InputError, match=r"too wide for the polynomial oracle.*--oracle rational"):
        make(PolynomialOracle, stacked(matrices), COVERING).evaluate(x)


@pytest.mark.parametrize(("kind", "sign"), KINDS[2:])
def test_lemma_5_18_gaussian_probes_meet_the_tolerance_that_they_were_counted_for(kind, sign):
    matrices, x, error = random_matrices(6, 4, 2, seed=0), np.full(6, 1.5), 0.02
    oracle = make(kind, stacked(matrices), sign, probes_needed(error, failure=1e-3))
    oracle.evaluate(x)
    errors = abs(oracle.gradient / gradient(matrices, x, sign) - 1)
    assert 1e-5 < errors.max() <= 2 * error


@pytest.mark.parametrize(("kind", "sign"), KINDS)
def test_lemma_5_2_the_running_sum_is_the_sum_of_the_densities(kind, sign):
    matrices, rows = random_matrices(5, 4, 2, seed=0), np.random.default_rng(1).random((3, 5))
    joined = np.zeros((5, 7, 7))
    joined[:, :3, :3], joined[:, 3:, 3:] = as_matrices(rows), matrices
    oracle = DirectSum([RowsOracle(pieces.Rows(rows), sign), make(kind, stacked(matrices), sign)])
    oracle.evaluate(np.ones(5))
    oracle.remember()
    oracle.forget()
    total = np.zeros(5)
    for x in np.cumsum(np.random.default_rng(2).random((12, 5)), axis=0):
        check(oracle, joined, x, EPS / 20)
        oracle.remember()
        total += oracle.gradient
    for summed, expected in [(False, oracle.gradient), (True, total)]:
        weights, factor = oracle.parts(summed)
        np.testing.assert_allclose(rows.T @ weights + np.tensordot(matrices, factor @ factor.T, 2), expected)


def test_a_large_block_averages_evenly_spaced_iterations(monkeypatch):
    monkeypatch.setattr(sketch, "SUMMED_SIZE", 0)
    piece = stacked(random_matrices(5, 4, 2, seed=0))
    oracle, gradients = make(PolynomialOracle, piece, PACKING, probes=2), []
    for _ in range(100):
        oracle.evaluate(np.ones(5))
        oracle.remember()
        gradients.append(oracle.gradient)
    np.testing.assert_allclose(piece.inner(oracle.parts(True)[0]), 100 * np.mean(gradients[::8], axis=0))


def chosen(instance, name):
    return choice.choose_oracles(standard_form(instance, 1e-3), EPS, name, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("auto", ["exact", "exact"]),
        ("exact", ["exact", "exact"]),
        ("polynomial", ["polynomial", "polynomial"]),
        ("rational", ["polynomial", "rational"]),
    ],
)
def test_the_oracle_can_be_named(name, expected):
    matrices = random_matrices(4, 3, 2, seed=0)
    assert [oracle.name for oracle in chosen(dense(matrices, matrices), name)] == expected


def test_large_sparse_blocks_are_sketched_and_the_width_picks_the_covering_oracle():
    block = ring(choice.EXACT_SIZE + 1)
    narrow = chosen(Instance((block,), (block,)), "auto")
    assert [(oracle.name, oracle.probes) for oracle in narrow] == [("polynomial", choice.MOST_PROBES)] * 2
    cheap = DiagonalBlock(np.full((1, block.variables), 1e-3))
    assert [oracle.name for oracle in chosen(Instance((cheap,), (block,)), "auto")] == [
        "constant",
        "rational",
    ]
