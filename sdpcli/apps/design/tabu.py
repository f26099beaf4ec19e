"""Tabu search with restarts, over whatever exchanges a walk offers.

The work is modelled and never timed, so a seed repeats a plan.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import Protocol

import numpy as np

from sdpcli.apps.design.exchanges import Gauge, Prices
from sdpcli.base.arrays import Array

LEAST_STEPS, MOST_STRETCH = 6000, 3
"""A large plan's search gets up to that many times the usual time, if it needs it for so many steps."""

PATIENCE_PER_RUN, MOST_PATIENCE = 6, 1500
"""Steps without a better plan after which a search starts again."""

AGREEING = 8
"""A search of the usual effort ends early once so many random starts have reached their best value."""

BARRIER_GAPS = (0.3, 0.03, 1.0, 0.1, 0.01)
"""Distances of the shift below the least eigenvalue, relative to that of the weights."""

SMOOTHINGS = (0.0, 1.0, 0.2)
"""The shares of the ideal information that starts add in turn. With few runs to spare, nearly every exchange
is ruinous, and the added information lets a walk pass through singular plans."""

TIGHT = 2
"""A plan with more runs for each term than this gains nothing by smoothing."""

MOST_INTERCHANGES = 150
"""The pairs of runs in different blocks that one step looks at."""


class Walk(Protocol):
    """A plan that changes by one exchange a step. `matrix` is its information, in the gauge's basis."""

    runs: Array
    matrix: Array
    nanoseconds: float

    def drawn(self, near: Array | None) -> Array:
        """Return a random plan, or one that keeps most of the plan `near`."""

    def begin(self, runs: Array) -> None: ...

    def is_level(self, prices: Prices) -> bool:
        """Tell whether no option is worth more than any of the runs."""

    def step(self, prices: Prices, step: int) -> int:
        """Make the best exchange that is not tabu, even at a loss. Return the steps' worth of work done."""


@dataclass(frozen=True, eq=False)
class Found:
    """`is_final` says that no search need go on."""

    runs: Array
    value: float
    is_final: bool = False


class Tabu:
    """Searches for `effort` times so many `nanoseconds`, or until a plan reaches the `goal`."""

    def __init__(self, walk: Walk, gauge: Gauge, goal: float, nanoseconds: float, effort: int) -> None:
        self._walk = walk
        self._gauge = gauge
        self._goal = goal
        self._agreeing = AGREEING * effort
        step = walk.nanoseconds * gauge.forms + gauge.nanoseconds
        is_large = len(walk.runs) * len(gauge.root) > 4000
        allowed = np.clip(LEAST_STEPS * step * is_large, nanoseconds, MOST_STRETCH * nanoseconds)
        self._steps = effort * max(10, int(allowed / step))

    def plans(self, given: Sequence[Array] = ()) -> list[Found]:
        """Return what each start has reached, the best first. The `given` plans are the first starts."""
        found = sorted((self._improved(runs, 0.0, 0) for runs in given), key=lambda plan: plan.is_final)
        best = max(found, key=lambda plan: plan.value, default=None)
        given_value = best.value if best else 0.0
        record, agreeing = 0.0, 0
        for start in count():
            if best and (self._steps <= 0 or agreeing >= self._agreeing or found[-1].is_final):
                break
            near = best.runs if best and start % 2 else None
            found.append(plan := self._from(self._walk.drawn(near), start))
            if plan.value > record * (1 + 1e-9) and (near is None or plan.value > given_value * (1 + 1e-9)):
                record, agreeing = plan.value, 0
            agreeing += near is None and plan.value >= record * (1 - 1e-9)
            best = plan if best is None or plan.value > best.value else best
        return sorted(found, key=lambda plan: -plan.value)

    def _from(self, runs: Array, start: int) -> Found:
        is_tight = len(runs) <= TIGHT * len(self._gauge.root)
        smoothing = SMOOTHINGS[start % len(SMOOTHINGS)] * is_tight
        found = self._improved(runs, smoothing, start)
        return self._improved(found.runs, 0.0, start, patience_per_run=1) if smoothing else found

    def _improved(
        self, runs: Array, smoothing: float, start: int, patience_per_run: int = PATIENCE_PER_RUN
    ) -> Found:
        """Exchange until that stops paying, and return the best plan on the way."""
        walk, gauge = self._walk, self._gauge
        walk.begin(runs)
        best = Found(runs, -math.inf)
        idle = 0
        self._steps -= 2
        for step in count(1):
            if (value := gauge.value(walk.matrix)) > best.value * (1 + 1e-12):
                is_level = value >= 1 - 1e-9 and walk.is_level(gauge.prices(walk.matrix))
                best = Found(walk.runs.copy(), value, is_level or value >= self._goal)
                idle = 0
            idle += 1
            patience = min(patience_per_run * len(walk.runs), MOST_PATIENCE)
            if idle > patience or self._steps <= 0 or best.is_final:
                break
            gap = BARRIER_GAPS[(start + step // 10) % len(BARRIER_GAPS)]
            self._steps -= walk.step(gauge.prices(walk.matrix, gap, smoothing), step)
        return best


def some_of(slots: Array, most: int, rng: np.random.Generator) -> Array:
    return slots if len(slots) <= most else rng.choice(slots, most, replace=False)


def pairs_across(blocks: Array, slots: Array, rng: np.random.Generator) -> Array:
    """Return pairs (pairs, 2) of these slots that lie in different blocks."""
    slots = some_of(slots, 2 * math.isqrt(MOST_INTERCHANGES), rng)
    pairs = slots[np.argwhere(blocks[slots, None] < blocks[slots])]
    return some_of(pairs, MOST_INTERCHANGES, rng)
