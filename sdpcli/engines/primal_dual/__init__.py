"""The primal-dual engine, for positive LPs: choose steps, iterate, repair and offer, screen, and restart.

The iteration is the restarted, reflected Halpern form of the primal-dual hybrid gradient method (PDHG), from
Lu and Yang, "Restarted Halpern PDHG for linear programming" (2024). It departs from theirs in its step sizes,
in working on a subset, and in repairing an iterate before measuring it.
"""

import math

from sdpcli.engines.engine import Ending, Engine
from sdpcli.engines.primal_dual import tuning
from sdpcli.engines.primal_dual.halpern import Halpern
from sdpcli.engines.primal_dual.offers import STAGE, Offers
from sdpcli.engines.primal_dual.program import Pair, StackedLP
from sdpcli.engines.primal_dual.screening import LongSide, Part
from sdpcli.engines.primal_dual.start import first_point, recentred, smoothed_step
from sdpcli.engines.primal_dual.steps import StepRule
from sdpcli.engines.primal_dual.translation import Translation, nonzero_count
from sdpcli.model.positive import PositiveSDP
from sdpcli.search.search import Search


class PrimalDual(Engine):
    name = "primal-dual"

    @staticmethod
    def applies(problem: PositiveSDP) -> bool:
        return all(block.is_rows and block.is_local for block in problem.blocks)

    def memory_bytes(self) -> int:
        """It allows for a working set that holds everything."""
        rows = sum(block.size for block in self.problem.blocks)
        variables = self.problem.variables
        entries = sum(nonzero_count(block.diagonals()) for block in self.problem.blocks)
        return min(120 * entries, 60 * rows * variables) + 400 * (rows + variables)

    def run(self) -> Ending:
        search = self.search
        translation = Translation(self.problem)
        whole = translation.program
        search.clock.engine = f"restarted PDHG on a {whole.form} LP"
        screen = LongSide(whole)
        rule = StepRule(whole, search.rng)
        offers = Offers(translation, search)
        part, at = _begin(whole, screen, search)
        offers.make_first(part, at)
        iterations = 0
        while not search.try_to_finish():
            if offers.stalled(iterations):
                return Ending.PATIENCE
            search.step(0, STAGE)
            steps = rule.choose(part, at)
            halpern = Halpern(part.program, steps, at)
            growth = _iterate(halpern, part.program, max(tuning.SHORTEST, tuning.GROWTH * iterations), search)
            iterations += halpern.count
            if steps.deflation is not None and not growth < tuning.DIVERGENCE:
                rule.shorten()
                continue
            if not math.isfinite(growth):
                return Ending.ROUNDING
            new = halpern.iterate()
            rule.rebalance(steps, at, new)
            at = recentred(part.program, new, at)
            offers.consider(part, at, iterations)
            if not search.try_to_finish():
                part, at = screen.next_part(part, at)
        return Ending.FINISHED


def _begin(whole: StackedLP, screen: LongSide, search: Search) -> tuple[Part, Pair]:
    """Return the first working set and iterate, from `search.start` if there is one."""
    x = first_point(whole)
    for _ in range(tuning.WHOLE_STEPS):
        search.step(0, STAGE)
        at, x = smoothed_step(whole, x, tuning.POWER)
    resumed = None if search.start is None else smoothed_step(whole, search.start, tuning.POWER)[0]
    part = screen.first_part(at, None if resumed is None else resumed.x)
    x = x[part.columns]
    for _ in range(tuning.PART_STEPS):
        search.step(0, STAGE)
        at, x = smoothed_step(part.program, x, tuning.POWER)
    return part, at if resumed is None else Pair(resumed.x[part.columns], at.multipliers, resumed.mu)


def _iterate(halpern: Halpern, program: StackedLP, length: float, search: Search) -> float:
    """Iterate until a restart is due. Return the length of the last step, relative to the first."""
    batch = max(1, min(tuning.BATCH, tuning.BATCH_ENTRIES // max(1, program.matrix.entries)))
    first = halpern.advance(1)
    search.step(1, STAGE)
    while True:
        count = int(
            min(batch, tuning.BATCH - halpern.count % tuning.BATCH, search.clock.remaining_iterations)
        )
        growth = halpern.advance(count) / (first or math.inf)
        search.step(count, STAGE)
        due = max(tuning.BATCH, tuning.EARLIEST * length) if growth < tuning.DECAY else length
        if halpern.count >= (due if growth < tuning.DIVERGENCE else tuning.BATCH):
            return growth
