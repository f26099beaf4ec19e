"""The candidates of a grid: all its points, or if they are too many those that a search picks.

A certificate is about a list of candidates. So the search comes first, and what it finds is put on the list.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from sdpcli.apps.design.blocking import block_contrasts
from sdpcli.apps.design.budgets import Budget
from sdpcli.apps.design.candidates import expression
from sdpcli.apps.design.criteria import CRITERIA
from sdpcli.apps.design.grids import GRID, Grid
from sdpcli.apps.design.model import Model, ModelMatrix, count_terms
from sdpcli.apps.design.study import Study
from sdpcli.apps.observations import Observations, RowNames
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.base.text import quoted

MOST_ENTRIES = 2**27
"""The numbers that the settings and the terms of a listed grid may come to."""

SAMPLE, SAMPLE_PER_TERM = 4096, 4

NEAR = 0.05
"""The share of a range within which a point is close to another."""

NANOSECONDS = 2e9
"""The modelled time of the search for a plan."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Some `points` of a grid that is too large to list. The first `even` of them are spread evenly."""

    grid: Grid
    points: Array
    even: int

    @property
    def whole(self) -> str:
        """Name what the points are a sample of."""
        size = math.prod(self.grid.shape)
        count = f"{size:,}" if size < 10**15 else f"about 1e{round(math.log10(size))}"
        whole = "the continuous ranges" if self.grid.ranges else f"the grid's {count} points"
        return f"all that --where keeps of {whole}" if self.grid.where else f"all of {whole}"

    def near(self, centres: Array) -> Array:
        """Tell which points lie close to one of the `centres`, and differ from it only in the ranges."""
        is_range = [axis.name in self.grid.ranges for axis in self.grid.axes]
        reach = NEAR * np.array(self.grid.shape) * is_range
        close = np.zeros(len(self.points), bool)
        for centre in centres if any(is_range) else ():
            close |= (abs(self.points - centre) <= reach).all(axis=1)
        return close

    def including(self, points: Array) -> tuple["Sample", Array]:
        """Return a sample that has these points too, and their places in it."""
        both = np.r_[self.points, points]
        _, firsts, kinds = np.unique(both, axis=0, return_index=True, return_inverse=True)
        kept = np.sort(firsts)
        return replace(self, points=both[kept]), kept.searchsorted(firsts[kinds.ravel()[len(self.points) :]])


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back the warnings of a trial model, as the final one gives them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        yield


def listed_or_sampled(grid: Grid, model: Model, study: Study) -> Array | Sample:
    rng = np.random.default_rng(0)
    blocks = (study.blocks[0] if len(study.blocks) == 1 else len(study.blocks)) or 1
    points = grid.listed(MOST_ENTRIES // (blocks * (2 * len(grid.axes) + blocks)))
    if points is not None:
        _require_some(points, grid, "leaves no candidate of the grid; loosen it")
        if len(points) <= SAMPLE:
            return points
        terms = _terms(grid, points[rng.integers(len(points), size=SAMPLE)], model, study)
        if len(points) * blocks * (len(grid.axes) + terms + blocks - 1) <= MOST_ENTRIES:
            return points
    grid = grid.rising()
    points, even = grid.sample(SAMPLE, rng)
    _require_some(
        points, grid, "leaves no candidate that a search of the grid finds; loosen it, or give steps"
    )
    if (size := SAMPLE_PER_TERM * _terms(grid, points, model, study)) > SAMPLE:
        points, even = grid.sample(size, rng)
    return Sample(grid, points, even)


def _require_some(points: Array, grid: Grid, fault: str) -> None:
    if not len(points):
        raise InputError(f"--where {quoted(' and '.join(grid.where))} {fault}.")


def _terms(grid: Grid, points: Array, model: Model, study: Study) -> int:
    with quietly():
        factors = study.factors(grid.table(points), model.formula)
        return count_terms(Observations(GRID, factors, RowNames(range(len(points)))), model)


def with_support(
    sample: Sample, model: ModelMatrix, study: Study, budget: Budget, bound: Array
) -> tuple[Sample, Array]:
    """Add the points that carry the best weights, and return the share of the budget for every point."""
    from sdpcli.apps.design.support import Support
    from sdpcli.apps.design.unlisted import UnlistedRegion

    rng = np.random.default_rng(0)
    count = len(sample.points)
    size = model.matrix.shape[1]
    cost = None if study.cost is None else expression(sample.grid.axes, study.cost, "--cost")
    region = UnlistedRegion(sample.grid, model, cost, np.zeros((1, 0)), rng)
    budget = replace(budget, costs=budget.costs[:count], amount=budget.amount or 1.0, sizes=())
    vectors, done = np.split(model.matrix, [count])
    problem = budget.choosing(vectors, done, bound[:size, :size], CRITERIA[study.criterion].mean)
    points, shares = Support(problem, _in_first_block(sample.points), region, rng).found()
    sample, places = sample.including(points[:, 1:])
    return sample, np.bincount(places, shares, len(sample.points))


def with_plan(
    sample: Sample,
    shares: Array,
    model: ModelMatrix,
    study: Study,
    budget: Budget,
    bound: Array,
    done: Array,
    effort: int,
) -> tuple[Sample, Array]:
    """Add the runs of the best plan that is found, and return each one's block and place (runs, 2).

    `done` has the vectors of the runs that are done, with the contrasts of their block.
    """
    from sdpcli.apps.design.coordinates import CoordinateWalk
    from sdpcli.apps.design.plans import Planning
    from sdpcli.apps.design.unlisted import UnlistedRegion

    rng = np.random.default_rng(0)
    blocks = len(budget.sizes) or 1
    cost = None if study.cost is None else expression(sample.grid.axes, study.cost, "--cost")
    contrasts = block_contrasts(budget.sizes, len(done)) if budget.sizes else np.zeros((1, 0))
    region = UnlistedRegion(sample.grid, model, cost, contrasts, rng)
    listed = np.c_[np.repeat(np.arange(blocks), len(sample.points)), np.tile(sample.points, (blocks, 1))]
    vectors, costs = region.rows(listed)
    problem = replace(budget, costs=costs).choosing(vectors, done, bound, CRITERIA[study.criterion].mean)
    counts = np.minimum(np.tile(shares, blocks) * budget.amount / costs, problem.cap) / blocks

    planning = Planning(problem, counts, math.inf, rng, effort)
    gauge, pool = planning.start()
    if not len(first := planning.of_pool(gauge, pool, NANOSECONDS / 8).runs):
        return sample, np.zeros((0, 2), int)
    walk = CoordinateWalk(problem, gauge, region, lambda: listed[pool.drawn(None)], rng)
    runs = planning.of_coordinates(gauge, walk, NANOSECONDS, listed[first]).runs
    sample, places = sample.including(runs[:, 1:])
    return sample, np.c_[runs[:, 0], places]


def _in_first_block(points: Array) -> Array:
    return np.c_[np.zeros(len(points), int), points]
