"""Conjugate gradients for a block of right-hand sides, in single precision, off a few directions.

Sources: Hestenes and Stiefel, "Methods of conjugate gradients for solving linear systems", 1952; Eisenstat,
"Efficient implementation of a class of preconditioned conjugate gradient methods", 1981.
"""

from collections.abc import Callable

import numpy as np

from sdpcli.linalg.compiled import routines
from sdpcli.linalg.products import add_product, add_scaled
from sdpcli.model.arrays import Array, Matrix

MAX_STEPS = 400


class Projected:
    """A symmetric CSR matrix followed by the projection off the orthonormal columns of `off`, if any."""

    def __init__(self, matrix: Matrix, off: Array | None) -> None:
        self.matrix = matrix
        self.off = None if off is None else off.astype(matrix.dtype)
        self._pull = None if off is None else -(matrix @ self.off).T

    def times(self, block: Array, out: Array | None = None) -> Array:
        out = np.empty_like(block) if out is None else out
        if self.off is None or self._pull is None:
            out.fill(0)
        else:  # the product adds into its output, so the projection takes no pass of its own
            np.dot(self.off, self._pull @ block, out=out)
        add_product(self.matrix, slice(0, len(block)), block, out)
        return out

    def project(self, block: Array) -> Array:
        """Project in place."""
        return _project(block, self.off)


class Triangles:
    """Where the strict triangles of a symmetric CSR pattern lie. The upper is counted from the other end."""

    def __init__(self, pattern: Matrix) -> None:
        size, columns = pattern.shape[0], pattern.indices
        rows = np.repeat(np.arange(size, dtype=columns.dtype), np.diff(pattern.indptr))
        below, above = np.flatnonzero(columns < rows), np.flatnonzero(columns > rows)[::-1]
        self.places = below.astype(columns.dtype), above.astype(columns.dtype)
        self.patterns = [
            (np.searchsorted(row, np.arange(size + 1)).astype(columns.dtype), column)
            for row, column in (
                (rows[below], columns[below]),
                (size - 1 - rows[above], size - 1 - columns[above]),
            )
        ]


class Relaxed:
    """A matrix of diagonal about 1 and lower triangle L, between the inverses of M = I + w L and M'.

    That is the symmetric over-relaxation preconditioner, in Eisenstat's form: the two substitutions take the
    place of the product, so a step costs little more than a plain one, and half as many are needed or fewer.
    """

    def __init__(self, plain: Projected, triangles: Triangles, relaxation: float) -> None:
        self.plain, self._relaxation, values = plain, relaxation, plain.matrix.data * -relaxation
        self._halves = [
            (*p, values.take(at)) for p, at in zip(triangles.patterns, triangles.places, strict=True)
        ]
        self._diagonal = (relaxation * plain.matrix.diagonal() - 2)[:, None]
        self._off = None
        if plain.off is not None:
            self._off = np.linalg.qr(self._substitute(0, plain.off.copy()))[0]

    def transformed(self, right: Array) -> Array:
        """Turn a right-hand side, in place, into that of the preconditioned system."""
        right *= self._relaxation
        return _project(self._substitute(0, right), self._off)

    def times(self, block: Array, out: Array) -> Array:
        """Put the product with `block` in `out`, and return the solution that `block` stands for."""
        solution = self._substitute(1, block[::-1].copy())[::-1].copy()
        np.multiply(solution, self._diagonal, out=out)
        out += block
        self._substitute(0, out)
        out += solution
        _project(out, self._off)
        return solution

    def _substitute(self, half: int, block: Array) -> Array:
        size, width = block.shape
        routines().csr_substitute(size, size, width, *self._halves[half], block.ravel(), block.ravel())
        return block


def solve_block(
    operator: Relaxed, right: Array, guess: Array | None, tolerance: float, pulse: Callable[[], None]
) -> Array | None:
    """Solve for all columns as one system, to a relative `tolerance` in the matrix's norm.

    The arrays are contiguous and are overwritten. Return None on meeting curvature that is not positive.
    """
    plain, image = operator.plain, np.empty_like(right)
    residual, solution, energy = plain.project(right).copy(), np.zeros_like(right), 0.0
    if guess is not None:
        along, curvature = _dot(plain.project(guess), right), _dot(guess, plain.times(guess, image))
        if curvature > 0:
            add_scaled(along / curvature, guess, solution)
            add_scaled(-along / curvature, image, residual)
            energy = along**2 / curvature
    pushed = right - residual if energy else None  # the matrix times the start
    residual = operator.transformed(residual)
    direction, norm = residual.copy(), _dot(residual, residual)
    gains: list[float] = []
    floor = 1e-12 * _dot(right, right)
    while norm > floor and len(gains) < MAX_STEPS:
        pulse()
        step = operator.times(direction, image)
        if not (curvature := _dot(direction, image)) > 0:
            return None
        add_scaled(norm / curvature, step, solution)
        add_scaled(-norm / curvature, image, residual)
        # The squared error in the matrix's norm is the sum of all gains to come (Hestenes and Stiefel).
        gains.append(norm**2 / curvature)
        recent = 1 + len(gains) // 5
        if len(gains) >= recent and sum(gains[-recent:]) < tolerance**2 * (energy + sum(gains)):
            break
        norm, before = _dot(residual, residual), norm
        direction *= norm / before
        direction += residual
    # With its length chosen best, the solution's product with `right` errs only in the second order.
    if pushed is not None and (along := _dot(solution, right)) > 0:
        solution *= 1 + (energy - _dot(solution, pushed)) / along
    return plain.project(solution)


def _project(block: Array, off: Array | None) -> Array:
    if off is not None:
        block -= np.dot(off, off.T @ block)
    return block


def _dot(left: Array, right: Array) -> float:
    return float(np.vdot(left, right))
