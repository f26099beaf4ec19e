"""The reduction of general instances to the paper's form."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from sdpcli.base.arrays import to_dense
from sdpcli.base.errors import InputError
from sdpcli.engines.paper import pieces
from sdpcli.engines.paper.form import DENSE_SIZE, standard_form
from sdpcli.model.blocks import DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock
from sdpcli.model.instance import Instance
from tests.paper.support import dense, random_matrices

VARIABLES = 7


def block_of(kind, size, **options):
    rng = np.random.default_rng(0)
    if kind == "diagonal":
        return DiagonalBlock(rng.random((size, VARIABLES)), **options)
    if kind == "rank one":
        return FactoredBlock(rng.standard_normal((VARIABLES, size)), **options)
    vectors = rng.standard_normal((2 * VARIABLES, size)) * (rng.random((2 * VARIABLES, size)) < 0.7)
    if kind == "factored":
        return FactoredBlock(sp.csr_array(vectors), np.arange(2 * VARIABLES) // 2, VARIABLES, **options)
    matrices = vectors.reshape(VARIABLES, 2, size).mT @ vectors.reshape(VARIABLES, 2, size)
    if kind == "dense":
        return DenseBlock(matrices, **options)
    where = np.nonzero(np.triu(matrices))
    return SparseBlock(*where, matrices[where], (VARIABLES, size), **options)


@pytest.mark.parametrize("kind", ["diagonal", "rank one", "factored", "sparse", "dense"])
@pytest.mark.parametrize("bound", ["identity", "diagonal", "matrix", "ignore"])
@pytest.mark.parametrize("storage", ["stacked", "small", "supports", "lanczos"])
def test_a_scaled_block_has_the_eigenvalues_and_witnesses_of_its_pencil(kind, bound, storage, monkeypatch):
    limits = ["STACK_ENTRIES", "SMALL_SIZE", "DENSE_SUPPORT"]
    for name in limits[: ["stacked", "small", "supports", "lanczos"].index(storage)]:
        monkeypatch.setattr(pieces, name, 0)
    rng, size = np.random.default_rng(1), 5
    options = {
        "identity": {},
        "diagonal": {"bound": rng.uniform(0.1, 9, size)},
        "matrix": {"bound": random_matrices(1, size, 9, seed=2)[0]},
        "ignore": {"bound": np.eye(size) - 1 / size, "ignore": np.ones((1, size))},
    }[bound]
    block = block_of(kind, size, **options)
    side = standard_form(Instance((block,), (DiagonalBlock(np.ones((1, VARIABLES))),)), 1e-3).at(4.0).packing
    basis = scipy.linalg.null_space(options.get("ignore", np.zeros((1, size))))

    def eigenvalues(x):
        pencil = (basis.T @ to_dense(matrix) @ basis for matrix in (block.combine(x), block.bound_matrix()))
        return scipy.linalg.eigvalsh(*pencil) / 4

    (piece,), x = side.pieces, rng.random(VARIABLES)
    np.testing.assert_allclose(np.linalg.eigvalsh(to_dense(piece.matrix_at(x))), eigenvalues(x), atol=1e-12)
    each = np.array([eigenvalues(unit) for unit in np.eye(VARIABLES)])
    np.testing.assert_allclose(side.largest, each[:, -1])
    if storage != "lanczos":
        np.testing.assert_allclose(side.least, each[:, 0], atol=1e-12)

    rows = isinstance(piece, pieces.Rows)
    part = rng.random(piece.size if rows else (piece.size, 2))
    (restored,) = side.restore([part])
    np.testing.assert_allclose(
        block.inner(restored) / 4, piece.matrix.T @ part if rows else piece.inner(part)
    )
    assert block.bound_inner(restored) == pytest.approx(part.sum() if rows else np.square(part).sum())


def test_the_specialisation_is_read_from_the_instance():
    rng = np.random.default_rng(0)
    matrices, rows, row = random_matrices(4, 3, 2, seed=0), rng.random((3, 4)), rng.random((1, 4))
    rotation = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    commuting = (rotation * rows.T[:, None]) @ rotation.T
    nearly = commuting + 1e-8 * matrices
    for sides, name in [
        ((matrices, matrices), "mixed SDP"),
        ((matrices, nearly), "mixed SDP"),
        ((rows, rows), "positive LP"),
        ((rows, np.eye(3) * rows.T[:, None]), "positive LP"),
        ((row, rows), "positive LP, pure covering"),
        ((matrices, row), "pure packing"),
        ((row.T[:, None], matrices), "pure covering"),
        ((matrices, rows), "commuting covering matrices"),
        ((row, commuting), "pure covering, commuting covering matrices"),
    ]:
        assert standard_form(dense(*sides), 1e-3).specialisation == name


def test_covering_rows_with_nothing_to_cover_are_left_out():
    rows = np.random.default_rng(0).random((3, 4))
    covering = DiagonalBlock(rows, bound=np.array([2.0, 0.0, -1.0]))
    side = standard_form(Instance((DiagonalBlock(rows),), (covering,)), 1e-3).covering
    np.testing.assert_allclose(side.pieces[0].matrix, rows[:1] / 2)
    np.testing.assert_allclose(side.identity()[0], [0.5, 0, 0])


def test_a_singular_covering_bound_is_raised_by_a_small_share_of_the_optimum():
    # The least sum of x with diag(x) >= [[1, -1], [-1, 1]] is 4.
    covering = DiagonalBlock(np.eye(2), bound=np.array([[1.0, -1.0], [-1.0, 1.0]]))
    form = standard_form(Instance((DiagonalBlock(np.ones((1, 2))),), (covering,)), 1e-3)
    assert 0 < form.raised_by <= 4e-3 * (1 + 1e-12)
    least = np.linalg.eigvalsh(form.covering.pieces[0].matrix_at(np.ones(2)))[0]
    assert 2 / least == pytest.approx(4 + form.raised_by)


def test_what_cannot_be_reduced_is_refused_with_the_reason():
    row = DiagonalBlock(np.ones((1, 2)))
    indefinite = DiagonalBlock(np.eye(2), bound=np.array([[0.0, 1.0], [1.0, 0.0]]))
    large = DiagonalBlock(np.ones((DENSE_SIZE + 1, 2)), ignore=np.ones((1, DENSE_SIZE + 1)))
    for packing, covering, reason in [
        (row, indefinite, "covering bound is indefinite"),
        (DiagonalBlock(np.eye(2), bound=np.ones((2, 2))), row, "packing bound is singular"),
        (DiagonalBlock(np.array([[1.0, 0.0]])), row, "costs nothing"),
        (row, large, f"up to size {DENSE_SIZE}"),
    ]:
        with pytest.raises(InputError, match=f"{reason}.*leave out --method paper"):
            standard_form(Instance((packing,), (covering,)), 1e-3)
