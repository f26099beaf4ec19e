"""A grid that is not listed: the vector and cost of any point are computed when a search asks for them."""

from functools import partial

import numpy as np

from sdpcli.apps.design.candidates import computed
from sdpcli.apps.design.coordinates import Moves
from sdpcli.apps.design.expressions import COMPARISONS, Node
from sdpcli.apps.design.grids import GRID, Grid
from sdpcli.apps.design.model import ModelMatrix
from sdpcli.apps.observations import find
from sdpcli.base.arrays import Array
from sdpcli.formats.tables.read import Column

SECANT_STEPS = 3


class UnlistedRegion:
    """`contrasts` are those of the blocks, and have no columns if there are none."""

    def __init__(
        self, grid: Grid, model: ModelMatrix, cost: Node | None, contrasts: Array, rng: np.random.Generator
    ) -> None:
        self._grid = grid
        self._model = model
        self._cost = cost
        self._contrasts = contrasts
        self._rng = rng
        ordered = [axis.levels is None for axis in grid.axes]
        self.coarse = Moves(grid.shape, ordered, fine=False)
        self.fine = Moves(grid.shape, ordered, fine=True)
        self._boundaries = [found for test in grid.tests for found in self._comparisons(test)]
        each = 5e3 * (2 + (model.guess is not None) + 15 * bool(grid.where))
        self.nanoseconds = 4e4 + each * len(grid.axes) + 3e5 * len(self._boundaries)

    def rows(self, runs: Array) -> tuple[Array, Array]:
        kept = self._grid.keeps(runs[:, 1:])
        columns = self._grid.columns(runs[kept, 1:])
        with np.errstate(all="ignore"):
            found, roots = self._model.at({column.name: column.values for column in columns})
        prices = np.ones(len(found)) if self._cost is None else computed(GRID, columns, self._cost, "--cost")
        usable = (prices > 0) & np.isfinite(found).all(axis=1)
        kept[kept] = usable
        vectors = np.zeros((len(runs), found.shape[1] + self._contrasts.shape[1]))
        vectors[kept] = np.hstack([found[usable], self._contrasts[runs[kept, 0]] * roots[usable, None]])
        costs = np.full(len(runs), np.inf)
        costs[kept] = prices[usable]
        return vectors, costs

    def neighbours(self, runs: Array, moves: Moves) -> Array:
        """A move that breaks a comparison takes a second factor along, so that runs slide on a boundary."""
        options = moves.of(runs)
        points = options.reshape(-1, runs.shape[1])[:, 1:]
        moved = np.tile(moves.places - 1, len(runs))
        lost = ~self._grid.keeps(points) if self._boundaries else np.zeros(0, bool)
        for test, places in self._boundaries:
            rows = np.flatnonzero(lost & np.isin(moved, places))
            rows = rows[~self._values(test, points[rows])]
            turns = self._rng.integers(1, len(places), size=len(rows))
            partners = places[(places.searchsorted(moved[rows]) + turns) % len(places)]
            points[rows] = self._onto(test, points[rows], partners)
        return options

    def _onto(self, test: Node, points: Array, partners: Array) -> Array:
        """Move one factor of each point to the level where the two sides of the test are equal."""
        rows = np.arange(len(points))
        last = np.array(self._grid.shape)[partners] - 1
        difference = Node("chain", parts=test.parts, signs=("-",))
        before = points[rows, partners]
        missed = self._values(difference, points)
        level = np.where(2 * before > last, 0, last)
        for _ in range(SECANT_STEPS):
            points[rows, partners] = level
            miss = self._values(difference, points)
            with np.errstate(all="ignore"):
                step = np.nan_to_num(miss * (level - before) / (missed - miss), posinf=0, neginf=0)
            before = level
            missed = miss
            level = np.clip(np.rint(level + step), 0, last).astype(int)
        points[rows, partners] = level
        for nudge in (-1, 1):
            failing = ~self._values(test, points)
            points[rows[failing], partners[failing]] = np.clip(level + nudge, 0, last)[failing]
        return points

    def _values(self, node: Node, points: Array) -> Array:
        return computed(GRID, self._grid.columns(points), node, "--where")

    def _comparisons(self, node: Node) -> list[tuple[Node, Array]]:
        """Return each comparison of numbers that has two or more factors, with their places."""
        if not node.signs or node.signs[0] not in COMPARISONS:
            return [found for part in node.parts for found in self._comparisons(part)]
        axes: list[Column] = list(map(partial(find, GRID, self._grid.axes), node.names()))
        places = np.unique([self._grid.axes.index(axis) for axis in axes if not axis.levels])
        if len(places) < 2 or any(part.kind == "text" for part in node.parts):
            return []
        sides = zip(node.parts, node.parts[1:], node.signs, strict=False)
        return [(Node("chain", parts=(left, right), signs=(sign,)), places) for left, right, sign in sides]
