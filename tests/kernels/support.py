"""Random inputs for the kernels."""

import numpy as np
import scipy.sparse as sp
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sdpcli.kernels.sparse import narrowed

SEEDS = st.integers(0, 2**32 - 1).map(np.random.default_rng)
SIZES = st.integers(0, 70)
COLUMNS = st.sampled_from([0, 1, 2, 3, 7, 8, 16, 20, 33, 64, 127])
TYPES = st.sampled_from([np.float32, np.float64])


def for_any(**strategies):
    """A seeded property, which may share the fixture `kernels` between its examples."""
    checks = [HealthCheck.function_scoped_fixture, HealthCheck.too_slow]
    quickly = settings(max_examples=40, deadline=None, derandomize=True, suppress_health_check=checks)
    return lambda test: quickly(given(rng=SEEDS, **strategies)(test))


def scattered(rng, rows, columns, dtype=np.float64):
    """A matrix whose rows range from empty to full."""
    dense = rng.standard_normal((rows, columns)) * (rng.random((rows, columns)) < rng.random((rows, 1)) ** 4)
    return narrowed(dense.astype(dtype))


def graph(rng, size):
    """A symmetric matrix without a diagonal: anything from a few edges to a clique."""
    half = np.triu(rng.standard_normal((size, size)) * (rng.random((size, size)) < rng.random() ** 3), 1)
    return narrowed(half + half.T)


def dominant(rng, size, signs=False):
    """A symmetric matrix that elimination is stable on in any order."""
    edges = graph(rng, size)
    diagonal = (1 + abs(edges).sum(axis=1)) * (rng.choice([-1, 1], size) if signs else 1)
    return narrowed(edges.toarray() + np.diag(diagonal))


def laplacian(size, ends, shift=0.01):
    edges = sp.coo_array((np.ones(len(ends)), np.transpose(ends)), (size, size)).tocsr()
    edges = edges + edges.T
    return narrowed(sp.diags_array(edges.sum(axis=1) + shift) - edges).sorted_indices()


def lattice(*sides):
    at = np.arange(np.prod(sides)).reshape(sides)
    pairs = [
        np.c_[np.delete(at, -1, axis).ravel(), np.delete(at, 0, axis).ravel()] for axis in range(at.ndim)
    ]
    return laplacian(at.size, np.concatenate(pairs))


def diagonal_places(matrix):
    return np.flatnonzero(matrix.indices == np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)))


def assert_close(found, expected, dtype=np.float64):
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(
        found, expected, 0, 300 * np.finfo(dtype).eps * np.max(abs(expected), initial=1)
    )
