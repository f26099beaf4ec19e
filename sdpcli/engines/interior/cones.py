"""One block as a cone of the interior-point method, in the scaling of Nesterov and Todd (1998).

The slack is S = `sign` A(x) + `weight` B, where the weight is mu, -1 in a covering block and 1 in a
limit. The scaling turns both S and its dual X into the same diagonal matrix, whose entries are `point`. Every
matrix that is passed in or out is in that scaling, and so is `bound`.
"""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from sdpcli.backends.dense import complement
from sdpcli.backends.means.smooth import SmoothMean
from sdpcli.backends.means.table import mean_of
from sdpcli.backends.pattern import stack
from sdpcli.backends.tiled import Tiling, tiling
from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.model.blocks import Block, FactoredBlock


class Cone(ABC):
    def __init__(self, point: Array, bound: Array) -> None:
        """A new cone is unscaled, with the identity for its slack and its dual."""
        self.point = point
        self.bound = bound

    def linearise(self, x: Array) -> None:  # noqa: B027
        """Take the derivatives at x, if the slack is not linear in it."""

    @abstractmethod
    def start(self, x: Array, sign: float, weight: float) -> None:
        """Give a new cone the scaling in which this slack is the identity."""

    @abstractmethod
    def start_at(self, diagonal: Array) -> None:
        """The same for a slack that is this diagonal matrix, whatever x is."""

    @abstractmethod
    def centre(self, product: float) -> None:
        """Set the dual to `product` times the inverse slack."""

    @abstractmethod
    def combine(self, x: Array) -> Array: ...

    @abstractmethod
    def inner(self, matrix: Array) -> Array: ...

    @abstractmethod
    def gram(self) -> Array:
        """Return the (d, d) inner products of the scaled matrices."""

    @abstractmethod
    def as_matrix(self, diagonal: Array) -> Array: ...

    @abstractmethod
    def target(self, centre: float, slack_step: Array, dual_step: Array) -> Array:
        """Return the sum of the two steps that leads to S X = `centre`, corrected for the predicted ones."""

    @abstractmethod
    def least(self, step: Array) -> float:
        """Return the least eigenvalue of `step` relative to `point`."""

    @abstractmethod
    def move(self, slack_step: Array, dual_step: Array) -> None: ...

    @abstractmethod
    def part(self) -> Array:
        """Return the dual as a part of a witness."""


class RowsCone(Cone):
    def __init__(self, matrix: Array, bound: Array) -> None:
        super().__init__(np.ones(len(bound)), bound)
        self._matrix = matrix
        self._bound = bound
        self._scale = np.ones(len(bound))

    def start(self, x: Array, sign: float, weight: float) -> None:
        self.start_at(sign * self.combine(x) + weight * self.bound)

    def start_at(self, diagonal: Array) -> None:
        self._rescale(1 / diagonal, np.ones(len(diagonal)))

    def start_from(self, slack: Array, dual: Array) -> None:
        self._rescale(np.sqrt(dual / slack), np.sqrt(dual * slack))

    def centre(self, product: float) -> None:
        self._rescale(self._scale * product**0.5, self.point * product**0.5)

    def combine(self, x: Array) -> Array:
        return self._scale * (self._matrix @ x)

    def inner(self, matrix: Array) -> Array:
        return (self._scale * matrix) @ self._matrix

    def gram(self) -> Array:
        rows = self._matrix * self._scale[:, None]
        return to_dense(rows.T @ rows)

    def as_matrix(self, diagonal: Array) -> Array:
        return diagonal

    def target(self, centre: float, slack_step: Array, dual_step: Array) -> Array:
        return (centre - slack_step * dual_step) / self.point - self.point

    def least(self, step: Array) -> float:
        return float((step / self.point).min())

    def move(self, slack_step: Array, dual_step: Array) -> None:
        slack = self.point + slack_step
        dual = self.point + dual_step
        self._rescale(self._scale * np.sqrt(dual / slack), np.sqrt(dual * slack))

    def part(self) -> Array:
        return self._scale * self.point

    def _rescale(self, scale: Array, point: Array) -> None:
        self._scale = scale
        self.point = point
        self.bound = scale * self._bound


