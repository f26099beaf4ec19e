"""Step sizes that follow the iterate, so that scale and width do little to slow the iteration.

For any positive sizes s of the variables and t of the multipliers, the steps s / (|A|' t) and t / (|A| s)
scale A to norm at most 1. That is Schur's test, and s = t = 1 gives the usual diagonal preconditioner of
PDHG. With sizes near the iterate itself, steps are relative, as in a multiplicative method.
"""

import math
from dataclasses import dataclass

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.engines.primal_dual import tuning
from sdpcli.engines.primal_dual.program import TINY, Pair, StackedLP, pressure
from sdpcli.engines.primal_dual.screening import Part


@dataclass(frozen=True, eq=False)
class Deflation:
    """The leading term `left` `right`' of the scaled matrix, and the steps of the pair that replaces it.

    A nonnegative matrix with many entries in each row has one singular value far above the others. It would
    set the length of every step. So `right`' x becomes a variable of its own, tied to x by an equality with
    its own multiplier, and the other steps are limited only by the second singular value.
    """

    left: Array
    right: Array
    primal: float
    dual: float


@dataclass(frozen=True, eq=False)
class Steps:
    primal: Array
    dual: Array
    mu: float
    deflation: Deflation | None


class StepRule:
    """Chooses the steps at each restart, and learns from how the last ones did."""

    def __init__(self, whole: StackedLP, rng: np.random.Generator) -> None:
        self._rng = rng
        self._last_t, self._last_s, self._last_prices = (np.zeros(whole.shape[side]) for side in (0, 1, 1))
        self._balance = 1.0  # primal steps are multiplied by it, and dual steps divided
        self._caution = tuning.FIRST_CAUTION
        self._restarts = self._next_deflation = 0

    def choose(self, part: Part, at: Pair) -> Steps:
        program = part.program
        s, t, activity, prices = self._sizes(part, at)
        left = np.maximum(program.magnitudes.times(s), tuning.GUARD * activity)
        if program.form == "mixed":  # long steps in slack rows would leave none for mu
            left[program.packing] = np.maximum(left[program.packing], at.mu / 2)
        right = np.maximum(program.magnitudes.flipped.times(t), tuning.GUARD * prices)
        primal = s / right
        dual = t / left
        total = math.sqrt(t @ left)
        left = left / total
        right = right / total
        norm = 1.0

        self._restarts += 1
        if self._restarts >= self._next_deflation:
            second = self._caution * _deflated_norm(program, primal, dual, left, right, self._rng)
            if second < tuning.DEFLATE_BELOW:
                norm = max(second, tuning.LEAST_NORM)
            else:
                self._next_deflation = 3 * self._restarts

        mu_share = tuning.MU_SHARE if program.form == "mixed" else 0.0
        length = 0.998 / (norm * math.sqrt(1 + mu_share))
        up = length * self._balance
        down = length / self._balance
        mu = up * mu_share * norm**2 / dual[program.packing].sum() if mu_share else 0.0
        # With this weight, the block of the new variable and its equality has the same norm as the rest.
        weight = norm**2 / (1 + norm)
        deflation = Deflation(left, right, up * weight, down * weight) if norm < 1 else None
        return Steps(up * primal, down * dual, mu, deflation)

    def rebalance(self, steps: Steps, old: Pair, new: Pair) -> None:
        """Lengthen the steps of the side that had further to go."""
        primal = ((new.x - old.x) ** 2 / steps.primal).sum()
        dual = ((new.multipliers - old.multipliers) ** 2 / steps.dual).sum()
        if 0 < primal / dual < math.inf:
            balance = self._balance * (primal / dual) ** (tuning.SMOOTHING / 2)
            self._balance = min(max(balance, 1 / tuning.BALANCE_RANGE), tuning.BALANCE_RANGE)

    def shorten(self) -> None:
        """The deflated steps diverged, so trust the estimate of their norm less."""
        self._caution *= tuning.MORE_CAUTION

    def _sizes(self, part: Part, at: Pair) -> tuple[Array, Array, Array, Array]:
        """Return s and t, and the scale of each row's activity and of each variable's price."""
        program = part.program
        magnitudes = part.program.magnitudes
        signed = program.matrix.times(at.x)
        bounds = program.bounds(at.mu)
        costs = program.costs(at.multipliers)
        gains = program.gains(at.multipliers)
        activity = np.maximum(signed, bounds)
        prices = np.maximum(np.maximum(costs, gains), tuning.MEMORY * self._last_prices[part.columns])

        # How far each variable can go before its rows notice, and likewise each multiplier.
        primal_range = program.clipped(_reciprocal(magnitudes.flipped.times(1 / activity), at.x))
        unpriced = prices <= TINY
        prices[unpriced] = 1e-3 * (at.x @ prices) / len(prices) / primal_range[unpriced]
        dual_range = _reciprocal(magnitudes.times(1 / prices), at.multipliers)

        s = _with_floor(at.x, primal_range * _closeness(pressure(gains, costs)), np.abs(gains))
        dual_range *= _closeness(program.row_pressures(signed, at.mu))
        t = _with_floor(at.multipliers, dual_range, np.minimum(np.abs(signed), bounds))
        if program.form == "mixed":
            # These multipliers sum to 1 however large the limits' grow, and larger sizes would freeze mu.
            added = t[program.packing] - at.multipliers[program.packing]
            t[program.packing] = at.multipliers[program.packing] + added / max(
                added.sum() / (2 * tuning.FLOOR), 1
            )
        s += tuning.MEMORY * self._last_s[part.columns]
        t += tuning.MEMORY * self._last_t[part.rows]
        for last, places, new in (
            (self._last_s, part.columns, s),
            (self._last_t, part.rows, t),
            (self._last_prices, part.columns, prices),
        ):
            last *= tuning.MEMORY
            last[places] = new
        return s, t, activity, prices


