"""Places in the plane for a graph's vertices, with distances close to those along its edges."""

import numpy as np

from sdpcli.apps.numerics.laplacians import adjacency
from sdpcli.base.arrays import Array

PIVOTS = 40
REFINED = 400
"""Up to this many vertices, all distances are used and the places are refined."""


def layout(count: int, ends: Array) -> Array:
    """Return (count, 2): pivot scaling (Brandes and Pich), then stress majorisation for a small graph."""
    from scipy.sparse.csgraph import shortest_path
    from scipy.spatial.distance import cdist

    rng = np.random.default_rng(2)
    pivots = np.arange(count) if count <= REFINED else rng.choice(count, PIVOTS, replace=False)
    distances = shortest_path(adjacency(count, ends), "D", unweighted=True, indices=pivots).T
    distances[np.isinf(distances)] = distances[np.isfinite(distances)].max() + 1
    squares = distances**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    left, values, _ = np.linalg.svd(squares, full_matrices=False)
    places = left[:, :2] * np.sqrt(values[:2])
    if count > REFINED:
        return places
    places += 0.05 * rng.standard_normal(places.shape)  # vertices with the same neighbours start apart
    pull = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    inverse = np.linalg.pinv(np.diag(pull.sum(axis=1)) - pull, hermitian=True)
    for _ in range(150):
        push = pull * distances / np.maximum(cdist(places, places), 1e-9)
        places = inverse @ (push.sum(axis=1)[:, None] * places - push @ places)
    return places
