"""If scipy removes or changes its private routines, the public interface gives the same answers."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse import _sparsetools

from sdpcli.linalg.compiled import PUBLIC, routines
from sdpcli.kernels.factor import SparseFactor
from sdpcli.kernels.sparse import add_product
from sdpcli.solver.engines.primal_dual.matrices import SparseRows
from tests.linalg.test_linalg import definite


def test_this_scipy_passes():
    assert routines().csr_matvec is _sparsetools.csr_matvec


def copying_its_input(*arguments, routine=_sparsetools.csc_matvecs):
    routine(*arguments[:-2], arguments[-2].copy(), arguments[-1])


@pytest.fixture(params=["removed", "changed"])
def fallback(request, monkeypatch):
    with monkeypatch.context() as patch:
        if request.param == "removed":
            patch.delattr(_sparsetools, "csr_row_index")
        else:
            patch.setattr(_sparsetools, "csc_matvecs", copying_its_input)
        routines.cache_clear()
        assert vars(routines()) == PUBLIC
    yield
    routines.cache_clear()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_products_and_solves_fall_back(fallback, dtype):
    matrix, block = definite(40), np.random.default_rng(0).standard_normal((40, 3), dtype)
    dense, out = matrix.toarray(), np.ones((20, 3), dtype)
    add_product(matrix.astype(dtype), slice(10, 30), block, out)
    add_scaled(-2.0, block[:20], out)
    assert out == pytest.approx(1 + dense[10:30] @ block - 2 * block[:20], abs=1e-4)
    factor = SparseFactor(matrix)
    factor.update(matrix.data)
    assert dense @ factor.solve(block) == pytest.approx(block, abs=1e-4)
    root = factor.root_times(np.eye(40))
    assert root @ root.T == pytest.approx(dense, abs=1e-12)


@pytest.mark.parametrize("chosen", [[5, 0, 3, 3], []])
def test_selections_fall_back(fallback, chosen):
    matrix = sp.random_array((7, 5), density=0.4, format="csr", rng=np.random.default_rng(1))
    rows = SparseRows(matrix.indptr, matrix.indices, matrix.data, matrix.shape).take(np.array(chosen, int))
    dense, x, y = matrix.toarray()[chosen], np.arange(5.0), np.arange(float(len(chosen)))
    assert rows @ x == pytest.approx(dense @ x)
    assert rows.combine(y) == pytest.approx(y @ dense)
    assert rows.transposed() @ y == pytest.approx(y @ dense)
