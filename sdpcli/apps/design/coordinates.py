"""Meyer and Nachtsheim's (1995) coordinate exchange: a run gives way to one that differs in one factor.

It needs no list of the candidates. A run is a row of digits: its block, and then the place of each factor's
setting among that factor's levels, which rise.
"""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from sdpcli.apps.design.choosing import Choosing
from sdpcli.apps.design.exchanges import Gauge, Prices
from sdpcli.apps.design.screening import screening_design
from sdpcli.apps.design.tabu import MOST_INTERCHANGES, Found, pairs_across, some_of
from sdpcli.base.arrays import Array

FEW_LEVELS = 7
"""A numeric factor with more levels is walked on some of them, and then polished on all."""

MOST_ENTRIES = 1_000_000
"""The entries of the options that one step looks at."""

TENURE = 2, 10
"""The range of steps for which a setting that was changed stays."""

POLISHED, MOST_SWEEPS = 4, 30
"""The plans that are polished, and the passes over each."""


class Moves:
    """Each move sets the digit in its one of `places` to that times its `keeps`, plus its `shifts`.

    A `fine` move may go any power of 3 from a setting. Otherwise many levels are thinned to a few.
    """

    def __init__(self, counts: Sequence[int], ordered: Sequence[bool], fine: bool) -> None:
        is_wide = [count > FEW_LEVELS and rises for count, rises in zip(counts, ordered, strict=True)]
        few = {1: 21, 2: 9, 3: 5, 4: 5}.get(sum(is_wide), 3)
        moves = []
        for place, (count, wide) in enumerate(zip(counts, is_wide, strict=True), start=1):
            if not wide:
                moves += [(place, 1, shift, count) for shift in range(1, count)]
                continue
            moves += [
                (place, 0, level, count) for level in np.unique(np.rint(np.linspace(0, count - 1, few)))
            ]
            strides = 3 ** np.arange(int(math.log(count - 1, 3)) + 1 if fine else 0)
            moves += [(place, 1, shift, count) for shift in (*strides, *-strides)]
        self.places, self._keeps, self._shifts, self._counts = np.array(moves, int).reshape(-1, 4).T
        self.thins = any(is_wide)
        self.highest = np.array(counts, int) - 1

    def of(self, runs: Array) -> Array:
        """Return the neighbours (runs, moves, digits)."""
        options = np.repeat(runs[:, None], len(self.places), axis=1)
        moved = (runs[:, self.places] * self._keeps + self._shifts) % self._counts
        options[:, np.arange(len(self.places)), self.places] = moved
        return options


class Region(Protocol):
    """The candidates. `nanoseconds` is what one call of `rows` takes, beside the work on each row."""

    coarse: Moves
    fine: Moves
    nanoseconds: float

    def neighbours(self, runs: Array, moves: Moves) -> Array: ...

    def rows(self, runs: Array) -> tuple[Array, Array]:
        """Return the vectors and costs of runs (runs, digits). One that is no candidate costs infinity."""


class ListedRegion:
    """Finds a listed candidate by a hash of its digits."""

    nanoseconds = 2e4

    def __init__(
        self, problem: Choosing, factors: list[tuple[Array, bool]], rng: np.random.Generator
    ) -> None:
        self._problem = problem
        self._values = [values for values, _ in factors]
        self._levels = list(map(np.unique, self._values))
        counts = list(map(len, self._levels))
        ordered = [rises for _, rises in factors]
        self.coarse = Moves(counts, ordered, fine=False)
        self.fine = Moves(counts, ordered, fine=True)
        self._multipliers = rng.integers(2**63, size=len(factors))
        keys = np.zeros(problem.candidates, np.int64)
        for multiplier, levels, values in zip(self._multipliers, self._levels, self._values, strict=True):
            keys += multiplier * levels.searchsorted(values)
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def digits(self, runs: Array) -> Array:
        blocks, rows = np.divmod(runs, self._problem.candidates)
        settings = zip(self._levels, self._values, strict=True)
        return np.column_stack([blocks, *(levels.searchsorted(values[rows]) for levels, values in settings)])

    def numbers(self, runs: Array) -> Array:
        """Invert `digits`. A run that is no candidate has the number -1."""
        keys = runs[:, 1:] @ self._multipliers
        places = np.minimum(self._keys.searchsorted(keys), len(self._keys) - 1)
        return np.where(self._keys[places] == keys, runs[:, 0] * len(self._keys) + self._order[places], -1)

    def is_grid(self, runs: Array) -> bool:
        """Tell whether no two candidates are alike, and many neighbours of these runs are candidates."""
        if not len(self.fine.places) or not np.diff(self._keys).all():
            return False
        options = self.fine.of(runs)
        return bool((self.numbers(options.reshape(-1, runs.shape[1])) >= 0).mean() > 0.3)

    def neighbours(self, runs: Array, moves: Moves) -> Array:
        return moves.of(runs)

    def rows(self, runs: Array) -> tuple[Array, Array]:
        numbers = self.numbers(runs)
        return self._problem.vectors[numbers], np.where(numbers < 0, np.inf, self._problem.costs[numbers])


