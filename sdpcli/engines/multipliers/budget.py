"""The value of mu against which limits are weighed, so that they can count as ordinary packing blocks."""

import math

import numpy as np

from sdpcli.certify.bounds import Masses
from sdpcli.certify.claims import Point
from sdpcli.certify.projection import is_linear
from sdpcli.engines.multipliers import tuning
from sdpcli.engines.multipliers.descent import State
from sdpcli.engines.multipliers.sides import SidePair
from sdpcli.search.search import Search


class Budget:
    """It keeps the sides' `budgets` in step with its `value`."""

    def __init__(self, search: Search, sides: SidePair) -> None:
        self.value = 1.0
        self._search = search
        self._sides = sides

    def weighed(self, point: Point) -> float:
        """Return the point's upper bound, with its limits counted at this budget."""
        return max(point.upper, self.value * point.load)

    def move_to(self, value: float) -> None:
        """Take this value, or the lower bound if that is higher."""
        value = max(self._search.lower, value)
        self.value = value if 0 < value < math.inf else 1.0
        blocks = self._search.problem.packing
        self._sides.packing.budgets = [self.value if block.limit else 1.0 for block in blocks]

    def update(self, state: State, masses: Masses, barrier: float, gap: float) -> None:
        """Take Newton's step towards the budget that equals its own optimum, from below."""
        newton = masses.bound(state.balance / (1 + barrier / 2))
        self.move_to(min(max(newton, self.value / 2), 4 * self.value))
        self._tighten(state, masses, gap)

    def _tighten(self, state: State, masses: Masses, gap: float) -> None:
        """Tighten the matrix blocks that a projection cannot repair, by as much as a share of `gap` buys."""
        search = self._search
        blocks = search.problem.blocks
        split = len(search.problem.packing)
        linear = all(is_linear(block) for block in search.problem.packing if block.limit)
        if not masses.objective > 0 or (linear and search.limits.rows.only_caps):
            return
        tight = np.array([(k >= split or b.limit) and not is_linear(b) for k, b in enumerate(blocks)])
        # Tightening a block by a small share raises mu* by that share of its mass in the witness.
        parts = state.packing.parts + state.covering.parts
        mass = sum(
            blocks[k].bound_inner(parts[k]) * (state.balance if k >= split else 1.0)
            for k in np.flatnonzero(tight)
        )
        sensitivity = mass / (masses.objective * self.value)
        share = tuning.INSIDE * max(search.target_gap, min(gap, 0.1)) / max(sensitivity, 1.0)
        raised = self.value * (1 + share * sensitivity)
        budgets = ((1 + share * tight) * [raised if block.limit else 1.0 for block in blocks]).tolist()
        self._sides.packing.budgets = budgets[:split]
        self._sides.covering.budgets = budgets[split:]
