"""From each stage's witness to the best lower bound: with caps paid, repaired if that pays, and averaged."""

import math

import numpy as np

from sdpcli.backends.pencil import Pencil
from sdpcli.base.arrays import Array
from sdpcli.certify import bounds
from sdpcli.certify.bounds import Masses, least_ratio, log_ratio
from sdpcli.engines.multipliers import tuning
from sdpcli.engines.multipliers.averaging import Witnesses
from sdpcli.engines.multipliers.caps import Caps
from sdpcli.engines.multipliers.descent import State
from sdpcli.engines.multipliers.repair import repaired
from sdpcli.engines.working_set import WorkingSet
from sdpcli.model.certificate import Witness
from sdpcli.search.search import Search


class LowerBounds:
    """`kept` is the share of a witness's imbalance that is expected to remain once it has been repaired."""

    def __init__(self, search: Search, pencils: list[Pencil], working: WorkingSet, caps: Caps) -> None:
        self._search = search
        self._pencils = pencils
        self._working = working
        self._caps = caps
        self._repairs = not search.problem.has_limits and not caps.places
        # This holds until repairing the worst is seen not to pay.
        self._repairs_the_worst = self._repairs and search.target_gap > tuning.FINE_GAP
        self.kept = 1.0 if search.problem.has_limits and not caps.places else tuning.FIRST_KEPT
        self._witnesses = Witnesses()
        self._repaired_at = 0

    def offer(self, state: State, prices: tuple[Array, Array], masses: Masses, shown: float) -> float:
        """Offer a witness that would show `shown` if it were in balance. Return its expected loss."""
        search = self._search
        whole = state.residual(least_ratio(*prices))
        residual = self.lasting(state, prices, whole)
        loss = log_ratio(shown, self._offer(state.witness, prices, masses))
        if self._caps.places:
            self._learn(loss, residual)
        elif self._repairs and all(pencil.maps.is_local for pencil in self._pencils):
            gap = log_ratio(search.upper, search.lower)
            hoped = self.kept * residual
            hoped += log_ratio(search.upper, shown)
            overdue = search.clock.iterations - self._repaired_at > tuning.REPAIR_EVERY and residual < 1
            wanted = max(search.target_gap, 0.8 * gap) if overdue else search.target_gap
            if gap > tuning.REPAIR_TARGET * search.target_gap and hoped < wanted:
                self._learn(self._repair(state, masses, shown, whole), residual)
        return self.kept * residual

    def lasting(self, state: State, prices: tuple[Array, Array], residual: float) -> float:
        """Return the imbalance without that of its few worst variables, where repair is sure of those.

        The worst of many variables gets worse with their number, and steps are slow to reach it. Repair is
        sure of it in one sparse block beside a cost, and in blocks that are all well conditioned.
        """
        worst = int(tuning.WORST_SHARE * len(prices[0]))
        blocks = [pencil for pencil in self._pencils if pencil.block.size > 1]
        alone = len(blocks) == 1 and blocks[0].is_sparse
        local = alone or all(pencil.is_well_conditioned for pencil in blocks)
        if not (worst and blocks and local and self._repairs_the_worst):
            return residual
        ratios = prices[1] / prices[0]
        ranked = np.argpartition(ratios, -worst)[-worst:]
        ranked = ranked[np.argsort(-ratios[ranked])]
        # Around the hubs of a graph a few variables hold the weight, and repair cannot pass over those.
        held = np.cumsum(state.x[ranked] * prices[1][ranked]) / (state.x @ prices[1])
        first_counted = ranked[min(held.searchsorted(tuning.WORST_WEIGHT), worst - 1)]
        rest = state.residual(1 / ratios[first_counted])
        return min(residual, tuning.WORST_TAIL * rest) if rest > 0 else residual

    def _learn(self, loss: float, residual: float) -> None:
        self._repairs_the_worst &= loss < tuning.WORST_LEFT * residual
        self.kept = min(max(loss / residual, tuning.LEAST_KEPT), 1.0) if 0 < residual < math.inf else 1.0

    def _offer(self, witness: Witness, prices: tuple[Array, Array], masses: Masses) -> float:
        witness, prices, masses = self._caps.paid(witness, prices, masses)
        lower = self._witnesses.add(witness, prices, masses)
        if lower > self._search.lower:
            self._search.offer_witness(self._witnesses.average(), lower)
        return masses.bound(least_ratio(*prices))

    def _repair(self, state: State, masses: Masses, shown: float, residual: float) -> float:
        """Repair until the gap is closed, or the steps gain too little. Return what is lost of `shown`."""
        search = self._search
        best = None
        losses = [residual]
        allowed = log_ratio(shown * (1 + tuning.REPAIR_TARGET * search.target_gap), search.upper)
        self._repaired_at = search.clock.iterations
        for witness, prices in repaired(self._pencils, state.x, state.witness, masses):
            search.tick()
            found = Masses.of(search.problem, witness)
            loss = log_ratio(shown, found.bound(least_ratio(*prices)))
            if loss < losses[-1]:
                best = witness, prices, found
            loss = min(loss, losses[-1])
            losses.append(loss)
            gain = losses[-4] - loss if len(losses) > 3 else math.inf
            slow = tuning.REPAIR_PATIENCE * gain < min(loss - allowed, loss)
            if loss < allowed or slow or len(losses) > tuning.MOST_REPAIR_STEPS:
                break
        if best is None:
            return residual
        witness, prices, found = best
        if self._working.active is not None:
            prices = bounds.prices(self._working.blocks, witness)
        return log_ratio(shown, self._offer(witness, prices, found))
