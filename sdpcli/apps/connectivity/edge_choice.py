"""K whole edges for a large algebraic connectivity, from the relaxation's fractions.

Source: Doherty, Rosen and Leonard's MAC, which rounds by Madow's systematic sampling. The best of several
samples is then improved in rounds. Each factors the Laplacian once, and lets `exchange.py` rearrange a pool
of edges. The work is modelled and never timed, so a seed repeats a choice.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdpcli.apps.connectivity.exchange import Pool, rearranged
from sdpcli.apps.numerics import laplacians
from sdpcli.apps.numerics.spectra import Modes, low_modes
from sdpcli.apps.reporting.answer import largest_first
from sdpcli.base.arrays import Array

NANOSECONDS, LEAST_NANOSECONDS, VERTEX_NANOSECONDS = 2e9, 3e8, 1e6
"""The modelled time of a search, at effort 1. A small graph gets the second, and the third a vertex."""

MODES, MORE_MODES, SMALL_GRAPH = 10, 30, 1000
"""The eigenvectors that exchanges follow. A small graph affords more, which helps if eigenvalues cluster."""

TOLERANCE = 1e-4
"""The accuracy of the eigenvectors. The eigenvalues have twice as many digits."""

SAMPLES, SAMPLING_SHARE = 6, 0.2
"""The first start is the best of so many samples, if they fit in this share of the time."""

LEAVING, ENTERING = 60, 120
"""The chosen and the other edges in a round's pool."""

POOL_ENTRIES = 3e7
"""The pool shrinks until the potentials of its edges take no more numbers than this."""

BARRIER_GAPS = (0.1, 0.02, 0.5)
"""Rounds take these in turn, and a start is given up when none of them gains."""

AGREEING, MOST_STARTS = 4, 16
"""A search ends early once so many starts have reached its best value, or have been tried."""


@dataclass(frozen=True, eq=False)
class Offer:
    """A graph on `count` vertices, and the edges that may be added to it.

    `is_priced` says that they were chosen out of all pairs, and that the first make a good answer.
    """

    count: int
    ends: Array
    given: Array
    candidates: Array
    weights: Array
    is_priced: bool = False

    @cached_property
    def components(self) -> tuple[int, Array]:
        return laplacians.components(self.count, self.ends)

    def is_connected_by(self, chosen: Array) -> bool:
        return laplacians.components(self.count, np.r_[self.ends, self.candidates[chosen]])[0] == 1


def choose_edges(offer: Offer, shares: Array, add: int, effort: int, rng: np.random.Generator) -> Array:
    """Return which candidates are chosen: `add` of them, which connect the graph."""
    if add == len(shares):
        return np.ones(add, bool)
    search = _Search(offer, shares, add, effort, rng)
    best = search.first_of(np.arange(len(shares))) if offer.is_priced else search.sample(0)
    if (modes := search.modes(best)) is None:
        return best
    for number in range(1, SAMPLES + 1):
        if search.spent < SAMPLING_SHARE * search.budget:
            other = search.sample(number) if number < SAMPLES else search.first_of(largest_first(shares))
            if (found := search.modes(other)) and found.values[0] > modes.values[0]:
                best, modes = other, found
    (best, record) = search.improved(best, modes)
    agreeing = 1
    for number in range(1, effort * MOST_STARTS):
        if agreeing == effort * AGREEING or search.spent > search.budget:
            break
        if found := search.modes(other := search.sample(number, blur=number % 2)):
            other, value = search.improved(other, found)
            if value > record * (1 + 1e-6):
                best, record, agreeing = other, value, 0
            agreeing += value > record * (1 - 1e-6)
    return best


