"""The largest algebraic connectivity: by sharing out a budget of edge weight, or by adding K edges.

Both cover the identity off the constant vector with a Laplacian, so that 1 / mu is the connectivity.
"""

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.connectivity.edge_choice import Offer, choose_edges
from sdpcli.apps.numerics import laplacians
from sdpcli.apps.numerics.laplacians import describe, edge_labels, end_names, incidence, laplacian
from sdpcli.apps.numerics.rounding import ROOM, UNIT, is_short
from sdpcli.apps.numerics.spectra import low_modes
from sdpcli.apps.reporting import claims, shapes
from sdpcli.apps.reporting.answer import (
    Answer,
    Curve,
    Fact,
    Listing,
    Network,
    Solved,
    carriers,
    largest_first,
)
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted, quoted
from sdpcli.formats.graphs.read import Graph
from sdpcli.formats.graphs.sums import exact_total
from sdpcli.formats.io.number_text import assume
from sdpcli.model.blocks import Block, DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Application, Instance
from sdpcli.model.objective import Objective
from sdpcli.model.positive import Whole

KIND = "connectivity"

EDGES = Whole("counts")

SMALL_GRAPH = 1000
"""The most vertices for which every non-edge is a candidate by default."""


def build(graph: Graph, budget: float | None = None) -> Instance:
    laplacians.require_positive(graph)
    count = len(graph.vertices)
    if apart := _disconnection(graph.vertices, graph.ends):
        raise InputError(
            f"{graph.name} is disconnected ({apart}), so no weights give it an algebraic connectivity "
            "above 0; "
            "give --largest-component, or join the parts with --add."
        )
    error = 0.0
    if budget is None:
        budget, *lacks = exact_total(graph.weights).tolist()
        error = ROOM * (2 * UNIT * bool(lacks) + laplacians.weight_error(graph))
    return Instance(
        *_weighting(count, graph.ends),
        Objective("max", budget, relative_error=error),
        edge_labels(graph.vertices, graph.ends),
        application=Application(
            KIND, {"vertices": graph.vertices, "edges": graph.ends, "weights": graph.weights}
        ),
    )


def _weighting(count: int, ends: Array) -> tuple[tuple[Block], tuple[Block]]:
    return (shapes.total(len(ends)),), (FactoredBlock(incidence(count, ends), ignore=np.ones((1, count))),)


def build_addition(graph: Graph, add: int, candidates: Graph | None = None) -> Instance:
    """Variable 0 carries the whole graph. Every x_i is at most mu, and the candidates' sum at most K mu.

    Without `candidates`, a pose graph keeps its odometry and offers its loop closures.
    """
    laplacians.require_positive(graph)
    count = len(graph.vertices)
    if candidates is not None:
        extra = _new_edges(candidates, graph)
    elif graph.odometry is not None:
        graph, extra = _odometry_and_closures(graph, graph.odometry, add)
    else:
        extra = _non_edges(graph)
    if add > (choices := len(extra.ends)):
        raise InputError(f"--add {add} is more than the {counted(choices, 'candidate edge')}; add fewer.")
    ends = np.r_[graph.ends, extra.ends]
    if apart := _disconnection(graph.vertices, ends):
        raise InputError(
            f"{graph.name} is disconnected even with every candidate ({apart}); give more candidates."
        )
    if (parts := laplacians.components(count, graph.ends)[0]) > add + 1:
        raise InputError(
            f"{graph.name} is disconnected, with {parts:,} components; "
            f"give --add {parts - 1} or more to join them, "
            "or --largest-component."
        )
    offer = Offer(count, graph.ends, graph.weights, extra.ends, extra.weights)
    error = ROOM * (_root_error(offer) + laplacians.weight_error(graph, extra))
    data = {"vertices": graph.vertices, "edges": graph.ends, "weights": graph.weights, "add": add}
    return Instance(
        *_adding(offer, add),
        Objective("max", relative_error=error),
        ["the graph", *edge_labels(graph.vertices, extra.ends)],
        application=Application(KIND, data | {"candidates": extra.ends, "candidate_weights": extra.weights}),
        whole=EDGES,
    )


