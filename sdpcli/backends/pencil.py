"""What every back end computes about one block at a point x.

A block's pencil is (N, M) = (P(x), B) if it packs and (B, C(x)) if it covers. Its largest eigenvalue, or
*top*, is the least t with N <= t M. At a *level* t the block's *slack* is S = B - P(x) / t, or
S = t C(x) - B. The slack is positive definite, off the ignored directions, exactly when the level is above
that eigenvalue. Presolve has removed any kernel that N and M share.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from sdpcli.backends import tuning
from sdpcli.base.arrays import Array, Matrix, greatest_in_rows
from sdpcli.kernels.dense import scaled
from sdpcli.kernels.sparse import product
from sdpcli.linalg.lanczos import Lanczos
from sdpcli.model.blocks import Block


class Pencil(ABC):
    """One block, the point that it was last given, and the level at which it was last factored."""

    name: ClassVar[str]
    least_margin: ClassVar[float] = 1.0
    """How many times the usual margin a checker needs on a block of this kind."""
    is_sparse: ClassVar[bool] = False
    """Whether the slack is held sparse. An evaluation then costs in proportion to a sketch's columns."""

    def __init__(self, block: Block, covering: bool, rng: np.random.Generator) -> None:
        self.block = block
        self.covering = covering
        self.rng = rng
        self.maps = block
        """The block's matrices as `load` and `inner` use them: perhaps factored, or only some variables."""
        self.tick: Callable[[], None] = lambda: None
        """Called between the steps of a long computation. It may raise to abandon it."""
        self.accuracy = 1e-2
        """The relative error that a back end which iterates may leave in a top."""
        self.rounding = 0.0
        """The relative error that cheaper arithmetic may add to the slack. None is allowed in a claim."""

    @abstractmethod
    def load(self, x: Array) -> None:
        """Form P(x) or C(x)."""

    @abstractmethod
    def largest_eigenvalue(self, guess: float | None = None) -> float:
        """Estimate the top, perhaps from below. `guess` is a level that is probably a little above it."""

    @abstractmethod
    def confirmed_eigenvalue(self, margin: float, guess: float | None = None) -> float:
        """Return a level that is above the top by a relative `margin`, or more if a checker needs it."""

    @abstractmethod
    def leverage(self, top: float) -> Array:
        """Estimate each <C_i, C(x)^-1> of a covering block, given its top."""

    def inner(self, part: Array) -> Array:
        return self.maps.inner(part)

    def sum_times(self, weights: Array, part: Array) -> Array:
        """Multiply by the sum of the matrices with these weights, and leave the loaded point as it is."""
        return product(self.maps.combine(weights), part)

    def eigenvalues_by_variable(self) -> Array | None:
        """If the block falls apart, return each variable's largest eigenvalue among its pieces."""
        return None

    @property
    def is_well_conditioned(self) -> bool:
        """Whether the slack is known to be so, which makes a change to a few rows of a witness cheap."""
        return False

    def larger_diagonal(self) -> Array:
        """Return the diagonal of B, or of t C(x) with t near the top."""
        return self.block.bound_diagonal()


class RowsPencil(Pencil):
    """The diagonal back end: separate linear inequalities, with positive bounds."""

    name = "diagonal"

    def __init__(self, block: Block, covering: bool, rng: np.random.Generator) -> None:
        super().__init__(block, covering, rng)
        self.bound = block.bound_diagonal()
        self.loads: Array = np.zeros(block.size)

    def load(self, x: Array) -> None:
        rows = getattr(self.maps, "matrix", None)
        self.loads = (self.maps.combine(x).diagonal() if rows is None else rows @ x) / self.bound

    def eigenvalues_by_variable(self) -> Array | None:
        if not self.maps.is_local or not sp.issparse(rows := self.maps.diagonals()):
            return None
        return greatest_in_rows(sp.csr_array(rows.T), 1 / self.loads if self.covering else self.loads)

    def larger_diagonal(self) -> Array:
        return self.bound * (self.loads * self.largest_eigenvalue() if self.covering else 1.0)

    def largest_eigenvalue(self, guess: float | None = None) -> float:
        if not self.covering:
            return max(float(self.loads.max()), 0.0)
        least = float(self.loads.min())
        return 1 / least if least > 0 else math.inf

    def confirmed_eigenvalue(self, margin: float, guess: float | None = None) -> float:
        return self.largest_eigenvalue() * (1 + margin)

    def leverage(self, top: float) -> Array:
        return abs(self.inner(1 / (self.loads * self.bound)))


