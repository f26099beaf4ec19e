"""What the graph applications share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.numerics.rounding import UNIT
from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted, quoted
from sdpcli.formats.graphs.read import Graph
from sdpcli.formats.graphs.sums import exact_sums
from sdpcli.formats.io.number_text import assume


def incidence(count: int, ends: Array, scales: Array | None = None) -> Matrix:
    """Return the rows s (e_u - e_v). Each sums to zero exactly, whatever the rounding in s."""
    scales = np.ones(len(ends)) if scales is None else scales
    data = np.column_stack([scales, -scales]).ravel()
    pointers = np.arange(0, len(data) + 1, 2, dtype=np.int32 if len(data) < 2**31 else np.int64)
    return sp.csr_array((data, ends.ravel().astype(np.int32), pointers), shape=(len(ends), count))


def adjacency(count: int, ends: Array, weights: Array | None = None) -> Matrix:
    weights = np.ones(len(ends)) if weights is None else weights
    upper = sp.csr_array((weights, tuple(ends.T.astype(np.int32))), shape=(count, count))
    return upper + upper.T


def laplacian(count: int, ends: Array, weights: Array) -> Matrix:
    neighbours = adjacency(count, ends, weights)
    return sp.csr_array(sp.diags_array(neighbours.sum(axis=1)) - neighbours)


def exact_laplacian(count: int, ends: Array, weights: Array) -> tuple[Matrix, Array]:
    """Return the Laplacian with each degree rounded once, and by how much each is off."""
    degrees, remainders = exact_sums(ends.ravel(), np.repeat(weights, 2), count)
    whole = sp.csr_array(sp.diags_array(degrees) - adjacency(count, ends, weights))
    return whole, abs(remainders).sum(axis=1)


def weight_error(*graphs: Graph) -> float:
    """Bound the relative error of the weights that are sums of repeated edges."""
    return 0.0 if all(graph.remainders is None for graph in graphs) else 2 * UNIT


def components(count: int, ends: Array) -> tuple[int, Array]:
    """Return the number of connected components, and the component of each vertex."""
    from scipy.sparse.csgraph import connected_components

    found, labels = connected_components(adjacency(count, ends), directed=False)
    return int(found), labels


def ungrounded(whole: Matrix, part: Array) -> Array:
    """Return all vertices of the Laplacian `whole` but one of the largest degree in each `part`."""
    by_degree = np.argsort(-whole.diagonal(), kind="stable")
    return np.delete(np.arange(len(part)), by_degree[np.unique(part[by_degree], return_index=True)[1]])


def joining(components: tuple[int, Array], ends: Array) -> Array:
    """Return the positions of the first edges that together join the `components`, as far as any do."""
    from scipy.cluster.hierarchy import DisjointSet

    parts = DisjointSet(range(components[0]))
    ends = components[1][ends]
    crossing = np.flatnonzero(ends[:, 0] != ends[:, 1])
    return np.array([k for k in crossing if parts.n_subsets > 1 and parts.merge(*ends[k].tolist())], int)


def systematic(shares: Array, count: int, offset: float) -> Array:
    """Return a ranking whose first `count` are a systematic sample (Madow, 1949), for `offset` in [0, 1).

    Each stretch of the list gets its share of the sample to within one, where independent draws leave holes.
    """
    running = np.cumsum(shares)
    marks = np.floor(np.r_[0, running * (count / (running[-1] or 1))] + offset)
    return np.lexsort((-shares, np.diff(marks) == 0))


def largest_component(graph: Graph) -> Graph:
    found, labels = components(len(graph.vertices), graph.ends)
    if found == 1:
        return graph
    inside = labels == np.bincount(labels).argmax()
    assume(
        f"{graph.name} has {found:,} components; kept the largest, "
        f"{inside.sum():,} of {len(inside):,} vertices."
    )
    kept = inside[graph.ends[:, 0]]
    position = np.cumsum(inside) - 1
    vertices = [graph.vertices[k] for k in np.flatnonzero(inside).tolist()]
    graph = only(graph, kept)
    return replace(graph, vertices=vertices, ends=position[graph.ends])


def only(graph: Graph, kept: Array) -> Graph:
    """Return the graph with all of its vertices, and the edges where `kept` is true."""
    odometry = None if graph.odometry is None else graph.odometry[kept]
    remainders = None if graph.remainders is None else graph.remainders[kept]
    return Graph(graph.name, graph.vertices, graph.ends[kept], graph.weights[kept], odometry, remainders)


def require_positive(graph: Graph) -> None:
    if (weight := graph.weights.min()) < 0:
        raise InputError(
            f"{graph.name}: the edge {edge_name(graph, graph.weights.argmin())} has the negative weight "
            f"{weight:g}, "
            "which only max-cut allows; correct it, or give --unweighted."
        )


def on_vertices_of(other: Graph, graph: Graph) -> Graph:
    """Return `other` with the vertices of `graph`, matched by name."""
    known = {name: k for k, name in enumerate(graph.vertices)}
    ends = np.array([known.get(name, -1) for name in other.vertices])[other.ends]
    if ends.min() < 0:
        raise InputError(
            f"{other.name} has the vertex {quoted(other.vertices[other.ends.flat[ends.argmin()]])}, "
            f"and {graph.name} "
            "has not; name the vertices alike in both files, and count them from the same number."
        )
    return replace(other, vertices=graph.vertices, ends=np.sort(ends, axis=1), odometry=None)


def among(edges: Graph, graph: Graph) -> Array:
    """Return which of `edges` are edges of `graph`, which has the same vertices."""
    key = np.array([len(graph.vertices), 1], np.int64)
    return np.isin(edges.ends @ key, graph.ends @ key, assume_unique=True)


def edge_name(graph: Graph, edge: int | np.intp) -> str:
    return " -- ".join(quoted(graph.vertices[end]) for end in graph.ends[edge])


def edge_labels(vertices: Sequence[str], ends: Array) -> list[str]:
    return list(map(" -- ".join, zip(*end_names(vertices, ends).values(), strict=True)))


def end_names(vertices: Sequence[str], ends: Array) -> dict[str, Array]:
    """The first columns of a listing of edges. `make` reads such a table back as an edge list."""
    names = np.array(vertices, object)
    return {"source": names[ends[:, 0]], "target": names[ends[:, 1]]}


def describe(count: int, edges: int) -> str:
    return f"{counted(count, 'vertex', 'vertices')}, {counted(edges, 'edge')}"
