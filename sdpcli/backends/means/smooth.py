"""A mean and its derivatives as functions of x, over the few variables of a working set."""

import numpy as np

from sdpcli.backends.means.factors import triangle
from sdpcli.backends.means.mean import Mean, MeanAt
from sdpcli.backends.pattern import stack
from sdpcli.base.arrays import Array, row_chunks, squared_row_norms, to_dense
from sdpcli.model.blocks import Block, FactoredBlock


class FewMatrices:
    """A block's matrices as dense vectors, or else as a stack."""

    def __init__(self, block: Block) -> None:
        factors = block.for_search
        self.block = block
        self._stack: Array | None = None
        self._vectors = np.empty(0)
        self._owner: Array | None = None
        if isinstance(factors, FactoredBlock):
            self._vectors, self._owner = _few_vectors(factors)
        else:
            self._stack = stack(block)

    def features(self, basis: Array, weights: Array) -> Array:
        """Return rows whose inner products are those of the matrices R' A R, entry by entry in `weights`."""
        first, second = np.triu_indices(self.block.size)
        scales = np.sqrt(weights[first, second] * (1 + (first != second)))
        if self._stack is not None:
            return (basis.T @ self._stack @ basis)[:, first, second] * scales
        images = (self._vectors @ basis).T.copy()
        if self._owner is None:
            return (images[first] * images[second] * scales[:, None]).T
        pieces = row_chunks(len(first), len(self._vectors))
        return np.hstack([self._by_owner((images[first[k]] * images[second[k]]).T) for k in pieces]) * scales

    def _by_owner(self, rows: Array) -> Array:
        if self._owner is None:
            return rows
        return np.add.reduceat(rows, np.flatnonzero(np.diff(self._owner, prepend=-1)))


class SmoothMean(FewMatrices):
    """log mean(C(x))."""

    def __init__(self, block: Block, mean: Mean) -> None:
        super().__init__(block)
        self.mean = mean

    def at(self, x: Array) -> MeanAt:
        if self._stack is not None:
            return self.mean.at(np.tensordot(x, self._stack, 1))
        rows = self._vectors * np.sqrt(x if self._owner is None else x[self._owner])[:, None]
        return self.mean.at(rows.T @ rows)

    def gradient(self, at: MeanAt) -> Array:
        if self._stack is not None:
            return np.tensordot(self._stack, at.part @ at.part.T, 2)
        return self._by_owner(squared_row_norms(self._vectors @ at.part))

    def curvature(self, at: MeanAt) -> Array:
        """Return the (d, d) curvature, as `Mean` defines it."""
        if self._stack is not None or len(self._vectors) > 2 * self.block.variables + self.block.size:
            features = self.features(*self.mean.curvature(at))
            return features @ features.T
        return self._by_owner(self._by_owner(self.mean.curvature_among(self._vectors, at)).T)


def _few_vectors(block: FactoredBlock) -> tuple[Array, Array | None]:
    """Return dense vectors sorted by their owners, each of which has at least one and at most n."""
    vectors = to_dense(block.vectors)
    owner = block.owner
    if owner is None:
        return vectors, None
    counts = np.bincount(owner, minlength=block.variables)
    kept = counts[owner] <= block.size
    none = np.flatnonzero(counts == 0)
    parts = [vectors[kept], np.zeros((len(none), block.size))]
    owners = [owner[kept], none]
    for variable in np.flatnonzero(counts > block.size):
        parts.append(triangle(vectors[owner == variable]))
        owners.append(np.full(block.size, variable))
    order = np.argsort(owner := np.concatenate(owners), kind="stable")
    return np.concatenate(parts)[order], None if len(owner) == block.variables else owner[order]
