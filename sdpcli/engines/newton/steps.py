"""Maximise a criterion over a working set, within its budgets, by Mehrotra's predictor and corrector."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from sdpcli.backends.means import MeanAt, SmoothMean
from sdpcli.base.arrays import Array, squared_row_norms, to_dense
from sdpcli.engines.budgets import Budgets
from sdpcli.engines.newton import tuning
from sdpcli.engines.newton.criteria import Least, Move, Smooth
from sdpcli.linalg.lanczos import Operator


class Round:
    """The slacks are x, what the caps leave and what the rows leave, in one vector; `duals` are theirs."""

    def __init__(
        self, mean: SmoothMean, budgets: Budgets, x: Array, y: Array, witness: Array, gap: float
    ) -> None:
        """Start near x, the rows' multipliers y and the `witness`, and inside by about as much as the gap."""
        self._rows, count = to_dense(budgets.rows), len(x)
        self._budgets = Budgets(self._rows, budgets.caps)
        caps = np.full(count, np.inf) if budgets.caps is None else budgets.caps
        self._capped, warm = np.flatnonzero(caps < np.inf), min(tuning.WARM_SHARE * gap, tuning.MOST_WARM)
        self._places = count, count + len(self._capped)
        centre = np.minimum(1 / (count * budgets.sizes), caps / 2)
        x = (1 - warm) * np.minimum(x, caps) + warm * centre
        self.criterion = Smooth(mean, x) if mean.block.has_mean else Least(mean, x, witness, warm)
        prices, y = self.criterion.prices, np.maximum(y, warm / max(len(y), 1) * (len(y) > 1))
        y = y * (budgets.bound(prices, y)[1] or 1.0)
        surplus, floor = budgets.costs(y) - prices, warm * np.maximum(prices, 0.3 / (count * centre))
        lower, upper = np.maximum(surplus, 0) + floor, (np.maximum(-surplus, 0) + floor)[self._capped]
        left = np.maximum(1 - self._rows @ x, np.minimum(float(x @ lower) / count / y, 0.5))
        self._slacks, self._duals = np.r_[x, (caps - x)[self._capped], left], np.r_[lower, upper, y]

    @property
    def y(self) -> Array:
        return self._duals[self._places[1] :]

    def run(self, tolerance: float, count: Callable[[], None]) -> None:
        """Step until the relative gap within the working set is at most `tolerance`."""
        budgets, criterion = self._budgets, self.criterion
        for _ in range(tuning.MOST_STEPS):
            self._step()
            count()
            if not budgets.bound(criterion.worth, self.y)[0] * budgets.load(criterion.x) > 1 + tolerance:
                return

    def _step(self) -> None:
        slacks, duals, (count, last), capped = self._slacks, self._duals, self._places, self._capped
        criterion, rows, ratios = self.criterion, self._rows, duals / slacks
        diagonal = ratios[:count].copy()
        diagonal[capped] += ratios[count:last]
        solve, coupled = _inverse(criterion.mean, criterion.curved, diagonal), np.r_[rows, criterion.rows]
        images = solve(coupled.T) if len(coupled) else coupled.T
        coupling = coupled @ images + np.diag(np.r_[1 / ratios[last:], criterion.diagonal])

        def newton(targets: Array, target: Array) -> tuple[Array, Array, Move, float, float]:
            """Return the steps after which each slack times its dual is its target, and their lengths."""
            pulls, (pull, need) = targets / slacks, criterion.pulls(target)
            right = criterion.prices - self.y @ rows + pulls[:count] + pull
            right[capped] -= pulls[count:last]
            free, excess = solve(right), rows @ criterion.x - 1
            rise = np.linalg.solve(coupling, coupled @ free + np.r_[excess + targets[last:] / self.y, need])
            move = criterion.move(free - images @ rise, rise[len(rows) :], target)
            step = np.r_[move.x, -move.x[capped], -excess - rows @ move.x - slacks[last:]]
            change = pulls - duals - ratios * step
            change[last:] = rise[: len(rows)]
            primal, dual = map(min, move.lengths, (_longest(slacks, step), _longest(duals, change)))
            return step, change, move, primal, dual

        step, change, move, primal, dual = newton(np.zeros(len(slacks)), criterion.target(0.0, None))
        now = float(slacks @ duals) + criterion.complementarity()
        then = (slacks + primal * step) @ (duals + dual * change) + criterion.complementarity(
            move, primal, dual
        )
        centre = max((then / now) ** 2, tuning.LEAST_CENTRING) * now / (len(slacks) + criterion.order)
        step, change, move, primal, dual = newton(centre - step * change, criterion.target(centre, move))
        self._slacks, self._duals = slacks + criterion.take(move, primal, dual) * step, duals + dual * change


def _longest(values: Array, step: Array) -> float:
    return tuning.BOUNDARY / max(float((-step / values).max()), tuning.BOUNDARY)


def _inverse(mean: SmoothMean, at: MeanAt, diagonal: Array) -> Operator:
    """Return the inverse of F F' + diag(`diagonal`): through F'F, if F has far fewer columns than rows."""
    if len(diagonal) < 2 * mean.feature_count + 100:
        matrix = mean.hessian(at)
        matrix.flat[:: len(matrix) + 1] += diagonal + tuning.REGULARISATION * matrix.diagonal()
        root = _cholesky(matrix)
        return lambda right: lapack.dpotrs(root, right, lower=True)[0]
    features = mean.features(at)
    scales = (diagonal + tuning.REGULARISATION**0.75 * squared_row_norms(features)) ** -0.5
    features *= scales[:, None]
    root = _cholesky(features.T @ features + np.eye(features.shape[1]))

    def solve(right: Array) -> Array:
        right = (right.T * scales).T
        return ((right - features @ lapack.dpotrs(root, features.T @ right, lower=True)[0]).T * scales).T

    return solve


def _cholesky(matrix: Array) -> Array:
    root, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    if failed or not np.isfinite(root[-1, -1]):
        raise np.linalg.LinAlgError
    return root
