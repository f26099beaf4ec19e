"""The sketched back end where no factor fits: conjugate gradients to solve, and Lanczos for the top.

Its sources are those of `linalg/conjugate_gradients.py` and `linalg/lanczos.py`.
"""

import math

import numpy as np

from sdpcli.backends import tuning
from sdpcli.backends.pattern import Assembly
from sdpcli.backends.sketched import SparsePencil
from sdpcli.linalg.conjugate_gradients import Projected, Relaxed, Triangles, solve_block
from sdpcli.linalg.lanczos import Lanczos, relative_error
from sdpcli.linalg.products import even_slices, in_parallel, product
from sdpcli.model.arrays import Array
from sdpcli.model.blocks import Block


class IterativePencil(SparsePencil):
    """Works on the slack scaled to a unit diagonal, which is Jacobi's preconditioner.

    An inexact solve can weaken a witness, but never falsify one.
    """

    name = "sketched, iterative"
    least_margin = 24.0

    def __init__(self, block: Block, covering: bool, rng: np.random.Generator, assembly: Assembly) -> None:
        super().__init__(block, covering, rng, assembly)
        self._lengths = np.diff(self.bound.indptr)
        self._triangles = Triangles(self.bound)
        self._last_top: float | None = None

    def factor(self, level: float) -> bool:
        self.level = math.nan
        if not self._is_plausible(values := self._slack(level)):
            return False
        plain, self._scales = self._scaled(level, np.float32, values)
        self._operator = Relaxed(plain, self._triangles, tuning.RELAXATION)
        self.level = level
        return True

    def is_clearly_definite(self, level: float) -> bool:
        """Lanczos on r - S, for a bound r on the spectrum, until its error is too small to hide a zero."""
        if not self._is_plausible(self._slack(level)):
            return False
        size, operator = self.block.size, self._scaled(level, np.float64)[0]
        radius = float(np.add.reduceat(abs(operator.matrix.data), operator.matrix.indptr[:-1]).max())

        def times(vector: Array) -> Array:
            self.pulse()
            vector = operator.project(vector.copy())
            return radius * vector - operator.times(vector)

        lanczos = Lanczos(times, operator.project(self.rng.standard_normal(size)))
        while lanczos.steps < tuning.MAX_CONFIRM_STEPS:
            least = 1 - lanczos.advance(16 + lanczos.steps // 8).extremes()[1] / radius
            if not least > relative_error(size, tuning.MAX_CONFIRM_STEPS):
                return False
            if lanczos.exhausted or least > relative_error(size, lanczos.steps):
                return True
        return False

    def solve(self, right: Array, guess: Array | None = None, *, roughly: bool = False) -> Array | None:
        columns, scales = right.reshape(len(right), -1), self._scales[:, None].astype(right.dtype)
        tolerance = 0.1 if roughly else tuning.SOLVE_ERROR * math.sqrt(self.accuracy)
        solution = np.empty_like(columns)

        def solve_group(group: slice) -> bool:
            scaled = columns[:, group] * scales
            size = math.sqrt(np.vdot(scaled, scaled) / scaled.size) or 1.0
            start = None if guess is None else _single(guess[:, group], 1 / (size * scales))
            found = solve_block(self._operator, _single(scaled, 1 / size), start, tolerance, self.pulse)
            if found is None:
                return False
            np.multiply(found, size * scales, out=scaled)
            if self._ignored is None:
                solution[:, group] = scaled
            else:  # to the last digit, or the witness could gain from those directions
                ignored = self._ignored.astype(right.dtype, copy=False)
                np.subtract(scaled, np.dot(ignored, ignored.T @ scaled), out=solution[:, group])
            return True

        count = columns.shape[1]
        groups = even_slices(count, max(-(-count // tuning.GROUP), 1 + (count > 8)))
        solved = all(in_parallel(solve_group, groups, self.bound.nnz * count))
        return solution.reshape(right.shape) if solved else None

    def probes(self, rank: int) -> Array:
        self._choose_precision(rank)
        noise = self._noise(self.block.size, rank)
        return noise / self._scales[:, None].astype(noise.dtype)

    def top(self, guess: float | None = None) -> float:
        """Newton's method: the slack's lowest direction at one level shows the next, from below."""
        level, top = guess or 1e3 * self._diagonal_ratio(), 0.0
        for _ in range(12):
            if not np.isfinite(self._slack(level)).all():
                return math.inf
            found = self._lowest_ratio(level)
            top = max(top, found)
            if top == math.inf or abs(top / level - 1) < tuning.TOP_STEP * math.sqrt(self.accuracy):
                break
            level = top or level / 1e3
        self._last_top = top if 0 < top < math.inf else None
        return top

    def factored_top(self) -> float:
        return self.top(min(self._last_top or self.level, self.level))

    def _lowest_ratio(self, level: float) -> float:
        """Return the pencil's greatest Rayleigh quotient among the slack's lowest directions."""
        operator, scales = self._scaled(level, np.float32)
        start = operator.project(self.rng.standard_normal(len(scales), np.float32))
        lanczos, ratio = Lanczos(operator.times, start, keep=True), -math.inf
        smaller, larger = (self.bound, self.matrix) if self.covering else (self.matrix, self.bound)
        while lanczos.steps < min(tuning.MAX_TOP_STEPS, len(scales)) and not lanczos.exhausted:
            self.pulse()
            lanczos.advance(min(24 + lanczos.steps // 4, len(scales) - lanczos.steps))
            vectors = operator.project(lanczos.lowest_vectors(tuning.TOP_VECTORS)) * scales[:, None]
            ratio, before = (
                _greatest_ratio(*(vectors.T @ product(m, vectors) for m in (smaller, larger))),
                ratio,
            )
            if ratio == math.inf:
                break
            if abs(ratio - before) < self.accuracy * abs(ratio) + 0.1 * abs(ratio - level):
                break
        return max(ratio, 0.0)

    def _is_plausible(self, values: Array) -> bool:
        """Off the ignored directions, a definite matrix may still have a diagonal entry below zero."""
        positive = self._ignored is not None or values[self.assembly.diagonal].min() > 0
        return bool(positive and np.isfinite(values).all())

    def _scaled(self, level: float, dtype: type, values: Array | None = None) -> tuple[Projected, Array]:
        values = self._slack(level) if values is None else values
        a, at = self.weights(level)[0], self.assembly.diagonal
        diagonal = np.maximum(values[at], 0.03 * (abs(a * self.matrix.data[at]) + abs(self.bound.data[at])))
        scales = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
        values *= np.repeat(scales, self._lengths)
        values *= scales.take(self.bound.indices)
        off = None if self._ignored is None else np.linalg.qr(self._ignored * scales[:, None])[0]
        return Projected(self.assembly.matrix(values.astype(dtype, copy=False)), off), scales


def _greatest_ratio(smaller: Array, larger: Array) -> float:
    """Return the top of a small pencil. Lanczos may have found a direction twice, so it can be singular."""
    if not larger[0, 0] > 0:
        return math.inf if smaller[0, 0] > 0 else 0.0
    first = float(smaller[0, 0] / larger[0, 0])
    if not (np.isfinite(smaller).all() and np.isfinite(larger).all()):
        return first
    values, vectors = np.linalg.eigh(larger)
    basis = vectors[:, values > 1e-4 * values[-1]] / np.sqrt(values[values > 1e-4 * values[-1]])
    return max(first, float(np.linalg.eigvalsh(basis.T @ smaller @ basis)[-1]))


def _single(block: Array, factor: Array | float) -> Array:
    return np.multiply(block, factor, out=np.empty(block.shape, np.float32), casting="same_kind")
