"""The sketched back end where no factor fits: conjugate gradients to solve, and Lanczos for the top.

Its sources are those of `linalg/conjugate_gradients.py` and `linalg/lanczos.py`.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from sdpcli.backends import tuning
from sdpcli.backends.pattern import Assembly
from sdpcli.backends.sketched import SparsePencil
from sdpcli.base.arrays import Array, Matrix
from sdpcli.kernels.dense import add_outer, along, combined, dot, project, scaled_rows
from sdpcli.kernels.sparse import product, rescaled
from sdpcli.linalg.conjugate_gradients import Relaxed, orthonormal_rows
from sdpcli.linalg.lanczos import Lanczos, relative_error
from sdpcli.linalg.products import gram, mixed
from sdpcli.model.blocks import Block


class _Prepared(NamedTuple):
    """What stands in for a factor: the slack, the scales that give it a unit diagonal, and its solver."""

    slack: Matrix
    scales: Array
    operator: Relaxed


class IterativePencil(SparsePencil):
    """Works on the slack scaled to a unit diagonal, which is Jacobi's preconditioner.

    An inexact solve can weaken a witness, but never falsify one.
    """

    name = "sketched, iterative"
    least_margin = 8.0

    def __init__(self, block: Block, covering: bool, rng: np.random.Generator, assembly: Assembly) -> None:
        super().__init__(block, covering, rng, assembly)
        self._prepared: _Prepared | None = None
        self._last_eigenvalue: float | None = None
        self._lowest: Array | None = None  # the direction in which it was found
        self._sketch: Array | None = None  # the last solution, and the steps that it took
        self._steps = 0

    @property
    def is_well_conditioned(self) -> bool:
        return self._steps <= tuning.EXPANDER_STEPS

    @property
    def _has_low_modes(self) -> bool:
        return self._steps > tuning.LOW_MODE_STEPS

    @property
    def _factored(self) -> _Prepared:
        assert self._prepared is not None, "factor comes first"
        return self._prepared

    def factor(self, level: float) -> bool:
        self.level = math.nan
        if not self._is_plausible(values := self._slack(level)):
            return False
        slack = self._assembly.matrix(values)
        scales = self._jacobi(level, values)
        operator = Relaxed(slack, self._assembly.diagonal, scales, self._ignored, tuning.RELAXATION)
        self._prepared = _Prepared(slack, scales, operator)
        self.level = level
        return True

    def is_clearly_definite(self, level: float) -> bool:
        """Test it by conjugate gradients. Where single precision is too coarse for that, by Lanczos."""
        if not self.factor(level):
            return False
        found = self._factored.operator.is_definite(self.rng, tuning.MAX_CONFIRM_STEPS, self.tick)
        return self._is_definite_by_lanczos(level) if found is None else found

    def _is_definite_by_lanczos(self, level: float) -> bool:
        """Run on r - S, for a bound r on the spectrum, until the error is too small to hide a zero."""
        size = self.block.size
        matrix, scales = self._scaled(level, np.float64)
        radius = float(np.add.reduceat(abs(matrix.data), matrix.indptr[:-1]).max())
        off = self._off(scales)

        def times(vector: Array) -> Array:
            self.tick()
            vector = project(vector.copy(), off)
            return combined(radius, vector, -1.0, project(product(matrix, vector), off))

        lanczos = Lanczos(times, project(self.rng.standard_normal(size), off))
        while lanczos.steps < tuning.MAX_CONFIRM_STEPS:
            least = 1 - lanczos.advance(16 + lanczos.steps // 8).extremes()[1] / radius
            if not least > relative_error(size, tuning.MAX_CONFIRM_STEPS):
                return False
            if lanczos.exhausted or least > relative_error(size, lanczos.steps):
                return True
        return False

    def solve(self, right: Array, guess: Array | None = None, *, roughly: bool = False) -> Array | None:
        tolerance = 0.1 if roughly else tuning.SOLVE_ERROR * math.sqrt(self.accuracy)
        if guess is not None and self._has_low_modes:
            guess = self._best_in_span(guess, right)
        solution = self._factored.operator.solve(right.reshape(len(right), -1), guess, tolerance, self.tick)
        if not roughly:
            self._sketch = solution
            self._steps = self._factored.operator.steps
        return None if solution is None else solution.reshape(right.shape)

    def _best_in_span(self, guess: Array, right: Array) -> Array:
        """Mix the columns of the last solution. They hold the low modes, which steps find slowly."""
        guess = guess.astype(right.dtype, copy=False)
        curvatures = gram(guess, product(self._factored.slack, guess))
        basis = _whitening(curvatures)
        return mixed(guess, np.eye(len(basis)) + basis @ (basis.T @ (gram(guess, right) - curvatures)))

    def probes(self, rank: int) -> Array:
        self._choose_precision(rank)
        noise = self._noise(self.block.size, rank)
        return scaled_rows(noise, 1 / self._factored.scales)

    def largest_eigenvalue(self, guess: float | None = None) -> float:
        """Newton's method: the slack's lowest direction at one level shows the next, from below."""
        level = guess or 1e3 * self._diagonal_ratio()
        top = 0.0
        for _ in range(12):
            if not np.isfinite(self._slack(level)).all():
                return math.inf
            found = self._lowest_ratio(level, top)
            top = max(top, found)
            if top == math.inf or abs(top / level - 1) < tuning.LEVEL_STEP * math.sqrt(self.accuracy):
                break
            level = top or level / 1e3
        self._last_eigenvalue = top if 0 < top < math.inf else None
        return top

    def factored_eigenvalue(self) -> float:
        shown = self._eigenvalue_in_sketch() if self._has_low_modes else 0.0
        found = self.largest_eigenvalue(min(shown or self._last_eigenvalue or self.level, self.level))
        return max(shown, found)

    def _eigenvalue_in_sketch(self) -> float:
        """Return the largest eigenvalue on the span of the last solution, which has a mesh's low modes."""
        if self._sketch is None:
            return 0.0
        sketch = self._sketch.astype(float, copy=False)
        smaller, larger = (gram(sketch, product(term, sketch)) for term in self._terms)
        basis = _whitening(larger)
        if not (basis.size and np.isfinite(smaller).all()):
            return 0.0
        values, vectors = np.linalg.eigh(basis.T @ smaller @ basis)
        self._lowest = sketch @ (basis @ vectors[:, -1])
        return max(float(values[-1]), 0.0)

    def _lowest_ratio(self, level: float, ratio: float) -> float:
        """Return the pencil's Rayleigh quotient in the slack's lowest direction."""
        matrix, scales = self._scaled(level, np.float32)
        off = self._off(scales, np.float32)
        most = min(tuning.MOST_EIGENVALUE_STEPS, len(scales))
        start = self.rng.standard_normal(len(scales))
        if self._lowest is not None:
            warm = self._lowest / scales
            noise = (0.1 if ratio else 1.0) * math.sqrt(dot(warm, warm) / len(warm))
            combined(noise, start, 1.0, warm, start)
        start = project((start / np.linalg.norm(start)).astype(np.float32), off)
        lanczos = Lanczos(partial(_times_off, matrix, off), start, keep=most)
        ratio = ratio or -math.inf
        while lanczos.steps < most and not lanczos.exhausted:
            self.tick()
            lanczos.advance(min(tuning.EIGENVALUE_STEPS + lanczos.steps // 4, most - lanczos.steps))
            self._lowest = vector = project(lanczos.lowest_vector() * scales, self._ignored)
            smaller, larger = (dot(vector, product(term, vector)) for term in self._terms)
            if not larger > 0:
                return math.inf if smaller > 0 else 0.0
            before = ratio
            ratio = smaller / larger
            if abs(ratio - before) < self.accuracy * abs(ratio) + 0.1 * abs(ratio - level):
                break
        return max(ratio, 0.0)

    def _is_plausible(self, values: Array) -> bool:
        """Off the ignored directions, a definite matrix may still have a diagonal entry below zero."""
        positive = self._ignored is not None or values[self._assembly.diagonal].min() > 0
        return bool(positive and np.isfinite(values).all())

    def _jacobi(self, level: float, values: Array) -> Array:
        """Return the scales that bring the slack, which has these values, to a unit diagonal."""
        a = self._weights(level)[0]
        at = self._assembly.diagonal
        diagonal = np.maximum(values[at], 0.03 * (abs(a * self._matrix.data[at]) + abs(self._bound.data[at])))
        return np.where(diagonal > 0, diagonal, 1.0) ** -0.5

    def _scaled(self, level: float, dtype: type) -> tuple[Matrix, Array]:
        scales = self._jacobi(level, values := self._slack(level))
        return rescaled(self._assembly.matrix(values), scales, scales, dtype), scales

    def _off(self, scales: Array, dtype: type = np.float64) -> Array | None:
        """Return the ignored directions of the scaled slack."""
        return None if self._ignored is None else orthonormal_rows(self._ignored * scales).astype(dtype)


def _times_off(matrix: Matrix, off: Array | None, vector: Array) -> Array:
    """Multiply off the ignored directions. They get a high eigenvalue, so as not to be found."""
    image = product(matrix, vector)
    return image if off is None else add_outer(off, 1.5 * along(off, vector) - along(off, image), image)


def _whitening(overlaps: Array) -> Array:
    """Return columns that make a Gram matrix the identity, without those that rounding has blurred."""
    if not np.isfinite(overlaps).all():
        return np.empty((len(overlaps), 0))
    values, vectors = np.linalg.eigh(overlaps)
    clear = values > 1e-4 * abs(values).max()
    return vectors[:, clear] / np.sqrt(values[clear])
