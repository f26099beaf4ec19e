"""The interior-point engine: second-order steps on all variables, or on those that the witness asks for.

The steps are those of `path.py`. `newton.py` is the same method for optimal designs, where a warm start and
a structured Newton system make each working set cheap.
"""

import math

import numpy as np

from sdpcli.backends.choice import choose
from sdpcli.backends.dense import DensePencil
from sdpcli.backends.pencil import Pencil
from sdpcli.backends.tiled import tiling
from sdpcli.base.arrays import Array
from sdpcli.certify.bounds import Masses, least_ratio, prices, witness_bound
from sdpcli.certify.claims import Point, eigenvalues_at
from sdpcli.certify.start import relative_traces, starting_point
from sdpcli.engines.engine import Ending, Engine
from sdpcli.engines.interior.cones import matrix_cost
from sdpcli.engines.interior.path import CentralPath
from sdpcli.engines.interior.tuning import ALL_UP_TO, FIRST_VARIABLES, MOST_VARIABLES
from sdpcli.linalg.columns import Columns, highest
from sdpcli.model.certificate import Witness
from sdpcli.model.positive import PositiveSDP

MOST_ROUNDS = 60  # how often the working set may grow
TYPICAL_ROUNDS, TYPICAL_STEPS = 4, 15  # what the model of the cost assumes of a run
MEND_BELOW = 1 / 2  # of the aim: at a wider gap, wait for the path to enter the limits by itself
CLOSED_BELOW = 1 / 3  # of the aim: the gap within a working set that ends its round
ABOVE = 1.5  # this multiple of an iterate's level is surely above its top


class InteriorPoint(Engine):
    name = "interior point"

    @staticmethod
    def applies(problem: PositiveSDP) -> bool:
        return True

    def nanoseconds(self) -> float:
        d = min(self.problem.variables, ALL_UP_TO)
        step = d**3 / 100 + 4.0 * d**2 + 1e5
        for block in self.problem.blocks:
            n = block.size
            if block.is_rows:
                step += 6e4 + d**2 + 60.0 * n + min(n * d**2 / 30, block.nbytes * d / 10)
            elif tiles := tiling(block):
                step += 5e5 + d**2 + tiles.count * (2e4 + 400.0 * tiles.size**2) + 300.0 * tiles.table.nnz
            else:
                step += 1.5e5 + matrix_cost(block, d)[0]
        return TYPICAL_STEPS * step * (1 if d == self.problem.variables else TYPICAL_ROUNDS)

    def memory_bytes(self) -> int:
        d = min(self.problem.variables, MOST_VARIABLES)
        total = 32.0 * d**2
        for block in self.problem.blocks:
            if tiles := tiling(block):
                total += tiles.bound.size * (160 + 4 * tiles.size**2) + 100 * tiles.table.nnz
            elif not block.is_rows:
                total += matrix_cost(block, d)[1]
        return int(total)

    def run(self) -> Ending:
        problem = self.problem
        search = self.search
        # With tiles, most variables are in use, and a working set would only repeat the work.
        if problem.variables <= (MOST_VARIABLES if any(map(tiling, problem.blocks)) else ALL_UP_TO):
            local = all(block.is_local for block in problem.blocks)
            everything = Columns(problem.variables)
            self._solve(problem if local else problem.select(everything.members), everything)
            return Ending.FINISHED if search.try_to_finish() else Ending.ROUNDING
        merit = self._merit()
        size = FIRST_VARIABLES
        working = Columns(problem.variables, highest(merit, size))
        for _ in range(MOST_ROUNDS):
            chosen = working.members
            witness = self._solve(problem.select(chosen), working)
            if search.try_to_finish():
                return Ending.FINISHED
            if len(chosen) >= MOST_VARIABLES:
                return Ending.ALLOWANCE
            if witness is None:
                size *= 2
                drawn = search.rng.choice(problem.variables, size // 2)
                entering = np.setdiff1d(np.r_[highest(merit, size), drawn], chosen)
            else:
                packs, covers = prices(problem.blocks, witness)
                search.offer_witness(witness, Masses.of(problem, witness).bound(least_ratio(packs, covers)))
                if search.try_to_finish():
                    return Ending.FINISHED
                price_ratios = covers / packs
                entering = working.entering(
                    price_ratios, price_ratios[chosen].max(), max(size, len(chosen)) // 2
                )
                if not len(entering):
                    return Ending.ROUNDING
            working.renew(entering)
        return Ending.PATIENCE

    def _merit(self) -> Array:
        best = self.search.best_point
        if (x := self.search.guide if best is None else best.x) is not None:
            return x * relative_traces(self.problem.packing)
        return relative_traces(self.problem.covering) * starting_point(self.problem)

    def _solve(self, part: PositiveSDP, working: Columns) -> Witness | None:
        """Solve the working set's `part`, and return the best witness there. None if it does not cover."""
        search = self.search
        split = len(part.packing)
        whole = part.variables == self.problem.variables
        pencils: list[Pencil] = [
            choose(block, only=None if tiling(block) else DensePencil.name).pencil(
                block, k >= split, search.rng
            )
            for k, block in enumerate(part.blocks)
        ]

        def offer(x: Array, levels: list[float | None] | None = None, most_load: float = 1.0) -> Point:
            point = Point.of(part, working.everywhere(x), eigenvalues_at(pencils, x, levels))
            if point.load <= most_load:
                search.offer_point(point)
            return point

        for safe in (False, True):
            eigenvalues = offer(x := starting_point(part, safe=safe)).eigenvalues or ()
            if 0 < (scale := 2 * max(eigenvalues[split:])) < math.inf:
                break
        else:
            return None
        best = None
        lower = 0.0
        try:
            path = CentralPath(part, scale * x, [scale * top for top in eigenvalues[:split]])
        except np.linalg.LinAlgError:
            return None
        for iterate in path:
            levels = [ABOVE if p.covering else None if p.block.limit else ABOVE * iterate.mu for p in pencils]
            offer(iterate.x, levels, math.inf if iterate.gap < MEND_BELOW * search.target_gap else 1.0)
            if (bound := witness_bound(part, iterate.witness)) > lower:
                best = iterate.witness
                lower = bound
            if whole:
                search.offer_witness(iterate.witness, bound)
            search.step(stage=self.name)
            if search.try_to_finish():
                break
            if not whole and search.upper <= lower * (1 + CLOSED_BELOW * search.target_gap):
                break
        return best
