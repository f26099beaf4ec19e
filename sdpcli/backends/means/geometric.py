"""The geometric mean, (det M / det B)^(1/n), of D-optimal designs and smallest ellipsoids."""

import math

import numpy as np
from scipy.linalg import lapack

from sdpcli.backends import tuning
from sdpcli.backends.means.factors import checkers_rounding, triangle
from sdpcli.backends.means.mean import Mean, MeanAt
from sdpcli.base.arrays import Array, squared_row_norms


class Geometric(Mean):
    degree = 1

    def at_factor(self, lower: Array) -> MeanAt:
        root = lapack.dtrtri(lower, lower=True)[0].T
        value = np.exp(2 * np.log(abs(lower.diagonal()) / self.bound_root.diagonal()).mean())
        return MeanAt(float(value), root, root / math.sqrt(len(lower)))

    def curvature(self, at: MeanAt) -> tuple[Array, Array]:
        return at.root, np.full(at.root.shape, 1 / len(at.root))

    def curvature_among(self, vectors: Array, at: MeanAt) -> Array:
        images = vectors @ (at.root * len(at.root) ** -0.25)
        products = images @ images.T
        products *= products
        return products

    def mass(self, image: Array) -> float:
        pivots = abs(triangle(image.T).diagonal())
        if np.count_nonzero(pivots) < len(image):
            return 0.0
        return len(image) * float(np.exp(2 * np.log(pivots).mean()))

    def mass_doubt(self, part: Array) -> float:
        """The doubt lies in the determinant of W W', where a checker's products are not exact."""
        rows, columns = part.shape
        if not tuning.EXACT_ROWS < rows <= columns:
            return 0.0
        root, singular = lapack.dtrtri(triangle(part.T))
        if singular:
            return 0.0  # and so is the mass
        growth = np.sqrt(squared_row_norms(part)) @ abs(root)
        return 2 * (rows + 4) * checkers_rounding(rows) * float(rows * growth.max())
