"""From each stage's witness to the best lower bound: with caps paid, mended when that pays, and blended."""

import math

import numpy as np

from sdpcli.backends.pencil import Pencil
from sdpcli.backends.sketched import SparsePencil
from sdpcli.base.arrays import Array
from sdpcli.certify import bounds
from sdpcli.certify.bounds import Masses, least_ratio, log_ratio
from sdpcli.engines.multipliers import tuning
from sdpcli.engines.multipliers.blending import Witnesses
from sdpcli.engines.multipliers.caps import Caps
from sdpcli.engines.multipliers.descent import State
from sdpcli.engines.multipliers.mending import mended
from sdpcli.engines.working_set import WorkingSet
from sdpcli.model.certificate import Witness
from sdpcli.search.search import Search


class LowerBounds:
    """`kept` is the share of a witness's imbalance that is expected to remain once it has been mended."""

    def __init__(self, search: Search, pencils: list[Pencil], working: WorkingSet, caps: Caps) -> None:
        self._search, self._pencils, self._working, self._caps = search, pencils, working, caps
        self._mends = not search.problem.has_limits and not caps.places
        self._mends_the_worst = self._mends and search.aim > tuning.FINE_GAP  # until it is seen not to
        self.kept = 1.0 if search.problem.has_limits and not caps.places else tuning.FIRST_KEPT
        self._witnesses, self._mended_at = Witnesses(), 0

    def offer(self, state: State, prices: tuple[Array, Array], masses: Masses, shown: float) -> float:
        """Offer a witness that would show `shown` if it were in balance. Return its expected loss."""
        search, whole = self._search, state.residual(least_ratio(*prices))
        residual = self.lasting(state, prices, whole)
        loss = log_ratio(shown, self._offer(state.witness, prices, masses))
        if self._caps.places:
            self._learn(loss, residual)
        elif self._mends and all(pencil.maps.is_local for pencil in self._pencils):
            gap, hoped = log_ratio(search.upper, search.lower), self.kept * residual
            hoped += log_ratio(search.upper, shown)
            overdue = search.clock.iterations - self._mended_at > tuning.MEND_EVERY and residual < 1
            if gap > tuning.MENDED_AIM * search.aim and hoped < (
                max(search.aim, 0.8 * gap) if overdue else search.aim
            ):
                self._learn(self._mend(state, masses, shown, whole), residual)
        return self.kept * residual

    def lasting(self, state: State, prices: tuple[Array, Array], residual: float) -> float:
        """Return the imbalance without that of its few worst variables, where mending is sure of those.

        The worst of many variables gets worse with their number, and steps are slow to reach it. Mending is
        sure of it in one sparse block beside a cost, and in blocks that are all well conditioned.
        """
        worst = int(tuning.WORST_SHARE * len(prices[0]))
        blocks = [pencil for pencil in self._pencils if pencil.block.size > 1]
        alone = len(blocks) == 1 and isinstance(blocks[0], SparsePencil)
        local = alone or all(pencil.is_well_conditioned for pencil in blocks)
        if not (worst and blocks and local and self._mends_the_worst):
            return residual
        worth = prices[1] / prices[0]
        ranked = np.argpartition(worth, -worst)[-worst:]
        ranked = ranked[np.argsort(-worth[ranked])]
        # Around the hubs of a graph a few variables hold the weight, and mending cannot pass over those.
        held = np.cumsum(state.x[ranked] * prices[1][ranked]) / (state.x @ prices[1])
        first_counted = ranked[min(held.searchsorted(tuning.WORST_WEIGHT), worst - 1)]
        rest = state.residual(1 / worth[first_counted])
        return min(residual, tuning.WORST_TAIL * rest) if rest > 0 else residual

    def _learn(self, loss: float, residual: float) -> None:
        self._mends_the_worst &= loss < tuning.WORST_LEFT * residual
        self.kept = min(max(loss / residual, tuning.LEAST_KEPT), 1.0) if 0 < residual < math.inf else 1.0

    def _offer(self, witness: Witness, prices: tuple[Array, Array], masses: Masses) -> float:
        witness, prices, masses = self._caps.paid(witness, prices, masses)
        if (lower := self._witnesses.add(witness, prices, masses)) > self._search.lower:
            self._search.offer_witness(self._witnesses.blend(), lower)
        return masses.bound(least_ratio(*prices))

    def _mend(self, state: State, masses: Masses, shown: float, residual: float) -> float:
        """Mend until the gap is closed, or the steps gain too little. Return what is then lost of `shown`."""
        search, best, losses = self._search, None, [residual]
        allowed, self._mended_at = (
            log_ratio(shown * (1 + tuning.MENDED_AIM * search.aim), search.upper),
            search.clock.iterations,
        )
        for witness, prices in mended(self._pencils, state.x, state.witness, masses):
            search.pulse()
            found = Masses.of(search.problem, witness)
            if (loss := log_ratio(shown, found.bound(least_ratio(*prices)))) < losses[-1]:
                best = witness, prices, found
            losses.append(loss := min(loss, losses[-1]))
            gain = losses[-4] - loss if len(losses) > 3 else math.inf
            if (
                loss < allowed
                or len(losses) > tuning.MOST_MENDS
                or tuning.MEND_PATIENCE * gain < min(loss - allowed, loss)
            ):
                break
        if best is None:
            return residual
        witness, prices, found = best
        if self._working.active is not None:
            prices = bounds.prices(self._working.blocks, witness)
        return log_ratio(shown, self._offer(witness, prices, found))
