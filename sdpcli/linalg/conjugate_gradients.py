"""Conjugate gradients for a block of right-hand sides, in single precision, off a few directions.

The preconditioner is symmetric over-relaxation in Eisenstat's form: its two substitutions take the place of
the product, so a step costs little more than a plain one, and half as many are needed or fewer.

Sources: Hestenes and Stiefel, "Methods of conjugate gradients for solving linear systems", 1952; Eisenstat,
"Efficient implementation of a class of preconditioned conjugate gradient methods", 1981.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.kernels import loops
from sdpcli.kernels.dense import dot, new_block, project, scaled_rows
from sdpcli.kernels.sparse import narrow, rescaled, rows_of, taken_rows
from sdpcli.kernels.threads import in_parallel
from sdpcli.linalg.lanczos import FAILURE_PROBABILITY, least_overlap

MAX_STEPS = 400

NARROW = 8
PANEL = 16
WIDE = 32
"""The columns that are solved together, as one system on one thread."""

LONG_ROWS = 24
"""The entries a row from which reading the matrix costs more than a wide panel's lack of cache."""

SINGLE_RANGE = 1e20
"""A right-hand side whose squared norm is further from 1 is rescaled, to fit single precision."""

RESOLVED = 1e-5
"""The least curvature along a unit direction that single precision tells from zero."""


