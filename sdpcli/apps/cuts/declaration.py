"""The options of `maxcut` and `qubo`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sdpcli.apps.declaring.kinds import application, with_originals
from sdpcli.apps.declaring.options import Flag, Input
from sdpcli.apps.declaring.reading import (
    DECIMAL,
    GRAPH_OPTIONS,
    HEADER,
    format_option,
)
from sdpcli.base.errors import InputError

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
    model: Any,
    couplings: Mapping[Any, float] | None = None,
    *,
    ising: bool = False,
    maximize: bool = False,
    symmetric: bool = False,
    **reading: Any,
) -> Instance:
    """Minimise x'Qx over zeros and ones; or with `ising` the energy of spins, with fields on the diagonal.

    As in dimod, `qubo(h, J)` and `qubo((h, J))` are Ising models. A binary quadratic model is taken too.
    """
    from sdpcli.apps.cuts import qubo
    from sdpcli.apps.cuts.dimod_models import dimod_terms
    from sdpcli.formats.discrete.qubo import read_coefficients

    if couplings is not None and not isinstance(couplings, Mapping):
        raise InputError("J must map pairs of variables to numbers, as in {('a', 'b'): -1}.")
    if (given := dimod_terms(model if couplings is None else (model, couplings))) is None:
        return qubo.build(read_coefficients(model, **reading), ising, maximize, symmetric)
    instance = qubo.build(given.coefficients(), ising or given.spins, maximize, symmetric)
    return with_originals(instance, given.terms)
