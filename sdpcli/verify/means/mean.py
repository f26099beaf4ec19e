"""What the verifier needs of a mean of the eigenvalues of M relative to B.

Every definite M must have <M, Z> >= mean(M) mass(Z) (Pukelsheim, "Optimal Design of Experiments", chapter 6).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from sdpcli.verify.balls import Ball
from sdpcli.verify.means.whitening import Range


@dataclass(frozen=True, eq=False)
class Mean(ABC):
    """`bound` encloses B, and `dtype` is the precision of the arithmetic."""

    bound: Ball
    dtype: Any

    @abstractmethod
    def of_whitened(self, root: Ball) -> Range:
        """Enclose the mean of the M with R M R' = I, for the triangular `root` R, if B is surely definite."""

    @abstractmethod
    def mass(self, factor: Ball) -> Range:
        """Enclose the mass of Z = W W', for the `factor` W."""
