"""Means and covariances of weighted rows, and the coordinates in which a covariance is the identity."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sdpcli.base.arrays import Array, row_chunks, squared_row_norms

FLAT = 1e-12
"""A direction with a smaller share of the largest variance has none."""


@dataclass(frozen=True, eq=False)
class Moments:
    """A mean, and the eigenvalues, least first, and eigenvectors of a covariance."""

    mean: Array
    variances: Array
    directions: Array

    @classmethod
    def of(cls, rows: Array, weights: Array) -> Self:
        """`weights` may have any total, and may be a mask."""
        weights = weights / weights.sum()
        mean = weights @ rows
        covariance = np.zeros((rows.shape[1],) * 2)
        for chunk in row_chunks(*rows.shape):
            centred = (rows[chunk] - mean) * np.sqrt(weights[chunk, None])
            covariance += centred.T @ centred
        variances, directions = np.linalg.eigh(covariance)
        return cls(mean, np.maximum(variances, 0), directions)

    @property
    def varies(self) -> Array:
        return self.variances > FLAT * self.variances[-1]

    @property
    def deviations(self) -> Array:
        """The standard deviation in each direction. One in which nothing varies keeps its unit."""
        return np.sqrt(np.where(self.varies, self.variances, 1))

    @property
    def whitening(self) -> Array:
        return self.directions / self.deviations

    def distances(self, rows: Array, transform: Array | None = None) -> Array:
        """Return Mahalanobis distances from the mean, or the lengths after another `transform`."""
        transform = self.whitening if transform is None else transform
        chunks = row_chunks(*rows.shape)
        return np.sqrt(np.concatenate([squared_row_norms((rows[k] - self.mean) @ transform) for k in chunks]))
