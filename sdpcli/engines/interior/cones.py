"""One block as a cone of the interior-point method, in the scaling of Nesterov and Todd (1998).

The slack is S = `sign` A(x) + `weight` B, where the weight is mu, -1 in a covering block and 1 in a
limit. The scaling turns both S and its dual X into the same diagonal matrix, whose entries are `point`. Every
matrix that is passed in or out is in that scaling.
"""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from sdpcli.backends.dense import complement
from sdpcli.backends.means import SmoothMean, bound_root
from sdpcli.backends.pattern import stack
from sdpcli.backends.tiled import Tiling, tiling
from sdpcli.base.arrays import Array, to_dense
from sdpcli.model.blocks import Block, FactoredBlock


class Cone(ABC):
    point: Array
    bound: Array

    def linearise(self, x: Array) -> None:  # noqa: B027
        """Take the derivatives at x, if the slack is not linear in it."""

    @abstractmethod
    def start(self, x: Array, sign: float, weight: float) -> None:
        """Choose the scaling in which this slack is the identity."""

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
        self._matrix, self._bound = matrix, bound

    def start(self, x: Array, sign: float, weight: float) -> None:
        self._rescale(1 / (sign * (self._matrix @ x) + weight * self._bound), np.ones(len(self._bound)))

    def start_at(self, diagonal: Array) -> None:
        self._rescale(1 / diagonal, np.ones(len(diagonal)))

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
        slack, dual = self.point + slack_step, self.point + dual_step
        self._rescale(self._scale * np.sqrt(dual / slack), np.sqrt(dual * slack))

    def part(self) -> Array:
        return self._scale * self.point

    def _rescale(self, scale: Array, point: Array) -> None:
        self._scale, self.point, self.bound = scale, point, scale * self._bound


class SignCone(RowsCone):
    """x >= 0."""

    def __init__(self, variables: int) -> None:
        self._bound = np.zeros(variables)

    def start(self, x: Array, sign: float, weight: float) -> None:
        self._rescale(1 / x, np.ones(len(x)))

    def combine(self, x: Array) -> Array:
        return self._scale * x

    def inner(self, matrix: Array) -> Array:
        return self._scale * matrix

    def gram(self) -> Array:
        return np.diag(self._scale**2)


class MeanCone(RowsCone):
    """mean(C(x)) >= 1 as one row, its gradient. Newton's system gains the mean's curvature."""

    def __init__(self, block: Block) -> None:
        self._mean, self._bound = SmoothMean(block, bound_root(block)), np.ones(1)

    def linearise(self, x: Array) -> None:
        self._at = self._mean.at(x)
        self._matrix = self._at.value * self._mean.gradient(self._at)[None]

    def start(self, x: Array, sign: float, weight: float) -> None:
        self.linearise(x)
        super().start(x, sign, weight)

    def gram(self) -> Array:
        slopes = self._matrix[0] / self._at.value
        # Beside the curvature of the logarithm, which `hessian` gives up to a multiple of this same term.
        outer = np.outer(slopes, slopes) * (2 if self._mean.block.mean == "harmonic" else 1)
        return super().gram() + (self._scale * self.point * self._at.value) * (
            self._mean.hessian(self._at) - outer
        )

    def part(self) -> Array:
        return self._at.part * np.sqrt(self._scale * self.point * self._at.value)


