"""Greedy colouring of a sparse graph, many vertices at a time."""

from collections.abc import Callable

import numpy as np

from sdpcli.linalg.products import even_slices
from sdpcli.model.arrays import Array, Matrix
from sdpcli.solver.engines.lowrank import tuning

COLOURS = 64
"""Colours that are assigned with care: one bit each of a mask."""


def colour_graph(graph: Matrix, vertices: Array, rng: np.random.Generator, tick: Callable[[], None]) -> Array:
    """Return a colour below 2 * `COLOURS` for each vertex, such that few edges, if any, join equal colours.

    `graph` is symmetric CSR without loops, and `vertices` lists the rows that have entries. A batch of
    vertices takes the least colours that its neighbours lack, and those that clash go again. Vertices that
    find no free colour share the upper half of the range at random.
    """
    masks = np.zeros(graph.shape[0], np.uint64)
    pending = rng.permutation(vertices)
    for _ in range(tuning.COLOURING_ROUNDS if len(vertices) < tuning.THREADED_ROWS else tuning.CLEAN_ROUNDS):
        if not len(pending):
            break
        count, clashing = len(pending), []
        for batch in even_slices(count, min(count, 5 if count < len(vertices) / 2 else 16)):
            members = pending[batch]
            neighbours, starts = _neighbours(graph, members)
            taken = np.bitwise_or.reduceat(masks.take(neighbours), starts)
            masks[members] = chosen = ~taken & (taken + np.uint64(1))
            taken = np.bitwise_or.reduceat(masks.take(neighbours), starts)
            clashing.append(members[(taken & chosen) != 0])
            tick()
        pending = rng.permutation(np.concatenate(clashing))

    colours = np.bitwise_count(masks - np.uint64(1))
    crowded = vertices[masks[vertices] == 0]
    colours[crowded] += (rng.permutation(len(crowded)) % COLOURS).astype(colours.dtype)
    return colours


def _neighbours(graph: Matrix, members: Array) -> tuple[Array, Array]:
    """Return the members' neighbours, one list after another, and where each list starts."""
    first = graph.indptr[members]
    counts = graph.indptr[members + 1] - first
    ends = np.cumsum(counts)
    starts = ends - counts
    return graph.indices.take(np.arange(ends[-1]) + np.repeat(first - starts, counts)), starts
