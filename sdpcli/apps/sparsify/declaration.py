"""The options of `sparsify`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sdpcli.apps.declaring.kinds import application
from sdpcli.apps.declaring.options import Count, Input
from sdpcli.apps.declaring.reading import (
    GRAPH_OPTIONS,
    format_option,
)
from sdpcli.base.errors import InputError
from sdpcli.model.formats import GRAPH_FORMATS

if TYPE_CHECKING:
    from sdpcli.model.instance import Instance


@application(
    summary="Reweight a subgraph to stand in for its graph.",
    help="""
    Weight the edges of SUBGRAPH for the least condition number of its Laplacian relative to GRAPH's.

    \b
    Examples:
      sdpcli make sparsify graph.txt subgraph.txt -o sparse.h5
      sdpcli make sparsify graph.txt --edges 500 -o sparse.h5
    """,
    options=(
        *GRAPH_OPTIONS,
        Input("subgraph", "[SUBGRAPH]"),
        Count("--edges", "In place of SUBGRAPH, choose one of K edges.", "K"),
        format_option(GRAPH_FORMATS, "--subgraph-format", "SUBGRAPH"),
    ),
    report="sdpcli.apps.sparsify.instance",
)
def sparsify(
    graph: Any,
    subgraph: Any = None,
    *,
    edges: int | None = None,
    subgraph_format: str | None = None,
    **reading: Any,
) -> Instance:
    """Weight a `subgraph`, or one of so many `edges` that is chosen here, to stand in for the graph."""
    from sdpcli.apps.sparsify.instance import build, build_choosing
    from sdpcli.formats.graphs.read import read_graph

    if (subgraph is None) == (edges is None):
        raise InputError("give either a SUBGRAPH to weight, or --edges K to have one chosen.")
    given = read_graph(graph, **reading)
    if edges is not None:
        return build_choosing(given, edges)
    reading["format"] = subgraph_format
    return build(given, read_graph(subgraph, **reading))
