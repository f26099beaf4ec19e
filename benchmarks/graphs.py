"""Seeded graphs, each as its incidence matrix with one edge a row."""

import math

import numpy as np
from scipy.spatial import KDTree

from sdpcli.apps.numerics.laplacians import incidence


def three_cycles(vertices, seed):
    """Three random cycles through all the vertices."""
    rng = np.random.default_rng(seed)
    tours = np.array([rng.permutation(vertices) for _ in range(3)])
    return incidence(vertices, np.column_stack([tours.ravel(), np.roll(tours, 1, axis=1).ravel()]))


def chorded_ring(vertices, seed=0):
    """A ring, and twice as many chords between uniform vertices."""
    chords, ring = np.random.default_rng(seed).integers(vertices, size=(2 * vertices, 2)), np.arange(vertices)
    return _distinct(vertices, np.append(ring, chords[:, 0]), np.append(np.roll(ring, -1), chords[:, 1]))


def neighbours(vertices, nearest, seed):
    """Uniform points in the unit square, each joined to the `nearest` others."""
    places = np.random.default_rng(seed).random((vertices, 2))
    _, found = KDTree(places).query(places, k=range(2, nearest + 2))
    return _distinct(vertices, np.arange(found.size) // nearest, found.ravel())


def power_law(vertices, chords, seed=0):
    """A tree that leans to its root, and chords that end at the kth vertex with odds of k^-0.75."""
    rng, children = np.random.default_rng(seed), np.arange(1, vertices)
    parents = np.floor(np.square(rng.random(len(children))) * children).astype(int)
    odds = np.arange(1, vertices + 1) ** -0.75
    tails, heads = rng.choice(vertices, size=(chords, 2), p=odds / odds.sum()).T
    return _distinct(vertices, np.append(children, tails), np.append(parents, heads))


def lattice(*shape):
    """A grid of any dimension, with its edges listed axis by axis."""
    count, ends = math.prod(shape), []
    for axis, place in enumerate(np.unravel_index(np.arange(count), shape)):
        tails = np.flatnonzero(place < shape[axis] - 1)
        ends.append(tails[:, None] + [0, math.prod(shape[axis + 1 :])])
    return incidence(count, np.vstack(ends))


def complete(vertices):
    return incidence(vertices, np.column_stack(np.triu_indices(vertices, k=1)))


def _distinct(vertices, tails, heads):
    """Drop loops and repeats, and sort the edges."""
    low, high = np.minimum(tails, heads), np.maximum(tails, heads)
    keys = np.unique((low * vertices + high)[low < high])
    return incidence(vertices, np.column_stack(np.divmod(keys, vertices)))
