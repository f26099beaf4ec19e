"""Orders of a sparse symmetric matrix's rows: by a search, by colour, and for a factor with little fill.

Nested dissection by the levels of a search follows George and Liu, "An automatic nested dissection algorithm
for irregular finite element problems", 1978. The parts that it leaves are ordered by minimum degree.
"""

import math
from dataclasses import dataclass

import numpy as np

from sdpcli.kernels import loops
from sdpcli.kernels.dense import Array
from sdpcli.kernels.sparse import Matrix, narrow, product

DISSECTED_FROM = 4000
"""The work for each entry of the matrix from which a second order costs less than it may save."""

LEAST_PART = 400
"""The rows of a part that is not dissected further."""

SURELY_ORDERED = 100_000
"""The entries of a matrix that is ordered quickly even if its factor turns out to be full."""


@dataclass(frozen=True)
class Search:
    """Vertices as a search reached them, a component after another, and how far each is from its first."""

    order: Array
    levels: Array

    @property
    def components(self) -> Array:
        """Number the components, for each place in `order`."""
        return np.cumsum(self.levels == 0) - 1

    @property
    def layers(self) -> Array:
        """Return where each level of each component starts in `order`, and then its length."""
        return np.flatnonzero(np.r_[(np.diff(self.levels, prepend=0) != 0) | (self.levels == 0), True])


def breadth_first(pattern: Matrix, seeds: Array | None = None) -> Search:
    """Search the graph on the vertices `seeds`, or on all, from each that has not been reached yet."""
    seeds = np.arange(pattern.shape[0], dtype=np.int32) if seeds is None else narrow(seeds)
    order, levels = np.empty((2, pattern.shape[0]), np.int32)
    reached = loops.breadth_first(narrow(pattern.indptr), narrow(pattern.indices), seeds, levels, order)
    return Search(order[:reached], levels[:reached])


def component_labels(pattern: Matrix) -> Array:
    """Number each vertex's connected component."""
    search = breadth_first(pattern)
    labels = np.empty(pattern.shape[0], np.intp)
    labels[search.order] = search.components
    return labels


def from_far_ends(pattern: Matrix, seeds: Array | None = None) -> Search:
    """Search again from where each component's search ended, which gives more levels, and narrower ones."""
    return breadth_first(pattern, breadth_first(pattern, seeds).order[::-1])


def greedy_colours(pattern: Matrix) -> Array:
    """Colour a symmetric pattern's vertices from 0 up, so that no edge joins equal colours."""
    colours = np.empty(pattern.shape[0], np.int32)
    loops.colour(narrow(pattern.indptr), narrow(pattern.indices), colours)
    return colours


def fill_reducing_order(pattern: Matrix, budget: float) -> Array | None:
    """Return an order for the factor, or None if its work is plainly above `budget`."""
    if len(pattern.indices) > SURELY_ORDERED and _fills_in(pattern, budget):
        return None
    size = pattern.shape[0]
    order, work = _minimum_degree(pattern, np.zeros(size, np.int32), 3 * budget)
    if DISSECTED_FROM * len(pattern.indices) < work < math.inf and size > 4 * LEAST_PART:
        dissected, less = _minimum_degree(pattern, _dissection(pattern), work)
        order, work = (dissected, less) if less < work else (order, work)
    return order if work < math.inf else None


def _minimum_degree(pattern: Matrix, stages: Array, budget: float) -> tuple[Array, float]:
    order = np.empty(pattern.shape[0], np.int32)
    return order, loops.minimum_degree(narrow(pattern.indptr), narrow(pattern.indices), stages, budget, order)


def _fills_in(pattern: Matrix, budget: float) -> bool:
    """Tell an expander by one search, since ordering it would take long only to find its factor full.

    A tree has wide levels too. So what counts is the vertices that its widest level reaches twice.
    """
    size = pattern.shape[0]
    if size**3 / 3 <= budget:
        return False
    search = breadth_first(pattern, _without_hubs(pattern))
    widths = np.diff(layers := search.layers)
    if float(widths.max(initial=0)) ** 3 / 10 <= budget:
        return False
    widest = int(widths.argmax())
    inside = np.zeros(size)
    inside[search.order[layers[widest] : layers[widest + 1]]] = 1
    following = search.order[layers[widest + 1] : layers[min(widest + 2, len(widths))]]
    return float(np.count_nonzero(product(_graph(pattern), inside)[following] > 1)) ** 3 / 10 > budget


def _without_hubs(pattern: Matrix) -> Array:
    """Minimum degree puts the hubs last, and they would make every level of a search wide."""
    return np.flatnonzero(np.diff(pattern.indptr) <= 10 * math.sqrt(pattern.shape[0]))


def _graph(pattern: Matrix) -> Matrix:
    return type(pattern)((np.ones(len(pattern.indices)), pattern.indices, pattern.indptr), pattern.shape)


def _dissection(pattern: Matrix) -> Array:
    """Return each row's stage: 0 in a part, and the later the earlier its separator was found."""
    size = pattern.shape[0]
    graph = _graph(pattern)
    stages = np.zeros(size, np.int32)
    left = _without_hubs(pattern)
    for stage in range(math.ceil(math.log2(size / LEAST_PART)), 0, -1):
        search = from_far_ends(pattern, left)
        components = search.components
        sizes = np.bincount(components)
        middles = search.levels[np.cumsum(sizes) - (sizes + 1) // 2]
        past_middle = search.levels - middles[components]
        beyond = np.zeros(size)
        beyond[search.order] = past_middle > 0
        large = sizes[components] > LEAST_PART
        separates = large & (past_middle == 0) & (product(graph, beyond)[search.order] > 0)
        stages[search.order[separates]] = stage
        left = search.order[large & ~separates]
    return stages
