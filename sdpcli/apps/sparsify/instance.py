"""Reweight a subgraph H of G so that L_G <= L_H <= mu L_G, with mu as small as it can be.

One vertex of each component is grounded: its row and column are left out. That keeps every eigenvalue of the
pencil, and leaves no kernel that rounding could disturb.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.numerics import laplacians, rounding
from sdpcli.apps.numerics.laplacians import describe, edge_labels, edge_name, incidence
from sdpcli.apps.numerics.spectra import condition_number
from sdpcli.apps.reporting import claims, shapes
from sdpcli.apps.reporting.answer import Answer, Fact, Network, Solved
from sdpcli.apps.reporting.edges import reweighted
from sdpcli.apps.sparsify.subgraphs import choose_subgraph
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted
from sdpcli.formats.graphs.read import Graph
from sdpcli.formats.io.number_text import assume
from sdpcli.model.blocks import FactoredBlock
from sdpcli.model.instance import Application, Instance
from sdpcli.model.objective import Objective

KIND = "sparsify"


def build(graph: Graph, subgraph: Graph) -> Instance:
    laplacians.require_positive(graph)
    laplacians.require_positive(subgraph)
    count = len(graph.vertices)
    subgraph = laplacians.on_vertices_of(subgraph, graph)
    parts, part = laplacians.components(count, graph.ends)
    _check_components(graph, subgraph, part)
    if (foreign := ~laplacians.among(subgraph, graph)).any():
        assume(
            f"{subgraph.name} has {counted(foreign.sum(), 'edge')} that {graph.name} has not, such as "
            f"{edge_name(subgraph, foreign.argmax())}; all are used. Check that the graph comes first."
        )
    if parts > 1:
        assume(f"{graph.name} is disconnected, with {parts:,} components; the result is that of the worst.")
    whole, errors = laplacians.exact_laplacian(count, graph.ends, graph.weights)
    free = laplacians.ungrounded(whole, part)
    block = FactoredBlock(incidence(count, subgraph.ends)[:, free], bound=whole[free][:, free])
    change = _change(graph, errors, free) + laplacians.weight_error(graph)
    remedy = "raise the lightest weights, or merge the ends of the heaviest edges"
    error = rounding.require_slight(rounding.combined(change, change), graph.name, remedy)
    data = {
        "vertices": graph.vertices,
        "edges": graph.ends,
        "subgraph": subgraph.ends,
        "weights": subgraph.weights,
    }
    labels = edge_labels(graph.vertices, subgraph.ends)
    application = Application(KIND, data | claims.WIDENED)
    return Instance((block,), (block,), Objective(relative_error=error), labels, application=application)


def _change(graph: Graph, errors: Array, free: Array) -> float:
    """Bound the share of the grounded Laplacian that these `errors` in its degrees are.

    That is at most the sum of each error times its vertex's resistance to ground, and so along any one path.
    """
    from scipy.sparse.csgraph import dijkstra

    if not errors[free].any():
        return 0.0
    count = len(graph.vertices)
    with np.errstate(over="ignore", invalid="ignore"):
        resistances = laplacians.adjacency(count, graph.ends, 1 / graph.weights)
        paths = dijkstra(resistances, indices=np.delete(np.arange(count), free), min_only=True)
        return rounding.ROOM * float(errors[free] @ paths[free])


def build_choosing(graph: Graph, edges: int) -> Instance:
    """As `build`, for a subgraph of at most `edges` edges that is chosen here, the same every time."""
    laplacians.require_positive(graph)
    count = len(graph.vertices)
    if edges < (least := count - laplacians.components(count, graph.ends)[0]):
        raise InputError(
            f"{counted(edges, 'edge')} cannot connect what {graph.name} connects; give --edges {least} or "
            "more."
        )
    if edges >= len(graph.ends):
        assume(f"{graph.name} has only {counted(len(graph.ends), 'edge')}, so all are kept.")
        return build(graph, graph)
    instance = build(graph, laplacians.only(graph, choose_subgraph(graph, edges)))
    assert instance.application is not None
    return replace(instance, application=Application(KIND, {**instance.application.data, "chosen": edges}))


def _check_components(graph: Graph, subgraph: Graph, part: np.ndarray) -> None:
    own = laplacians.components(len(graph.vertices), subgraph.ends)[1]
    for joined, other, labels in ((graph, subgraph, own), (subgraph, graph, part)):
        if (crossing := labels[joined.ends[:, 0]] != labels[joined.ends[:, 1]]).any():
            raise InputError(
                f"{other.name} is disconnected where {joined.name} has the edge "
                f"{edge_name(joined, crossing.argmax())}, "
                "so no weights give a finite condition number; "
                "give a subgraph that connects the same vertices."
            )


def _require_graphs(
    solved: Solved, block: FactoredBlock, vertices: list[str], whole: Array, ends: Array
) -> None:
    """Refuse unless the block is that of these edges of the graph and the subgraph, with some grounded."""
    count = len(vertices)
    bound = sp.csr_array(block.bound_matrix())
    solved.require(edge_labels(vertices, ends) == list(solved.labels) and np.isrealobj(bound), "subgraph")
    # A row has +1 at its edge's first end and -1 at its second, unless that end is grounded.
    entries = sp.coo_array(block.vectors)
    solved.require(entries.shape[0] == len(ends) and np.isrealobj(entries), "vectors")
    free = np.zeros(block.size, int)
    free[entries.col] = ends[entries.row, (entries.data < 0).astype(int)]
    parts, part = laplacians.components(count, whole)
    grounded = np.delete(part, free)
    solved.require(len(np.unique(grounded)) == len(grounded) == parts == count - len(free), "edges")
    expected = FactoredBlock(incidence(count, ends)[:, free], bound=block.bound_matrix())
    shapes.require_blocks(solved, (expected,), (expected,))
    shapes.require_objective(solved, "min")
    joined = sp.triu(laplacians.adjacency(count, whole)[free][:, free], 1)
    solved.require(shapes.same_matrix(joined, -sp.triu(bound, 1).sign()), "edges")


def explain(solved: Solved) -> Answer:
    vertices = solved.names("vertices")
    weights = solved.x
    block = shapes.factored(solved, solved.instance.covering[0])
    whole = solved.indices("edges", len(vertices), None, 2)
    ends = solved.indices("subgraph", len(vertices), len(weights), 2)
    given = solved.numbers("weights", len(ends))
    (low, high) = solved.bounds
    _require_graphs(solved, block, vertices, whole, ends)
    facts: list[Fact] = [
        ("graph", f"{describe(len(vertices), len(whole))}, {len(ends):,} in the subgraph"),
        ("condition", "at most ", high, " with these weights; no weights go below ", low),
        *claims.caveat(solved, "the graph's Laplacian"),
    ]
    if (before := condition_number(block.combine(given), block.bound_matrix())) is not None:
        facts.append(("before", "about ", before, " with the subgraph's own weights"))
    if "chosen" in solved.stored:
        facts.append(
            ("note", "the bounds are for these edges, which a heuristic chose; others may do better")
        )
    network = Network("The subgraph's weights, as widths", vertices, ends, weights, whole)
    return reweighted(facts, network, given, "The subgraph's edges, heaviest first")
