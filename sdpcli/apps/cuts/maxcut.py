"""Max-cut: the least sum of x with diag(x) >= L / 4 bounds every cut. The witness is the vectors to round."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sdpcli.apps.cuts.contraction import contract, has_positive_relaxation
from sdpcli.apps.cuts.relaxation import SIGNS, CutProblem, checked_error, relaxation, stored_graph
from sdpcli.apps.cuts.search import round_cut
from sdpcli.apps.numerics.laplacians import adjacency, describe
from sdpcli.apps.reporting import claims
from sdpcli.apps.reporting.answer import Answer, AtMost, Chart, Fact, Listing, Network, Points, Solved
from sdpcli.base.arrays import Array
from sdpcli.base.text import counted
from sdpcli.formats.graphs.read import Graph
from sdpcli.formats.io.number_text import assume
from sdpcli.model.certificate import ProvedAnswer
from sdpcli.model.instance import Application, Instance

KIND = "maxcut"

DRAWN_EDGES = 1000

PACE = 3000
"""The modelled nanoseconds of search for each entry of the adjacency matrix."""


@dataclass(frozen=True, eq=False)
class Rounded:
    """The side and the vector of each vertex of the instance, and how one came from the other."""

    sides: Array
    vectors: Array
    story: str


def build(given: Graph) -> Instance:
    graph, group = contract(given)
    instance = relaxation(_problem(graph))
    data = dict[str, object]()
    if len(graph.vertices) < len(group):
        assume(f"{given.name}: {_merging(group)}.")
    if len(graph.vertices) < len(group) or given.remainders is not None:
        data = {"vertices": given.vertices, "edges": given.ends, "weights": given.weights, "group": group}
        data |= {} if given.remainders is None else {"remainders": given.remainders}
    # No relative accuracy can be had at an optimum of 0.
    governs = instance.objective.offset < 0 and has_positive_relaxation(graph)
    objective = replace(instance.objective, governs_eps=governs)
    return replace(instance, objective=objective, application=Application(KIND, data))


def _problem(graph: Graph) -> CutProblem:
    return CutProblem(graph, np.empty(0))


def _merging(group: Array) -> str:
    return (
        f"no best cut separates the ends of some negative edges, so the relaxation merges {len(group):,} "
        f"vertices into {group.max() + 1:,}"
    )


def explain(solved: Solved) -> Answer:
    own = stored_graph(solved)
    graph, group = _given(solved) if "group" in solved.stored else (own, None)
    vertices, ends, weights = graph.vertices, graph.ends, graph.weights
    solved.require(len(ends) > 0, "bound")
    error = checked_error(solved, _problem(graph), group)
    cut = rounded(solved, own, PACE)
    sides, vectors = (cut.sides, cut.vectors) if group is None else (cut.sides[group], cut.vectors[group])
    crossing = sides[ends[:, 0]] != sides[ends[:, 1]]
    lacks = np.empty(0) if graph.remainders is None else graph.remainders[crossing].ravel()
    weight = math.fsum(np.r_[weights[crossing], lacks])
    low, high = claims.beside(weight, *claims.bounds(solved, error))
    proved = prove(solved, cut, weight)
    standing = _standing(solved, proved, error, high) if len(own.ends) else ""
    facts: list[Fact] = [
        ("graph", describe(len(vertices), len(ends))),
        *([("merged", _merging(group))] if group is not None and len(own.vertices) < len(group) else []),
        ("SDP bound", "no cut weighs more than ", high, "; the relaxation is at least ", low),
        ("cut", f"weight {weight:.15g}{standing}, across {counted(crossing.sum(), 'edge')}"),
        ("sides", f"{len(sides) - sides.sum():,} and {sides.sum():,} vertices"),
        ("rounding", cut.story),
    ]
    plane = _separating_plane(vectors, sides)
    groups = {f"side {side}": plane[sides == side] for side in (0, 1)}
    axes = ("direction that best parts the sides", "main direction across it")
    charts: list[Chart] = [
        Points(f"The vertices' unit vectors, and a cut of weight {weight:.7g}", axes, groups, highlight=False)
    ]
    if len(ends) <= DRAWN_EDGES and crossing.any():
        charts.insert(
            0, Network("The edges in the cut", vertices, ends[crossing], abs(weights[crossing]), ends)
        )
    listing = Listing({"vertex": vertices, "side": sides}, np.arange(len(sides)))
    return Answer(facts, listing, charts, value=weight, proved=proved)


def _given(solved: Solved) -> tuple[Graph, Array]:
    """Return the user's own graph, and the instance's vertex for each of its own."""
    vertices = solved.names("vertices")
    ends = solved.indices("edges", len(vertices), None, 2)
    solved.require(bool((ends[:, 0] != ends[:, 1]).all()), "edges")
    weights = solved.numbers("weights", len(ends))
    group = solved.indices("group", len(solved.x), len(vertices))
    remainders = solved.numbers("remainders", len(ends), None) if "remainders" in solved.stored else None
    return Graph.of_sums("the graph", vertices, ends, weights.astype(float), remainders), group


def _standing(solved: Solved, proved: ProvedAnswer | None, error: float, bound: AtMost) -> str:
    if proved is None:
        return f" ({claims.NOT_PROVED})"
    least = claims.enclosure(solved, proved, error)[0].value
    return f" ({claims.percentage(least, bound.value)} of the bound)" if least > 0 else ""


def prove(solved: Solved, cut: Rounded, value: float) -> ProvedAnswer | None:
    """Without edges there is no point to prove: every cut has the value that the bracket encloses."""
    if solved.instance.covering[0].bound is None:
        return None
    return solved.stored_answer or solved.prove(1.0 - 2 * cut.sides, value, SIGNS)


def rounded(solved: Solved, graph: Graph, pace: float) -> Rounded:
    """Return a cut of the instance's own `graph`: the certificate's, if it holds one."""
    count = len(solved.x)
    witness = solved.certificate.witness
    if not len(graph.ends):
        story = "none is needed, as the empty cut is the best"
        return Rounded(np.zeros(count, int), np.ones((count, 1)), story)
    vectors = witness.covering[0].real if witness and witness.covering else np.empty(0)
    if vectors.ndim == 2 and len(vectors) == count and vectors.any():
        vectors = vectors / abs(vectors).max()
        origin = "the best hyperplane"
    else:
        vectors = solved.rng.standard_normal((count, 8))
        origin = "a random cut, for want of a witness,"
    if stored := solved.stored_answer:
        return Rounded((stored.point < 0).astype(int), vectors, "none, as the certificate holds this cut")
    cut = round_cut(adjacency(count, graph.ends, graph.weights), vectors, pace, solved.effort, solved.rng)
    sides = cut.sides if cut.weight > 0 else np.zeros(count, int)
    return Rounded(
        sides, vectors, f"{origin} gave about {cut.hyperplane_weight:.8g} before local improvement"
    )


def _separating_plane(vectors: Array, sides: Array) -> Array:
    unit = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)
    normal = (2 * sides - 1).astype(unit.dtype) @ unit
    normal /= np.linalg.norm(normal) or 1
    along = unit @ normal
    unit -= np.outer(along, normal)
    return np.column_stack([along, unit @ np.linalg.eigh(unit.T @ unit)[1][:, -1]])
