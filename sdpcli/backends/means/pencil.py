"""A block with a mean as a pencil, which is how a point is measured and confirmed."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdpcli.backends import tuning
from sdpcli.backends.dense import ROUNDING
from sdpcli.backends.means.factors import bound_doubt, error_growth, triangle
from sdpcli.backends.means.mean import Mean, MeanAt
from sdpcli.backends.means.table import mean_of
from sdpcli.backends.pencil import Pencil
from sdpcli.base.arrays import Array, to_dense
from sdpcli.model.blocks import Block, FactoredBlock


@dataclass(frozen=True, eq=False)
class _Sum:
    """The definite `matrix` that is `part`.combine(`x`), and its mean."""

    part: Block
    x: Array
    matrix: Array
    at: MeanAt


class MeanPencil(Pencil):
    """Its top is the reciprocal of the mean, which is again the factor that makes x cover."""

    name = "mean"
    _sum: _Sum | None = None

    @cached_property
    def _mean(self) -> Mean:
        return mean_of(self.block)

    def load(self, x: Array) -> None:
        used = np.flatnonzero(x != 0)
        part, x = (self.maps.select(used), x[used]) if 2 * len(used) < len(x) else (self.maps, x)
        matrix = to_dense(part.combine(x))
        try:
            self._sum = _Sum(part, x, matrix, self._mean.at(matrix))
        except np.linalg.LinAlgError:
            self._sum = None

    def largest_eigenvalue(self, guess: float | None = None) -> float:
        return 1 / self._sum.at.value if self._sum is not None and self._sum.at.value > 0 else math.inf

    def confirmed_eigenvalue(self, margin: float, guess: float | None = None) -> float:
        """A checker's rounding grows with the condition number. With vectors, it grows only as the root."""
        if self._sum is None or (top := self.largest_eigenvalue()) == math.inf:
            return math.inf
        part = self._sum.part
        x = self._sum.x
        size = self.block.size
        growth = error_growth(self._sum.at.root, self._sum.matrix)
        roundings = min(len(x), tuning.MOST_SUMMED) + 2 * size + 16
        doubt = roundings * ROUNDING * float(growth.max() * growth.sum())
        small = size <= tuning.EXTENDED_ROWS and part.nbytes / 8 * size <= tuning.EXTENDED_WORK
        if doubt > margin / 2 and small and isinstance(part, FactoredBlock):
            weights = x if part.owner is None else x[part.owner]
            lower = triangle(to_dense(part.vectors) * np.sqrt(weights)[:, None]).T
            top = 1 / self._mean.at_factor(lower).value
            doubt = (roundings + 4 * (size + 4) * float(growth.max())) * size * ROUNDING
        doubt += bound_doubt(self.block)
        return top * (1 + margin) / (1 - doubt) if doubt < 0.5 else math.inf

    def leverage(self, top: float) -> Array:
        assert self._sum is not None
        return self.inner(self._sum.at.root)