class BoundsCone(RowsCone):
    """A bound on each variable: the rows are those of the identity."""

    def __init__(self, bound: Array) -> None:
        super().__init__(np.empty(0), bound)

    def combine(self, x: Array) -> Array:
        return self._scale * x

    def inner(self, matrix: Array) -> Array:
        return self._scale * matrix

    def gram(self) -> Array:
        return np.diag(self.gram_diagonal())

    def gram_diagonal(self) -> Array:
        return self._scale**2


class MeanCone(RowsCone):
    """mean(C(x)) >= 1 as one row, its gradient. Newton's system gains the mean's curvature."""

    def __init__(self, block: Block) -> None:
        super().__init__(np.zeros((1, block.variables)), np.ones(1))
        self._smooth = SmoothMean(block, mean_of(block))
        self._at = self._smooth.mean.at(np.eye(block.size))

    def linearise(self, x: Array) -> None:
        self._at = self._smooth.at(x)
        self._matrix = self._at.value * self._smooth.gradient(self._at)[None]

    def start(self, x: Array, sign: float, weight: float) -> None:
        self.linearise(x)
        super().start(x, sign, weight)

    def gram(self) -> Array:
        slopes = self._matrix[0] / self._at.value
        curvature = self._smooth.curvature(self._at) - self._smooth.mean.degree * np.outer(slopes, slopes)
        return super().gram() + (self._scale * self.point * self._at.value) * curvature

    def part(self) -> Array:
        return self._at.part * np.sqrt(self._scale * self.point * self._at.value)


class MatrixCone(Cone):
    """The scaling is a congruence by `root`, whose columns stay clear of the ignored directions.

    Every matrix may be a stack of them.
    """

    def __init__(self, bound: Matrix, root: Array) -> None:
        scaled = root.mT @ (bound @ root)
        super().__init__(np.ones(scaled.shape[:-1]), scaled)
        self._bound = bound
        self.root = root

    def start(self, x: Array, sign: float, weight: float) -> None:
        lower = np.linalg.cholesky(sign * self.combine(x) + weight * self.bound)
        inverse = lapack.dtrtri(lower, lower=True)[0] if lower.ndim == 2 else np.linalg.inv(lower)
        self._rescale(self.root @ inverse.mT, np.ones(lower.shape[:-1]))

    def start_at(self, diagonal: Array) -> None:
        self._rescale(self.as_matrix(diagonal**-0.5), np.ones(diagonal.shape))

    def centre(self, product: float) -> None:
        self._rescale(self.root * product**0.25, self.point * product**0.5)

    def add_to_dual(self, factor: Array) -> None:
        """Add W W' for the unscaled `factor` W."""
        scaled = np.linalg.solve(self.root, factor)
        self.move(np.zeros_like(self.bound), scaled @ scaled.T)

    def as_matrix(self, diagonal: Array) -> Array:
        return diagonal[..., None] * np.eye(diagonal.shape[-1])

    def target(self, centre: float, slack_step: Array, dual_step: Array) -> Array:
        both = slack_step @ dual_step
        sums = self.point[..., None, :] + self.point[..., None]
        return self.as_matrix(centre / self.point - self.point) - (both + both.mT) / sums

    def least(self, step: Array) -> float:
        scales = self.point**-0.5
        return float(np.linalg.eigvalsh(step * scales[..., None, :] * scales[..., None]).min())

    def move(self, slack_step: Array, dual_step: Array) -> None:
        point = self.as_matrix(self.point)
        lower = np.linalg.cholesky(point + dual_step)
        squares, vectors = np.linalg.eigh(lower.mT @ (point + slack_step) @ lower)
        self._rescale(self.root @ (lower @ vectors) * squares[..., None, :] ** -0.25, np.sqrt(squares))

    def part(self) -> Array:
        return self.root * np.sqrt(self.point)[..., None, :]

    def _rescale(self, root: Array, point: Array) -> None:
        self.root = root
        self.point = point
        self.bound = root.mT @ (self._bound @ root)


