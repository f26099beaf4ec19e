"""Fedorov's exchanges: any run may give way to any member of a pool of good candidates."""

import math

import numpy as np

from sdpcli.apps.design.choosing import Choosing
from sdpcli.apps.design.exchanges import Gauge, Prices
from sdpcli.apps.design.tabu import MOST_INTERCHANGES, pairs_across, some_of
from sdpcli.base.arrays import Array, row_chunks, squared_row_norms

POOL, POOL_PER_TERM = 2500, 10

GOOD = 0.9
"""A candidate is good if it is worth this share of what the pool's best are."""

MOST_PAIRS = 300_000
"""The exchanges that one step looks at."""

TENURE = 4, 12
"""The range of steps for which a run that has left may not come back. One that has entered stays for half."""

LONG = 1000
"""A plan of more runs has nearly the whole part of each share in any case."""

MOST_FILLED = 2000
"""The runs that a plan may have beyond its shares. One dear run can leave room for billions of cheap ones."""


class PoolWalk:
    """A plan is a list of free `runs`, on top of the fixed counts that a long plan has.

    `is_crowded` says that far more candidates are good than the pool can hold.
    """

    def __init__(self, problem: Choosing, gauge: Gauge, shares: Array, rng: np.random.Generator) -> None:
        self._problem = problem
        self._gauge = gauge
        self._rng = rng
        self._fixed = np.maximum(np.floor(shares) - 3, 0).astype(np.int64) * (shares.sum() > LONG)
        self._shares = (shares - self._fixed).reshape(problem.blocks, -1).sum(axis=0)
        self._support = np.flatnonzero(self._shares)
        self._base = gauge.root.T @ problem.information(self._fixed) @ gauge.root
        self._budget = problem.budget - problem.costs @ self._fixed
        self._is_priced = bool(np.ptp(problem.costs))
        self._most_runs = self._shares.sum() + MOST_FILLED

        pool, self.is_crowded = self._pool()
        self._members = (problem.candidates * np.arange(problem.blocks)[:, None] + pool).ravel()
        self._member_blocks, self._member_candidates = np.divmod(self._members, problem.candidates)
        self._member_costs = problem.costs[self._members]
        self._images = self._images_of(self._members).astype(np.float32)
        self._fixed_repeats = self._fixed.reshape(problem.blocks, -1).sum(axis=0)

        width, size = self._images.shape
        self._most_slots = max(8, MOST_PAIRS // width)
        pairs = min(math.ceil(self._shares.sum()), self._most_slots) * width
        self.nanoseconds = 9e4 + 2.0 * pairs + (pairs * size + width * size**2) / 45
        self.nanoseconds += (1e5 + MOST_INTERCHANGES * (800 + size**2 / 2)) * (problem.blocks > 1)

        self._work = 0
        self.runs = self.drawn(None)
        self.matrix = self._matrix(self.runs)
        self._barred = np.zeros(len(shares), np.int32)
        self._pinned = np.zeros(len(self.runs), int)

    def _pool(self) -> tuple[Array, bool]:
        problem = self._problem
        size = len(self._base)
        most = max(POOL // problem.blocks, POOL_PER_TERM * size, 2 * math.ceil(self._shares.sum()))
        if problem.candidates <= most:
            return np.arange(problem.candidates), False
        guide = self._gauge.root @ self._gauge.prices(np.eye(size), 0.03).worth
        chunks = row_chunks(problem.candidates, size)
        worths = np.concatenate([squared_row_norms(problem.vectors[rows] @ guide) for rows in chunks])
        worths /= problem.costs[: problem.candidates]
        worths *= 1 + 1e-3 * self._rng.random(len(worths))  # ties must not favour the first rows
        pool = np.argpartition(-np.where(self._shares > 0.3, np.inf, worths), most)[:most]
        return pool, int(np.count_nonzero(worths > GOOD * np.quantile(worths[pool], 0.95))) > 2 * most

    def counts(self, runs: Array) -> Array:
        return self._fixed + np.bincount(runs, minlength=len(self._fixed))

    def drawn(self, near: Array | None) -> Array:
        """Draw a plan from the shares, by Madow's systematic sampling; or keep most of one that is `near`."""
        rng = self._rng
        if near is not None:
            runs = rng.permutation(near)[max(2, len(near) // 8) :]
            place = rng.integers(len(self._members))
            runs = runs if self._are_full(runs)[place] else np.r_[runs, self._members[place]]
        else:
            order = rng.permutation(self._support)
            running = np.cumsum(self._shares[order])
            runs = rng.permutation(order[np.searchsorted(running, np.arange(rng.random(), running[-1]))])
        return self.filled(runs[np.cumsum(self._problem.costs[runs]) <= self._budget])

    def filled(self, runs: Array) -> Array:
        """Add the run that is worth most for its cost, for as long as one fits."""
        while len(runs) < self._most_runs:
            left = self._budget - self._problem.costs[runs].sum()
            fits = (self._member_costs <= left) & ~self._are_full(runs)
            if not fits.any():
                break
            images = self._images @ self._gauge.prices(self._matrix(runs)).worth
            worths = np.einsum("ij,ij->i", images, images) / self._member_costs
            runs = np.r_[runs, self._members[np.where(fits, worths, -1).argmax()]]
            self._work += 1
        return self._dealt(runs) if self._problem.sizes else runs

    def _dealt(self, runs: Array) -> Array:
        """Move the runs for which their block has no place to the blocks that have."""
        problem = self._problem
        places = problem.sizes - self._fixed.reshape(problem.blocks, -1).sum(axis=1)
        blocks, candidates = np.divmod(runs, problem.candidates)
        spare = np.concatenate([np.flatnonzero(blocks == k)[most:] for k, most in enumerate(places)])
        vacant = np.maximum(places - np.bincount(blocks, minlength=problem.blocks), 0)
        blocks[spare] = self._rng.permutation(np.repeat(np.arange(problem.blocks), vacant))[: len(spare)]
        return blocks * problem.candidates + candidates

    def _are_full(self, runs: Array) -> Array:
        """Tell which members may not be made again."""
        if self._problem.cap == math.inf:
            return np.zeros(len(self._members), bool)
        made = np.sort(runs % self._problem.candidates)
        members = self._member_candidates
        repeats = made.searchsorted(members, "right") - made.searchsorted(members)
        return self._fixed_repeats[members] + repeats >= self._problem.cap

    def _images_of(self, runs: Array) -> Array:
        return self._problem.vectors[runs] @ self._gauge.root

    def _matrix(self, runs: Array) -> Array:
        images = self._images_of(runs)
        return self._base + images.T @ images

    def begin(self, runs: Array) -> None:
        self.runs = runs.copy()
        self.matrix = self._matrix(runs)
        self._barred = np.zeros(len(self._fixed), np.int32)
        self._pinned = np.zeros(len(runs), int)

    def is_level(self, prices: Prices) -> bool:
        return not self._is_priced and prices.are_level(self._images_of(self.runs), self._images)

    def step(self, prices: Prices, step: int) -> int:
        free = np.flatnonzero(self._pinned < step)
        free = free if len(free) else np.arange(len(self.runs))
        if len(free):
            moves = [self._best_exchange(prices, some_of(free, self._most_slots, self._rng), step)]
            moves += self._best_interchange(prices, free, step) if self._problem.sizes else []
            gain, slots, entering = max(moves, key=lambda move: move[0])
            if gain > -np.inf:
                self._replace(slots, entering, step)
        work = self._work + 1
        self._work = 0
        return work

    def _best_exchange(self, prices: Prices, slots: Array, step: int) -> tuple[float, Array, Array]:
        problem = self._problem
        leaving = self.runs[slots]
        gains = prices.of_exchanges(self._images_of(leaving), self._images)
        refused = self._members == leaving[:, None]
        refused |= (self._barred[self._members] >= step) | self._are_full(self.runs)
        if self._is_priced:
            left = self._budget - problem.costs[self.runs].sum()
            refused |= self._member_costs > left + problem.costs[leaving, None]
        if problem.sizes:
            refused |= self._member_blocks != leaving[:, None] // problem.candidates
        np.copyto(gains, -np.inf, where=refused)
        row, column = divmod(int(gains.argmax()), len(self._members))
        return gains[row, column], slots[row : row + 1], self._members[column : column + 1]

    def _best_interchange(self, prices: Prices, slots: Array, step: int) -> list[tuple[float, Array, Array]]:
        """Two runs may trade blocks."""
        blocks, candidates = np.divmod(self.runs, self._problem.candidates)
        if not len(pairs := pairs_across(blocks, slots, self._rng)):
            return []
        entering = blocks[pairs] * self._problem.candidates + candidates[pairs[:, ::-1]]
        gains = prices.of_interchanges(self._images_of(np.hstack([self.runs[pairs], entering])))
        gains[
            (entering[:, 0] == self.runs[pairs[:, 0]]) | (self._barred[entering] >= step).all(axis=1)
        ] = -np.inf
        best = gains.argmax()
        return [(gains[best], pairs[best], entering[best])]

    def _replace(self, slots: Array, entering: Array, step: int) -> None:
        tenure = self._rng.integers(*TENURE) * min(len(self.runs), 30) // 30 + 1
        self._barred[self.runs[slots]] = step + tenure
        self._pinned[slots] = step + tenure // 2
        old = self._images_of(self.runs[slots])
        new = self._images_of(entering)
        self.matrix += new.T @ new - old.T @ old
        self.runs[slots] = entering
        if self._is_priced and len(longer := self.filled(self.runs)) > len(self.runs):
            self.runs = longer
            self.matrix = self._matrix(longer)
            self._pinned = np.zeros(len(longer), int)
