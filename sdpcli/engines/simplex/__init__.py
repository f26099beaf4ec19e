"""The simplex method of HiGHS, for a positive LP whose limits no projection could meet.

It starts from the variables that the search has found promising. `sdpcli.linalg.simplex` has the method.
"""

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array
from sdpcli.certify.bounds import prices
from sdpcli.certify.limits import RESERVE
from sdpcli.engines.engine import Ending
from sdpcli.engines.primal_dual import PrimalDual, points, witnesses
from sdpcli.engines.primal_dual.matrices import DenseRows
from sdpcli.engines.primal_dual.program import Pair, StackedLP
from sdpcli.engines.primal_dual.translation import Translation
from sdpcli.linalg.simplex import LinearProgram, solve_lp
from sdpcli.model.positive import PositiveSDP


class Simplex(PrimalDual):
    """It shares the primal-dual engine's form of an LP, and its repair of a witness."""

    name = "simplex"

    @staticmethod
    def applies(problem: PositiveSDP) -> bool:
        return problem.has_limits and PrimalDual.applies(problem)

    def memory_bytes(self) -> int:
        """Allow for the copies of the matrix, and as much again for the factors of a basis."""
        return 2 * super().memory_bytes()

    def run(self) -> Ending:
        """Solve with a little room in every limit, and without it if there is none."""
        search = self.search
        translation = Translation(self.problem)
        program = translation.program
        for reserve in [0.0] if search.limits.rows.has_equalities else [RESERVE, 0.0]:
            vertex = solve_lp(_stated(program, reserve), self._merit(), lambda: search.step(0, self.name))
            x = vertex.x[:-1]
            mu = vertex.x[-1] if program.form == "mixed" else 1.0
            at = Pair(x, np.maximum(vertex.duals * program.signs, 0), mu)
            if vertex.outcome == "optimal":
                points.offer(translation, points.measure(program, x), search)
                witnesses.offer(translation, witnesses.measure(program, at.multipliers), search)
                witnesses.offer(translation, witnesses.repaired_witness(program, at), search)
            elif vertex.outcome == "infeasible":
                witnesses.offer(translation, witnesses.refutation(program, at), search)
            if search.try_to_finish():
                return Ending.FINISHED
            search.step(1, self.name)
        return Ending.ROUNDING

    def _merit(self) -> Array | None:
        """Rank mu first, then the variables in use, and then the others by their worth to the witness."""
        if self.search.guide is None or self.search.best_witness is None:
            return None
        packs, covers = prices(self.problem.blocks, self.search.best_witness)
        price_ratio = covers / np.maximum(packs, 1e-300)
        return np.append((self.search.guide > 0) + price_ratio / max(price_ratio.max(), 1e-300), 3.0)


def _stated(program: StackedLP, reserve: float) -> LinearProgram:
    """Return the program over x and mu, with the share `reserve` of each limit held back."""
    rows, (height, width) = program.matrix.rows, program.shape
    entries = rows.data if isinstance(rows, DenseRows) else (rows.data, rows.indices, rows.indptr)
    mu_column = np.zeros((height, 1))
    row_upper = np.full(height, np.inf)
    mu_column[program.packing] = -1.0
    row_upper[program.packing] = 0.0
    row_upper[program.limits] = 1 - reserve
    ceiling = np.full(width, np.inf) if program.ceiling is None else program.ceiling * (1 - reserve)
    return LinearProgram(
        np.append(program.cost, program.form == "mixed"),
        sp.hstack([sp.csr_array(entries, shape=program.shape), sp.csr_array(mu_column)], format="csr"),
        np.where(program.signs > 0, 1.0, -np.inf),
        row_upper,
        np.zeros(width + 1),
        np.append(ceiling, np.inf),
    )
