"""What Algorithm 1 needs from one side of the problem, and the exact ways to get it.

With A(x) = sum_i x_i A_i, the packing side weighs directions by Y = exp(A(x)) and the covering side by
Z = exp(-A(x)). One class serves both, through `sign`. The density is Y / Tr Y or Z / Tr Z.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dsyev, dsyevd

from sdpcli.base.arrays import Array, to_dense
from sdpcli.certify.bounds import scaled
from sdpcli.engines.paper.pieces import Matrices, Rows, Stacked

PACKING = 1
COVERING = -1


class Oracle(ABC):
    """Attributes, at the point of the last `evaluate`:

    gradient: (d,), the inner product of each A_i with the density (lines 7 and 8).
    soft: smax(A(x)) on the packing side and smin(A(x)) on the covering side (Fact 2.5).
    """

    name: str

    def __init__(self, sign: int, microseconds: float) -> None:
        """`microseconds` is a rough cost of `evaluate`, which sets how often progress is reported."""
        self.sign = sign
        self.microseconds = microseconds
        self.gradient: Array = np.empty(0)
        self.soft = math.nan

    @abstractmethod
    def evaluate(self, x: Array) -> None:
        """Move to the point x, of shape (d,)."""

    @abstractmethod
    def extreme(self) -> float:
        """Return the largest eigenvalue of A(x) on the packing side, the least on the covering side."""

    def exceeds(self, threshold: float) -> bool:
        """The test of line 4."""
        return self.extreme() > threshold

    @abstractmethod
    def remember(self, weight: float = 1.0) -> None:
        """Add `weight` times the density to a running sum, for Lemma 5.2."""

    @abstractmethod
    def forget(self) -> None:
        """Empty the running sum."""

    @abstractmethod
    def parts(self, summed: bool) -> list[Array]:
        """Return the density or the running sum: for each piece, (n,) weights or an (n, k) factor."""


class ExactOracle(Oracle):
    def __init__(self, sign: int, microseconds: float, shape: tuple[int, ...]) -> None:
        """`shape` is that of the density."""
        super().__init__(sign, microseconds)
        self._extreme = math.nan
        self._density: Array = np.zeros(shape)
        self._sum: Array = np.zeros(shape)

    def extreme(self) -> float:
        return self._extreme

    def remember(self, weight: float = 1.0) -> None:
        self._sum += self._density if weight == 1 else weight * self._density

    def forget(self) -> None:
        self._sum = np.zeros_like(self._sum)


class RowsOracle(ExactOracle):
    """Diagonal matrices, where the exponential is entrywise (section 3)."""

    name = "entrywise"

    def __init__(self, piece: Rows, sign: int) -> None:
        super().__init__(sign, 10 + piece.entries / 500, (piece.size,))
        self.piece = piece

    def evaluate(self, x: Array) -> None:
        values = self.piece.matrix.dot(x)
        self._extreme = extreme = values.item(values.argmax() if self.sign == PACKING else values.argmin())
        self._density, self.soft = _softmax(values, extreme, self.sign)
        self.gradient = self.piece.transposed.dot(self._density)

    def parts(self, summed: bool) -> list[Array]:
        return [self._sum if summed else self._density]


class ScalarOracle(RowsOracle):
    """1 x 1 matrices, whose gradient never changes: pure packing and pure covering (Appendix C.1)."""

    name = "constant"

    def __init__(self, piece: Rows, sign: int) -> None:
        super().__init__(piece, sign)
        self.gradient = to_dense(piece.matrix)[0]
        self._density = np.ones(1)

    def evaluate(self, x: Array) -> None:
        self._extreme = self.soft = float(self.gradient.dot(x))


class EigenOracle(ExactOracle):
    """Any matrices, by one eigendecomposition an iteration (the start of section 5.3)."""

    name = "exact"

    def __init__(self, piece: Matrices, sign: int) -> None:
        microseconds = 15 + piece.size**2 / 5 + piece.size**3 / 3000 + piece.entries / 100
        super().__init__(sign, microseconds, (piece.size, piece.size))
        self.piece = piece
        # LAPACK is called directly: on a 4 x 4 matrix, numpy's checks cost more than the decomposition.
        self._decompose = dsyev if piece.size <= 16 else dsyevd
        self._end = -1 if sign == PACKING else 0
        self._flat = piece.flat if isinstance(piece, Stacked) else None
        self._vectors: Array = np.empty((piece.size, 0))
        self._weights: Array = np.empty(0)

    def evaluate(self, x: Array) -> None:
        matrix = self.piece.matrix_at(x)
        values, self._vectors, failed = self._decompose(
            matrix if self._flat is not None else to_dense(matrix)
        )
        if failed:
            raise np.linalg.LinAlgError("the eigenvalues did not converge")
        self._extreme = extreme = values.item(self._end)
        self._weights, self.soft = _softmax(values, extreme, self.sign)
        self._density = (self._vectors * self._weights).dot(self._vectors.T)
        if self._flat is None:
            self.gradient = self.piece.inner(self._vectors * np.sqrt(self._weights))
        else:
            self.gradient = self._flat.dot(self._density.ravel())

    def parts(self, summed: bool) -> list[Array]:
        return [square_root(self._sum) if summed else self._vectors * np.sqrt(self._weights)]


class DirectSum(Oracle):
    """Several blocks as one block-diagonal matrix. Each has its share of the exponential's trace."""

    def __init__(self, members: Sequence[Oracle]) -> None:
        super().__init__(members[0].sign, 10 + sum(member.microseconds for member in members))
        self.members = members
        self._shares: Array = np.zeros(len(members))
        self.name = " and ".join(dict.fromkeys(member.name for member in members))
        self._pick = max if self.sign == PACKING else min

    def evaluate(self, x: Array) -> None:
        for member in self.members:
            member.evaluate(x)
        self.microseconds = 10 + sum(member.microseconds for member in self.members)
        values = [member.soft for member in self.members]
        self._shares, self.soft = _softmax(np.array(values), self._pick(values), self.sign)
        self.gradient = self._shares.dot([member.gradient for member in self.members])

    def extreme(self) -> float:
        return self._pick(member.extreme() for member in self.members)

    def exceeds(self, threshold: float) -> bool:
        passed = (member.exceeds(threshold) for member in self.members)
        return any(passed) if self.sign == PACKING else all(passed)

    def remember(self, weight: float = 1.0) -> None:
        for member, share in zip(self.members, self._shares.tolist(), strict=True):
            member.remember(weight * share)

    def forget(self) -> None:
        for member in self.members:
            member.forget()

    def parts(self, summed: bool) -> list[Array]:
        pairs = zip(self.members, self._shares, strict=True)
        return [part for m, share in pairs for part in scaled(tuple(m.parts(summed)), 1 if summed else share)]


def square_root(matrix: Array) -> Array:
    """Return W with W W' = `matrix`, which is PSD but for rounding."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values.clip(0))


def _softmax(values: Array, extreme: float, sign: int) -> tuple[Array, float]:
    """Return exp(sign values) scaled to sum to 1, and smax or smin. The shift prevents overflow."""
    weights = np.exp(values - extreme if sign == PACKING else extreme - values)
    total = math.fsum(weights.tolist()) if len(weights) <= 16 else weights.sum()  # the faster of the two
    weights *= 1 / total
    return weights, extreme + sign * math.log(total)
