"""Whole counts for a design: the weights are rounded, and the plan is improved by exchanges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdpcli.apps.design.choosing import Choosing
from sdpcli.apps.design.coordinates import CoordinateWalk, ListedRegion
from sdpcli.apps.design.exchanges import Gauge
from sdpcli.apps.design.moves import LONG, PoolWalk
from sdpcli.apps.design.tabu import Found, Tabu
from sdpcli.base.arrays import Array

NANOSECONDS = 7e8
"""The modelled time of a search."""

ON_GRID, POOL_SHARE, CROWDED_SHARE = 1.2, 0.6, 0.1
"""In multiples of that: the time for a grid, and the pool's part, which is less if it is crowded."""

MOST_LEVELS = 5000
"""A factor with more is taken for measured, and its candidates for no grid."""


@dataclass(frozen=True, eq=False)
class Planning:
    """A search near the fractional `shares`. No plan's value is more than `ceiling` times theirs."""

    problem: Choosing
    shares: Array
    ceiling: float
    rng: np.random.Generator
    effort: int = 1

    def best_plan(self, factors: list[tuple[Array, bool]], given: Sequence[Array] = ()) -> Array:
        """Return whole counts that are no worse than the `given` runs.

        `factors` has the candidates' values of each factor, and whether these are numbers.
        """
        gauge, pool = self.start()
        region = self._grid(factors, pool)
        share = 1.0 if region is None else CROWDED_SHARE if pool.is_crowded else POOL_SHARE
        best = self.of_pool(gauge, pool, NANOSECONDS * share, given)
        if region is None or (best.is_final and not region.coarse.thins):
            return pool.counts(best.runs)
        walk = CoordinateWalk(self.problem, gauge, region, lambda: region.digits(pool.drawn(None)), self.rng)
        time = NANOSECONDS * (ON_GRID - share)
        moved = self.of_coordinates(gauge, walk, time, region.digits(best.runs))
        return pool.counts(pool.filled(region.numbers(moved.runs)))

    @property
    def _goal(self) -> float:
        return 1 - 1e-12 if self.shares.sum() > LONG else self.ceiling * (1 - 1e-6)

    def start(self) -> tuple[Gauge, PoolWalk]:
        problem, shares = self.problem, self.shares
        if problem.sizes:  # the best weights are alike in every block
            each = shares.reshape(problem.blocks, -1).sum(axis=0)
            shares = np.outer(problem.sizes, each / sum(problem.sizes)).ravel()
        gauge = Gauge(problem.mean, problem.bound, problem.information(shares), shares.sum())
        return gauge, PoolWalk(problem, gauge, shares, self.rng)

    def of_pool(self, gauge: Gauge, pool: PoolWalk, time: float, given: Sequence[Array] = ()) -> Found:
        starts = [pool.filled(runs) for runs in given] if self.shares.sum() <= LONG else []
        return Tabu(pool, gauge, self._goal, time, self.effort).plans(starts)[0]

    def of_coordinates(self, gauge: Gauge, walk: CoordinateWalk, time: float, given: Array) -> Found:
        starts = [*walk.screening(given), given]
        return walk.polished(Tabu(walk, gauge, self._goal, time, self.effort).plans(starts))

    def _grid(self, factors: list[tuple[Array, bool]], pool: PoolWalk) -> ListedRegion | None:
        """Return the candidates as a grid, if they are one and the plan is short enough to gain by that."""
        if not factors or not len(pool.runs) or max(len(pool.runs), self.shares.sum()) > LONG:
            return None
        if any(len(np.unique(values[:: 1 + len(values) // 50_000])) > MOST_LEVELS for values, _ in factors):
            return None
        region = ListedRegion(self.problem, factors, self.rng)
        return region if region.is_grid(region.digits(pool.runs[:20])) else None
