"""What a plan is chosen from, and what it must keep to."""

import math
from dataclasses import dataclass

import numpy as np

from sdpcli.base.arrays import Array, squared_row_norms
from sdpcli.model.blocks import Mean

INDEPENDENT = 1e-7
"""A run adds to what others determine if they leave this share of its norm unexplained."""


@dataclass(frozen=True, eq=False)
class Choosing:
    """Maximise the `mean` of base + sum count_i v_i v_i' relative to `bound`, within `budget` and `cap`.

    With blocks of these `sizes`, the candidates come once for each block, and the cap is on all copies.
    """

    vectors: Array
    base: Array
    bound: Array
    mean: Mean
    costs: Array
    budget: float
    cap: float = math.inf
    sizes: tuple[int, ...] = ()

    @property
    def blocks(self) -> int:
        return len(self.sizes) or 1

    @property
    def candidates(self) -> int:
        return len(self.vectors) // self.blocks

    def information(self, counts: Array) -> Array:
        used = np.flatnonzero(counts)
        return self.base + (self.vectors[used].T * counts[used]) @ self.vectors[used]

    def cheapest_basis(self) -> Array:
        """Return the cheapest runs that determine the model. They form a matroid, so greed finds them."""
        root = np.linalg.inv(np.linalg.cholesky(self.base + self.vectors.T @ self.vectors)).T
        values, basis = np.linalg.eigh(root.T @ self.base @ root)
        unknown = basis[:, values <= 1e-14 * values[-1]]
        images = self.vectors @ root
        least = INDEPENDENT**2 * squared_row_norms(images)
        rests = images @ unknown
        runs = []
        for _ in range(unknown.shape[1]):
            squares = squared_row_norms(rests)
            costs = np.where(squares > least, self.costs, np.inf)
            runs.append(run := int(np.where(costs == costs.min(), squares, -1).argmax()))
            rests -= np.outer(rests @ rests[run], rests[run] / max(squares[run], 1e-300))
        return np.array(runs, int)
