"""The back end for a covering block with a harmonic or geometric mean: its value, derivatives and witness.

Both means are smooth, concave and homogeneous. The gradient of log mean at M is a matrix W W', and that is
also the best witness there (Pukelsheim, "Optimal Design of Experiments", chapter 7).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, svdvals

from sdpcli.backends import tuning
from sdpcli.backends.dense import ROUNDING, WIDEST_ROUNDING
from sdpcli.backends.pattern import stack
from sdpcli.backends.pencil import Pencil
from sdpcli.base.arrays import Array, in_double, row_chunks, squared_row_norms, to_dense
from sdpcli.model.blocks import Block, FactoredBlock

LEADING_BITS = 25
"""Rows that are cut to so many bits of their length have inner products that fit a double."""


@dataclass(frozen=True)
class MeanAt:
    """The mean of M. `root`' M `root` = I, and `part` is the W of its gradient, with <M, W W'> = 1."""

    value: float
    root: Array
    part: Array


def bound_root(block: Block) -> Array:
    """Return the lower triangular K with B = K K'."""
    return _refined_cholesky(to_dense(block.bound_matrix()))


def _refined_cholesky(matrix: Array) -> Array:
    """Correct the factor by its residual, which ill-conditioning would magnify.

    The leading bits of the factor's rows multiply exactly, so the residual is far more accurate than usual.
    """
    lower = np.linalg.cholesky(matrix)
    if np.count_nonzero(lower) == len(lower):
        return lower
    units = np.ldexp(1.0, np.frexp(matrix.diagonal() ** 0.5)[1] - LEADING_BITS)[:, None]
    leading = np.round(lower / units) * units
    rest = lower - leading
    residual = matrix - leading @ leading.T - leading @ rest.T - rest @ lower.T
    inverse = lapack.dtrtri(lower, lower=True)[0]
    correction, failed = lapack.dpotrf(np.eye(len(lower)) + inverse @ residual @ inverse.T, lower=True)
    return lower if failed else lower @ correction


def mean_at(block: Block, matrix: Array, bound: Array) -> MeanAt:
    """`bound` is the block's `bound_root`. Raise `LinAlgError` unless `matrix` is definite.

    For a block without a mean, it is the harmonic one.
    """
    lower, failed = lapack.dpotrf(matrix, lower=True)
    if failed or not math.isfinite(lower[-1, -1]):
        raise np.linalg.LinAlgError
    return _from_factor(block, lower, bound)


def _from_factor(block: Block, lower: Array, bound: Array) -> MeanAt:
    root, size = lapack.dtrtri(lower, lower=True)[0].T, len(lower)
    if block.mean == "geometric":
        value = np.exp(2 * np.log(abs(lower.diagonal()) / bound.diagonal()).mean())
        return MeanAt(float(value), root, root / math.sqrt(size))
    image = root.T @ bound
    trace = float(np.vdot(image, image))
    return MeanAt(size / trace, root, root @ (image / math.sqrt(trace)))


def mass(block: Block, part: Array) -> float:
    """Return the least <M, W W'> over the M whose mean is 1. A complex block is taken in its real form."""
    bound = _real_bound(block)
    if block.is_complex:
        part = np.r_[part.real, part.imag]
    if not np.isfinite(image := _refined_cholesky(bound).T @ part).all():
        return 0.0
    if block.mean == "harmonic":
        return float(svdvals(image).sum() ** 2 / len(bound))
    pivots = abs(_triangle(image.T).diagonal())
    return (
        len(bound) * float(np.exp(2 * np.log(pivots).mean()))
        if np.count_nonzero(pivots) == len(bound)
        else 0.0
    )


def mass_error(block: Block, part: Array) -> float:
    """Estimate what rounding can add to `mass`, here or in a checker."""
    part = in_double(part)
    doubt = _bound_doubt(block) + _determinant_doubt(block, part)
    return doubt and doubt * mass(block, part)


def _determinant_doubt(block: Block, part: Array) -> float:
    """Return the relative error in a checker's determinant of W W', where its products are not exact."""
    factor = np.r_[part.real, part.imag] if block.is_complex else part
    rows, columns = factor.shape
    if block.mean != "geometric" or not tuning.EXACT_ROWS < rows <= columns:
        return 0.0
    root, singular = lapack.dtrtri(_triangle(factor.T))
    if singular:
        return 0.0  # and so is the mass
    growth = np.sqrt(squared_row_norms(factor)) @ abs(root)
    return 2 * (rows + 4) * _checkers_rounding(rows) * float(rows * growth.max())


def _checkers_rounding(rows: int) -> float:
    return WIDEST_ROUNDING if rows <= tuning.EXTENDED_ROWS else ROUNDING


def _real_bound(block: Block) -> Array:
    bound = to_dense(block.bound_matrix())
    return np.block([[bound.real, -bound.imag], [bound.imag, bound.real]]) if block.is_complex else bound


def _bound_doubt(block: Block) -> float:
    """Return the relative error that an ill-conditioned bound brings to a mean, or to a mass."""
    if block.bound is None or block.bound.ndim == 1:
        return 0.0
    bound = _real_bound(block)
    growth = _growth(lapack.dtrtri(np.linalg.cholesky(bound), lower=True)[0].T, bound)
    # What is left after `_refined_cholesky`, or a checker's exact products, grows only as the root.
    own = 4 * (len(bound) + 4) * ROUNDING * float(len(bound) * growth.max())
    if len(bound) <= tuning.EXACT_ROWS:
        return own
    unit = _checkers_rounding(len(bound))
    return own + (2 * len(bound) + 8) * unit * float(growth.max() * growth.sum())


def _growth(root: Array, matrix: Array) -> Array:
    """With `root`' M `root` = I, return g: a relative error in M grows by g_i g_j in entry (i, j) of that."""
    return np.sqrt(matrix.diagonal()) @ abs(root)


