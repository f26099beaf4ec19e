"""The harmonic mean, n / trace(B M^-1), of A- and I-optimal designs."""

import math

import numpy as np
from scipy.linalg import lapack, svdvals

from sdpcli.backends.means.mean import Mean, MeanAt
from sdpcli.base.arrays import Array


class Harmonic(Mean):
    degree = 2

    def at_factor(self, lower: Array) -> MeanAt:
        root = lapack.dtrtri(lower, lower=True)[0].T
        image = root.T @ self.bound_root
        trace = float(np.vdot(image, image))
        return MeanAt(len(lower) / trace, root, root @ (image / math.sqrt(trace)))

    def curvature(self, at: MeanAt) -> tuple[Array, Array]:
        turn, values, _ = np.linalg.svd(at.root.T @ self.bound_root)
        shares = values**2 / (values @ values)
        return at.root @ turn, np.add.outer(shares, shares)

    def curvature_among(self, vectors: Array, at: MeanAt) -> Array:
        images = vectors @ at.part
        whitened = vectors @ (math.sqrt(2) * at.root)
        products = images @ images.T
        products *= whitened @ whitened.T
        return products

    def mass(self, image: Array) -> float:
        return float(svdvals(image).sum() ** 2 / len(image))
