"""The sparse and dense passes, plain and compiled, against dense NumPy."""

import numpy as np
from hypothesis import strategies as st

from sdpcli.engines.primal_dual.matrices import SparseRows
from sdpcli.kernels import dense, sparse
from tests.kernels.support import COLUMNS, SIZES, TYPES, assert_close, for_any, scattered


@for_any(rows=SIZES, size=SIZES, columns=COLUMNS, dtype=TYPES)
def test_products(kernels, rng, rows, size, columns, dtype):
    matrix, block = scattered(rng, rows, size, dtype), rng.standard_normal((size, columns), dtype)
    image = matrix.toarray().astype(float) @ block
    assert sparse.product(matrix, block).dtype == dtype
    assert_close(sparse.product(matrix, block), image, dtype)
    some, out = slice(rows // 3, rows - rows // 4), np.ones((rows, columns), dtype)
    sparse.add_product(matrix, block, out[some], some)
    assert_close(out[some], 1 + image[some], dtype)
    assert (np.delete(out, some, axis=0) == 1).all()
    if columns:
        assert_close(sparse.product(matrix, block[:, 0]), image[:, 0], dtype)


@for_any(size=SIZES, columns=COLUMNS, dtype=TYPES, stored=TYPES)
def test_scores_have_the_precision_of_the_wider(kernels, rng, size, columns, dtype, stored):
    matrix, block = scattered(rng, size, size, dtype), rng.standard_normal((size, columns), stored)
    image, wider = matrix.toarray().astype(float) @ block, np.result_type(dtype, stored)
    assert_close(sparse.squared_images(matrix, block), (image * image).sum(axis=1), wider)
    assert_close(sparse.row_forms(matrix, block) / 10, (image * block).sum(axis=1) / 10, wider)


@for_any(rows=SIZES, size=SIZES, dtype=TYPES)
def test_rescaling(kernels, rng, rows, size, dtype):
    matrix, left, right = scattered(rng, rows, size), rng.random(rows), rng.random(size)
    found = sparse.rescaled(matrix, left, right, dtype)
    assert found.dtype == dtype
    assert_close(found.toarray(), matrix.toarray() * left[:, None] * right, dtype)


@for_any(rows=st.integers(1, 70), size=SIZES, count=SIZES)
def test_taking_and_transposing(kernels, rng, rows, size, count):
    matrix, chosen = scattered(rng, rows, size), rng.integers(rows, size=count)
    expected, x, y = matrix.toarray()[chosen], rng.random(size), rng.random(count) * (rng.random(count) < 0.7)
    assert (sparse.taken_rows(matrix, chosen).toarray() == expected).all()
    taken = SparseRows(matrix.indptr, matrix.indices, matrix.data, matrix.shape).take(chosen)
    assert_close(taken @ x, expected @ x)
    assert_close(taken.combine(y), y @ expected)
    assert_close(taken.transposed() @ y, y @ expected)
    assert (sparse.stable_order(chosen, rows) == np.argsort(chosen, kind="stable")).all()


@for_any(size=st.integers(0, 3000), columns=COLUMNS, dtype=TYPES)
def test_sums(kernels, rng, size, columns, dtype):
    left, right = rng.random((2, size, columns), dtype)
    assert_close(dense.dot(left, right), np.vdot(left.astype(float), right), dtype)
    expected = 2 * left - 3 * right
    assert_close(dense.combined(2, left, -3, right), expected, dtype)
    assert_close(dense.combined(2, left, -3, right, out=right), expected, dtype)
    x, y, z = rng.standard_normal((3, size))
    assert_close(dense.multiplied(2, x, y), 2 * x * y)
    assert_close(dense.multiplied(2, x, y, plus=z), 2 * x * y + z)


@for_any(size=SIZES, columns=COLUMNS, dtype=TYPES, target=TYPES)
def test_scaling_some_columns_leaves_the_others(kernels, rng, size, columns, dtype, target):
    block, scales = rng.random((size, columns + 5), dtype)[:, 2:-3], rng.random(size)
    out = np.ones((size, columns + 2), target)
    dense.scaled_rows(block, scales, out[:, 1:-1])
    narrower = np.float32 if np.float32 in (dtype, target) else np.float64
    assert_close(out[:, 1:-1], block * scales[:, None], narrower)
    assert (out[:, [0, -1]] == 1).all()


@for_any(size=st.integers(0, 3000), count=st.integers(0, 5), columns=COLUMNS, dtype=TYPES, stored=TYPES)
def test_products_with_a_few_long_rows(kernels, rng, size, count, columns, dtype, stored):
    basis, block = rng.random((count, size), stored), rng.random((size, columns), dtype)
    weights = rng.random((count, columns))
    assert_close(dense.along(basis, block), basis.astype(float) @ block, dtype)
    assert_close(dense.add_outer(basis, weights, block.copy()), block + basis.T @ weights, dtype)


def test_arrays_as_files_and_callers_give_them(kernels):
    """Wide indices, a stated byte order, columns first, and memory that is not aligned."""
    rng = np.random.default_rng(0)
    matrix, block = scattered(rng, 9, 9), rng.random((9, 4))
    expected = matrix @ block
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    matrix.data = matrix.data.view(matrix.data.dtype.newbyteorder("<"))
    shifted = np.frombuffer(b"." + block.tobytes(), offset=1).reshape(block.shape)
    for each in (block.astype(">f8"), np.asfortranarray(block), shifted):
        assert_close(sparse.product(matrix, each), expected)
