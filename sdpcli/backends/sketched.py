"""The sketched back end: the inverse slack applied to a few probe vectors, with no n x n array.

Section 5.3 of the paper applies a polynomial or a rational function of the pencil to random probes. Here the
function is a single resolvent, and the method sharpens it by carrying the probes from stage to stage.
"""

import math

import numpy as np
import scipy.sparse as sp

from sdpcli.backends import tuning
from sdpcli.backends.dense import ROUNDING
from sdpcli.backends.pattern import Assembly
from sdpcli.backends.pencil import MatrixPencil
from sdpcli.base.arrays import Array, Matrix, orthonormal
from sdpcli.kernels.dense import add_outer, along, combined
from sdpcli.kernels.factor import SparseFactor
from sdpcli.kernels.sparse import narrowed, product, squared_images
from sdpcli.model.blocks import Block, FactoredBlock


class SparsePencil(MatrixPencil):
    """What the two sparse back ends share: the matrices on one pattern."""

    is_sparse = True

    def __init__(self, block: Block, covering: bool, rng: np.random.Generator, assembly: Assembly) -> None:
        super().__init__(block, covering, rng, assembly.matrix(assembly.bound))
        self._assembly = assembly
        self._matrix = assembly.matrix(np.zeros_like(assembly.bound))
        self._ignored = None if block.ignore is None else orthonormal(block.ignore.T).T
        self._vectors: Matrix | None = None  # the block's, in the precision of the last part

    def load(self, x: Array) -> None:
        self._matrix.data = product(self._assembly.spread, x)
        self.level = math.nan

    def inner(self, part: Array) -> Array:
        maps = self.maps
        if part.ndim == 1 or not (isinstance(maps, FactoredBlock) and sp.issparse(maps.vectors)):
            return maps.inner(part.astype(float, copy=False))
        if self._vectors is None or self._vectors.dtype != part.dtype:
            self._vectors = narrowed(maps.vectors).astype(part.dtype, copy=False)
        return maps.sum_by_owner(squared_images(self._vectors, part))

    def sum_times(self, weights: Array, part: Array) -> Array:
        values = product(self._assembly.spread, weights)
        return product(self._assembly.matrix(values.astype(part.dtype, copy=False)), part)

    def _choose_precision(self, rank: int) -> None:
        """Keep a large sketch in single precision while the gap is wide, if the slack's range allows."""
        if rank > 1:
            sizes = abs(self._slack(self.level)[self._assembly.diagonal])
            fits = 1 / tuning.SPARSE_RANGE < sizes.min() <= sizes.max() < tuning.SPARSE_RANGE
            wanted = self.rounding > tuning.SPARSE_ROUNDING and len(sizes) * rank > tuning.SPARSE_SINGLE_FROM
            self._precision = np.float32 if wanted and fits else np.float64

    def _slack(self, level: float, shift: float = 0.0) -> Array:
        """Return the slack's values, its diagonal lowered by `shift` times the size of its terms."""
        a, b = self._weights(level)
        at = self._assembly.diagonal
        values = combined(a, self._matrix.data, b, self._bound.data)
        if shift:
            values[at] -= shift * (abs(a * self._matrix.data[at]) + abs(self._bound.data[at]))
        return values


class FactorisedPencil(SparsePencil):
    """Solves by a sparse LDL factorisation, whose ordering and symbolic part are found once."""

    name = "sketched"

    def __init__(
        self, block: Block, covering: bool, rng: np.random.Generator, assembly: Assembly, factor: SparseFactor
    ) -> None:
        super().__init__(block, covering, rng, assembly)
        self._factor = factor
        self._correction: Array = np.empty((0, block.size))  # it keeps a solution off the ignored directions

    def factor(self, level: float) -> bool:
        definite = self._update(self._slack(level))
        self.level = level if definite else math.nan
        return definite

    def is_clearly_definite(self, level: float) -> bool:
        self.level = math.nan
        return self._update(self._slack(level, 64 * ROUNDING))

    def solve(self, right: Array, guess: Array | None = None, *, roughly: bool = False) -> Array:
        solution = self._factor.solve(right)
        if self._ignored is None:
            return solution
        return add_outer(self._correction, -along(self._ignored, solution), solution)

    def probes(self, rank: int) -> Array:
        self._choose_precision(rank)
        return self._factor.root_times(self._noise(self.block.size, rank))

    def _update(self, values: Array) -> bool:
        negative = self._factor.update(values)
        if self._ignored is None or negative is None or negative > len(self._ignored):
            return negative == 0
        # S is definite off the rows of Q exactly when Q S^-1 Q' has all of its negative eigenvalues.
        solved = self._factor.solve(self._ignored.T)
        if not np.isfinite(solved).all():
            return False
        values, vectors = np.linalg.eigh(along(self._ignored, solved))
        if not values.all() or np.count_nonzero(values < 0) != negative:
            return False
        self._correction = np.dot((vectors / values) @ vectors.T, solved.T)
        return True
