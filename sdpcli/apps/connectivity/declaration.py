"""The options of `connectivity`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sdpcli.apps.declaring.kinds import application
from sdpcli.apps.declaring.options import Amount, Count, File, Flag
from sdpcli.apps.declaring.reading import (
    GRAPH_OPTIONS,
    format_option,
)
from sdpcli.base.errors import InputError
from sdpcli.model.formats import GRAPH_FORMATS

if TYPE_CHECKING:
    from sdpcli.model.instance import Instance


@application(
    summary="Weight or add edges for the largest algebraic connectivity.",
    help="""
    Maximise the second least eigenvalue of the graph's Laplacian.

    \b
    Examples:
      sdpcli make connectivity links.csv --budget 100 -o weights.h5
      sdpcli make connectivity links.csv --add 5 --candidates offers.csv -o add.h5
    """,
    options=(
        *GRAPH_OPTIONS,
        Amount("--budget", "The total weight to share out. [default: the graph's own]", "B"),
        Count("--add", "Keep the weights, and add K edges.", "K"),
        File(
            "--candidates",
            "The edges that --add may choose. [default: all non-edges; above 1,000 "
            "vertices, the most promising]",
            "FILE",
        ),
        format_option(GRAPH_FORMATS, "--candidates-format", "--candidates"),
        Flag("--largest-component", "Use only the largest part of a disconnected graph."),
    ),
    report="sdpcli.apps.connectivity.report",
)
def connectivity(
    graph: Any,
    *,
    budget: float | None = None,
    add: int | None = None,
    candidates: Any = None,
    candidates_format: str | None = None,
    largest_component: bool = False,
    **reading: Any,
) -> Instance:
    """Share a `budget` of weight among the edges, or `add` edges, for the largest algebraic connectivity."""
    from sdpcli.apps.connectivity.instance import build, build_addition
    from sdpcli.apps.numerics import laplacians
    from sdpcli.formats.graphs.read import read_graph

    if add is not None and budget is not None:
        raise InputError("--budget reweights the edges and --add keeps their weights; give one of them.")
    if add is None and candidates is not None:
        raise InputError("--candidates needs --add K, the number of them to choose.")
    given = read_graph(graph, **reading)
    given = laplacians.largest_component(given) if largest_component else given
    if add is None:
        return build(given, budget)
    reading["format"] = candidates_format
    others = None if candidates is None else read_graph(candidates, **reading)
    return build_addition(given, add, others)