class MeanPencil(Pencil):
    """Its top is the reciprocal of the mean, which is again the factor that makes x cover."""

    name = "mean"

    def load(self, x: Array) -> None:
        used = np.flatnonzero(x != 0)
        self._part, self._x = (self.maps.select(used), x[used]) if 2 * len(used) < len(x) else (self.maps, x)
        self._matrix = to_dense(self._part.combine(self._x))
        try:
            self._at: MeanAt | None = mean_at(self.block, self._matrix, bound_root(self.block))
        except np.linalg.LinAlgError:
            self._at = None

    def top(self, guess: float | None = None) -> float:
        return 1 / self._at.value if self._at is not None and self._at.value > 0 else math.inf

    def confirmed_top(self, margin: float, guess: float | None = None) -> float:
        """A checker's rounding grows with the condition number. With vectors, it grows only as the root."""
        if self._at is None or (top := self.top()) == math.inf:
            return math.inf
        part, size = self._part, self.block.size
        growth = _growth(self._at.root, self._matrix)
        roundings = min(len(self._x), tuning.MOST_SUMMED) + 2 * size + 16
        doubt = roundings * ROUNDING * float(growth.max() * growth.sum())
        small = size <= tuning.EXTENDED_ROWS and part.nbytes / 8 * size <= tuning.EXTENDED_WORK
        if doubt > margin / 2 and small and isinstance(part, FactoredBlock):
            weights = self._x if part.owner is None else self._x[part.owner]
            lower = _triangle(to_dense(part.vectors) * np.sqrt(weights)[:, None]).T
            top = 1 / _from_factor(self.block, lower, bound_root(self.block)).value
            doubt = (roundings + 4 * (size + 4) * float(growth.max())) * size * ROUNDING
        doubt += _bound_doubt(self.block)
        return top * (1 + margin) / (1 - doubt) if doubt < 0.5 else math.inf

    def leverage(self, top: float) -> Array:
        assert self._at is not None
        return self.inner(self._at.root)


class SmoothMean:
    """log mean(C(x)) over the few variables of a working set.

    Its Hessian is minus F F' for the `features` F. For the harmonic mean, that leaves out a term in the
    gradient's own direction, which does no harm to Newton's steps.
    """

    def __init__(self, block: Block, bound: Array) -> None:
        self.block, self._bound, factors = block, bound, block.for_search
        self._owner = self._matrices = None
        if isinstance(factors, FactoredBlock):
            self._vectors, self._owner = _few_vectors(factors)
        else:
            self._matrices = stack(block)

    def at(self, x: Array) -> MeanAt:
        if self._matrices is not None:
            return mean_at(self.block, np.tensordot(x, self._matrices, 1), self._bound)
        rows = self._vectors * np.sqrt(x if self._owner is None else x[self._owner])[:, None]
        return mean_at(self.block, rows.T @ rows, self._bound)

    def gradient(self, at: MeanAt) -> Array:
        if self._matrices is not None:
            return np.tensordot(self._matrices, at.part @ at.part.T, 2)
        return self._by_owner(squared_row_norms(self._vectors @ at.part))

    @property
    def feature_count(self) -> int:
        return self.block.size * (self.block.size + 1) // 2

    def hessian(self, at: MeanAt) -> Array:
        """Return F F'."""
        if self._matrices is not None or len(self._vectors) > 2 * self.block.variables + self.block.size:
            return (features := self.features(at)) @ features.T
        images = self._vectors @ at.part
        products = images @ images.T
        if self.block.mean != "harmonic":
            products *= products
            products *= self.block.size
        else:
            whitened = self._vectors @ (math.sqrt(2) * at.root)
            products *= whitened @ whitened.T
        return self._by_owner(self._by_owner(products).T)

    def features(self, at: MeanAt) -> Array:
        """Return each variable's upper triangle, weighted, in a basis that makes M and B diagonal."""
        size, root = self.block.size, at.root
        weights, (first, second) = np.full(size, 0.5 / size), np.triu_indices(size)
        if self.block.mean == "harmonic":
            turn, values, _ = np.linalg.svd(root.T @ self._bound)
            root, weights = root @ turn, values**2 / (values @ values)
        scales = np.sqrt((weights[first] + weights[second]) * (1 + (first != second)))
        if self._matrices is not None:
            return (root.T @ self._matrices @ root)[:, first, second] * scales
        images = (self._vectors @ root).T.copy()
        if self._owner is None:
            return (images[first] * images[second] * scales[:, None]).T
        pieces = row_chunks(len(first), len(self._vectors))
        return np.hstack([self._by_owner((images[first[k]] * images[second[k]]).T) for k in pieces]) * scales

    def _by_owner(self, rows: Array) -> Array:
        if self._owner is None:
            return rows
        return np.add.reduceat(rows, np.flatnonzero(np.diff(self._owner, prepend=-1)))


def _triangle(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _few_vectors(block: FactoredBlock) -> tuple[Array, Array | None]:
    """Return dense vectors sorted by their owners, each of which has at least one and at most n."""
    vectors, owner = to_dense(block.vectors), block.owner
    if owner is None:
        return vectors, None
    counts = np.bincount(owner, minlength=block.variables)
    kept, none = counts[owner] <= block.size, np.flatnonzero(counts == 0)
    parts, owners = [vectors[kept], np.zeros((len(none), block.size))], [owner[kept], none]
    for variable in np.flatnonzero(counts > block.size):
        parts.append(_triangle(vectors[owner == variable]))
        owners.append(np.full(block.size, variable))
    order = np.argsort(owner := np.concatenate(owners), kind="stable")
    return np.concatenate(parts)[order], None if len(owner) == block.variables else owner[order]
