"""The options of `maxcut` and `qubo`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sdpcli.apps.declaring.kinds import application
from sdpcli.apps.declaring.options import Flag, Input
from sdpcli.apps.declaring.reading import (
    DECIMAL,
    GRAPH_OPTIONS,
    HEADER,
    format_option,
)

if TYPE_CHECKING:
    from sdpcli.model.instance import Instance


@application(
    summary="Bound the heaviest cut of a graph, and find a good one.",
    help="""
    The semidefinite relaxation of max-cut. Weights may be negative.

    \b
    Examples:
      sdpcli make maxcut graph.txt -o cut.h5
    """,
    options=GRAPH_OPTIONS,
    report="sdpcli.apps.cuts.maxcut",
)
def maxcut(graph: Any, **reading: Any) -> Instance:
    """Bound the heaviest cut of a graph. Weights may be negative."""
    from sdpcli.apps.cuts import maxcut
    from sdpcli.formats.graphs.read import read_graph

    return maxcut.build(read_graph(graph, **reading))


@application(
    summary="Bound a QUBO or an Ising model, and find a good assignment.",
    help="""
    Minimise x'Qx over zeros and ones. FILE is in qbsolv's format, or holds triples or a matrix.

    \b
    Examples:
      sdpcli make qubo model.qubo -o qubo.h5
      sdpcli make qubo couplings.csv --ising -o spins.h5
    """,
    options=(
        Input("model", "FILE"),
        Flag("--ising", "The variables are spins of -1 or 1, with fields on the diagonal."),
        Flag("--maximize", "Maximise, and do not minimise.", aliases=("--maximise",)),
        Flag("--symmetric", "FILE lists half of a symmetric matrix, so each pair counts twice."),
        format_option(("qbsolv", "triples", "matrix")),
        HEADER,
        DECIMAL,
    ),
    report="sdpcli.apps.cuts.qubo",
)
def qubo(
    model: Any, *, ising: bool = False, maximize: bool = False, symmetric: bool = False, **reading: Any
) -> Instance:
    """Minimise x'Qx over zeros and ones; or with `ising` the energy of spins, with fields on the diagonal."""
    from sdpcli.apps.cuts import qubo
    from sdpcli.formats.discrete.qubo import read_coefficients

    return qubo.build(read_coefficients(model, **reading), ising, maximize, symmetric)