class TiledCone(MatrixCone):
    """The rows that pad a tile are inequalities without variables, which always hold."""

    def __init__(self, tiles: Tiling) -> None:
        super().__init__(tiles.bound, np.broadcast_to(np.eye(tiles.size), tiles.bound.shape))
        self._tiles = tiles

    def start(self, x: Array, sign: float, weight: float) -> None:
        self._bound = self._tiles.bound + np.sign(weight) * self._tiles.padding
        self._rescale(self.root, self.point)
        super().start(x, sign, weight)

    def start_at(self, diagonal: Array) -> None:
        self._bound = self._tiles.bound - self._tiles.padding
        super().start_at(self._tiles.gather(diagonal)[..., 0] + self._tiles.padding.sum(axis=1))

    def combine(self, x: Array) -> Array:
        return self.root.mT @ self._tiles.combine(x) @ self.root

    def inner(self, matrix: Array) -> Array:
        return self._tiles.inner(self.root @ matrix @ self.root.mT)

    def gram(self) -> Array:
        rows = self._tiles.scaled_table(self.root)
        if 8 * rows.nnz > rows.shape[0] * rows.shape[1]:
            rows = rows.toarray()
        return to_dense(rows.T @ rows)

    def part(self) -> Array:
        return self._tiles.scatter(super().part())


class FactoredCone(MatrixCone):
    def __init__(self, block: Block, factors: FactoredBlock) -> None:
        super().__init__(block.bound_matrix(), _basis(block))
        self._factors = factors
        self._vectors = factors.vectors @ self.root
        self._owns = None
        if factors.owner is not None:
            rows = len(factors.owner)
            places = factors.owner, np.arange(rows)
            self._owns = sp.csr_array((np.ones(rows), places), (block.variables, rows))

    def _rescale(self, root: Array, point: Array) -> None:
        super()._rescale(root, point)
        self._vectors = self._factors.vectors @ root

    def combine(self, x: Array) -> Array:
        owner = self._factors.owner
        return (self._vectors.T * (x if owner is None else x[owner])) @ self._vectors

    def inner(self, matrix: Array) -> Array:
        return self._factors.sum_by_owner(np.einsum("ij,ij->i", self._vectors @ matrix, self._vectors))

    def gram(self) -> Array:
        products = self._vectors @ self._vectors.T
        products *= products
        return products if self._owns is None else self._owns @ (self._owns @ products).T


class StackCone(MatrixCone):
    def __init__(self, block: Block) -> None:
        super().__init__(block.bound_matrix(), _basis(block))
        self._stack = stack(block)
        self._flat = self._scaled_rows()

    def _rescale(self, root: Array, point: Array) -> None:
        super()._rescale(root, point)
        self._flat = self._scaled_rows()

    def _scaled_rows(self) -> Array:
        return (self.root.T @ self._stack @ self.root).reshape(len(self._stack), -1)

    def combine(self, x: Array) -> Array:
        return (x @ self._flat).reshape(self.bound.shape)

    def inner(self, matrix: Array) -> Array:
        return self._flat @ matrix.ravel()

    def gram(self) -> Array:
        return self._flat @ self._flat.T


def _basis(block: Block) -> Array:
    basis = complement(block)
    return np.eye(block.size) if basis is None else basis


def cone_of(block: Block) -> Cone:
    if block.is_rows:
        rows = block.diagonals()
        return RowsCone(
            to_dense(rows) if rows.shape[0] * rows.shape[1] < 1e5 else rows, block.bound_diagonal()
        )
    if block.has_mean:
        return MeanCone(block)
    if tiles := tiling(block):
        return TiledCone(tiles)
    factors = block.for_search
    if isinstance(factors, FactoredBlock) and factored_entries(block) <= block.variables * block.size**2:
        return FactoredCone(block, factors)
    return StackCone(block)


def matrix_cost(block: Block, variables: int) -> tuple[float, float]:
    """Model the nanoseconds of a step, and the bytes, of a matrix cone on so many of its block's columns."""
    n = block.size
    entries = min(variables * n**2, factored_entries(block) * variables / max(1, block.variables))
    return 400.0 * n**2 + n**3 + entries * (30 + max(n, variables / 8) / 4), 160 * n**2 + 64 * entries


def factored_entries(block: Block) -> float:
    """Return the entries that a `FactoredCone` of this block would hold, or infinity if it has no factors."""
    factors = block.for_search
    if not isinstance(factors, FactoredBlock):
        return np.inf
    return factors.vectors.shape[0] * (factors.vectors.shape[0] / 8 + block.size)