def _adding(offer: Offer, add: int) -> tuple[tuple[Block], tuple[Block]]:
    choices, ends = len(offer.candidates), np.r_[offer.ends, offer.candidates]
    rows = sp.vstack(
        [sp.eye_array(1 + choices), sp.csr_array(np.r_[0.0, np.ones(choices)][None])], format="csr"
    )
    vectors = incidence(offer.count, ends, np.sqrt(np.r_[offer.given, offer.weights]))
    owner = np.r_[np.zeros(len(offer.ends), int), 1 + np.arange(choices)]
    return (
        (DiagonalBlock(rows, bound=np.r_[np.ones(1 + choices), add]),),
        (FactoredBlock(vectors, owner, 1 + choices, ignore=np.ones((1, offer.count))),),
    )


def _root_error(offer: Offer) -> float:
    """The block holds the weights' roots. A connectivity moves by no greater share than the weights do."""
    roots = np.sqrt(weights := np.r_[offer.given, offer.weights])
    return 0.0 if is_short(roots) and np.array_equal(roots * roots, weights) else 2 * UNIT


def _disconnection(vertices: list[str], ends: Array) -> str | None:
    parts, part = laplacians.components(len(vertices), ends)
    if parts == 1:
        return None
    other = vertices[int((part != part[0]).argmax())]
    return f"{parts:,} components; no path joins {quoted(vertices[0])} and {quoted(other)}"


def _odometry_and_closures(graph: Graph, odometry: Array, add: int) -> tuple[Graph, Graph]:
    if not odometry.any():
        raise InputError(
            f"{graph.name} has no edge between consecutive poses, and so no odometry to keep; "
            "number the poses along the path, or give --candidates FILE."
        )
    if add > (closures := int(np.count_nonzero(~odometry))):
        raise InputError(
            f"--add {add} is more than the {counted(closures, 'loop closure')} of {graph.name}; "
            "keep fewer, or list new edges with --candidates FILE."
        )
    return laplacians.only(graph, odometry), laplacians.only(graph, ~odometry)


def _non_edges(graph: Graph) -> Graph:
    if (count := len(graph.vertices)) > SMALL_GRAPH:
        raise InputError(
            f"{graph.name} has {count:,} vertices, and all non-edges are candidates only up to "
            f"{SMALL_GRAPH:,}; "
            "list the edges that may be added with --candidates FILE."
        )
    absent = np.triu(np.ones((count, count), bool), 1)
    absent[tuple(graph.ends.T)] = False
    return Graph(graph.name, graph.vertices, np.argwhere(absent), np.ones(absent.sum()))


def _new_edges(candidates: Graph, graph: Graph) -> Graph:
    laplacians.require_positive(candidates)
    candidates = laplacians.on_vertices_of(candidates, graph)
    if (present := laplacians.among(candidates, graph)).any():
        first = laplacians.edge_name(candidates, present.argmax())
        assume(
            f"{candidates.name}: left out {counted(present.sum(), 'edge')} that the graph has, "
            f"such as {first}."
        )
    return laplacians.only(candidates, ~present)