def _reciprocal(sums: Array, values: Array) -> Array:
    """Return 1 / sums. A row or column that is empty in the working set goes by its own value."""
    return np.where(sums > 0, 1 / sums, values + 1e-9 * values.max())


def _closeness(pressures: Array) -> Array:
    """Return 1 for a constraint that is tight or broken, and quickly less as its slack grows."""
    slack = np.minimum(pressures, 0)
    return ((1 + slack) / (1 - slack)) ** tuning.SHARPNESS + tuning.LEAST_CLOSENESS


def _with_floor(values: Array, floor: Array, weights: Array) -> Array:
    held = values @ weights
    offered = floor @ weights
    return values + floor * (tuning.FLOOR * held / offered if held > 0 and offered > 0 else tuning.FLOOR)


def _deflated_norm(
    program: StackedLP, primal: Array, dual: Array, left: Array, right: Array, rng: np.random.Generator
) -> float:
    """Estimate the norm of A - `left` `right`', scaled by the roots of the steps, by a few Lanczos steps."""
    matrix = program.matrix
    root = np.sqrt(dual)
    vector = rng.standard_normal(len(dual))
    vector /= math.sqrt(vector @ vector)
    tridiagonal = np.zeros((tuning.LANCZOS_STEPS + 1, tuning.LANCZOS_STEPS + 1))
    previous = vector
    beta = 0.0
    for k in range(tuning.LANCZOS_STEPS):
        z = root * vector
        x = primal * (matrix.columns @ z - (left @ z) * right)
        image = root * (matrix.rows @ x - (right @ x) * left) - beta * previous
        tridiagonal[k, k] = alpha = image @ vector
        if not alpha < tuning.DEFLATE_BELOW**2:
            return 1.0
        image -= alpha * vector
        beta = math.sqrt(image @ image)
        if not beta > 1e-9:
            break
        tridiagonal[k + 1, k] = beta
        previous = vector
        vector = image / beta
    # Guards and negative entries keep the pair from being exactly singular vectors. Add what they leak.
    x = primal * right
    z = dual * left
    leaks = matrix.rows @ x - (right @ x) * left, matrix.columns @ z - (left @ z) * right
    leak = math.sqrt(max(leaks[0] ** 2 @ dual, leaks[1] ** 2 @ primal))
    return math.sqrt(max(np.linalg.eigvalsh(tridiagonal)[-1], 0)) + leak
