"""One side of the problem as a smooth function of x and a level: log level + the blocks' penalties."""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from sdpcli.backends.pencil import MatrixPencil, Pencil, RowsPencil
from sdpcli.base.arrays import Array, row_chunks
from sdpcli.certify.claims import tops_at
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
    """The level follows x by a linear model of the top, so that its own coordinate has little left to do."""

    def __init__(self, pencils: list[Pencil]) -> None:
        self.pencils, self.covering = pencils, pencils[0].covering
        self.penalties = [_penalty(pencil) for pencil in pencils]
        self.budgets = [1.0] * len(pencils)
        """What each block's top counts for: for a limit, the value of mu that it is weighed against."""
        self.tops = [math.nan] * len(pencils)
        self.stiffness: Array | float = 0.0
        self.level_stiffness = 1.0

    @property
    def top(self) -> float:
        return max(top * budget for top, budget in zip(self.tops, self.budgets, strict=True))

    def load(self, x: Array, *, warm: bool) -> None:
        """Move to x and estimate its tops, with no factorisation in hand."""
        self.tops = list(tops_at(self.pencils, x, [1.2 * top for top in self.tops] if warm else None))

    def measure(self) -> None:
        """Estimate the tops at the last evaluation."""
        self.tops = [penalty.top() for penalty in self.penalties]

    def leverage(self) -> Array:
        """Estimate each <C_i, C(x)^-1> at the loaded point, for a covering side whose tops are known."""
        return np.sum([p.leverage(top) for p, top in zip(self.pencils, self.tops, strict=True)], axis=0)

    def end_stage(self) -> None:
        """Make the witness the multiplier, and estimate the tops, which may move the levels."""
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

    def begin(self, x: Array, room: float, noise: float) -> Evaluation | None:
        """Start a stage at the loaded point, with the level `room` above its top."""
        level, noise = self.top * (1 + room), noise / len(self.penalties)
        if not 0 < level < math.inf:
            return None
        for _ in range(8):
            pairs = zip(self.penalties, self.budgets, strict=True)
            definite = all(penalty.restart(level / budget, room, noise) for penalty, budget in pairs)
            if definite and (value := self._penalty(level)) is not None:
                break
            level *= 1 + 2 * room
            room *= 2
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
        self._model, self._origin = scale * np.maximum(each, 0.0), level
        self._model /= x @ self._model
        self.level_stiffness = 2 / room
        return self._evaluation(x, level, value / total, each, 1.0)

    def evaluate(self, x: Array, shift: float) -> Evaluation | None:
        """Evaluate at x, with the level exp(`shift`) times the model's. None if that is too low."""
        growth = dot(self._model, x)
        level = self._origin * math.exp(shift) * (1 / growth if self.covering else growth)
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
        """Add that `hessian` as the moving level changes it. The level's shift has this `place`."""
        # A penalty sees log x plus a common term: the shift, less the logarithm of the level's model.
        model, sums, sign = self._model * x, hessian.sum(axis=1), 1.0 if self.covering else -1.0
        pull, count = sums - sums.sum() / 2 * model, len(x)
        left, right = np.c_[pull, model], np.c_[model, pull].T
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
        return [
            each if weight == 1 else weight * each for each, weight in zip(inners, self._weights, strict=True)
        ]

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
        each, scale = contiguous(each, float), level if self.covering else 1 / level
        shares, level_slope = multiplied(scale, x, each), 1 - scale * dot(x, each)
        slope = multiplied(level_slope / growth, self._model, x, plus=shares)
        pairs = zip(self.penalties, self._weights, strict=True)
        parts = tuple(p.part if weight == 1 else p.part * weight ** (1 / p.part.ndim) for p, weight in pairs)
        return Evaluation(math.log(level) + penalty, each, shares, slope, level_slope, parts)


class SumSide(Side):
    """A side of one row, such as a cost. Its top is smooth as it is."""

    def load(self, x: Array, *, warm: bool) -> None:
        self._x, pencil = x, self.pencils[0]
        self._part = 1 / pencil.block.bound_diagonal()
        self._row = contiguous(pencil.inner(self._part), float)
        self.measure()

    def measure(self) -> None:
        self.tops = [self.top_at(self._x)]

    def top_at(self, x: Array) -> float:
        total = dot(self._row, x)
        return (1 / total if total > 0 else math.inf) if self.covering else total

    def sharpen(self) -> None:
        pass

    def curvature(self, x: Array) -> Array | None:
        return None

    def begin(self, x: Array, room: float, noise: float) -> Evaluation | None:
        return self.evaluate(x, 0.0)

    def evaluate(self, x: Array, shift: float) -> Evaluation | None:
        self._x, total = x, dot(self._row, x)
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
        self.packing, self.covering, self.work = packing, covering, 0.0

    def __iter__(self) -> Iterator[Side]:
        return iter((self.packing, self.covering))

    def fitted(self, x: Array) -> tuple[Array, tuple[float, ...]] | None:
        """Beside a sum, scale each variable by the top of just the rows and tiles that it is in.

        Return that point and bounds on its tops, or None if there is no sum or nothing to gain.
        """
        total, side = (
            (self.packing, self.covering)
            if isinstance(self.packing, SumSide)
            else (self.covering, self.packing)
        )
        if not isinstance(total, SumSide) or isinstance(side, SumSide) or not 0 < side.top < math.inf:
            return None
        own = [pencil.tops_by_variable() for pencil in side.pencils]
        if all(tops is None for tops in own):
            return None
        each = (
            b * (t if tops is None else tops) for tops, t, b in zip(own, side.tops, side.budgets, strict=True)
        )
        scales = reduce(np.maximum, each, np.full(len(x), 1e-3 * side.top))
        x, ones = x * scales if side.covering else x / scales, tuple(1 / budget for budget in side.budgets)
        return x, (total.top_at(x), *ones) if side.covering else (*ones, total.top_at(x))

    def each(self, task: Callable[[Side], Result], work: float | None = None) -> list[Result]:
        if (self.work if work is None else work) < PARALLEL_NANOSECONDS:
            return [task(side) for side in self]
        with one_blas_thread():
            return in_parallel(task, list(self), math.inf)