class _Search:
    def __init__(self, offer: Offer, shares: Array, add: int, effort: int, rng: np.random.Generator) -> None:
        self._offer = offer
        self._shares = shares
        self._add = add
        self._rng = rng
        self._base = laplacians.laplacian(offer.count, offer.ends, offer.given)
        self._vectors = laplacians.incidence(offer.count, offer.candidates, np.sqrt(offer.weights))
        self.spent = 0.0
        self.budget = effort * min(NANOSECONDS, LEAST_NANOSECONDS + VERTEX_NANOSECONDS * offer.count)

    @cached_property
    def _orders(self) -> tuple[Array, Array]:
        """The candidates along the file's order of the vertices, and along one that keeps neighbours near."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        ends = self._offer.candidates
        near = np.sort(np.argsort(reverse_cuthill_mckee(self._base, symmetric_mode=True))[ends], axis=1)
        return np.lexsort(ends.T[::-1]), np.lexsort(near.T[::-1])

    def sample(self, number: int, blur: float = 0) -> Array:
        """Draw by the fractions, to each of which `blur` times their mean is added."""
        order = self._orders[number % 3 == 2]
        self.spent += 300 * len(order)
        shares = self._shares[order] + blur * self._shares.mean()
        return self.first_of(order[laplacians.systematic(shares, self._add, self._rng.random())])

    def first_of(self, ranked: Array) -> Array:
        """Choose the first candidates, after any that are needed to join the components."""
        chosen = np.zeros(len(ranked), bool)
        if self._offer.components[0] > 1:
            chosen[ranked[laplacians.joining(self._offer.components, self._offer.candidates[ranked])]] = True
        chosen[ranked[~chosen[ranked]][: self._add - chosen.sum()]] = True
        return chosen

    def modes(self, chosen: Array) -> Modes | None:
        """Return None for a choice that is disconnected, or too costly to factor."""
        offer = self._offer
        added = self._vectors[chosen]
        self.spent += 2e6 + 2500 * offer.count
        if offer.components[0] > 1 and not offer.is_connected_by(chosen):
            return None
        count = MORE_MODES if offer.count <= SMALL_GRAPH else MODES
        if modes := low_modes(self._base + (added.T @ added).tocsr(), count, TOLERANCE):
            self.spent += 2 * modes.inverse.work + 200 * modes.inverse.entries
        else:
            self.spent += self.budget / 4
        return modes if modes and modes.values[0] > 0 else None

    def improved(self, chosen: Array, modes: Modes) -> tuple[Array, float]:
        failures, number = 0, 0
        while failures < len(BARRIER_GAPS) and self.spent < self.budget:
            gap = BARRIER_GAPS[number % len(BARRIER_GAPS)]
            edges = self._pool(chosen, modes, gap)
            trial = chosen.copy()
            vectors = self._vectors[edges]
            resistances = vectors @ modes.inverse.solve(vectors.T.toarray(order="C"))
            pool = Pool(chosen[edges], resistances, vectors @ modes.vectors / modes.values, 1 / modes.values)
            trial[edges], nanoseconds = rearranged(pool, gap)
            self.spent += nanoseconds + len(edges) * (modes.inverse.entries + 20 * self._offer.count)
            failures, number = failures + 1, number + 1
            found = self.modes(trial) if (trial != chosen).any() else None
            if found and found.values[0] > modes.values[0] * (1 + 1e-6):
                chosen, modes, failures = trial, found, 0
        return chosen, float(modes.values[0])

    def _pool(self, chosen: Array, modes: Modes, gap: float) -> Array:
        """Draw chosen edges that the low modes stretch little, and others that they stretch much."""
        distances = modes.values - modes.values[0] / (1 + gap)
        stretch = np.square(self._vectors @ (modes.vectors * (distances[0] / distances))).sum(axis=1)
        stretch = stretch / (stretch.max() or 1) + 1e-12
        luck = self._rng.standard_exponential(len(chosen))
        scale = min(1, POOL_ENTRIES / ((LEAVING + ENTERING) * self._offer.count))
        inside = np.flatnonzero(chosen)
        outside = np.flatnonzero(~chosen)
        appeal = stretch[outside] * (self._shares[outside] + self._shares.mean())
        self.spent += 200 * len(chosen)
        return np.r_[
            inside[np.argsort((stretch * luck)[inside])[: max(1, int(scale * LEAVING))]],
            outside[np.argsort(luck[outside] / (appeal + 1e-300))[: max(1, int(scale * ENTERING))]],
        ]
