"""The weights, or the edges to add, that a certificate gives."""

import math

import numpy as np

from sdpcli.apps.connectivity.all_pairs import bound_for_all_pairs
from sdpcli.apps.connectivity.edge_choice import Offer, choose_edges
from sdpcli.apps.connectivity.instance import EDGES, adding_blocks, root_error, weighting_blocks
from sdpcli.apps.numerics import laplacians
from sdpcli.apps.numerics.laplacians import describe, edge_labels, end_names, laplacian
from sdpcli.apps.numerics.spectra import low_modes
from sdpcli.apps.reporting import claims, shapes
from sdpcli.apps.reporting.answer import (
    Answer,
    AtMost,
    Curve,
    Fact,
    Listing,
    Network,
    Solved,
    carriers,
    largest_first,
)
from sdpcli.apps.reporting.edges import reweighted
from sdpcli.base.arrays import Array
from sdpcli.base.text import counted
from sdpcli.formats.graphs.sums import exact_total


def explain(solved: Solved) -> Answer:
    vertices = solved.names("vertices")
    ends = solved.indices("edges", len(vertices), None, 2)
    given = solved.numbers("weights", len(ends))
    solved.require(len(ends) > 0 and given.min() > 0, "weights")
    if solved.instance.application and "add" in solved.instance.application.data:
        return _explain_addition(solved, vertices, ends, given)
    shapes.require_blocks(solved, *weighting_blocks(len(vertices), ends))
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
    network = Network("Edge weights, as widths", vertices, ends, weights, ends)
    return reweighted(facts, network, given, "All edges, heaviest first")


def _explain_addition(solved: Solved, vertices: list[str], ends: Array, given: Array) -> Answer:
    count = len(vertices)
    x = solved.x
    candidates = solved.indices("candidates", count, len(x) - 1, 2)
    weights = solved.numbers("candidate_weights", len(candidates))
    add = int(solved.numbers("add"))
    solved.require(0 < add <= len(candidates) and weights.min() > 0, "add")
    offer = Offer(count, ends, given, candidates, weights, "priced" in solved.stored)
    shapes.require_blocks(solved, *adding_blocks(offer, add))
    shapes.require_objective(solved, "max")
    solved.require(edge_labels(vertices, candidates) == list(solved.labels[1:]), "vertices")
    shares = x[1:] / max(x.max(), x[1:].sum() / add)
    proved = solved.stored_answer
    solved.require(solved.instance.whole in (None, EDGES), "whole")
    chosen = proved.point[1:] > 0 if proved else choose_edges(offer, shares, add, solved.effort, solved.rng)
    error = root_error(offer)
    added = counted(chosen.sum(), "edge")
    low, high = claims.bounds(solved, relative_error=error)
    origin, among = (" picked from all pairs", " among those candidates") if offer.is_priced else ("", "")
    facts: list[Fact] = [
        ("graph", f"{describe(count, len(ends))}, {counted(len(candidates), 'candidate')}{origin}"),
        (
            "relaxation",
            f"no {counted(add, 'edge')}{among} can give more than ",
            high,
            "; fractions of edges reach ",
            low,
        ),
    ]
    facts += _all_pairs(solved, offer, add) if offer.is_priced else []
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


def _all_pairs(solved: Solved, offer: Offer, add: int) -> list[Fact]:
    witness = solved.certificate.witness
    points = witness.covering[0].real if witness and witness.covering else None
    if points is not None and (points.ndim != 2 or len(points) != offer.count):
        points = None
    bound = bound_for_all_pairs(offer.count, offer.ends, offer.given, add, points)
    if not math.isfinite(bound):
        return [("all pairs", "no bound is proved for edges that are not among the candidates")]
    most = AtMost(solved.instance.objective.widened(bound, 1))
    claim = f"no {counted(add, 'edge')} of weight 1, anywhere, can give more than "
    return [("all pairs", claim, most, " (unchecked: it is not in the certificate)")]


def _connectivity(count: int, ends: Array, weights: Array) -> float | None:
    if laplacians.components(count, ends)[0] > 1:
        return 0.0
    modes = low_modes(laplacian(count, ends, weights), 1)
    return None if modes is None else max(float(modes[0][0]), 0.0)
