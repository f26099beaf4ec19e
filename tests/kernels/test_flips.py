"""The searches for a cut, plain and compiled, against ones that weigh the whole cut for every flip."""

import numpy as np
from hypothesis import strategies as st

from sdpcli.kernels.sparse import narrowed, rows_of
from tests.kernels.support import for_any, graph


def whole_weights(rng, size):
    """Whole numbers, so that ties are common and every sum is exact."""
    return np.rint(2 * graph(rng, size).toarray())


def weight(matrix, signs):
    return (matrix * (signs[:, None] != signs)).sum() / 2


def flipped(signs, vertex):
    return np.where(np.arange(len(signs)) == vertex, -signs, signs)


@for_any(size=st.integers(1, 25))
def test_anneal(kernels, rng, size):
    matrix, signs = whole_weights(rng, size), rng.choice([-1.0, 1.0], size)
    temperatures, noise = np.array([3.0, 1.0, 0.0]), rng.standard_exponential(2 * size)
    offsets, expected = rng.integers(size + 1, size=3, dtype=np.int32), signs.copy()
    for temperature, offset in zip(temperatures, offsets, strict=True):
        for vertex in range(size):
            other = flipped(expected, vertex)
            if weight(matrix, expected) - weight(matrix, other) < temperature * noise[offset + vertex]:
                expected = other
    kernels.anneal(rows_of(narrowed(matrix), float), temperatures, noise, offsets, signs)
    assert signs.tolist() == expected.tolist()


@for_any(size=st.integers(1, 20))
def test_tabu(kernels, rng, size):
    matrix, signs = whole_weights(rng, size), rng.choice([-1.0, 1.0], size)
    tenures, firsts = rng.integers(6, size=12) * 1.0, rng.integers(size, size=12, dtype=np.int32)
    last, best, barred = signs.copy(), signs.copy(), np.full(size, -1.0)
    for step, first in enumerate(firsts):
        weights, record = [weight(matrix, flipped(last, k)) for k in range(size)], weight(matrix, best)
        if allowed := [
            k for k in np.roll(np.arange(size), -first) if barred[k] < step or weights[k] > record
        ]:
            vertex = max(allowed, key=weights.__getitem__)
            last, barred[vertex] = flipped(last, vertex), step + tenures[step]
            best = last if weights[vertex] > record else best
    out = np.empty(size)
    kernels.tabu(rows_of(narrowed(matrix), float), tenures, firsts, 0.25, signs, out)
    assert signs.tolist() == last.tolist() and out.tolist() == best.tolist()
