"""One side of the problem as a smooth function of x and a level: log level + the blocks' penalties."""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from sdpcli.backends.pencil import MatrixPencil, Pencil, RowsPencil
from sdpcli.base.arrays import Array, row_chunks
from sdpcli.certify.claims import eigenvalues_at
from sdpcli.engines.multipliers.penalties import MatrixPenalty, Penalty, RowsPenalty
from sdpcli.engines.multipliers.schedule import Schedule
from sdpcli.engines.multipliers.tuning import FAINT, PARALLEL_NANOSECONDS
from sdpcli.kernels.dense import contiguous, dot, multiplied
from sdpcli.kernels.threads import Result, in_parallel, one_blas_thread


@dataclass(frozen=True)
class Evaluation:
    """A side at one point.

    Attributes:
        each: <A_i, witness> for each variable.
        shares: x times `each`, at the side's level. They sum to 1 when the level is at its best.
        slope: the gradient in log x, negated if the side covers.
        level_slope: the derivative in the log of the level.
    """

    value: float
    each: Array
    shares: Array
    slope: Array
    level_slope: float
    parts: tuple[Array, ...]


class Side:
    """The level follows x by a linear model of the largest eigenvalue, so its own coordinate does little."""

    def __init__(self, pencils: list[Pencil]) -> None:
        self.pencils = pencils
        self.covering = pencils[0].covering
        self.penalties = [_penalty(pencil) for pencil in pencils]
        self.budgets = [1.0] * len(pencils)
        """What each block's eigenvalue counts for: for a limit, the mu that it is weighed against."""
        self.eigenvalues = [math.nan] * len(pencils)
        """The largest of each block's pencil."""
        self.stiffness: Array | float = 0.0
        self.level_stiffness = 1.0
        self._origin = math.nan  # the level at which the stage began
        self._model: Array = np.empty(0)  # the level's growth since then is this times x

    @property
    def largest_eigenvalue(self) -> float:
        return max(map(operator.mul, self.eigenvalues, self.budgets))

    def load(self, x: Array, *, warm: bool) -> None:
        """Move to x and estimate the eigenvalues, with no factorisation in hand."""
        guesses = [1.2 * value for value in self.eigenvalues] if warm else None
        self.eigenvalues = list(eigenvalues_at(self.pencils, x, guesses))

    def measure(self) -> None:
        """Estimate the eigenvalues at the last evaluation."""
        self.eigenvalues = [penalty.largest_eigenvalue() for penalty in self.penalties]

    def leverage(self) -> Array:
        """Estimate each <C_i, C(x)^-1> at the loaded point, for a covering side that has its eigenvalues."""
        pairs = zip(self.pencils, self.eigenvalues, strict=True)
        return np.sum([pencil.leverage(value) for pencil, value in pairs], axis=0)

    def end_stage(self) -> None:
        """Make the witness the multiplier, and estimate the eigenvalues, which may move the levels."""
        self.sharpen()
        self.measure()

    def sharpen(self) -> None:
        mass = sum(penalty.sharpen() for penalty in self.penalties)
        for penalty in self.penalties:
            penalty.scale(1 / mass)

    def adapt(self, schedule: Schedule) -> None:
        """Give each sketch the columns that the next stage needs, and carry it on."""
        for penalty in self.penalties:
            if isinstance(penalty, MatrixPenalty):
                if schedule.widen_from is not None:
                    penalty.widen(schedule.widen_from, schedule.enough_columns)
                penalty.narrow(FAINT * schedule.noise)
                penalty.extrapolate(schedule.extrapolation)

    def begin(self, x: Array, shift: float, noise: float) -> Evaluation | None:
        """Start a stage at the loaded point, with the level `shift` above its largest eigenvalue."""
        level = self.largest_eigenvalue * (1 + shift)
        noise = noise / len(self.penalties)
        if not 0 < level < math.inf:
            return None
        for _ in range(8):
            pairs = zip(self.penalties, self.budgets, strict=True)
            definite = all(penalty.restart(level / budget, shift, noise) for penalty, budget in pairs)
            if definite and (value := self._penalty(level)) is not None:
                break
            level *= 1 + 2 * shift
            shift *= 2
        else:
            return None
        scale = level if self.covering else 1 / level
        inners = self._inners()
        each = reduce(np.add, inners)
        total = scale * float(x @ each)
        if not 0 < total < math.inf:
            return None
        for penalty in self.penalties:
            penalty.scale(1 / total)
        each = each / total
        terms = zip(self.penalties, inners, self._weights, strict=True)
        stiffness = sum(b * b * p.stiffness(inner / (b * total)) for p, inner, b in terms)
        self.stiffness = scale * np.divide(stiffness, each, out=np.zeros_like(each), where=each > 0)
        self._model = scale * np.maximum(each, 0.0)
        self._origin = level
        self._model /= x @ self._model
        self.level_stiffness = 2 / shift
        return self._evaluation(x, level, value / total, each, 1.0)

    def evaluate(self, x: Array, offset: float) -> Evaluation | None:
        """Evaluate at x, with the level exp(`offset`) times the model's. None if that is too low."""
        growth = dot(self._model, x)
        level = self._origin * math.exp(offset) * (1 / growth if self.covering else growth)
        for pencil in self.pencils:
            pencil.load(x)
        if (value := self._penalty(level)) is None:
            return None
        return self._evaluation(x, level, value, reduce(np.add, self._inners()), growth)

    def curvature(self, x: Array) -> Array | None:
        """Return the penalties' Hessian in log x, at a fixed level."""
        scaled = x * (self._origin if self.covering else 1 / self._origin)
        terms = (p.hessian(w * scaled) for p, w in zip(self.penalties, self._weights, strict=True))
        return reduce(operator.iadd, terms)

    def add_curvature(self, matrix: Array, hessian: Array, x: Array, place: int) -> None:
        """Add that `hessian` as the moving level changes it. The level's offset has this `place`."""
        # A penalty sees log x plus a common term: the offset, less the logarithm of the level's model.
        model = self._model * x
        sums = hessian.sum(axis=1)
        sign = 1.0 if self.covering else -1.0
        pull = sums - sums.sum() / 2 * model
        count = len(x)
        left = np.c_[pull, model]
        right = np.c_[model, pull].T
        for rows in row_chunks(count, 16 * count):
            matrix[rows, :count] += hessian[rows] - left[rows] @ right
        matrix[place, :count] = matrix[:count, place] = sign * (sums - sums.sum() * model)
        matrix[place, place] = sums.sum()

    @property
    def _weights(self) -> list[float]:
        """The factor on each block's matrices that has the same effect as its budget."""
        return [1 / budget for budget in self.budgets] if self.covering else self.budgets

    def _inners(self) -> list[Array]:
        inners = (penalty.pencil.inner(penalty.part) for penalty in self.penalties)
        pairs = zip(inners, self._weights, strict=True)
        return [each if weight == 1 else weight * each for each, weight in pairs]

    def _penalty(self, level: float) -> float | None:
        total = 0.0
        for penalty, budget in zip(self.penalties, self.budgets, strict=True):
            value = penalty.evaluate(level / budget)
            if value is None or not 0 <= value < math.inf:
                return None
            total += value
        return total

    def _evaluation(self, x: Array, level: float, penalty: float, each: Array, growth: float) -> Evaluation:
        """`growth` is the model's value at x."""
        each = contiguous(each, float)
        scale = level if self.covering else 1 / level
        shares = multiplied(scale, x, each)
        level_slope = 1 - scale * dot(x, each)
        slope = multiplied(level_slope / growth, self._model, x, plus=shares)
        pairs = zip(self.penalties, self._weights, strict=True)
        parts = tuple(p.part if weight == 1 else p.part * weight ** (1 / p.part.ndim) for p, weight in pairs)
        return Evaluation(math.log(level) + penalty, each, shares, slope, level_slope, parts)


