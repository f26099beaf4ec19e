"""The path of one working set of a design, from a warm start: maximise a criterion within the budgets."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from sdpcli.backends.means.mean import Mean
from sdpcli.base.arrays import Array, squared_row_norms, to_dense
from sdpcli.engines.budgets import Budgets
from sdpcli.engines.interior import tuning
from sdpcli.engines.interior.cones import BoundsCone
from sdpcli.engines.interior.criteria import Criterion, Least, LogMean
from sdpcli.engines.interior.path import Path, Slack
from sdpcli.linalg.lanczos import Operator
from sdpcli.model.blocks import Block


class Round(Path):
    """The unknowns are the criterion's, and then what each row of G x <= 1 leaves. All are nonnegative.

    So the rows are equalities, and Newton's system is the criterion's curvature plus a diagonal.
    """

    def __init__(
        self, block: Block, mean: Mean, budgets: Budgets, x: Array, y: Array, witness: Array, gap: float
    ) -> None:
        """Start near x, the rows' multipliers y and the `witness`, and inside by about as much as the gap."""
        rows = to_dense(budgets.rows)
        count = len(x)
        caps = np.full(count, np.inf) if budgets.caps is None else budgets.caps
        inside = min(tuning.WARM_SHARE * gap, tuning.MOST_WARM)
        centre = np.minimum(1 / (count * budgets.sizes), caps / 2)
        x = (1 - inside) * np.minimum(x, caps) + inside * centre
        criterion = LogMean(block, mean, x) if block.has_mean else Least(block, x, witness, inside)

        prices = criterion.prices
        y = np.maximum(y, inside / max(len(y), 1))
        y = y * (budgets.bound(prices, y)[1] or 1.0)
        surplus = budgets.costs(y) - prices
        floor = inside * np.maximum(prices, 0.3 / (count * centre))
        reduced_costs = np.maximum(surplus, 0) + floor
        product = float(x @ reduced_costs) / count
        left = np.maximum(1 - rows @ x, np.minimum(product / y, 0.5))
        unknowns = np.concatenate([x, criterion.levels, left])
        signs = BoundsCone(np.zeros(len(unknowns)))
        signs.start_from(unknowns, np.concatenate([reduced_costs, product / criterion.levels, y]))
        bounds = [Slack(signs, slice(None), 1.0, 0.0)]
        if len(capped := np.flatnonzero(caps < np.inf)):
            ceiling = BoundsCone(caps[capped])
            ceiling.start_from((caps - x)[capped], (np.maximum(-surplus, 0) + floor)[capped])
            bounds.append(Slack(ceiling, slice(count) if len(capped) == count else capped, -1.0, 1.0))

        table = np.eye(len(y), len(unknowns), len(unknowns) - len(y))
        table[:, :count] = rows
        equalities = table, np.ones(len(y))
        costs = np.concatenate([criterion.costs(), np.zeros(len(y))])
        super().__init__(costs, bounds + criterion.slacks, unknowns, equalities, criterion.rule)
        self.prices = -y
        self.criterion: Criterion = criterion
        self._bounds = bounds
        self._budgets = Budgets(rows, budgets.caps)
        self._count = count
        self._curved = count + len(criterion.levels)
        self._rank = block.size * (block.size + 1) // 2

    @property
    def weights(self) -> Array:
        return self.x[: self._count]

    @property
    def y(self) -> Array:
        return self.cones[0].part()[self._curved :]

    def run(self, tolerance: float, count: Callable[[], None]) -> None:
        """Step until the relative gap within the working set is at most `tolerance`."""
        for _ in range(tuning.MOST_STEPS):
            self.advance()
            self.criterion.settle(self.x[: self._curved])
            self.costs[: self._curved] = self.criterion.costs()
            count()
            most_gain, _ = self._budgets.bound(self.criterion.prices, self.y)
            if not most_gain * self._budgets.load(self.weights) > 1 + tolerance:
                return

    def _factorise(self) -> Operator:
        diagonal = np.zeros(len(self.x))
        for slack in self._bounds:
            assert isinstance(slack.cone, BoundsCone)
            diagonal[slack.variables] += slack.cone.gram_diagonal()
        curved = self._curved
        if curved < 2 * self._rank + 100:
            inverse = _dense_inverse(self.criterion.curvature(), diagonal[:curved])
        else:
            inverse = _low_rank_inverse(self.criterion.features(), diagonal[:curved])

        def solve(right: Array) -> Array:
            solution = (right.T / diagonal).T
            solution[:curved] = inverse(right[:curved])
            return solution

        return solve


def _dense_inverse(matrix: Array, diagonal: Array) -> Operator:
    matrix.flat[:: len(matrix) + 1] += diagonal + tuning.REGULARISATION * matrix.diagonal()
    root = _cholesky(matrix)
    return lambda right: lapack.dpotrs(root, right, lower=True)[0]


def _low_rank_inverse(features: Array, diagonal: Array) -> Operator:
    """Return the inverse of F F' + diag(`diagonal`) through F'F, by Woodbury's identity."""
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
