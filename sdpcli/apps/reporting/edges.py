"""The answer that every reweighting of a graph's edges gives."""

from sdpcli.apps.numerics.laplacians import end_names
from sdpcli.apps.reporting.answer import Answer, Curve, Fact, Listing, Network, largest_first
from sdpcli.base.arrays import Array


def reweighted(facts: list[Fact], network: Network, given: Array, curve_title: str) -> Answer:
    """List and draw the network's weights, heaviest first, beside those that were `given`."""
    order = largest_first(network.weights)
    names = end_names(network.vertices, network.ends)
    listing = Listing({**names, "weight": network.weights, "given": given}, order)
    curve = Curve(curve_title, ("rank", "weight"), network.weights[order])
    return Answer(facts, listing, [network, curve])
