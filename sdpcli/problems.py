"""The applications, from files or from data in memory. Each function is one kind of `sdpcli make`.

A keyword is the option of the same name. `reading` takes those that say how a file is read.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from numbers import Integral, Real
from typing import Any, ParamSpec

from sdpcli.base.errors import InputError
from sdpcli.model.instance import Instance

__all__ = [
    "connectivity",
    "design",
    "ellipsoid",
    "knockoffs",
    "maxcut",
    "precondition",
    "qubo",
    "robust_mean",
    "setcover",
    "sparsify",
]

_Arguments = ParamSpec("_Arguments")


def _kind(build: Callable[_Arguments, Instance]) -> Callable[_Arguments, Instance]:
    """Check the instance, and let it remember the objects that labelled the data."""

    @wraps(build)
    def kind(*data: _Arguments.args, **options: _Arguments.kwargs) -> Instance:
        from sdpcli.model.validation.checks import checked

        instance = checked(build(*data, **options))
        assert instance.application is not None
        originals = {
            str(label): label for label in _labels(data[0] if data else None) if type(label) is not str
        }
        return replace(instance, application=replace(instance.application, originals=originals))

    return kind


@_kind
def maxcut(graph: Any, **reading: Any) -> Instance:
    """Bound the heaviest cut of a graph. Weights may be negative."""
    from sdpcli.apps.cuts import maxcut
    from sdpcli.formats.graphs.read import read_graph

    return maxcut.build(read_graph(graph, **reading))


@_kind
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
    from sdpcli.apps import connectivity
    from sdpcli.apps.numerics import laplacians
    from sdpcli.formats.graphs.read import read_graph

    _require_positive(Real, budget=budget)
    _require_positive(Integral, add=add)
    if add is not None and budget is not None:
        raise InputError("--budget reweights the edges and --add keeps their weights; give one of them.")
    if add is None and candidates is not None:
        raise InputError("--candidates needs --add K, the number of them to choose.")
    given = read_graph(graph, **reading)
    given = laplacians.largest_component(given) if largest_component else given
    if add is None:
        return connectivity.build(given, budget)
    reading["format"] = candidates_format
    others = None if candidates is None else read_graph(candidates, **reading)
    return connectivity.build_addition(given, add, others)


@_kind
def sparsify(
    graph: Any,
    subgraph: Any = None,
    *,
    edges: int | None = None,
    subgraph_format: str | None = None,
    **reading: Any,
) -> Instance:
    """Weight a `subgraph`, or one of so many `edges` that is chosen here, to stand in for the graph."""
    from sdpcli.apps import sparsify
    from sdpcli.formats.graphs.read import read_graph

    _require_positive(Integral, edges=edges)
    if (subgraph is None) == (edges is None):
        raise InputError("give either a SUBGRAPH to weight, or --edges K to have one chosen.")
    given = read_graph(graph, **reading)
    if edges is not None:
        return sparsify.build_choosing(given, edges)
    reading["format"] = subgraph_format
    return sparsify.build(given, read_graph(subgraph, **reading))


@_kind
def design(
    candidates: Any = None,
    *,
    criterion: str = "E",
    model: str | None = None,
    degree: int | None = None,
    formula: str | None = None,
    intercept: bool = True,
    coding: str = "auto",
    mixture: bool = True,
    runs: int | None = None,
    max_repeats: int | None = None,
    done: Any = None,
    cost: str | None = None,
    budget: float | None = None,
    factors: Mapping[str, Iterable[Any]] | Sequence[str] = (),
    where: str | Sequence[str] = (),
    columns: str | Sequence[Any] | None = None,
    label: str | None = None,
    **reading: Any,
) -> Instance:
    """Choose among the rows of `candidates`, or the grid of `factors`, by the criterion E, D, A or I."""
    from sdpcli.apps import design
    from sdpcli.apps.design.candidates import grid
    from sdpcli.formats.tables.read import read_table

    _require_positive(Real, budget=budget)
    _require_positive(Integral, degree=degree, runs=runs, max_repeats=max_repeats)
    _require_among("criterion", criterion := str(criterion).upper(), "E", "D", "A", "I")
    _require_among("model", model or "linear", "linear", "interactions", "quadratic")
    _require_among("coding", coding, "auto", "range", "standard", "none")
    if sum(choice is not None for choice in (model, degree, formula)) > 1:
        raise InputError("--model, --degree and --formula each choose the terms; give one of them.")
    if (candidates is None) == (not factors):
        raise InputError("the candidates come from a TABLE or from --factor; give one of them.")
    if budget is not None and (cost is None or runs is not None):
        raise InputError("--budget is what a plan may cost; give it with --cost, in place of --runs.")
    order = degree or (1 if model in (None, "linear") else 2)
    formula = formula if intercept or formula is None else f"{formula} - 1"
    terms = design.Model(order, model != "interactions", intercept, coding, formula, mixture)
    table = grid(factors) if factors else read_table(candidates, **reading)
    made = None if done is None else read_table(done, decimal=reading.get("decimal"))
    tests = [where] if isinstance(where, str) else where
    study = design.Study(criterion, budget or runs, max_repeats, made, cost, tests)
    return design.build(table, terms, study, _listed(columns), label)


@_kind
def ellipsoid(
    table: Any, *, columns: str | Sequence[Any] | None = None, label: str | None = None, **reading: Any
) -> Instance:
    """Find the ellipsoid of least volume around the rows of a table."""
    from sdpcli.apps import ellipsoid, observations
    from sdpcli.formats.tables.read import read_table

    rows = observations.observations(read_table(table, **reading), _listed(columns), label, categories=False)
    return ellipsoid.build(rows)


@_kind
def precondition(matrix: Any, *, scale: str | None = None, **reading: Any) -> Instance:
    """Minimise a matrix's condition number by scaling its "rows", its "columns" or "both"."""
    from sdpcli.apps import precondition
    from sdpcli.formats.content.objects import data_name
    from sdpcli.formats.tables.matrices import read_matrix

    _require_among("scale", scale or "both", "both", "rows", "columns")
    return precondition.build(read_matrix(matrix, **reading), data_name(matrix), scale)