class Relaxed:
    """Solves with a symmetric CSR `matrix`, which `scales` on both sides bring to a diagonal of about 1.

    It has sorted indices, and `diagonal` gives the places of its diagonal among them. Solutions are
    orthogonal to the rows of `ignored`, which are orthonormal.
    """

    def __init__(
        self, matrix: Matrix, diagonal: Array, scales: Array, ignored: Array | None, relaxation: float
    ) -> None:
        self._scales = scales * math.sqrt(relaxation)
        self._ignored = ignored
        self._entries = len(matrix.data)
        lower, upper = (
            rows_of(rescaled(triangle, self._scales, self._scales, np.float32), np.float32)
            for triangle in _triangles(matrix, diagonal)
        )
        self._splitting = lower, upper, (matrix.data[diagonal] * self._scales**2 - 2).astype(np.float32)
        self._relaxation = relaxation
        self.steps = 0
        """The most that a solve has taken."""
        self._off = np.empty((0, len(scales)), np.float32)
        if ignored is not None:
            images = [self._substituted(ignored[k : k + NARROW]) for k in range(0, len(ignored), NARROW)]
            self._off = orthonormal_rows(np.concatenate(images)).astype(np.float32)

    def _panels(self, width: int) -> tuple[Array, ...]:
        return tuple(new_block((6, len(self._scales), width), np.float32))

    def _substituted(self, rows: Array) -> Array:
        panels = self._panels(NARROW)
        _fill(panels[1], rows.T, self._scales / self._scales.max())
        loops.relaxed_start(self._splitting, self._off, panels, False)
        return panels[1][:, : len(rows)].T.astype(float)

    def solve(
        self, right: Array, guess: Array | None, tolerance: float, tick: Callable[[], None]
    ) -> Array | None:
        """Solve for an (n, k) block, to a relative `tolerance` in the matrix's norm.

        Return None on meeting curvature that is not positive.
        """
        size, count = right.shape
        wide = count > WIDE and self._entries > LONG_ROWS * size
        width = NARROW if count <= PANEL else WIDE if wide else PANEL
        solution = new_block(right.shape, right.dtype)
        spare: list[tuple[Array, ...]] = []

        def solve_columns(first: int) -> bool:
            try:
                panels = spare.pop()
            except IndexError:
                panels = self._panels(width)
            columns = slice(first, first + width)
            start = None if guess is None else guess[:, columns]
            solved = self._solve_panel(
                right[:, columns], start, solution[:, columns], panels, tolerance, tick
            )
            spare.append(panels)
            return solved

        if not all(in_parallel(solve_columns, range(0, count, width), 4 * self._entries * count)):
            return None
        # To the last digit, or the witness could gain from those directions.
        return project(solution, self._ignored)

    def _solve_panel(
        self,
        right: Array,
        guess: Array | None,
        out: Array,
        panels: tuple[Array, ...],
        tolerance: float,
        tick: Callable[[], None],
    ) -> bool:
        solution, residual, _, start, *_ = panels
        _fill(residual, right, self._scales)
        size = 1.0
        squares = dot(residual, residual)
        if not 1 / SINGLE_RANGE < squares < SINGLE_RANGE:
            size = float(abs(right * self._scales[:, None]).max()) or 1.0
            _fill(residual, right, self._scales / size)
            squares = dot(residual, residual)
        if guess is not None:
            _fill(solution, guess, 1 / (size * self._scales))
        energy, norm = loops.relaxed_start(self._splitting, self._off, panels, guess is not None)

        kept = 0.0
        gains: list[float] = []
        while norm > 1e-12 * squares and len(gains) < MAX_STEPS:
            tick()
            curvature, left = loops.relaxed_step(self._splitting, self._off, panels, kept, norm)
            if not curvature > 0:
                return False
            # The squared error in the matrix's norm is the sum of all gains to come (Hestenes and Stiefel).
            gains.append(norm**2 / curvature)
            recent = 1 + len(gains) // 5
            if sum(gains[-recent:]) < tolerance**2 * (energy + sum(gains)):
                break
            kept = left / norm
            norm = left

        self.steps = max(self.steps, len(gains))
        # Lengthen the solution, so that its product with `right` errs only in the second order.
        best = energy + sum(gains)
        if energy and (along := best - dot(start, residual)) > 0:
            size *= best / along
        scaled_rows(solution[:, : out.shape[1]], size * self._scales, out)
        return True

    def is_definite(self, rng: np.random.Generator, most_steps: int, tick: Callable[[], None]) -> bool | None:
        """Test the matrix, and wrongly pass it with at most `FAILURE_PROBABILITY`. None if it is too close.

        Steps of positive length never shrink the residual along an eigenvector u whose eigenvalue is not
        positive. So a residual below `least_overlap` shows that there is none.
        """
        if not np.allclose(self._splitting[2], self._relaxation - 2, atol=1e-3):
            return None  # without a unit diagonal, the substitutions may magnify their rounding
        runs = 2
        target = least_overlap(NARROW, FAILURE_PROBABILITY ** (1 / runs)) ** 2

        def run(seed: int) -> bool | None:
            panels = self._panels(NARROW)
            panels[0].fill(0)
            residual = np.random.default_rng(seed).standard_normal(dtype=np.float32, out=panels[1])
            project(residual, self._off)
            norm = dot(residual, residual)
            kept = 0.0
            length = 0.0
            for _ in range(most_steps):
                if norm < target:
                    return True
                tick()
                length = norm + kept**2 * length  # the direction's, squared
                curvature, left = loops.relaxed_step(self._splitting, self._off, panels, kept, norm)
                if not curvature > RESOLVED * length:
                    return False if curvature < -RESOLVED * length else None
                kept = left / norm
                norm = left
            return None

        found = in_parallel(run, rng.integers(2**63, size=runs).tolist(), 1000 * self._entries)
        return False if False in found else None if None in found else True


def orthonormal_rows(rows: Array) -> Array:
    """Return orthonormal rows with the span of these, which are independent."""
    if len(rows) == 1:
        return rows / np.linalg.norm(rows)
    return np.ascontiguousarray(np.linalg.qr(rows.T)[0].T)


def _triangles(matrix: Matrix, diagonal: Array) -> list[Matrix]:
    """Return the strict lower and upper triangle, by cutting each row in three."""
    size = len(diagonal)
    pointers = np.empty(3 * size + 1, np.int32)
    pointers[0::3] = narrow(matrix.indptr)
    pointers[1::3] = diagonal
    pointers[2::3] = diagonal + 1
    thirds = sp.csr_array((matrix.data, matrix.indices, pointers), (3 * size, size))
    return [taken_rows(thirds, np.arange(first, 3 * size, 3, dtype=np.int32)) for first in (0, 2)]


def _fill(panel: Array, columns: Array, scales: Array) -> None:
    """Put scaled columns into a panel, and zeros beside them."""
    if columns.shape[1] < panel.shape[1]:
        panel.fill(0)
    scaled_rows(columns, scales, panel[:, : columns.shape[1]])
