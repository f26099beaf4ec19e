"""Upper bounds on the connectivity after any K edges of weight 1, listed as candidates or not.

Each holds for any vectors, so those need not be accurate. All rounding in the bound itself is allowed for, by
the errors of sums and inner products in Higham's "Accuracy and stability of numerical algorithms".
"""

import math

import numpy as np

from sdpcli.apps.numerics.laplacians import laplacian
from sdpcli.apps.numerics.rounding import ROOM, UNIT
from sdpcli.apps.numerics.spectra import low_modes
from sdpcli.base.arrays import Array, row_chunks, squared_row_norms

MOST_MODES = 101

FARTHEST = 2000
"""The vertices, furthest from the centre, all of whose pairs are measured."""

TINY = 2.0**-900
"""More than underflow can take from a sum of squares of numbers up to 1."""


def bound_for_all_pairs(count: int, ends: Array, weights: Array, add: int, witness: Array | None) -> float:
    """`witness` (count, k) is the certificate's, which is best for the listed candidates."""
    bounds = [math.inf] if witness is None else [_by_stretch(ends, weights, add, witness)]
    if modes := low_modes(laplacian(count, ends, weights), min(add + 1, MOST_MODES, count - 1), 1e-6):
        known = modes.vectors.shape[1]
        bounds += [_by_stretch(ends, weights, add, modes.vectors[:, :k]) for k in {1, 1 + known // 4, known}]
        if known == add + 1:
            bounds.append(_by_interlacing(ends, weights, modes.vectors))
    return min(bounds)


def _by_stretch(ends: Array, weights: Array, add: int, points: Array) -> float:
    """Bound Rayleigh's quotient, summed over the columns, as if the K longest pairs were the new edges."""
    points = points.astype(float) - points.mean(axis=0, dtype=float)
    if not 0 < (largest := abs(points).max(initial=0)) < math.inf:
        return math.inf
    points /= largest
    error = ROOM * UNIT * (points.size + len(ends) + add + 16)
    squares = squared_row_norms(points)
    spread = squares.sum() * (1 - 4 * error) - np.square(points.sum(axis=0)).sum() / len(points)
    chunks = row_chunks(len(ends), points.shape[1])
    energy = sum(weights[k] @ (squared_row_norms(_differences(points, ends[k])) + TINY) for k in chunks)
    stretch = _longest_pairs(points, squares, add) + 8 * error * add * squares.max()
    return float((energy + stretch) * (1 + 2 * error) / spread) if spread > 0 else math.inf


def _longest_pairs(points: Array, squares: Array, add: int) -> float:
    """Bound the sum of the K largest squared distances. A pair is no longer than its two radii together."""
    order = np.argsort(-squares)
    far = order[:FARTHEST]
    radii = np.sqrt(squares[order])
    lengths = squares[far] + squares[far, None] - 2 * points[far] @ points[far].T
    lengths = lengths[~np.tri(len(far), dtype=bool)]
    if len(far) < len(points):
        lengths = np.r_[lengths, np.full(add, (radii[0] + radii[len(far)]) ** 2)]
    return float(np.partition(lengths, -add)[-add:].sum())


def _by_interlacing(ends: Array, weights: Array, vectors: Array) -> float:
    """Bound eigenvalue K + 2, past which K edges cannot lift the second, given K + 1 low modes.

    That is at most the largest quotient in the span of these and the constant, and so at most the ratio of
    Gershgorin's bounds on the two Gram matrices.
    """
    count = len(vectors)
    basis = np.column_stack([np.full(count, count**-0.5), vectors])
    size = basis.shape[1]
    error = ROOM * UNIT * size * (count + len(ends) + size + 16)
    energies = np.zeros((size, size))
    for chunk in row_chunks(len(ends), size):
        differences = _differences(basis, ends[chunk])
        energies += differences.T * weights[chunk] @ differences
    gram = basis.T @ basis
    least = (2 * gram.diagonal() - abs(gram).sum(axis=1)).min() - 4 * error * gram.diagonal().max()
    most = abs(energies).sum(axis=1).max() * (1 + 4 * error) + TINY * (1 + weights.sum())
    return float(most / least) if least > 0 else math.inf


def _differences(points: Array, ends: Array) -> Array:
    return points[ends[:, 0]] - points[ends[:, 1]]
