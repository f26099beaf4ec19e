"""The oracles of section 5.3, which need only products or solves with A(x).

Each applies an approximation of exp(+-A(x) / 2) to probe vectors Q (Lemma 5.18). The result W gives the
density W W' / Tr W W', which is a true witness whatever its error, so errors can only cost iterations.
"""

import math
from abc import abstractmethod
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dposv

from sdpcli.base.arrays import Array, Matrix
from sdpcli.base.errors import InputError
from sdpcli.engines.paper import approximations
from sdpcli.engines.paper.approximations import POLE, Operator
from sdpcli.engines.paper.oracle import COVERING, PACKING, Oracle, square_root
from sdpcli.engines.paper.pieces import Matrices
from sdpcli.kernels.factor import SparseFactor, symmetrised
from sdpcli.kernels.sparse import product
from sdpcli.linalg.lanczos import Lanczos, steps_needed

LARGEST_DEGREE = 20_000
"""Beyond this degree the polynomial oracle is refused. Lemma 5.13 is for covering sums of modest size."""

BOUND_ERROR = 0.01
"""The relative error asked of Lanczos where it only places the interval of an approximation."""

SUMMED_SIZE = 500
KEPT_SKETCHES = 16
"""Up to the first size, the densities are summed as a matrix. Beyond it, this many of them are kept."""


class SketchOracle(Oracle):
    """`probes` is k. With None, Q is the identity, and the traces are exact."""

    def __init__(
        self, piece: Matrices, sign: int, eps: float, probes: int | None, rng: np.random.Generator
    ) -> None:
        super().__init__(sign, math.nan)  # its cost depends on the point
        self.piece = piece
        self.eps = eps
        self.probes = probes
        self.rng = rng
        self._columns = probes or piece.size
        self._reference: Array | None = None  # the x at which the spectrum was last measured
        self._matrix: Matrix = np.empty((0, 0))
        self._factor: Array = np.empty((piece.size, 0))
        self._sum: Array | None = np.zeros((piece.size, piece.size)) if piece.size <= SUMMED_SIZE else None
        self._kept: list[Array] = []
        self._calls = 0
        self._stride = 1

    @abstractmethod
    def root_times(self, x: Array, block: Array) -> tuple[Array, float]:
        """Return (V, s), where e^s V is A or B of Assumption 5.10 times `block`."""

    def evaluate(self, x: Array) -> None:
        self._matrix = self.piece.matrix_at(x)
        size = self.piece.size
        probes = approximations.gaussian_probes(size, self.probes, self.rng) if self.probes else np.eye(size)
        image, log_scale = self.root_times(x, probes)
        norm = float(np.linalg.norm(image))
        self._factor = image / norm
        self.soft = 2 * self.sign * (log_scale + math.log(norm))
        self.gradient = self.piece.inner(self._factor)

    def exceeds(self, threshold: float) -> bool:
        # smax and smin are within log n of the eigenvalues (Fact 2.5), so Lanczos is seldom needed, and the
        # run ends with an eigenvalue in [K, 2K], as Appendix D allows.
        return self.soft > threshold and self.extreme() > threshold

    def remember(self, weight: float = 1.0) -> None:
        if self._sum is not None:
            self._sum += weight * self._factor @ self._factor.T
            return
        # Lemma 5.2 holds for any set of iterations, so evenly spaced ones stand in for all.
        if self._calls % self._stride == 0:
            self._kept.append(math.sqrt(weight) * self._factor)
            if len(self._kept) > KEPT_SKETCHES:
                self._kept = self._kept[::2]
                self._stride = 2 * self._stride
        self._calls += 1

    def forget(self) -> None:
        self._sum = None if self._sum is None else np.zeros_like(self._sum)
        self._kept = []
        self._calls = 0
        self._stride = 1

    def parts(self, summed: bool) -> list[Array]:
        if not summed:
            return [self._factor]
        if self._sum is not None:
            return [square_root(self._sum)]
        return [np.hstack(self._kept) * math.sqrt(self._calls / len(self._kept))]

    def _ritz_values(self, times: Operator, error: float) -> tuple[float, float]:
        """Fact 5.16. Return estimates of the least and the largest eigenvalue, from inside the spectrum."""
        size = self.piece.size
        steps = min(steps_needed(size, error), 4 * size)  # n steps are exact, but for rounding
        return Lanczos(times, self.rng.standard_normal(size)).advance(steps).extremes()

    def _growth(self, x: Array) -> float:
        """Return g with A(reference) <= A(x) <= g A(reference), or infinity if there is none."""
        if self._reference is None or (ratios := x / self._reference).min() < 1:
            return math.inf
        return float(ratios.max())

    def _cost(self, products: int, entries: int) -> float:
        return 50 + self.piece.entries * self._columns / 300 + products * (4 + entries * self._columns / 1000)


