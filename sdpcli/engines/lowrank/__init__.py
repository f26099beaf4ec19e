"""The engine for max-cut and its kin: optimise a low-rank witness, and read x off its multipliers.

The sweeps are the mixing method of Wang, Chang and Kolter (arXiv:1706.00476).
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from sdpcli.engines.engine import Ending, Engine
from sdpcli.engines.lowrank.run import Run, offer_point, offer_witness
from sdpcli.engines.lowrank.schedule import first_rank, working_type
from sdpcli.engines.lowrank.standard_form import build_form, is_dense
from sdpcli.engines.lowrank.structure import find_structure
from sdpcli.engines.lowrank.tuning import CHOLESKY_ROWS, SPARE
from sdpcli.model.positive import PositiveSDP


class LowRank(Engine):
    name = "low-rank"

    @staticmethod
    def applies(problem: PositiveSDP) -> bool:
        return not problem.has_means and find_structure(problem) is not None

    def memory_bytes(self) -> int:
        """It is that of the rank which the factor starts with."""
        (cover,) = self.problem.covering
        eps = self.search.settings.eps
        bound = cover.bound_matrix()
        size = cover.size
        entries = int(bound.nnz if sp.issparse(bound) else np.count_nonzero(bound))
        matrices = 20 * size**2 if is_dense(bound) else 36 * entries
        factors = size * first_rank(size, eps) * (8 + 3 * np.dtype(working_type(eps)).itemsize)
        return matrices + factors + 280 * size + (8 * size**2 if size <= CHOLESKY_ROWS else 0)

    def run(self) -> Ending:
        search = self.search
        structure = find_structure(self.problem)
        assert structure is not None
        form = build_form(structure, search.rng, partial(search.step, 0, "ordering"))
        # Diagonal dominance gives a first point, which is optimal for a bipartite graph.
        offer_point(search, form, form.strength * (1 + SPARE * search.target_gap))
        if len(form.rows):
            return Run(search, form).finish()
        offer_witness(search, form, np.zeros((0, 1)))
        return Ending.FINISHED if search.try_to_finish() else Ending.ROUNDING
