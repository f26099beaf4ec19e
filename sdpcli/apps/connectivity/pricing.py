"""Candidates for a graph with too many pairs to list: those that a greedy choice of K edges finds dear.

An edge b raises the low eigenvalues by about (b'u)^2 / (1 + R), for their eigenvectors u and its effective
resistance R. Ghosh and Boyd's greedy rule leaves out R, and so joins the tips of the graph, where an edge
does little. Each round here factors the Laplacian once, and prices all the pairs of a shortlist of vertices.
"""

import math

import numpy as np

from sdpcli.apps.numerics import laplacians
from sdpcli.apps.numerics.spectra import Modes, low_modes
from sdpcli.base.arrays import Array
from sdpcli.formats.graphs.read import Graph

MODES, TOLERANCE = 10, 1e-4

ROUNDS, LARGEST_BATCH = 10, 100
"""A pass adds the edges in so many rounds, or in more if their batches would be larger."""

PASSES = 3
"""Each pass after the first takes every batch out in turn, and chooses it again."""

SHORTLIST = 150
"""The vertices of a round, besides two for each edge of its batch."""

RUNNERS_UP = 50
"""The pairs that a round lists besides those that it takes."""

POWER = 1.5
"""A mode counts by its eigenvalue to minus this power."""

NANOSECONDS, POTENTIALS = 5e9, 1e7
"""The modelled time after which no further pass begins, and the most numbers in one solve."""


def priced_pairs(graph: Graph, add: int) -> Array:
    """Return non-edges, of which the first `add` are the greedy choice. So many must be able to join it."""
    greedy = _Greedy(graph)
    chosen = _joining(graph, greedy.degrees)
    if wanted := add - len(chosen):
        rounds = max(min(wanted, ROUNDS), math.ceil(wanted / LARGEST_BATCH))
        sizes = [len(part) for part in np.array_split(np.arange(wanted), rounds)]
        batches = [chosen[:0]] * rounds
        for _ in range(PASSES):
            for k, size in enumerate(sizes):
                batches[k] = greedy.batch(np.vstack([chosen, *batches[:k], *batches[k + 1 :]]), size)
            if greedy.spent > NANOSECONDS:
                break
        chosen = np.vstack([chosen, *batches])
    greedy.batch(chosen, 0)
    pairs = np.vstack([chosen, *greedy.listed])
    return pairs[np.sort(np.unique(pairs, axis=0, return_index=True)[1])]


def _joining(graph: Graph, degrees: Array) -> Array:
    """Join each component's best connected vertex to one of those of the largest component."""
    parts, part = laplacians.components(len(degrees), graph.ends)
    ranked = np.argsort(-degrees, kind="stable")
    largest = np.bincount(part).argmax()
    hubs = np.delete(ranked[np.unique(part[ranked], return_index=True)[1]], largest)
    return np.sort(np.column_stack([hubs, np.resize(ranked[part[ranked] == largest], parts - 1)]), axis=1)


class _Greedy:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._count = len(graph.vertices)
        self._rng = np.random.default_rng(0)
        self._is_affordable = True
        self.degrees = np.bincount(graph.ends.ravel(), np.repeat(graph.weights, 2), self._count)
        self.listed: list[Array] = []
        self.spent = 0.0

    def batch(self, added: Array, size: int) -> Array:
        """Return `size` more edges for the graph with the `added` ones, and list them with the runners-up."""
        ends = np.r_[self._graph.ends, added]
        weights = np.r_[self._graph.weights, np.ones(len(added))]
        laplacian = laplacians.laplacian(self._count, ends, weights)
        modes = low_modes(laplacian, MODES, TOLERANCE) if self._is_affordable else None
        self._is_affordable = modes is not None
        length = SHORTLIST + 2 * size
        while True:
            vertices, inverse, places = self._model(laplacian.diagonal(), modes, min(length, self._count))
            barred = np.tri(len(vertices), dtype=bool) | (laplacian[vertices][:, vertices].toarray() != 0)
            if (~barred).sum() >= size:
                break
            length *= 2
        pairs = vertices[_dearest(inverse, places, barred, size)]
        self.listed.append(pairs)
        return pairs[:size]

    def _model(self, degrees: Array, modes: Modes | None, length: int) -> tuple[Array, Array, Array]:
        """Return a shortlist, the Laplacian's inverse on it, and its places along the weighted low modes."""
        luck = self._rng.standard_exponential(self._count)
        if modes is None:
            # A graph that is too costly to factor has few narrow cuts, so its weak spots are single vertices.
            vertices = np.sort(np.lexsort((luck, degrees))[:length])
            inverse = np.diag(1 / degrees[vertices])
            return vertices, inverse, inverse
        values = np.maximum(modes.values, 1e-12 * modes.values[-1])
        places = modes.vectors * (values[0] / values) ** POWER
        appeal = np.square(places).sum(axis=1) * (degrees / degrees.max()) ** 2
        vertices = np.sort(np.argsort(luck / (appeal + 1e-300))[:length])
        inverse = np.empty((length, length))
        for part in np.array_split(
            np.arange(length), min(length, math.ceil(length * self._count / POTENTIALS))
        ):
            units = np.zeros((self._count, len(part)))
            units[vertices[part], np.arange(len(part))] = 1
            inverse[:, part] = modes.inverse.solve(units)[vertices]
        self.spent += 2 * modes.inverse.work + (200 + length) * (modes.inverse.entries + 20 * self._count)
        return vertices, inverse, places[vertices]


def _dearest(inverse: Array, places: Array, barred: Array, size: int) -> Array:
    """Take `size` pairs one after another, by Sherman and Morrison's formula. The runners-up follow them."""
    taken = []
    prices = _prices(inverse, places, barred)
    first_prices = prices
    for _ in range(size):
        first, second = np.unravel_index(prices.argmax(), prices.shape)
        taken.append((first, second))
        barred[first, second] = True
        potentials = inverse[first] - inverse[second]
        scaled = potentials / (1 + potentials[first] - potentials[second])
        places = places - np.outer(scaled, places[first] - places[second])
        inverse = inverse - np.outer(scaled, potentials)
        prices = _prices(inverse, places, barred)
    # Each vertex offers only its best partner, so that the runners-up are not all alike.
    prices = np.where(barred, -1, first_prices)
    offering = np.argsort(-prices.max(axis=1))[:RUNNERS_UP]
    offering = offering[prices[offering].max(axis=1) >= 0]
    runners_up = np.column_stack([offering, prices[offering].argmax(axis=1)])
    return np.r_[np.array(taken, int).reshape(-1, 2), runners_up]


def _prices(inverse: Array, places: Array, barred: Array) -> Array:
    return np.where(barred, -1, _squared_distances(places @ places.T) / (1 + _squared_distances(inverse)))


def _squared_distances(gram: Array) -> Array:
    return np.maximum(gram.diagonal() + gram.diagonal()[:, None] - 2 * gram, 0)