class PolynomialOracle(SketchOracle):
    """Lemma 5.12 on the packing side. On the covering side Lemma 5.13: exp(-M) = e^-b exp(b I - M)."""

    name = "polynomial"

    def __init__(
        self, piece: Matrices, sign: int, eps: float, probes: int | None, rng: np.random.Generator
    ) -> None:
        super().__init__(piece, sign, eps, probes, rng)
        self._largest = math.inf  # a bound on the largest eigenvalue at the reference point

    def root_times(self, x: Array, block: Array) -> tuple[Array, float]:
        growth = self._growth(x)
        if growth > 1.1:
            self._reference = x.copy()
            growth = 1.0
            ritz = self._ritz_values(partial(product, self._matrix), BOUND_ERROR)[1]
            self._largest = ritz / (1 - BOUND_ERROR)
        bound = growth * self._largest / 2
        error = self.eps / 70
        degree = approximations.taylor_degree(bound, error)
        if degree > LARGEST_DEGREE and self.sign == COVERING:
            raise InputError(
                f"the covering matrices are too wide for the polynomial oracle, which would need degree "
                f"{degree:.2g}; use --oracle rational or --oracle exact"
            )
        self.microseconds = self._cost(degree, self._matrix.size)
        half = self._matrix / 2 if self.sign == PACKING else _plus_identity(self._matrix / -2, bound)
        image, log_scale = approximations.polynomial_exp(partial(product, half), bound, error, block)
        return image, log_scale - (bound if self.sign == COVERING else 0.0)

    def extreme(self) -> float:
        least, largest = self._ritz_values(partial(product, self._matrix), self.eps / 20)
        return largest if self.sign == PACKING else least


class RationalOracle(SketchOracle):
    """Lemma 5.15, for the covering side. Its cost does not depend on the width.

    The paper's additive error e^(-10K) is far below rounding. So A(x) is first shifted down by nearly its
    least eigenvalue, which makes the error relative to the largest weight.
    """

    name = "rational"

    def __init__(
        self, piece: Matrices, sign: int, eps: float, probes: int | None, rng: np.random.Generator
    ) -> None:
        super().__init__(piece, sign, eps, probes, rng)
        self._shift = 0.0
        self._sparse: tuple[Matrix, SparseFactor] | None = None
        self._solve: Operator = np.copy  # the resolvent at x = 0

    def root_times(self, x: Array, block: Array) -> tuple[Array, float]:
        growth = self._growth(x)
        if math.isinf(growth):
            self._shift = 0.0
        if (growth - 1) * (self._shift + POLE) > 4:
            self._reference = x.copy()
            self._raise_shift()
        self._solve = self._resolvent()
        entries = 2 * self._sparse[1].entries if self._sparse else self._matrix.size
        self.microseconds = self._cost(3 * approximations.RATIONAL_DEGREE, entries)
        return approximations.rational_exp(self._solve, block), -self._shift / 2

    def extreme(self) -> float:
        return self._eigenvalue(self._ritz_values(self._solve, self.eps / 20)[1])

    def _raise_shift(self) -> None:
        """Bring the shift to within a few units of the least eigenvalue, from below."""
        largest = 0.0
        while largest < 0.5:
            largest = self._ritz_values(self._resolvent(), BOUND_ERROR)[1]
            self._shift = max(self._shift, self._eigenvalue(largest / (1 - BOUND_ERROR)))

    def _eigenvalue(self, of_resolvent: float) -> float:
        return self._shift + 2 * POLE * (1 / of_resolvent - 1)

    def _resolvent(self) -> Operator:
        """Return the inverse of I + M / POLE, where M = (A(x) - shift I) / 2."""
        matrix = _plus_identity(self._matrix / (2 * POLE), 1 - self._shift / (2 * POLE))
        if sp.issparse(matrix):
            matrix = symmetrised(matrix)
            if self._sparse is None or not _same_pattern(self._sparse[0], matrix):
                self._sparse = matrix, SparseFactor(matrix)
            if self._sparse[1].update(matrix.data) == 0:
                return self._sparse[1].solve
        else:
            _, inverse, failed = dposv(matrix, np.eye(len(matrix)))
            if not failed:
                return inverse.dot
        raise InputError(
            "the covering matrices are too wide, or too far from semidefinite, for the rational oracle's "
            "linear solves; use --oracle exact"
        )


def _plus_identity(matrix: Matrix, multiple: float) -> Matrix:
    size = matrix.shape[0]
    return matrix + multiple * (sp.eye_array(size, format="csr") if sp.issparse(matrix) else np.eye(size))


def _same_pattern(first: Matrix, second: Matrix) -> bool:
    return np.array_equal(first.indptr, second.indptr) and np.array_equal(first.indices, second.indices)
