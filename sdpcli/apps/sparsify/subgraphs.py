"""Choose K edges that can stand in for a graph, once they are reweighted.

Sources: Spielman and Srivastava, "Graph sparsification by effective resistances", for the resistances and
their estimate by random projection; Ghosh, Boyd and Saberi, "Minimizing effective resistance of a graph", for
the criterion. The subgraph H grows from a spanning forest so as to lower trace(L_H^-1 L_G), while
trace(L_G^-1 L_H) is held fixed. Each round reweights H, and adds edges where that trace falls fastest.
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.numerics import laplacians
from sdpcli.apps.numerics.spectra import NotDefinite, Solver, definite_solver
from sdpcli.apps.reporting.answer import largest_first
from sdpcli.base.arrays import Array, Matrix
from sdpcli.formats.graphs.read import Graph

NANOSECONDS = 3e9
"""The modelled time of the rounds. Edges that are missing after it are sampled by their resistances."""

FACTOR_WORK = 1e9
"""Multiply-adds that one factorisation may take."""

PROBES = 32
"""Random projections in an estimate, which is then good to about a quarter."""

GROWING, EXCHANGING = 32, 24
"""The rounds that add edges, and the rounds after them that also drop as many."""

EXCHANGED, EXCHANGED_OF_FOREST = 0.2, 0.02
"""The first exchange replaces these shares of the edges beyond a forest, and of a forest. Later ones do less.
"""

DAMPING = 0.35
"""The power in the multiplicative update. One half is exact for a tree, but follows the estimates' noise."""

NEW_SHARE = 0.7
"""An edge enters a little below the mean, and stays only if reweighting raises it."""


def choose_subgraph(graph: Graph, edges: int) -> Array:
    """Return which edges are kept. `edges` lies between the sizes of a spanning forest and of the graph."""
    growth = _Growth(graph)
    forest = int(growth.kept.sum())
    exchanged = EXCHANGED * (edges - forest) + EXCHANGED_OF_FOREST * forest
    best, record = None, np.inf
    with suppress(_TooCostly):
        for total in np.unique(np.linspace(forest, edges, 1 + GROWING).astype(int))[1:]:
            growth.add(growth.reweight(), total)
        for extra in np.linspace(exchanged + 1, 1, EXCHANGING):
            growth.reweight()
            gains = growth.reweight()
            # A high power, as the condition number is set by the worst direction.
            if (strain := growth.leverages @ gains**2) < record:
                best, record = growth.kept, strain
            growth.add(gains, edges + int(extra))
            growth.reweight()
            growth.trim(growth.losses(), edges)
    if best is None:
        growth.add(growth.leverages, edges)
    return growth.kept if best is None else best


class _TooCostly(Exception):
    """The time is spent, or a Laplacian cannot be factored."""


class _Growth:
    """`shares` are the subgraph's weights times the resistances in the graph, with mean 1."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._rng = np.random.default_rng(0)
        self._spent = 0.0
        count = len(graph.vertices)
        weights = graph.weights / graph.weights.max()
        whole = laplacians.laplacian(count, graph.ends, weights)
        free = laplacians.ungrounded(whole, laplacians.components(count, graph.ends)[1])
        self._vectors = laplacians.incidence(count, graph.ends, np.sqrt(weights))[:, free]
        try:
            solver = self._factored(self._vectors)
            self.leverages = np.mean([self._energies(solver) for _ in range(4)], axis=0)
        except _TooCostly:  # such graphs mix well, and a resistance is then set by the ends' degrees
            self.leverages = weights * (1 / whole.diagonal()[graph.ends]).sum(axis=1)
        self.leverages = np.maximum(self.leverages, 1e-100)
        self.shares = np.zeros(len(weights))
        self.shares[self._forest(self.leverages)] = 1

    @property
    def kept(self) -> Array:
        return self.shares > 0

    def reweight(self) -> Array:
        """Update the shares, and return what more of each edge would gain, squared to favour the neediest."""
        gains = self._energies(self._factored(self._subgraph())) / self.leverages
        kept = self.kept
        shares = self.shares[kept] * gains[kept] ** DAMPING
        self.shares[kept] = np.maximum(shares / shares.mean(), 1e-6)
        return np.square(gains)

    def losses(self) -> Array:
        """Rate each edge by its share, and higher if little of its flow can go another way."""
        vectors = self._subgraph()
        losses = self.shares.copy()
        flows = self._rng.standard_normal((vectors.shape[0], PROBES))
        flows -= vectors @ self._factored(vectors).solve(vectors.T @ flows)
        losses[self.kept] /= np.sqrt(np.square(flows).mean(axis=1) + 1e-12)
        return losses

    def add(self, gains: Array, total: int) -> None:
        others = np.flatnonzero(~self.kept)
        if len(others) and (missing := total - (len(gains) - len(others))) > 0:
            ranked = laplacians.systematic(gains[others], missing, self._rng.random())
            self.shares[others[ranked[:missing]]] = NEW_SHARE

    def trim(self, losses: Array, total: int) -> None:
        """Drop the edges of least loss, but none of a spanning forest."""
        losses[self._forest(losses)] = np.inf
        self.shares[largest_first(losses)[total:]] = 0

    def _forest(self, values: Array) -> Array:
        """Return the spanning forest of the largest values, among the edges where they are not 0."""
        from scipy.sparse.csgraph import minimum_spanning_tree

        ranked = largest_first(values)[: np.count_nonzero(values)]
        ranks = laplacians.adjacency(
            len(self._graph.vertices), self._graph.ends[ranked], 1.0 + np.arange(len(ranked))
        )
        return ranked[minimum_spanning_tree(ranks).data.astype(np.int64) - 1]

    def _subgraph(self) -> Matrix:
        kept = self.kept
        return sp.diags_array(np.sqrt(self.shares[kept] / self.leverages[kept])) @ self._vectors[kept]

    def _factored(self, vectors: Matrix) -> Solver:
        if self._spent < NANOSECONDS:
            with suppress(NotDefinite):
                if solver := definite_solver(sp.csr_array(vectors.T @ vectors), FACTOR_WORK):
                    self._spent += 2 * solver.work + 200 * solver.entries + 3000 * vectors.shape[1]
                    return solver
        raise _TooCostly

    def _energies(self, solver: Solver) -> Array:
        """Estimate b' L^-1 L_G L^-1 b for each weighted edge b, where `solver` inverts L."""
        flows = self._rng.standard_normal((len(self._graph.ends), PROBES))
        self._spent += 20 * flows.size
        return np.square(self._vectors @ solver.solve(self._vectors.T @ flows)).mean(axis=1)