class CoordinateWalk:
    """Keeps the length of the plan that it begins with. `draw` gives a random one."""

    def __init__(
        self,
        problem: Choosing,
        gauge: Gauge,
        region: Region,
        draw: Callable[[], Array],
        rng: np.random.Generator,
    ) -> None:
        self._problem = problem
        self._gauge = gauge
        self._region = region
        self._draw = draw
        self._rng = rng
        self._base = gauge.root.T @ problem.base @ gauge.root
        self.runs = draw()
        self._own, self._costs = self._rows(self.runs)
        self.matrix = self._base + self._own.T @ self._own
        self._options, self._theirs, self._option_costs = self._around(self.runs, region.coarse, np.float32)
        self._barred = np.zeros(self.runs.shape, int)

        length, width, size = self._theirs.shape
        self._most_slots = max(4, MOST_ENTRIES // (width * size))
        options = min(length, self._most_slots) * width
        self.nanoseconds = 9e4 + region.nanoseconds + options * size * (size + 25) / 45
        interchanging = 1e5 + region.nanoseconds + MOST_INTERCHANGES * (1000 + size**2 / 2)
        self.nanoseconds += interchanging * (problem.blocks > 1)

    def _rows(self, runs: Array) -> tuple[Array, Array]:
        vectors, costs = self._region.rows(runs.reshape(-1, runs.shape[-1]))
        images = vectors @ self._gauge.root
        return images.reshape(*runs.shape[:-1], len(self._base)), costs.reshape(runs.shape[:-1])

    def _around(self, runs: Array, moves: Moves, precision: type) -> tuple[Array, Array, Array]:
        """Return the neighbours, with their images and costs. A run is not its own neighbour."""
        options = self._region.neighbours(runs, moves)
        images, costs = self._rows(options)
        costs[(options == runs[:, None]).all(axis=2)] = np.inf
        return options, images.astype(precision), costs

    def drawn(self, near: Array | None) -> Array:
        if near is None:
            return self._draw()
        self.begin(near)
        for slot in self._rng.integers(len(near), size=max(3, len(near) // 4)):
            luck = self._rng.random((1, self._options.shape[1]))
            gain, _, entering = self._best(luck, np.array([slot]), self._options, self._option_costs[[slot]])
            if gain > -np.inf:
                self._replace(np.array([slot]), entering)
        return self.runs

    def screening(self, like: Array) -> list[Array]:
        """Return a screening design with the length and blocks of a plan, if there is one that is allowed."""
        highest = self._region.coarse.highest
        if (is_high := screening_design(len(like), len(highest))) is None:
            return []
        runs = np.c_[like[:, 0], is_high * highest]
        repeats = np.unique(is_high * highest, axis=0, return_counts=True)[1].max()
        fits = self._region.rows(runs)[1].sum() <= self._problem.budget and repeats <= self._problem.cap
        return [runs] if fits else []

    def begin(self, runs: Array) -> None:
        self._take(runs)
        self._options, self._theirs, self._option_costs = self._around(runs, self._region.coarse, np.float32)
        self._barred = np.zeros(runs.shape, int)

    def _take(self, runs: Array) -> None:
        self.runs = runs.copy()
        self._own, self._costs = self._rows(runs)
        self.matrix = self._base + self._own.T @ self._own

    def is_level(self, prices: Prices) -> bool:
        is_priced = np.ptp(np.r_[self._costs, self._option_costs[self._option_costs < np.inf]]) > 0
        return not is_priced and prices.are_level(self._own, self._theirs)

    def step(self, prices: Prices, step: int) -> int:
        slots = some_of(np.arange(len(self.runs)), self._most_slots, self._rng)
        view = slots if len(slots) < len(self.runs) else slice(None)
        gains = prices.of_exchanges(self._own[view], self._theirs[view])
        np.copyto(gains, -np.inf, where=(self._barred[view] >= step)[:, self._region.coarse.places])
        moves = [self._best(gains, slots, self._options, self._option_costs[view])]
        moves += self._best_interchange(prices, step) if self._problem.sizes else []
        gain, slots, entering = max(moves, key=lambda move: move[0])
        if gain > -np.inf:
            changed = self.runs[slots] != entering
            changed[:, 0] = len(slots) > 1
            self._barred[slots] = np.where(changed, step + self._rng.integers(*TENURE), self._barred[slots])
            self._replace(slots, entering)
        return 1

    def _best(
        self, gains: Array, slots: Array, options: Array | dict[int, Array], costs: Array
    ) -> tuple[float, Array, Array]:
        """Return the greatest of the `gains` that keeps to the budget and the cap, with its move."""
        left = self._problem.budget - self._costs.sum()
        np.copyto(gains, -np.inf, where=costs > left + self._costs[slots, None])
        while True:
            row, column = divmod(int(gains.argmax()), gains.shape[1])
            entering = options[slots[row]][column : column + 1]
            if not gains[row, column] > -np.inf or not self._is_full(entering[0]):
                return gains[row, column], slots[row : row + 1], entering
            gains[row, column] = -np.inf

    def _is_full(self, run: Array) -> bool:
        cap = self._problem.cap
        return cap < math.inf and int((self.runs[:, 1:] == run[1:]).all(axis=1).sum()) >= cap

    def _best_interchange(self, prices: Prices, step: int) -> list[tuple[float, Array, Array]]:
        """Two runs may trade blocks."""
        pairs = pairs_across(self.runs[:, 0], np.flatnonzero(self._barred[:, 0] < step), self._rng)
        pairs = pairs[(self.runs[pairs[:, 0], 1:] != self.runs[pairs[:, 1], 1:]).any(axis=1)]
        if not len(pairs):
            return []
        entering = self.runs[pairs[:, ::-1]]
        entering[:, :, 0] = self.runs[pairs, 0]
        gains = prices.of_interchanges(np.hstack([self._own[pairs], self._rows(entering)[0]]))
        best = gains.argmax()
        return [(gains[best], pairs[best], entering[best])]

    def _replace(self, slots: Array, entering: Array) -> None:
        self._enter(slots, entering)
        around = self._around(entering, self._region.coarse, np.float32)
        self._options[slots], self._theirs[slots], self._option_costs[slots] = around

    def _enter(self, slots: Array, entering: Array) -> None:
        old = self._own[slots]
        new, self._costs[slots] = self._rows(entering)
        self.matrix += new.T @ new - old.T @ old
        self._own[slots] = new
        self.runs[slots] = entering

    def polished(self, plans: list[Found]) -> Found:
        """Return the best of the first few plans, once their settings have been tried on every level."""
        distinct = list({f"{plan.value:.9g}": plan for plan in plans}.values())
        if not self._region.coarse.thins:
            return plans[0]
        return max((self._polished(plan) for plan in distinct[:POLISHED]), key=lambda plan: plan.value)

    def _polished(self, best: Found) -> Found:
        self._take(best.runs)
        for sweep in range(min(MOST_SWEEPS, 3 + 100 * MOST_SWEEPS // best.runs.size)):
            before = best.value
            for slot in range(len(self.runs)):
                self._improve(slot, gap=0.5**sweep)
            if (value := self._gauge.value(self.matrix)) > best.value:
                best = Found(self.runs.copy(), value)
            if best.value <= before * (1 + 1e-10) and self._gauge.mean != "least":
                break
        return best

    def _improve(self, slot: int, gap: float) -> None:
        slots = np.array([slot])
        for _ in range(3):
            options, theirs, costs = self._around(self.runs[slots], self._region.fine, float)
            gains = self._gauge.prices(self.matrix, max(gap, 1e-3)).of_exchanges(self._own[slots], theirs)
            gain, _, entering = self._best(gains, slots, {slot: options[0]}, costs)
            if not gain > 1e-12:
                return
            self._enter(slots, entering)
