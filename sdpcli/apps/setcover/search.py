"""A cheap cover by whole sets, from the prices that the relaxation puts on the elements.

Sources: Caprara, Fischetti and Toth, "A heuristic method for the set covering problem", for the core of sets
of least reduced cost; Gao, Yao, Weise and Li, "An efficient local search heuristic with row weighting for the
unicost set covering problem", for the search within it. The work is modelled and never timed, so a seed
repeats a cover.
"""

import heapq
import math
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix

NANOSECONDS = 2e9
"""The modelled time of a search of effort 1."""

STEP_NANOSECONDS, ENTRY_NANOSECONDS, SCAN_NANOSECONDS = 4000, 45, 200
"""The cost of moving one set, of correcting one score, and of comparing one set."""

CORE_PER_ELEMENT = 5
"""The core holds so many sets for each element. More add little to the best cover, and slow each step."""

PATIENCE_PER_SET = 30
"""Steps without a cheaper cover, for each set of the core, after which the search ends."""

GROWTH = 0.02
"""What an element gains in weight for each step that it is bare, as a share of the mean price."""


def whole_cover(
    members: Matrix,
    costs: Array,
    fractions: Array,
    prices: Array,
    goal: float,
    effort: int,
    rng: np.random.Generator,
) -> Array:
    """Return which sets are chosen. Every element must be in some set. A cost of `goal` ends the search."""
    chosen = costs == 0
    bare = members @ chosen.astype(float) == 0
    if bare.any():
        rest = sp.csr_array(members[bare])
        prices = prices[bare]
        core = _core(rest, costs, fractions, prices)
        search = _Search(sp.csr_array(rest[:, core]), costs[core], prices)
        chosen[core[search.cheapest(goal, effort, rng)]] = True
    return _without_spares(members, costs, chosen)


def _core(members: Matrix, costs: Array, fractions: Array, prices: Array) -> Array:
    """Return each element's sets of least reduced cost, and the sets that the relaxation uses most."""
    reduced = costs - prices @ members
    rank = np.empty(len(costs), np.int64)
    rank[np.lexsort((-fractions, reduced))] = np.arange(len(costs))
    ranked = sp.csr_array((members.data, rank[members.indices], members.indptr), members.shape, copy=True)
    ranked.sort_indices()
    place = np.arange(ranked.nnz) - np.repeat(ranked.indptr[:-1], np.diff(ranked.indptr))
    kept = np.isin(rank, ranked.indices[place < CORE_PER_ELEMENT])
    most_used = np.argsort(-fractions, kind="stable")[: members.shape[0]]
    kept[most_used[fractions[most_used] > 0.01]] = True
    return np.flatnonzero(kept & (members.sum(axis=0) > 0))


def _without_spares(members: Matrix, costs: Array, chosen: Array) -> Array:
    """Drop the sets that add nothing to the others, dearest first."""
    sets = np.flatnonzero(chosen)
    sets = sets[np.argsort(-costs[sets], kind="stable")]
    held = members[:, sets].T.tocsr()
    times = np.bincount(held.indices, minlength=members.shape[0])
    for index, (first, last) in zip(sets, pairwise(held.indptr), strict=True):
        if (times[elements := held.indices[first:last]] > 1).all():
            times[elements] -= 1
            chosen[index] = False
    return chosen


def _lists(matrix: Matrix) -> list[list[int]]:
    indices = matrix.indices.tolist()
    return [indices[first:last] for first, last in pairwise(matrix.indptr.tolist())]


