"""Over-relaxed block coordinate ascent on the factor V of the witness.

This is the mixing method (Wang, Chang and Kolter, arXiv:1706.00476) with three changes: a colour class moves
at once, steps are over-relaxed, and a group of rows lies in a ball rather than one row on a sphere.
"""

import math
from collections.abc import Callable

import numpy as np

from sdpcli.base.arrays import Array, Matrix, row_chunks, squared_row_norms
from sdpcli.engines.lowrank import tuning
from sdpcli.engines.lowrank.standard_form import UnitForm, rescaled
from sdpcli.kernels import loops
from sdpcli.kernels.dense import new_block, scaled_rows
from sdpcli.kernels.sparse import add_product, rows_of
from sdpcli.kernels.threads import free_threads

TINY = 1e-18
"""The least divisor, relative to a row's strength. Its square is still a float32."""


class _Coupling:
    """The coupling in one precision. Each row is divided by its strength, so float32 serves for any range."""

    def __init__(self, form: UnitForm, dtype: type) -> None:
        self.matrix = rescaled(form.coupling, 1 / form.strength, dtype=dtype)
        self.independent = not (form.grouped or isinstance(self.matrix, np.ndarray))
        """Whether no two rows of a class are coupled."""
        damping = np.zeros(len(form.rows)) if self.independent else _damping(form, self.matrix)
        self.damping: Array = damping.astype(dtype)
        with np.errstate(over="ignore"):
            self.diagonal: Array = np.clip(form.diagonal / form.strength, -1 / TINY, 1 / TINY).astype(dtype)
        self.norms = _row_norms(self.matrix)