def explain(solved: Solved) -> Answer:
    vertices = solved.names("vertices")
    ends = solved.indices("edges", len(vertices), None, 2)
    given = solved.numbers("weights", len(ends))
    solved.require(len(ends) > 0 and given.min() > 0, "weights")
    if solved.instance.application and "add" in solved.instance.application.data:
        return _explain_addition(solved, vertices, ends, given)
    shapes.require_blocks(solved, *_weighting(len(vertices), ends))
    solved.require(edge_labels(vertices, ends) == list(solved.labels), "vertices")
    budget, (low, high) = solved.instance.objective.scale, solved.bounds
    shapes.require_objective(solved, "max", abs(budget))
    weights = solved.x * (budget / exact_total(solved.x)[0])
    facts: list[Fact] = [
        ("graph", describe(len(vertices), len(ends))),
        ("budget", budget, f"; {carriers(weights, 'edges')}"),
        ("connectivity", "at least ", low, " with these weights; no weights exceed ", high),
    ]
    if (before := _connectivity(len(vertices), ends, given * (budget / given.sum()))) is not None:
        facts.append(("before", "about ", before, " with the graph's own weights, scaled to the budget"))
    order = largest_first(weights)
    return Answer(
        facts,
        Listing({**end_names(vertices, ends), "weight": weights, "given": given}, order),
        [
            Network("Edge weights, as widths", vertices, ends, weights, ends),
            Curve("All edges, heaviest first", ("rank", "weight"), weights[order]),
        ],
    )


def _explain_addition(solved: Solved, vertices: list[str], ends: Array, given: Array) -> Answer:
    count, x = len(vertices), solved.x
    candidates = solved.indices("candidates", count, len(x) - 1, 2)
    weights, add = solved.numbers("candidate_weights", len(candidates)), int(solved.numbers("add"))
    solved.require(0 < add <= len(candidates) and weights.min() > 0, "add")
    offer = Offer(count, ends, given, candidates, weights)
    shapes.require_blocks(solved, *_adding(offer, add))
    shapes.require_objective(solved, "max")
    solved.require(edge_labels(vertices, candidates) == list(solved.labels[1:]), "vertices")
    shares, proved = x[1:] / max(x.max(), x[1:].sum() / add), solved.stored_answer
    solved.require(solved.instance.whole in (None, EDGES), "whole")
    chosen = proved.point[1:] > 0 if proved else choose_edges(offer, shares, add, solved.rng)
    error, added = _root_error(offer), counted(chosen.sum(), "edge")
    low, high = claims.bounds(solved, relative_error=error)
    facts: list[Fact] = [
        ("graph", f"{describe(count, len(ends))}, {counted(len(candidates), 'candidate')}"),
        (
            "relaxation",
            f"no {counted(add, 'edge')} can give more than ",
            high,
            "; fractions of edges reach ",
            low,
        ),
    ]
    before = _connectivity(count, ends, given)
    after = _connectivity(count, np.r_[ends, candidates[chosen]], np.r_[given, weights[chosen]])
    if proved is None and after is not None:
        proved = solved.prove(np.r_[1.0, chosen], after, EDGES)
    earlier = "" if before is None else f"; about {before:.6g} before"
    if proved is not None:
        least, most = claims.enclosure(solved, proved, relative_error=error)
        # A stored point may leave out the graph itself, which the edges are shown with.
        hedge, value = claims.reached(least, most) if proved.point[0] else ("at least ", least)
        facts.append(("connectivity", hedge, value, f" with the {added} below{earlier}"))
        after = proved.value
    elif after is not None:
        standing = f" ({claims.NOT_PROVED}) with the {added} below{earlier}"
        facts.append(("connectivity", "about ", after, standing))
    else:
        facts.append(
            ("connectivity", f"of the {added} below is {claims.NOT_PROVED}: it costs too much to find")
        )
    order = np.flatnonzero(chosen)[largest_first(shares[chosen])]
    return Answer(
        facts,
        Listing({**end_names(vertices, candidates), "weight": weights, "fraction": shares}, order),
        [
            Network(f"The {added} to add", vertices, candidates[chosen], weights[chosen], ends),
            Curve("The relaxation's candidates", ("rank", "fraction of the edge"), np.sort(shares)[::-1]),
        ],
        value=after,
        proved=proved,
    )


def _connectivity(count: int, ends: Array, weights: Array) -> float | None:
    if laplacians.components(count, ends)[0] > 1:
        return 0.0
    modes = low_modes(laplacian(count, ends, weights), 1)
    return None if modes is None else max(float(modes[0][0]), 0.0)