class _Search:
    """Holds a choice that is cheaper than the best cover, and moves sets in and out until it covers too.

    A set's score is the weight that it alone covers if it is chosen, and else the bare weight that it would.
    """

    def __init__(self, members: Matrix, costs: Array, prices: Array) -> None:
        self._sets_of = _lists(members)
        self._elements_of = _lists(members.T.tocsr())
        # Weights are whole numbers, so that scores stay exact however long they are updated.
        weights = 1 + np.rint(prices / (GROWTH * (prices.mean() or 1)))
        self._weights: list[float] = weights.tolist()
        self._scores: list[float] = (weights @ members).tolist()
        self._costs: list[float] = costs.tolist()
        self._times, self._holders = [0] * len(prices), [0] * len(prices)  # the count and sum of their sets
        self._bare = set(range(len(prices)))
        self._chosen: set[int] = set()
        self._queue: list[
            tuple[float, int, int]
        ] = []  # each chosen set, at its `_key` or an earlier, lower one
        self._moved = [0] * len(costs)
        self._cost, self._spent = 0.0, 0.0

    def cheapest(self, goal: float, effort: int, rng: np.random.Generator) -> list[int]:
        self._cover_greedily()
        scores, costs, moved, chosen = self._scores, self._costs, self._moved, self._chosen
        best = list(chosen)
        record = math.inf
        step = 0
        last_gain = 0
        draws = rng.integers(1 << 30, size=4093).tolist()
        budget = effort * NANOSECONDS
        patience = effort * PATIENCE_PER_SET * len(costs)
        while not step or (self._spent < budget and step - last_gain < patience):
            step += 1
            while not self._bare:
                old = self._least_needed(-1)
                if scores[old] and self._cost < record:
                    self._cost = math.fsum(costs[k] for k in chosen)
                    self._spent += SCAN_NANOSECONDS * len(chosen)
                    if self._cost < record:
                        best = list(chosen)
                        record = self._cost * (1 - 1e-9)
                        last_gain = step
                    if record <= goal:
                        return best
                self._drop(old, step)
            sets = self._sets_of[list(self._bare)[draws[step % len(draws)] % len(self._bare)]]
            entered = max(sets, key=lambda k: (moved[k] < step - 2, scores[k] / costs[k], -moved[k]))
            self._spent += SCAN_NANOSECONDS * len(sets)
            self._add(entered, step)
            while self._cost >= record and chosen:
                self._drop(self._least_needed(entered), step)
            self._raise_bare_weights()
        return best

    def _cover_greedily(self) -> None:
        scores, costs = self._scores, self._costs
        queue = [(-score / cost, k) for k, (score, cost) in enumerate(zip(scores, costs, strict=True))]
        heapq.heapify(queue)
        while self._bare:
            key, k = heapq.heappop(queue)
            if key == (now := -scores[k] / costs[k]):
                self._add(k, 0)
            elif scores[k]:
                heapq.heappush(queue, (now, k))

    def _key(self, k: int) -> tuple[float, int, int]:
        return self._scores[k] / self._costs[k], self._moved[k], k

    def _least_needed(self, spared: int) -> int:
        """Return the set that loses least for its cost, the oldest of equals, and `spared` only if alone."""
        queue, chosen, found = self._queue, self._chosen, spared
        if len(queue) > 4 * len(chosen):
            queue[:] = sorted(map(self._key, chosen))
        while queue and found == spared:
            entry = heapq.heappop(queue)
            self._spent += 3 * SCAN_NANOSECONDS
            if (k := entry[2]) in chosen and k != spared:
                if entry == (key := self._key(k)):
                    found = k
                else:
                    heapq.heappush(queue, key)
        if spared in chosen:
            heapq.heappush(queue, self._key(spared))
        return found

    def _add(self, new: int, step: int) -> None:
        scores, times, holders, entries = self._scores, self._times, self._holders, 0
        score = scores[new]
        relieved = set()
        for element in self._elements_of[new]:
            if not times[element]:
                self._bare.remove(element)
                weight, sets = self._weights[element], self._sets_of[element]
                entries += len(sets)
                for k in sets:
                    scores[k] -= weight
            elif times[element] == 1:
                scores[holders[element]] -= self._weights[element]
                relieved.add(holders[element])
            times[element] += 1
            holders[element] += new
        self._chosen.add(new)
        self._record(new, score, self._costs[new], entries, step)
        for k in (new, *relieved):
            heapq.heappush(self._queue, self._key(k))

    def _drop(self, old: int, step: int) -> None:
        scores, times, holders, entries = self._scores, self._times, self._holders, 0
        score = scores[old]
        for element in self._elements_of[old]:
            times[element] -= 1
            holders[element] -= old
            if not times[element]:
                self._bare.add(element)
                weight, sets = self._weights[element], self._sets_of[element]
                entries += len(sets)
                for k in sets:
                    scores[k] += weight
            elif times[element] == 1:
                scores[holders[element]] += self._weights[element]
        self._chosen.remove(old)
        self._record(old, score, -self._costs[old], entries, step)

    def _record(self, moved: int, score: float, cost: float, entries: int, step: int) -> None:
        self._scores[moved], self._moved[moved] = score, step
        self._cost += cost
        self._spent += STEP_NANOSECONDS + ENTRY_NANOSECONDS * (entries + 4 * len(self._elements_of[moved]))

    def _raise_bare_weights(self) -> None:
        scores, entries = self._scores, 0
        for element in self._bare:
            self._weights[element] += 1
            entries += 4 + len(sets := self._sets_of[element])
            for k in sets:
                scores[k] += 1
        self._spent += ENTRY_NANOSECONDS * entries
