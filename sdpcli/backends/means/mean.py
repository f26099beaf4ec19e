"""What the solver needs of a mean of the eigenvalues of M relative to B.

A mean is smooth, concave and homogeneous. The gradient of log mean at M is a matrix W W', and that is also
the best witness there (Pukelsheim, "Optimal Design of Experiments", chapter 7).
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.linalg import lapack

from sdpcli.base.arrays import Array


@dataclass(frozen=True)
class MeanAt:
    """The mean of M. `root`' M `root` = I, and `part` is the W of its gradient, with <M, W W'> = 1."""

    value: float
    root: Array
    part: Array


@dataclass(frozen=True, eq=False)
class Mean(ABC):
    """The curvature is minus the Hessian of log mean, plus (`degree` - 1) times the gradient's outer square.

    That term lies along the gradient, so it does no harm to Newton's steps.

    Attributes:
        degree: the gradient is a multiple of M to minus this power, where B is the identity.
        bound_root: the lower triangular K with B = K K'.
    """

    degree: ClassVar[int]
    bound_root: Array

    def at(self, matrix: Array) -> MeanAt:
        """Raise `LinAlgError` unless `matrix` is definite."""
        lower, failed = lapack.dpotrf(matrix, lower=True)
        if failed or not math.isfinite(lower[-1, -1]):
            raise np.linalg.LinAlgError
        return self.at_factor(lower)

    @abstractmethod
    def at_factor(self, lower: Array) -> MeanAt:
        """Return the value and the gradient at M = L L', for the lower triangular L."""

    @abstractmethod
    def curvature(self, at: MeanAt) -> tuple[Array, Array]:
        """Return R and w, both (n, n). The curvature along A is the sum of w times the squares in R' A R."""

    @abstractmethod
    def curvature_among(self, vectors: Array, at: MeanAt) -> Array:
        """Return the (m, m) curvature among the matrices v v', for the rows v of `vectors`."""

    @abstractmethod
    def mass(self, image: Array) -> float:
        """Return the least <M, W W'> over the M whose mean is 1, given the `image` K' W."""

    def mass_doubt(self, part: Array) -> float:
        """Return the relative error that an ill-conditioned W brings to a checker's mass."""
        return 0.0
