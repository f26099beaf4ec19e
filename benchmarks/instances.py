"""Seeded random instances of each kind that users bring, at any size."""

import math

import numpy as np
import scipy.sparse as sp

from benchmarks import graphs, problems
from sdpcli.model.blocks import FactoredBlock
from sdpcli.model.instance import Instance


def design(candidates, parameters=30):
    """An E-optimal design over correlated candidate runs."""
    rng = np.random.default_rng(1)
    runs = rng.uniform(-1, 1, (candidates, parameters)) @ (np.eye(parameters) + 0.4 * np.eye(parameters, k=1))
    return problems.design(runs)


def cover(sets, elements=500, set_size=10):
    """A fractional set cover with whole costs up to 100."""
    rng = np.random.default_rng(2)
    members = rng.integers(elements, size=sets * set_size)
    members[:elements] = rng.permutation(elements)  # so that every element is in some set
    incidence = sp.csr_array((np.ones(len(members)), (members, np.arange(len(members)) // set_size)))
    return problems.cover(rng.integers(1, 101, sets), incidence.sign())


def cut(vertices):
    """The max-cut relaxation of a random graph of average degree about 6."""
    return problems.cut(graphs.three_cycles(vertices, 3))


def connectivity(vertices):
    """The edge weights that give such a graph the most algebraic connectivity."""
    return problems.connectivity(graphs.three_cycles(vertices, 4))


def mesh(vertices):
    """The same for a square grid."""
    side = math.isqrt(vertices)
    return problems.connectivity(graphs.lattice(side, side))


def mixed(variables, size=30):
    """Matrices of rank three on both sides, which do not commute."""
    rng = np.random.default_rng(5)
    packing, covering = rng.standard_normal((2, 3 * variables, size))
    return problems.mixed(packing * np.linspace(1, 5, size), covering, rank=3)


def row_scaling(rows, columns=40):
    """The best diagonal preconditioner of a tall matrix with uneven rows and columns."""
    rng = np.random.default_rng(6)
    matrix = rng.standard_normal((rows, columns)) * rng.lognormal(size=(rows, 1)) * np.arange(1, columns + 1)
    return problems.row_scaling(matrix)


def blocks(targets, sensors=3000, watchers=30):
    """Sensor placement, with a block of size 3 for each target. A few sensors see it, each from one side."""
    rng, covering = np.random.default_rng(0), []
    for _ in range(targets):
        rows = rng.choice(sensors, size=watchers, replace=False).repeat(3)
        entries = rng.standard_normal(len(rows)), (rows, np.arange(len(rows)) % 3)
        covering.append(FactoredBlock(sp.csr_array(entries, shape=(sensors, 3))))
    return Instance(problems.costs(np.ones(sensors)), tuple(covering))


def polynomial_design(points, degree):
    """An E-optimal design for the monomials, on Chebyshev points."""
    return problems.design(np.vander(np.cos(np.linspace(0, math.pi, points)), degree + 1))


def gaussian_design(candidates, deviations):
    """An E-optimal design over independent normal columns, with these standard deviations."""
    runs = _normal(candidates, len(deviations))
    runs *= deviations
    return problems.design(runs)


def dense_cut(vertices):
    """The max-cut relaxation of a complete graph with normal weights."""
    return problems.cut(graphs.complete(vertices), _normal(math.comb(vertices, 2)))


def thinned_graph(vertices, seed=0):
    """The best weights for a random 60% of the edges of a graph of 16 nearest neighbours."""
    edges = graphs.neighbours(vertices, 16, seed)
    return problems.reweighting(
        edges, np.flatnonzero(np.random.default_rng(seed).random(edges.shape[0]) < 0.6)
    )


def contaminated(inliers, outliers, size):
    """Robust weights for normal points, and a tight cluster away from their centre."""
    points = np.vstack([_normal(inliers, size), 0.5 + 0.1 * _normal(outliers, size, seed=1)])
    return problems.robust_weights(points, outliers / len(points))


def knockoffs(features, factors=20):
    """Knockoffs for features that share a few factors, and have noise of variance 1 to 20."""
    rng = np.random.default_rng(0)
    shared = rng.standard_normal((features, factors))
    covariance = shared @ shared.T + np.diag(rng.uniform(1, 20, features))
    deviations = np.sqrt(covariance.diagonal())
    return problems.knockoffs(covariance / np.outer(deviations, deviations))


def opposed_spectra(variables, size, seed):
    """Matrices of rank two, whose coordinates shrink tenfold on one side and grow tenfold on the other."""
    packing, covering = _normal(2, 2 * variables, size, seed=seed)
    scales = np.logspace(0, -1, size)
    return problems.mixed(packing * scales, covering * np.flip(scales), rank=2)


def scattered(variables, size, seed=0):
    """Matrices of rank one on three random coordinates, whose sums have no sparse factor."""
    rng, sides = np.random.default_rng(seed), []
    for _ in ("packing", "covering"):
        values = rng.standard_normal(3 * variables)
        places = np.arange(len(values)) // 3, rng.integers(size, size=len(values))
        sides.append(sp.csr_array((values, places), shape=(variables, size)))
    return problems.mixed(*sides)


KINDS = {kind.__name__: kind for kind in (design, cover, cut, connectivity, mixed, row_scaling, blocks)}

COMPARED = {
    "design": 3000,
    "cover": 20_000,
    "cut": 1000,
    "connectivity": 300,
    "mixed": 600,
    "row_scaling": 500,
}
"""The sizes that `compare` generates when it is given no folder."""


def _normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)
