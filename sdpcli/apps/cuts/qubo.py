"""QUBO and Ising models, as cuts of a graph with one more vertex (Hammer, 1965).

A variable is 1, or a spin is -1, if the cut parts it from that vertex. The objective is then a constant less
a multiple of the cut's weight, so max-cut's bound and rounding serve.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.cuts import maxcut
from sdpcli.apps.cuts.contraction import contract, has_positive_relaxation
from sdpcli.apps.cuts.relaxation import CutProblem, checked_error, halving_error, relaxation, stored_graph
from sdpcli.apps.reporting import claims
from sdpcli.apps.reporting.answer import Answer, AtLeast, AtMost, Bars, Fact, Listing, Solved
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted
from sdpcli.formats.discrete.qubo import Coefficients
from sdpcli.formats.graphs.read import Graph
from sdpcli.formats.graphs.sums import exact_sums, exact_total
from sdpcli.formats.io.number_text import assume
from sdpcli.model.instance import SINCE_VERSION_3, Application, Instance

KIND = "qubo"

PACE = 40_000
"""The modelled nanoseconds of search for each entry. Penalties make a QUBO harder than a cut of its size."""


@dataclass(frozen=True, eq=False)
class _Polynomial:
    """`offset` plus the `terms`, each times its two variables, or times one if its `ends` are the same."""

    variables: list[str]
    ends: Array
    terms: Array
    ising: bool
    offset: float

    def value(self, values: Array) -> float:
        first, second = self.ends.T
        products = self.terms * values[first] * np.where(first == second, 1, values[second])
        return math.fsum(np.r_[products, self.offset]) + 0.0

    @property
    def is_whole(self) -> bool:
        return self.offset % 1 == 0 and not (self.terms % 1).any()

    def as_cut(self, maximize: bool) -> CutProblem:
        sign = 1.0 if maximize else -1.0
        alone = self.ends[:, 0] == self.ends[:, 1]
        pairs = self.ends[~alone] + 1
        couplings = self.terms[~alone]
        singles = self.ends[alone, 0] + 1
        linear = self.terms[alone]
        if self.ising:
            weights = -2 * np.r_[linear, couplings]
            constants = exact_total(self.terms)
        else:
            singles = np.r_[singles, pairs.ravel()]
            weights = np.r_[linear, np.repeat(couplings, 2) / 2, -couplings / 2]
            constants = np.empty(0)
        ends = np.r_[np.column_stack([np.zeros_like(singles), singles]), pairs]
        graph = Graph.of_sums("the model", ["(reference)", *self.variables], ends, sign * weights, None)
        return CutProblem(graph, np.r_[constants, self.offset], sign, halving_error(self.terms))


def build(model: Coefficients, ising: bool, maximize: bool, symmetric: bool) -> Instance:
    if ising and model.spins is False:
        raise InputError(f"{model.name} says that its variables are 0 or 1; leave out --ising.")
    if model.spins and not ising:
        assume(f"{model.name} says that its variables are spins, so it is read as with --ising.")
    if maximize and model.maximize is False:
        assume(f"{model.name} says that it is minimised; it is maximised, as --maximize asks.")
    if model.maximize and not maximize:
        assume(f"{model.name} is a problem to maximise, so it is read as with --maximize.")
    maximize = maximize or bool(model.maximize)
    symmetric = symmetric or model.symmetric
    ising = ising or bool(model.spins)
    count = len(model.variables)
    first, second = model.ends.T
    alone = first == second
    listed = sp.csr_array((model.values[~alone], (first[~alone], second[~alone])), (count, count))
    if (mirrored := (listed * listed.T).count_nonzero() > 0) and symmetric:
        raise InputError(f"{model.name} lists some pairs both ways round; leave out --symmetric.")
    if mirrored and ising:
        assume(
            f"{model.name}: a pair that is listed both ways round counts twice; to count it once, keep one."
        )
    data = _collected(model, np.where(alone, 1, 1 + symmetric) * model.values) | {"ising": int(ising)}
    problem = _polynomial(data).as_cut(maximize)
    graph, group = contract(problem.graph)
    instance = relaxation(replace(problem, graph=graph))
    # No relative accuracy can be had at an optimum of 0, which a QUBO has if no cut beats the empty one.
    # A constant is often there to make the optimum 0.
    governs = bool(len(graph.weights)) and not model.offset and (ising or has_positive_relaxation(graph))
    return replace(
        instance,
        objective=replace(instance.objective, governs_eps=governs, dual=True),
        application=Application(KIND, data | {"group": group}),
    )


def _collected(model: Coefficients, terms: Array) -> dict[str, Any]:
    """Add up repeated terms. Where a sum is rounded, its remainders keep what it lacks."""
    count = len(model.variables)
    ends = np.sort(model.ends, axis=1).astype(np.int64)
    alone = ends[:, 0] == ends[:, 1]
    linear = exact_sums(ends[alone, 0], terms[alone], count)
    pairs = Graph.of_sums(model.name, model.variables, ends[~alone], terms[~alone], None)
    data = {"variables": model.variables, "linear": linear.values, "pairs": pairs.ends}
    data |= {"linear_remainders": linear.remainders} if linear.remainders.size else {}
    data |= {} if pairs.remainders is None else {"remainders": pairs.remainders}
    data |= {"offset": float(model.offset), **SINCE_VERSION_3} if model.offset else {}
    return data | {"couplings": pairs.weights}


def _polynomial(data: Mapping[str, Any]) -> _Polynomial:
    """Invert `_collected`."""
    singles = np.repeat(np.arange(len(data["variables"])), 2).reshape(-1, 2)
    pairs = data["pairs"]
    parts = [(singles, data["linear"]), (pairs, data["couplings"])]
    parts += [(singles, column) for column in np.transpose(data.get("linear_remainders", []))]
    parts += [(pairs, column) for column in np.transpose(data.get("remainders", []))]
    ends, terms = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return _Polynomial(
        data["variables"], ends, terms.astype(float), bool(data["ising"]), float(data.get("offset", 0))
    )


def _stored(solved: Solved) -> dict[str, Any]:
    names = solved.names("variables")
    pairs = solved.indices("pairs", len(names), None, 2)
    data: dict[str, Any] = {"variables": names, "pairs": pairs, "ising": solved.numbers("ising")}
    if "offset" in solved.stored:
        data["offset"] = solved.numbers("offset")
    for name, lacks, count in (
        ("linear", "linear_remainders", len(names)),
        ("couplings", "remainders", len(pairs)),
    ):
        data[name] = solved.numbers(name, count)
        if lacks in solved.stored:
            data[lacks] = solved.numbers(lacks, count, None)
    return data


def explain(solved: Solved) -> Answer:
    data = _stored(solved)
    maximize = solved.instance.objective.scale > 0
    model, own = _polynomial(data), stored_graph(solved)
    names, ising = model.variables, model.ising
    group = solved.indices("group", len(solved.x), len(names) + 1)
    low, high = claims.bounds(solved, checked_error(solved, model.as_cut(maximize), group))
    cut = maxcut.rounded(solved, own, PACE)
    sides = cut.sides[group]
    values = (sides[1:] != sides[0]).astype(int)
    values = 1 - 2 * values if ising else values
    reached = model.value(values)
    proved = maxcut.prove(solved, cut, reached)
    standing = f" ({claims.NOT_PROVED})" if proved is None and len(own.ends) else ""
    low, high = claims.beside(reached, low, high)
    bound: Fact = ("SDP bound", "no assignment is below ", low, "; the relaxation is at most ", high)
    if maximize:
        bound = ("SDP bound", "no assignment is above ", high, "; the relaxation is at least ", low)
    limit = (high if maximize else low).value
    kinds = ("spin", "+1") if ising else ("variable", "1")
    facts: list[Fact] = [
        ("model", f"{counted(len(names), kinds[0])}, {counted(len(data['pairs']), 'coupling')}"),
        bound,
        (
            "assignment",
            f"value {reached:.15g}{standing}, with {np.count_nonzero(values == 1):,} at {kinds[1]}",
        ),
        _gap(reached, high if maximize else low, model.is_whole),
    ]
    if len(own.vertices) < len(group) and len(own.ends):
        left = counted(len(own.vertices) - 1, kinds[0])
        facts.insert(1, ("merged", f"every best assignment ties some together, so the relaxation has {left}"))
    chart = Bars(
        "The assignment beside its bound", "value", ["assignment", "bound"], np.array([reached, limit])
    )
    charts = (
        [chart] if math.isfinite(limit) else [replace(chart, labels=["assignment"], values=chart.values[:1])]
    )
    listing = Listing({"variable": names, "value": values}, np.arange(len(names)))
    return Answer(facts, listing, [*charts], value=reached, proved=proved)


def _gap(reached: float, bound: AtLeast | AtMost, is_whole: bool) -> Fact:
    """Say how much better than `reached`, which is an exact value rounded once, an assignment can be."""
    if not math.isfinite(bound.value):
        return "gap", "unknown, as there is no bound"
    gap = abs(Fraction(bound.value) - Fraction(reached))
    if is_whole and abs(reached) < 2**53:
        gap = Fraction(math.floor(gap))
    else:
        gap += Fraction(math.ulp(reached))
    if not gap and not bound.conditional:
        return "gap", "none: the terms are whole numbers, so this assignment is the best"
    most = float(gap) if float(gap) >= gap else math.nextafter(float(gap), math.inf)
    way = "lower" if isinstance(bound, AtLeast) else "higher"
    advice = "--effort searches longer, and a smaller --eps may tighten the bound"
    return "gap", "the best assignment may be at most ", AtMost(most, bound.conditional), f" {way}; {advice}"
