"""Orders and sparse factors, plain and compiled, against dense elimination and scipy's graph searches."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components, shortest_path

from sdpcli.kernels import ordering
from sdpcli.kernels.factor import SparseFactor, factor_within
from sdpcli.kernels.ordering import breadth_first, component_labels, fill_reducing_order, greedy_colours
from sdpcli.kernels.sparse import narrowed
from sdpcli.kernels.threads import using_threads
from tests.kernels.support import COLUMNS, TYPES, assert_close, dominant, for_any, graph, laplacian, lattice

SIZES = st.integers(1, 150)


def eliminated(matrix):
    """Return L, the pivots, and where L would have entries but for cancellation."""
    rest, filled, lower = matrix.copy(), matrix != 0, np.eye(len(matrix))
    for k in range(len(matrix)):
        below = slice(k + 1, None)
        lower[below, k] = rest[below, k] / rest[k, k]
        rest[below, below] -= np.outer(lower[below, k], rest[k, below])
        filled[below, below] |= np.outer(filled[below, k], filled[below, k])
    return lower, rest.diagonal(), np.tril(filled, -1)


@for_any(size=SIZES, columns=COLUMNS, dtype=TYPES)
def test_a_factor_in_any_order(kernels, rng, size, columns, dtype):
    matrix, order = dominant(rng, size, signs=True), rng.permutation(size)
    lower, pivots, filled = eliminated(matrix.toarray()[order][:, order])
    factor, block = SparseFactor(matrix, order), rng.standard_normal((size, columns), dtype)
    assert (factor.entries, factor.work) == (filled.sum(), np.square(filled.sum(axis=0)).sum())
    for multiple in (-2.0, 1.0):  # the second must leave nothing of the first
        assert factor.update(multiple * matrix.data) == np.count_nonzero(multiple * pivots < 0)
        assert_close(factor.solve(block), np.linalg.solve(multiple * matrix.toarray(), block), dtype)
    assert_close(factor.pivots[order], pivots)
    assert_close(factor.root_times(block)[order], lower * np.sqrt(abs(pivots)) @ block[order], dtype)
    sums, counts, residuals = factor.magnitudes()
    assert_close(sums[order], abs(lower) @ (abs(pivots) * abs(lower).sum(axis=0)))
    assert (counts[order] > filled.sum(axis=1)).all() and (residuals <= 1e-13 * sums).all()


@pytest.mark.parametrize("shape", ["mesh", "cube", "path", "clique", "cliques", "star"])
def test_large_factors_on_two_threads(shape, kernels):
    """They have branches and a trunk, leaves too large for a branch, and supernodes large enough for BLAS."""
    matrix = {
        "mesh": lambda: lattice(70, 70),
        "cube": lambda: lattice(14, 14, 14),
        "path": lambda: lattice(20_000),
        "clique": lambda: laplacian(900, np.transpose(np.triu_indices(900, 1))),
        "cliques": lambda: narrowed(sp.block_diag([np.ones((200, 200)) + np.eye(200)] * 3)),
        "star": lambda: laplacian(9000, [(0, leaf) for leaf in range(1, 9000)]),
    }[shape]()
    factor, right = SparseFactor(matrix), np.random.default_rng(0).standard_normal((matrix.shape[0], 70))
    found = []
    for threads in (1, 2):
        with using_threads(threads):
            assert factor.update(matrix.data) == 0
            found.append(
                [factor.solve(each) for each in (right, right[:, 0], right[:, :9].astype(np.float32))]
            )
    assert all(map(np.array_equal, *found))
    wide, single, narrow = found[0]
    assert abs(matrix @ wide - right).max() < 1e-7
    assert_close(single / 100, wide[:, 0] / 100)
    assert abs(narrow - wide[:, :9]).max() < 1e-3 * abs(wide).max()


@pytest.mark.parametrize(
    "values", [[0.0, 1, 1, 0], [1.0, 1, 1, 1], [1.0, np.inf, np.inf, 1], [np.nan, 0, 0, 1]]
)
def test_a_pivot_that_is_zero_or_no_number_is_reported(values, kernels):
    assert SparseFactor(narrowed(np.ones((2, 2)))).update(np.array(values)) is None


@for_any(size=SIZES)
def test_an_order_lists_each_row_once_whatever_the_stages(kernels, rng, size):
    edges, order = graph(rng, size), np.empty(size, np.int32)
    work = kernels.minimum_degree(
        edges.indptr, edges.indices, rng.integers(3, size=size, dtype=np.int32), np.inf, order
    )
    assert sorted(order) == list(range(size)) and 0 <= work <= size**3


def test_a_tree_does_not_fill_in_however_wide(kernels):
    children = np.arange(1, 40_000)
    matrix = laplacian(40_000, np.c_[children, (children - 1) // 8])
    assert factor_within(matrix, 1e6).entries == len(children)


def test_a_mesh_fills_in_far_less_than_its_band(kernels):
    matrix = lattice(80, 80)
    assert SparseFactor(matrix).entries < SparseFactor(matrix, np.arange(6400)).entries / 3


def test_dissection_is_taken_where_it_saves_work(kernels, monkeypatch):
    matrix = lattice(18, 18, 18)
    monkeypatch.setattr(ordering, "DISSECTED_FROM", 0)
    dissected = SparseFactor(matrix).work
    monkeypatch.setattr(ordering, "DISSECTED_FROM", np.inf)
    assert dissected < 0.8 * SparseFactor(matrix).work


@pytest.mark.parametrize("size", [2000, 30_000])
def test_an_expander_is_beyond_a_budget(size, kernels):
    ends = np.random.default_rng(0).integers(size, size=(4 * size, 2))
    assert fill_reducing_order(laplacian(size, ends), 1e7) is None


@for_any(size=SIZES)
def test_searches(kernels, rng, size):
    edges, seeds = graph(rng, size), rng.permutation(size)[: 1 + size // 2]
    search = breadth_first(edges, seeds)
    assert search.order[0] == seeds[0] and sorted(search.order) == sorted(seeds)
    distances = shortest_path(edges[search.order][:, search.order] != 0, unweighted=True)
    firsts = np.flatnonzero(search.levels == 0)[search.components]
    assert (search.levels == distances[firsts, np.arange(len(seeds))]).all()
    assert (component_labels(edges) == connected_components(edges)[1]).all()


@for_any(size=SIZES)
def test_each_vertex_takes_the_least_colour_left(kernels, rng, size):
    edges = graph(rng, size)
    colours = greedy_colours(edges)
    for vertex, row in enumerate(edges.toarray()):
        assert colours[vertex] == min(set(range(size)) - set(colours[:vertex][row[:vertex] != 0]))