class Ascent:
    """Holds `factor` (m, k), and improves it one sweep at a time."""

    def __init__(
        self, form: UnitForm, rank: int, dtype: type, rng: np.random.Generator, tick: Callable[[], None]
    ) -> None:
        self.form = form
        self._rng = rng
        self.factor: Array = np.zeros((len(form.rows), 0), dtype)
        self._pull: Array = np.zeros(len(form.rows))  # each row's slack over its strength
        self._earlier_pull = self._pull
        self._coupling = _Coupling(form, dtype)
        self._shift = self._coupling.damping
        self._divisor = self._shift.copy()
        tick()
        self.widen(rank, tick)

    def convert(self, dtype: type) -> None:
        """Go on in another precision."""
        if self.factor.dtype != dtype:
            self.factor = self.factor.astype(dtype)
            self._coupling = _Coupling(self.form, dtype)
            self._shift = self._coupling.damping
            self._divisor = self._shift + self._pull.astype(dtype)

    @property
    def rank(self) -> int:
        return int(self.factor.shape[1])

    def slack(self) -> Array:
        """Return by how much each row's multiplier exceeded its diagonal in the last sweep.

        It is rounded down, or a large negative diagonal would leave its rounding error as a multiplier.
        """
        rounding = 4 * np.finfo(self._divisor.dtype).eps * (self._divisor + abs(self._shift))
        return np.maximum(self._pull - rounding, 0) * self.form.strength

    def widen(self, rank: int, tick: Callable[[], None]) -> None:
        """Add random columns: small ones, unless they are the first."""
        size = len(self.factor)
        added = rank - self.rank
        if not added:
            return
        factor = new_block((size, rank), self.factor.dtype)
        amplitude = tuning.NEW_COLUMNS * math.sqrt(12 / added) if self.rank else 1.0
        for rows in row_chunks(size, rank):
            tick()
            noise = self._rng.random((rows.stop - rows.start, added), np.float32) - 0.5
            factor[rows, : self.rank] = self.factor[rows]
            factor[rows, self.rank :] = amplitude * noise
        norms = np.sqrt(self.form.by_group(np.add, squared_row_norms(factor)))
        self.factor = scaled_rows(factor, self.form.by_row(1 / np.maximum(norms, TINY)), factor)

    def sweep(self, overshoot: float, wary: bool, tick: Callable[[], None]) -> None:
        """Move each group to its best value, and about `overshoot` < 1 times as far again.

        To overshoot, a row subtracts a share of the pull that it felt in the last sweep, along itself.
        If `wary`, a row with an unsteady pull does not, since a share of too large a one turns it round.
        """
        # Where the neighbours' terms cancel, as in a clique, over-relaxation only makes the rows oscillate.
        beyond = np.minimum(self._pull / self._coupling.norms, 1) * overshoot
        if wary:
            beyond *= abs(self._pull - self._earlier_pull) <= tuning.STEADY * self._earlier_pull
        self._shift = (self._coupling.damping - beyond / (1 + beyond) * self._pull).astype(self.factor.dtype)
        least_divisor = np.maximum(self._shift - self._coupling.diagonal, TINY)
        if self._coupling.independent:
            ends = np.array([0, *(rows.stop for rows in self.form.classes)], np.int32)
            matrix = rows_of(self._coupling.matrix, self.factor.dtype)
            loops.sweep(matrix, ends, self._shift, least_divisor, self.factor, self._divisor, free_threads())
        else:
            for rows in self.form.classes:
                self._update(rows, least_divisor)
                tick()
        self._earlier_pull = self._pull
        self._pull = np.maximum(self._divisor - self._shift, 0)

    def _update(self, rows: slice, least_divisor: Array) -> None:
        current = self.factor[rows]
        divisor = self._divisor[rows]
        gradient = current * self._shift[rows, None]
        if isinstance(self._coupling.matrix, np.ndarray):
            gradient += self._coupling.matrix[rows] @ self.factor
        else:
            add_product(self._coupling.matrix, self.factor, gradient, rows)
        lengths = np.sqrt(np.einsum("ij,ij->i", gradient, gradient))
        if self.form.grouped:
            divisor[:] = self._share(rows, self.form.group[rows] - self.form.group[rows.start], lengths)
        else:
            np.maximum(lengths, least_divisor[rows], out=divisor)
        np.divide(gradient, divisor[:, None], out=current)

    def _share(self, rows: slice, group: Array, lengths: Array) -> Array:
        """Return divisors y - diagonal, for the least y >= 0 that puts each group's gradient in its ball.

        As in a trust-region step, Newton's method on 1 / norm rises to y from below.
        """
        strength = self.form.strength[rows]
        diagonal = self.form.diagonal[rows] - self._shift[rows] * strength
        lengths = np.maximum(lengths, TINY) * strength
        least = np.zeros(group[-1] + 1)
        np.maximum.at(least, group, diagonal + lengths)
        divisor = np.maximum(least[group] - diagonal, lengths)
        for _ in range(tuning.NEWTON_STEPS):
            shares = (lengths / divisor) ** 2
            total = np.maximum(np.bincount(group, shares), 1)
            if total.max() < 1 + 1e-7:
                break
            slope = np.maximum(np.bincount(group, shares / divisor), 1e-300)
            divisor += ((np.sqrt(total) - 1) * total / slope)[group]
        return np.minimum(divisor / strength, 1 / TINY)


def _damping(form: UnitForm, matrix: Matrix) -> Array:
    """Return each row's coupling inside its class, in the scale of `matrix`.

    By Gershgorin's theorem that much damping makes a joint move as safe as one row's. So does the class's
    least eigenvalue, which with mixed signs asks for far less.
    """
    if isinstance(matrix, np.ndarray):
        parts = []
        for rows in form.classes:
            sums = abs(matrix[rows, rows]).sum(axis=1)
            scale = form.strength[rows] ** -0.5
            least = np.linalg.eigvalsh(form.coupling[rows, rows] * scale * scale[:, None])[0]
            parts.append(np.full(len(sums), max(-least, 0.0)) if -least < sums.mean() else sums)
        return np.concatenate(parts)
    sizes = [rows.stop - rows.start for rows in form.classes]
    colours = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    inside = np.flatnonzero(colours.take(matrix.indices) == np.repeat(colours, np.diff(matrix.indptr)))
    return np.bincount(
        np.searchsorted(matrix.indptr, inside, "right") - 1, abs(matrix.data[inside]), len(colours)
    )


def _row_norms(matrix: Matrix) -> Array:
    """No row is empty."""
    if isinstance(matrix, np.ndarray):
        return np.sqrt(squared_row_norms(matrix))
    return np.sqrt(np.add.reduceat(np.square(matrix.data), matrix.indptr[:-1]))
