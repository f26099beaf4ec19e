"""The potential's Hessian, factored, as the metric of the quasi-Newton steps.

With it a stage takes a few steps however stiff the potential is, so the shift may shrink with the gap, and
the last digits come almost as quickly as the first. It is dense in the variables, so it suits a few thousand.
"""

import math

import numpy as np
from scipy.linalg import lapack

from sdpcli.backends.dense import DensePencil
from sdpcli.backends.pencil import RowsPencil
from sdpcli.backends.pencils import Backends
from sdpcli.backends.sketched import FactorisedPencil
from sdpcli.base.arrays import Array
from sdpcli.engines.multipliers import tuning
from sdpcli.engines.multipliers.sides import SidePair, SumSide
from sdpcli.model.blocks import FactoredBlock


def nanoseconds(backends: Backends, sides: SidePair) -> float:
    """Model the cost of one Hessian. It is infinite where there are too many variables, or no factors."""
    pencils = [pencil for side in sides for pencil in side.pencils]
    count = pencils[0].maps.variables
    total = count**3 / 120 + 12.0 * count**2
    for pencil, choice in zip(pencils, backends.choices, strict=True):
        maps = pencil.maps.for_search
        size = pencil.block.size
        if isinstance(pencil, RowsPencil) and maps.is_local:
            total += min(maps.nbytes, size * count) * count / 30
        elif isinstance(pencil, DensePencil | FactorisedPencil) and isinstance(maps, FactoredBlock):
            rows = maps.vectors.shape[0]
            dense = isinstance(maps.vectors, np.ndarray)
            solving = size**2 / 15 if choice.factor is None else 1.5 * choice.factor.entries + 12 * size
            if rows > tuning.MOST_HESSIAN:
                return math.inf
            total += rows * solving + rows**2 * (6 + size / 20 * dense)
        else:
            return math.inf
    return total if count <= tuning.MOST_HESSIAN else math.inf


class Hessian:
    """It is factored at one point, and follows the others by the changes of its `diagonal` estimate."""

    def __init__(self, sides: SidePair, x: Array, flat: Array, diagonal: Array) -> None:
        """`flat` is the part of the curvature in log x that the penalties' second derivatives leave out."""
        matrix = np.zeros((len(x) + 2,) * 2)
        alike = len(x) <= tuning.PARALLEL_HESSIAN and not any(isinstance(side, SumSide) for side in sides)
        together = sides.each(lambda side: side.curvature(x), 5.0 * len(x) ** 2) if alike else []
        for k, side in enumerate(sides):
            if (own := together[k] if alike else side.curvature(x)) is not None:
                side.add_curvature(matrix, own, x, len(x) + k)
        matrix.flat[:: len(matrix) + 1] += flat
        self._diagonal = diagonal
        entries = matrix.diagonal().copy()
        for jitter in (1e-13, 1e-9, 1e-5, 1e-1):
            np.fill_diagonal(matrix, entries * (1 + jitter))
            self._root, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
            if not failed and math.isfinite(self._root[-1, -1]):
                return
        raise np.linalg.LinAlgError

    def solve(self, vector: Array, diagonal: Array) -> Array:
        drift = np.sqrt(self._diagonal / diagonal)
        return drift * lapack.dpotrs(self._root, drift * vector, lower=True)[0]
