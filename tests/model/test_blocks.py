"""The two linear maps of every kind of block, against explicit matrices."""

import numpy as np
import pytest

from sdpcli.base import arrays
from sdpcli.base.arrays import to_dense
from tests.verify.cases import KINDS, as_kind, gaussian


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("chunk", [7, 1 << 19])
def test_the_maps_agree_with_explicit_matrices(kind, is_complex, chunk, monkeypatch):
    monkeypatch.setattr(arrays, "CHUNK_ENTRIES", chunk)
    rng = np.random.default_rng(0)
    vectors = gaussian(rng, (6, 2, 4), is_complex)
    stack = np.einsum("irj,irk->ijk", vectors, vectors.conj()) * (np.eye(4) if kind == "diagonal" else 1)
    block, x = as_kind(kind, vectors), np.array([1.0, 0, 2, 3, 0, 0.5])
    factor, weights = gaussian(rng, (4, 3), is_complex), rng.random(4)

    assert to_dense(block.combine(x)) == pytest.approx(np.tensordot(x, stack, 1))
    assert block.inner(factor) == pytest.approx(np.einsum("ijk,kj->i", stack, factor @ factor.conj().T).real)
    assert block.inner(weights) == pytest.approx(np.einsum("ijj,j->i", stack, weights).real)
    chosen = np.array([4, 0, 3])
    assert to_dense(block.select(chosen).combine(x[:3])) == pytest.approx(
        np.tensordot(x[:3], stack[chosen], 1)
    )
