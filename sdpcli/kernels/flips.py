"""Local searches for a heavy cut, given a symmetric matrix of weights without a diagonal.

A cut is a vector of signs. Each search leaves its start as it is, and returns a new cut.
"""

import numpy as np

from sdpcli.kernels import loops
from sdpcli.kernels.dense import Array
from sdpcli.kernels.sparse import Matrix, rows_of


def annealed(matrix: Matrix, start: Array, temperatures: Array, rng: np.random.Generator) -> Array:
    """Make one of Metropolis's sweeps at each temperature. All take their chances from one draw of noise."""
    signs = np.array(start, float)
    size = len(start)
    offsets = rng.integers(size + 1, size=len(temperatures), dtype=np.int32)
    noise = rng.standard_exponential(2 * size)
    loops.anneal(rows_of(matrix, float), temperatures, noise, offsets, signs)
    return signs


def tabu_searched(
    matrix: Matrix, start: Array, tenures: Array, tolerance: float, rng: np.random.Generator
) -> Array:
    """Take one step of tabu search for each tenure, and return the best cut on the way."""
    signs = np.array(start, float)
    best = np.empty(len(start))
    firsts = rng.integers(len(start), size=len(tenures), dtype=np.int32)
    loops.tabu(rows_of(matrix, float), tenures.astype(float), firsts, tolerance, signs, best)
    return best
