"""Renumbering a large sparse block changes nothing that a user sees."""

import numpy as np
import pytest
import scipy.sparse as sp

from sdpcli.model.blocks import DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance
from sdpcli.transforms.presolve import renumbering
from tests.solver.support import run, solved
from tests.verify.cases import cycle

SIZE = 300


@pytest.fixture(autouse=True)
def small_blocks_count_as_large(monkeypatch):
    monkeypatch.setattr(renumbering, "CACHED_ROWS", 0)


def shuffled_ring():
    """Edge i has the length `sizes[i]` and a cost to match, so the optimum is that of the plain ring."""
    rng = np.random.default_rng(0)
    sizes = rng.uniform(1, 4, SIZE)
    edges = sp.csr_array(cycle(SIZE)[rng.permutation(SIZE)][:, rng.permutation(SIZE)] * sizes[:, None])
    return sizes, edges


def test_neighbours_end_up_close_together():
    sizes, edges = shuffled_ring()
    step = renumbering.renumber(Instance((DiagonalBlock(sizes[None]),), (FactoredBlock(edges),)))
    ends = np.sort(step.after.covering[0].vectors.indices.reshape(SIZE, 2), axis=1)
    assert np.diff(ends, axis=1).max() <= 3 and (np.diff(ends[:, 0]) >= 0).all()


@pytest.mark.parametrize("owned", [False, True])
def test_the_answer_is_in_the_given_order(owned):
    sizes, edges = shuffled_ring()
    scales = np.random.default_rng(1).uniform(1, 3, SIZE)  # of the rows, which the bound undoes
    order = np.arange(SIZE)[::-1] if owned else slice(None)
    vectors = sp.csr_array(edges * scales)[order]
    block = FactoredBlock(vectors, order if owned else None, bound=scales**2, ignore=scales[None])
    instance = Instance((DiagonalBlock(sizes[None] ** 2),), (block,))
    first = solved(instance, SIZE / (2 - 2 * np.cos(2 * np.pi / SIZE)))
    assert np.ptp(np.log(first.x * sizes**2)) < 0.5
    assert run(instance, eps=0.02, start=first).solver.iterations == 0