class MatrixPencil(Pencil):
    """A back end that solves with the slack. `bound` is B, in the form in which it holds P(x) or C(x)."""

    def __init__(
        self, block: Block, covering: bool, rng: np.random.Generator, bound: Matrix, *, exact: bool = False
    ) -> None:
        """With `exact`, one factorisation gives the largest eigenvalue to full accuracy."""
        super().__init__(block, covering, rng)
        self.level = math.nan
        """The level at which the slack is factored, or NaN if it is not."""
        self.full_rank = block.size
        """The columns that a factor needs to stand for any multiplier."""
        self._bound = bound
        self._matrix: Matrix = np.empty((0, 0))  # P(x) or C(x), once a point is loaded
        self._exact = exact
        self._precision: type = np.float64  # that of a multiplier, which `probes` chooses by `rounding`
        self._drawn = np.empty((0, 0), np.float32)

    @abstractmethod
    def factor(self, level: float) -> bool:
        """Prepare to solve with the slack at `level`. Return False if it is seen not to be definite."""

    @abstractmethod
    def is_clearly_definite(self, level: float) -> bool:
        """Whether the slack at `level` is definite by more than rounding can explain."""

    @abstractmethod
    def solve(self, right: Array, guess: Array | None = None, *, roughly: bool = False) -> Array | None:
        """Return S^-1 `right`, off the ignored directions; None if S proves not to be definite after all.

        A back end that iterates starts from `guess`, and stops early if `roughly`.
        """

    @abstractmethod
    def probes(self, rank: int) -> Array:
        """Return (n, k) columns G with k <= `rank`, such that G G' is the slack, or is so on average."""

    @property
    def first_rank(self) -> int:
        """The columns that a multiplier starts with."""
        return self.full_rank if self.full_rank <= tuning.FULL_RANK_UP_TO else tuning.PROBES

    def _noise(self, rows: int, rank: int) -> Array:
        """Return Gaussian columns whose outer product is the identity on average.

        Those of a sketch are the same in every stage: new ones would unbalance each variable afresh.
        """
        if rank == 1:
            return self.rng.standard_normal((rows, 1))
        if (lacking := rank - self._drawn.shape[1]) > 0:
            fresh = self.rng.standard_normal((rows, lacking), np.float32)
            self._drawn = np.hstack([self._drawn, fresh]) if self._drawn.size else fresh
        return np.multiply(self._drawn[:, :rank], rank**-0.5, dtype=self._precision)

    def merged(self, columns: Array) -> Array:
        """Return `full_rank` columns that stand for the same multiplier as these."""
        return np.transpose(np.linalg.qr(columns.T, mode="r"))

    def _weights(self, level: float) -> tuple[float, float]:
        """Return (a, b) such that the slack at `level` is a P(x) + b B, or a C(x) + b B."""
        return (level, -1.0) if self.covering else (-1 / level, 1.0)

    @property
    def _terms(self) -> tuple[Matrix, Matrix]:
        """The pencil (N, M): the term that must be the smaller, and the larger."""
        return (self._bound, self._matrix) if self.covering else (self._matrix, self._bound)

    def times_larger(self, block: Array) -> Array:
        """Multiply by the term of the slack that must be the larger: B, or t C(x)."""
        image = product(self._terms[1], block)
        return scaled(self.level, image) if self.covering else image

    def larger_diagonal(self) -> Array:
        return self.level * self._matrix.diagonal() if self.covering else self.block.bound_diagonal()

    def _times_smaller(self, block: Array) -> Array:
        image = product(self._terms[0], block)
        return image if self.covering else image / self.level

    def largest_eigenvalue(self, guess: float | None = None) -> float:
        level = guess or 1e3 * self._diagonal_ratio()
        for growth in (1.1 if guess else 2.0, 2.0, 8.0, 1e2, 1e3, 1e3, 1e4, 1e6, 1.0):
            if (level == self.level or self.factor(level)) and (top := self.factored_eigenvalue()) < math.inf:
                return top
            level *= growth
        return math.inf

    def factored_eigenvalue(self) -> float:
        """Estimate the top from the slack as it is factored. That may move the level closer to it."""
        top = self._eigenvalue_from_factor()
        for _ in range(0 if self._exact else tuning.MOST_SHIFTS):
            # Lanczos errs by a share of the way from the top to the level.
            error = tuning.LANCZOS_ERROR * (self.level - top)
            if not 0 < self.accuracy * top < error:
                break
            level = self.level
            if not any(self.factor(top + share * error) for share in (3, 30)):
                self.factor(level)
                return top + 30 * error
            top = max(top, self._eigenvalue_from_factor())
        return top

    def _eigenvalue_from_factor(self) -> float:
        ratio = self._largest_ratio()
        if not ratio > -1:
            return math.inf if math.isnan(ratio) else 0.0
        return self.level * max(ratio / (1 + ratio), 0.0)

    def confirmed_eigenvalue(self, margin: float, guess: float | None = None) -> float:
        margin *= self.least_margin
        self.accuracy = margin / 4
        top = self.largest_eigenvalue(guess)
        if not 0 < top < math.inf:
            return top
        if self.level > 1.3 * top:
            top = max(top, self.largest_eigenvalue(1.05 * top))
        while margin < 1e3:
            if self.is_clearly_definite(top * (1 + margin / 2)):
                return top * (1 + margin)
            self.tick()
            margin *= 2
        return math.inf

    def leverage(self, top: float) -> Array:
        solved = self.solve(self.probes(tuning.PROBES), roughly=True) if self.factor(10 * top) else None
        return np.zeros(self.maps.variables) if solved is None else 10 * top * abs(self.inner(solved))

    def _largest_ratio(self) -> float:
        """Return the greatest eigenvalue of S^-1 times the smaller term, or NaN."""

        def solve(vector: Array) -> Array:
            self.tick()
            solution = self.solve(vector)
            return np.full_like(vector, np.nan) if solution is None else solution

        start = self._times_smaller(solve(np.ascontiguousarray(self.probes(1)[:, 0])))
        if not np.isfinite(start).all():
            return math.nan
        lanczos = Lanczos(self._times_smaller, start, solve)
        most = min(tuning.LANCZOS_STEPS, self.block.size - 1)
        first = tuning.FIRST_LOOK if self.accuracy > tuning.COARSE else most
        ratio = lanczos.advance(min(first, most)).extremes()[1]
        while lanczos.steps < most and not lanczos.exhausted:
            before = ratio
            ratio = lanczos.advance(min(tuning.NEXT_LOOK, most - lanczos.steps)).extremes()[1]
            # The top is the level times ratio / (1 + ratio).
            if abs(ratio - before) < tuning.SETTLED * self.accuracy * ratio * (1 + ratio):
                break
        return ratio

    def _diagonal_ratio(self) -> float:
        """Return a number of the order of the top, if the pencil is well conditioned."""
        smaller, larger = self._terms
        diagonal = larger.diagonal()
        scales = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
        return float((scales * (abs(smaller) @ scales)).max()) or 1.0