class MatrixCone(Cone):
    """The scaling is a congruence by `_root`, whose columns stay clear of the ignored directions.

    Every matrix may be a stack of them.
    """

    def __init__(self, block: Block) -> None:
        self._bound, basis = block.bound_matrix(), complement(block)
        self._rescale(np.eye(block.size) if basis is None else basis, np.ones(0))

    def start(self, x: Array, sign: float, weight: float) -> None:
        lower = np.linalg.cholesky(sign * self.combine(x) + weight * self.bound)
        inverse = lapack.dtrtri(lower, lower=True)[0] if lower.ndim == 2 else np.linalg.inv(lower)
        self._rescale(self._root @ inverse.mT, np.ones(lower.shape[:-1]))

    def start_at(self, diagonal: Array) -> None:
        self._rescale(self.as_matrix(diagonal**-0.5), np.ones(diagonal.shape))

    def centre(self, product: float) -> None:
        self._rescale(self._root * product**0.25, self.point * product**0.5)

    def add_to_dual(self, factor: Array) -> None:
        """Add W W' for the unscaled `factor` W."""
        scaled = np.linalg.solve(self._root, factor)
        self.move(np.zeros_like(self.bound), scaled @ scaled.T)

    def as_matrix(self, diagonal: Array) -> Array:
        return diagonal[..., None] * np.eye(diagonal.shape[-1])

    def target(self, centre: float, slack_step: Array, dual_step: Array) -> Array:
        both, sums = slack_step @ dual_step, self.point[..., None, :] + self.point[..., None]
        return self.as_matrix(centre / self.point - self.point) - (both + both.mT) / sums

    def least(self, step: Array) -> float:
        scales = self.point**-0.5
        return float(np.linalg.eigvalsh(step * scales[..., None, :] * scales[..., None]).min())

    def move(self, slack_step: Array, dual_step: Array) -> None:
        point = self.as_matrix(self.point)
        lower = np.linalg.cholesky(point + dual_step)
        squares, vectors = np.linalg.eigh(lower.mT @ (point + slack_step) @ lower)
        self._rescale(self._root @ (lower @ vectors) * squares[..., None, :] ** -0.25, np.sqrt(squares))

    def part(self) -> Array:
        return self._root * np.sqrt(self.point)[..., None, :]

    def _rescale(self, root: Array, point: Array) -> None:
        self._root, self.point, self.bound = root, point, root.mT @ (self._bound @ root)
        self._scale_data()

    @abstractmethod
    def _scale_data(self) -> None: ...


class TiledCone(MatrixCone):
    """The rows that pad a tile are inequalities without variables, which always hold."""

    def __init__(self, tiles: Tiling) -> None:
        self._tiles, self._bound = tiles, tiles.bound
        self._rescale(np.broadcast_to(np.eye(tiles.size), tiles.bound.shape), np.ones(0))

    def start(self, x: Array, sign: float, weight: float) -> None:
        self._bound = self._tiles.bound + np.sign(weight) * self._tiles.padding
        self._rescale(self._root, self.point)
        super().start(x, sign, weight)

    def start_at(self, diagonal: Array) -> None:
        self._bound = self._tiles.bound - self._tiles.padding
        super().start_at(self._tiles.gather(diagonal)[..., 0] + self._tiles.padding.sum(axis=1))

    def _scale_data(self) -> None:
        pass

    def combine(self, x: Array) -> Array:
        return self._root.mT @ self._tiles.combine(x) @ self._root

    def inner(self, matrix: Array) -> Array:
        return self._tiles.inner(self._root @ matrix @ self._root.mT)

    def gram(self) -> Array:
        rows = self._tiles.scaled_table(self._root)
        if 8 * rows.nnz > rows.shape[0] * rows.shape[1]:
            rows = rows.toarray()
        return to_dense(rows.T @ rows)

    def part(self) -> Array:
        return self._tiles.scatter(super().part())


class FactoredCone(MatrixCone):
    def __init__(self, block: Block, factors: FactoredBlock) -> None:
        self._factors, rows = factors, factors.vectors.shape[0]
        if factors.owner is not None:
            self._owns = sp.csr_array(
                (np.ones(rows), (factors.owner, np.arange(rows))), (block.variables, rows)
            )
        super().__init__(block)

    def _scale_data(self) -> None:
        self._vectors = self._factors.vectors @ self._root

    def combine(self, x: Array) -> Array:
        owner = self._factors.owner
        return (self._vectors.T * (x if owner is None else x[owner])) @ self._vectors

    def inner(self, matrix: Array) -> Array:
        return self._factors.sum_by_owner(np.einsum("ij,ij->i", self._vectors @ matrix, self._vectors))

    def gram(self) -> Array:
        products = self._vectors @ self._vectors.T
        products *= products
        return products if self._factors.owner is None else self._owns @ (self._owns @ products).T


class StackCone(MatrixCone):
    def __init__(self, block: Block) -> None:
        self._stack = stack(block)
        super().__init__(block)

    def _scale_data(self) -> None:
        self._flat = (self._root.T @ self._stack @ self._root).reshape(len(self._stack), -1)

    def combine(self, x: Array) -> Array:
        return (x @ self._flat).reshape(self.bound.shape)

    def inner(self, matrix: Array) -> Array:
        return self._flat @ matrix.ravel()

    def gram(self) -> Array:
        return self._flat @ self._flat.T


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


def factored_entries(block: Block) -> float:
    """Return the entries that a `FactoredCone` of this block would hold, or infinity if it has no factors."""
    factors = block.for_search
    if not isinstance(factors, FactoredBlock):
        return np.inf
    return factors.vectors.shape[0] * (factors.vectors.shape[0] / 8 + block.size)
