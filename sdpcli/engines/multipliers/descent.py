"""Quasi-Newton descent on the potential, for fixed multipliers.

In u = log x the potential is (1 + tau) packing side + covering side - tau mean(u). Where its gradient
vanishes, <P_i, Y> >= <C_i, Z> / (1 + tau) for every variable, used or not, which is what a witness needs.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.engines.multipliers import tuning
from sdpcli.engines.multipliers.curvature import Curvature
from sdpcli.engines.multipliers.hessian import Hessian
from sdpcli.engines.multipliers.schedule import Schedule
from sdpcli.engines.multipliers.sides import Evaluation, SidePair
from sdpcli.engines.multipliers.tuning import BACKTRACK, LONGEST_STEP, MOST_BACKTRACKS, REACH
from sdpcli.kernels.dense import combined, dot, multiplied
from sdpcli.linalg.lanczos import Operator
from sdpcli.model.certificate import Witness


@dataclass(frozen=True)
class State:
    """`position` is log x, followed by the offsets of the two levels."""

    position: Array
    x: Array
    packing: Evaluation
    covering: Evaluation
    value: float
    gradient: Array

    @property
    def witness(self) -> Witness:
        return Witness(self.packing.parts, self.covering.parts)

    @property
    def balance(self) -> float:
        """The ratio <P_i, Y> / <C_i, Z> that the variables in use have on average."""
        return float(np.divide(dot(self.x, self.packing.each), dot(self.x, self.covering.each)))

    def residual(self, ratio: float) -> float:
        return math.log(max(self.balance, 1e-300) / ratio) if 0 < ratio < math.inf else math.inf


class Descent:
    """`count` is called before each evaluation."""

    def __init__(self, sides: SidePair, variables: int, count: Callable[[], None]) -> None:
        self._sides = sides
        self._count = count
        self._curvature = Curvature(variables + 2)
        self._hessian: Hessian | None = None
        self._barrier = 0.0
        self._slop = 0.0
        self._reach = math.inf  # the longest step, in the metric, after one that had to be cut

    def take_hessian(self, state: State) -> None:
        """Make the Hessian at this state, where the sides are, the metric."""
        flat = abs(state.gradient) + self._barrier / len(state.x)
        flat[-2:] = 1.0
        self._hessian = None
        with suppress(np.linalg.LinAlgError):
            self._hessian = Hessian(self._sides, state.x, flat, self._metric(state))
            self._curvature.forget(1.0)
            self._reach = math.inf

    def restart(self, variables: int) -> None:
        """Go on with other variables. What was learnt of the old ones would mislead more than help."""
        self._curvature = Curvature(variables + 2, self._curvature.scale)
        self._hessian = None

    def _inverse(self, metric: Array) -> Operator:
        """The Hessian is looked up at each call, since a new one may be taken between two steps."""
        reciprocal = 1 / metric

        def inverse(vector: Array) -> Array:
            if self._hessian is None:
                return multiplied(1.0, reciprocal, vector)
            return self._hessian.solve(vector, diagonal=metric)

        return inverse

    def begin(self, x: Array, schedule: Schedule) -> State | None:
        """Start a stage at the loaded point. None if floating point allows no more."""
        self._count()
        self._barrier = schedule.barrier
        self._slop = schedule.slop
        self._reach = math.inf
        packing, covering = self._sides.each(lambda side: side.begin(x, schedule.shift, schedule.noise))
        if packing is None or covering is None:
            return None
        return self._state(np.append(np.log(x), (0.0, 0.0)), x, packing, covering)

    def steps(self, state: State, most: int, settling: int = 0) -> Iterator[State]:
        """Yield up to `most` ever better states. The sides are left at the last one.

        Quasi-Newton steps stir up the light variables, which the worst imbalance comes from. So `settling`
        more steps follow, in which each variable answers only to its own gradient.
        """
        metric = self._metric(state)
        inverse = self._inverse(metric)
        for count in range(most + settling):
            if count < most:
                step = self._direction(state, inverse)
            else:
                step = (-tuning.SETTLING_STEP * state.gradient / metric).clip(-LONGEST_STEP, LONGEST_STEP)
            length = self._length(step, metric) if self._reach < math.inf else 0.0
            limited = length > self._reach
            if limited:
                step *= self._reach / length
            newton = self._hessian is not None
            for _ in range(MOST_BACKTRACKS):
                taken = np.log1p(np.maximum(step, -tuning.MOST_NEWTON_FALL)) if newton else step
                after = self._evaluate(combined(1.0, state.position, 1.0, taken))
                if after is not None and self._is_better(after, state, taken):
                    break
                step = step * (tuning.NEWTON_BACKTRACK if newton else BACKTRACK)
                limited = True
            else:
                self._curvature.forget()
                yield self._evaluate(state.position) or state
                return
            if limited:
                self._reach = self._length(step, metric) * REACH
            metric = self._metric(after)
            inverse = self._inverse(metric)
            self._curvature.learn(taken, combined(1.0, after.gradient, -1.0, state.gradient), inverse)
            state = after
            yield state

    def _is_better(self, after: State, before: State, step: Array) -> bool:
        """Where the values differ by no more than their errors, the slopes decide (Hager and Zhang, 2005)."""
        rise = after.value - before.value
        slope = dot(step, before.gradient)
        end = dot(step, after.gradient)
        if self._hessian is not None and end > -tuning.NEWTON_OVERSHOOT * slope:
            return False  # it ends close to a wall, along which the next steps would have to crawl
        return bool(rise <= 1e-4 * slope + 1e-13 or (rise <= self._slop and slope + end < 0))

    @staticmethod
    def _length(step: Array, metric: Array) -> float:
        return math.sqrt(dot(step, multiplied(1.0, step, metric))) or 1e-300

    def _direction(self, state: State, inverse: Operator) -> Array:
        step = self._curvature.direction(state.gradient, inverse)
        step.clip(-LONGEST_STEP, LONGEST_STEP, out=step)
        if not dot(step, state.gradient) < 0:
            self._curvature.forget()
            step = self._curvature.direction(state.gradient, inverse).clip(-LONGEST_STEP, LONGEST_STEP)
        return step

    def _evaluate(self, position: Array) -> State | None:
        self._count()
        x = np.exp(position[:-2])
        packing, covering = self._sides.each(lambda side: side.evaluate(x, position[side.covering - 2]))
        return None if covering is None or packing is None else self._state(position, x, packing, covering)

    def _state(self, position: Array, x: Array, packing: Evaluation, covering: Evaluation) -> State:
        weight = 1 + self._barrier
        each = self._barrier / len(x)
        gradient = np.empty_like(position)
        value = weight * packing.value + covering.value - each * float(position[:-2].sum())
        combined(weight, packing.slope, -1.0, covering.slope, gradient[:-2])
        gradient -= each
        gradient[-2:] = weight * packing.level_slope, covering.level_slope
        return State(position, x, packing, covering, value, gradient)

    def _metric(self, state: State) -> Array:
        """Estimate the diagonal of the potential's Hessian."""
        metric = abs(state.gradient)
        metric += self._barrier / len(state.x)
        own = metric[:-2]
        for side, evaluation in zip(self._sides, (state.packing, state.covering), strict=True):
            shares = evaluation.shares if evaluation.shares.min() >= 0 else abs(evaluation.shares)
            combined(1.0, own, tuning.DAMPING, shares, own)
            if isinstance(side.stiffness, np.ndarray):
                multiplied(1.0, shares, multiplied(1.0, state.x, side.stiffness), plus=own, out=own)
        metric[-2:] = [side.level_stiffness for side in self._sides]
        return metric