@_kind
def robust_mean(
    table: Any,
    *,
    outliers: float = 0.1,
    same_units: bool = False,
    columns: str | Sequence[Any] | None = None,
    label: str | None = None,
    **reading: Any,
) -> Instance:
    """Weight the rows of a table so that the share `outliers` of them cannot move its mean."""
    from sdpcli.apps import observations, robust_mean
    from sdpcli.formats.tables.read import read_table

    if not (isinstance(outliers, Real) and 0 < float(outliers) < 0.5):
        raise InputError(f"outliers is {outliers!a}; give a share between 0 and 0.5.")
    rows = observations.observations(read_table(table, **reading), _listed(columns), label, categories=False)
    return robust_mean.build(rows, outliers, not same_units)


@_kind
def setcover(members: Any, costs: Any = None, *, format: str | None = None) -> Instance:
    """Cover every row of a 0/1 matrix by the cheapest columns. `members` may be an OR-Library file."""
    from sdpcli.apps import setcover
    from sdpcli.formats.content.objects import is_path
    from sdpcli.formats.discrete.covers import cover_of
    from sdpcli.formats.discrete.orlib import read_orlib

    if not is_path(members):
        instance = setcover.build(cover_of(members, costs))
        return (
            replace(instance, labels=list(map(str, members.columns)))
            if hasattr(members, "columns")
            else instance
        )
    if costs is not None:
        raise InputError("an OR-Library file holds its own costs; leave them out.")
    return setcover.build(read_orlib(members, format))


@_kind
def qubo(
    model: Any, *, ising: bool = False, maximize: bool = False, symmetric: bool = False, **reading: Any
) -> Instance:
    """Minimise x'Qx over zeros and ones; or with `ising` the energy of spins, with fields on the diagonal."""
    from sdpcli.apps.cuts import qubo
    from sdpcli.formats.discrete.qubo import read_coefficients

    return qubo.build(read_coefficients(model, **reading), ising, maximize, symmetric)


@_kind
def knockoffs(covariance: Any, **reading: Any) -> Instance:
    """Find the s of the SDP construction of knockoffs."""
    from sdpcli.apps import knockoffs
    from sdpcli.formats.content.objects import data_name
    from sdpcli.formats.tables.matrices import read_named_matrix

    matrix = read_named_matrix(covariance, **reading)
    return knockoffs.build(matrix.values, data_name(covariance), matrix.columns or matrix.rows)


def _labels(data: Any) -> Iterable[Any]:
    """Return the nodes of a graph, the index of a frame, or the variables of a dictionary of pairs."""
    if hasattr(data, "nodes"):
        return data.nodes
    if hasattr(data, "columns") and hasattr(data, "index"):
        return () if type(data.index).__name__ == "RangeIndex" and len(data) > 100_000 else data.index
    return [end for key in data if isinstance(key, tuple) for end in key] if isinstance(data, Mapping) else ()


def _listed(columns: str | Sequence[Any] | None) -> str | None:
    return columns if columns is None or isinstance(columns, str) else ",".join(map(str, columns))


def _require_positive(kind: type, **values: Any) -> None:
    for name, value in values.items():
        if value is not None and not (isinstance(value, kind) and 0 < value < float("inf")):  # type: ignore[operator]
            raise InputError(f"{name} is {value!a}; give a positive {'whole ' * (kind is Integral)}number.")


def _require_among(name: str, value: str, *choices: str) -> None:
    if value not in choices:
        raise InputError(f"{name} is {value!a}; give one of {', '.join(choices)}.")
