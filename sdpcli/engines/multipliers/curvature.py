"""Limited-memory BFGS over a given metric, with both loops of its recursion done as matrix products."""

import numpy as np
from scipy.linalg.blas import dtrsv

from sdpcli.base.arrays import Array
from sdpcli.kernels.dense import add_outer, along, dot, scaled
from sdpcli.linalg.lanczos import Operator

MANY = 20_000
"""With more variables, reading the pairs is a large part of a step. Fewer are kept, in single precision."""

FIRST_SCALE = 0.5
"""The share of the metric's own step that is taken while no curvature is known."""


def memory_for(size: int) -> int:
    return 20 if size <= MANY else 10 if size <= 10 * MANY else 6


class Curvature:
    """The last few steps, and the changes of gradient that they made. `inverse` applies the metric's."""

    def __init__(self, size: int, scale: float = FIRST_SCALE) -> None:
        kept = memory_for(size)
        self._steps = np.empty((kept, size), np.float64 if size <= MANY else np.float32)
        self._changes = np.empty_like(self._steps)
        self._products = np.zeros((kept, kept))
        self._order = np.empty(0, np.intp)  # rows of the two arrays, oldest first
        self.scale = scale

    def forget(self, scale: float = FIRST_SCALE) -> None:
        self._order = self._order[:0]
        self.scale = scale

    def learn(self, step: Array, change: Array, inverse: Operator) -> None:
        product = dot(step, change)
        length = dot(change, inverse(change))
        if not product > 1e-12 * length > 0:
            return
        full = len(self._order) == len(self._steps)
        row = int(self._order[0]) if full else len(self._order)
        self._order = np.append(self._order[int(full) :], row)
        self._steps[row] = step
        self._changes[row] = change
        self.scale = product / length
        count = len(self._order)
        self._products[:count, row] = along(self._steps[:count], change)

    def direction(self, gradient: Array, inverse: Operator) -> Array:
        order = self._order
        count = len(self._order)
        if not count:
            return -self.scale * inverse(gradient)
        steps = self._steps[:count]
        changes = self._changes[:count]
        weights = np.empty(count)
        triangle = self._products[order][:, order]
        weights[order] = first = dtrsv(triangle, along(steps, gradient)[order])
        direction = inverse(add_outer(changes, self.scale * weights, scaled(-self.scale, gradient)))
        second = triangle.diagonal() * first + along(changes, direction)[order]
        weights[order] = dtrsv(triangle, second, trans=1)
        return add_outer(steps, -weights, direction)
