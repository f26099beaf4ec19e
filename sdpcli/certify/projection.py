"""Move x onto the linear inequalities of a problem, by changing each variable by a small factor.

This is the projection in relative entropy, of which Sinkhorn's scaling is a special case. It keeps x
positive, and changes a matrix P(x) or C(x) by no more than the greatest factor. Its dual, which has one
multiplier for each row, is minimised by a projected Newton method.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.model.blocks import Block
from sdpcli.model.positive import PositiveSDP

TOLERANCE = 1e-11
"""The violation that may remain, relative to a row's bound."""

MOST_STEPS, PATIENCE = 60, 8
"""Newton steps in all, and in a row without halving the violation."""

MOST_HALVINGS = 30

MOST_GROWTH = 5.0
"""The logarithm of a variable's factor beyond which the projection is no longer near x."""

DENSE_ROWS, CG_STEPS = 400, 100
"""Newton's equations are factorised up to this many binding rows. Beyond, they get so many CG steps."""


def is_linear(block: Block) -> bool:
    """Whether a block of a presolved problem is nothing but linear inequalities."""
    return block.is_rows or (block.size == 1 and block.ignore is None)


class LinearRows:
    """A problem's covering rows A x >= 1, and its limits' rows L x <= 1 and x <= `caps`."""

    def __init__(self, problem: PositiveSDP) -> None:
        covering = _unit_rows([b for b in problem.covering if is_linear(b)], problem.variables)
        limits = _unit_rows([b for b in problem.packing if b.limit and is_linear(b)], problem.variables)
        lengths = np.diff(limits.indptr)
        singles, limits = limits[lengths == 1], limits[lengths > 1]
        positive = singles.data > 0
        self.caps = np.full(problem.variables, np.inf)
        np.minimum.at(self.caps, singles.indices[positive], 1 / singles.data[positive])
        self.has_equalities = _share_a_row(covering, sp.vstack([limits, singles]))
        self.only_caps = not limits.shape[0]
        self._matrix = sp.vstack([covering, -limits], format="csr")
        self._limits = np.arange(self._matrix.shape[0]) >= covering.shape[0]
        sums = abs(self._matrix).sum(axis=0)
        self._weights = np.where(sums > 0, sums, 1.0)

    def project(self, x: Array, reserve: float, tick: Callable[[], None]) -> Array | None:
        """Return a point near x that covers and leaves the share `reserve` of each limit, or None."""
        matrix = self._matrix
        weights = self._weights
        caps = self.caps * (1 - reserve)
        bounds = np.where(self._limits, reserve - 1, 1.0)
        ceilings = np.log(caps / x)

        def evaluate(multipliers: Array) -> tuple[Array, Array, float, float]:
            """Return the point, its slacks, its error in the optimality conditions, and the dual's value."""
            logs = matrix.T @ multipliers / weights
            moved = np.minimum(x * np.exp(np.minimum(logs, 2 * MOST_GROWTH)), caps)
            slacks = matrix @ moved - bounds
            value = (weights * moved) @ (1 + np.maximum(logs - ceilings, 0)) - bounds @ multipliers
            if not (moved <= x * np.exp(MOST_GROWTH)).all():
                return moved, slacks, np.inf, np.inf
            return moved, slacks, abs(np.minimum(slacks, multipliers)).max(initial=0.0), value

        multipliers = np.zeros(len(bounds))
        moved, slacks, error, value = evaluate(multipliers)
        record, idle = error, 0
        for _ in range(MOST_STEPS):
            if slacks.min(initial=0.0) >= -TOLERANCE and error <= max(TOLERANCE, reserve):
                return moved
            tick()
            binding = np.flatnonzero((slacks < 0) | (multipliers > 0))
            step = np.zeros(len(bounds))
            step[binding] = _newton(matrix[binding], moved / weights, moved < caps, slacks[binding])
            for halvings in range(MOST_HALVINGS):
                trial = np.maximum(multipliers + step / 2**halvings, 0)
                found = evaluate(trial)
                # Near the solution, rounding hides the descent of the value.
                if found[3] < value or found[2] < 0.9 * error:
                    break
            else:
                break
            multipliers, (moved, slacks, error, value) = trial, found
            record, idle = (error, 0) if error < record / 2 else (record, idle + 1)
            if idle > PATIENCE:
                break
        return moved if slacks.min(initial=0.0) >= -TOLERANCE else None


def _newton(rows: Matrix, slopes: Array, movable: Array, slacks: Array) -> Array:
    """Return the step of these rows' multipliers. Damping allows for dependent rows, as in an equality."""
    squares = rows * rows
    scaled = rows * (slopes * movable)
    damping = (squares @ slopes + 1e-300) * np.clip(abs(slacks).max() / 10, 1e-11, 1e-2)
    if len(slacks) <= DENSE_ROWS:
        # A product of sparse matrices costs far more for each entry.
        columns = rows.T.toarray() if 10 * rows.nnz > rows.shape[0] * rows.shape[1] else rows.T
        return np.linalg.solve(to_dense(scaled @ columns) + np.diag(damping), -slacks)
    from scipy.sparse.linalg import LinearOperator, cg  # most solves never need it, and it is slow to load

    hessian = LinearOperator((len(slacks),) * 2, lambda v: scaled @ (rows.T @ v) + damping * v, dtype=float)
    jacobi = sp.diags_array(1 / (squares @ (slopes * movable) + damping))
    return cg(hessian, -slacks, rtol=1e-3, maxiter=CG_STEPS, M=jacobi)[0]


def _unit_rows(blocks: list[Block], variables: int) -> Matrix:
    """Stack the blocks' rows, each divided by its bound."""
    parts = [sp.diags_array(1 / b.bound_diagonal()) @ sp.csr_array(b.diagonals()) for b in blocks]
    rows = sp.vstack([sp.csr_array((0, variables)), *parts], format="csr")
    rows.eliminate_zeros()
    return rows


def _share_a_row(first: Matrix, second: Matrix) -> bool:
    """Whether two matrices have a row in common, judging by their products with one random vector."""
    probe = np.random.default_rng(0).uniform(1, 2, first.shape[1])
    ours = first @ probe
    theirs = np.sort(second @ probe)
    below, above = (np.searchsorted(theirs, ours * (1 + side * 1e-13)) for side in (-1, 1))
    return bool((below < above).any())
