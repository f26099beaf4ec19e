"""The largest algebraic connectivity: by sharing out a budget of edge weight, or by adding K edges.

Both cover the identity off the constant vector with a Laplacian, so that 1 / mu is the connectivity.
"""

import math

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.connectivity.edge_choice import Offer
from sdpcli.apps.connectivity.pricing import priced_pairs
from sdpcli.apps.numerics import laplacians
from sdpcli.apps.numerics.laplacians import edge_labels, incidence
from sdpcli.apps.numerics.rounding import ROOM, UNIT, is_short
from sdpcli.apps.reporting import shapes
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted, quoted
from sdpcli.formats.graphs.read import Graph
from sdpcli.formats.graphs.sums import exact_total
from sdpcli.formats.io.number_text import assume
from sdpcli.model.blocks import Block, DiagonalBlock, FactoredBlock
from sdpcli.model.instance import SINCE_VERSION_3, Application, Instance
from sdpcli.model.objective import Objective
from sdpcli.model.positive import Whole

KIND = "connectivity"

EDGES = Whole("counts")

SMALL_GRAPH, FEW_PAIRS = 1000, 10_000
"""Every non-edge is a candidate in a graph of so many vertices, or in one that lacks only so many edges."""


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
        *weighting_blocks(count, graph.ends),
        Objective("max", budget, relative_error=error),
        edge_labels(graph.vertices, graph.ends),
        application=Application(
            KIND, {"vertices": graph.vertices, "edges": graph.ends, "weights": graph.weights}
        ),
    )


def weighting_blocks(count: int, ends: Array) -> tuple[tuple[Block], tuple[Block]]:
    return (shapes.total(len(ends)),), (FactoredBlock(incidence(count, ends), ignore=np.ones((1, count))),)


def build_addition(graph: Graph, add: int, candidates: Graph | None = None) -> Instance:
    """Variable 0 carries the whole graph. Every x_i is at most mu, and the candidates' sum at most K mu.

    Without `candidates`, a pose graph keeps its odometry and offers its loop closures.
    """
    laplacians.require_positive(graph)
    count = len(graph.vertices)
    is_priced = False
    if candidates is not None:
        extra = _new_edges(candidates, graph)
    elif graph.odometry is not None:
        graph, extra = _odometry_and_closures(graph, graph.odometry, add)
    elif count > SMALL_GRAPH and (absent := math.comb(count, 2) - len(graph.ends)) > FEW_PAIRS:
        _require_choices(add, absent)
        _require_joinable(graph, add)
        pairs = priced_pairs(graph, add)
        is_priced = True
        extra = Graph(graph.name, graph.vertices, pairs, np.ones(len(pairs)))
    else:
        extra = _non_edges(graph)
    _require_choices(add, len(extra.ends))
    ends = np.r_[graph.ends, extra.ends]
    if apart := _disconnection(graph.vertices, ends):
        raise InputError(
            f"{graph.name} is disconnected even with every candidate ({apart}); give more candidates."
        )
    _require_joinable(graph, add)
    offer = Offer(count, graph.ends, graph.weights, extra.ends, extra.weights)
    error = ROOM * (root_error(offer) + laplacians.weight_error(graph, extra))
    data = {"vertices": graph.vertices, "edges": graph.ends, "weights": graph.weights, "add": add}
    data |= {"priced": 1, **SINCE_VERSION_3} if is_priced else {}
    return Instance(
        *adding_blocks(offer, add),
        Objective("max", relative_error=error),
        ["the graph", *edge_labels(graph.vertices, extra.ends)],
        application=Application(KIND, data | {"candidates": extra.ends, "candidate_weights": extra.weights}),
        whole=EDGES,
    )


def adding_blocks(offer: Offer, add: int) -> tuple[tuple[Block], tuple[Block]]:
    choices = len(offer.candidates)
    ends = np.r_[offer.ends, offer.candidates]
    rows = sp.vstack(
        [sp.eye_array(1 + choices), sp.csr_array(np.r_[0.0, np.ones(choices)][None])], format="csr"
    )
    vectors = incidence(offer.count, ends, np.sqrt(np.r_[offer.given, offer.weights]))
    owner = np.r_[np.zeros(len(offer.ends), int), 1 + np.arange(choices)]
    return (
        (DiagonalBlock(rows, bound=np.r_[np.ones(1 + choices), add]),),
        (FactoredBlock(vectors, owner, 1 + choices, ignore=np.ones((1, offer.count))),),
    )


def root_error(offer: Offer) -> float:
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


def _require_joinable(graph: Graph, add: int) -> None:
    if (parts := laplacians.components(len(graph.vertices), graph.ends)[0]) > add + 1:
        raise InputError(
            f"{graph.name} is disconnected, with {parts:,} components; "
            f"give --add {parts - 1} or more to join them, or --largest-component."
        )


def _require_choices(add: int, choices: int) -> None:
    if add > choices:
        raise InputError(f"--add {add} is more than the {counted(choices, 'candidate edge')}; add fewer.")


def _non_edges(graph: Graph) -> Graph:
    count = len(graph.vertices)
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
