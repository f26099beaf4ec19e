"""Which variables the multipliers engine works on, from stage to stage."""

import numpy as np

from sdpcli.backends.dense import DensePencil
from sdpcli.backends.pencil import Pencil, RowsPencil
from sdpcli.base.arrays import Array
from sdpcli.certify.start import relative_traces
from sdpcli.engines.multipliers import tuning
from sdpcli.engines.multipliers.descent import State
from sdpcli.engines.working_set import WorkingSet
from sdpcli.model.positive import PositiveSDP


class Screen(WorkingSet):
    """A sparse back end is never screened: its cost lies in the factorisation, not in the variables."""

    def __init__(self, problem: PositiveSDP, pencils: list[Pencil]) -> None:
        self._problem = problem
        self._pencils = pencils
        self._possible = all(isinstance(pencil, DensePencil | RowsPencil) for pencil in pencils)
        # Nor is a block with hardly more variables than rows.
        self._possible &= problem.variables > 2 * max(
            (p.block.size for p in pencils if isinstance(p, DensePencil)), default=0
        )
        super().__init__(tuple(p.block if isinstance(p, RowsPencil) else p.block.for_search for p in pencils))
        self._most = (
            problem.variables if all(block.is_local for block in problem.blocks) else tuning.MOST_FETCHED
        )
        self.use(None)

    def use(self, active: Array | None) -> None:
        self.active = active
        for pencil, block in zip(self._pencils, self.selected(), strict=True):
            pencil.maps = block

    def sample(self, x: Array, rng: np.random.Generator, leverage: Array | None = None) -> Array | None:
        """Return variables to start with, if there are far more than a start needs.

        They are drawn by their weight, and as much again by their `leverage` if that is given.
        """
        size = max(
            tuning.LEAST_SAMPLE, tuning.SAMPLE_PER_ROW * sum(block.size for block in self._problem.blocks)
        )
        if not self._possible or size > min(len(x) / 3, self._most):
            return None
        weights = x * relative_traces(self._problem.packing)
        if leverage is not None:
            weights = weights / weights.sum() + leverage / leverage.sum()
        return np.sort(np.argpartition(rng.standard_exponential(len(x)) / weights, size)[:size])

    def renewal(
        self, state: State, prices: tuple[Array, Array], leverage: Array, gap: float, *, dropping: bool
    ) -> tuple[Array, Array] | None:
        """Renew the working set. Return its variables and their x.

        A variable stays if it is nearly worth its cost, if it keeps coming back, or if the covering blocks
        lean on it, which its `leverage` measures.
        """
        if not self._possible:
            return None
        packs, covers = prices
        x = state.x
        active = self.members
        price_ratio = covers / np.maximum(packs, 1e-300)
        price_ratio *= state.balance
        stays = price_ratio[active] > (
            1 / (tuning.LEAVING_COST + min(2 * gap, tuning.WIDEST_DOUBT)) if dropping else -np.inf
        )
        stays |= leverage > tuning.HELD_LEVERAGE
        stays |= self.returned(times=2)
        kept = np.flatnonzero(stays)
        entering = self.entering(price_ratio, tuning.ENTERING_RATIO, len(kept) // 2 + 20)
        size = len(kept) + len(entering)
        if not len(entering) and (
            len(kept) > tuning.KEEP_ALL * len(x) or (self.active is None and size > self._most)
        ):
            return None
        self.renew(entering, stays)
        # A new column takes a small share of the packing.
        traces = relative_traces(self._problem.packing)
        new = tuning.NEW_SHARE * float(x @ traces[active]) / traces[entering] / size
        return self.members, np.r_[x[kept], new]
