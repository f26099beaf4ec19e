"""From vectors to a cut: Goemans and Williamson's random hyperplanes, then annealing and single moves."""

from dataclasses import dataclass

import numpy as np

from sdpcli.base.arrays import Array, Matrix

WORK = 4e8
"""Roughly the visits to an edge that annealing may make."""

EXHAUSTIVE = 17
"""Up to this many vertices, trying every cut is quicker than annealing."""

MOST_SWEEPS = 400
TEMPERATURES = (0.36, 0.05)
"""First and last, relative to the typical norm of a row of the adjacency matrix. Order melts near 0.5."""


@dataclass(frozen=True, eq=False)
class Cut:
    sides: Array  # (n,), 0 or 1
    weight: float
    hyperplane_weight: float  # before any improvement


def round_cut(neighbours: Matrix, vectors: Array, rng: np.random.Generator) -> Cut:
    """Round vectors (n, k), given the adjacency matrix. No move of one vertex improves the result."""
    size = neighbours.nnz + 8 * len(vectors)
    trials = int(np.clip(WORK / (8 * size), 4, 64))
    signs = np.where(
        vectors @ rng.standard_normal((vectors.shape[1], trials)).astype(vectors.dtype) < 0, -1.0, 1.0
    )
    rounded = _weights(neighbours, signs)

    if len(vectors) <= EXHAUSTIVE:
        signs = 1.0 - 2 * (np.arange(0, 2 ** len(vectors), 2) >> np.arange(len(vectors))[:, None] & 1)
        weights = _weights(neighbours, signs)
        return Cut((signs[:, weights.argmax()] < 0).astype(int), float(weights.max()), float(rounded.max()))

    classes = [(members, neighbours[members]) for members in _colour_classes(neighbours)]
    copies = int(np.clip(WORK / (MOST_SWEEPS * size), 1, 8))
    signs = signs[:, np.argsort(-rounded)[:copies]]
    sweeps = int(np.clip(WORK / (copies * size + 20_000 * len(classes)), 10, MOST_SWEEPS))
    norms = np.sqrt(neighbours.power(2).sum(axis=1))
    annealed = signs.copy()
    for temperature in np.linspace(*TEMPERATURES, sweeps) * norms[norms > 0].mean():
        for members, rows in classes:
            own = annealed[members]
            moves = own * (rows @ annealed) > -temperature * rng.standard_exponential(own.shape)
            annealed[members] = np.where(moves, -own, own)

    signs = np.column_stack([signs[:, 0], annealed])
    _descend(classes, signs, 1e-12 * norms)
    weights = _weights(neighbours, signs)
    best = signs[:, weights.argmax()]
    return Cut((best != best[0]).astype(int), float(weights.max()), float(rounded.max()))


def _weights(neighbours: Matrix, signs: Array) -> Array:
    return (neighbours.sum() - np.einsum("ij,ij->j", signs, neighbours @ signs)) / 4


def _descend(classes: list[tuple[Array, Matrix]], signs: Array, rounding: Array) -> None:
    moved = True
    while moved:
        moved = False
        for members, rows in classes:
            own = signs[members]
            if (moves := own * (rows @ signs) > rounding[members, None]).any():
                signs[members], moved = np.where(moves, -own, own), True


def _colour_classes(neighbours: Matrix) -> list[Array]:
    """Colour greedily. Vertices of one colour share no edge, so all of them can move at once."""
    pointers, indices = neighbours.indptr.tolist(), neighbours.indices.data
    colours = [-1] * neighbours.shape[0]
    for vertex in range(len(colours)):
        taken = {colours[other] for other in indices[pointers[vertex] : pointers[vertex + 1]]}
        colour = 0
        while colour in taken:
            colour += 1
        colours[vertex] = colour
    return np.split(np.argsort(colours, kind="stable"), np.cumsum(np.bincount(colours))[:-1])