class SumSide(Side):
    """A side of one row, such as a cost. It is smooth as it is."""

    def __init__(self, pencils: list[Pencil]) -> None:
        super().__init__(pencils)
        self._part = 1 / pencils[0].block.bound_diagonal()
        self._row: Array = np.empty(0)  # over the working set, as is x
        self._x: Array = np.empty(0)

    def load(self, x: Array, *, warm: bool) -> None:
        self._x = x
        self._row = contiguous(self.pencils[0].inner(self._part), float)
        self.measure()

    def measure(self) -> None:
        self.eigenvalues = [self.eigenvalue_at(self._x)]

    def eigenvalue_at(self, x: Array) -> float:
        total = dot(self._row, x)
        return (1 / total if total > 0 else math.inf) if self.covering else total

    def sharpen(self) -> None:
        pass

    def curvature(self, x: Array) -> Array | None:
        return None

    def begin(self, x: Array, shift: float, noise: float) -> Evaluation | None:
        return self.evaluate(x, 0.0)

    def evaluate(self, x: Array, offset: float) -> Evaluation | None:
        self._x = x
        total = dot(self._row, x)
        if not 0 < total < math.inf:
            return None
        shares = multiplied(1 / total, x, self._row)
        value = math.log(total) * (-1 if self.covering else 1)
        return Evaluation(value, self._row, shares, shares, 0.0, (self._part,))


def side_of(pencils: list[Pencil]) -> Side:
    single = len(pencils) == 1 and pencils[0].block.is_rows and pencils[0].block.size == 1
    return (SumSide if single else Side)(pencils)


def _penalty(pencil: Pencil) -> Penalty:
    if isinstance(pencil, RowsPencil):
        return RowsPenalty(pencil)
    assert isinstance(pencil, MatrixPencil)
    return MatrixPenalty(pencil)


class SidePair:
    """The packing and the covering side, which work side by side if each has this much `work`."""

    def __init__(self, packing: Side, covering: Side) -> None:
        self.packing = packing
        self.covering = covering
        self.work = 0.0

    def __iter__(self) -> Iterator[Side]:
        return iter((self.packing, self.covering))

    def fitted(self, x: Array) -> tuple[Array, tuple[float, ...]] | None:
        """Beside a sum, scale each variable by the eigenvalue of just the rows and tiles that it is in.

        Return that point and bounds on its eigenvalues, or None if there is no sum or nothing to gain.
        """
        total = self.packing
        side = self.covering
        if not isinstance(total, SumSide):
            total, side = side, total
        if (
            not isinstance(total, SumSide)
            or isinstance(side, SumSide)
            or not 0 < side.largest_eigenvalue < math.inf
        ):
            return None
        own = [pencil.eigenvalues_by_variable() for pencil in side.pencils]
        if all(pieces is None for pieces in own):
            return None
        blocks = zip(own, side.eigenvalues, side.budgets, strict=True)
        each = (budget * (whole if pieces is None else pieces) for pieces, whole, budget in blocks)
        scales = reduce(np.maximum, each, np.full(len(x), 1e-3 * side.largest_eigenvalue))
        x = x * scales if side.covering else x / scales
        ones = tuple(1 / budget for budget in side.budgets)
        return x, (total.eigenvalue_at(x), *ones) if side.covering else (*ones, total.eigenvalue_at(x))

    def each(self, task: Callable[[Side], Result], work: float | None = None) -> list[Result]:
        if (self.work if work is None else work) < PARALLEL_NANOSECONDS:
            return [task(side) for side in self]
        with one_blas_thread():
            return in_parallel(task, list(self), math.inf)
