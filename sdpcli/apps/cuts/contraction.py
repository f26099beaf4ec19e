"""Merge the vertices that every best cut keeps on one side, where negative weights would swamp the answer.

The relaxation's value is a difference of two terms, each about as large as the negative weights together. A
penalty of 1e7 beside weights of 1 would therefore cost seven digits. Merging keeps every best cut, so a bound
for the merged graph holds for every cut of the original.
"""

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.numerics.laplacians import components, laplacian
from sdpcli.apps.numerics.rounding import UNIT, cholesky_error
from sdpcli.apps.numerics.spectra import NotDefinite, definite_solver
from sdpcli.base.arrays import Array, Matrix
from sdpcli.formats.graphs.read import Graph
from sdpcli.model.validation.definite import matrix_defect

STIFF = 300.0
"""A penalty this many times what crossing it could gain is merged. That hardly changes the relaxation."""

LOPSIDED = 1000.0
"""While the negative weights add up to this many times the positive ones, all that can be merged is."""

CLEARLY = 1e-9
"""The relative room by which a comparison must hold, beyond the most that rounding can have moved it.

Weights are exact sums that are rounded once, so each has its true sign and a relative error below 2 UNIT.
"""


def contract(graph: Graph) -> tuple[Graph, Array]:
    """Return the merged graph, and the vertex of it that each of `graph`'s belongs to.

    Penalties are taken a power of ten at a time, heaviest first, so that no more is merged than need be.
    """
    group = np.arange(len(graph.vertices))
    level = np.inf
    while (penalties := -graph.weights[(graph.weights < 0) & (graph.weights > -level)]).size:
        positive = graph.weights[graph.weights > 0]
        level = penalties.max() / 10
        if not positive.size:
            break
        factor = 1 + CLEARLY + 4 * UNIT * len(graph.weights) if _is_lopsided(graph) else STIFF
        if factor == STIFF and penalties.max() <= STIFF * np.median(positive):
            break
        if (uncut := _never_cut(graph, graph.weights <= -level, factor)).any():
            graph, joined = _merge(graph, uncut)
            group = joined[group]
            level = np.inf
    if _empty_cut_is_best(graph):
        graph, joined = _merge(graph, np.ones(len(graph.weights), bool))
        group = joined[group]
    return graph, group


def has_positive_relaxation(graph: Graph) -> bool:
    """The relaxation is above 0 exactly when the Laplacian has a positive eigenvalue. Tell if one is seen."""
    negated = _negated_laplacian(graph)
    return bool(negated.diagonal().min() < 0) or matrix_defect(negated) is not None


def _is_lopsided(graph: Graph) -> bool:
    """Positive edges whose ends are tied by penalties heavier than all of them together do not count."""
    positive = np.maximum(graph.weights, 0)
    tied = components(len(graph.vertices), graph.ends[graph.weights < -positive.sum()])[1][graph.ends]
    return bool(-np.minimum(graph.weights, 0).sum() > LOPSIDED * positive[tied[:, 0] != tied[:, 1]].sum())


def _never_cut(graph: Graph, heavy: Array, factor: float) -> Array:
    """Return which `heavy` edges weigh more than `factor` times what a cut could gain by crossing them.

    No cut gains more than the positive weights. And if a cut splits a cluster that heavy edges connect, then
    moving the cluster whole to the better side saves a heavy edge, and loses at most the positive weights
    inside it and half of the absolute weights that leave it.
    """
    count, cluster = components(len(graph.vertices), graph.ends[heavy])
    tails, heads = cluster[graph.ends.T]
    positive = np.maximum(graph.weights, 0)
    stakes = np.where(tails == heads, positive, abs(graph.weights)) / 2
    gain = np.bincount(tails, stakes, count) + np.bincount(heads, stakes, count)
    lightest = np.full(count, np.inf)
    np.minimum.at(lightest, tails[heavy], -graph.weights[heavy])
    return heavy & ((lightest > factor * gain)[tails] | (-graph.weights > factor * positive.sum()))


def _empty_cut_is_best(graph: Graph) -> bool:
    """Tell whether the Laplacian is clearly negative definite, once each component has lost a vertex."""
    if graph.weights.max(initial=0) <= 0:
        return True
    if graph.weights.sum() >= 0 or (negated := _negated_laplacian(graph)).diagonal().min() < 0:
        return False
    count = len(graph.vertices)
    kept = np.delete(np.arange(count), np.unique(components(count, graph.ends)[1], return_index=True)[1])
    room = CLEARLY + 2 * cholesky_error(count)
    try:
        return definite_solver(negated[kept][:, kept] - room * sp.eye_array(len(kept))) is not None
    except NotDefinite:
        return False


def _negated_laplacian(graph: Graph) -> Matrix:
    """Return -L, scaled on both sides by the roots of the vertices' absolute degrees."""
    count = len(graph.vertices)
    degrees = np.bincount(graph.ends.ravel(), np.repeat(abs(graph.weights), 2), count)
    scales = sp.diags_array(np.where(degrees > 0, degrees, 1) ** -0.5)
    return sp.csr_array(scales @ laplacian(count, graph.ends, -graph.weights) @ scales)


def _merge(graph: Graph, edges: Array) -> tuple[Graph, Array]:
    group = components(len(graph.vertices), graph.ends[edges])[1]
    return merged(graph, group), group


def merged(graph: Graph, group: Array) -> Graph:
    """Make one vertex of each group. It takes the name of its first member."""
    ends = group[graph.ends]
    across = ends[:, 0] != ends[:, 1]
    names = [graph.vertices[k] for k in np.unique(group, return_index=True)[1]]
    remainders = None if graph.remainders is None else graph.remainders[across]
    return Graph.of_sums(graph.name, names, ends[across], graph.weights[across], remainders)
