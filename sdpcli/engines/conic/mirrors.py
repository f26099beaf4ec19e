"""Give all matrices of a block one sign, so that the interior-point method can work on their factors.

In t I - L(x) >= 0, a new variable u = -t stands in for t.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sdpcli.engines.conic.path import Conic
from sdpcli.linalg.simplex import LinearProgram

FEWEST_ROWS = 30
"""A smaller block is as quick without factors."""

MOST_MIRRORS = 4


def mirrored(conic: Conic) -> Conic:
    """Return the program with the new variables last, and an equality for each after the other rows."""
    lp = conic.lp
    matrices = []
    originals: list[int] = []
    for inequality in conic.matrices:
        block = inequality.block
        variables = inequality.variables.copy()
        pull = np.sign(block.diagonals().sum(axis=0))
        against = pull * pull.sum() < 0
        if block.size >= FEWEST_ROWS and pull.all() and 0 < against.sum() <= MOST_MIRRORS:
            first = len(lp.costs) + len(originals)
            originals += variables[against].tolist()
            variables[against] = first + np.arange(against.sum())
            block = replace(block, value=np.where(against[block.variable], -block.value, block.value))
        matrices.append(replace(inequality, variables=variables, block=block))
    if not originals:
        return conic
    zeros = np.zeros(len(originals))
    own = sp.eye_array(len(lp.costs), format="csr")[originals]
    wider = LinearProgram(
        np.r_[lp.costs, zeros],
        sp.block_array([[lp.matrix, None], [own, sp.eye_array(len(originals))]], format="csr"),
        np.r_[lp.row_lower, zeros],
        np.r_[lp.row_upper, zeros],
        np.r_[lp.lower, zeros - np.inf],
        np.r_[lp.upper, zeros + np.inf],
    )
    return Conic(wider, matrices, np.r_[conic.sizes, conic.sizes[originals]])
